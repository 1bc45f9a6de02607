"""Dense linear algebra for small arrays, where the overhead of NumPy's wrappers is the cost."""

import math

from lazytaylor import Array, DenseTensor, Spectrum


def norm(vector: Array) -> float:
    """Return the Euclidean norm."""
    return math.sqrt(vector.dot(vector))


def eigh(matrix: Array) -> Spectrum:
    """Return the eigendecomposition of a symmetric matrix; the values are NaN if it has none."""
    return DenseTensor(matrix, symmetric=True).spectrum
