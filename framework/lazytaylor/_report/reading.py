"""This module selects runs in the store, and reads their histories."""

import csv
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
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
from lazytaylor._tracking.tags import from_tags

_STEP_METRICS = ("f", "grad_norm", "rounds", "tensor_error")


@dataclass
class Selection:
    title: str
    runs: list[Run]  # in the order in which they were launched
    chosen: dict[str, dict[str, str]]  # by run id: the parameters that the user set
    studies: list[str]
    sweep_id: str | None  # if they are the runs of one sweep
    artifact: Callable[[str, str], str | None] = lambda run_id, name: None  # a file's text
    tags: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by run id
    started: Sequence[int] = ()  # the runs' times, in milliseconds


def read_runs(
    uri: str, sweep: str | Sequence[str] | None, experiment: str | None, search: str | None
) -> Selection:
    sweep_ids = [sweep] if isinstance(sweep, str) else list(dict.fromkeys(sweep or ()))
    try:
        title, sweeps, found = _find(uri, sweep_ids, experiment, search)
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

    studies = {run.data.tags.get(store.STUDY, "") for run in [*sweeps, *found]} - {""}
    by_id = {run.info.run_id: run for run in found}
    owners = {run.info.run_id for run in sweeps} or {r.data.tags.get(store.SWEEP) for r in found}
    return Selection(
        title,
        read_all(uri, found),
        {run_id: chosen_params(run) for run_id, run in by_id.items()},
        sorted(studies),
        owners.pop() if len(owners) == 1 else None,
        lambda run_id, name: _artifact(uri, by_id[run_id], name),
        {run_id: run.data.tags for run_id, run in by_id.items()},
        [run.info.start_time for run in found],
    )


def _find(
    uri: str, sweep_ids: list[str], experiment: str | None, search: str | None
) -> tuple[str, list[Any], list[Any]]:
    """Return a title, the chosen sweeps, and the runs in the order in which they were launched."""
    client = store.connect(uri)
    known = store.experiments(uri)
    if experiment is not None and experiment not in known:
        raise UsageError.unknown("experiment", experiment, known)
    ids = list(known.values()) if experiment is None else [known[experiment]]
    sweeps = sorted((_sweep(client, i) for i in sweep_ids), key=lambda run: run.info.start_time)
    if not (sweeps or experiment or search):
        sweeps = client.search_runs(ids, f"tags.`{store.ROLE}` = 'sweep'", max_results=1)
        if sweeps:
            _warn_of_later_runs(client, ids, sweeps[0])
    titles = [f"experiment {experiment}"] * bool(experiment)
    titles += [str(run.info.run_name) for run in sweeps] + [f"filter {search}"] * bool(search)
    condition = f"{store.IS_RUN} and {search}" if search else store.IS_RUN
    if sweeps:
        each = (store.runs_of_sweep(uri, ids, run.info.run_id, condition) for run in sweeps)
        found = list({run.info.run_id: run for runs in each for run in runs}.values())
    else:
        found = _by_sweep(store.search(uri, ids, condition))
    return ", ".join(dict.fromkeys(titles)) or "all runs", list(sweeps), found


def _sweep(client: Any, sweep_id: str) -> Any:
    if not (isinstance(sweep_id, str) and sweep_id.isalnum()):
        raise UsageError(f"--sweep takes the id that a sweep prints at its end, not {sweep_id!r}")
    return client.get_run(sweep_id)


def _by_sweep(runs: list[Any]) -> list[Any]:
    runs = sorted(runs, key=lambda run: run.info.start_time)
    sweeps = list(dict.fromkeys(run.data.tags.get(store.SWEEP) for run in runs))

    def place(run: Any) -> tuple[int, int]:
        return sweeps.index(run.data.tags.get(store.SWEEP)), int(run.data.tags.get(store.JOB, 0))

    return sorted(runs, key=place)


def _warn_of_later_runs(client: Any, experiments: list[str], sweep: Any) -> None:
    """Warn if a single run is later than the sweep, since the user may have meant that run."""
    last = client.search_runs(experiments, store.IS_RUN, max_results=1)
    is_later = last and last[0].info.start_time > sweep.info.start_time
    if is_later and store.SWEEP not in last[0].data.tags:
        message = (
            f"this is the latest sweep, '{sweep.info.run_name}'; the later run "
            f"'{last[0].info.run_name}' is in no sweep, and needs --experiment or --filter"
        )
        warnings.warn(message, RunWarning, stacklevel=4)


def _params(run: Any) -> dict[str, str]:
    true_names = from_tags(store.RENAMED, run.data.tags)
    return {true_names.get(name, name): value for name, value in run.data.params.items()}


def chosen_params(run: Any) -> dict[str, str]:
    derived = run.data.tags.get(store.DERIVED, "").split(",")
    params = _params(run).items()
    chosen = {key: value for key, value in params if key not in derived and value != "None"}
    # A preset that leaves some problems to another is still one solver.
    chosen.pop("requested_method", None)
    if requested := _params(run).get("requested_method"):
        chosen["method"] = requested
    if "solver_name" in chosen:
        chosen["method"] = chosen.pop("solver_name")
    if "problem_name" in chosen:
        chosen["oracle"] = chosen.pop("problem_name")
        chosen.pop("oracle.name", None)
    chosen.setdefault("seed", "0")  # older runs have none
    # Runs that were left to their defaults are of one problem, whichever test each then took.
    return chosen if "ftol" in chosen else {"tol": str(PAPER_TOL)} | chosen


def read_all(uri: str, found: list[Any]) -> list[Run]:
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
    for name in (*_STEP_METRICS, "true_f", "violation", "feasible"):
        if name in run.data.metrics:
            points = store.connect(uri).get_metric_history(run.info.run_id, name)
            curves[name] = {(point.step, point.timestamp): point.value for point in points}
    rows = sorted(curves["f"])
    history = {
        name: np.array([curves.get(name, {}).get(row, np.nan) for row in rows])
        for name in dict.fromkeys([*_STEP_METRICS, *curves])
    }
    calls, stamps = np.array(rows, dtype=float).T
    return history | {"oracle_calls": calls, "seconds": (stamps - stamps[0]) / 1000}
