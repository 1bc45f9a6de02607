"""This module selects runs in the store, and reads their histories."""

import csv
import io
import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from lazytaylor._core.methods import PAPER_TOL
from lazytaylor._core.status import RunWarning, UsageError
from lazytaylor._core.study import Run
from lazytaylor._core.tensors import Array
from lazytaylor._tracking import store
from lazytaylor._tracking.database import local_path
from lazytaylor._tracking.files import FORMAT_VERSION
from lazytaylor._tracking.passwords import without_password

_STEP_METRICS = ("f", "grad_norm", "rounds", "tensor_error")


@dataclass(frozen=True)
class Sweep:
    """This describes a sweep. Older ones did not record their command or versions."""

    id: str
    name: str
    started: datetime  # in UTC
    command: str | None
    versions: str | None


@dataclass
class Selection:
    title: str
    runs: list[Run]  # in the order in which they were launched
    chosen: dict[str, dict[str, str]]  # by run id: the parameters that the user set
    studies: list[str]
    sweep_id: str | None  # if all runs are of one sweep
    artifact: Callable[[str, str], str | None] = lambda run_id, name: None  # a file's text
    sweep: Sweep | None = None  # that of `sweep_id`


def read_runs(uri: str, sweep: str | None, experiment: str | None, search: str | None) -> Selection:
    try:
        title, found = _find(uri, sweep, experiment, search)
    except UsageError:
        raise
    except Exception as error:  # a bad filter, or whatever the store's driver raises
        if search and getattr(error, "error_code", None) == "INVALID_PARAMETER_VALUE":
            example = "params.order = '2'"
            raise UsageError(f'cannot read --filter "{search}"; it is like "{example}"') from None
        raise UsageError(store.describe_failure(uri, error)) from None
    if not found:
        raise UsageError(f"no lazytaylor runs found for {title} in {without_password(uri)}")
    if any(int(run.data.tags[store.FORMAT]) > FORMAT_VERSION for run in found):
        raise UsageError("some of these runs were written by a newer release; upgrade lazytaylor")

    found.sort(key=lambda run: run.info.start_time)
    sweeps = list(dict.fromkeys(run.data.tags.get(store.SWEEP) for run in found))
    found.sort(
        key=lambda run: (
            sweeps.index(run.data.tags.get(store.SWEEP)),
            int(run.data.tags.get(store.JOB, 0)),
        )
    )
    studies = {run.data.tags.get(store.STUDY, "") for run in found} - {""}
    by_id = {run.info.run_id: run for run in found}
    sweep_id = sweeps[0] if len(sweeps) == 1 else None
    return Selection(
        title,
        _read_all(uri, found),
        {run.info.run_id: chosen_params(run) for run in found},
        sorted(studies),
        sweep_id,
        lambda run_id, name: _artifact(uri, by_id[run_id], name),
        _sweep(uri, sweep_id) if sweep_id else None,
    )


def _sweep(uri: str, sweep_id: str) -> Sweep | None:
    from mlflow.exceptions import MlflowException

    try:
        run = store.connect(uri).get_run(sweep_id)
    except MlflowException:  # its jobs have outlived it
        return None
    started, tags = datetime.fromtimestamp(run.info.start_time / 1000, UTC), run.data.tags
    name = str(run.info.run_name)
    return Sweep(sweep_id, name, started, tags.get(store.COMMAND), tags.get(store.VERSIONS))


def _find(
    uri: str, sweep: str | None, experiment: str | None, search: str | None
) -> tuple[str, list[Any]]:
    client = store.connect(uri)
    known = store.experiments(uri)
    if experiment is not None and experiment not in known:
        raise UsageError.unknown("experiment", experiment, known)
    ids = list(known.values()) if experiment is None else [known[experiment]]
    titles = [f"experiment {experiment}"] if experiment else []
    conditions = [f"tags.`{store.ROLE}` = 'run'"]
    if not (sweep or experiment or search):
        latest = client.search_runs(ids, f"tags.`{store.ROLE}` = 'sweep'", max_results=1)
        if latest:
            sweep = latest[0].info.run_id
            _warn_of_later_runs(client, ids, latest[0])
    if sweep:
        if not sweep.isalnum():
            raise UsageError(f"--sweep takes the id that a sweep prints at its end, not {sweep!r}")
        titles.append(str(client.get_run(sweep).info.run_name))
        conditions.append(f"tags.`{store.SWEEP}` = '{sweep}'")
    if search:
        titles.append(f"filter {search}")
        conditions.append(search)
    return ", ".join(titles) or "all runs", store.search(uri, ids, " and ".join(conditions))


