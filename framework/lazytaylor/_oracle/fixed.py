"""Variables that equal bounds fix. Only the oracle, the journal and the result know of them."""

from typing import Any

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.tensors import Array
from lazytaylor._oracle.answers import JACOBIAN, Answer


class Variables:
    """Between all of the user's variables and the free ones, which the run works with."""

    def __init__(self, x0: Array, box: Box | None) -> None:
        self.x0, self.box = x0, box
        self.free = np.arange(x0.size) if box is None else np.flatnonzero(box.lower < box.upper)
        self._are_all_free = self.free.size == x0.size

    @property
    def free_box(self) -> Box | None:
        """None if no free variable has a bound."""
        if self.box is None:
            return None
        box = Box(*(side[self.free] for side in self.box))
        return box if np.isfinite(box).any() else None

    def name(self, index: int) -> str:
        return f"x[{self.free[index]}]"

    def whole(self, x: Array) -> Array:
        if self._are_all_free:
            return x
        whole = self.x0.copy()
        whole[self.free] = x
        return whole

    def whole_step(self, step: Array) -> Array:
        whole = np.zeros(self.x0.size)
        whole[self.free] = step
        return whole

    def narrowed(self, answer: Answer) -> Answer:
        if self._are_all_free:
            return answer
        return {key: array[self._entries(key)] for key, array in answer.items()}

    def widened(self, answer: Answer) -> Answer:
        """With NaN for what is not known."""
        if self._are_all_free:
            return answer
        wide = {}
        for key, array in answer.items():
            kept = array.shape[: 1 if key < 0 else 0]
            wide[key] = np.full(kept + (self.x0.size,) * (array.ndim - len(kept)), np.nan)
            wide[key][self._entries(key)] = array
        return wide

    def _entries(self, key: int) -> Any:
        return (..., self.free) if key == JACOBIAN else (..., *np.ix_(*[self.free] * key))
