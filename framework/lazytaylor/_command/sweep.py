"""The MLflow run that stands for a whole sweep, and under which its jobs are grouped."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from lazytaylor._command.console import ERROR, complain
from lazytaylor._command.invocation import Invocation
from lazytaylor._command.job import ERROR_FILE, is_in_turn, tracking_uri
from lazytaylor._command.outcome import viewer
from lazytaylor._report.labels import PROBLEM_KEYS
from lazytaylor._tracking import store
from lazytaylor._tracking.files import FORMAT_VERSION
from lazytaylor._tracking.tracker import versions


class SpreadStarts(BaseException):
    """Asks for the command again, as a sweep over `start`. Hydra would swallow an Exception."""

    def __init__(self, count: int) -> None:
        self.count = count


def _starts(config: DictConfig) -> int:
    """How many starts one job would run."""
    count = config.get("starts")
    is_swept = any(o.lstrip("+").startswith("start=") for o in config.hydra.overrides.task)
    is_one = is_swept or config.get("start") is not None
    return count if isinstance(count, int) and count > 0 and not is_one else 0


def _varies_the_solver(config: DictConfig) -> bool:
    listed = config.hydra.sweeper.get("params") or {}
    lines = [*(f"{key}={value}" for key, value in listed.items()), *config.hydra.overrides.task]
    latest = {o.key_or_group: o for o in OverridesParser.create().parse_overrides(lines)}
    swept = (key.split(".")[0] for key, override in latest.items() if override.is_sweep_override())
    return any(key not in PROBLEM_KEYS for key in swept)


class _Sweep:
    def __init__(self, invocation: Invocation) -> None:
        self._invocation = invocation
        self._folder: Path | None = None
        self._uri, self._has_jobs = "", True

    def open(self, config: DictConfig, folder: str) -> None:
        """This also creates the store, before the jobs can race to."""
        if _starts(config) and not is_in_turn(config.hydra.launcher):
            raise SpreadStarts(_starts(config))
        self._folder, self._has_jobs = Path(folder).resolve(), folder != config.hydra.run.dir
        self._invocation.compares = _varies_the_solver(config)
        self._uri = tracking_uri(self._invocation, config.tracking.uri)
        print("Opening the store and checking every job's config ...", file=sys.stderr, flush=True)
        overrides = [o for o in config.hydra.overrides.task if "tracking" not in o.split("=")[0]]
        try:
            run = store.connect(self._uri).create_run(
                store.experiment_id(self._uri, str(config.tracking.experiment)),
                run_name=f"sweep {' '.join(overrides)}"[:240],
                tags={
                    store.FORMAT: str(FORMAT_VERSION),
                    store.ROLE: "sweep",
                    store.COMMAND: self._invocation.command,
                    store.VERSIONS: ", ".join(map(" ".join, versions().items())),
                },
            )
        except Exception as error:  # whatever the store's driver raises
            complain(store.describe_failure(self._uri, error), "warning")
        else:
            self._invocation.sweep_id = run.info.run_id

    def close(self, status: str) -> None:
        if self._folder is None:
            return
        # The store may be gone, or the workers may have other disks, so both are asked.
        failed = len(list(self._folder.rglob(ERROR_FILE)))
        try:
            failed = max(failed, self._close_runs(status))
        except Exception as error:
            complain(store.describe_failure(self._uri, error), "warning")
        if failed and self._has_jobs:
            self._invocation.exit_code = ERROR
            complain(f"{failed} of the jobs failed; each left {ERROR_FILE} under {self._folder}")

    def _close_runs(self, status: str) -> int:
        sweep_id = self._invocation.sweep_id
        if sweep_id is None:
            return 0
        client = store.connect(self._uri)
        experiments = list(store.experiments(self._uri).values())
        search = f"tags.`{store.SWEEP}` = '{sweep_id}' and attributes.status != 'FINISHED'"
        unfinished = store.search(self._uri, experiments, search)
        for run in unfinished:
            if run.info.status == "RUNNING":  # its worker was killed before it could say so
                client.set_terminated(run.info.run_id, "KILLED")
        client.set_terminated(sweep_id, status)
        if status == "FINISHED" and (self._has_jobs or self._invocation.exit_code != ERROR):
            print(f"sweep {sweep_id}; compare its runs with: {viewer(self._uri, 'report')}")
        return sum(run.info.status == "FAILED" for run in unfinished)


class SweepCallback(Callback):
    """Hydra makes this from the config, so the sweep in progress is kept on the class."""

    _current: ClassVar[_Sweep | None] = None

    @classmethod
    @contextmanager
    def watching(cls, invocation: Invocation) -> Iterator[None]:
        """Close the sweep however it ends; Hydra calls back only when all went well."""
        sweep = cls._current = _Sweep(invocation)
        try:
            yield
        except BaseException as error:
            sweep.close("KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED")
            raise
        sweep.close("FINISHED")

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        if self._current is not None:
            self._current.open(config, config.hydra.sweep.dir)

    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        if self._current is not None and _starts(config):
            self._current.open(config, config.hydra.run.dir)
