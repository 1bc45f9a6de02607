"""This module collects the commands, versions, dates and stopping tests behind a report."""

import platform
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from lazytaylor._core.study import Run
from lazytaylor._report.reading import Selection
from lazytaylor._tracking import store

Fact = tuple[str, str]  # a heading, and its text

_IDS_OF_A_SEARCH = 500  # MLflow's parser refuses a filter of many thousand words
_MOST_VALUES = 3
_BUDGETS = {"max_calls": "calls", "max_iter": "steps", "max_time": "seconds"}


def of_runs(uri: str, selection: Selection) -> list[Fact]:
    """Return the facts that the sweep has recorded, or else collect them from the runs."""
    if (sweep := selection.sweep) and sweep.command and sweep.versions:
        return [
            ("Sweep", sweep.id),
            ("Command", sweep.command),
            ("Started", _date(sweep.started)),
            ("Versions", sweep.versions),
        ]
    runs = list(_fetch(uri, [run.id for run in selection.runs]))
    sweeps = Counter(run.data.tags.get(store.SWEEP, "") for run in runs)
    facts = [("Outside any sweep", _count(alone))] if (alone := sweeps.pop("", 0)) else []
    tags = {run.info.run_id: run.data.tags for run in _fetch(uri, list(sweeps))}
    for sweep_id, count in sweeps.items():
        facts.append(("Sweep", f"{sweep_id} ({_count(count)})"))
        facts.append(("Command", tags.get(sweep_id, {}).get(store.COMMAND, "not recorded")))
    times = sorted(datetime.fromtimestamp(run.info.start_time / 1000, UTC) for run in runs)
    facts.append(("Started", " to ".join(dict.fromkeys(map(_date, times[:1] + times[-1:])))))
    return facts + [("Versions", text) for text in _distinct(map(_versions, runs))]


def of_stopping(runs: Iterable[Run]) -> list[Fact]:
    started = [run for run in runs if run.history]
    facts = [("Stopping test", text) for text in _distinct(map(_test, started))]
    for key, unit in _BUDGETS.items():
        if limits := sorted({float(text) for run in started if (text := _given(run, key))}):
            if len(limits) > _MOST_VALUES:
                facts.append(("Budget", f"{limits[0]:.12g} to {limits[-1]:.12g} {unit}"))
            else:
                facts.append(("Budget", f"{' or '.join(f'{n:.12g}' for n in limits)} {unit}"))
    return facts


def of_page(command: str) -> list[Fact]:
    libraries = (f"{name} {version(name)}" for name in ("lazytaylor", "matplotlib", "scipy"))
    versions = ", ".join([*libraries, f"Python {platform.python_version()}"])
    return [
        ("Report's command", command),
        ("Written", f"{_date(datetime.now(UTC))}, by {versions}"),
    ]


def _fetch(uri: str, ids: list[str]) -> Iterator[Any]:
    for first in range(0, len(ids), _IDS_OF_A_SEARCH):
        listed = ", ".join(map(repr, ids[first : first + _IDS_OF_A_SEARCH]))
        experiments = list(store.experiments(uri).values())
        yield from store.search(uri, experiments, f"attributes.run_id IN ({listed})")


def _versions(run: Any) -> str:
    tags = sorted(run.data.tags.items())
    named = (f"{key.partition('.')[2]} {text}" for key, text in tags if key.startswith("version."))
    return ", ".join(named) or "not recorded"


def _given(run: Run, key: str) -> str | None:
    return None if (text := run.params.get(key)) == "None" else text


def _test(run: Run) -> str:
    tests = []
    if tol := _given(run, "tol"):
        curvature = _given(run, "curvature_tol")
        tests.append(f"‖∇f‖ ≤ {tol}" + (f" with curvature_tol = {curvature}" if curvature else ""))
    if ftol := _given(run, "ftol"):
        tests.append(f"no decrease above ftol = {ftol} is left")
    return ", or ".join(tests) or "not recorded"


def _distinct(texts: Iterable[str]) -> list[str]:
    """Return each text once, with the number of its runs if the texts differ."""
    counts = Counter(texts)
    return [text + f" ({_count(n)})" * (len(counts) > 1) for text, n in counts.most_common()]


def _count(runs: int) -> str:
    return f"{runs} run{'s' * (runs != 1)}"


def _date(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M} UTC"
