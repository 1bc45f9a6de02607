"""Constraints other than bounds, as they are at one point."""

from dataclasses import dataclass

import numpy as np

from lazytaylor._core.tensors import Array, Mask


@dataclass(frozen=True, eq=False)
class Constraints:
    """lower ≤ c(x) ≤ upper, with one row for each entry of every constraint.

    Attributes
    ----------
    values, lower, upper : ndarray
        c(x) and its limits, which are equal for an equality, and ∓inf where there is none.
    jacobian : ndarray
        Its rows are NaN until they are known. See `Evaluator.linearize`.
    is_linear : ndarray of bool
        The rows that are known to be linear.
    errors : ndarray or float
        The noise of the values, as far as it is known.
    multipliers : ndarray or None
        The λ that come nearest to ∇f = Σ λᵢ·∇cᵢ, once the point has its derivatives.
    """

    values: Array
    lower: Array
    upper: Array
    jacobian: Array
    is_linear: Mask
    errors: Array | float = 0.0
    multipliers: Array | None = None

    @property
    def is_equality(self) -> Mask:
        return np.asarray(self.lower == self.upper)

    def excess(self, change: Array | float = 0.0) -> Array:
        """Return by how much c + `change` is above `upper`, or negative if it is below `lower`."""
        values = self.values + change
        return np.asarray(values - np.minimum(np.maximum(values, self.lower), self.upper))
