"""Between the user's variables and the run's, which leave out the fixed ones and may be logarithms.

Only the oracle, the journal and the result know of the user's.
"""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from lazytaylor._core.box import Box
from lazytaylor._core.sparse import is_sparse, rescaled, times_columns
from lazytaylor._core.tensors import Array, Mask, rescale
from lazytaylor._evaluation.answers import APPROX_HESS, JACOBIAN, Answer


def label(names: Sequence[str] | None, index: int) -> str:
    return f"x[{index}]" if names is None else names[index]


class Variables:
    """A variable on a log scale is 1 + log(x/x0) to the run: it has no unit, and starts at 1.

    Attributes
    ----------
    start, free_box
        `x0` and `box` as the run has them. The box is None if no free variable has a bound.
    """

    def __init__(
        self,
        x0: Array,
        box: Box | None,
        logs: Mask | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.x0, self.box, self.names = x0, box, names
        self.free = np.arange(x0.size) if box is None else np.flatnonzero(box.lower < box.upper)
        self._logs = np.zeros(self.free.size, bool) if logs is None else logs[self.free]
        self.has_logs = bool(self._logs.any())
        self.are_the_users = self.free.size == x0.size and not self.has_logs
        self.start = self._of(x0)
        free_box = None if box is None else Box(*map(self._of, box))
        self.free_box = free_box if free_box and np.isfinite(free_box).any() else None

    @np.errstate(all="ignore")
    def _of(self, whole: Array) -> Array:
        x, x0 = whole[self.free], self.x0[self.free]
        return np.where(self._logs, 1 + (np.log(np.maximum(x, 0)) - np.log(x0)), x)

    def name(self, index: int) -> str:
        return label(self.names, self.free[index])

    def whole(self, x: Array) -> Array:
        if self.are_the_users:
            return x
        whole = self.x0.copy()
        whole[self.free] = self._exponentiated(x) if self.has_logs else x
        return whole

    @np.errstate(all="ignore")
    def _exponentiated(self, x: Array) -> Array:
        grown = np.clip(self.x0[self.free] * np.exp(x - 1), sys.float_info.min, sys.float_info.max)
        found = np.where(self._logs, grown, x)
        if self.box is None or self.free_box is None:
            return found
        box = Box(*(side[self.free] for side in self.box))  # rounding must not miss a bound
        is_on = [x <= self.free_box.lower, x >= self.free_box.upper]
        return box.clip(np.select(is_on, list(box), found))

    def rates(self, x: Array) -> Array:
        """By how much each of the user's free variables changes with the run's."""
        return np.where(self._logs, self.whole(x)[self.free], 1.0)

    def shares(self, x: Array) -> Array:
        """Each variable on a log scale over its start; 1 for the others."""
        return self.rates(x) / self.rates(self.start) if self.has_logs else np.ones(x.size)

    def whole_step(self, step: Array) -> Array:
        whole = np.zeros(self.x0.size)
        whole[self.free] = step
        return whole

    def needs(self, orders: tuple[int, ...]) -> tuple[int, ...]:
        """What the oracle must be asked for these. The chain rule goes up to the Hessian."""
        return (1, *orders) if self.has_logs and 2 in orders and 1 not in orders else orders

    def narrowed(self, answer: Answer, x: Array) -> Answer:
        if self.are_the_users:
            return answer
        narrow = {key: self._narrow(array, key) for key, array in answer.items()}
        if not self.has_logs:
            return narrow
        narrow = _stretched(narrow, self.rates(x))
        if 2 in narrow:
            diagonal = sparse.diags_array if is_sparse(narrow[2]) else np.diag
            narrow[2] = narrow[2] + diagonal(narrow.get(1, np.nan) * self._logs)
        return narrow

    def product(
        self, times: Callable[[Array], Array], x: Array, gradient: Array, vector: Array
    ) -> Array:
        """With the run's Hessian, from those with the user's."""
        if self.are_the_users:
            return times(vector)
        rates = self.rates(x)
        found = rates * times(self.whole_step(rates * vector))[self.free]
        return np.asarray(found + self._logs * gradient * vector)

    def _narrow(self, array: Array, key: int) -> Array:
        if is_sparse(array):
            return (array if key == JACOBIAN else array[self.free])[:, self.free]
        return np.asarray(array[self._entries(key)])

    def widened(self, answer: Answer, x: Array) -> Answer:
        """With NaN for what is not known; in a sparse Jacobian, with nothing."""
        if self.are_the_users:
            return answer
        if self.has_logs:
            bend = {2: answer[2] - np.diag(answer[1] * self._logs)} if 2 in answer else {}
            answer = _stretched(answer | bend, 1 / self.rates(x))
        wide = {}
        for key, array in answer.items():
            if is_sparse(array):
                wide[key] = array @ sparse.eye_array(self.x0.size, format="csr")[self.free]
                continue
            kept = array.shape[: 1 if key < 0 else 0]
            wide[key] = np.full(kept + (self.x0.size,) * (array.ndim - len(kept)), np.nan)
            wide[key][self._entries(key)] = array
        return wide

    def _entries(self, key: int) -> Any:
        axes = {JACOBIAN: 1, APPROX_HESS: 2}.get(key, key)
        return (..., *np.ix_(*[self.free] * axes))


@np.errstate(all="ignore")
def _stretched(answer: Answer, rates: Array) -> Answer:
    once = {key: times_columns(answer[key], rates) for key in (1, JACOBIAN) if key in answer}
    matrices = {key: answer[key] for key in (2, APPROX_HESS) if key in answer}
    twice = {k: (rescaled if is_sparse(m) else rescale)(m, rates) for k, m in matrices.items()}
    return answer | once | twice
