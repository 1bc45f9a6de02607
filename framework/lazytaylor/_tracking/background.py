"""A writer in a process of its own, so that a run does not wait for MLflow to load.

A thread would fight the run for the interpreter, and die with it. This process outlives a crash,
and records it.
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

_DIED = "The process ended without a word: it crashed, or was killed."


def is_worth_it() -> bool:
    """Only on Linux is a fork safe; and not with MLflow's connections open."""
    return sys.platform == "linux" and "mlflow" not in sys.modules


class BackgroundWriter(Writer):
    """For one run. Make it before the user's code can have started threads or taken locks."""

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
    """Holds the end of its run back until `deliver`, so that the result can be shown first."""

    def __init__(self, writer: BackgroundWriter, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._writer = writer
        self._held: tuple[Ending, OptimizeResult] | None = None

    def _end(self, ending: Ending, result: OptimizeResult) -> None:
        self._held = ending, result

    def deliver(self, more_files: Sequence[Path]) -> Place | None:
        if self._held:
            ending, result = self._held
            files = {**ending.files, **{path.name: path.read_bytes() for path in more_files}}
            super()._end(replace(ending, files=files), result)
        return self._place


def _serve(pipe: "Connection[Any, Any]") -> None:
    os.setsid()  # what ends the run is not meant for its record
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