def _warn_of_later_runs(client: Any, experiments: list[str], sweep: Any) -> None:
    """Warn if a single run is later than the sweep, since the user may have meant that run."""
    last = client.search_runs(experiments, f"tags.`{store.ROLE}` = 'run'", max_results=1)
    is_later = last and last[0].info.start_time > sweep.info.start_time
    if is_later and store.SWEEP not in last[0].data.tags:
        message = (
            f"this is the latest sweep, '{sweep.info.run_name}'; the later run "
            f"'{last[0].info.run_name}' is in no sweep, and needs --experiment or --filter"
        )
        warnings.warn(message, RunWarning, stacklevel=4)


def _params(run: Any) -> dict[str, str]:
    true_names = json.loads(run.data.tags.get(store.RENAMED, "{}"))
    return {true_names.get(name, name): value for name, value in run.data.params.items()}


def chosen_params(run: Any) -> dict[str, str]:
    derived = run.data.tags.get(store.DERIVED, "").split(",")
    params = _params(run).items()
    chosen = {key: value for key, value in params if key not in derived and value != "None"}
    # A preset that leaves some problems to another is still one solver.
    chosen.pop("requested_method", None)
    if requested := _params(run).get("requested_method"):
        chosen["method"] = requested
    if "start" not in chosen:
        chosen.pop("seed", None)  # it is unused without starts, and older runs have none
    # Runs that were left to their defaults are of one problem, whichever test each then took.
    return chosen if "ftol" in chosen else {"tol": str(PAPER_TOL)} | chosen


def _read_all(uri: str, found: list[Any]) -> list[Run]:
    runs, thinned = [], []
    for run in found:
        try:
            history = _from_table(_artifact(uri, run, "history.csv") or "")
        except ValueError:
            history = _from_metrics(uri, run) if "f" in run.data.metrics else {}
            thinned += [run] if history else []
        runs.append(_read(run, history if "f" in run.data.metrics else {}))
    if thinned:
        message = (
            f"{len(thinned)} of {len(found)} runs are read from their metrics, which are thinned "
            f"after 100 steps: there is no history.csv in {thinned[0].info.artifact_uri}"
        )
        warnings.warn(message, RunWarning, stacklevel=3)
    return runs


def _read(run: Any, history: dict[str, Array]) -> Run:
    status = run.data.tags.get(store.STATUS, "unfinished")
    orders = [name.split("_")[-1] for name in run.data.metrics if name.startswith("calls_order_")]
    highest = max(map(int, orders), default=None)
    return Run(run.info.run_id, _params(run), status, history, highest)


def _artifact(uri: str, run: Any, name: str) -> str | None:
    from mlflow.artifacts import download_artifacts

    location = f"{run.info.artifact_uri}/{name}"
    try:
        if location.startswith("file:"):  # directly, which is many times faster
            return local_path(location).read_text(encoding="utf-8")
        with TemporaryDirectory() as folder:
            escaped = store.connect(uri).tracking_uri
            copy = download_artifacts(location, dst_path=folder, tracking_uri=escaped)
            return Path(copy).read_text(encoding="utf-8")
    except Exception:  # the run was killed, or its artifacts are on another machine
        return None


def _from_table(text: str) -> dict[str, Array]:
    names, *rows = csv.reader(io.StringIO(text))
    return dict(zip(names, np.array(rows, dtype=float).T, strict=True))


def _from_metrics(uri: str, run: Any) -> dict[str, Array]:
    curves = {}
    for name in _STEP_METRICS:
        if name in run.data.metrics:
            points = store.connect(uri).get_metric_history(run.info.run_id, name)
            curves[name] = {(point.step, point.timestamp): point.value for point in points}
    rows = sorted(curves["f"])
    history = {
        name: np.array([curves.get(name, {}).get(row, np.nan) for row in rows])
        for name in _STEP_METRICS
    }
    calls, stamps = np.array(rows, dtype=float).T
    return history | {"oracle_calls": calls, "seconds": (stamps - stamps[0]) / 1000}
