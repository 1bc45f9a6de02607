"""On this function, steps with a fixed regularization are nearly as slow as the bound allows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lazytaylor import Array, Oracle, UsageError


@dataclass
class SlowTail(Oracle):
    """f(x) = c·(1 + x²)^(−a/2) in one variable, with a = `decay`; derivatives to order 3.

    It is positive, and c makes L ≤ 1 for p = 1, 2 and 3. At a fixed σ a step is (|f'|/σ)^(1/p)
    long, so |f'| ≤ ε takes on the order of ε^−(1/p + 1/(1 + a)) steps: the bound, as a → 0.
    """

    decay: float = 0.1

    def __post_init__(self) -> None:
        if not self.decay > 0:
            raise UsageError(f"oracle.decay must be positive, not {self.decay}")

    @property
    def order(self) -> int:
        return 3

    @property
    def start_point(self) -> ArrayLike:
        return [1.0]

    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[int, ArrayLike]:
        a, t = self.decay, float(x[0])
        u = 1 + t * t
        value = u ** (-a / 2) / (3 * a * (a + 2))  # the divisor is |f⁗(0)|, the largest of all
        factors = (
            1.0,
            -a * t / u,
            a * ((a + 1) * t * t - 1) / (u * u),
            a * (a + 2) * t * (3 - (a + 1) * t * t) / (u * u * u),
        )
        return {order: np.full((1,) * order, value * factors[order]) for order in orders}
