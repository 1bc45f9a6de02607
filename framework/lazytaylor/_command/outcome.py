"""What a job keeps and shows of its result."""

import json
import math
import shlex
from pathlib import Path

import numpy as np
from scipy.optimize import OptimizeResult

from lazytaylor._command.console import complain
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.status import Status
from lazytaylor._plugins.hooks import hookimpl
from lazytaylor._run.summary import status_name, summary
from lazytaylor._tracking import store
from lazytaylor._tracking.files import FIT_FILE, plain, save
from lazytaylor._tracking.passwords import without_password
from lazytaylor._tracking.tracker import Tracker


class Outcome:
    """Keeps the result, which `minimize` cannot return when it is interrupted.

    `job` is its number in a sweep. With `has_starts` it hears many runs, each with its own folder.
    """

    def __init__(self, folder: Path, job: int | None) -> None:
        self.folder, self.has_starts = folder, False
        self.result: OptimizeResult | None = None
        self.tracker: Tracker | None = None
        self._job = job
        self._run_ids: dict[int | None, str | None] = {}

    @hookimpl(wrapper=True)
    def lazytaylor_finish(self, result: OptimizeResult):  # type: ignore[no-untyped-def]
        """On disk before the store gets a chance to hang."""
        self.result = result
        save(result, self.folder / f"start_{result.start}" if self.has_starts else self.folder)
        answers = yield
        self._run_ids[result.get("start")] = self.tracker.run_id if self.tracker else None
        if self.has_starts:
            job = "" if self._job is None else f"#{self._job} "
            print(f"{job}start {result.start} {_line(result)}", flush=True)
        return answers

    def complete(self, result: OptimizeResult, oracle: Oracle) -> None:
        """With what `minimize` has returned."""
        self.result = result
        if self.has_starts:
            save(result, self.folder)
        try:
            self._keep_curves(result, oracle)
        except Exception as error:  # of the user's code or of the store; the result stands
            complain(f"the fitted curves are not kept: {type(error).__name__}: {error}", "warning")

    def show(self) -> None:
        result = self.result
        if result is None or self.tracker is None or (self.has_starts and "starts" not in result):
            return
        if self._job is not None and result.status is not Status.INTERRUPTED:
            print(f"#{self._job} {_line(result)}", flush=True)
        elif not math.isnan(result.fun):
            print(summary(result))
            print(f"{'files':<11}{self.folder}")
            if run_id := self._run_ids.get(result.get("start")):
                print(f"{'run':<11}{run_id}; see it with: {viewer(self.tracker.uri)}", flush=True)

    def _keep_curves(self, result: OptimizeResult, oracle: Oracle) -> None:
        found = oracle.curves(result.get("params", result.x)) if math.isfinite(result.fun) else {}
        if not found:
            return
        curves = {str(name): np.array(columns, float) for name, columns in found.items()}
        if any(columns.ndim != 2 or len(columns) != 3 for columns in curves.values()):
            raise ValueError("each must be (times, measured, fitted), all of one length")
        path = self.folder / FIT_FILE
        path.write_text(json.dumps(plain(curves)), encoding="utf-8")
        if self.tracker and (run_id := self._run_ids.get(result.get("start"))):
            store.connect(self.tracker.uri).log_artifact(run_id, str(path))


def _line(result: OptimizeResult) -> str:
    if math.isnan(result.fun) and result.status is Status.NOT_FINITE:
        return f"{status_name(result)}: {' '.join(result.message.split()):.300}"
    figures = f"f {result.fun:.8g}, grad_norm {result.grad_norm:.3g}, {result.ncalls} calls"
    return f"{status_name(result)}: {figures}"


def viewer(uri: str, subcommand: str = "ui") -> str:
    """The command that opens this store."""
    if uri == store.resolve_uri(None):
        return f"lazytaylor {subcommand}"
    return f"lazytaylor {subcommand} --uri {shlex.quote(without_password(uri))}"
