"""What the studies share."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter
from scipy import stats

from lazytaylor.report import Run, line_style


def group(runs: Iterable[Run], key: Callable[[Run], Any]) -> dict[Any, list[Run]]:
    groups: dict[Any, list[Run]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return dict(sorted(groups.items()))


def order(run: Run) -> int:
    return int(run.params["order"])


def size(run: Run) -> int:
    return int(run.params["n"])


def given_block_length(run: Run) -> int | None:
    given = run.params.get("adapter.block_length", "None")
    return None if given == "None" else int(given)


def block_length(run: Run) -> int:
    return given_block_length(run) or (order(run) - 1) * size(run) + 1


def mean_calls(runs: Sequence[Run]) -> float:
    """The geometric mean; NaN if any run failed, since the rest alone would flatter."""
    if not all(run.converged for run in runs):
        return math.nan
    return float(stats.gmean([run.calls for run in runs]))


def calls_against(runs: Sequence[Run], variable: Callable[[Run], float]) -> tuple[Any, Any]:
    """A curve: the values that `variable` takes, in order, and the mean calls at each."""
    groups = group(runs, variable)
    return np.array(list(groups)), np.array([mean_calls(same) for same in groups.values()])


def fit_slope(xs: Sequence[float], ys: Sequence[float]) -> dict[str, float]:
    """The slope of log y on log x, with its 95% interval."""
    slope = margin = math.nan
    if len(xs) > 2 and np.ptp(xs) > 0:
        fit = stats.linregress(np.log(xs), np.log(ys))
        slope, margin = float(fit.slope), float(fit.stderr * stats.t.ppf(0.975, len(xs) - 2))
    return {"exponent": slope, "95% from": slope - margin, "95% to": slope + margin}


def fit_exponent(runs: Sequence[Run], variable: Callable[[Run], float]) -> dict[str, object]:
    """That of the calls on `variable`, over the runs that converged."""
    solved = [run for run in runs if run.converged]
    fit = fit_slope([variable(run) for run in solved], [run.calls for run in solved])
    return {**fit, "failed runs": len(runs) - len(solved)}


def bound_style(index: int) -> dict[str, Any]:
    """For what theory says of curve number `index`: faint, and with its marker at the end only."""
    return line_style(index) | {"linestyle": "-", "linewidth": 0.5, "alpha": 0.7, "markevery": [-1]}


def log_scales(panel: Axes, xlabel: str, ylabel: str = "oracle calls", base: int = 2) -> None:
    if any(np.isfinite(np.asarray(line.get_ydata(), float)).any() for line in panel.lines):
        panel.set_xscale("log", base=base)
        panel.set_yscale("log")
        panel.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
        panel.xaxis.set_minor_formatter(NullFormatter())
    panel.set(xlabel=xlabel, ylabel=ylabel)
