"""Measuring noise, after Moré and Wild (Estimating computational noise, 2011)."""

import math
from typing import NamedTuple

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, norm
from lazytaylor._derivatives.scale import Scale, uneven_weights
from lazytaylor._evaluation.answers import RESIDUALS
from lazytaylor._evaluation.counter import Counter

# Uneven, so that rounding cannot fall in step with them; whole, so that the points lie on a line;
# and on one side of x, so that a kink there is not met.
_MARKS = np.array([9.0, 16.0, 21.0, 29.0, 36.0, 43.0, 49.0, 55.0])
_POWERS = np.vander(_MARKS / _MARKS[-1], 4, increasing=True)
_LONGER, _SHORTER = 16.0, 8.0
_STEEPEST = 100.0  # times |f|
_MOST_RAYS = 6
CLEARLY = 4.0  # two levels of noise within this factor are the same
_FAINT = 1e-7  # of the range of the values on a ray: a shape would leave more


class Scatter(NamedTuple):
    value: float
    gradient: float  # in norm
    relative: float  # of the gradient, to its change over the variables' lengths
    spread: float  # the range of the values
    closest: float  # the least difference of two values that differ
    alike: bool  # most values are the same
    residuals: float = 0.0  # in norm


def measure_scatter(
    counter: Counter, scale: Scale, point: Point, steps: Array, has_gradient: bool
) -> Scatter | None:
    """What a cubic leaves unexplained along a ray of about these steps.

    Noise is what stays when the ray is made shorter: a kink or a sharp bend does not. None if
    nothing stays.
    """
    x, rounding = point.x, scale.noise.epsilon(0) * abs(point.f)
    weights = uneven_weights(x.size)
    unit = weights * steps / _MARKS[-1]
    found = _along(counter, scale, point, unit, has_gradient)
    if found.alike:  # rounded values, as from a text file, show only on a ray that is long enough
        for _ in range(_MOST_RAYS):
            unit = _LONGER * unit
            if not found.alike or (np.abs(_MARKS[-1] * unit) > scale.far(x)).any():
                break
            found = _along(counter, scale, point, unit, has_gradient)
        if found.alike or not math.isfinite(found.value):
            return None
        # Where a flat stretch ends in a wall, some values are close together; rounded ones are not.
        return found._replace(value=min(found.value, _LONGER * found.closest))
    for _ in range(_MOST_RAYS):
        # Values that are far above f have more noise than f has.
        steep = found.spread / (_STEEPEST * abs(point.f)) if point.f else 0.0
        if steep <= 1 and found.value <= max(_FAINT * found.spread, CLEARLY * rounding):
            return found
        unit = -unit / max(_SHORTER, min(math.sqrt(steep) * _SHORTER, _SHORTER**4))
        longer, found = found, _along(counter, scale, point, unit, has_gradient)
        # Far more on the shorter ray is a shape too: a pole that it has come close to.
        if found.alike or longer.value / CLEARLY <= found.value <= CLEARLY**2 * longer.value:
            return longer if math.isfinite(longer.value) else None
    return None


def _along(
    counter: Counter, scale: Scale, point: Point, unit: Array, has_gradient: bool
) -> Scatter:
    unit = scale.inward(point.x, _MARKS[-1] * unit) / _MARKS[-1] if counter.box else unit
    unit = np.copysign(np.maximum(np.abs(unit), 2 * np.spacing(np.abs(point.x))), unit)
    unit = (point.x + unit) - point.x
    orders = (0, 1) if has_gradient else (0,)
    values, *gradients = counter.probe(point.x + np.outer(_MARKS, unit), orders)
    samples = np.column_stack([values, *gradients])
    if not np.isfinite(samples).all():
        return Scatter(math.inf, math.inf, 0.0, 0.0, 0.0, False)
    fit, left = _unexplained(samples)
    lengths = scale.lengths[: len(left) - 1]
    change = norm(fit[1, 1:] * lengths) / norm(_MARKS[-1] * unit / scale.lengths)
    relative = norm(left[1:] * lengths) / change if change else 0.0
    gaps = np.diff(np.unique(values))
    spread, closest = float(gaps.sum()), float(gaps.min(initial=math.inf))
    alike = len(gaps) < len(_MARKS) / 2
    found = Scatter(float(left[0]), norm(left[1:]), relative, spread, closest, alike)
    if point.residuals is None:
        return found
    residuals = counter.probe(point.x + np.outer(_MARKS, unit), (RESIDUALS,))[0]
    return found._replace(residuals=norm(_unexplained(residuals)[1]))


def _unexplained(samples: Array) -> tuple[Array, Array]:
    """For each column: a cubic's coefficients, and the deviation from it."""
    samples = samples - samples[0]
    fit = np.linalg.lstsq(_POWERS, samples)[0]
    return fit, np.linalg.norm(samples - _POWERS @ fit, axis=0) / math.sqrt(len(_MARKS) - len(fit))
