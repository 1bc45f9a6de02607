"""This module runs another program so that neither it nor its children outlive this process."""

import contextlib
import functools
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import IO

# After kill -9 no code of ours runs, but our end of a pipe closes. The fork takes the guardian
# out of our tree of processes, which a pool may kill as a whole.
_GUARDIAN = """
import os, signal, sys
if os.fork():
    os._exit(0)
groups = set()
for line in sys.stdin:
    groups ^= {int(line)}
for group in groups:
    try:
        os.killpg(group, signal.SIGKILL)
    except OSError:
        pass
"""

_lock = threading.Lock()
_running: dict[subprocess.Popen[bytes], str] = {}  # with its owner's name


def run(
    arguments: Sequence[str], folder: Path, streams: Sequence[Path], limit: float | None, owner: str
) -> int:
    """Run the program, and return its exit code. `streams` are its stdin, stdout and stderr.

    Raises TimeoutExpired after `limit` seconds, and KeyboardInterrupt after `abort`.
    """
    with (
        streams[0].open("rb") as stdin,
        streams[1].open("wb") as stdout,
        streams[2].open("wb") as stderr,
    ):
        _guardian(os.getpid())
        child = subprocess.Popen(
            arguments,
            stdin=stdin,
            stdout=stdout,
            stderr=stderr,
            cwd=folder,
            env=os.environ | {"PWD": str(folder)},
            start_new_session=True,
        )
    try:
        _running[child] = owner
        _toggle_guard(child)
        code = child.wait(limit)
    finally:
        is_aborted = _running.pop(child, None) is None
        _kill(child)
        child.wait()
        _toggle_guard(child)
    if is_aborted:
        raise KeyboardInterrupt
    return code


def abort(owner: str) -> None:
    for child, its_owner in _running.copy().items():
        if its_owner == owner and _running.pop(child, ""):
            _kill(child)


def _kill(child: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError):  # all of them have ended
        if os.name == "posix":
            os.killpg(child.pid, signal.SIGKILL)
        else:
            child.kill()


def _toggle_guard(child: subprocess.Popen[bytes]) -> None:
    if pipe := _guardian(os.getpid()):
        with contextlib.suppress(OSError):  # somebody has killed the guardian
            pipe.write(b"%d\n" % child.pid)


def _guardian(pid: int) -> IO[bytes] | None:
    with _lock:
        return _start_guardian(pid) if os.name == "posix" else None


@functools.cache
def _start_guardian(pid: int) -> IO[bytes] | None:
    """Start one guardian for each process, including a forked one, and return its pipe."""
    guardian = subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _GUARDIAN],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    guardian.wait()
    return guardian.stdin
