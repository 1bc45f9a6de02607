"""Reading the evaluations that the user already has, from a journal or a table."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lazytaylor._api.layout import Layout
from lazytaylor._api.table import number, read_columns
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.answers import real_array
from lazytaylor._evaluation.evaluation import Evaluation
from lazytaylor._evaluation.journal import as_answer_of
from lazytaylor._evaluation.journal_format import field_name, is_journal, read_journal
from lazytaylor._evaluation.variables import label

_NO_VALUE = ("", "failed", "nan", "na", "n/a")


def read_evaluations(given: Any, layout: Layout, oracle: Oracle) -> list[tuple[Array, Evaluation]]:
    """Return the points that have a value, each with its answer as the oracle would give it."""
    try:
        rows = _rows(given, layout, oracle.sum_of_squares is not None)
        found = [_evaluation(row, layout, oracle) for row in rows]
        with_values = (one for _, one in found if np.isfinite(one.f))
        if len({one.residuals.size for one in with_values if one.residuals is not None}) > 1:
            raise UsageError("the rows have different numbers of residuals")
    except (TypeError, ValueError) as error:
        raise UsageError(f"evaluations: {error}") from None
    return [(x, one) for x, one in found if np.isfinite(one.f) and np.isfinite(x).all()]


def _rows(given: Any, layout: Layout, is_fit: bool) -> Sequence[Mapping[str, Any]]:
    """Return them as `read_journal` does."""
    if isinstance(given, str | os.PathLike):
        if is_journal(path := Path(given).expanduser()):
            return read_journal(path)
        given = read_columns(path, lambda name, texts: texts)
    if hasattr(given, "keys"):  # a dict of columns, or a data frame
        given = _points_and_values(given, layout, is_fit)
    if isinstance(given, list | tuple) and all(isinstance(row, Mapping) for row in given):
        return given
    if not (isinstance(given, list | tuple) and len(given) == 2):
        raise UsageError(f"give a file, a table or a pair (points, values), not {given!r:.80}")
    points, values = given
    if len(points) != len(values):
        raise UsageError(f"there are {len(points)} points, but {len(values)} values")
    key = "residuals" if is_fit else "fun"
    return [{"x": x, key: value} for x, value in zip(points, values, strict=True)]


def _points_and_values(table: Any, layout: Layout, is_fit: bool) -> tuple[Array, Array]:
    headings = [str(heading) for heading in table]
    m = max((int(name[1:]) for name in headings if re.fullmatch(r"r\d{1,6}", name)), default=1)
    names = [label(layout.names, i) for i in range(layout.x0.size)]
    outputs = [f"r{i + 1}" for i in range(m)] if is_fit else ["f"]
    for name in (name for name in names + outputs if name not in headings):
        raise UsageError(f"the table has no column {name!r}")
    points, values = ([_numbers(name, table[name]) for name in part] for part in (names, outputs))
    return np.array(points).T, np.array(values).T


def _numbers(name: str, column: Any) -> Array:
    if not isinstance(column, dict):
        return np.array(column, float)
    cells = column.items()  # of a file, by line
    return np.array(
        [np.nan if text.lower() in _NO_VALUE else number(name, line, text) for line, text in cells]
    )


def _evaluation(row: Mapping[str, Any], layout: Layout, oracle: Oracle) -> tuple[Array, Evaluation]:
    n, x = layout.x0.size, row.get("x")
    x = np.array(layout.pack(x, np.zeros(n, bool)) if isinstance(x, Mapping) else x, float).ravel()
    if x.size != n:
        raise UsageError(f"a point has {x.size} entries, but there are {n} variables")

    def entry(quantity: Any) -> Any:
        value = row.get(field_name(quantity))
        return None if value is None else real_array(value, quantity)

    derivatives = {k: found for k in range(oracle.order + 1) if (found := entry(k)) is not None}
    residuals = entry("residuals")
    if 0 in derivatives:
        if derivatives[0].size != 1:
            raise UsageError("each value must be one number; residuals go with least_squares")
        derivatives[0] = derivatives[0].reshape(())
    if oracle.sum_of_squares and residuals is not None:
        derivatives, residuals = {0: np.array(residuals.sum())}, residuals.ravel()  # finite or not
    elif oracle.sum_of_squares and np.isfinite(derivatives.get(0, np.nan)):
        raise UsageError("a fit needs the residuals at each point, not only f")
    stored = Evaluation(derivatives, residuals, entry("jacobian"), entry("approx_hess"))
    return x, as_answer_of(oracle, stored, n)
