"""The finite-difference tensor of Doikov and Grapiglia (arXiv:2510.07992).

Its slices are Eᵢ = (∇ᵖ⁻¹f(x + h·eᵢ) − ∇ᵖ⁻¹f(x))/h. P_sym is the mean over all orders of the axes.
"""

from dataclasses import dataclass

import numpy as np

from lazytaylor import Array, Block, DenseTensor, Evaluator, Point, Tensor, TensorApproximator


class ForwardTensor(Tensor):
    """T = Σᵢ Eᵢ ⊗ eᵢ with symmetric Eᵢ, contracted without ever being symmetrized."""

    def __init__(self, slices: Array) -> None:
        self._slices = np.ascontiguousarray(slices)
        self.order, self.n = slices.ndim, len(slices)

    def contract(self, vector: Array, times: int) -> Array:
        # P_sym gives the axis of eᵢ each of the p places in turn: `times` of them are contracted.
        total = np.zeros((self.n,) * (self.order - times))
        if times:
            axis_contracted = (vector @ self._slices.reshape(self.n, -1)).reshape(self._shape(1))
            total += times * self._trailing(axis_contracted, vector, times - 1)
        if times < self.order:
            axis_free = self._trailing(self._slices, vector, times)
            for place in range(self.order - times):
                total += np.moveaxis(axis_free, 0, place)
        total /= self.order
        return total

    def _shape(self, contracted: int) -> tuple[int, ...]:
        return (self.n,) * (self.order - contracted)

    def _trailing(self, array: Array, vector: Array, times: int) -> Array:
        for _ in range(times):
            array = (array.reshape(-1, self.n) @ vector).reshape(array.shape[:-1])
        return array


@dataclass
class ForwardFD(TensorApproximator):
    """The paper's unsymmetric tensor of forward differences: n calls a block."""

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        return ForwardTensor(oracle.differences(point, self.setting.order, block.fd_step))


@dataclass
class SymmetrizedFD(TensorApproximator):
    """Forward differences, symmetrized once so that each contraction costs half."""

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        return DenseTensor(oracle.differences(point, self.setting.order, block.fd_step))
