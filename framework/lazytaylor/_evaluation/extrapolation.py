"""Probes that would leave the box.

Such a probe is mirrored to the inside, and its answer is what a polynomial through the mirror
images gives. At a bound that turns a forward difference into a backward one, and a central one
into the one-sided formula of the same order, at the same cost. So whoever takes differences need
not know of the box.
"""

from collections.abc import Callable

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.tensors import Array


def extrapolated(
    box: Box, points: Array, degree: int, probe: Callable[[Array], list[Array]]
) -> list[Array]:
    """Return what `probe` would give at `points`, by asking it only inside. `degree` is 1 or 2."""
    inside = box.clip(points)
    outside = (inside != points).any(axis=1)
    projections = inside[outside]
    back = projections - points[outside]
    # In a narrow box the images stand closer together than the point is far.
    spacing_ratio = np.maximum(degree * np.max(np.abs(back) / (box.upper - box.lower), axis=1), 1.0)
    images = [
        box.clip(projections + j * back / spacing_ratio[:, None]) for j in range(1, degree + 1)
    ]
    stacks = []
    for stack in probe(np.vstack([inside, *images])):
        found, nodes = stack[: len(points)], np.split(stack[len(points) :], degree)
        differences, t = np.array([found[outside], *nodes]), -spacing_ratio
        t = t.reshape(-1, *[1] * (stack.ndim - 1))
        weight = np.ones_like(t)
        for j in range(degree):  # Newton's forward formula
            differences, weight = np.diff(differences, axis=0), weight * (t - j) / (j + 1)
            found[outside] += weight * differences[0]
        stacks.append(found)
    return stacks
