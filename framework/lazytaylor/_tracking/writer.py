"""This module makes the calls to MLflow that store a run."""

import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from lazytaylor._core.status import RunWarning
from lazytaylor._tracking import store
from lazytaylor._tracking.names import substitutes
from lazytaylor._tracking.provenance import Provenance
from lazytaylor._tracking.tags import to_tags

_METRICS_PER_BATCH = 1000  # MLflow's limits
_PARAMS_PER_BATCH = 100
_VALUE_LENGTH = 6000

Metric = tuple[str, float, int, int]  # name, value, time and step


def now() -> int:
    return int(time.time() * 1000)


@dataclass(frozen=True)
class Beginning:
    uri: str
    experiment: str
    name: str
    tags: Mapping[str, str]
    params: Mapping[str, str]
    folder: Path  # as in `Provenance`, like the next
    since: float
    time: int = field(default_factory=now)


@dataclass(frozen=True)
class Ending:
    status: str  # MLflow's
    tags: Mapping[str, str]
    metrics: list[Metric] = field(default_factory=list)
    files: Mapping[str, bytes] = field(default_factory=dict)
    time: int = field(default_factory=now)


class Place(NamedTuple):
    experiment: str
    run: str


class Writer:
    """This writes one run at a time. If the store fails, it warns and tries again at the end."""

    def __init__(self) -> None:
        self.place: Place | None = None
        self._pending: list[Metric] = []

    def begin(self, beginning: Beginning) -> None:
        self._beginning, self._reachable = beginning, True
        self.place, self._pending = None, []
        self._provenance = Provenance(beginning.params, beginning.folder, beginning.since)
        self._attempt(self._open)

    def add(self, metrics: list[Metric]) -> None:
        self._pending += metrics
        if self._reachable:
            self._attempt(self._flush)

    def end(self, ending: Ending) -> Place | None:
        """Finish the run, and return its place if all of it was stored."""
        self._pending += ending.metrics
        return self.place if self._attempt(lambda: self._close(ending)) else None

    def _attempt(self, action: Callable[[], None]) -> bool:
        try:
            action()
        except Exception as error:  # whatever the store's driver raises
            if self._reachable:
                message = store.describe_failure(self._beginning.uri, error)
                warnings.warn(message, RunWarning, stacklevel=2)
            self._reachable = False
            return False
        return True

    def _open(self) -> None:
        given = self._beginning
        client = store.connect(given.uri)
        from mlflow.entities import Param

        renamed = substitutes(given.params)
        versions = {f"version.{name}": text for name, text in self._provenance.versions.items()}
        tags = _acceptable(versions | to_tags(store.CODE, self._provenance.code) | dict(given.tags))
        if renamed:
            tags |= to_tags(store.RENAMED, {new: old for old, new in renamed.items()})
        if self.place is None:
            experiment = store.experiment_id(given.uri, given.experiment)
            run = client.create_run(experiment, given.time, tags, given.name)
            self.place = Place(experiment, run.info.run_id)
        params = [Param(*param) for param in _acceptable(given.params).items()]
        for first in range(0, len(params), _PARAMS_PER_BATCH):
            client.log_batch(self.place.run, params=params[first : first + _PARAMS_PER_BATCH])

    def _flush(self) -> None:
        from mlflow import entities

        assert self.place is not None
        while self._pending:
            batch = [entities.Metric(*entry) for entry in self._pending[:_METRICS_PER_BATCH]]
            store.connect(self._beginning.uri).log_batch(self.place.run, metrics=batch)
            del self._pending[:_METRICS_PER_BATCH]

    def _close(self, ending: Ending) -> None:
        if not self._reachable:
            self._open()
        from mlflow.entities import RunTag

        assert self.place is not None
        client, run = store.connect(self._beginning.uri), self.place.run
        self._flush()
        tags = _acceptable(ending.tags) | to_tags(store.DATA, self._provenance.inputs())
        client.log_batch(run, tags=[RunTag(*tag) for tag in tags.items()])
        if ending.files:
            with tempfile.TemporaryDirectory() as folder:
                for name, content in ending.files.items():
                    Path(folder, name).write_bytes(content)
                client.log_artifacts(run, folder)
        client.set_terminated(run, ending.status, ending.time)


def _acceptable(texts: Mapping[str, str]) -> dict[str, str]:
    renamed = substitutes(texts)
    return {renamed.get(name, name): text[:_VALUE_LENGTH] for name, text in texts.items()}
