"""The figures that every report has."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from lazytaylor._core.study import Section, literal
from lazytaylor._report.comparison import Comparison

_MOST_PANELS = 12
_MOST_LEGEND_ENTRIES = 40
_LONGEST_LABEL = 60
_TAUS = (1e-3, 1e-7)
_DASHES = ("-", "--", "-.", ":")


def style(index: int) -> dict[str, Any]:
    return {"color": f"C{index % 10}", "linestyle": _DASHES[index // 10 % 4], "linewidth": 1.5}


def short(label: str) -> str:
    """matplotlib hides a label that starts with _."""
    cut = label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"
    return " " * cut.startswith("_") + literal(cut)


def panels(count: int, solvers: Sequence[str], height: float) -> tuple[Figure, list[Axes]]:
    shown = [short(solver) for solver in solvers[:_MOST_LEGEND_ENTRIES]]
    columns, legend_columns = min(count, 4), max(1, min(5, 110 // (max(map(len, shown)) + 8)))
    rows, legend_rows = math.ceil(count / columns), math.ceil(len(shown) / legend_columns)
    figure = Figure((10, height * rows + 0.22 * legend_rows + 0.2), layout="constrained")
    handles = [Line2D([], [], **style(index)) for index in range(len(shown))]
    figure.legend(handles, shown, loc="outside lower center", ncols=legend_columns, frameon=False)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.grid(alpha=0.25)
    return figure, axes


def convergence(comparison: Comparison, column: str, name: str) -> Section:
    problems = comparison.problems
    picks = np.linspace(0, len(problems) - 1, min(len(problems), _MOST_PANELS)).round()
    figure, axes = panels(len(picks), comparison.solvers, 2.4 if len(picks) > 2 else 3.6)
    for panel, problem in zip(axes, (problems[int(pick)] for pick in picks), strict=True):
        low, longest = comparison.lowest[problem], []
        runs = [comparison.grid.get((problem, solver)) for solver in comparison.solvers]
        gaps = [f - low for run in runs if run and run.history for f in run.history["f"]]
        floor = min(filter(None, gaps), default=1.0) / 10  # a logarithmic axis has no 0
        for index, run in enumerate(runs):
            if run and run.history:
                f, spent = run.history["f"], run.history[column]
                gap = np.maximum(f - low, floor)
                panel.plot(spent, gap, drawstyle="steps-post", **style(index))
                longest.append(spent[-1])
        if longest:
            panel.set_yscale("log")
            panel.yaxis.set_major_locator(LogLocator(numticks=5))
            panel.yaxis.set_minor_locator(NullLocator())
            panel.xaxis.set_major_locator(MaxNLocator(4))
            if max(longest) > 20 * min(longest) > 0:
                panel.set_xscale("log")
                panel.xaxis.set_minor_locator(NullLocator())
        panel.set_title(short(problem).replace(" ", "\n", len(problem) > 30), fontsize=8)
        panel.set_xlabel(name)
    for panel in axes[::4]:
        panel.set_ylabel("f − lowest f found")
    text = f"The best value so far against {name}. The lowest of all is drawn at the bottom."
    if len(problems) > _MOST_PANELS:
        text += f" Shown are {_MOST_PANELS} of the {len(problems)} problems, evenly spaced."
    return Section(f"convergence_{name}", f"Convergence against {name}", text, figure)


def _shares(panel: Axes, measures: Mapping[str, Sequence[float]]) -> None:
    """For each solver, the share of problems whose measure is at most x."""
    finite = [value for values in measures.values() for value in values if math.isfinite(value)]
    left, right = min([1.0, *finite]), 1.3 * max([2.0, *finite])
    for index, values in enumerate(measures.values()):
        xs = np.array([left, *sorted(filter(math.isfinite, values)), right])
        ys = np.minimum(np.arange(len(xs)), len(xs) - 2) / len(values)
        panel.plot(xs, ys, drawstyle="steps-post", **style(index))
    panel.set_xscale("log", base=2)
    panel.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    panel.set(xlim=(left, right), ylim=(0, 1.02), ylabel="share of problems solved")


def performance_profile(comparison: Comparison) -> Section:
    figure, (panel,) = panels(1, comparison.solvers, 3.8)
    costs = np.array(
        [[comparison.cost(p, s) for p in comparison.problems] for s in comparison.solvers]
    )
    best = costs.min(axis=0)
    ratios = costs / np.where(np.isfinite(best), best, 1.0)
    _shares(panel, dict(zip(comparison.solvers, ratios.tolist(), strict=True)))
    panel.set_xlabel("calls, relative to the best solver on each problem")
    text = (
        "After Dolan and Moré (2002): the share of all problems solved within a factor of the "
        "fewest calls. A failed or missing run never counts."
    )
    return Section("performance_profile", "Performance profile", text, figure)


def data_profile(comparison: Comparison) -> Section:
    figure, axes = panels(len(_TAUS), comparison.solvers, 3.6)
    sizes = {p: int(run.params["n"]) for (p, _), run in comparison.grid.items() if run.history}
    for panel, tau in zip(axes, _TAUS, strict=True):
        budgets = {
            solver: [
                comparison.cost_to_reach(p, solver, tau, "oracle_calls") / (sizes.get(p, 0) + 1)
                for p in comparison.problems
            ]
            for solver in comparison.solvers
        }
        _shares(panel, budgets)
        panel.set(title=f"τ = {tau:g}", xlabel="calls / (n + 1)")
    text = (
        "After Moré and Wild (2009): the share of problems with f ≤ f_low + τ·(f(x0) − f_low) "
        "within a budget, where f_low is the lowest value that any solver found."
    )
    return Section("data_profile", "Data profiles", text, figure)
