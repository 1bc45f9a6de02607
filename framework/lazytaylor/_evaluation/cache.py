"""What the oracle has answered so far."""

from collections import OrderedDict
from dataclasses import replace

from lazytaylor._core.sparse import entries
from lazytaylor._evaluation.evaluation import Evaluation

_BYTES = 4_000_000  # of derivatives: all that a run in a few dozen variables will ever ask
_STEPS_KEPT = 8  # a line search or a halted block returns only to its last few points


class Cache:
    """Every value is kept. Beyond a budget of bytes the other outputs are kept only for the last
    batch and the last few steps, so that memory does not grow by a vector a step."""

    def __init__(self) -> None:
        self._evaluations: dict[bytes, Evaluation] = {}
        self._sizes: OrderedDict[bytes, int] = OrderedDict()  # the least recently used first
        self._bytes = 0
        self._least_kept = _STEPS_KEPT
        self._with_large_jacobian = b""
        self._trimmed: set[bytes] = set()

    def get(self, key: bytes) -> Evaluation | None:
        if key in self._sizes:
            self._sizes.move_to_end(key)
        return self._evaluations.get(key)

    def is_paid(self, key: bytes) -> bool:
        """Return whether more can be asked at this point without asking for anything twice."""
        return key in self._evaluations and key not in self._trimmed

    def add(self, key: bytes, evaluation: Evaluation) -> Evaluation:
        """Store an evaluation, and return all that is now known at its point."""
        jacobian = evaluation.jacobian
        if jacobian is not None and entries(jacobian).nbytes > _BYTES / _STEPS_KEPT:
            self._drop_last_jacobian(key)
        if (known := self._evaluations.get(key)) is not None:
            evaluation = known.updated(evaluation)
            self._trimmed.discard(key)
            self._bytes -= self._sizes.pop(key, 0)
        self._store(key, evaluation)
        return evaluation

    def trim(self, batch: int) -> None:
        """Drop what does not fit, after a batch of this many points."""
        self._least_kept = max(self._least_kept, batch + _STEPS_KEPT)
        while self._bytes > _BYTES and len(self._sizes) > self._least_kept:
            key, size = self._sizes.popitem(last=False)
            self._bytes -= size
            value = self._evaluations[key].derivatives.get(0)
            self._evaluations[key] = Evaluation({} if value is None else {0: value})
            self._trimmed.add(key)

    def _store(self, key: bytes, evaluation: Evaluation) -> None:
        self._evaluations[key], size = evaluation, 0
        for quantity, array in evaluation.quantities():
            if quantity != 0:
                size += entries(array).nbytes
        if size:
            self._bytes += size - self._sizes.get(key, 0)
            self._sizes[key] = size

    def _drop_last_jacobian(self, key: bytes) -> None:
        """Keep only one large Jacobian. The points that are in use hold their own."""
        last, self._with_large_jacobian = self._with_large_jacobian, key
        if last != key and last in self._sizes:
            self._store(last, replace(self._evaluations[last], jacobian=None))
