"""The journal: every evaluation on disk as it arrives, to be replayed after a crash."""

import copy
import math
import os
from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.sparse import densified, is_sparse
from lazytaylor._core.tensors import EPS, Array, norm
from lazytaylor._evaluation.answers import ask, of_residuals
from lazytaylor._evaluation.evaluation import Evaluation, Quantity, Request, digest
from lazytaylor._evaluation.journal_file import JournalFile
from lazytaylor._evaluation.journal_format import (
    CORRECTS,
    decode,
    evaluation_of,
    record_of,
    request_of,
)

_SAME_ANSWER = 1e-9  # relative; leaves room for another machine's rounding
_LOST_IN_RESIDUALS = 100 * EPS  # a sum of squares that has fallen from F to f errs by eps·√(F·f)
_DEVIATIONS = 8.0  # how far a noisy answer may lie from the mean of its repeats
_EXACT_REPEATS, _MOST_REPEATS = 3, 6


_Key = tuple[int | None, bytes]  # the number of a start, and the digest of a point


def as_answer_of(oracle: Oracle, found: Evaluation, n: int) -> Evaluation:
    """Return stored outputs without those that this oracle could not give, and under its loss."""
    if (squares := oracle.sum_of_squares) and found.residuals is not None and not found.has_failed:
        output = {0: found.residuals}
        output |= {1: found.jacobian} if found.jacobian is not None and oracle.order else {}
        return replace(
            of_residuals(output, list(output), squares, n), constraints=found.constraints
        )
    return Evaluation(
        {k: found.derivatives[k] for k in sorted(found.derivatives) if k <= oracle.order},
        found.residuals if squares else None,
        found.jacobian if squares and oracle.order else None,
        found.approx_hess if oracle.has_approx_hess else None,
        found.constraints,
    )


class Journal:
    """An append-only file of answers for one problem.

    Nothing short of asking the oracle can tell whether its code or data have changed, so a
    journal is checked at its first point and at its lowest before anything is replayed,
    if it `verifies`.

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
        verifies: bool = True,
    ) -> None:
        self._box = box
        self._n = x0.size
        self._oracle = oracle
        self._starts = starts
        self._start: int | None = None
        self._offsets: dict[_Key, list[int]] = {}  # of the answers
        self._failures: dict[_Key, list[int]] = {}  # the same, where the oracle had none
        self._has_retried = False
        self._recoveries: dict[int | None, int] = {}  # by start: the last answer to a failed point
        # Many residuals that agree show that it is the same function, wherever the run began.
        any_start = verifies and oracle.sum_of_squares is not None
        self._file = JournalFile(path, x0, starts is not None, any_start)
        with ExitStack() as stack:
            stack.callback(self._file.close)
            points = self._scan()
            self._verify(points if verifies else [])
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
        return found if found.derivatives or found.constraints else None

    def retry_failure(self, key: bytes, evaluate: Callable[[Request], Evaluation]) -> None:
        """Before a run replays its first failure, try the last of those that were tried least."""
        if self._has_retried or not self._recent_failures((self._start, key)):
            return
        self._has_retried = True
        own = [self._recent_failures(place) for place in self._failures if place[0] == self._start]
        for *_, offset in sorted(filter(None, own), key=lambda tries: (len(tries), -tries[-1])):
            orders = tuple(self._evaluation_at(offset).derivatives)
            request = request_of(self._file.record_at(offset), orders)
            if orders and (self._box is None or self._box.contains(request.x)):
                offset = self.write(request, answer := evaluate(request))
                if not answer.has_failed:
                    self._offsets.setdefault((self._start, request.key), []).append(offset)
                    self._recoveries[self._start] = offset
                return

    def _recent_failures(self, place: _Key) -> list[int]:
        since = self._recoveries.get(place[0], 0)
        return [offset for offset in self._failures.get(place, ()) if offset > since]

    def write(self, request: Request, evaluation: Evaluation) -> int:
        """Return the record's offset."""
        tag = {} if self._start is None else {"start": self._start}
        return self._file.append(record_of(request, evaluation) | tag)

    def _scan(self) -> list[tuple[int | None, Array]]:
        """Index the answers. Returns the first point, and the lowest if that is another."""
        first = lowest = None
        least = math.inf
        for offset, record in self._file.records():
            start = None if self._starts is None else record.get("start", 0)
            if self._starts is None or start in self._starts:
                request = request_of(record)
                x, place = request.x, (start, request.key)
                for index in (self._offsets, self._failures) if CORRECTS in record else ():
                    index.pop(place, None)
                has_failed = evaluation_of(record, self._n).has_failed
                index = self._failures if has_failed else self._offsets
                index.setdefault(place, []).append(offset)
                if place in self._failures and not has_failed:
                    self._recoveries[start] = offset
                first = first if first or has_failed else (start, x)
                is_inside = self._box is None or self._box.contains(x)  # bounds may have changed
                value = is_inside and not request.repeat and record["derivatives"].get("0")
                if value and -math.inf < (f := float(decode(value, ()))) < least:
                    least, lowest = f, (start, x)
        return list({digest(found[1]): found for found in (first, lowest) if found}.values())

    def _verify(self, points: list[tuple[int | None, Array]]) -> None:
        first_f = 0.0
        for start, x in points:
            request = Request(x, tuple(range(self._oracle.order + 1)), "probe", "constraints")
            stored = (self.of(start).read(digest(x), request) or Evaluation()).quantities()
            old: dict[Quantity, Array]
            old = {key: a for key, a in stored if key != "approx_hess" and not is_sparse(a)}
            if x is not points[0][1]:  # near a minimum the gradient is mostly rounding
                old = {key: a for key, a in old.items() if key in (0, "constraints")}
            first_f = first_f or abs(float(old.get(0, 0.0)))
            if old and not self._is_answered_again(x, old, first_f):
                raise self._file.refusal("is for another problem: the objective's answers differ")

    def _is_answered_again(self, x: Array, old: dict[Quantity, Array], first_f: float) -> bool:
        """Return whether the oracle gives the old answer, up to its rounding or its own noise."""
        repeats: list[dict[Quantity, Array]] = []
        orders = sorted(key for key in old if isinstance(key, int))
        while len(repeats) < _MOST_REPEATS:
            repeats.append(dict(ask(self._oracle, x, orders).quantities()))
            agreed, scatters = True, False
            for order, array in old.items():
                if order not in repeats[-1] and str(order).startswith("constraint"):
                    continue  # this run has no such output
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
        return as_answer_of(
            self._oracle, evaluation_of(self._file.record_at(offset), self._n), self._n
        )
