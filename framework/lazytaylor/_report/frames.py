"""This module gives the runs of a report as pandas frames. Every run imports it, so it imports the
rest late."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lazytaylor._core.checks import share
from lazytaylor._core.status import RunWarning
from lazytaylor._core.study import Run, true_values
from lazytaylor._tracking import store

if TYPE_CHECKING:
    from pandas import DataFrame

_LAST = ("rounds", "seconds", "f", "true_f", "grad_norm")


@dataclass(frozen=True, eq=False)
class Results:
    """The runs that a report compares. docs/reports.md lists the columns.

    Attributes
    ----------
    runs : pandas.DataFrame
        A row for each run.
    histories : pandas.DataFrame
        A row for each step of each run.
    """

    runs: "DataFrame"
    histories: "DataFrame"


def load(
    sweep: str | Sequence[str] | None = None,
    *,
    experiment: str | None = None,
    filter: str | None = None,
    tau: float | None = None,
    uri: str | None = None,
) -> Results:
    """Read the latest sweep from the MLflow store, or the chosen runs.

    `sweep` is the id of a sweep or a list of them. All arguments mean the same as the flags of
    ``lazytaylor report``.
    """
    import pandas as pd

    from lazytaylor._report.comparison import Comparison
    from lazytaylor._report.origin import differences
    from lazytaylor._report.reading import read_runs

    tau = None if tau is None else share("tau", tau)
    selection = read_runs(store.existing_uri(uri), sweep, experiment, filter)
    for difference in differences(selection):
        warnings.warn(difference, RunWarning, stacklevel=2)
    comparison = Comparison.of(selection, tau)
    rows, histories = [], []
    for (instance, solver), run in comparison.grid.items():
        problem, seed = comparison.instances[instance]
        row: dict[str, Any] = {"run": run.id, "problem": problem, "solver": solver, "seed": seed}
        history = {**run.history, "true_f": true_values(run.history)} if run.history else {}
        histories += [pd.DataFrame(row | history)] if history else []
        cost = comparison.cost(instance, solver)
        row |= {"sweep": selection.tags[run.id].get(store.SWEEP), "status": run.status}
        row |= {"solved": cost < math.inf, "calls_to_solve": cost if cost < math.inf else math.nan}
        row |= {"calls": run.calls} | {k: history[k][-1] if history else math.nan for k in _LAST}
        rows.append(row | _parameters(run))
    runs = pd.DataFrame(rows)
    for name in runs.columns[runs.columns.str.startswith("params.")]:
        if runs[name].dropna().isin(["True", "False"]).all():
            runs[name] = runs[name].map({"True": True, "False": False}).astype("boolean")
            continue
        with suppress(ValueError):
            runs[name] = pd.to_numeric(runs[name])
    if not histories:
        return Results(runs, pd.DataFrame(columns=[*runs.columns[:4], "oracle_calls", *_LAST]))
    return Results(runs, pd.concat(histories, ignore_index=True).astype({"oracle_calls": int}))


def _parameters(run: Run) -> dict[str, Any]:
    return {f"params.{key}": text for key, text in sorted(run.params.items()) if text != "None"}
