"""Each tensor's true error along the run."""

import math
from collections.abc import Sequence

import numpy as np

from lazytaylor.report import Run, Section, literal

from ._common import group, log_axes, order, panels

_FLOOR = 1e-8  # about the least error of a difference; an exact 0 is drawn here
_DASHES = ("-", "--", "-.", ":")  # forward and symmetrized differences lie on top of each other


def analyse(runs: Sequence[Run]) -> Section:
    by_order, oracles = group(runs, order), list(group(runs, lambda run: run.params["oracle"]))
    names = list(dict.fromkeys(run.params["approximator"] for run in runs))
    figure, axes = panels(len(by_order), len(oracles))
    table = []
    for row, (p, of_order) in zip(axes, by_order.items(), strict=True):
        for oracle, same in group(of_order, lambda run: run.params["oracle"]).items():
            panel = row[oracles.index(oracle)]
            for run in same:
                name, calls = run.params["approximator"], run.history["oracle_calls"]
                errors = run.history.get("tensor_error", np.full(calls.shape, np.nan))
                known, index = np.isfinite(errors), names.index(name)
                panel.plot(
                    calls[known],
                    np.maximum(errors[known], _FLOOR),
                    _DASHES[index % len(_DASHES)],
                    color=f"C{index}",
                    linewidth=1,
                    label=literal(name),
                )
                median = float(np.median(errors[known])) if known.any() else math.nan
                entry = {"oracle": oracle, "p": p, "approximator": name, "status": run.status}
                table.append(entry | {"calls": run.calls, "median error": median})
            log_axes(panel, f"{oracle}, p = {p}", "oracle calls", "relative error of T")
            panel.set_xscale("linear")
    text = (
        "‖T − ∇ᵖf(x)‖ / ‖∇ᵖf(x)‖ in the Frobenius norm, at the point that each step leaves. The "
        "true derivative is not counted as a call. `exact` uses one order more than the others, "
        "and is exact only at a block's start."
    )
    return Section("approximators", "The tensors' true errors", text, figure, table)
