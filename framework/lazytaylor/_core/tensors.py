"""Tensors T that approximate the p-th derivative: dense and low-rank ones with one interface.

T[s]ᵏ is T contracted with s along k axes, and P_sym(T) is its mean over all orders of the axes.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg.lapack import dsyevd

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
EPS = float(np.finfo(float).eps)

_SMALL_MATRIX = 32  # rows: up to here the overhead of `numpy.linalg.eigh` shows


def norm(array: Array) -> float:
    """Return the Euclidean norm of all entries, at a fraction of numpy's overhead."""
    flat = array if array.ndim == 1 else array.ravel()
    return math.sqrt(flat.dot(flat))


def is_finite(array: Array) -> bool:
    if not array.ndim:
        return math.isfinite(array)
    flat = array if array.ndim == 1 else array.ravel("K")
    return math.isfinite(flat.dot(flat)) or bool(np.isfinite(flat).all())  # the sum can overflow


def contract(array: Array, vector: Array, times: int) -> Array:
    """Contract the last `times` axes with a vector, each as one BLAS product."""
    for _ in range(times):
        if array.ndim <= 2:
            array = array.dot(vector)
        else:
            array = array.reshape(-1, vector.size).dot(vector).reshape(array.shape[:-1])
    return array


def symmetrize(array: Array) -> Array:
    """Return P_sym(array), in p(p−1)/2 passes rather than p!."""
    for axis in range(1, array.ndim):
        total = np.add(array, array.swapaxes(0, axis), order="C")
        for other in range(1, axis):
            total += array.swapaxes(other, axis)
        total /= axis + 1
        array = total
    return array


def gauss_newton_matrix(jacobian: Array, weights: Array) -> Array:
    """Return JᵀWJ, where W holds the loss's second derivatives, as far as they are positive."""
    return np.asarray((jacobian.T * np.maximum(weights, 0)) @ jacobian)


def bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """Return the BFGS update for this change of the gradient, unless its curvature is negative."""
    product = hessian @ step
    if not (new := step @ change) > 0:
        return hessian
    removed = np.outer(product, product / old) if (old := step @ product) > 0 else 0.0
    return np.asarray(hessian - removed + np.outer(change, change / new))


def rescale(array: Array, scale: Array | Mask) -> Array:
    """Return a derivative with respect to x as one with respect to x / scale."""
    for axis in range(array.ndim):
        array = array * (scale.reshape((-1,) + (1,) * axis) if axis else scale)
    return array


class Spectrum(NamedTuple):
    """A symmetric matrix as eigenvalues and orthonormal eigenvectors (the columns).

    With fewer than n columns, every direction orthogonal to them has the eigenvalue ``rest``,
    which must not be negative.
    """

    values: Array
    vectors: Array
    rest: float = 0.0

    @staticmethod
    def of(matrix: Array) -> "Spectrum":
        """Return the eigendecomposition of a symmetric matrix. Its values are NaN if that fails."""
        if is_finite(matrix):
            if not 0 < len(matrix) <= _SMALL_MATRIX:
                return Spectrum(*np.linalg.eigh(matrix))
            values, vectors, failed = dsyevd(matrix.T)
            if not failed:
                return Spectrum(values, vectors)
        return Spectrum(np.full(len(matrix), np.nan), np.eye(len(matrix)))

    def on_face(self, free: Mask) -> "Spectrum":
        """Return the spectrum of the free variables' submatrix. The others get ``rest``."""
        values, vectors, rest = self
        rows = vectors.compress(free, 0)
        if len(values) == len(rows) and np.count_nonzero(rows) == np.count_nonzero(vectors):
            return self  # it is already that of these variables
        if len(values) < len(rows):
            basis, rows = np.linalg.qr(rows)
        else:
            basis, rest = None, rest * (len(values) < len(vectors))
        values, rotation, _ = Spectrum.of((rows * (values - rest)).dot(rows.T))
        if values.size and math.isnan(values[0]):
            return self
        if basis is None:
            return _padded(values + rest, rotation, free)
        return _padded(values + rest, basis.dot(rotation), free)._replace(rest=rest)


def _padded(values: Array, vectors: Array, free: Mask) -> Spectrum:
    """Return the free variables' eigenpairs in all n variables; the others get the largest |λ|."""
    padded = np.zeros((len(free), len(values)))
    padded[free] = vectors
    return Spectrum(values, padded, float(max(-values[0], values[-1])) if values.size else 0.0)


