"""What `ftol` asks for: how small a gain is negligible."""

import math
from typing import Literal

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import EPS, Array
from lazytaylor._derivatives.scale import Scale

_LEAST_FALL = math.sqrt(EPS)  # of |f|: a start at the minimum has no fall to go by
_TENDS_TO_ZERO = 0.01  # the share of |f| that one step must be able to gain
# An inspection's own Newton steps finish in fewer calls than a secant model's. So it may come
# when the gain is too large by this power of ftol. If that was too soon, the next waits for a gain
# that is far smaller.
_LEAD, _BACKOFF = -1 / 3, 1e6


class Goal:
    """A gain is negligible if it is at most `ftol` of both |f| and the fall of f so far.

    Where f tends to 0 no gain is small beside it. There it must be a higher power of `ftol` of
    the fall, with a step that is small beside the way that each variable has come.
    """

    def __init__(self, scale: Scale, ftol: float, has_gradient: bool) -> None:
        self._scale = scale
        self._ftol = ftol
        self._has_gradient = has_gradient
        self._travel = np.zeros(scale.x0.size)
        self._lead, self._early = (ftol or 1.0) ** _LEAD, math.inf

    def allowance(self, point: Point) -> float:
        size = abs(point.f)
        return self._ftol * min(size, max(self._scale.fall(point.f), _LEAST_FALL * size))

    def margin(self, point: Point) -> float:
        """By how much a value must be lower to count."""
        noise = self._scale.noise
        doubt = noise.blur(point.f) if self._has_gradient else noise.least_difference(point.f)
        return max(self.allowance(point), doubt)

    def note(self, point: Point) -> None:
        np.maximum(self._travel, np.abs(point.x - self._scale.x0), out=self._travel)

    def seems_near(self, point: Point, target: Array, gain: float) -> Literal["now", "soon"] | None:
        """What a step that promises this gain says of the end of the run."""
        self.note(point)
        if gain <= self._unseen(point):
            return "now"
        if gain > self._lead * self._ftol * max(abs(point.f), self._scale.fall(point.f)):
            return None  # the usual case, at the least cost
        allowance, step = self.allowance(point), target - point.x
        if gain <= allowance or self.is_nearly_met(point, step, gain):
            return "now"
        is_close = gain <= self._lead * allowance or self._vanishes(point, step, gain, 1)
        if not (is_close and gain <= self._early):
            return None
        self._early = gain / _BACKOFF
        return "soon"

    def stop_coming_early(self) -> None:
        self._early = 0.0

    def is_met(self, point: Point, step: Array, gain: float, is_noise_known: bool) -> bool:
        unseen = self._unseen(point) if is_noise_known else 0.0
        return gain <= max(self.allowance(point), unseen) or self._vanishes(point, step, gain, 2.5)

    def is_nearly_met(self, point: Point, step: Array, gain: float) -> bool:
        """Enough; but f may have a least value just above 0, so cheap steps are still taken."""
        return self._vanishes(point, step, gain, 2)

    def cannot_show(self, point: Point, step: Array, gain: float) -> bool:
        """Whether it is no wonder that f has not fallen by this promised gain."""
        return gain <= self.margin(point) or self._vanishes(point, step, gain, 1.75)

    def _unseen(self, point: Point) -> float:
        """A gradient can go on where the values have no digits left."""
        return 0.0 if self._has_gradient else self._scale.noise.error(point.f)

    def _vanishes(self, point: Point, step: Array, gain: float, power: float) -> bool:
        share, fall = self._ftol**power, self._scale.zero_for(point.f)
        tends_to_zero = gain >= _TENDS_TO_ZERO * abs(point.f) or self._scale.is_all_rounding(
            point.f
        )
        if not (tends_to_zero and gain <= share * fall):
            return False
        way = np.maximum(self._travel, math.sqrt(EPS) * self._scale.far(point.x))
        return bool((np.abs(step) <= share**0.25 * way).all())
