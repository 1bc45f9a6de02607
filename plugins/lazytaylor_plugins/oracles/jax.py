"""This oracle gets derivatives of any order from JAX."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lazytaylor import Array, UsageError
from lazytaylor_plugins.oracles.python import UserOracle

_MOST_AXES = 32  # of a numpy array that can be broadcast, and so the highest order


def _jax() -> Any:
    try:
        import jax
    except ImportError:
        raise UsageError("oracle=jax needs lazytaylor's `jax` extra installed") from None
    return jax


@dataclass
class Jax(UserOracle):
    """Differentiate your `fun`, written with jax.numpy, to any order in float64.

    The finite differences of a block are evaluated as one batch. Switch `jit` off for a function
    that branches on x in Python. This needs the `jax` extra.
    """

    jit: bool = True

    def __post_init__(self) -> None:
        with _jax().enable_x64(True):  # also for the constants that the file defines
            super().__post_init__()
        self._compiled: dict[tuple[int, bool], Callable[..., Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": {}}

    @property
    def order(self) -> int:
        return _MOST_AXES

    @property
    def batched(self) -> bool:
        return self.jit

    def by_name(self, wrap: Callable[[Any], Callable[..., Any]]) -> "Jax":
        named = copy.copy(self)  # without what is compiled
        named._fun = wrap(self._fun)
        return named

    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[int, ArrayLike]:
        return {order: self._derivative(x, order) for order in orders}

    def evaluate_batch(self, xs: Array, orders: Sequence[int]) -> list[Mapping[int, ArrayLike]]:
        if not self.jit:
            return super().evaluate_batch(xs, orders)
        stacks = {order: self._derivative(xs, order) for order in orders}
        return [{order: stack[row] for order, stack in stacks.items()} for row in range(len(xs))]

    def _derivative(self, x: Array, order: int) -> Array:
        jax, key = _jax(), (order, x.ndim == 2)
        with jax.enable_x64(True):
            if key not in self._compiled:

                def function(point: Any) -> Any:
                    return jax.numpy.squeeze(self._fun(point, *self.args))

                for done in range(order):
                    function = jax.jacfwd(function) if done else jax.grad(function)
                function = jax.vmap(function) if x.ndim == 2 else function
                self._compiled[key] = jax.jit(function) if self.jit else function
            return np.asarray(self._compiled[key](jax.numpy.asarray(x)))
