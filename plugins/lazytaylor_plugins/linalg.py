"""The norm of a short vector, for which the overhead of NumPy's function is the cost."""

import math

from lazytaylor import Array


def norm(vector: Array) -> float:
    """Return the Euclidean norm."""
    return math.sqrt(vector.dot(vector))
