"""The journal: every evaluation on disk as it arrives, to be replayed after a crash."""

import copy
import json
import math
import os
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.sparse import densified, is_sparse
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import EPS, Array, norm
from lazytaylor._evaluation.answers import ask
from lazytaylor._evaluation.evaluation import Evaluation, Quantity, Request, digest
from lazytaylor._evaluation.journal_format import (
    checked_header,
    decode,
    encode,
    evaluation_of,
    header_for,
    line_of,
    parse_line,
    record_of,
    refusal,
)

_SAME_ANSWER = 1e-9  # relative; leaves room for another machine's rounding
_LOST_IN_RESIDUALS = 100 * EPS  # a sum of squares that has fallen from F to f errs by eps·√(F·f)
_DEVIATIONS = 8.0  # how far a noisy answer may lie from the mean of its repeats
_EXACT_REPEATS, _MOST_REPEATS = 3, 6
_TURN_SECONDS = 60.0  # a start holds the lock for one write; any other run, until it ends


_Key = tuple[int | None, bytes]  # the number of a start, and the digest of a point


class JournalNotWritten(OSError, UsageError):
    pass


class Journal:
    """An append-only file of answers for one problem.

    Nothing short of asking the oracle can tell whether its code or data have changed, so a
    journal is checked at its first point and at its lowest before anything is replayed.

    A point may have failed because of x, or because of an outage or too short a time-out. So
    `retry_failure` tries one again. If it succeeds, no failure from before then is ever replayed.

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
        self._offsets: dict[_Key, list[int]] = {}  # of the answers
        self._failures: dict[_Key, list[int]] = {}  # the same, where the oracle had none
        self._has_retried = False
        self._recoveries: dict[int | None, int] = {}  # by start: the last answer to a failed point
        self._mutex = threading.RLock()
        with ExitStack() as stack:
            self._open(stack)
            with self._turn():
                self._read_header(header_for(x0))
            self._verify(self._scan())
            self.close = stack.pop_all().close

    def of(self, start: int | None) -> "Journal":
        """Return a view of the file that reads and writes the answers of this start."""
        part = copy.copy(self)
        part._start = start
        return part

    def read(self, key: bytes, request: Request) -> Evaluation | None:
        """Return what earlier runs were told at the point with this digest, as far as needed."""
        found, place = Evaluation(), (self._start, key)
        for offset in self._offsets.get(place, []) + self._recent_failures(place):
            found = self._evaluation_at(offset).updated(found)
            if not found.missing_orders(request):
                break
        return found if found.derivatives else None

    def retry_failure(self, key: bytes, evaluate: Callable[[Request], Evaluation]) -> None:
        """Before a run replays its first failure, try the last of those that were tried least."""
        if self._has_retried or not self._recent_failures((self._start, key)):
            return
        self._has_retried = True
        own = [self._recent_failures(place) for place in self._failures if place[0] == self._start]
        for *_, offset in sorted(filter(None, own), key=lambda tries: (len(tries), -tries[-1])):
            x = decode(self._record_at(offset)["x"], (self._n,)).copy()
            orders = tuple(self._evaluation_at(offset).derivatives)
            if orders and (self._box is None or self._box.contains(x)):
                offset = self.write(x, answer := evaluate(Request(x, orders, "probe")))
                if not answer.has_failed:
                    self._offsets.setdefault((self._start, digest(x)), []).append(offset)
                    self._recoveries[self._start] = offset
                return

    def _recent_failures(self, place: _Key) -> list[int]:
        since = self._recoveries.get(place[0], 0)
        return [offset for offset in self._failures.get(place, ()) if offset > since]

    def write(self, x: Array, evaluation: Evaluation) -> int:
        """Return the record's offset."""
        tag = {} if self._start is None else {"start": self._start}
        with self._turn():
            return self._append({"x": encode(x)} | record_of(evaluation) | tag)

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
        if not line.endswith(b"\n") and line_of(header).startswith(line):  # new, or torn at birth
            self._file.truncate(0)
            self._append(header)
            return
        found = checked_header(line, self._path)
        if found != header:
            raise self._refusal("is for another problem: x0 differs")

    def _scan(self) -> list[tuple[int | None, Array]]:
        """Index the answers. Returns the first point, and the lowest if that is another."""
        first = lowest = None
        least, offset = math.inf, self._file.seek(0)
        for line in self._file:
            record = parse_line(line) or {}  # a damaged record costs one call, not the journal
            start = None if self._starts is None else record.get("start", 0)
            if "x" in record and (self._starts is None or start in self._starts):
                x = decode(record["x"], (self._n,))
                has_failed = evaluation_of(record, self._n).has_failed
                index = self._failures if has_failed else self._offsets
                index.setdefault(place := (start, digest(x)), []).append(offset)
                if place in self._failures and not has_failed:
                    self._recoveries[start] = offset
                first = first if first or has_failed else (start, x)
                is_inside = self._box is None or self._box.contains(x)  # bounds may have changed
                value = is_inside and record["derivatives"].get("0")
                if value and -math.inf < (f := float(decode(value, ()))) < least:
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

    def _record_at(self, offset: int) -> dict[str, Any]:
        with self._mutex:
            self._file.seek(offset)
            return dict(json.loads(self._file.readline()))

    def _evaluation_at(self, offset: int) -> Evaluation:
        """Return a record's outputs, without those that today's oracle could not give."""
        found, oracle = evaluation_of(self._record_at(offset), self._n), self._oracle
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

    def _refusal(self, reason: str) -> UsageError:
        return refusal(self._path, reason)
