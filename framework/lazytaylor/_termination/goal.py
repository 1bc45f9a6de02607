"""What `ftol` asks for: how small the estimated distance to the minimum (EDM) must be.

With D = f(x0) − f, the goal is ftol·min(|f|, D). Neither the units of f nor a constant added to it
can then end a run early.

Where f tends to 0, a Newton step promises most of f, and that goal is never met. There the goal is
ftol^2.5·D, since the least value may lie just above 0; and ftol²·D is accepted once a step fails or
a new model would be needed. Both hold only if the step is short beside the distance that each
variable has come.

With constraints, f may have to rise from an infeasible start. So D is taken to be the range of f
over the iterates, which without constraints is the same. It is at least √ε·|f|.

An EDM that is within the errors is negligible too. newton.py raises the goal to them, and
classification.py lists all cases.
"""

import math

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import EPS, Array
from lazytaylor._derivatives.scale import Scale

TARGET_POWER, ACCEPTED_POWER = 2.5, 2.0  # of ftol, where f tends to 0

_LEAST_DECREASE = math.sqrt(EPS)  # of |f|: a start at the minimum has no D to go by
_TENDS_TO_ZERO = 0.01  # the share of |f| that one step must promise


def has_reached_zero(scale: Scale, point: Point) -> bool:
    """Return whether f has fallen to exactly 0. That is taken for its lower bound, as of a loss."""
    return point.f == 0 < scale.first_f


class Goal:
    """An EDM of `absolute` meets it too. For a likelihood, that is a share of a standard error."""

    def __init__(self, scale: Scale, ftol: float, absolute: float = 0.0) -> None:
        self.ftol, self.absolute = ftol, absolute
        self._scale, self._noise = scale, scale.noise
        self._farthest = np.zeros(scale.x0.size)

    def observe(self, point: Point) -> None:
        """Note an iterate."""
        np.maximum(self._farthest, np.abs(point.x - self._scale.x0), out=self._farthest)

    def size(self, point: Point) -> float:
        """Return min(|f|, D)."""
        size = abs(point.f)
        return min(size, max(self._scale.range(point.f), _LEAST_DECREASE * size))

    def relative(self, point: Point) -> float:
        return max(self.ftol * self.size(point), self.absolute)

    def near_zero(self, point: Point, step: Array, edm: float, power: float) -> float:
        """Return ftol^power·D if f tends to 0 and the step is short, and otherwise 0."""
        scale, share = self._scale, self.ftol**power
        if not edm >= _TENDS_TO_ZERO * abs(point.f):
            return 0.0
        if not edm <= (goal := share * scale.zero_reference(point.f)):
            return 0.0
        distances = np.maximum(self._farthest, math.sqrt(EPS) * scale.max_move(point.x))
        return goal if (np.abs(step) <= share**0.25 * distances).all() else 0.0

    def at(self, point: Point, step: Array, edm: float, power: float) -> float:
        """Return the goal for a Newton step that promises this EDM."""
        return max(self.relative(point), self.near_zero(point, step, edm, power))

    def margin(self, point: Point) -> float:
        """Return by how much another value must be lower to count."""
        noise, f = self._noise, point.f
        error = noise.floor(f) if self._scale.has_gradient else noise.least_difference(f)
        return max(self.relative(point), error)
