"""The model of a sum of squares: loss(r + J·s + ½·T[s, s]), after Gould, Rees and Scott (2019)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lazytaylor import Array, Model, Proposal, Spectrum, Tensor

Loss = Callable[[Array], tuple[float, Array, Array]]

_CANCELLING = 1e-8  # of f: a smaller change is taken from the slopes at its ends
_SQUARED_AWAY = 1e-12  # of the largest: an eigenvalue that JᵀJ no longer holds
_ROWS = 10_000  # at a time, so that no second Jacobian is held


class Bends(NamedTuple):
    """What stands in for each residual's Hessian: Tᵢ = Σₖ cₖᵢ·P_sym(aₖᵢ ⊗ vₖᵢ).

    `a` and `v` have the axes (term, residual, variable). The middle one has length 1 where all
    residuals share the vectors.
    """

    c: Array
    a: Array
    v: Array

    def rows(self, rows: slice) -> "Bends":
        return Bends(*(part if part.shape[1] == 1 else part[:, rows] for part in self))

    def twice(self, step: Array) -> Array:
        """T[s, s]."""
        return np.asarray((self.c * _dot(self.a, step) * _dot(self.v, step)).sum(axis=0))

    def once(self, step: Array) -> Array:
        """T[s], a matrix like the Jacobian."""
        total = _combine(self.c * _dot(self.v, step) / 2, self.a)
        return np.asarray(total + _combine(self.c * _dot(self.a, step) / 2, self.v))

    def pull(self, weights: Array, step: Array) -> Array:
        """Σ weightsᵢ·Tᵢ[s], without the matrix."""
        total = _gather(self.c * weights * _dot(self.v, step), self.a)
        return (total + _gather(self.c * weights * _dot(self.a, step), self.v)) / 2

    def weighted(self, weights: Array) -> Array:
        """Σ weightsᵢ·Tᵢ."""
        shares, n = self.c * weights, self.a.shape[2]
        if self.v.shape[1] == 1:
            left = shares.sum(axis=1)[:, None, None] * self.a
            left = left if self.a.shape[1] == 1 else shares[:, None] @ self.a
        else:
            left = shares[:, :, None] * self.a
        half = left.reshape(-1, n).T @ self.v.reshape(-1, n)
        return np.asarray((half + half.T) / 2)


def _dot(vectors: Array, step: Array) -> Array:
    """As one product of a matrix and a vector, which is several times faster than a stack."""
    return np.asarray(vectors.reshape(-1, step.size).dot(step).reshape(vectors.shape[:2]))


def _gather(shares: Array, vectors: Array) -> Array:
    shares = shares.sum(axis=1) if vectors.shape[1] == 1 else shares
    return np.asarray(shares.ravel().dot(vectors.reshape(-1, vectors.shape[2])))


def _combine(shares: Array, vectors: Array) -> Array:
    if vectors.shape[1] == 1:
        return np.asarray(shares.T @ vectors[:, 0])
    return np.asarray((shares.T[:, None] @ vectors.transpose(1, 0, 2))[:, 0])


@dataclass(eq=False)
class ResidualTensor(Tensor):
    """r, J and T at a point. As a tensor it is the model's p-th derivative at s = 0, so that any
    solver can use it. J and T are of x itself, and a step s moves x by `stretch`·s."""

    order: int
    loss: Loss
    residuals: Array
    jacobian: Array
    bends: Bends | None
    stretch: Array
    scale: Array | None = None

    def __post_init__(self) -> None:
        self.n = self.stretch.size
        self.is_implicit = sparse.issparse(self.jacobian)
        self.value, self.slopes, _ = self.loss(self.residuals)

    def contract(self, vector: Array, times: int) -> Array:
        product = self._derivative
        for _ in range(times):
            product = product @ vector
        return np.asarray(product)

    @cached_property
    def _derivative(self) -> Array:
        origin = np.zeros(self.n)
        return self.gradient(origin) if self.order == 1 else self.hessian(origin)

    def change(self, step: Array) -> Array:
        """Of the residuals."""
        move = self.stretch * step
        return self.jacobian @ move + (self.bends.twice(move) / 2 if self.bends else 0.0)

    def rise(self, step: Array) -> float:
        change = self.change(step)
        value, slopes, _ = self.loss(self.residuals + change)
        if abs(value - self.value) < _CANCELLING * self.value:
            return float((slopes + self.slopes) @ change) / 2
        return value - self.value

    def gradient(self, step: Array) -> Array:
        slopes = self.loss(self.residuals + self.change(step))[1]
        gradient = slopes @ self.jacobian
        if self.bends and step.any():
            gradient += self.bends.pull(slopes, self.stretch * step)
        return np.asarray(self.stretch * gradient)

    def hessian(self, step: Array) -> Array:
        _, slopes, curvatures = self.loss(self.residuals + self.change(step))
        matrix = self.bends.weighted(slopes) if self.bends else np.zeros((self.n, self.n))
        for rows in self._chunks():
            block = self._jacobian_at(step, rows)
            matrix += block.T @ (curvatures[rows, None] * block)
        return matrix * np.outer(self.stretch, self.stretch)

    def bowl(self, step: Array) -> Spectrum:
        """The Hessian, if it is clearly positive. Otherwise Gauss and Newton's, from singular
        values."""
        free = self.stretch != 0
        hessian = self.hessian(step)[np.ix_(free, free)]
        if not np.isfinite(hessian).all():
            return Spectrum(np.full(self.n, np.nan), np.eye(self.n))
        values, turn = np.linalg.eigh(hessian)
        if values[0] <= _SQUARED_AWAY * values[-1]:
            weights, triangle = self.weights(step), np.zeros_like(hessian)
            for rows in self._chunks():
                block = (
                    weights[rows, None] * (self._jacobian_at(step, rows) * self.stretch)[:, free]
                )
                triangle = np.linalg.qr(np.vstack([triangle, block]), mode="r")
            _, roots, turn = np.linalg.svd(triangle)
            values, turn = np.maximum(roots, _SQUARED_AWAY * roots[0]) ** 2, turn.T
        vectors = np.zeros((self.n, len(values)))
        vectors[free] = turn
        return Spectrum(values, vectors, float(values.max()))

    def weights(self, step: Array) -> Array:
        """Of each residual, by the parabola that lies above its loss."""
        residuals = self.residuals + self.change(step)
        _, slopes, curvatures = self.loss(residuals)
        return np.asarray(np.sqrt(np.abs(np.where(residuals == 0, curvatures, slopes / residuals))))

    def moved(self, step: Array, free: NDArray[np.bool_]) -> Self:
        """The same at the end of a step, for a further one in the free variables."""
        residuals, jacobian = self.residuals + self.change(step), self._jacobian_at(step)
        return replace(self, residuals=residuals, jacobian=jacobian, stretch=self.stretch * free)

    def _jacobian_at(self, step: Array, rows: slice = slice(None)) -> Array:
        if not (self.bends and step.any()):
            return self.jacobian if self.is_implicit else self.jacobian[rows]
        return self.jacobian[rows] + self.bends.rows(rows).once(self.stretch * step)

    def _chunks(self) -> list[slice]:
        return [slice(first, first + _ROWS) for first in range(0, self.residuals.size, _ROWS)]


@dataclass(frozen=True, eq=False)
class ResidualModel(Model):
    """It agrees with the polynomial model up to the order p, and keeps the terms beyond."""

    tensor: ResidualTensor

    def smooth_value(self, step: Array) -> float:
        return self.tensor.rise(step)

    def smooth_gradient(self, step: Array) -> Array:
        return self.tensor.gradient(step)

    def smooth_hessian(self, step: Array) -> Array:
        return self.tensor.hessian(step)

    def propose(self, step: Array) -> Proposal:
        size = np.linalg.norm
        gradient, pull = self.gradient(step), size(self.gradient(step) - self.tensor.gradient(step))
        gradient = gradient if self.box is None else self.box.projected(step, gradient)
        certified = self.value(step) <= 0 and size(gradient) <= pull / 2
        return Proposal(step, -self.tensor.rise(step), bool(certified))

    def on_face(self, free: NDArray[np.bool_], corner: Array) -> Model:
        tensor = self.tensor.moved(corner, free)
        lower = [tensor.gradient(np.zeros(tensor.n))] if tensor.order > 1 else []
        return ResidualModel(lower, tensor, self.sigma)
