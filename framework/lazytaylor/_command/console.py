"""This module prints the command's messages and progress, and handles its signals."""

import functools
import logging
import math
import shutil
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from io import TextIOWrapper
from typing import Any

from lazytaylor._core.status import RunWarning
from lazytaylor._plugins.hooks import hookimpl
from lazytaylor._tracking.passwords import scrub, without_password

CONVERGED, NOT_CONVERGED, ERROR = 0, 1, 2

_REDRAW_SECONDS = 0.1
_LINE_SECONDS = 10.0


class Terminated(KeyboardInterrupt):
    """This is raised at SIGTERM, which ends a run just as Ctrl-C does."""


@contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    def terminate(*_: Any) -> None:
        raise Terminated

    # A launcher that has a handler of its own, to requeue a job, keeps it.
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def complain(message: str, kind: str = "error") -> None:
    print(f"lazytaylor: {kind}: {' '.join(message.split())}", file=sys.stderr, flush=True)


@functools.cache
def hide_password_of(uri: str) -> None:
    """Hide the password from all logs, where Hydra repeats overrides and MLflow driver errors."""
    if without_password(uri) == uri:
        return
    make = logging.getLogRecordFactory()

    def make_scrubbed(*arguments: Any, **keywords: Any) -> logging.LogRecord:
        record = make(*arguments, **keywords)
        with suppress(TypeError, ValueError):  # a faulty message is for logging to report
            record.msg, record.args = scrub(record.getMessage(), uri), None
        return record

    logging.setLogRecordFactory(make_scrubbed)


def setup_console() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # σ on a console that lacks it
    warnings.formatwarning = _format_warning
    if sys.unraisablehook is sys.__unraisablehook__:
        sys.unraisablehook = _keep_interrupt
    # Hydra 1.4 announces what 1.5 will ask of an app. A user can do nothing about it.
    warnings.filterwarnings("ignore", r"(?s).*(_execution_whitelist_|version_base parameter)")


def _keep_interrupt(lost: Any) -> None:
    """Python drops an interrupt that arrives in a finalizer, so send it again just after."""
    if isinstance(lost.exc_value, KeyboardInterrupt):
        number = signal.SIGTERM if isinstance(lost.exc_value, Terminated) else signal.SIGINT
        threading.Timer(_REDRAW_SECONDS, signal.raise_signal, [number]).start()
    else:
        sys.__unraisablehook__(lost)


def _format_warning(
    message: Any, category: type, filename: str, lineno: int, line: Any = None
) -> str:
    if category is RunWarning:
        return f"lazytaylor: warning: {message}\n"
    return f"{filename}:{lineno}: {category.__name__}: {message}\n"


class Progress:
    """This listener redraws one line on a terminal, and elsewhere prints lines ever less often."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._rows = 0
        self._shown = -math.inf

    @hookimpl
    def lazytaylor_step(self, record: Mapping[str, float]) -> None:
        self._rows += 1
        elapsed = time.monotonic() - self._shown
        doubled = self._rows.bit_count() == 1
        if not (elapsed > _REDRAW_SECONDS if self._live else doubled or elapsed > _LINE_SECONDS):
            return
        self._shown = time.monotonic()
        line = f"calls {record['oracle_calls']:>6}   f {record['f']:<15.8g}"
        if not math.isnan(record["grad_norm"]):
            line += f" grad_norm {record['grad_norm']:<9.3g}"
        line += f" {record['seconds']:.1f} s"
        if self._live:
            line = f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K"
        print(line, end="" if self._live else "\n", file=sys.stderr, flush=True)

    @hookimpl(tryfirst=True)
    def lazytaylor_finish(self) -> None:
        if self._live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
