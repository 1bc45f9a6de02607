"""This is an easy test function whose constants are known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lazytaylor import Array, Oracle, UsageError


@dataclass
class Cosine(Oracle):
    """f = Σ (1 − cos xᵢ) in `n` variables is nonconvex, with f ≥ 0 and L = 1 at every order."""

    n: int = 2

    def __post_init__(self) -> None:
        if self.n < 1:
            raise UsageError(f"oracle.n must be at least 1, not {self.n}")

    @property
    def order(self) -> int:
        return 4

    @property
    def start_point(self) -> ArrayLike:
        return np.linspace(2.5, 1.0, self.n)

    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[int, ArrayLike]:
        def derivative(order: int) -> ArrayLike:
            if order == 0:
                return float(np.sum(2 * np.sin(x / 2) ** 2))  # 1 − cos x loses its digits near 0
            tensor = np.zeros((x.size,) * order)
            wave = np.sin(x) if order % 2 else np.cos(x)
            tensor[(np.arange(x.size),) * order] = wave if order % 4 in (1, 2) else -wave
            return tensor

        return {order: derivative(order) for order in orders}
