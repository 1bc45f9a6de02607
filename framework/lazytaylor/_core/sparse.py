"""Matrices that are too large to be held dense: sparse ones, and those known by their products."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lazytaylor._core.tensors import EPS, Array, Mask, Tensor

Sparse: TypeAlias = Any  # a scipy.sparse.csr_array, which has no type stubs

_OUTDATED = 10.0  # a factorization that is off by this factor along a direction is made anew
_FIRST_SHIFT, _SHIFT_GROWTH = 1e-8, 30.0  # of the largest row, for a matrix that is not positive
_PIVOT = 0.01  # of its column: a diagonal entry that will do, and fills in least


def is_sparse(array: object) -> bool:
    return type(array) is not np.ndarray and sparse.issparse(array)


def entries(array: Array | Sparse) -> Array:
    """Return the numbers that are stored."""
    return array if isinstance(array, np.ndarray) else np.asarray(array.data)


def densified(array: Array | Sparse) -> Array:
    return np.asarray(array.toarray()) if is_sparse(array) else array  # type: ignore[union-attr]


def rescaled(matrix: Sparse, scale: Array) -> Sparse:
    """Return diag(scale) · matrix · diag(scale)."""
    factors = sparse.diags_array(scale)
    return sparse.csr_array(factors @ matrix @ factors)


def times_columns(matrix: Array | Sparse, factors: Array) -> Array | Sparse:
    return matrix @ sparse.diags_array(factors) if is_sparse(matrix) else matrix * factors


def damped_solver(matrix: Sparse, damping: float) -> Callable[[Array], Array]:
    """Return the function b ↦ argmin ‖matrix·s − b‖² + damping·‖s‖², from one sparse factorization.

    It is that of the augmented system, since the normal equations would square the condition
    number, and be dense if a single row is. `damping` must be positive.
    """
    (m, n), root = matrix.shape, math.sqrt(damping)
    blocks = [[root * sparse.eye_array(m), matrix], [matrix.T, -root * sparse.eye_array(n)]]
    try:
        factors = splu(sparse.block_array(blocks, format="csc"), diag_pivot_thresh=_PIVOT)
    except RuntimeError:  # not finite, or singular to the last digit
        return lambda right: np.full(n, np.nan)
    return lambda right: np.asarray(factors.solve(np.concatenate([right, np.zeros(n)]))[m:])


class SparseTensor(Tensor):
    """A symmetric sparse matrix. It keeps one factorization, for as long as that is near enough."""

    order = 2
    is_implicit = True

    def __init__(self, matrix: Sparse, scale: Array | None = None) -> None:
        self.n, self.scale, self._matrix = matrix.shape[0], scale, matrix
        self._size = float(abs(matrix).sum(axis=1).max())  # no eigenvalue is larger
        self._solve: Callable[[Array], Array] | None = None
        self._shift = self._least_shift = 0.0
        self._least_curvature = math.inf  # that has been met
        self._face: tuple[bytes, Tensor] | None = None

    def contract(self, vector: Array, times: int) -> Array:
        if times == 0:
            return densified(self._matrix)
        product = self._matrix @ vector
        return np.asarray(product if times == 1 else product @ vector)

    def precondition(self, vector: Array, shift: float | None) -> tuple[Array, Array]:
        direction = (self._solve or self._factorize(shift or 0.0))(vector)
        image = self.contract(direction, 1)
        if direction.any():
            curvature = float(direction.dot(image) / direction.dot(direction))
            self._least_curvature = min(self._least_curvature, abs(curvature))
        wanted = self._shift if shift is None else max(shift, self._least_shift)
        low, high = sorted((wanted, self._shift))
        if self._least_curvature + high > _OUTDATED * (self._least_curvature + low):
            direction = self._factorize(wanted)(vector)
            image = self.contract(direction, 1)
        return direction, image

    def on_face(self, free: Mask) -> Tensor:
        if self._face is None or self._face[0] != free.tobytes():
            active = sparse.diags_array(~free * self._size)
            face = SparseTensor(rescaled(self._matrix, free.astype(float)) + active)
            self._face = free.tobytes(), face
        return self._face[1]

    def _factorize(self, shift: float) -> Callable[[Array], Array]:
        """Factorize the matrix plus this shift, or a larger one that makes it positive definite."""
        self._shift, self._solve = shift, None
        while 0 < self._size < math.inf and self._shift <= _SHIFT_GROWTH * max(self._size, shift):
            if solve := _cholesky(self._matrix + self._shift * sparse.eye_array(self.n)):
                self._solve = solve
                break
            self._shift = max(_SHIFT_GROWTH * self._shift, _FIRST_SHIFT * self._size)
            self._least_shift = self._shift
        self._solve = self._solve or np.copy
        return self._solve


def _cholesky(matrix: Sparse) -> Callable[[Array], Array] | None:
    """Factorize by SuperLU without pivoting. Return None unless the pivots are positive."""
    # Minimum degree fills in least, but takes O(n²) on a full row.
    has_full_row = np.diff(matrix.indptr).max() ** 2 > 100 * matrix.shape[0]
    ordering = "COLAMD" if has_full_row else "MMD_AT_PLUS_A"
    try:
        factors = splu(matrix.tocsc(), ordering, 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # singular
        return None
    pivots = factors.U.diagonal()[factors.perm_c]
    is_positive = (pivots > 16 * EPS * np.abs(matrix.diagonal())).all()
    return factors.solve if is_positive and (factors.perm_r == factors.perm_c).all() else None


class ProductTensor(Tensor):
    """A symmetric matrix that is known only by its products."""

    order = 2
    is_implicit = True

    def __init__(self, n: int, times: Callable[[Array], Array], scale: Array | None) -> None:
        self.n, self.scale, self._times = n, scale, times

    def contract(self, vector: Array, times: int) -> Array:
        if times == 0:
            matrix = np.array([self.contract(axis, 1) for axis in np.eye(self.n)])
            return np.asarray((matrix + matrix.T) / 2)
        scale = 1.0 if self.scale is None else self.scale
        product = scale * self._times(scale * vector)
        return product if times == 1 else np.asarray(product @ vector)
