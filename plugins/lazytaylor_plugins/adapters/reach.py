"""How long a step may be, given those that have succeeded."""

import math
import sys

import numpy as np

from lazytaylor import Array, Model, Setting, Step

_GROWTH = 3.0
_FIRST = 2.0  # what the first σ allows at any order, in units of 1
_USUAL = 100.0  # a variable whose unit is up to this may well be a logarithm
_TRUSTED_SKEW = 0.3  # a parabola is trusted until its third-order error is this share of its bend
_STRAIGHT = 1e-6  # of the decrease: what a gradient from differences may leave unexplained
_NOTICEABLE = 0.1
_STEEPEST = 4.0  # times a positive f, which may be a loss: a slope that promises more cannot last


def is_corner_near(model: Model, f: float) -> bool:
    """Whether bounds close the way downhill, and so soon that f may well fall all the way."""
    if model.box is None:
        return False
    slope = model.projected_slope
    room = model.box.room(np.zeros(slope.size), -slope)[slope != 0]
    fall = float(room @ np.abs(slope[slope != 0]))
    return bool(0 < np.linalg.norm(room) < _USUAL) and not 0 < _STEEPEST * f <= fall


class Reach:
    """A model that was right over one step may be wild over a hundred, and a wild call can crash
    a simulation. So a step is at most a few times as long as the longest so far, both in the
    user's units and in the model's, unless the last one has shown f to be a parabola."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._longest = (0.0, 0.0)
        self._last: Step | None = None

    def extend(self, step: Step) -> None:
        """Learn of a step that has lowered f."""
        self._last = step
        plain, scaled = _lengths(step.model.tensor.scale, step.proposal.step)
        self._longest = max(plain, self._longest[0]), max(scaled, self._longest[1])

    def excess(self, scale: Array | None, step: Array) -> float:
        """The step's length over the longest that is allowed."""
        if self._last is None:
            return self._first_excess(scale, step)
        plain, scaled = _lengths(scale, step)
        excess = max(plain / self._longest[0], scaled / self._longest[1]) / _GROWTH
        if excess <= 1:
            return excess
        last = _lengths(self._last.model.tensor.scale, self._last.proposal.step)
        return min(excess, max(plain / last[0], scaled / last[1]) / _shown_growth(self._last))

    def _first_excess(self, scale: Array | None, step: Array) -> float:
        first_step, x_scale = self._setting.first_step, self._setting.x_scale
        plain = step if scale is None else scale * step
        if first_step is not None:
            return _length(plain if x_scale is None else plain / x_scale) / first_step
        if scale is None or x_scale is not None:
            return _length(step) / _FIRST
        return _length(plain[scale <= _USUAL]) / _FIRST


def _length(step: Array) -> float:
    return math.sqrt(step.dot(step) or sys.float_info.min)


def _lengths(scale: Array | None, step: Array) -> tuple[float, float]:
    scaled = _length(step)
    return scaled if scale is None else _length(scale * step), scaled


def shape_along(step: Step) -> tuple[float, float] | None:
    """|∇²f[s, s]|, and about |∇³f[s, s, s]|/2: of the cubic through both values and slopes."""
    before, after = step.origin.gradient, step.trial.gradient
    if before is None or after is None:
        return None
    move = step.trial.x - step.origin.x
    skew = 6 * step.decrease + 3 * float((before + after).dot(move))
    return abs(float((after - before).dot(move))), abs(skew)


def _shown_growth(step: Step) -> float:
    """How many such steps f's values and slopes at both ends vouch for."""
    if (shape := shape_along(step)) is None:
        return 1.0
    (bend, skew), blur = shape, step.blur or sys.float_info.min
    growths = [1.0, _TRUSTED_SKEW * bend / max(skew, blur)]
    if skew <= blur + _STRAIGHT * step.decrease:  # the step was too short to show any shape
        straightness = math.sqrt(step.decrease / max(bend, skew, blur))
        growths.append(_NOTICEABLE * max(abs(step.origin.f) / step.decrease, straightness))
    return max(growths)
