"""Calls against the tolerance."""

import math
from collections.abc import Sequence

import numpy as np

from lazytaylor.report import Run, Section, literal

from ._common import (
    block_length,
    calls_against,
    fit_exponent,
    group,
    log_axes,
    order,
    panels,
    size,
)

_KNOWN = ("cosine", "slow_tail")  # L ≤ 1 and f ≥ 0


def _tolerance(run: Run) -> float:
    return float(run.params["tol"])


def _bound(run: Run) -> float:
    """The paper's bound on the blocks, times the m + n calls of each."""
    if run.params["oracle"] not in _KNOWN or not _tolerance(run):
        return math.nan
    p, m, first = order(run), block_length(run), float(run.params.get("adapter.lipschitz", 1))
    largest = max(first, 2.0)
    scale = 2**7 * (33 * (p + 1) * largest) ** (1 / p) * math.factorial(p + 1) / m ** (1 - 1 / p)
    blocks = 1 + scale * run.history["f"][0] * _tolerance(run) ** (-(p + 1) / p)
    return float(1 + (blocks + math.log2(largest / first)) * (m + size(run)))


def analyse(runs: Sequence[Run]) -> Section:
    by_oracle, orders = group(runs, lambda run: run.params["oracle"]), list(group(runs, order))
    figure, axes = panels(len(by_oracle), len(orders))
    table = []
    for row, (oracle, of_oracle) in zip(axes, by_oracle.items(), strict=True):
        for p, of_order in group(of_oracle, order).items():
            panel = row[orders.index(p)]
            for adapter, same in group(of_order, lambda run: run.params["adapter"]).items():
                eps, calls = calls_against(same, _tolerance)
                bounds = np.array([_bound(runs[0]) for runs in group(same, _tolerance).values()])
                panel.plot(eps, calls, "o-", label=literal(f"adapter={adapter}"))
                entry: dict[str, object] = {"oracle": oracle, "p": p, "adapter": adapter}
                entry["bound's exponent"] = (p + 1) / p
                entry |= fit_exponent(same, lambda run: 1 / _tolerance(run))
                table.append(entry | {"bound / calls at least ε": float(bounds[0] / calls[0])})
            panel.plot(eps, bounds, "k--", label="explicit bound")
            slope = calls[-1] * (eps / eps[-1]) ** (-(p + 1) / p)
            panel.plot(eps, slope, "k:", label="ε^−(p+1)/p")
            log_axes(panel, f"{oracle}, p = {p}", "tolerance ε", base=10)
            panel.invert_xaxis()
    text = (
        "Measured calls beside the paper's explicit bound, for L = 1 and f_low = 0, and beside "
        "its slope alone. The exponent is that of 1/ε, fitted to the runs that converged."
    )
    return Section("accuracy", "Calls against accuracy", text, figure, table)
