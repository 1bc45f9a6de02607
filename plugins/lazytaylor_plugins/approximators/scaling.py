"""Diagonal scaling: a variable with the curvature c gets a unit proportional to 1/√c."""

import numpy as np

from lazytaylor import Array


def rebalanced(scale: Array | None, curvatures: Array, step: Array, limit: float) -> Array | None:
    """Return a scale that evens out the curvatures, if the present one is off by `limit`.

    `step` keeps its scaled length, so that σ keeps its meaning.
    """
    scaled = curvatures if scale is None else curvatures * scale**2
    if scaled.max() <= limit**2 * scaled.min():  # the usual case, at the least cost
        return scale
    known = np.isfinite(curvatures) & (curvatures > 0)
    if not known.any():
        return scale
    offsets = -np.log(scaled[known]) / 2
    if offsets.max() - offsets.min() <= np.log(limit):
        return scale
    present = np.ones(step.size) if scale is None else scale
    balanced = present.copy()
    balanced[known] *= np.exp(offsets - np.median(offsets))
    balanced *= np.linalg.norm(step / balanced) / np.linalg.norm(step / present)
    return balanced if np.isfinite(balanced).all() and balanced.all() else scale
