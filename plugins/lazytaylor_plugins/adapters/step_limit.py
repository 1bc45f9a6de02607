"""The maximum step length of the ratio test.

A model that was right over one step may be far off over a hundred, and a call far away can crash
a simulation. So a step is at most a few times as long as the longest accepted one, both in the
user's variables and in the model's, unless the last step has shown f to be quadratic along it.

Along a step s, the cubic that interpolates f and its directional derivative at both ends gives
the curvature |∇²f[s, s]| and the third-order term |∇³f[s, s, s]|/2.
"""

import math
import sys

from lazytaylor import Array, Setting, Step
from lazytaylor_plugins.linalg import norm

_GROWTH = 3.0
_FIRST_LENGTH = 2.0  # what the first σ allows at any order
_MODERATE_UNIT = 100.0  # a variable whose unit is up to this may well be a logarithm
_THIRD_ORDER_SHARE = 0.3  # of the curvature: a quadratic is trusted until its error is so large
_TINY = sys.float_info.min


class StepLimit:
    """The maximum step length, given the steps that have been accepted."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._longest = (0.0, 0.0)
        self._trusted: tuple[float, float] | None = None  # by the last step's third-order term

    def extend(self, step: Step, terms: tuple[float, float] | None) -> None:
        """Record an accepted step, which has these `cubic_terms`."""
        plain, scaled = _lengths(step.model.tensor.scale, step.proposal.step)
        self._longest = max(plain, self._longest[0]), max(scaled, self._longest[1])
        factor = 1.0 if terms is None else _extrapolation(*terms, step.noise_floor)
        self._trusted = factor * plain, factor * scaled

    def excess(self, scale: Array | None, step: Array) -> float:
        """Return the step's length over the maximum."""
        if self._trusted is None:
            return self._first_excess(scale, step)
        plain, scaled = _lengths(scale, step)
        excess = max(plain / self._longest[0], scaled / self._longest[1]) / _GROWTH
        if excess <= 1:
            return excess
        return min(excess, max(plain / self._trusted[0], scaled / self._trusted[1]))

    def _first_excess(self, scale: Array | None, step: Array) -> float:
        first_step, x_scale = self._setting.first_step, self._setting.x_scale
        plain = step if scale is None else scale * step
        if first_step is not None:
            return norm(plain if x_scale is None else plain / x_scale) / first_step
        if scale is None or x_scale is not None:
            return norm(step) / _FIRST_LENGTH
        return norm(plain[scale <= _MODERATE_UNIT]) / _FIRST_LENGTH


def _lengths(scale: Array | None, step: Array) -> tuple[float, float]:
    """Return the positive lengths of a step in the user's variables and in the model's."""
    scaled = norm(step) or math.sqrt(_TINY)
    return scaled if scale is None else norm(scale * step) or math.sqrt(_TINY), scaled


def cubic_terms(step: Step) -> tuple[float, float] | None:
    """Return the curvature and the third-order term along a step; None without its gradients."""
    before, after = step.origin.gradient, step.trial.gradient
    if before is None or after is None:
        return None
    move = step.trial.x - step.origin.x
    third_order = 6 * step.decrease + 3 * float((before + after).dot(move))
    return abs(float((after - before).dot(move))), abs(third_order)


def _extrapolation(curvature: float, third_order: float, noise_floor: float) -> float:
    """Return over how many lengths of a step a quadratic model of f can be trusted."""
    return max(1.0, _THIRD_ORDER_SHARE * curvature / max(third_order, noise_floor, _TINY))
