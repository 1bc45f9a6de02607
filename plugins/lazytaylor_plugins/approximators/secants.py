"""Which steps a secant tensor may learn from, and how far."""

import numpy as np

from lazytaylor import Array, Step

_INDEPENDENT = 1e-7  # the least eigenvalue of the pairs' correlations
HERMITE_RANGE = (0.1, 3.0)  # a cubic is trusted to change a curvature by this much
_WILD = 1e3  # a step that raised f by this many predictions says nothing about this place


def is_informative(step: Step) -> bool:
    """Whether the step has moved, to a point near enough to tell of the place that it left."""
    tame = step.decrease > 0 or -step.decrease < _WILD * step.proposal.predicted
    return (
        step.trial.finite
        and len(step.trial.derivatives) >= step.model.order
        and step.moved
        and tame
        and not (step.trial.box and step.walls.any())
    )


def block_bfgs(start: Array, steps: Array, changes: Array) -> Array | None:
    """The diagonal `start`, updated to meet all pairs (rows) at once, after Schnabel (1983). None
    unless one convex quadratic nearly explains them.

    SR1 meets them too, but its guess for the other directions can have either sign and any size.
    """
    sizes = np.sqrt(np.vecdot(steps, changes))[:, None]
    steps, changes = steps / sizes, changes / sizes
    if not np.isfinite(products := steps @ changes.T).all():
        return None
    values, vectors = np.linalg.eigh((products + products.T) / 2)
    if not values[0] > max(_INDEPENDENT, np.abs(products - products.T).max() ** 2):
        return None
    roots = np.sqrt(start)
    learnt = vectors.T @ changes / np.sqrt(values)[:, None]
    seen = roots[:, None] * np.linalg.qr((steps * roots).T)[0]
    matrix = np.diag(start) - seen @ seen.T + learnt.T @ learnt
    return matrix if np.isfinite(matrix).all() else None
