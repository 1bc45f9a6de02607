"""This module draws the convergence plots and profiles that compare solvers."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from lazytaylor._core.study import Section, true_values
from lazytaylor._core.tensors import Array
from lazytaylor._report.comparison import Comparison
from lazytaylor._report.sheets import fitted
from lazytaylor._report.style import line_style, literal

GAP = "f − lowest f found"

_MOST_PANELS = 12
_TAUS = (1e-3, 1e-7)
_MARKERS_ACROSS = 5
_RAISED = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_BAND = "A band spans the lowest and the highest of the seeds."


class Curve(NamedTuple):
    """A step curve. `band` has its lower and upper edges, if there are several seeds."""

    xs: Array
    ys: Array
    band: Array | None = None


def _staircases(panel: Axes, curves: Mapping[str, Curve]) -> None:
    """Draw step curves, with markers evenly spaced along the x axis, whose scale must be set.

    The markers of different curves are staggered, so that curves which coincide can all be seen.
    """
    scale = panel.xaxis.get_transform()
    ends = [x for xs, *_ in curves.values() if xs.size for x in (xs[0], xs[-1])] or [1.0]
    left, right = scale.transform([min(ends), max(ends)])
    places = scale.inverted().transform(np.linspace(left, right, _MARKERS_ACROSS * len(curves)))
    for index, (solver, curve) in enumerate(curves.items()):
        xs, ys, marked = curve.xs, curve.ys, []
        if xs.size:
            own = places[index :: len(curves)]
            own = own[(xs[0] < own) & (own < xs[-1])]
            after = np.searchsorted(xs, own, side="right")
            xs, ys = np.insert(xs, after, own), np.insert(ys, after, ys[after - 1])
            marked = [*(after + np.arange(own.size)).tolist(), xs.size - 1]
        look: dict[str, Any] = {"drawstyle": "steps-post", "markevery": marked} | line_style(index)
        (line,) = panel.plot(xs, ys, label=fitted(solver), **look)
        if curve.band is not None:
            shade: dict[str, Any] = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
            panel.fill_between(curve.xs, curve.band[0], curve.band[1], step="post", **shade)


def _held(curves: Sequence[Curve], xs: Array) -> Array:
    """Return a row for each curve with its heights at xs. It keeps its last one after its end."""
    return np.array([c.ys[np.maximum(np.searchsorted(c.xs, xs, "right") - 1, 0)] for c in curves])


def _median(curves: Sequence[Curve]) -> Curve:
    if len(curves) < 2:
        return curves[0] if curves else Curve(np.empty(0), np.empty(0))
    xs = np.unique(np.concatenate([curve.xs for curve in curves]))
    heights = _held(curves, xs)
    return Curve(xs, np.median(heights, axis=0), np.array([heights.min(0), heights.max(0)]))


def _descents(
    comparison: Comparison, problems: list[str], of: str, against: str
) -> dict[str, list[Curve]]:
    """Return each solver's curves on these problems, which differ only in their seeds."""
    curves: dict[str, list[Curve]] = {solver: [] for solver in comparison.solvers}
    for solver, problem in itertools.product(curves, problems):
        if (run := comparison.grid.get((problem, solver))) and of in run.history:
            xs, ys = run.history[against], run.history[of]
            ys = true_values(run.history) - comparison.lowest[problem] if of == "f" else ys
            if (known := np.isfinite(ys) & (xs > 0)).any():
                curves[solver].append(Curve(xs[known], ys[known]))
    return curves


def _spans_decades(descents: Mapping[str, list[Curve]]) -> bool:
    lengths = [max(curve.xs[-1] for curve in curves) for curves in descents.values() if curves]
    return bool(lengths) and max(lengths) > 10 * min(lengths)


def _has_superscripts() -> bool:
    """Return whether exponents can be plain text, which is much faster to draw than mathematics."""
    font = get_font(findfont(FontProperties()))
    return not rcParams["text.usetex"] and all(font.get_char_index(ord(c)) for c in _RAISED)


def _power_of_ten(value: float, position: object) -> str:
    exponent = str(round(math.log10(value)))
    return "10" + exponent.translate(str.maketrans("-0123456789", _RAISED))


def _descent(
    descents: Mapping[str, list[Curve]], of: str, against: str, is_log: bool, panel: Axes
) -> None:
    heights = np.concatenate([[], *(curve.ys for curves in descents.values() for curve in curves)])
    if heights.size:
        panel.set_yscale("log")
        panel.yaxis.set(major_locator=LogLocator(numticks=5), minor_locator=NullLocator())
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=against == "oracle_calls"))
        if is_log:
            panel.set_xscale("log")
            panel.xaxis.set_minor_locator(NullLocator())
        for axis in (panel.xaxis, panel.yaxis) if _has_superscripts() else ():
            if axis.get_scale() == "log":
                axis.set_major_formatter(_power_of_ten)
    floor = min(heights[heights > 0], default=1.0) / 10  # a logarithmic axis has no 0
    pooled = {
        solver: _median([Curve(xs, np.maximum(ys, floor)) for xs, ys, _ in curves])
        for solver, curves in descents.items()
    }
    _staircases(panel, pooled)
    if is_log and heights.size:  # with two ticks at least
        left, right = panel.get_xlim()
        panel.set_xlim(right=max(right, 11 * 10.0 ** math.ceil(math.log10(left))))
    for axis in (panel.xaxis, panel.yaxis):  # each tick costs time, also one that is out of view
        (low, high), ticks = axis.get_view_interval(), axis.get_majorticklocs()
        axis.set_major_locator(FixedLocator(ticks[(low <= ticks) & (ticks <= high)].tolist()))
    panel.set_xlabel(against.removeprefix("oracle_"))
    panel.set_ylabel(literal(GAP) if of == "f" else "gradient norm")


