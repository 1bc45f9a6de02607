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


def _errors(run: Run) -> Any:
    return run.history.get("tensor_error", np.full(run.history["f"].shape, np.nan))


def _draw(runs: Sequence[Run], names: list[str], panel: Axes) -> None:
    """Every step's error would be a sawtooth, and four of those cannot be told apart."""
    for run in runs:
        name, errors = run.params["approximator"], np.maximum(_errors(run), _FLOOR)
        known = np.flatnonzero(np.isfinite(errors))
        numbers = run.history.get("block", np.zeros(errors.size))[known]  # metrics have none
        blocks = [known[numbers == number] for number in np.unique(numbers)]
        worst = [rows[1 + errors[rows[1:]].argmax()] for rows in blocks if rows.size > 1]
        first, index = [rows[0] for rows in blocks], names.index(name)
        for rows, own in ((worst, {"label": literal(name)}), (first, {"alpha": 0.5})):
            # Staggered, since forward and symmetrized differences lie on top of each other.
            every = max(min(len(names), len(rows)), len(rows) // 4, 1)
            marked = list(range(every * index // len(names), len(rows), every))
            look: dict[str, Any] = line_style(index) | own | {"markevery": marked}
            panel.plot(run.history["oracle_calls"][rows], errors[rows], **look)
    log_scales(panel, "oracle calls", "relative error of $T$")
    panel.set_xscale("linear")


def analyse(runs: Sequence[Run]) -> Section:
    names = list(dict.fromkeys(run.params["approximator"] for run in runs))
    panels, table = {}, []
    for (p, oracle), same in group(runs, lambda run: (order(run), run.params["oracle"])).items():
        panels[f"{oracle}, p = {p}"] = partial(_draw, same, names)
        for run in same:
            errors = _errors(run)[np.isfinite(_errors(run))]
            median = float(np.median(errors)) if errors.size else math.nan
            entry = {"oracle": oracle, "p": p, "approximator": run.params["approximator"]}
            table.append(entry | {"status": run.status, "calls": run.calls, "median error": median})
    text = (
        "‖T − ∇ᵖf(x)‖ / ‖∇ᵖf(x)‖ in the Frobenius norm, at the point that a step leaves: in "
        "each block the first (faint), and the largest after it. The median is over all steps. The "
        "true derivative is not counted as a call. `exact` uses one order more than the others, "
        "and is exact only at a block's start."
    )
    return Section("approximators", "The tensors' true errors", text, table=table, panels=panels)
