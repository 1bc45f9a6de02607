"""The model of a sum of squares: m(s) = loss(r + J·s + ½·T[s, s]).

r are the m residuals, J is their Jacobian, and Tᵢ approximates the Hessian of rᵢ. With T = 0 it
is the Gauss–Newton model, and otherwise the tensor-Newton model of Gould, Rees and Scott (2019),
Convergence and evaluation-complexity analysis of a regularized tensor-Newton method for solving
nonlinear least-squares problems.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesdd

from lazytaylor import Array, Model, Proposal, Spectrum, Tensor
from lazytaylor_plugins.linalg import norm

Loss = Callable[[Array], tuple[float, Array, Array]]

_CANCELLATION = 1e-8  # of f: a smaller change of a robust loss is taken by the trapezoid rule
_LEAST_RATIO = 1e-12  # of the largest: a smaller eigenvalue, or singular value, is rounding
_ROWS = 10_000  # at a time, so that no second Jacobian is stored
_DENSE_ENTRIES = 20_000  # up to here, one product with all of T is faster than several small ones


class FactoredHessians(NamedTuple):
    """The residuals' Hessians as Tᵢ = Σₖ cₖᵢ·(aₖᵢ·vₖᵢᵀ + vₖᵢ·aₖᵢᵀ)/2.

    `a` and `v` have the axes (term, residual, variable). The middle one has length 1 where all
    residuals share the vectors.
    """

    c: Array
    a: Array
    v: Array

    def twice(self, step: Array) -> Array:
        """Return the vector T[s, s]."""
        return np.asarray((self.c * _dot(self.a, step) * _dot(self.v, step)).sum(axis=0))

    def once(self, step: Array, rows: slice = slice(None)) -> Array:
        """Return these rows of T[s], the change of the Jacobian along s."""
        c, a, v = (part if part.shape[1] == 1 else part[:, rows] for part in self)
        return _combine(c * _dot(v, step) / 2, a) + _combine(c * _dot(a, step) / 2, v)

    def weighted(self, weights: Array) -> Array:
        """Return the matrix Σ weightsᵢ·Tᵢ."""
        shares, n = self.c * weights, self.a.shape[2]
        if self.v.shape[1] == 1:
            left = shares.sum(axis=1)[:, None, None] * self.a
            left = left if self.a.shape[1] == 1 else shares[:, None] @ self.a
        else:
            left = shares[:, :, None] * self.a
        half = left.reshape(-1, n).T @ self.v.reshape(-1, n)
        return np.asarray((half + half.T) / 2)

    def expanded_if_small(self) -> "Hessians":
        """Return the same tensor in the form whose products cost least."""
        if max(self.c.shape[1], self.a.shape[1]) * self.a.shape[2] ** 2 > _DENSE_ENTRIES:
            return self
        half = (self.c[:, :, None] / 2 * self.a).transpose(1, 2, 0) @ self.v.transpose(1, 0, 2)
        return DenseHessians(half + half.transpose(0, 2, 1))


class DenseHessians(NamedTuple):
    """The same with all entries, on the axes (residual, variable, variable)."""

    entries: Array

    def twice(self, step: Array) -> Array:
        return np.asarray(_dot(self.entries, step).dot(step))

    def once(self, step: Array, rows: slice = slice(None)) -> Array:
        return _dot(self.entries[rows], step)

    def weighted(self, weights: Array) -> Array:
        m, n, _ = self.entries.shape
        return np.asarray(weights.dot(self.entries.reshape(m, -1)).reshape(n, n))


Hessians = FactoredHessians | DenseHessians


def _dot(vectors: Array, step: Array) -> Array:
    """Contract the last axis, as one matrix–vector product, which is faster than a stack."""
    return np.asarray(vectors.reshape(-1, step.size).dot(step).reshape(vectors.shape[:2]))


def _combine(shares: Array, vectors: Array) -> Array:
    """Return the matrix whose row i is Σₖ sharesₖᵢ·vectorsₖᵢ."""
    if vectors.shape[1] == 1:
        return np.asarray(shares.T.dot(vectors[:, 0]))
    return np.asarray((shares.T[:, None] @ vectors.transpose(1, 0, 2))[:, 0])


@dataclass(eq=False)
class ResidualTensor(Tensor):
    """r, J and T at a point. As a tensor it is the p-th derivative of m at s = 0, for any solver.

    J and T are derivatives by x, and a step s moves x by `units`·s. A variable whose unit is 0
    stays on its bound.
    """

    order: int
    loss: Loss
    residuals: Array
    jacobian: Array
    hessians: Hessians | None
    units: Array
    scale: Array | None = None

    def __post_init__(self) -> None:
        self.n = self.units.size
        self.is_implicit = not isinstance(self.jacobian, np.ndarray)
        self.value, self._loss_gradient, _ = self.loss(self.residuals)
        self._is_plain = self._loss_gradient is self.residuals  # the loss is ½‖r‖²
        self.first_gradient: Array = self.units * self.jacobian.T.dot(self._loss_gradient)

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed = {"bends": "hessians", "stretch": "units"}  # since release f679d13
        vars(self).update({renamed.get(name, name): value for name, value in state.items()})
        self.__post_init__()

    @property
    def is_quadratic(self) -> bool:
        return self._is_plain and self.hessians is None

    def contract(self, vector: Array, times: int) -> Array:
        product = self.dense()
        for _ in range(times):
            product = product.dot(vector)
        return product

    def dense(self) -> Array:
        return self.first_gradient if self.order == 1 else self._first_hessian

    @cached_property
    def _first_hessian(self) -> Array:
        if not self.is_quadratic or self.is_implicit:
            return self.derivatives(None)[1]
        return np.asarray((self.jacobian.T.dot(self.jacobian) * self.units).T * self.units)

    @cached_property
    def convex_spectrum(self) -> Spectrum:
        """The `convexified` Hessian at s = 0, which serves every σ."""
        return self.convexified(self._first_hessian, None)

    def change(self, step: Array) -> Array:
        """Return J·s + ½·T[s, s]."""
        move = self.units * step
        linear: Array = self.jacobian.dot(move)
        return linear if self.hessians is None else linear + self.hessians.twice(move) / 2

    def value_change(self, step: Array) -> float:
        """Return m(s) − m(0), without cancellation."""
        change = self.change(step)
        if self._is_plain:
            return float(change.dot(self.residuals) + change.dot(change) / 2)
        value, loss_gradient, _ = self.loss(self.residuals + change)
        if abs(value - self.value) < _CANCELLATION * self.value:
            return float((loss_gradient + self._loss_gradient).dot(change)) / 2
        return value - self.value

    def gradient(self, step: Array) -> Array:
        """Return ∇m(s)."""
        loss_gradient = self.loss(self._residuals_at(step))[1]
        gradient = loss_gradient @ self.jacobian
        if self.hessians is not None:
            gradient += self.hessians.weighted(loss_gradient).dot(self.units * step)
        return np.asarray(self.units * gradient)

    def derivatives(self, step: Array | None) -> tuple[Array, Array]:
        """Return ∇m(s) and ∇²m(s) from one pass over the Jacobian. None stands for s = 0."""
        loss_gradient = residuals = self._residuals_at(step)
        if not self._is_plain:
            _, loss_gradient, curvatures = self.loss(residuals)
        gradient: Array | float = 0.0
        hessian = 0.0 if self.hessians is None else self.hessians.weighted(loss_gradient)
        for rows, block in self._jacobian_blocks(step):
            weighted = block if self._is_plain else curvatures[rows, None] * block
            gradient += loss_gradient[rows].dot(block)
            hessian += block.T.dot(weighted)
        return self.units * gradient, self.units[:, None] * hessian * self.units

    def convexified(self, hessian: Array, step: Array | None) -> Spectrum:
        """Return the spectrum of ∇²m(s) if it is clearly positive, else that of Gauss–Newton.

        The latter comes from the singular values of J, which keep the digits that JᵀJ loses.
        """
        is_reduced = np.count_nonzero(self.units) < self.n
        free = self.units != 0 if is_reduced else slice(None)
        values, vectors, _ = Spectrum.of(hessian[free][:, free] if is_reduced else hessian)
        if values[0] <= _LEAST_RATIO * values[-1]:
            weights, factor = self.weights(step), np.zeros_like(vectors)
            for rows, block in self._jacobian_blocks(step):
                block = weights[rows, None] * (block * self.units)[:, free]
                _, roots, axes, _ = dgesdd(np.concatenate([factor, block]), full_matrices=False)
                factor = roots[:, None] * axes
            values, vectors = np.maximum(roots, _LEAST_RATIO * roots[0]) ** 2, axes.T
        if not is_reduced:
            return Spectrum(values, vectors)
        padded = np.zeros((self.n, len(values)))
        padded[free] = vectors
        return Spectrum(values, padded, float(values.max()))

    def weights(self, step: Array | None) -> Array:
        """Return the row weights √(loss′(r)/r) of iteratively reweighted least squares."""
        if self._is_plain:
            return np.ones(self.residuals.size)
        residuals = self._residuals_at(step)
        _, loss_gradient, curvatures = self.loss(residuals)
        squares = np.where(residuals == 0, curvatures, loss_gradient / residuals)
        return np.asarray(np.sqrt(np.abs(squares)))

    def moved(self, step: Array, free: NDArray[np.bool_]) -> Self:
        """Return the same model about the end of a step, in the free variables alone."""
        jacobian = self.jacobian
        if self.hessians is not None and step.any():
            jacobian = jacobian + self.hessians.once(self.units * step)
        residuals, units = self._residuals_at(step), self.units * free
        return replace(self, residuals=residuals, jacobian=jacobian, units=units)

    def _residuals_at(self, step: Array | None) -> Array:
        return self.residuals if step is None else self.residuals + self.change(step)

    def _jacobian_blocks(self, step: Array | None) -> Iterator[tuple[slice, Array]]:
        """Yield J + T[s], some rows at a time."""
        for first in range(0, self.residuals.size, _ROWS):
            rows = slice(first, first + _ROWS)
            block = self.jacobian[rows]
            if self.is_implicit:
                block = block.toarray()  # type: ignore[attr-defined]
            if self.hessians is not None and step is not None:
                block = block + self.hessians.once(self.units * step, rows)
            yield rows, block


@dataclass(frozen=True, eq=False)
class ResidualModel(Model):
    """m(s) − m(0) plus the regularizer. It agrees with the polynomial model up to the order p."""

    tensor: ResidualTensor

    def smooth_value(self, step: Array) -> float:
        return self.tensor.value_change(step)

    def smooth_gradient(self, step: Array) -> Array:
        return self.tensor.gradient(step)

    def smooth_hessian(self, step: Array) -> Array:
        return self.tensor.derivatives(step)[1]

    def propose(self, step: Array) -> Proposal:
        gradient, p = self.gradient(step), self.order
        gradient = gradient if self.box is None else self.box.projected(step, gradient)
        allowed = self.sigma * np.power(norm(step), p) / (2 * math.factorial(p))
        certified = self.value(step) <= 0 and norm(gradient) <= allowed
        return Proposal(step, -self.smooth_value(step), bool(certified))

    def on_face(self, free: NDArray[np.bool_], corner: Array) -> Model:
        tensor = self.tensor.moved(corner, free)
        lower = [tensor.first_gradient] if tensor.order > 1 else []
        return ResidualModel(lower, tensor, self.sigma)