def convergence(comparison: Comparison) -> list[Section]:
    problems = list(comparison.pooled.items())
    picks = np.linspace(0, len(problems) - 1, min(len(problems), _MOST_PANELS)).round()
    shown = dict(problems[int(pick)] for pick in picks)

    def section(name: str, title: str, text: str, of: str, against: str) -> Section:
        if len(problems) < len(comparison.problems):
            text += f" A curve is the median of the seeds. {_BAND}"
        if len(shown) < len(problems):
            text += f" Shown are {len(shown)} of the {len(problems)} problems, evenly spaced."
        descents = {p: _descents(comparison, own, of, against) for p, own in shown.items()}
        is_log = any(map(_spans_decades, descents.values()))
        panels = {p: partial(_descent, own, of, against, is_log) for p, own in descents.items()}
        return Section(name, title, text, panels=panels)

    values = "The best value so far, less the lowest of all, which is drawn at the bottom."
    norms = (
        "The gradient's norm at the best point so far, where the run knew it: projected if there "
        "are bounds, and an estimate if the run had values only. A 0 is drawn at the bottom."
    )
    return [
        section("convergence_calls", "Convergence against calls", values, "f", "oracle_calls"),
        section("gradient_calls", "Gradient against calls", norms, "grad_norm", "oracle_calls"),
        section("convergence_seconds", "Convergence against seconds", values, "f", "seconds"),
    ]


def _shares(
    measures: Mapping[str, Sequence[float]], seeds: Sequence[int], xlabel: str, panel: Axes
) -> None:
    """Draw, for each solver, the share of problems whose measure is at most x."""
    finite = [value for values in measures.values() for value in values if math.isfinite(value)]
    left, right = min([1.0, *finite]), 1.3 * max([2.0, *finite])

    def distribution(values: Iterable[float]) -> Curve:
        values = list(values)
        xs = np.array([left, *sorted(filter(math.isfinite, values)), right])
        return Curve(xs, np.minimum(np.arange(len(xs)), len(xs) - 2) / len(values))

    curves = {solver: distribution(values) for solver, values in measures.items()}
    for solver, values in measures.items() if len(set(seeds)) > 1 else ():
        each = [distribution(np.compress(np.equal(seeds, seed), values)) for seed in set(seeds)]
        shares = _held(each, curves[solver].xs)
        curves[solver] = curves[solver]._replace(band=np.array([shares.min(0), shares.max(0)]))
    panel.set_xscale("log", base=2)
    _staircases(panel, curves)
    panel.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    panel.set(xlim=(left, 1.05 * right), ylim=(-0.03, 1.03))
    panel.set(xlabel=xlabel, ylabel="share of problems solved")


def _of_seeds(comparison: Comparison) -> str:
    return f" A curve pools all seeds. {_BAND}" * (len(set(comparison.seeds)) > 1)


def performance_profile(comparison: Comparison) -> Section:
    costs = comparison.costs()
    best = costs.min(axis=0)
    ratios = costs / np.where(np.isfinite(best), best, 1.0)
    measures = dict(zip(comparison.solvers, ratios.tolist(), strict=True))
    text = (
        "After Dolan and Moré (2002): the share of all problems solved within a factor of the "
        "fewest calls. A failed or missing run never counts."
    ) + _of_seeds(comparison)
    draw = partial(_shares, measures, comparison.seeds, "calls / fewest calls of any solver")
    return Section("performance_profile", "Performance profile", text, panels={"": draw})


def data_profile(comparison: Comparison) -> Section:
    sizes = {p: int(run.params["n"]) for (p, _), run in comparison.grid.items() if run.history}
    panels = {}
    for tau in _TAUS:
        budgets = {
            solver: [
                comparison.cost_to_reach(p, solver, tau, "oracle_calls") / (sizes.get(p, 0) + 1)
                for p in comparison.problems
            ]
            for solver in comparison.solvers
        }
        panels[f"τ = {tau:g}"] = partial(_shares, budgets, comparison.seeds, "calls / (n + 1)")
    text = (
        "After Moré and Wild (2009): the share of problems with f ≤ f_low + τ·(f(x0) − f_low) "
        "within a budget, where f_low is the lowest value that any solver found."
    ) + _of_seeds(comparison)
    return Section("data_profile", "Data profiles", text, panels=panels)
