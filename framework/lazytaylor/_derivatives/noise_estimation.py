"""Measuring the noise from eight evaluations on a line.

This follows ECnoise (Moré and Wild, Estimating computational noise, 2011), with a least-squares
cubic in place of its table of differences. The deviation from the cubic is noise only if it stays
the same on a shorter line: that of a kink or a sharp curve does not. With constraints, that test is
made on a combination of all outputs (constrained.py).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, norm
from lazytaylor._derivatives.noise import SIGNIFICANT, NoiseEstimate
from lazytaylor._derivatives.scale import Scale, generic_weights
from lazytaylor._evaluation.counter import Counter

# Uneven, so that rounding cannot fall in step with them; whole, so that the points lie on a line;
# and on one side of x, so that a kink there is not met.
_NODES = np.array([9.0, 16.0, 21.0, 29.0, 36.0, 43.0, 49.0, 55.0])
_POWERS = np.vander(_NODES / _NODES[-1], 4, increasing=True)
_LONGER, _SHORTER = 16.0, 8.0
_MOST_LINES = 6
_MOST_RANGE = 100.0  # times |f|: values that are far above f have more noise than f has
_NEGLIGIBLE = 1e-7  # of the range of the values: a kink or a curve would leave more


# From points on a line to one value at each, and the noise of all outputs; None outside the domain.
Reader = Callable[[Array], tuple[Array, NoiseEstimate] | None]


class _Line(NamedTuple):
    estimate: NoiseEstimate
    deviation: float  # of the values from the cubic; inf outside the domain
    range: float
    least_gap: float  # between two values that differ
    is_constant: bool  # most values are the same


def estimate_noise(
    read: Reader, scale: Scale, x: Array, steps: Array, size: float, precision: float
) -> NoiseEstimate | None:
    """Return the noise near x, starting from a line about `steps` long. None if it hides.

    The value at x has this `size`, and is known to be rounded to this relative `precision`.
    """
    spacing = generic_weights(x.size) * steps / _NODES[-1]
    line = _sample(read, scale, x, spacing)
    if line.is_constant:
        return _of_rounded_values(read, scale, x, spacing)
    for _ in range(_MOST_LINES):
        excess = line.range / (_MOST_RANGE * size) if size else 0.0
        negligible = max(_NEGLIGIBLE * line.range, SIGNIFICANT * precision * size)
        if excess <= 1 and line.deviation <= negligible:
            return line.estimate
        spacing = -spacing / max(_SHORTER, min(math.sqrt(excess) * _SHORTER, _SHORTER**4))
        longer, line = line, _sample(read, scale, x, spacing)
        # A far greater deviation on the shorter line is no noise either, but a pole nearby.
        least, most = longer.deviation / SIGNIFICANT, SIGNIFICANT**2 * longer.deviation
        if line.is_constant or least <= line.deviation <= most:
            return longer.estimate if math.isfinite(longer.deviation) else None
    return None


def read_oracle(
    counter: Counter, scale: Scale, point: Point, points: Array
) -> tuple[Array, NoiseEstimate] | None:
    """Return f at points on a line, and the noise of f, its gradient and its residuals."""
    values, *gradients = counter.probe(points, (0, 1) if scale.has_gradient else (0,))
    samples = np.column_stack([values, *gradients])
    if not np.isfinite(samples).all():
        return None
    cubics, deviations = fit_cubics(samples)
    lengths = scale.lengths[: len(deviations) - 1]
    change = norm(cubics[1, 1:] * lengths) / scale.scaled_norm(points[-1] - point.x)
    estimate = NoiseEstimate(
        value=float(deviations[0]),
        gradient=norm(deviations[1:]),
        relative_gradient=norm(deviations[1:] * lengths) / change if change else 0.0,
    )
    if point.residuals is not None:
        estimate = replace(estimate, residuals=norm(fit_cubics(counter.residuals(points))[1]))
    return values, estimate


def fit_cubics(samples: Array) -> tuple[Array, Array]:
    """Return, for each column, a cubic's coefficients and the standard deviation from it."""
    samples = samples - samples[0]
    cubics = np.linalg.lstsq(_POWERS, samples)[0]
    freedom = len(_NODES) - len(cubics)
    return cubics, np.linalg.norm(samples - _POWERS @ cubics, axis=0) / math.sqrt(freedom)


def _of_rounded_values(
    read: Reader, scale: Scale, x: Array, spacing: Array
) -> NoiseEstimate | None:
    """Values with few digits, as from a text file, differ only on a line that is long enough."""
    for _ in range(_MOST_LINES):
        spacing = _LONGER * spacing
        if scale.move_ratio(x, _NODES[-1] * spacing) > 1:
            break
        line = _sample(read, scale, x, spacing)
        if not math.isfinite(line.deviation):
            break
        if not line.is_constant:
            # Where a plateau ends, some values are close together. Rounded ones are not.
            excess = max(line.deviation / (_LONGER * line.least_gap), 1.0)
            return replace(line.estimate, value=(line.estimate.value or 0.0) / excess)
    return None


def _sample(read: Reader, scale: Scale, x: Array, spacing: Array) -> _Line:
    if scale.box:
        spacing = scale.box.inward(x, _NODES[-1] * spacing) / _NODES[-1]
    spacing = np.copysign(np.maximum(np.abs(spacing), 2 * np.spacing(np.abs(x))), spacing)
    if not (found := read(x + np.outer(_NODES, (x + spacing) - x))):
        return _Line(NoiseEstimate(), math.inf, 0.0, 0.0, False)
    values, estimate = found
    gaps = np.diff(np.unique(values))
    least_gap, is_constant = float(gaps.min(initial=math.inf)), len(gaps) < len(_NODES) / 2
    return _Line(estimate, float(fit_cubics(values)[1]), float(gaps.sum()), least_gap, is_constant)
