"""This module collects the commands, versions, dates and stopping tests behind a report."""

import platform
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from lazytaylor._core.study import Run
from lazytaylor._report.reading import Selection
from lazytaylor._tracking import store
from lazytaylor._tracking.tags import from_tags

Fact = tuple[str, str]  # a heading, and its text

_IDS_OF_A_SEARCH = 500  # MLflow's parser refuses a filter of many thousand words
_MOST_VALUES = 3
_BUDGETS = {"max_calls": "calls", "max_iter": "steps", "max_time": "seconds"}


def of_runs(uri: str, selection: Selection) -> list[Fact]:
    """Return the sweeps that made the runs, and what the runs have recorded of their software."""
    tags = list(selection.tags.values())
    sweeps = Counter({selection.sweep_id: 0} if selection.sweep_id else {})
    sweeps.update(own.get(store.SWEEP, "") for own in tags)
    facts = [("Outside any sweep", _count(alone))] if (alone := sweeps.pop("", 0)) else []
    commands = {run.info.run_id: run.data.tags.get(store.COMMAND) for run in _fetch(uri, [*sweeps])}
    for sweep_id, count in sweeps.items():
        is_reused = selection.sweep_id not in (None, sweep_id)
        facts.append(("Reused from" if is_reused else "Sweep", f"{sweep_id} ({_count(count)})"))
        facts.append(("Command", commands.get(sweep_id) or "not recorded"))
    times = (datetime.fromtimestamp(end(selection.started) / 1000, UTC) for end in (min, max))
    facts.append(("Started", " to ".join(dict.fromkeys(map(_date, times)))))
    facts.append(("Versions", _merged(map(_versions, tags))))
    return [*facts, ("Digests of files", _merged(map(_digests, tags)))]


def differences(selection: Selection) -> list[str]:
    """Return a sentence for each way in which the runs were not made alike."""
    found = []
    if len(tests := stopping_tests(selection.runs)) > 1:
        found.append(
            f"the runs stopped by different tests: {'; '.join(tests)}. A tol or ftol that was "
            "given is part of the problem, and solvers that took different defaults are compared "
            "by f."
        )
    pairs = {
        pair for own in selection.tags.values() for pair in (_digests(own) | _versions(own)).items()
    }
    if names := sorted(name for name, n in Counter(name for name, _ in pairs).items() if n > 1):
        found.append(
            f"the runs were made with different versions of {', '.join(names)}. They are compared "
            "as if they were not, and of two runs with one config the later one counts."
        )
    return found


def _digests(tags: Mapping[str, str]) -> dict[str, str]:
    return from_tags(store.CODE, tags) | from_tags(store.DATA, tags)


def stopping_tests(runs: Iterable[Run]) -> list[str]:
    return _distinct(_test(run) for run in runs if run.history)


def of_stopping(runs: Iterable[Run]) -> list[Fact]:
    started = [run for run in runs if run.history]
    facts = [("Stopping test", text) for text in stopping_tests(started)]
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


def _versions(tags: Mapping[str, str]) -> dict[str, str]:
    return {key.partition(".")[2]: text for key, text in tags.items() if key.startswith("version.")}


def _merged(records: Iterable[Mapping[str, str]]) -> str:
    """Return each name with its value, or with all its values if the runs differ."""
    values = defaultdict[str, list[str]](list)
    for record in records:
        for name, value in record.items():
            values[name].append(value)
    named = (f"{name} {' or '.join(_distinct(values[name]))}" for name in sorted(values))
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
