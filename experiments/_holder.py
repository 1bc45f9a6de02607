"""Calls against the tolerance, where the p-th derivative is only ν-Hölder."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.stats import gmean

from lazytaylor.report import Run, Section, line_style

from ._common import bound_style, fit_slope, given_block_length, group, log_scales, order

_SETTLING = 0.2  # of a run's steps, in which σ comes down from its first value


class _Measure(NamedTuple):
    eps: float
    calls: float  # of a whole run; for a stretch, per unit by which f fell
    sigma: float


def _tolerance(run: Run) -> float:
    given = run.params.get("tol", "None")
    return 0.0 if given == "None" else float(given)


def _nu(run: Run) -> float:
    return float(run.params["oracle.nu"])


def _is_stretch(run: Run) -> bool:
    return run.params.get("oracle.near_tol", "None") != "None"


def _variant(run: Run) -> str:
    name, m = f"{run.params['adapter']}, {run.params['approximator']}", given_block_length(run)
    return name if m is None else f"{name}, m = {m}"


def _exponent(p: int, nu: float) -> float:
    return (p + nu) / (p + nu - 1)


def _measure(run: Run) -> _Measure | None:
    """None for a whole run that did not converge, and a stretch that broke off or stood still."""
    steps = np.flatnonzero(np.isfinite(run.history["sigma"]))
    settled = steps[int(_SETTLING * steps.size) :]
    if not settled.size or run.status != ("max_iter" if _is_stretch(run) else "converged"):
        return None
    calls, f, sigma = (run.history[name][settled] for name in ("oracle_calls", "f", "sigma"))
    if not _is_stretch(run):
        return _Measure(_tolerance(run), run.calls, gmean(sigma))
    decrease = f[0] - f[-1]
    return (
        _Measure(_tolerance(run), (calls[-1] - calls[0]) / decrease, gmean(sigma))
        if decrease
        else None
    )


def _measures(runs: Sequence[Run]) -> list[_Measure]:
    return sorted(filter(None, map(_measure, runs)))


def _draw(p: int, runs: Sequence[Run], nus: list[float], panel: Axes) -> None:
    for nu, same in group(runs, _nu).items():
        if measures := _measures(same):
            (eps, calls, _), index = np.transpose(measures), nus.index(nu)
            panel.plot(eps, calls, label=rf"$\nu$ = {nu:g}", **line_style(index))
            panel.plot(eps, calls[-1] * (eps[-1] / eps) ** _exponent(p, nu), **bound_style(index))
    ylabel = "calls per unit decrease of $f$" if _is_stretch(runs[0]) else "oracle calls"
    log_scales(panel, r"tolerance $\varepsilon$", ylabel, base=10)
    panel.set_xticks(list(group(runs, _tolerance)))
    panel.invert_xaxis()


def _figures(p: int, nu: float, runs: Sequence[Run]) -> dict[str, object]:
    found = _measures(runs)
    inverses = [1 / one.eps for one in found]
    return {
        "bound's exponent": _exponent(p, nu),
        **fit_slope(inverses, [one.calls for one in found]),
        "bound's exponent of σ": (1 - nu) / (p + nu - 1),
        "exponent of σ": fit_slope(inverses, [one.sigma for one in found])["exponent"],
        "calls at least ε": float(found[0].calls) if found else math.nan,
        "failed runs": len(runs) - len(found),
    }


def analyse(runs: Sequence[Run]) -> Section:
    runs = [run for run in runs if run.params["oracle"] == "holder" and _tolerance(run)]
    runs = [run for run in runs if int(run.params["oracle.p"]) == order(run)]
    panels, table = {}, []
    alike = group(runs, lambda run: (_is_stretch(run), order(run), _variant(run)))
    for (is_stretch, p, variant), same in alike.items():
        kind = "stretches" if is_stretch else "whole runs"
        panels[f"{kind}, p = {p}, {variant}"] = partial(_draw, p, same, list(group(runs, _nu)))
        for nu, of_nu in group(same, _nu).items():
            entry = {"runs": kind, "p": p, "ν": nu, "variant": variant}
            table.append(entry | _figures(p, nu, of_nu))
    text = (
        "Measured calls beside the slope (p + ν)/(p + ν − 1) of exact universal methods, scaled to "
        "meet them at the largest ε (faint); for runs on `holder` with a tol, and with oracle.p "
        "for their order. A stretch starts near its ε and is not meant to converge: its calls are "
        "per unit by which f fell, after the first fifth of its steps. The exponents are those of "
        "1/ε. A slope on one function cannot prove a worst-case bound."
    )
    return Section("holder", "Calls against Hölder continuity", text, table=table, panels=panels)
