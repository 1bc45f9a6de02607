"""Directional differences: the derivative and the curvature of f along a few probes d."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, Mask
from lazytaylor._evaluation.counter import Counter

VISIBLE = 4.0  # times the error of f: a smaller difference shows nothing


@dataclass
class Differences:
    """One row for each probe d. x + d is exact. Rows are read and replaced by a mask.

    Attributes
    ----------
    derivatives, curvatures : ndarray
        ∇f·d and ∇²f[d, d].
    increments : ndarray
        f(x + d) − f(x).
    products : ndarray
        ∇²f·d, if gradients were asked for. Otherwise it has no columns.
    """

    probes: Array
    derivatives: Array
    curvatures: Array
    increments: Array
    products: Array

    def __getitem__(self, rows: Mask) -> "Differences":
        return Differences(*(column[rows] for column in vars(self).values()))

    def __setitem__(self, rows: Mask, other: "Differences") -> None:
        for name, column in vars(self).items():
            column[rows] = getattr(other, name)

    @classmethod
    def joined(cls, parts: list["Differences"]) -> Self:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def signals(self, variation: float) -> Array:
        """Return max(|∇²f[d, d]|, (∇f·d)²/V), which is about V·(‖d‖/L)² in `Scale`'s terms."""
        first_order = self.derivatives * (self.derivatives / variation) if variation else 0.0
        return np.maximum(np.abs(self.curvatures), first_order)

    def visible(self, error: float) -> Mask:
        return np.maximum(np.abs(self.curvatures), np.abs(self.derivatives)) > VISIBLE * error


def central_differences(
    counter: Counter, point: Point, probes: Array, with_gradients: bool = False
) -> Differences:
    """Return the differences of values at x ± d."""
    probes, k = (point.x + probes) - point.x, len(probes)
    orders = (0, 1) if with_gradients else (0,)
    values, *gradients = counter.probe(point.x + np.vstack([probes, -probes]), orders)
    ahead, behind = values.reshape(2, k) - point.f
    products = (gradients[0][:k] - gradients[0][k:]) / 2 if gradients else np.empty((k, 0))
    return Differences(probes, (ahead - behind) / 2, ahead + behind, ahead, products)


def gradient_differences(counter: Counter, point: Point, probes: Array) -> Differences:
    """Return the forward differences of the oracle's gradient at x + d."""
    probes, gradient = (point.x + probes) - point.x, point.derivatives[1]
    values, gradients = counter.probe(point.x + probes, (0, 1))
    products = gradients - gradient
    curvatures = np.vecdot(probes, products)
    return Differences(probes, probes @ gradient, curvatures, values - point.f, products)
