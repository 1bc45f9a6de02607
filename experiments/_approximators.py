"""Each tensor's true error along the run."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lazytaylor.report import Run, Section, line_style, literal

from ._common import group, log_scales, order

_FLOOR = 1e-8  # about the least error of a difference; an exact 0 is drawn here


def _errors(run: Run) -> tuple[Any, Any]:
    calls = run.history["oracle_calls"]
    errors = run.history.get("tensor_error", np.full(calls.shape, np.nan))
    return calls[np.isfinite(errors)], errors[np.isfinite(errors)]


def _draw(runs: Sequence[Run], names: list[str], panel: Axes) -> None:
    for run in runs:
        (calls, errors), name = _errors(run), run.params["approximator"]
        index = names.index(name)
        # Staggered, since forward and symmetrized differences lie on top of each other.
        marked = list(
            range(calls.size * index // (4 * len(names)), calls.size, calls.size // 4 + 1)
        )
        look: dict[str, Any] = line_style(index) | {"markevery": marked}
        panel.plot(calls, np.maximum(errors, _FLOOR), label=literal(name), **look)
    log_scales(panel, "oracle calls", "relative error of $T$")
    panel.set_xscale("linear")


def analyse(runs: Sequence[Run]) -> Section:
    names = list(dict.fromkeys(run.params["approximator"] for run in runs))
    panels, table = {}, []
    for (p, oracle), same in group(runs, lambda run: (order(run), run.params["oracle"])).items():
        panels[f"{oracle}, p = {p}"] = partial(_draw, same, names)
        for run in same:
            errors = _errors(run)[1]
            median = float(np.median(errors)) if errors.size else math.nan
            entry = {"oracle": oracle, "p": p, "approximator": run.params["approximator"]}
            table.append(entry | {"status": run.status, "calls": run.calls, "median error": median})
    text = (
        "‖T − ∇ᵖf(x)‖ / ‖∇ᵖf(x)‖ in the Frobenius norm, at the point that each step leaves. The "
        "true derivative is not counted as a call. `exact` uses one order more than the others, "
        "and is exact only at a block's start."
    )
    return Section("approximators", "The tensors' true errors", text, table=table, panels=panels)
