"""This module reports on many starts: the waterfall plot, and where the parameters have ended."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from lazytaylor._core.study import Run, Section
from lazytaylor._inference.minima import Endpoint, describe_ties, group
from lazytaylor._report import fits
from lazytaylor._report.figures import GAP
from lazytaylor._report.labels import START_KEYS, label_runs
from lazytaylor._report.reading import Selection
from lazytaylor._report.sheets import fitted
from lazytaylor._report.style import line_style, literal

_MOST_PROBLEMS, _MOST_PARAMETERS, _MOST_TIES = 12, 60, 4
_MOST_MARKERS = 25  # on one curve


class _Start(NamedTuple):
    run: Run
    solver: str
    result: dict[str, Any]
    ending: Endpoint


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
            *fits.sections(selection, starts[best].run.id, starts[best].result),
        ]
        for part in filter(None, parts):
            name, title = f"{part.name}_{number}", f"{part.title}: {problem}"
            yield part if len(problems) == 1 else replace(part, name=name, title=title)


def _by_problem(selection: Selection) -> dict[str, list[_Start]]:
    """Return each problem's starts, without killed ones. Of repeated starts, the latest counts."""
    runs = [run for run in selection.runs if run.params.get("start", "None") != "None"]
    chosen = [
        {k: v for k, v in selection.chosen[r.id].items() if k not in START_KEYS} for r in runs
    ]
    found = defaultdict[str, dict[Any, _Start]](dict)
    for run, problem, solver in zip(runs, *label_runs(chosen)[:2], strict=True):
        if text := selection.artifact(run.id, "result.json"):
            result = json.loads(text)
            start = _Start(run, solver, result, Endpoint.of(result, run.history))
            found[problem][solver, run.params.get("seed"), result["start"]] = start
    return {problem: list(starts.values()) for problem, starts in found.items()}


def _levels(starts: list[_Start], panel: Axes) -> None:
    valued = [start for start in starts if math.isfinite(start.ending.f)]
    lowest, highest = min(s.ending.f for s in valued), max(s.ending.f for s in valued)
    solvers = list(dict.fromkeys(start.solver for start in starts))
    unconverged = []
    for index, solver in enumerate(solvers):
        own = sorted((s.ending.f - lowest, s.ending.success) for s in valued if s.solver == solver)
        every = 1 + len(own) * min(len(solvers), 3) // _MOST_MARKERS
        look: dict[str, Any] = {"markevery": (index % every, every)} | line_style(index)
        panel.plot(range(1, len(own) + 1), [gap for gap, _ in own], label=fitted(solver), **look)
        unconverged += [(rank, gap) for rank, (gap, success) in enumerate(own, 1) if not success]
    if unconverged:
        ink = rcParams["text.color"]
        panel.plot(*np.transpose(unconverged), ".", color=ink, mfc=ink, label="not converged")
    linear = 10 ** math.floor(math.log10(1e-3 * abs(lowest) + 1e-9 * (highest - lowest) or 1.0))
    panel.set_yscale("symlog", linthresh=linear)
    panel.set_ylim(-linear / 4, 3 * max(highest - lowest, linear))
    panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    panel.set(xlabel="starts, from the best to the worst", ylabel=literal(GAP))


def _waterfall(starts: list[_Start], minima: list[list[int]]) -> Section:
    text = (
        "Where each start ended, above the lowest value found. A level that several starts reach "
        "is a minimum. If the lowest has been reached only once, run more starts."
    )
    if lost := sum(not math.isfinite(start.ending.f) for start in starts):
        text += f" Without a value, and not drawn: {lost}."
    table = [
        {
            "minimum": number,
            "f": starts[found[0]].ending.f,
            "starts": len(found),
            "best start": starts[found[0]].result["start"],
            "mean calls": round(np.mean([_calls_of_fit(starts[i]) for i in found])),
        }
        for number, found in enumerate(minima, 1)
    ]
    return Section(
        "waterfall", "Waterfall", text, table=table, panels={"": partial(_levels, starts)}
    )


def _calls_of_fit(start: _Start) -> int:
    return start.run.calls - int(start.result["calls_by_purpose"].get("interval", 0))


def _spread(starts: list[_Start], best: int, at_best: list[int], tied: list[int]) -> Section:
    """Return the section on parameters. `tied` has a start for each minimum as low as the best."""
    result, positions = starts[best].result, np.array([start.ending.position for start in starts])
    names = result.get("names") or [f"x[{i}]" for i in range(len(result["x"]))]
    shown = np.flatnonzero(np.isfinite(positions[best]))[:_MOST_PARAMETERS]
    others = [i for i, s in enumerate(starts) if i not in at_best and math.isfinite(s.ending.f)]

    def draw(panel: Axes) -> None:
        labels, rows = [fitted(names[i], 0.35) for i in shown], np.arange(shown.size)
        lines = shown.size * max((label.count("\n") + 1.7 for label in labels), default=1)
        panel.figure.figure.set_figheight((lines + 4) * rcParams["font.size"] / 72)
        for chosen, label, look in (
            (others, "other starts", {"color": "0.55", "marker": "x", "ms": 3}),
            (at_best, "at the best minimum", {"color": "C0", "marker": "o"}),
            ([best], "the best", {"color": rcParams["text.color"], "marker": "|", "ms": 11}),
        ):
            if chosen:
                places = positions[chosen][:, shown]
                panel.plot(places.ravel(), np.tile(rows, len(chosen)), ls="", label=label, **look)
        panel.set_yticks(rows, labels)
        panel.set_xticks([0, 0.5, 1], ["lower\nbound", "middle", "upper\nbound"])
        panel.set(xlim=(-0.03, 1.03), ylim=(shown.size - 0.4, -0.6))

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
        f"the best start's values, and the range among the {len(at_best)} at its minimum, "
        "which is no confidence interval." + describe_ties(len(tied))
    )
    table = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return Section("parameters", "Parameters", text, table=table, panels={"": draw})


def _note(position: float, is_loose: bool) -> str:
    if math.isnan(position):
        return "fixed"
    return "on a bound" if position in (0, 1) else "f hardly depends on it" * bool(is_loose)
