"""This module saves and prints a job's result."""

import json
import math
import shlex
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from lazytaylor._command.console import complain
from lazytaylor._command.curves import curves_of
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.status import Status
from lazytaylor._inference.summary import status_name, summary
from lazytaylor._plugins.hooks import hookimpl
from lazytaylor._tracking import dashboard, store
from lazytaylor._tracking.background import LateTracker
from lazytaylor._tracking.files import FIT_FILE, plain, save
from lazytaylor._tracking.passwords import without_password
from lazytaylor._tracking.tracker import Tracker
from lazytaylor._tracking.writer import Place


class Outcome:
    """This listener keeps the result, which `minimize` cannot return when it is interrupted.

    `job` is the job's number in a sweep. With `has_starts` it receives many runs, and saves each in
    its own folder. So does a repetition with its own `seed`.
    """

    def __init__(self, folder: Path, job: int | None, seed: int | None = None) -> None:
        self.folder = folder if seed is None else folder / f"seed_{seed}"
        self.label = f"#{job} " * (job is not None) + f"seed={seed} " * (seed is not None)
        self.seed, self.has_starts = seed, False
        self.reused: list[Any] = []  # MLflow's runs, which stand for a result
        self.result: OptimizeResult | None = None
        self.tracker: Tracker | None = None
        self._job = job
        self._places: dict[int | None, Place | None] = {}
        self._has_curves = False

    @hookimpl(wrapper=True)
    def lazytaylor_finish(self, result: OptimizeResult):  # type: ignore[no-untyped-def]
        """Save the result to disk first, in case the store hangs."""
        self.result = result
        save(result, self.folder / f"start_{result.start}" if self.has_starts else self.folder)
        answers = yield
        self._places[result.get("start")] = self.tracker._place if self.tracker else None
        if self.has_starts:
            print(f"{self.label}start {result.start} {_line(result)}", flush=True)
        return answers

    @property
    def f(self) -> float:
        """The value that was reached, without the features."""
        if self.result is not None:
            return float(self.result.get("true_fun", self.result.fun))
        found = (run.data.metrics for run in self.reused if "f" in run.data.metrics)
        best = min(found, key=lambda metrics: metrics["f"], default={"f": math.nan})
        return float(best.get("true_f", best["f"]))

    def complete(self, result: OptimizeResult, oracle: Oracle) -> None:
        """Take the result that `minimize` has returned, and save the fitted curves."""
        self.result = result
        if self.has_starts:
            save(result, self.folder)
        try:
            self._keep_curves(result, oracle)
        except Exception as error:  # of the user's code; the result stands
            complain(f"the fitted curves are not kept: {type(error).__name__}: {error}", "warning")

    def show(self) -> None:
        """Print the result, and then wait for the store."""
        result, tracker = self.result, self.tracker
        for run in self.reused:
            status, metrics = run.data.tags[store.STATUS], run.data.metrics
            figures = f"f {metrics.get('f', math.nan):.8g}, {metrics['oracle_calls']:.0f} calls"
            print(f"{self.label}reused run {run.info.run_id}, {status}: {figures}", flush=True)
        if result is None or tracker is None or (self.has_starts and "starts" not in result):
            return
        is_brief = self._job is not None and result.status is not Status.INTERRUPTED
        is_full = not is_brief and not math.isnan(result.fun)
        try:
            if is_brief:
                print(self.label + _line(result), flush=True)
            elif is_full:
                print(f"{summary(result)}\n{'files':<11}{self.folder}", flush=True)
        finally:  # also if nobody reads the output
            place = self._deliver(tracker, result)
        if is_full and place:
            print(f"{'run':<11}{place.run}; see it with: {viewer(tracker.uri)}")
            last = {"f": result.fun, "grad_norm": result.grad_norm}
            link = dashboard.curves_link(dashboard.address(tracker.uri), *place, last)
            print(f"{'curves':<11}{link}", flush=True)

    def _deliver(self, tracker: Tracker, result: OptimizeResult) -> Place | None:
        curves = [self.folder / FIT_FILE] if self._has_curves else []
        if isinstance(tracker, LateTracker):
            return tracker.deliver(curves)
        place = self._places.get(result.get("start"))
        if place and curves:
            try:
                store.connect(tracker.uri).log_artifact(place.run, str(curves[0]))
            except Exception as error:  # whatever the store's driver raises
                complain(store.describe_failure(tracker.uri, error), "warning")
        return place

    def _keep_curves(self, result: OptimizeResult, oracle: Oracle) -> None:
        is_a_fit = math.isfinite(result.fun) and "true_fun" not in result
        if curves := curves_of(oracle, result.get("params", result.x)) if is_a_fit else {}:
            lists = {name: list(map(plain, parts)) for name, parts in curves.items()}
            (self.folder / FIT_FILE).write_text(json.dumps(lists), encoding="utf-8")
            self._has_curves = True


def _line(result: OptimizeResult) -> str:
    if math.isnan(result.fun) and result.status is Status.NOT_FINITE:
        return f"{status_name(result)}: {' '.join(result.message.split()):.300}"
    figures = f"f {result.fun:.8g}, grad_norm {result.grad_norm:.3g}, {result.ncalls} calls"
    return f"{status_name(result)}: {figures}"


def viewer(uri: str, subcommand: str = "ui") -> str:
    """Return the command that opens this store."""
    if uri == store.resolve_uri(None):
        return f"lazytaylor {subcommand}"
    return f"lazytaylor {subcommand} --uri {shlex.quote(without_password(uri))}"
