"""The journal: every evaluation on disk as it arrives, to be replayed after a crash.

The format is described in docs/robustness.md. A change to it needs a new version and a reader
for the old one.
"""

import base64
import copy
import json
import math
import os
import threading
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from lazytaylor._core.box import Box
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.sparse import densified, is_sparse
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import EPS, Array, norm
from lazytaylor._evaluation.answers import ask
from lazytaylor._evaluation.evaluation import Evaluation, Quantity, Request, digest

_FORMAT = "lazytaylor-journal"
_VERSION = 1
_SPARSE_NAMES: dict[Quantity, str] = {2: "sparse_hess", "jacobian": "sparse_jacobian"}
_SAME_ANSWER = 1e-9  # relative; leaves room for another machine's rounding
_LOST_IN_RESIDUALS = 100 * EPS  # a sum of squares that has fallen from F to f errs by eps·√(F·f)
_DEVIATIONS = 8.0  # how far a noisy answer may lie from the mean of its repeats
_EXACT_REPEATS, _MOST_REPEATS = 3, 6
_TURN_SECONDS = 60.0  # a start holds the lock for one write; any other run, until it ends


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


def _record_of(evaluation: Evaluation) -> dict[str, Any]:
    record: dict[str, Any] = {"derivatives": {}}
    for quantity, array in evaluation.quantities():
        if is_sparse(array):
            parts = (getattr(array, part) for part in ("data", "indices", "indptr"))
            record[_SPARSE_NAMES[quantity]] = list(map(_encode, parts))
        else:
            place = record if isinstance(quantity, str) else record["derivatives"]
            place[str(quantity)] = _encode(array)
    return record


def _evaluation_of(record: dict[str, Any], n: int) -> Evaluation:
    def read(name: str, shape: tuple[int, ...]) -> Any:
        if f"sparse_{name}" in record:
            data, columns, ends = (_decode(text, (-1,)) for text in record[f"sparse_{name}"])
            parts = data, columns.astype(int), ends.astype(int)
            return sparse.csr_array(parts, (ends.size - 1, n))
        return _decode(record[name], shape) if name in record else None

    texts = {int(order): text for order, text in record["derivatives"].items()}
    derivatives = {order: _decode(text, (n,) * order) for order, text in texts.items()}
    if (hessian := read("hess", (n, n))) is not None:
        derivatives[2] = hessian
    others = read("residuals", (-1,)), read("jacobian", (-1, n)), read("approx_hess", (n, n))
    return Evaluation(derivatives, *others)


