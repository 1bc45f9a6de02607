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
        self._terms = np.empty(0), 0.0, 0.0  # the last answer of `_terms_at`
        self._asked: tuple[Array | None, Array | None] = (None, None)  # its x and `norms`

    def measure(self, jacobian: Array | Sparse) -> Array:
        """Take in a new Jacobian, and return its column norms."""
        if self._is_sparse_fit and is_sparse(jacobian):
            self._longest_row = int(np.diff(sparse.csr_array(jacobian).indptr).max())
        self.norms = column_norms(jacobian)
        return self.norms

    def of_residuals(self, point: Point, loss_gradient: Array | None = None) -> float:
        """Return the norm of the error of r.

        With ∂f/∂r, residuals count as far as f feels them: a robust loss may ignore a huge one.
        """
        residuals, size, linear_terms = self._terms_at(point)
        terms = size + linear_terms
        if loss_gradient is not None and loss_gradient is not residuals and norm(loss_gradient):
            terms = abs(float(residuals.dot(loss_gradient))) / norm(loss_gradient) + linear_terms
        # Cancellation in double precision, too, leaves residuals that fit a float32.
        in_single = min(terms, MOST_CANCELLED * max(self.first_norm, size))
        return max(EPS * terms, self._noise.epsilon("residuals") * in_single, self._noise.residuals)

    def of_columns(self) -> Array:
        """Return the norm of each column's error; 0 for a column of zeros."""
        norms = 0.0 if self.norms is None else self.norms
        return np.asarray(np.where(self.relative < 1, self.relative, 0.0) * norms)

    def of_product(self, step: Array) -> float:
        """Return by how much the errors of the columns may change J·step."""
        return norm(self.of_columns() * step)

    def _terms_at(self, point: Point) -> tuple[Array, float, float]:
        """Return r, its norm, and the size of the terms Jᵢ·xᵢ, which may cancel in it."""
        if self._asked[0] is not point.x or self._asked[1] is not self.norms:
            residuals, linear = residuals_at(self._counter, point), 0.0
            if self.norms is not None:
                sizes = np.fmax(self.norms * np.abs(point.x), 0.0)
                linear = min(sum(sizes.tolist()), math.sqrt(self._longest_row) * norm(sizes))
            self._asked, self._terms = (point.x, self.norms), (residuals, norm(residuals), linear)
        return self._terms