class Tensor(ABC):
    """A p-linear form T on Rⁿ. Only its symmetric part is ever seen.

    A tensor does not change once it is handed out, so it may keep its factorization.
    Subclasses set ``order`` and ``n`` and write `contract`.

    Attributes
    ----------
    scale : ndarray or None
        If set, the tensor is given in the variables x / scale, and the model is built and
        regularized in them too.
    is_implicit : bool
        True for a matrix whose `spectrum` would cost too much. The built-in solvers then use
        only `contract` and `precondition`.
    """

    order: int
    n: int
    scale: Array | None = None
    is_implicit: bool = False

    @abstractmethod
    def contract(self, vector: Array, times: int) -> Array:
        """Return P_sym(T)[vector]^times, an array with ``order - times`` axes."""

    def dense(self) -> Array:
        """Return P_sym(T) with all its entries."""
        return self.contract(np.zeros(self.n), 0)

    def precondition(self, vector: Array, shift: float | None) -> tuple[Array, Array]:
        """Return d ≈ (T + shift·I)⁻¹·vector, up to a positive factor, and T·d.

        None stands for whichever shift costs least.
        """
        return vector, self.contract(vector, 1)

    def on_face(self, free: Mask) -> "Tensor":
        """Return T in the free variables alone, for a step that keeps the others fixed."""
        if self.order != 2 or self.is_implicit:
            return _MaskedTensor(self, free)
        key, reduced = vars(self).get("_last_reduced", (None, None))
        if key != free.tobytes():  # a lazy tensor keeps this factorization too
            reduced = SpectralTensor(self._reduced_spectrum(free))
            vars(self)["_last_reduced"] = free.tobytes(), reduced
        assert isinstance(reduced, Tensor)
        return reduced

    @cached_property
    def spectrum(self) -> Spectrum:
        """The eigendecomposition of a tensor of order 2, computed once."""
        return Spectrum.of(self.dense())

    def _reduced_spectrum(self, free: Mask) -> Spectrum:
        return self.spectrum.on_face(free)


class _MaskedTensor(Tensor):
    def __init__(self, whole: Tensor, free: Mask) -> None:
        self._whole, self._weights = whole, free.astype(float)
        self.order, self.n, self.is_implicit = whole.order, whole.n, whole.is_implicit

    def contract(self, vector: Array, times: int) -> Array:
        product = np.asarray(self._whole.contract(vector * self._weights, times))
        return rescale(product, self._weights)


class DenseTensor(Tensor):
    """A tensor stored entry by entry. It is symmetrized unless it is declared `symmetric`."""

    def __init__(self, entries: ArrayLike, *, symmetric: bool = False) -> None:
        array = np.ascontiguousarray(entries, dtype=float)
        if len(set(array.shape)) != 1:
            raise ValueError(f"a tensor's axes must have one length, not {array.shape}")
        self._entries = array if symmetric else symmetrize(array)
        self.order, self.n = array.ndim, len(array)

    def contract(self, vector: Array, times: int) -> Array:
        return contract(self._entries, vector, times)

    def dense(self) -> Array:
        return self._entries

    def _reduced_spectrum(self, free: Mask) -> Spectrum:
        """Factorize the submatrix, which spares the factorization of the whole."""
        values, vectors, _ = Spectrum.of(self._entries.compress(free, 0).compress(free, 1))
        return _padded(values, vectors, free)


class SpectralTensor(Tensor):
    """A matrix given by its `Spectrum`: k eigenvectors take O(nk) memory and time."""

    order = 2

    def __init__(self, spectrum: Spectrum, scale: Array | None = None) -> None:
        self.spectrum, self.scale = spectrum, scale
        self.n = len(spectrum.vectors)

    def contract(self, vector: Array, times: int) -> Array:
        values, vectors, rest = self.spectrum
        if len(values) == self.n:
            rest = 0.0  # or it would swamp the small eigenvalues
        if times == 0:
            return np.asarray(vectors * (values - rest) @ vectors.T + rest * np.eye(self.n))
        product: Array = vectors.dot((values - rest if rest else values) * vector.dot(vectors))
        if rest:
            product += rest * vector
        return product if times == 1 else np.asarray(product @ vector)