def read_journal(path: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """Return every point of a journal, in the order of the calls. Its run may still be going.

    Each has ``x``, and what was asked there of ``fun``, ``jac``, ``hess``, ``derivative_3``, ...,
    ``approx_hess``, ``residuals`` and ``jacobian``; and with `starts`, the number of its ``start``.
    """
    path, points = Path(path).expanduser(), dict[tuple[Any, bytes], dict[str, Any]]()
    names: dict[Quantity, str] = {0: "fun", 1: "jac", 2: "hess"}
    try:
        with path.open("rb") as file:
            _checked_header(file.readline(), path)
            for record in filter(None, map(_parse, file)):
                if "x" in record:
                    x = _decode(record["x"], (-1,))
                    tag = {"start": record["start"]} if "start" in record else {}
                    point = points.setdefault((tag.get("start"), digest(x)), {"x": x.copy()} | tag)
                    for key, array in _evaluation_of(record, x.size).quantities():
                        name = key if isinstance(key, str) else names.get(key, f"derivative_{key}")
                        point[name] = array.copy() if array.ndim else array[()]
    except OSError as error:
        raise UsageError(f"journal {path} cannot be opened ({error.strerror})") from None
    return list(points.values())


class Journal:
    """An append-only file of answers for one problem.

    Nothing short of asking the oracle can tell whether its code or data have changed, so a
    journal is checked at its first point and at its lowest before anything is replayed.

    With `starts` it holds the answers of those starts alone, and shares its file with the
    processes that run others.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        x0: Array,
        oracle: Oracle,
        box: Box | None = None,
        starts: Collection[int] | None = None,
    ) -> None:
        self._box = box
        self._path = Path(path).expanduser()
        self._n = x0.size
        self._oracle = oracle
        self._starts = starts
        self._start: int | None = None
        self._offsets: dict[tuple[int | None, bytes], list[int]] = {}
        self._mutex = threading.RLock()
        with ExitStack() as stack:
            self._open(stack)
            with self._turn():
                self._read_header({"format": _FORMAT, "version": _VERSION, "x0": _encode(x0)})
            self._verify(self._scan())
            self.close = stack.pop_all().close

    def of(self, start: int | None) -> "Journal":
        """Return a view of the file that reads and writes the answers of this start."""
        part = copy.copy(self)
        part._start = start
        return part

    def read(self, key: bytes, request: Request) -> Evaluation | None:
        """Return what earlier runs were told at the point with this digest, as far as needed."""
        found = None
        for offset in self._offsets.get((self._start, key), ()):
            found = (found or Evaluation()).updated(self._evaluation_at(offset))
            if not found.missing_orders(request):
                break
        return found if found and found.derivatives else None

    def write(self, x: Array, evaluation: Evaluation) -> None:
        tag = {} if self._start is None else {"start": self._start}
        with self._turn():
            self._append({"x": _encode(x)} | _record_of(evaluation) | tag)

    def _open(self, stack: ExitStack) -> None:
        from filelock import FileLock  # slow to import, and most runs have no journal

        patience = 0 if self._starts is None else _TURN_SECONDS
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._file = stack.enter_context(self._path.open("a+b"))
            self._lock = FileLock(f"{self._path}.lock", patience, thread_local=False)
            if self._starts is None:
                stack.enter_context(self._acquired())
        except OSError as error:
            raise self._refusal(f"cannot be opened ({error.strerror})") from None

    def _acquired(self) -> Any:
        try:
            return self._lock.acquire()
        except TimeoutError:
            raise self._refusal("is in use by another run") from None

    @contextmanager
    def _turn(self) -> Iterator[None]:
        with self._mutex, self._acquired():
            yield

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

    def _scan(self) -> list[tuple[int | None, Array]]:
        """Index the answers. Returns the first point, and the lowest if that is another."""
        first = lowest = None
        least, offset = math.inf, self._file.seek(0)
        for line in self._file:
            record = _parse(line) or {}  # a damaged record costs one call, not the journal
            start = None if self._starts is None else record.get("start", 0)
            if "x" in record and (self._starts is None or start in self._starts):
                x = _decode(record["x"], (self._n,))
                self._offsets.setdefault((start, digest(x)), []).append(offset)
                first = first or (start, x)
                is_inside = self._box is None or self._box.contains(x)  # bounds may have changed
                value = is_inside and record["derivatives"].get("0")
                if value and -math.inf < (f := float(_decode(value, ()))) < least:
                    least, lowest = f, (start, x)
            offset += len(line)
        return list({digest(found[1]): found for found in (first, lowest) if found}.values())

    def _verify(self, points: list[tuple[int | None, Array]]) -> None:
        first_f = 0.0
        for start, x in points:
            request = Request(x, tuple(range(self._oracle.order + 1)), "probe")
            stored = (self.of(start).read(digest(x), request) or Evaluation()).quantities()
            old: dict[Quantity, Array]
            old = {key: a for key, a in stored if key != "approx_hess" and not is_sparse(a)}
            if x is not points[0][1]:
                old = {0: old[0]}  # near a minimum the gradient is mostly rounding
            first_f = first_f or abs(float(old.get(0, 0.0)))
            if old and not self._is_answered_again(x, old, first_f):
                raise self._refusal("is for another problem: the objective's answers differ")

    def _is_answered_again(self, x: Array, old: dict[Quantity, Array], first_f: float) -> bool:
        """Return whether the oracle gives the old answer, up to its rounding or its own noise."""
        repeats: list[dict[Quantity, Array]] = []
        orders = sorted(key for key in old if isinstance(key, int))
        while len(repeats) < _MOST_REPEATS:
            repeats.append(dict(ask(self._oracle, x, orders).quantities()))
            agreed, scatters = True, False
            for order, array in old.items():
                if array.shape != repeats[-1][order].shape:
                    return False
                was = np.nan_to_num(array, posinf=0, neginf=0)
                now = np.nan_to_num([densified(one[order]) for one in repeats], posinf=0, neginf=0)
                scatter = norm(now - now[0]) / math.sqrt(max(len(repeats) - 1, 1))
                allowed = _SAME_ANSWER * norm(was) + _DEVIATIONS * scatter
                if order == 0:
                    allowed += _LOST_IN_RESIDUALS * math.sqrt(norm(was) * first_f)
                agreed &= norm(was - now.mean(axis=0)) <= allowed
                scatters |= scatter > 0
            if agreed or (len(repeats) >= _EXACT_REPEATS and not scatters):
                return agreed
        return False

    def _evaluation_at(self, offset: int) -> Evaluation:
        """Return a record's outputs, without those that today's oracle could not give."""
        with self._mutex:
            self._file.seek(offset)
            found = _evaluation_of(json.loads(self._file.readline()), self._n)
        oracle = self._oracle
        return Evaluation(
            {
                order: found.derivatives[order]
                for order in sorted(found.derivatives)
                if order <= oracle.order
            },
            found.residuals if oracle.sum_of_squares else None,
            found.jacobian if oracle.sum_of_squares and oracle.order else None,
            found.approx_hess if oracle.has_approx_hess else None,
        )

    def _append(self, record: dict[str, Any]) -> None:
        self._drop_torn_end()
        self._file.write(_line(record))
        self._file.flush()
        os.fsync(self._file.fileno())

    def _drop_torn_end(self) -> None:
        """Cut off an incomplete last line, which a killed writer may leave at any time."""
        self._file.seek(max(self._file.seek(0, os.SEEK_END) - 1, 0))
        if self._file.read(1) not in (b"", b"\n"):
            self._file.seek(0)
            self._file.truncate(sum(len(line) for line in self._file if line.endswith(b"\n")))

    def _refusal(self, reason: str) -> UsageError:
        return _refusal(self._path, reason)
