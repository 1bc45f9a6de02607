"""This module reports on one fit: its estimates, profiles, correlations, curves and residuals."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from lazytaylor._core.study import Section
from lazytaylor._core.tensors import Array
from lazytaylor._inference import estimates
from lazytaylor._report.reading import Selection
from lazytaylor._report.sheets import fitted
from lazytaylor._report.style import literal
from lazytaylor._report.tables import Measured
from lazytaylor._tracking import store
from lazytaylor._tracking.files import FIT_FILE

Result = Mapping[str, Any]  # as in result.json

_MOST_FITS, _MOST_PANELS, _MOST_CORRELATED, _MOST_PRINTED = 12, 24, 30, 8
_DECADES = 100  # a profile whose values span this factor is drawn on a log scale


def of_single_runs(selection: Selection) -> Iterator[Section]:
    """Yield the sections of the fits that are not of many starts: the only one, or those that have
    intervals. A benchmark's many fits get none."""
    runs = [
        run
        for run in selection.runs
        if run.params.get("start", "None") == "None"
        and store.ESTIMATES in (tags := selection.tags.get(run.id, {}))
        and (len(selection.runs) == 1 or '"interval": [' in tags[store.ESTIMATES])
    ][-_MOST_FITS:]
    for number, run in enumerate(runs, 1):
        text = selection.artifact(run.id, "result.json")
        for part in sections(selection, run.id, json.loads(text)) if text else ():
            name = selection.tags[run.id].get("mlflow.runName", run.id)
            own = replace(part, name=f"{part.name}_run_{number}", title=f"{part.title}: {name}")
            yield part if len(selection.runs) == 1 else own


def sections(selection: Selection, run_id: str, result: Result) -> Iterator[Section]:
    if result["success"] and "aic" in result:
        yield _estimates(result)
    if result.get("profiles"):
        yield _profiles(result)
    names, matrix = estimates.correlations(result)
    if 1 < len(names) <= _MOST_CORRELATED:
        yield _correlations(names, matrix)
    if text := selection.artifact(run_id, FIT_FILE):
        curves = {k: [np.array(part, float) for part in v] for k, v in json.loads(text).items()}
        yield from _curves(curves, result)
    elif result.get("residuals") is not None:
        residuals = np.array(result["residuals"], float)
        draw = partial(
            _residuals, np.arange(float(residuals.size)), residuals, "measurement", "residual"
        )
        text = "The residuals of the best fit. Give oracle.plot to see the fit against the data."
        yield Section("fit", "Best fit", text, panels={"": draw})


def _level(result: Result) -> str:
    return f"{100 * result['interval_level']:g}%"


def _estimates(result: Result) -> Section:
    rows, table = [*estimates.parameters(result), *estimates.derived(result)], []
    for row in rows:
        cells: dict[str, object] = {"name": row.name, "value": Measured.of(row.value, row.stderr)}
        cells["standard error"] = row.stderr
        if "intervals" in result:
            ends = (Measured.of(end, row.stderr) for end in row.interval or (math.nan, math.nan))
            cells["lower end"], cells["upper end"] = ends
        table.append(cells | ({"note": row.note} if any(row.note for row in rows) else {}))
    text = f"{estimates.statistics(result)}. {result['message']}"
    if "intervals" in result:
        text += f" The ends are those of {_level(result)} profile-likelihood intervals."
    return Section("estimates", "Estimates", text, table=table)


def _profiles(result: Result) -> Section:
    best, threshold = result["fun"], result["interval_threshold"]
    height = estimates.quantile_of(result["interval_level"], result.get("interval_dof")) ** 2
    known = {row.name: row for row in (*estimates.parameters(result), *estimates.derived(result))}

    def draw(name: str, points: Array, panel: Axes) -> None:
        values, rises = points[:, 0], height * (points[:, 1] - best) / (threshold - best)
        if 0 < _DECADES * values.min() < values.max():
            panel.set_xscale("log")
        else:
            panel.xaxis.set_major_locator(MaxNLocator(4))
        panel.plot(values, rises, marker="o", markersize=2.5, label="profile")
        panel.axhline(
            height, color="C1", linestyle="--", label=literal(f"{_level(result)} threshold")
        )
        if (row := known.get(name)) and 0 < row.stderr < math.inf:
            grid = np.union1d(np.linspace(values.min(), values.max(), 100), values)
            parabola = ((grid - row.value) / row.stderr) ** 2
            panel.plot(grid, parabola, color="0.55", linestyle=":", label="from the standard error")
        panel.set(ylim=(-0.04 * height, 1.5 * height), ylabel=literal("Δχ²"))

    curves = {name: np.array(rows, float) for name, rows in result["profiles"].items() if rows}
    panels = {name: partial(draw, name, curves[name]) for name in list(curves)[:_MOST_PANELS]}
    text = (
        "By how much χ², or −2 ln L, must rise for each value, with all other parameters fitted "
        "anew. An estimated variance is divided out. An interval has what is below the line."
    )
    return Section("profiles", "Profile likelihoods", text, panels=panels)


