"""A check of one to three calls for noise that is too large for finite differences."""

import math

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, norm
from lazytaylor._derivatives.scale import Scale, generic_weights
from lazytaylor._evaluation.counter import Counter

_TWIN = 1e-13  # of each variable's size: no smooth function changes over this
_LONG = 0.1
_SUSPICIOUS = 1e-6  # of the outputs
_LARGE = 1e-4  # of their change over a long step. Below it, longer difference steps cope.


class TooNoisy(Exception):
    """The run must go on with a regression from this point. The `others` have been evaluated."""

    def __init__(self, point: Point, others: list[Array]) -> None:
        self.point, self.others = point, others


def check_noise(counter: Counter, scale: Scale, point: Point) -> None:
    """Raise `TooNoisy` if the outputs differ much between points that are all but the same."""
    x, sizes = point.x, np.where(point.x == 0, 1.0, np.abs(point.x))
    outputs = counter.values if point.residuals is None else counter.residuals
    twin, long = _TWIN * generic_weights(x.size) * sizes, _LONG * sizes * (np.arange(x.size) == 0)
    if scale.box:
        twin, long = scale.box.inward(x, 2 * twin) / 2, scale.box.inward(x, long)
    twin = (x + twin) - x
    others, first = [x + twin, x + 2 * twin, x + long], outputs(x).ravel()
    change = outputs(others[0]).ravel() - first
    if not _SUSPICIOUS * norm(first) < norm(change) < math.inf:
        return
    second = outputs(others[1]).ravel() - first - change
    # The first is 0 at a jump, and the other on a slope.
    noise = min(norm(second), norm(second - change))
    if not noise > _SUSPICIOUS * norm(first):
        return
    if not noise < _LARGE * norm(outputs(others[2]).ravel() - first):
        raise TooNoisy(point, others)
