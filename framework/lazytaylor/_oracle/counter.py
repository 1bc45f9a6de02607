"""The one door to the oracle: it counts, keeps the budget, and never asks twice."""

import collections
import math
from collections.abc import Sequence
from itertools import islice

from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Array
from lazytaylor._oracle.answers import Answer, digest
from lazytaylor._oracle.journal import Journal
from lazytaylor._oracle.noise import Noise
from lazytaylor._oracle.workers import Request, Workers

_STEPS_KEPT = 8  # a line search or a halted block returns only to its last few points


class Counter:
    """An oracle call is one distinct point, whatever is asked there.

    Answers are remembered for the last few steps and the last batch of probes (two, if they are
    only values), so memory does not grow by a vector a step.
    """

    def __init__(self, workers: Workers, max_calls: int, journal: Journal | None) -> None:
        self.workers = workers
        self.noise = Noise()
        self.rounds = 0
        self.replayed = 0
        self.by_order = collections.Counter[int]()
        self.by_purpose = {"step": 0, "probe": 0}
        self.lowest: tuple[Array, Answer] | None = None
        self._lowest_value = math.inf
        self._max_calls = max_calls
        self._journal = journal
        self._seen: set[bytes] = set()
        self._kept: dict[str, dict[bytes, Answer]] = {"step": {}, "probe": {}}
        self._room = {"step": _STEPS_KEPT, "probe": 0}

    @property
    def calls(self) -> int:
        return len(self._seen)

    def affords(self, calls: int) -> bool:
        return self.calls + calls <= self._max_calls

    def remember(self, x: Array, answer: Answer) -> None:
        """Keep what a point that is still in use already knows."""
        self._entry(digest(x), "step").update(answer)

    def fetch(self, requests: Sequence[Request]) -> list[Answer]:
        """Answer independent requests, calling the oracle only for what is new."""
        keys = [digest(request.x) for request in requests]
        entries = [self._entry(key, r.purpose) for key, r in zip(keys, requests, strict=True)]
        missing: dict[bytes, Request] = {}
        for key, entry, request in zip(keys, entries, requests, strict=True):
            orders = tuple(order for order in request.orders if order not in entry)
            if orders and key not in missing:
                missing[key] = Request(request.x, orders, request.purpose)
        if missing:
            self._evaluate(missing, dict(zip(keys, entries, strict=True)))
        batches_kept = 2 if requests[-1].orders == (0,) else 1
        self._room["probe"] = max(self._room["probe"], batches_kept * len(set(keys)))
        for purpose, kept in self._kept.items():
            if (excess := len(kept) - self._room[purpose]) > 0:
                for key in list(islice(kept, excess)):
                    del kept[key]
        return entries

    def _entry(self, key: bytes, purpose: str) -> Answer:
        """The point's entry, moved to the young end of the cache."""
        steps, probes = self._kept["step"], self._kept["probe"]
        home = steps if key in steps or purpose == "step" else probes
        entry = home[key] = steps.pop(key) if key in steps else probes.pop(key, {})
        return entry

    def _evaluate(self, missing: dict[bytes, Request], entries: dict[bytes, Answer]) -> None:
        # Part of a tensor is of no use, so a batch that does not fit is not begun.
        if not self.affords(len(missing.keys() - self._seen)):
            message = f"The budget of {self._max_calls} calls is spent. Raise max_calls to go on."
            raise Stop(Status.MAX_CALLS, message)
        self.rounds += self.workers.rounds(len(missing))
        key_of = {id(request): key for key, request in missing.items()}

        def receive(request: Request, answer: Answer) -> None:
            key = key_of[id(request)]
            if self._journal:
                self._journal.write(request.x, answer)
            self._count(key, request, answer, entries[key])

        live = []
        for key, request in missing.items():
            answer = self._journal.read(key, request.orders) if self._journal else None
            if answer is None:
                live.append(request)
            else:
                self.replayed += key not in self._seen
                self._count(key, request, answer, entries[key])
        if live:
            self.workers.run(live, receive)

    def _count(self, key: bytes, request: Request, answer: Answer, entry: Answer) -> None:
        entry.update(answer)
        for order in answer:
            self.by_order[order] += 1
        self.by_purpose[request.purpose] += key not in self._seen
        self._seen.add(key)
        self.noise.observe(answer)
        if 0 in answer and -math.inf < float(answer[0]) < self._lowest_value:
            self._lowest_value = float(answer[0])
            self.lowest = (request.x, entry)
