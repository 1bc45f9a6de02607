"""A second process writes to MLflow, so that a run does not wait for MLflow to load.

A thread would compete with the run for the interpreter, and die with it. A process outlives a
crash, and records it.
"""

import os
import signal
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from lazytaylor._tracking import store
from lazytaylor._tracking.tracker import Tracker
from lazytaylor._tracking.writer import Beginning, Ending, Metric, Place, Writer

_DIED = "The process ended without a result: it crashed, or was killed."


def can_fork() -> bool:
    """Return whether a fork is safe, which it is only on Linux and before MLflow is loaded."""
    return sys.platform == "linux" and "mlflow" not in sys.modules


class BackgroundWriter(Writer):
    """This serves one run. Create it before the user's code starts threads or takes locks."""

    def __init__(self) -> None:
        super().__init__()
        self._pipe, theirs = Pipe()
        sys.stdout.flush()
        self._process = os.fork()
        if self._process == 0:
            try:
                self._pipe.close()
                _serve(theirs)
            except Exception:
                traceback.print_exc()
            finally:
                os._exit(0)
        theirs.close()

    def begin(self, beginning: Beginning) -> None:
        self._send((beginning, dict(os.environ)))  # the user's code may have set credentials

    def add(self, metrics: list[Metric]) -> None:
        self._send(metrics)

    def end(self, ending: Ending) -> Place | None:
        self._send(ending)
        with suppress(OSError, EOFError), self._pipe:
            self.place = self._pipe.recv()
            os.waitpid(self._process, 0)
        return self.place

    def _send(self, message: Any) -> None:
        with suppress(OSError):  # the process is gone, which `end` will tell
            self._pipe.send(message)


class LateTracker(Tracker):
    """This tracker delays the end of its run until `deliver`, so that the result is shown first."""

    def __init__(self, writer: BackgroundWriter, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._writer = writer
        self._delayed: tuple[Ending, OptimizeResult] | None = None

    def _end(self, ending: Ending, result: OptimizeResult) -> None:
        self._delayed = ending, result

    def deliver(self, more_files: Sequence[Path]) -> Place | None:
        if self._delayed:
            ending, result = self._delayed
            files = {**ending.files, **{path.name: path.read_bytes() for path in more_files}}
            super()._end(replace(ending, files=files), result)
        return self._place


def _serve(pipe: "Connection[Any, Any]") -> None:
    os.setsid()  # a signal that ends the run must not end its writer
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    try:
        beginning, environment = pipe.recv()
    except EOFError:  # the run was refused
        return
    os.environ.update(environment)
    writer = Writer()
    writer.begin(beginning)
    try:
        while not isinstance(message := pipe.recv(), Ending):
            writer.add(message)
    except (EOFError, OSError):
        message = Ending("KILLED", {store.MESSAGE: _DIED})
    place = writer.end(message)
    with suppress(OSError):
        pipe.send(place)
