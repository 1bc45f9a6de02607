"""A journal's file: its lock, its first line, and appending so that no crash damages it."""

import json
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.journal_format import (
    checked_header,
    decode,
    header_for,
    line_of,
    parse_line,
    refusal,
)

_TURN_SECONDS = 60.0  # a shared file is locked for one write


class JournalNotWritten(OSError, UsageError):
    pass


class JournalFile:
    """Unless it `is_shared`, it stays locked until `close`.

    It refuses a file that was begun at another x0; with `any_start`, only one of another size.
    """

    def __init__(
        self, path: str | os.PathLike[str], x0: Array, is_shared: bool, any_start: bool = False
    ) -> None:
        from filelock import FileLock  # slow to import, and most runs have no journal

        self._path, self._mutex = Path(path).expanduser(), threading.RLock()
        with ExitStack() as stack:
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._file = stack.enter_context(self._path.open("a+b"))
                patience = _TURN_SECONDS if is_shared else 0
                self._lock = FileLock(f"{self._path}.lock", patience, thread_local=False)
                if not is_shared:
                    stack.enter_context(self._acquired())
            except OSError as error:
                raise self.refusal(f"cannot be opened ({error.strerror})") from None
            with self._turn():
                self._read_header(x0, any_start)
            self.close = stack.pop_all().close

    def records(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield each evaluation with its offset. A damaged one costs a call, not the journal."""
        offset = self._file.seek(0)
        for line in self._file:
            if "x" in (record := parse_line(line) or {}):
                yield offset, record
            offset += len(line)

    def record_at(self, offset: int) -> dict[str, Any]:
        with self._mutex:
            self._file.seek(offset)
            return dict(json.loads(self._file.readline()))

    def append(self, record: dict[str, Any]) -> int:
        """Return the record's offset."""
        with self._turn():
            return self._append(record)

    def refusal(self, reason: str) -> UsageError:
        return refusal(self._path, reason)

    def _acquired(self) -> Any:
        try:
            return self._lock.acquire()
        except TimeoutError:
            raise self.refusal("is in use by another run") from None

    @contextmanager
    def _turn(self) -> Iterator[None]:
        with self._mutex, self._acquired():
            yield

    def _read_header(self, x0: Array, any_start: bool) -> None:
        self._file.seek(0)
        line, header = self._file.readline(), header_for(x0)
        if not line.endswith(b"\n") and line_of(header).startswith(line):  # new, or torn at birth
            self._file.truncate(0)
            self._append(header)
            return
        found = checked_header(line, self._path)
        if found != header and not (any_start and decode(found["x0"], (-1,)).size == x0.size):
            raise self.refusal("is for another problem: x0 differs")

    def _append(self, record: dict[str, Any]) -> int:
        """Write without a buffer, which a full disk would fail again at every later seek."""
        self._drop_torn_end()
        offset, left = self._file.seek(0, os.SEEK_END), line_of(record)
        try:
            while left:
                left = left[os.write(self._file.fileno(), left) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            message = f"journal {self._path} cannot be written ({error.strerror}); what it holds"
            raise JournalNotWritten(error.errno, f"{message} is kept for the next run") from None
        return offset

    def _drop_torn_end(self) -> None:
        """Cut off an incomplete last line, which a killed writer may leave at any time."""
        self._file.seek(max(self._file.seek(0, os.SEEK_END) - 1, 0))
        if self._file.read(1) not in (b"", b"\n"):
            self._file.seek(0)
            self._file.truncate(sum(len(line) for line in self._file if line.endswith(b"\n")))