def _correlations(names: list[str], matrix: Array) -> Section:
    def draw(panel: Axes) -> None:
        n, labels = len(names), [fitted(name, 0.35) for name in names]
        figure, size = panel.figure.figure, rcParams["font.size"]
        figure.set_figheight(max(figure.get_figheight(), (1.5 * n + 8) * size / 72))
        edges = np.arange(n + 1) - 0.5
        cells = panel.pcolormesh(edges, edges, matrix, cmap="RdBu_r", vmin=-1, vmax=1)
        panel.set_xticks(range(n), labels, rotation=90 if n > 4 else 0)
        panel.set_yticks(range(n), labels)
        panel.grid(False)
        panel.invert_yaxis()
        if n > _MOST_PRINTED:
            figure.colorbar(cells, ax=panel)
            return
        for (i, j), value in np.ndenumerate(matrix):
            ink = "white" if abs(value) > 0.6 else "black"
            panel.text(j, i, f"${value:.2f}$", ha="center", va="center", color=ink, size="small")

    table = [
        {"": name, **dict(zip(names, row, strict=True))}
        for name, row in zip(names, matrix.tolist(), strict=True)
    ]
    text = "Near ±1, the data determine a combination of two parameters better than each of them."
    return Section("correlations", "Correlations", text, table=table, panels={"": draw})


def _abscissae(times: Array) -> tuple[Array, str]:
    if np.isfinite(times).all():
        return times, "time"
    return times.argsort().argsort().astype(float), "measurement"  # a steady state has no time


def _series(parts: list[Array], band: Array | None, label: str, panel: Axes) -> None:
    times, xlabel = _abscissae(parts[0])
    grid, is_smooth = (parts[3], True) if len(parts) > 3 else (times, False)
    order = grid.argsort()
    panel.plot(grid[order], parts[-1][order], marker="" if is_smooth else "_", label="fitted")
    if band is not None:
        lower, upper = band[order].T
        panel.fill_between(grid[order], lower, upper, alpha=0.25, linewidth=0, label=label)
    panel.plot(times, parts[1], "o", color=rcParams["text.color"], label="measured")
    panel.set_xlabel(xlabel)


def _residuals(places: Array, residuals: Array, xlabel: str, ylabel: str, panel: Axes) -> None:
    panel.axhline(0, color="0.55")
    panel.plot(places, residuals, "o")
    panel.set(xlabel=xlabel, ylabel=literal(ylabel))


def _curves(curves: Mapping[str, list[Array]], result: Result) -> Iterator[Section]:
    sizes = [parts[-1].size for parts in curves.values()]
    whole = np.array(result.get("derived", {}).get(estimates.FITTED, {}).get("band", []), float)
    has_band = len(whole) == sum(sizes) > 0
    bands: Any = np.split(whole, np.cumsum(sizes)[:-1]) if has_band else [None] * len(sizes)
    label = literal(f"{_level(result)} band") if has_band else ""
    lines, misses = {}, {}
    for (name, parts), band in list(zip(curves.items(), bands, strict=True))[:_MOST_PANELS]:
        times, xlabel = _abscissae(parts[0])
        lines[name] = partial(_series, parts, band, label)
        misses[name] = partial(_residuals, times, parts[1] - parts[2], xlabel, "measured − fitted")
    text = "The measurements, and the model with the best parameters."
    if has_band:
        text += " The band is the model's own uncertainty at each time, by linear propagation."
    if len(curves) > len(lines):
        text += f" Shown are {len(lines)} of the {len(curves)} series."
    table = [
        {"series": name, "time": time, "measured": measured, "fitted": model}
        for name, parts in curves.items()
        for time, measured, model in np.transpose(parts[:3]).tolist()
    ]
    yield Section("fit", "Best fit", text, table=table, panels=lines)
    text = "These should look like noise. If they show a pattern, the errors are too small."
    yield Section("residuals", "Residuals", text, panels=misses)
