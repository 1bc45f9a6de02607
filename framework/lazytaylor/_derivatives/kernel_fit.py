"""Weighted regression of outputs y (f, or each residual) on offsets d from a point:

    y = c + J·d + ½·dᵀHd + a cubic term + remainder + noise.

c and J are free. The entries of H are normal with the deviation b, the cubic term and the remainder
are of the size b·γ·‖d‖³/2, and the noise has the variance (b·ν)²·(1 + κ²·growth).
With few points this is much like
the interpolation with the least ‖H‖ of Powell's NEWUOA, and with many it is a regression that
weighs far points down. It is universal kriging with the kernel (p² + γ²·p³)/4, where p = dᵀd′.

ν, γ and κ maximize the restricted likelihood (Patterson and Thompson 1971), with weak priors. All
outputs share them, and each has a b of its own.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from lazytaylor._core.tensors import Array

# The priors of ln ν, ln γ and ln κ, for d in natural units.
FIRST_LOGS = np.log([3e-4, 1.0, 1.0])
_DEVIATIONS = np.array([4.0, 1.5, 3.0])
_STRIDE, _MOST_STRIDES = 0.7, 6  # of the search in their logarithms, at each fit
_JITTER = 1e-12


@dataclass(frozen=True, eq=False)
class Data:
    """`growth` is by how much the squared outputs exceed those at the point, relatively.

    `deviation` is that of the noise in each y, if it is known.
    """

    offsets: Array
    outputs: Array
    growth: Array
    deviation: float | None

    @cached_property
    def products(self) -> Array:
        return np.asarray(self.offsets @ self.offsets.T)

    @cached_property
    def compressed(self) -> Array:
        """Outputs with the same YYᵀ, which is all that the likelihood needs, in few columns."""
        count, m = self.outputs.shape
        return self.outputs if m <= count else np.transpose(np.linalg.qr(self.outputs.T, "r"))


class KernelFit:
    """The fit for one choice of `logs`, ln ν, ln γ and ln κ. `misfit` is their −ln posterior."""

    def __init__(self, data: Data, logs: Array) -> None:
        self.data, self.logs = data, logs
        (count, n), (nu, gamma, kappa) = data.offsets.shape, np.exp(logs)
        squares = np.vecdot(data.offsets, data.offsets)
        variances = nu**2 * (1 + kappa**2 * data.growth) + squares**2 * (
            gamma**2 * squares / 8 + _JITTER
        )
        kernel = data.products**2 * (1 + gamma**2 * data.products) / 4 + np.diag(variances)
        self._root, has_failed = dpotrf(kernel, lower=True, clean=True)
        self.dof, self.misfit = count - n - 1, math.inf
        if has_failed:
            return
        self._basis, self._triangle = np.linalg.qr(
            self._whitened(np.c_[np.ones(count), data.offsets])
        )
        total = np.sum(self._split(data.compressed)[1] ** 2) / data.outputs.shape[1]
        misfit = np.log(np.diag(self._root)).sum() + np.log(np.abs(np.diag(self._triangle))).sum()
        if data.deviation:
            size = data.deviation / nu
            misfit += self.dof * math.log(size) + total / size**2 / 2
        else:
            misfit += self.dof * math.log(total + 1e-300) / 2
        misfit += np.sum(((logs - FIRST_LOGS) / _DEVIATIONS) ** 2) / 2
        self.misfit = float(misfit) if np.isfinite(misfit) else math.inf

    @classmethod
    def best(cls, data: Data, logs: Array) -> "KernelFit":
        """Return the fit after one sweep of a coordinate search from these `logs`."""
        best = cls(data, logs)
        for axis in np.eye(logs.size):
            start = best
            for stride in (_STRIDE, -_STRIDE):
                for _ in range(_MOST_STRIDES if best is start else 0):
                    if not (other := cls(data, best.logs + stride * axis)).misfit < best.misfit:
                        break
                    best = other
        return best

    @cached_property
    def _solution(self) -> tuple[Array, Array]:
        return self._split(self.data.outputs)

    @cached_property
    def coefficients(self) -> Array:
        """c in the first row and Jᵀ below it."""
        return np.asarray(solve_triangular(self._triangle, self._solution[0], check_finite=False))

    @cached_property
    def covariance(self) -> Array:
        """That of one output's `coefficients`, divided by its b²."""
        inverse = np.linalg.inv(self._triangle)
        return np.asarray(inverse @ inverse.T)

    @cached_property
    def variances(self) -> Array:
        """b² for each output."""
        if self.data.deviation:
            return np.full(
                self.data.outputs.shape[1], (self.data.deviation / math.exp(self.logs[0])) ** 2
            )
        return np.asarray(np.sum(self._solution[1] ** 2, axis=0) / max(self.dof, 1))

    def hessian(self, weights: Array) -> Array:
        """Return Σ weightsᵢ·Hᵢ."""
        multipliers = solve_triangular(
            self._root, self._solution[1] @ weights, 1, True, check_finite=False
        )
        return np.asarray((self.data.offsets.T * multipliers) @ self.data.offsets / 2)

    def _whitened(self, columns: Array) -> Array:
        return np.asarray(solve_triangular(self._root, columns, lower=True, check_finite=False))

    def _split(self, outputs: Array) -> tuple[Array, Array]:
        """Return the whitened outputs' part in the linear model's basis, and the rest."""
        whitened = self._whitened(outputs)
        linear = self._basis.T @ whitened
        return linear, whitened - self._basis @ linear
