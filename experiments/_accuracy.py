"""Calls against the tolerance."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from lazytaylor.report import Run, Section, line_style, literal

from ._common import (
    block_length,
    calls_against,
    fit_exponent,
    group,
    log_scales,
    order,
    size,
)

_KNOWN = ("cosine", "slow_tail")  # L ≤ 1 and f ≥ 0


def _tolerance(run: Run) -> float:
    return float(run.params["tol"])


def _bound(run: Run) -> float:
    """The paper's bound on the blocks, times the m + n calls of each."""
    is_papers = run.params.get("adapter.sigma_factor", "None") == "None"
    if run.params["oracle"] not in _KNOWN or not (_tolerance(run) and is_papers):
        return math.nan
    p, m, first = order(run), block_length(run), float(run.params.get("adapter.lipschitz", 1))
    largest = max(first, 2.0)
    scale = 2**7 * (33 * (p + 1) * largest) ** (1 / p) * math.factorial(p + 1) / m ** (1 - 1 / p)
    blocks = 1 + scale * run.history["f"][0] * _tolerance(run) ** (-(p + 1) / p)
    return float(1 + (blocks + math.log2(largest / first)) * (m + size(run)))


def _adapter(run: Run) -> str:
    return run.params["adapter"]


def _bounds(runs: Sequence[Run]) -> list[float]:
    return [_bound(same[0]) for same in group(runs, _tolerance).values()]


def _draw(p: int, runs: Sequence[Run], adapters: list[str], panel: Axes) -> None:
    for adapter, same in group(runs, _adapter).items():
        eps, calls = calls_against(same, _tolerance)
        look = line_style(adapters.index(adapter))
        panel.plot(eps, calls, label=literal(f"adapter={adapter}"), **look)
    theory: dict[str, Any] = {"color": "0.4", "marker": ""}
    panel.plot(eps, _bounds(same), label="explicit bound", linestyle="-", **theory)
    slope = calls[-1] * (eps / eps[-1]) ** (-(p + 1) / p)
    panel.plot(eps, slope, label=r"$\varepsilon^{-(p+1)/p}$", linestyle=":", **theory)
    log_scales(panel, r"tolerance $\varepsilon$", base=10)
    panel.invert_xaxis()


def analyse(runs: Sequence[Run]) -> Section:
    panels, table = {}, []
    for (oracle, p), alike in group(runs, lambda run: (run.params["oracle"], order(run))).items():
        panels[f"{oracle}, p = {p}"] = partial(_draw, p, alike, list(group(runs, _adapter)))
        for adapter, same in group(alike, _adapter).items():
            entry: dict[str, object] = {"oracle": oracle, "p": p, "adapter": adapter}
            entry["bound's exponent"] = (p + 1) / p
            entry |= fit_exponent(same, lambda run: 1 / _tolerance(run))
            slack = _bounds(same)[0] / calls_against(same, _tolerance)[1][0]
            table.append(entry | {"bound / calls at least ε": float(slack)})
    text = (
        "Measured calls beside the paper's explicit bound, for L = 1 and f_low = 0, and beside "
        "its slope alone. The exponent is that of 1/ε, fitted to the runs that converged."
    )
    return Section("accuracy", "Calls against accuracy", text, table=table, panels=panels)
