"""The journal: every evaluation on disk as it arrives, to be replayed after a crash.

The format is described in docs/robustness.md. A change to it needs a new version and a reader
for the old one.
"""

import base64
import json
import os
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array, norm
from lazytaylor._oracle.answers import Answer, digest

_FORMAT = "lazytaylor-journal"
_VERSION = 1
_SAME_ANSWER = 1e-9  # relative; leaves room for another machine's rounding


def _encode(array: Array) -> str:
    return base64.b64encode(array.astype("<f8").tobytes()).decode()


def _decode(text: str, shape: tuple[int, ...]) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(shape)


def _line(record: dict[str, Any]) -> bytes:
    body = json.dumps(record)
    return (json.dumps(record | {"crc": zlib.crc32(body.encode())}) + "\n").encode()


def _parse(line: bytes) -> dict[str, Any] | None:
    """The record on a line, or None if it is torn or damaged."""
    try:
        record: dict[str, Any] = json.loads(line)
        del record["crc"]
    except (ValueError, KeyError, TypeError):
        return None
    return record if _line(record) == line else None


class Journal:
    """An append-only file of answers for one problem.

    `fingerprint` stands for the oracle's code and data. If the journal does not know it, the
    code has changed, and `ask` is used to see whether the answers have too.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        x0: Array,
        fingerprint: str,
        ask: Callable[[Array, Sequence[int]], Answer],
    ) -> None:
        self._path = Path(path).expanduser()
        self._n = x0.size
        self._offsets: dict[bytes, list[int]] = {}
        with ExitStack() as stack:
            self._open(stack)
            self._read_header({"format": _FORMAT, "version": _VERSION, "x0": _encode(x0)})
            if fingerprint not in self._scan():
                self._verify(ask)
                self._append({"fingerprint": fingerprint})
            self.close = stack.pop_all().close

    def read(self, key: bytes, orders: Sequence[int]) -> Answer | None:
        """What an earlier run was told at the point with this digest, if it covers `orders`."""
        answer: Answer = {}
        for offset in self._offsets.get(key, ()):
            answer |= self._answer_at(offset)[1]
            if all(order in answer for order in orders):
                return answer
        return None

    def write(self, x: Array, answer: Answer) -> None:
        derivatives = {str(order): _encode(array) for order, array in answer.items()}
        self._append({"x": _encode(x), "derivatives": derivatives})

    def _open(self, stack: ExitStack) -> None:
        from filelock import FileLock, Timeout  # slow to import, and most runs have no journal

        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._file = stack.enter_context(self._path.open("a+b"))
            stack.enter_context(FileLock(f"{self._path}.lock", timeout=0))
        except Timeout:
            raise self._refusal("is in use by another run") from None
        except OSError as error:
            raise self._refusal(f"cannot be opened ({error.strerror})") from None

    def _read_header(self, header: dict[str, Any]) -> None:
        self._file.seek(0)
        line = self._file.readline()
        if not line.endswith(b"\n") and _line(header).startswith(line):  # new, or torn at birth
            self._file.truncate(0)
            self._append(header)
            return
        found = _parse(line)
        if found is None or found.get("format") != _FORMAT:
            raise self._refusal("is some other kind of file")
        if found.get("version") != _VERSION:
            raise self._refusal(f"has format version {found.get('version')}, from a newer release")
        if found != header:
            raise self._refusal("is for another problem: x0 differs")

    def _scan(self) -> set[str]:
        """Index the answers, and return the fingerprints that gave them."""
        fingerprints = set()
        offset = self._file.tell()
        for line in self._file:
            record = _parse(line) or {}  # a damaged record costs one call, not the journal
            if not line.endswith(b"\n"):
                self._file.truncate(offset)
            elif "fingerprint" in record:
                fingerprints.add(record["fingerprint"])
            elif "x" in record:
                key = digest(_decode(record["x"], (self._n,)))
                self._offsets.setdefault(key, []).append(offset)
            offset += len(line)
        return fingerprints

    def _verify(self, ask: Callable[[Array, Sequence[int]], Answer]) -> None:
        offsets = [first for first, *_ in self._offsets.values()]
        for offset in sorted({*offsets[:1], *offsets[-1:]}):
            x, old = self._answer_at(offset)
            new = ask(x, sorted(old))
            for order in old.keys() & new.keys():
                a, b = (np.nan_to_num(v[order], posinf=0, neginf=0) for v in (old, new))
                if norm(a - b) > _SAME_ANSWER * norm(a):
                    raise self._refusal("is for another problem: the objective's answers differ")

    def _answer_at(self, offset: int) -> tuple[Array, Answer]:
        self._file.seek(offset)
        record = json.loads(self._file.readline())
        answer = {
            int(order): _decode(text, (self._n,) * int(order))
            for order, text in record["derivatives"].items()
        }
        return _decode(record["x"], (self._n,)), answer

    def _append(self, record: dict[str, Any]) -> None:
        self._file.write(_line(record))
        self._file.flush()
        os.fsync(self._file.fileno())

    def _refusal(self, reason: str) -> UsageError:
        return UsageError(f"journal {self._path} {reason}; name another file")
