"""This is the chained Rosenbrock function."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import rosen, rosen_der, rosen_hess

from lazytaylor import Array, Oracle, UsageError


def _third_derivative(x: Array) -> Array:
    tensor, i = np.zeros((x.size,) * 3), np.arange(x.size - 1)
    tensor[i, i, i] = 2400 * x[:-1]
    tensor[i, i, i + 1] = tensor[i, i + 1, i] = tensor[i + 1, i, i] = -400
    return tensor


@dataclass
class Rosenbrock(Oracle):
    """f is Rosenbrock's function in `n` variables, with derivatives up to order 3.

    It starts at (−1.2, 1, −1.2, ...).
    """

    n: int = 2

    def __post_init__(self) -> None:
        if self.n < 2:
            raise UsageError(f"oracle.n must be at least 2, not {self.n}")

    @property
    def order(self) -> int:
        return 3

    @property
    def start_point(self) -> ArrayLike:
        return np.resize([-1.2, 1.0], self.n)

    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[int, ArrayLike]:
        derivatives = (rosen, rosen_der, rosen_hess, _third_derivative)
        return {order: derivatives[order](x) for order in orders}
