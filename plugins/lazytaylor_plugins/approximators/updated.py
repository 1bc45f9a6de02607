"""BFGS updates on top of a matrix B that is too large to change.

Each adds y·yᵀ/⟨s, y⟩ − Bs·(Bs)ᵀ/⟨s, Bs⟩ (Nocedal and Wright, Numerical Optimization, section 6.1).
"""

import numpy as np
from numpy.typing import NDArray

from lazytaylor import Array, Tensor
from lazytaylor_plugins.approximators.secants import damped


class UpdatedTensor(Tensor):
    """BFGS updates of another matrix, whose factorization goes on serving.

    An update has the rows s and y, scaled to ⟨s, y⟩ = 1, and Bs/√⟨s, Bs⟩.
    """

    order = 2
    is_implicit = True

    def __init__(self, base: Tensor, updates: list[Array]) -> None:
        self.n, self.scale, self._base, self.updates = base.n, base.scale, base, updates

    def with_pair(self, s: Array, y: Array) -> "UpdatedTensor":
        image = self.contract(s, 1)
        y = y if s.dot(y) > 0 else damped(s, y, image)
        update = np.array([s, y, image]) / np.sqrt([[s.dot(y)], [s.dot(y)], [s.dot(image)]])
        is_convex = np.isfinite(update).all()
        return UpdatedTensor(self._base, [*self.updates, update]) if is_convex else self

    def contract(self, vector: Array, times: int) -> Array:
        if times == 0:
            added = (np.outer(y, y) - np.outer(bs, bs) for _, y, bs in self.updates)
            return sum(added, self._base.dense())
        product = self._base.contract(vector, 1)
        for _, y, bs in self.updates:
            product = product + y.dot(vector) * y - bs.dot(vector) * bs
        return product if times == 1 else np.asarray(product @ vector)

    def precondition(self, vector: Array, shift: float | None) -> tuple[Array, Array]:
        """Apply the L-BFGS two-loop recursion around the base's own preconditioner."""
        shares, pairs = [], [(s, y + shift * s if shift else y) for s, y, _ in self.updates]
        for s, y in reversed(pairs):
            shares.append(s.dot(vector) / s.dot(y))
            vector = vector - shares[-1] * y
        direction, image = self._base.precondition(vector, shift)
        for s, y in pairs:
            direction = direction + (shares.pop() - y.dot(direction) / s.dot(y)) * s
        return direction, self.contract(direction, 1) if self.updates else image

    def on_face(self, free: NDArray[np.bool_]) -> Tensor:
        return UpdatedTensor(self._base.on_face(free), [update * free for update in self.updates])
