"""This module draws the convergence plots and profiles that compare solvers."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from lazytaylor._core.study import Section
from lazytaylor._core.tensors import Array
from lazytaylor._report.comparison import Comparison
from lazytaylor._report.sheets import fitted
from lazytaylor._report.style import line_style, literal

GAP = "f − lowest f found"

_MOST_PANELS = 12
_TAUS = (1e-3, 1e-7)
_MARKERS_ACROSS = 5

Curves = Mapping[str, tuple[Array, Array]]


def _staircases(panel: Axes, curves: Curves) -> None:
    """Draw step curves, with markers evenly spaced along the x axis, whose scale must be set.

    The markers of different curves are staggered, so that curves which coincide can all be seen.
    """
    scale = panel.xaxis.get_transform()
    ends = [x for xs, _ in curves.values() if xs.size for x in (xs[0], xs[-1])] or [1.0]
    left, right = scale.transform([min(ends), max(ends)])
    places = scale.inverted().transform(np.linspace(left, right, _MARKERS_ACROSS * len(curves)))
    for index, (solver, (xs, ys)) in enumerate(curves.items()):
        marked: list[int] = []
        if xs.size:
            own = places[index :: len(curves)]
            own = own[(xs[0] < own) & (own < xs[-1])]
            after = np.searchsorted(xs, own, side="right")
            xs, ys = np.insert(xs, after, own), np.insert(ys, after, ys[after - 1])
            marked = [*(after + np.arange(own.size)).tolist(), xs.size - 1]
        look: dict[str, Any] = {"drawstyle": "steps-post", "markevery": marked} | line_style(index)
        panel.plot(xs, ys, label=fitted(solver), **look)


def _descent(comparison: Comparison, problem: str, of: str, against: str, panel: Axes) -> None:
    low = comparison.lowest[problem] if of == "f" else 0.0
    curves = dict.fromkeys(comparison.solvers, (np.empty(0), np.empty(0)))
    for solver in curves:
        if (run := comparison.grid.get((problem, solver))) and of in run.history:
            known = np.isfinite(run.history[of])
            curves[solver] = run.history[against][known], run.history[of][known] - low
    if longest := [xs[-1] for xs, _ in curves.values() if xs.size]:
        panel.set_yscale("log")
        panel.yaxis.set(major_locator=LogLocator(numticks=5), minor_locator=NullLocator())
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=against == "oracle_calls"))
        if max(longest) > 10 * min(longest) > 0:
            panel.set_xscale("log")
            panel.xaxis.set_minor_locator(NullLocator())
            curves = {s: (xs[xs > 0], ys[xs > 0]) for s, (xs, ys) in curves.items()}
    heights = np.concatenate([ys for _, ys in curves.values()])
    floor = min(heights[heights > 0], default=1.0) / 10  # a logarithmic axis has no 0
    _staircases(panel, {s: (xs, np.maximum(ys, floor)) for s, (xs, ys) in curves.items()})
    panel.set_xlabel(against.removeprefix("oracle_"))
    panel.set_ylabel(literal(GAP) if of == "f" else "gradient norm")


def convergence(comparison: Comparison) -> list[Section]:
    problems = comparison.problems
    picks = np.linspace(0, len(problems) - 1, min(len(problems), _MOST_PANELS)).round()
    shown = [problems[int(pick)] for pick in picks]

    def section(name: str, title: str, text: str, of: str, against: str) -> Section:
        if len(shown) < len(problems):
            text += f" Shown are {len(shown)} of the {len(problems)} problems, evenly spaced."
        panels = {p: partial(_descent, comparison, p, of, against) for p in shown}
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


def _shares(measures: Mapping[str, Sequence[float]], xlabel: str, panel: Axes) -> None:
    """Draw, for each solver, the share of problems whose measure is at most x."""
    finite = [value for values in measures.values() for value in values if math.isfinite(value)]
    left, right = min([1.0, *finite]), 1.3 * max([2.0, *finite])
    curves = {}
    for solver, values in measures.items():
        xs = np.array([left, *sorted(filter(math.isfinite, values)), right])
        curves[solver] = xs, np.minimum(np.arange(len(xs)), len(xs) - 2) / len(values)
    panel.set_xscale("log", base=2)
    _staircases(panel, curves)
    panel.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    panel.set(xlim=(left, 1.05 * right), ylim=(-0.03, 1.03))
    panel.set(xlabel=xlabel, ylabel="share of problems solved")


def performance_profile(comparison: Comparison) -> Section:
    costs = comparison.costs()
    best = costs.min(axis=0)
    ratios = costs / np.where(np.isfinite(best), best, 1.0)
    measures = dict(zip(comparison.solvers, ratios.tolist(), strict=True))
    text = (
        "After Dolan and Moré (2002): the share of all problems solved within a factor of the "
        "fewest calls. A failed or missing run never counts."
    )
    draw = partial(_shares, measures, "calls / fewest calls of any solver")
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
        panels[f"τ = {tau:g}"] = partial(_shares, budgets, "calls / (n + 1)")
    text = (
        "After Moré and Wild (2009): the share of problems with f ≤ f_low + τ·(f(x0) − f_low) "
        "within a budget, where f_low is the lowest value that any solver found."
    )
    return Section("data_profile", "Data profiles", text, panels=panels)
