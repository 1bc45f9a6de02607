"""The units of a constrained problem.

A variable's unit is its size, or less than 1 if all that depend on it respond strongly. A
constraint's scale is the norm of its gradient in those units, so that its violation over its scale
is a distance. That makes feasibility independent of the constraint's own unit.
"""

import math

import numpy as np

from lazytaylor._core.constraints import Constraints
from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array
from lazytaylor._derivatives.scale import Scale

_MOST_GROWTH = 1e4  # of a scale since the start


class ConstraintScales:
    """`units` are the variables', and `first` the constraints' scales at the start."""

    def __init__(self, scale: Scale) -> None:
        self._scale = scale
        self.forget()

    def forget(self) -> None:
        scale = self._scale
        x0, box, self._is_given = scale.x0, scale.box, scale.given is not None
        self._widths = np.inf if box is None else box.upper - box.lower
        sizes = np.minimum(np.where(x0 == 0, 1.0, np.abs(x0)), self._widths)
        self.units: Array = sizes if scale.given is None else scale.given
        self.first: Array | float = math.inf
        self.is_first = True  # whether no point has been linearized yet
        self._scales: Array | None = None

    def at(self, constraints: Constraints) -> Array:
        """Return the latest scales; before there is a Jacobian, the sizes at the first point."""
        if self._scales is None:
            sizes = np.abs([constraints.values, constraints.values - constraints.excess()]).max(
                axis=0
            )
            known = np.linalg.norm(constraints.jacobian * self.units, axis=1)
            self._scales = np.where(known > 0, known, np.where(sizes > 0, sizes, 1.0))
        return self._scales

    def update(self, point: Point, gradient: Array, constraints: Constraints) -> None:
        sizes, jacobian = np.abs(point.x), constraints.jacobian
        if self.is_first and not self._is_given:
            rows = np.abs(np.vstack([gradient, jacobian]))
            values = np.maximum(np.abs(constraints.values), np.abs(constraints.excess()))
            scales = np.maximum(np.append(abs(point.f), values), (rows * sizes).max(axis=1))
            responses = rows / np.where(scales > 0, scales, np.inf)[:, None]
            # One function alone may respond strongly only because it starts near 0.
            least = np.where(responses > 0, responses, np.inf).min(axis=0)
            self.units = 1 / np.where(least < np.inf, np.maximum(least, 1.0), 1.0)
        if not self._is_given:
            self.units = np.minimum(np.maximum(self.units, sizes), self._widths)
        norms = np.linalg.norm(jacobian * self.units, axis=1)
        # Near a pole, a large violation would be a short distance.
        self._scales = np.where(
            norms > 0,
            np.minimum(norms, _MOST_GROWTH * self.first),
            self.at(constraints),
        )
        if self.is_first:
            self.first = np.maximum(self._scales, np.abs(constraints.excess()))
            self.is_first = False
