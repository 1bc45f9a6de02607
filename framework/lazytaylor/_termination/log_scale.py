"""Checking variables on a log scale that have all but vanished.

As a function of log x, any f is flat near x = 0. So there the derivative by x itself must show
that f does not decrease as x grows again.
"""

import math

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, Mask
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._evaluation.variables import Variables

_VANISHED = 1e-3  # of the variable's start
_FIRST_GAIN = 100.0  # margins: what the first trial promises
_GROWTH = 30.0


def has_vanished(variables: Variables, x: Array) -> Mask:
    return variables.growth(x) < _VANISHED


def leave_zero(tools: Toolkit, point: Point, margin: float) -> Point | None:
    """Return a point that is lower by `margin`, at which such variables have grown again."""
    variables, evaluator = tools.counter.variables, tools.evaluator
    if not (variables.has_logs and margin):
        return None
    if not (vanished := has_vanished(variables, point.x)).any():
        return None
    growth = variables.growth(point.x)  # x / x0

    def raised(by: Array) -> Array:
        x = np.where(by > 0, 1 + np.log(growth + by), point.x)
        return point.box.clip(x) if point.box else x

    # The linear decrease of f on the whole way back to each variable's start.
    if tools.scale.has_gradient:
        gains = -point.derivatives[1] / growth * vanished
    else:
        size, gains = math.sqrt(margin / max(abs(point.f), margin)), np.zeros(growth.size)
        probes = [raised(size * (np.arange(growth.size) == i)) for i in np.flatnonzero(vanished)]
        gains[vanished] = (point.f - tools.counter.values(np.array(probes)) - margin) / size
    gains = np.fmax(gains, 0.0)
    if not gains.max() > margin:
        return None
    lowest, direction = point, gains / gains.max()
    size = min(_FIRST_GAIN * margin / (gains @ direction), 1.0)
    while size <= 1:
        trial = evaluator.at(raised(size * direction), purpose="probe")
        if not evaluator.decrease(lowest, trial) > margin:
            break
        lowest, size = trial, _GROWTH * size
    return None if lowest is point else lowest
