"""The BFGS matrix in the compact form of Byrd, Nocedal and Schnabel (1994).

B = γ·(I − WᵀK⁻¹W), where γ·I is the initial matrix and the pairs have ⟨s, y⟩ = 1. The rows of W are
all s·√γ, then all y/√γ, and K is made of their inner products. See Nocedal and Wright, Numerical
Optimization, section 7.2.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dgetrf, dgetrs

from lazytaylor import Array, Spectrum, Tensor
from lazytaylor_plugins.approximators.pairs import Pairs


class CompactTensor(Tensor):
    """B, whose products and inverse products cost O(n · pairs)."""

    order = 2
    is_implicit = True

    def __init__(self, pairs: Pairs, identity: float) -> None:
        self.n, self.scale = pairs.scale.size, pairs.scale
        self._pairs, self._identity = pairs, identity
        self._roots = np.array([[math.sqrt(identity)], [1 / math.sqrt(identity)]])
        self._free: NDArray[np.bool_] | None = None
        self._free_gram = pairs.gram
        self._last: tuple[Array, Array] | None = None  # a model asks often about the same step

    def contract(self, vector: Array, times: int) -> Array:
        if times == 0:
            rows = self._rows()
            return self._identity * (np.eye(self.n) - rows.T @ self._solve_middle(rows))
        vector = self._on_free(vector)
        if self._last is None or not np.array_equal(vector, self._last[0]):
            weights = self._solve_middle(self._products(vector))
            self._last = vector.copy(), self._identity * (vector - self._combination(weights))
        return self._last[1].copy() if times == 1 else np.asarray(self._last[1].dot(vector))

    def precondition(self, vector: Array, shift: float | None) -> tuple[Array, Array]:
        """Return d = (B + shift·I)⁻¹·vector, by Woodbury's formula, and B·d."""
        vector, total = self._on_free(vector), self._identity + (shift or 0.0)
        products, size = self._products(vector), len(self._pairs)
        if shift or self._free is not None or not size:
            matrix = total / self._identity * self._middle - self._weighted(self._free_gram)
            weights = _solver(matrix)(products)
        else:  # that matrix is then triangular, with its blocks in the right order
            gram = self._pairs.gram
            upper, squares = gram[1, :, 0].T, gram[1, :, 1]
            of_changes = dtrsv(upper, products[:size])
            right = of_changes + squares.dot(of_changes) / self._identity - products[size:]
            weights = np.concatenate([dtrsv(upper, right, trans=1), -of_changes])
        direction = (vector + self._combination(weights)) / total
        return direction, vector - shift * direction if shift else vector

    def on_face(self, free: NDArray[np.bool_]) -> Tensor:
        reduced = CompactTensor(self._pairs, self._identity)
        reduced._free, reduced._middle = self._on_free(free) != 0, self._middle
        reduced._free_gram = self._pairs.gram_on(reduced._free)
        return reduced

    @functools.cached_property
    def _middle(self) -> Array:
        middle, size = self._weighted(self._pairs.gram), len(self._pairs)
        middle[:size, size:] *= np.tri(size, k=-1)
        middle[size:, :size], middle[size:, size:] = middle[:size, size:].T, -np.eye(size)
        return middle

    @functools.cached_property
    def _solve_middle(self) -> Callable[[Array], Array]:
        return _solver(self._middle)

    @functools.cached_property
    def spectrum(self) -> Spectrum:
        """The eigendecomposition, in O(n · pairs²), for a solver that needs one."""
        basis, rows = np.linalg.qr(self._rows().T)
        matrix = np.eye(len(rows)) - rows @ self._solve_middle(rows.T)
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
        return Spectrum(self._identity * values, basis @ vectors, self._identity)

    def _weighted(self, gram: Array) -> Array:
        squares = (self._roots * self._roots.T)[:, None, :, None]
        return np.asarray(gram * squares).reshape(2 * gram.shape[1], 2 * gram.shape[1])

    def _on_free(self, vectors: NDArray[Any]) -> Array:
        return vectors if self._free is None else vectors * self._free

    def _rows(self) -> Array:
        if not self._pairs:
            return np.zeros((0, self.n))
        roots = np.repeat(self._roots, len(self._pairs), axis=0)
        return self._on_free(roots * self._pairs.rows(slice(None)))

    def _products(self, vector: Array) -> Array:
        return (self._roots * self._pairs.products(vector)).ravel() if self._pairs else np.zeros(0)

    def _combination(self, weights: Array) -> Array:
        if not self._pairs:
            return np.zeros(self.n)
        return self._on_free(self._pairs.combination(self._roots * weights.reshape(2, -1)))


def _solver(symmetric: Array) -> Callable[[Array], Array]:
    """Return b ↦ symmetric⁻¹·b, by LAPACK directly: at small sizes the overhead is the cost."""
    if not symmetric.size:
        return lambda right: right
    factors, pivots, _ = dgetrf(symmetric.T)
    return lambda right: np.asarray(dgetrs(factors, pivots, right)[0])
