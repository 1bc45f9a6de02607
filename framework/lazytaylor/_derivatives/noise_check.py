"""A check of one to three calls for noise that is too large for finite differences."""

import math

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, is_finite, norm
from lazytaylor._derivatives.regression import FIRST_RADIUS
from lazytaylor._derivatives.scale import Scale, generic_weights
from lazytaylor._evaluation.counter import Counter

_TWIN = 1e-13  # of each variable's size: no smooth function changes over this
_MOST_TWINS = 8  # to find two that have a value, if calls fail at random
_SUSPICIOUS = 1e-6  # of the outputs
# Of their change over a long step, or of its geometric mean with their size if that is less.
_LARGE = 1e-4  # below it, longer difference steps cope


class TooNoisy(Exception):
    """The run must go on with a regression from this point. The `others` have been evaluated."""

    def __init__(self, point: Point, others: list[Array]) -> None:
        self.point, self.others = point, others


def check_noise(counter: Counter, scale: Scale, point: Point) -> None:
    """Raise `TooNoisy` if the outputs differ much between points that are all but the same."""
    x, sizes = point.x, np.where(point.x == 0, 1.0, np.abs(point.x))
    outputs = counter.values if point.residuals is None else counter.residuals
    twin, long = (
        _TWIN * generic_weights(x.size) * sizes,
        FIRST_RADIUS * sizes * (np.arange(x.size) == 0),
    )
    if scale.box:
        twin, long = (
            scale.box.inward(x, _MOST_TWINS * twin) / _MOST_TWINS,
            scale.box.inward(x, long),
        )
    twin = (x + twin) - x
    first = outputs(x).ravel()
    least = _SUSPICIOUS * norm(first)
    changes = ((k, outputs(x + k * twin).ravel() - first) for k in range(1, _MOST_TWINS + 1))
    with_values = ((k, change) for k, change in changes if is_finite(change))
    near, jump = next(with_values, (0, 0 * first))
    if not norm(jump) > least:
        return
    far, second = next(with_values, (near, jump))
    # The first is 0 at a jump, and the other on a slope.
    if not (noise := min(norm(second - jump), norm(second - far / near * jump))) > least:
        return
    change = norm(outputs(x + long).ravel() - first)
    if not noise < _LARGE * math.sqrt(change * min(change, norm(first) + noise)):
        raise TooNoisy(point, [x + near * twin, x + far * twin, x + long])
