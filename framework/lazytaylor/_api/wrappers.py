"""Base classes for an oracle that stands before another, and passes on what that one offers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lazytaylor._core.oracle import Oracle, ResidualOracle
from lazytaylor._core.tensors import Array


@dataclass
class Wrapper(Oracle):
    oracle: Any

    @property
    def order(self) -> int:
        return int(self.oracle.order)

    @property
    def has_approx_hess(self) -> bool:
        return bool(self.oracle.has_approx_hess)

    @property
    def may_be_sparse(self) -> bool:
        return bool(self.oracle.may_be_sparse)

    @property
    def has_hessp(self) -> bool:
        return bool(self.oracle.has_hessp)

    def hessian_times(self, x: Array, vector: Array) -> Any:
        return self.oracle.hessian_times(x, vector)

    @property
    def batched(self) -> bool:
        return bool(self.oracle.batched)

    def abort(self) -> None:
        self.oracle.abort()


class ResidualWrapper(Wrapper, ResidualOracle):
    def loss(self, residuals: Array) -> tuple[float, Array, Array]:
        if np.isnan(residuals).all():  # the oracle's own loss may count on their number
            return np.nan, residuals, residuals
        found: tuple[float, Array, Array] = self.oracle.loss(residuals)
        return found
