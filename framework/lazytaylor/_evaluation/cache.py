"""What the oracle has answered so far."""

from collections import OrderedDict

from lazytaylor._core.sparse import entries
from lazytaylor._evaluation.answers import JACOBIAN, Answer

_BYTES = 4_000_000  # of derivatives: all that a run in a few dozen variables will ever ask
_STEPS_KEPT = 8  # a line search or a halted block returns only to its last few points


class Cache:
    """Every value is kept. Beyond a budget of bytes the derivatives are kept only for the last
    batch and the last few steps, so that memory does not grow by a vector a step."""

    def __init__(self) -> None:
        self._answers: dict[bytes, Answer] = {}
        self._sizes = OrderedDict[bytes, int]()  # of derivatives, the longest unused first
        self._bytes = 0
        self._room = _STEPS_KEPT
        self._with_jacobian = b""
        self._forgotten: set[bytes] = set()

    def get(self, key: bytes) -> Answer:
        if key in self._sizes:
            self._sizes.move_to_end(key)
        return self._answers.get(key) or {}

    def is_paid(self, key: bytes) -> bool:
        """Whether more can be asked at this point without asking for anything twice."""
        return key in self._answers and key not in self._forgotten

    def add(self, key: bytes, answer: Answer) -> Answer:
        """Returns all that is now known at the point."""
        known = self._answers[key] = self._answers.get(key, {}) | answer
        self._forgotten.discard(key)
        if JACOBIAN in answer and entries(answer[JACOBIAN]).nbytes > _BYTES / _STEPS_KEPT:
            self._keep_only_jacobian(key)
        if size := sum(entries(array).nbytes for order, array in known.items() if order):
            self._bytes += size - self._sizes.pop(key, 0)
            self._sizes[key] = size
        return known

    def _keep_only_jacobian(self, key: bytes) -> None:
        """A large one is as much as all else together. The points in use hold their own."""
        last, self._with_jacobian = self._with_jacobian, key
        if last != key and JACOBIAN in self._answers.get(last, ()):
            kept = {i: array for i, array in self._answers[last].items() if i != JACOBIAN}
            size = sum(entries(array).nbytes for i, array in kept.items() if i)
            self._bytes += size - self._sizes[last]
            self._answers[last], self._sizes[last] = kept, size

    def trim(self, batch: int) -> None:
        """Forget what does not fit, after a batch of this many points."""
        self._room = max(self._room, batch + _STEPS_KEPT)
        while self._bytes > _BYTES and len(self._sizes) > self._room:
            key, size = self._sizes.popitem(last=False)
            self._bytes -= size
            self._answers[key] = {i: array for i, array in self._answers[key].items() if i == 0}
            self._forgotten.add(key)
