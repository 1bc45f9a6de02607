"""The journal: every evaluation on disk as it arrives, to be replayed after a crash.

The format is described in docs/robustness.md. A change to it needs a new version and a reader
for the old one.
"""

import base64
import json
import math
import os
import zlib
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import EPS, Array, norm
from lazytaylor._oracle.answers import APPROX_HESS, JACOBIAN, RESIDUALS, Answer, ask, digest

_FORMAT = "lazytaylor-journal"
_VERSION = 1
_EXTRAS = {"residuals": RESIDUALS, "jacobian": JACOBIAN, "approx_hess": APPROX_HESS}
_SAME_ANSWER = 1e-9  # relative; leaves room for another machine's rounding
_LOST_IN_RESIDUALS = 100 * EPS  # a sum of squares that has fallen from F to f errs by eps·√(F·f)
_DEVIATIONS = 8.0  # how far a noisy answer may lie from the mean of its repeats
_EXACT_REPEATS, _MOST_REPEATS = 3, 6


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


def _refusal(path: Path, reason: str) -> UsageError:
    return UsageError(f"journal {path} {reason}; name another file")


def _checked_header(line: bytes, path: Path) -> dict[str, Any]:
    found = _parse(line)
    if found is None or found.get("format") != _FORMAT:
        raise _refusal(path, "is some other kind of file")
    if found.get("version") != _VERSION:
        raise _refusal(path, f"has format version {found.get('version')}, from a newer release")
    return found


def _answer_of(record: dict[str, Any], n: int) -> Answer:
    texts = {int(order): text for order, text in record["derivatives"].items()}
    answer = {order: _decode(text, (n,) * order) for order, text in texts.items()}
    shapes = {RESIDUALS: (-1,), JACOBIAN: (-1, n), APPROX_HESS: (n, n)}
    extras = {key: record[name] for name, key in _EXTRAS.items() if name in record}
    return answer | {key: _decode(text, shapes[key]) for key, text in extras.items()}


def read_journal(path: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """Every point that a journal holds, in the order of the calls. Its run may still be going.

    Each has ``x``, and what was asked there of ``fun``, ``jac``, ``hess``, ``derivative_3``, ...,
    ``approx_hess``, ``residuals`` and ``jacobian``.
    """
    path, points = Path(path).expanduser(), dict[bytes, dict[str, Any]]()
    names = {0: "fun", 1: "jac", 2: "hess"} | {key: name for name, key in _EXTRAS.items()}
    try:
        with path.open("rb") as file:
            _checked_header(file.readline(), path)
            for record in filter(None, map(_parse, file)):
                if "x" in record:
                    x = _decode(record["x"], (-1,))
                    point = points.setdefault(digest(x), {"x": x.copy()})
                    for key, array in _answer_of(record, x.size).items():
                        point[names.get(key, f"derivative_{key}")] = array.copy()[()]
    except OSError as error:
        raise _refusal(path, f"cannot be opened ({error.strerror})") from None
    return list(points.values())


class Journal:
    """An append-only file of answers for one problem.

    Nothing short of asking the oracle can tell whether its code or data have changed, so a
    journal is checked at its first point and at its lowest before anything is replayed.
    """

    def __init__(
        self, path: str | os.PathLike[str], x0: Array, oracle: Oracle, box: Box | None = None
    ) -> None:
        self._box = box
        self._path = Path(path).expanduser()
        self._n = x0.size
        self._oracle = oracle
        self._offsets: dict[bytes, list[int]] = {}
        with ExitStack() as stack:
            self._open(stack)
            self._read_header({"format": _FORMAT, "version": _VERSION, "x0": _encode(x0)})
            self._verify(self._scan())
            self.close = stack.pop_all().close

    def read(self, key: bytes, orders: Sequence[int]) -> Answer:
        """What earlier runs were told at the point with this digest, as far as `orders` need."""
        answer: Answer = {}
        for offset in self._offsets.get(key, ()):
            answer |= self._answer_at(offset)
            if all(order in answer for order in orders):
                break
        return answer

    def write(self, x: Array, answer: Answer) -> None:
        derivatives = {str(order): _encode(array) for order, array in answer.items() if order >= 0}
        extras = {name: _encode(answer[key]) for name, key in _EXTRAS.items() if key in answer}
        self._append({"x": _encode(x), "derivatives": derivatives} | extras)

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
        found = _checked_header(line, self._path)
        if found != header:
            raise self._refusal("is for another problem: x0 differs")

    def _scan(self) -> list[Array]:
        """Index the answers. Returns the first point, and the lowest if that is another."""
        first = lowest = None
        least, offset = math.inf, self._file.tell()
        for line in self._file:
            record = _parse(line) or {}  # a damaged record costs one call, not the journal
            if not line.endswith(b"\n"):
                self._file.truncate(offset)
            elif "x" in record:
                x = _decode(record["x"], (self._n,))
                self._offsets.setdefault(digest(x), []).append(offset)
                first = x if first is None else first
                is_inside = self._box is None or self._box.contains(x)  # bounds may have changed
                value = is_inside and record["derivatives"].get("0")
                if value and -math.inf < (f := float(_decode(value, ()))) < least:
                    least, lowest = f, x
            offset += len(line)
        return list({digest(x): x for x in (first, lowest) if x is not None}.values())

    def _verify(self, points: list[Array]) -> None:
        height = 0.0
        for x in points:
            old = self.read(digest(x), range(self._oracle.order + 1))
            old.pop(APPROX_HESS, None)
            if x is not points[0]:
                old = {0: old[0]}  # near a minimum the gradient is mostly rounding
            height = height or abs(float(old.get(0, 0.0)))
            if old and not self._is_answered_again(x, old, height):
                raise self._refusal("is for another problem: the objective's answers differ")

    def _is_answered_again(self, x: Array, old: Answer, height: float) -> bool:
        """Up to rounding; or, if the oracle does not repeat itself, up to its scatter."""
        repeats: list[Answer] = []
        while len(repeats) < _MOST_REPEATS:
            repeats.append(ask(self._oracle, x, sorted(old)))
            agreed, scatters = True, False
            for order, array in old.items():
                if array.shape != repeats[-1][order].shape:
                    return False
                was = np.nan_to_num(array, posinf=0, neginf=0)
                now = np.nan_to_num([repeat[order] for repeat in repeats], posinf=0, neginf=0)
                scatter = norm(now - now[0]) / math.sqrt(max(len(repeats) - 1, 1))
                allowed = _SAME_ANSWER * norm(was) + _DEVIATIONS * scatter
                if order == 0:
                    allowed += _LOST_IN_RESIDUALS * math.sqrt(norm(was) * height)
                agreed &= norm(was - now.mean(axis=0)) <= allowed
                scatters |= scatter > 0
            if agreed or (len(repeats) >= _EXACT_REPEATS and not scatters):
                return agreed
        return False

    def _answer_at(self, offset: int) -> Answer:
        self._file.seek(offset)
        answer = _answer_of(json.loads(self._file.readline()), self._n)
        wanted = [*range(self._oracle.order + 1)]
        wanted += [APPROX_HESS] * self._oracle.has_approx_hess
        if self._oracle.sum_of_squares:
            wanted += [RESIDUALS] + [JACOBIAN] * (1 in wanted)
        return {key: answer[key] for key in wanted if key in answer}

    def _append(self, record: dict[str, Any]) -> None:
        self._file.write(_line(record))
        self._file.flush()
        os.fsync(self._file.fileno())

    def _refusal(self, reason: str) -> UsageError:
        return _refusal(self._path, reason)
