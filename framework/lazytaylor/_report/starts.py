"""What many starts have found: the waterfall, the parameters, and the best fit."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lazytaylor._core.study import Run, Section
from lazytaylor._report.figures import panels, short, style
from lazytaylor._report.labels import START_KEYS, label_runs
from lazytaylor._report.reading import Selection
from lazytaylor._run.minima import Ending, describe_ties, group
from lazytaylor._tracking.files import FIT_FILE

_MOST_PROBLEMS, _MOST_PARAMETERS, _MOST_SERIES, _MOST_TIES = 12, 60, 24, 4


class _Start(NamedTuple):
    run: Run
    solver: str
    result: dict[str, Any]
    ending: Ending


def sections(selection: Selection) -> Iterator[Section]:
    problems = _by_problem(selection)
    for number, (problem, starts) in enumerate(list(problems.items())[:_MOST_PROBLEMS], 1):
        best, minima, ties = group([start.ending for start in starts])
        if not math.isfinite(starts[best].ending.f):
            continue
        at_best = next((found for found in minima if best in found), [best])
        parts = [
            _waterfall(starts, minima),
            _spread(starts, best, at_best, [found[0] for found in minima[:ties]]),
            _fit(selection, starts[best]),
        ]
        for part in filter(None, parts):
            name, title = f"{part.name}_{number}", f"{part.title}: {problem}"
            yield part if len(problems) == 1 else replace(part, name=name, title=title)


def _by_problem(selection: Selection) -> dict[str, list[_Start]]:
    """Of a start that was run again, the latest counts. One that was killed has left no result."""
    runs = [run for run in selection.runs if run.params.get("start", "None") != "None"]
    chosen = [
        {k: v for k, v in selection.chosen[r.id].items() if k not in START_KEYS} for r in runs
    ]
    found = defaultdict[str, dict[Any, _Start]](dict)
    for run, problem, solver in zip(runs, *label_runs(chosen)[:2], strict=True):
        if text := selection.artifact(run.id, "result.json"):
            result = json.loads(text)
            start = _Start(run, solver, result, Ending.of(result, run.history))
            found[problem][solver, run.params.get("seed"), result["start"]] = start
    return {problem: list(starts.values()) for problem, starts in found.items()}


def _waterfall(starts: list[_Start], minima: list[list[int]]) -> Section:
    solvers = list(dict.fromkeys(start.solver for start in starts))
    figure, (panel,) = panels(1, solvers, 3.8)
    lowest = min(start.ending.f for start in starts)
    for index, solver in enumerate(solvers):
        own = sorted((s.ending.f, s.ending.success) for s in starts if s.solver == solver)
        gaps, ranks = np.array([f - lowest for f, _ in own]), np.arange(1, len(own) + 1)
        panel.plot(ranks, gaps, **style(index))
        for success, marker in ((True, "o"), (False, "x")):
            shown = np.array([flag == success for _, flag in own])
            panel.plot(ranks[shown], gaps[shown], marker, color=style(index)["color"], ms=5)
    gaps = np.array([s.ending.f - lowest for s in starts if math.isfinite(s.ending.f)])
    linear = 10 ** math.floor(math.log10(1e-3 * abs(lowest) + 1e-9 * gaps.max() or 1.0))
    panel.set_yscale("symlog", linthresh=linear)
    panel.set_ylim(-linear / 4, 3 * max(gaps.max(), linear))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.set(xlabel="starts, from the best to the worst", ylabel="f − lowest f found")
    text = (
        "Where each start ended; a cross did not converge. A level that several starts reach is a "
        "minimum. If the lowest has been reached only once, run more starts."
    )
    text += f" Without a value, and not drawn: {len(starts) - gaps.size}." * (
        gaps.size < len(starts)
    )
    table = [
        {
            "minimum": number,
            "f": starts[found[0]].ending.f,
            "starts": len(found),
            "best start": starts[found[0]].result["start"],
            "mean calls": round(np.mean([starts[i].run.calls for i in found])),
        }
        for number, found in enumerate(minima, 1)
    ]
    return Section("waterfall", "Waterfall", text, figure, table)


def _spread(starts: list[_Start], best: int, at_best: list[int], tied: list[int]) -> Section:
    """`tied` has one start for each minimum that is as low as the best."""
    result, positions = starts[best].result, np.array([start.ending.position for start in starts])
    names = result.get("names") or [f"x[{i}]" for i in range(len(result["x"]))]
    shown = np.flatnonzero(np.isfinite(positions[best]))[:_MOST_PARAMETERS]
    figure = Figure((10, 1.4 + 0.26 * shown.size), layout="constrained")
    panel, rows = figure.add_subplot(), np.arange(shown.size)
    others = [i for i, s in enumerate(starts) if i not in at_best and math.isfinite(s.ending.f)]
    for chosen, label, look in (
        (others, "other starts", {"color": "0.7", "marker": "."}),
        (at_best, "starts at the best minimum", {"color": "C0", "marker": "o", "alpha": 0.6}),
        ([best], "the best", {"color": "C3", "marker": "|", "ms": 16, "mew": 2}),
    ):
        places = positions[chosen][:, shown]
        panel.plot(places.ravel(), np.tile(rows, len(chosen)), ls="", label=label, **look)
    panel.set_yticks(rows, [short(names[i]) for i in shown])
    panel.set_xticks([0, 0.5, 1], ["lower bound", "middle", "upper bound"])
    panel.set(xlim=(-0.02, 1.02), ylim=(shown.size - 0.4, -0.6))
    panel.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)

    values = np.array([starts[i].result["x"] for i in at_best], float)
    columns = {"parameter": names, "value": values[at_best.index(best)].tolist()}
    if result["success"] and "stderr" in result:
        columns["standard error"] = np.array(result["stderr"], float).tolist()
    columns |= {"least": values.min(axis=0).tolist(), "greatest": values.max(axis=0).tolist()}
    for number, start in enumerate(tied[1:_MOST_TIES], 2):
        columns[f"value at minimum {number}"] = starts[start].result["x"]
    columns["note"] = list(map(_note, positions[best], starts[best].ending.loose))
    text = (
        "Where each start ended between the bounds, on each parameter's own scale. The table has "
        f"the best start's values, and the range among the {len(at_best)} at its minimum."
        + describe_ties(len(tied))
    )
    table = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return Section("parameters", "Parameters", text, figure, table)


def _note(position: float, is_loose: bool) -> str:
    if math.isnan(position):
        return "fixed"
    return "on a bound" if position in (0, 1) else "f hardly depends on it" * bool(is_loose)


def _fit(selection: Selection, best: _Start) -> Section | None:
    if text := selection.artifact(best.run.id, FIT_FILE):
        return _curves({name: np.array(rows, float) for name, rows in json.loads(text).items()})
    if best.result.get("residuals") is None:
        return None
    figure = Figure((10, 3), layout="constrained")
    panel = figure.add_subplot(xlabel="measurement", ylabel="residual")
    panel.axhline(0, color="0.7")
    panel.plot(np.array(best.result["residuals"], float), ".")
    text = "The residuals of the best start. Give oracle.plot to see the fit against the data."
    return Section("fit", "Best fit", text, figure)


def _curves(curves: dict[str, Any]) -> Section:
    shown = list(curves.items())[:_MOST_SERIES]
    figure, axes = panels(len(shown), ["fitted"], 2.4 if len(shown) > 2 else 3.6)
    for panel, (name, columns) in zip(axes, shown, strict=True):
        times, measured, fitted = columns[:, np.argsort(columns[0])]
        if not np.isfinite(times).all():  # a steady state has no time
            times = np.arange(times.size)
            panel.set_xlabel("measurement")
        panel.plot(times, fitted, marker="_", **style(0))
        panel.plot(times, measured, "o", color="0.2", ms=3)
        panel.set_title(short(name).replace(" ", "\n", len(name) > 30), fontsize=8)
    text = "The measurements (dots), and the model at their times with the best parameters."
    if len(curves) > len(shown):
        text += f" Shown are {len(shown)} of the {len(curves)} series."
    table = [
        {"series": name, "time": time, "measured": measured, "fitted": fitted}
        for name, columns in curves.items()
        for time, measured, fitted in columns.T.tolist()
    ]
    return Section("fit", "Best fit", text, figure, table)
