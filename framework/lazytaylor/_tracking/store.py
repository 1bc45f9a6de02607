"""This module opens an MLflow store quietly, without telemetry, and safely beside other jobs."""

import functools
import gc
import logging
import os
import shlex
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from lazytaylor._core.status import RunWarning, UsageError
from lazytaylor._tracking import dashboard, database
from lazytaylor._tracking.database import SQLITE
from lazytaylor._tracking.passwords import scrub, without_password

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

_CREATION_TRIES = 5

# These apply only if the user has not set them. By default MLflow retries a server for minutes.
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
}

# Tags. `FORMAT` marks a run as ours, and gives the version of its layout.
FORMAT = "lazytaylor.format"
ROLE = "lazytaylor.role"  # "run" or "sweep"
SWEEP = "lazytaylor.sweep"  # the id of the sweep's own run
JOB = "lazytaylor.job"  # its number in the sweep
DERIVED = "lazytaylor.derived"  # the parameters that the user left to the method
STUDY = "lazytaylor.study"
STATUS = "lazytaylor.status"
PARAMS = "lazytaylor.params"
ESTIMATES = "lazytaylor.estimates"  # each parameter and derived quantity, with its errors
MESSAGE = "lazytaylor.message"
RENAMED = "lazytaylor.renamed"  # for each name that stands in for a parameter's, the true one
COMMAND = "lazytaylor.command"  # of a sweep, as is the next
VERSIONS = "lazytaylor.versions"
CODE = "lazytaylor.code"  # digests of the source that a run depends on
DATA = "lazytaylor.data"  # and of its other files
CONFIG = "lazytaylor.config"  # a digest of a job's config, without the next
STOPPING = "lazytaylor.stopping"  # its stopping test and budgets
NOT_REUSED = "lazytaylor.not_reused"  # why a sweep with `resume` made this run

IS_RUN = f"tags.`{ROLE}` = 'run'"  # a condition of a search


def reused_by(sweep_id: str) -> str:
    """Return the tag of the runs that this sweep has reused, which holds the job's number."""
    return f"lazytaylor.reused_by.{sweep_id}"


def resolve_uri(uri: str | None) -> str:
    """Return the store's URI, with a relative SQLite path resolved in the current folder."""
    uri = uri or os.environ.get("MLFLOW_TRACKING_URI") or f"{SQLITE}mlflow.db"
    path = database_path(uri)
    if path is None:
        return uri
    query = uri.partition("?")[2]
    return database.sqlite_uri(path.resolve()) + (f"?{query}" if query else "")


def existing_uri(uri: str | None) -> str:
    """Return the URI of a store that exists, since a reader must not create one."""
    uri = resolve_uri(uri)
    path = database_path(uri)
    if path is not None and not path.is_file():
        raise UsageError(f"there is no store at {path}; run lazytaylor here first, or give --uri")
    return uri


def database_path(uri: str) -> Path | None:
    if not uri.startswith(SQLITE):
        return None
    return Path(unquote(uri.removeprefix(SQLITE).partition("?")[0]))


def describe_failure(uri: str, error: Exception) -> str:
    cause = " ".join(scrub(str(error), uri).split())
    return f"cannot use the MLflow store at {without_password(uri)}: {cause:.200}"


def _lock(uri: str) -> AbstractContextManager[Any]:
    from filelock import FileLock

    path = database_path(uri)
    if path is None:
        return nullcontext()
    path.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(f"{path}.lock")


@contextmanager
def without_gc() -> Iterator[None]:
    """Pause garbage collection, which takes a quarter of the time of importing or drawing."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@functools.cache
@without_gc()
def connect(uri: str) -> "MlflowClient":
    for name, value in ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    from mlflow import MlflowClient

    for name in ("alembic", "mlflow.store"):  # they log every migration of a new store
        logging.getLogger(name).setLevel(logging.WARNING)
    if not database.is_sql(uri):
        return MlflowClient(uri)
    path = database_path(uri)
    with _lock(uri):  # the first client creates the schema, which two must not do at once
        escaped = database.check_connection(uri)
        if path and not path.stat().st_size:
            database.create(path, MlflowClient)
        client = MlflowClient(escaped)
        if path:
            database.follow_move(path, FORMAT)
    return client


def experiment_id(uri: str, name: str) -> str:
    """Find the experiment, or create it unless another job does so first.

    A deleted experiment keeps its name and takes no runs, so another stands in for it.
    """
    client, path = connect(uri), database_path(uri)
    from mlflow.exceptions import MlflowException

    for attempt in range(1, _CREATION_TRIES + 1):
        if experiment := client.get_experiment_by_name(name):
            if experiment.lifecycle_stage == "active":
                return str(experiment.experiment_id)
            _warn_of_deletion(uri, name, experiment.experiment_id)
            return experiment_id(uri, f"{name} (new)")
        try:
            # Beside the database; MLflow would take the current folder, which differs by job.
            artifacts = (path.parent / database.ARTIFACTS).as_uri() if path else None
            return str(client.create_experiment(name, artifacts, dashboard.KIND | dashboard.VIEW))
        except MlflowException:
            if attempt == _CREATION_TRIES:
                raise
            time.sleep(0.1 * attempt)
    raise AssertionError("the last attempt returns or raises")


@functools.cache  # every job of a sweep asks
def _warn_of_deletion(uri: str, name: str, number: str) -> None:
    store = f"MLFLOW_TRACKING_URI={shlex.quote(without_password(uri))}"
    message = (
        f"the MLflow experiment {name!r} is deleted, so runs go to '{name} (new)'. Choose another "
        f"with tracking.experiment, or restore it: {store} mlflow experiments restore -x {number}"
    )
    warnings.warn(message, RunWarning, stacklevel=3)


def experiments(uri: str) -> dict[str, str]:
    """Return the id of every experiment, by name."""
    return {found.name: found.experiment_id for found in _pages(connect(uri).search_experiments)}


def search(uri: str, experiments: list[str], condition: str) -> list["Run"]:
    """Return every matching run."""
    return list(_pages(functools.partial(connect(uri).search_runs, experiments, condition)))


def runs_of_sweep(uri: str, experiments: list[str], sweep_id: str, condition: str) -> list["Run"]:
    """Return the matching runs that a sweep has made or reused, in the order of its jobs."""
    reused = reused_by(sweep_id)
    runs = search(uri, experiments, f"{condition} and tags.`{SWEEP}` = '{sweep_id}'")
    runs += search(uri, experiments, f"{condition} and tags.`{reused}` != ''")

    def place(run: "Run") -> tuple[int, int]:
        return int(run.data.tags.get(reused, run.data.tags.get(JOB, 0))), run.info.start_time

    return sorted(runs, key=place)


def _pages(fetch: Callable[..., Any]) -> Iterator[Any]:
    page = fetch()
    yield from page
    while page.token:
        page = fetch(page_token=page.token)
        yield from page
