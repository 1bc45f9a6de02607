"""This module manages the MLflow run that stands for a sweep and groups its jobs."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from lazytaylor._command.axes import varies_the_solver
from lazytaylor._command.console import ERROR, complain, hide_password_of
from lazytaylor._command.expansion import (
    SweepAgain,
    expand,
    has_inference,
    needs_a_sweep,
    starts_of,
    value_before_jobs,
)
from lazytaylor._command.invocation import Invocation
from lazytaylor._command.job import ERROR_FILE, overrides_of, tracking_uri
from lazytaylor._command.outcome import viewer
from lazytaylor._command.scores import SCORE_FILE, best_of, read_scores
from lazytaylor._command.sweep_summary import describe_reuse, log_scores, summarize
from lazytaylor._core.status import UsageError
from lazytaylor._tracking import store
from lazytaylor._tracking.files import FORMAT_VERSION
from lazytaylor._tracking.provenance import versions


class SweepRefused(BaseException):
    """This carries its cause past Hydra, which would only warn of an Exception and go on."""


def _own_overrides(config: DictConfig) -> list[str]:
    return [o for o in overrides_of(config.hydra) if "tracking" not in o.split("=")[0]]


class _Sweep:
    def __init__(self, invocation: Invocation) -> None:
        self._invocation = invocation
        self._folder: Path | None = None
        self._uri, self._has_jobs, self._resumes = "", True, False
        self._earlier: set[tuple[Path, int]] = set()  # the files of a folder that is used again

    def open(self, config: DictConfig, folder: str) -> None:
        """Create the sweep's run. This also creates the store, before the jobs can race to."""
        try:
            expand(self._invocation, config)
        except Exception as error:
            raise SweepRefused from error
        self._folder, self._has_jobs = Path(folder).resolve(), folder != config.hydra.run.dir
        self._earlier = self._files(ERROR_FILE) | self._files(SCORE_FILE)
        self._invocation.compares = varies_the_solver(config) or any(
            value_before_jobs(config, key) for key in ("score", "solvers")
        )
        self._resumes, study = (value_before_jobs(config, key) for key in ("resume", "study"))
        self._uri = tracking_uri(self._invocation, value_before_jobs(config, "tracking.uri"))
        hide_password_of(self._uri)
        print("Opening the store and checking every job's config ...", file=sys.stderr, flush=True)
        experiment = value_before_jobs(config, "tracking.experiment", "lazytaylor")
        try:
            run = store.connect(self._uri).create_run(
                store.experiment_id(self._uri, str(experiment)),
                run_name=f"sweep {' '.join(_own_overrides(config))}"[:240],
                tags={
                    store.FORMAT: str(FORMAT_VERSION),
                    store.ROLE: "sweep",
                    store.COMMAND: self._invocation.command,
                    store.VERSIONS: ", ".join(map(" ".join, versions().items())),
                    **({store.STUDY: str(study)} if study else {}),
                },
            )
        except Exception as error:  # whatever the store's driver raises
            failure = store.describe_failure(self._uri, error)
            if self._resumes:
                raise SweepRefused from UsageError(f"resume: {failure}")
            complain(failure, "warning")
        else:
            self._invocation.sweep_id = run.info.run_id

    def close(self, status: str) -> None:
        if self._folder is None:
            return
        # The store may be gone, or the workers may have other disks, so both are checked.
        failed = len(self._files(ERROR_FILE))
        scores = read_scores(path for path, _ in self._files(SCORE_FILE))
        if len(scores) > 1:
            print(best_of(scores))
        try:
            failed = max(failed, self._close_runs(status, scores))
        except Exception as error:
            complain(store.describe_failure(self._uri, error), "warning")
        if failed and self._has_jobs:
            self._invocation.exit_code = ERROR
            what = "runs" if self._invocation.problems else "jobs"
            complain(f"{failed} of the {what} failed; each left {ERROR_FILE} under {self._folder}")

    def _files(self, name: str) -> set[tuple[Path, int]]:
        """Return the files of this name that this sweep has written."""
        assert self._folder is not None
        found = {(path, path.stat().st_mtime_ns) for path in self._folder.rglob(name)}
        return found - self._earlier

    def _close_runs(self, status: str, scores: list[dict[str, Any]]) -> int:
        sweep_id = self._invocation.sweep_id
        if sweep_id is None:
            return 0
        client = store.connect(self._uri)
        experiments = list(store.experiments(self._uri).values())
        runs = store.runs_of_sweep(self._uri, experiments, sweep_id, store.IS_RUN)
        for run in runs:
            if run.info.status == "RUNNING":  # its worker was killed before it could say so
                client.set_terminated(run.info.run_id, "KILLED")
        client.set_terminated(sweep_id, status)
        summarize(client, sweep_id, runs)
        log_scores(client, sweep_id, scores)
        if self._resumes and runs:
            print(describe_reuse(sweep_id, runs))
        if status == "KILLED" or (status == "FAILED" and runs):
            finished = sum(run.info.status == "FINISHED" for run in runs)
            news = f"The sweep has stopped, with {finished} of its runs finished. To go on, run:"
            print(f"{news}\n{self._invocation.resuming_command}", file=sys.stderr)
        if status == "FINISHED" and (self._has_jobs or self._invocation.exit_code != ERROR):
            print(f"sweep {sweep_id}; compare its runs with: {viewer(self._uri, 'report')}")
        return sum(run.info.status == "FAILED" for run in runs)


class SweepCallback(Callback):
    """Hydra creates this callback from the config, so the current sweep is kept on the class."""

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
        if self._current is None:
            return
        if needs_a_sweep(config):
            raise SweepAgain([])
        has_score = value_before_jobs(config, "score") is not None
        if starts_of(config) or has_score or has_inference(config):  # each has a report of its own
            self._current.open(config, config.hydra.run.dir)
