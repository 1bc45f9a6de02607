"""The errors of the residuals r and of their Jacobian J.

r errs by its measured noise, or by the rounding of its terms, which may be far larger than r. Their
size is taken from the last Jacobian, as ‖r‖ + Σ ‖Jᵢ‖·|xᵢ|.
"""

import math

import numpy as np
from scipy import sparse

from lazytaylor._core.records import Point
from lazytaylor._core.sparse import Sparse, is_sparse
from lazytaylor._core.tensors import EPS, Array, norm
from lazytaylor._derivatives.noise import NoiseModel
from lazytaylor._evaluation.counter import Counter
from lazytaylor._evaluation.precision import MOST_CANCELLED


def column_norms(matrix: Array | Sparse) -> Array:
    if is_sparse(matrix):
        return np.asarray(np.sqrt((matrix * matrix).sum(axis=0)))
    return np.asarray(np.sqrt(np.vecdot(matrix.T, matrix.T)))


def residuals_at(counter: Counter, point: Point) -> Array:
    return counter.residuals(point.x)[0] if point.residuals is None else point.residuals


class ResidualErrors:
    """`Jacobians` owns it, and keeps it up to date.

    Attributes
    ----------
    first_norm : float
        Of r where the first Jacobian was taken.
    norms : ndarray or None
        Of the last Jacobian's columns.
    relative : ndarray
        The likely error of each of those columns, divided by its norm.
    """

    def __init__(self, counter: Counter, noise: NoiseModel, n: int, is_sparse_fit: bool) -> None:
        self.first_norm = 0.0
        self.norms: Array | None = None
        self.relative = np.full(n, EPS)
        self._counter, self._noise, self._is_sparse_fit = counter, noise, is_sparse_fit
        self._longest_row = n  # the most entries in a row of J
        self._terms: tuple[Array | None, float] = (None, 0.0)  # their size, at the last x asked

    def measure(self, jacobian: Array | Sparse) -> Array:
        """Take in a new Jacobian, and return its column norms."""
        if self._is_sparse_fit and is_sparse(jacobian):
            self._longest_row = int(np.diff(sparse.csr_array(jacobian).indptr).max())
        self.norms, self._terms = column_norms(jacobian), (None, 0.0)
        return self.norms

    def of_residuals(self, point: Point, loss_gradient: Array | None = None) -> float:
        """Return the norm of the error of r.

        With ∂f/∂r, residuals count as far as f feels them: a robust loss may ignore a huge one.
        """
        residuals = residuals_at(self._counter, point)
        if loss_gradient is not None and (size := norm(loss_gradient)):
            terms = abs(float(residuals.dot(loss_gradient))) / size
        else:
            terms = norm(residuals)
        terms += self._linear_terms(point.x)
        # Cancellation in double precision, too, leaves residuals that fit a float32.
        in_single = min(terms, MOST_CANCELLED * max(self.first_norm, norm(residuals)))
        return max(EPS * terms, self._noise.epsilon("residuals") * in_single, self._noise.residuals)

    def of_columns(self) -> Array:
        """Return the norm of each column's error; 0 for a column of zeros."""
        norms = 0.0 if self.norms is None else self.norms
        return np.asarray(np.where(self.relative < 1, self.relative, 0.0) * norms)

    def of_product(self, step: Array) -> float:
        """Return by how much the errors of the columns may change J·step."""
        return norm(self.of_columns() * step)

    def _linear_terms(self, x: Array) -> float:
        """Return the size of the terms Jᵢ·xᵢ, which may cancel in r."""
        if self.norms is None:
            return 0.0
        if self._terms[0] is not x:
            sizes = np.fmax(self.norms * np.abs(x), 0.0)
            self._terms = x, min(sum(sizes.tolist()), math.sqrt(self._longest_row) * norm(sizes))
        return self._terms[1]
