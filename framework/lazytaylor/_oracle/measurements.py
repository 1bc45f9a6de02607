"""Experiments on the oracle: how noisy it is, and whether its gradient fits its values."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, norm
from lazytaylor._oracle.evaluator import CountedEvaluator

# Uneven, so that rounding cannot fall in step with them; in units of a variable's size. Over so
# short a line a smooth function is a cubic, and what is left over is noise.
_LINE = np.array([-1.0, -0.71, -0.47, -0.19, 0.13, 0.41, 0.67, 0.97])
_LINE_LENGTHS = (1e-5, 1e-3, 1e-1)
_DEGREE = 3

_SLOPE_STEPS = (1e-4, 1e-5, 1e-3, 1e-6, 1e-2, 1e-7, 1e-8)  # the likeliest to settle it first
_AGREEMENT = 1e-3  # relative to the slope
_NEGLIGIBLE = 1e-8  # relative to the whole gradient
_MOST_CHECKED_SINGLY = 100


class NoiseLevels(NamedTuple):
    value: float
    gradient: float  # in norm
    change: float  # of the gradient, over the variables' own sizes


class Mismatch(NamedTuple):
    claimed: float
    measured: float

    @property
    def size(self) -> float:
        return abs(self.claimed - self.measured)

    def describe(self, direction: str = "one direction") -> str:
        return (
            f"The gradient disagrees with the values: along {direction} jac gives the slope "
            f"{self.claimed:.6g} and fun gives {self.measured:.6g}. Check jac's signs, factors "
            "and terms, or tighten the simulation's tolerances."
        )


def any_direction(oracle: CountedEvaluator, point: Point) -> Array:
    """A fixed direction that moves every variable by about its size."""
    weights = np.random.default_rng(0).uniform(0.5, 1.0, point.x.size)
    return weights * oracle.sizes(point.x)


def steepest_direction(oracle: CountedEvaluator, point: Point) -> Array:
    """The gradient's direction when each variable is measured by its size."""
    return point.derivatives[1] * oracle.sizes(point.x) ** 2


def measure_noise(oracle: CountedEvaluator, point: Point, has_gradient: bool) -> NoiseLevels:
    """After Moré and Wild (Estimating computational noise, 2011), with a fit for their table."""
    direction = any_direction(oracle, point)
    lines = [point.x + np.outer(t * _LINE, direction) for t in _LINE_LENGTHS]
    gradients = oracle.derivative(lines[0], 1) if has_gradient else np.zeros((len(_LINE), 1))
    for line in lines:  # rounded values, as from a text file, are all alike on too short a line
        values = oracle.derivative(line, 0) - point.f
        if np.ptp(values) != 0:
            break
    samples = np.column_stack([values, gradients])
    if not np.isfinite(samples).all():
        return NoiseLevels(0.0, 0.0, np.inf)
    powers = np.vander(_LINE, _DEGREE + 1, increasing=True)
    fit = np.linalg.lstsq(powers, samples)[0]
    noise = np.linalg.norm(samples - powers @ fit, axis=0) / np.sqrt(len(_LINE) - _DEGREE - 1)
    return NoiseLevels(noise[0], norm(noise[1:]), norm(fit[1, 1:]) / _LINE_LENGTHS[0] or np.inf)


def find_mismatch(oracle: CountedEvaluator, point: Point, direction: Array) -> Mismatch | None:
    """Compare the gradient with central differences of f along a direction.

    There is a mismatch only if no step size agrees with the gradient, and two agree with each
    other far better than with it.
    """
    if not direction.any():
        return None
    unit = direction / norm(direction)
    claimed = float(point.derivatives[1] @ unit)
    reach = 1 / float(np.max(np.abs(unit) / oracle.sizes(point.x)))
    slopes, bends = {}, {}
    for relative in _SLOPE_STEPS:
        step = relative * reach
        ahead, behind = oracle.derivative(point.x + np.outer([step, -step], unit), 0)
        slope = (ahead - behind) / (2 * step)
        if abs(slope - claimed) <= _AGREEMENT * abs(claimed) + _NEGLIGIBLE * point.grad_norm:
            return None
        if np.isfinite(slope):
            slopes[step], bends[step] = slope, abs(ahead + behind - 2 * point.f)
    if any(slopes.values()):  # then a slope of exactly 0 is the rounding of f
        slopes = {step: slope for step, slope in slopes.items() if slope}
    error = max(oracle.noise.error(point.f), measure_noise(oracle, point, False).value)
    for short, long in pairwise(sorted(slopes)):
        doubt = abs(slopes[short] - slopes[long]) + error / short
        # A smooth function bends by the square of the step; a kink or a pole does not.
        smooth = bends[short] <= 5 * bends[long] * (short / long) ** 2 + 10 * error
        if smooth and 10 * doubt < abs(slopes[long] - claimed):
            return Mismatch(claimed, slopes[long])
    return None


def check_gradient(oracle: CountedEvaluator, point: Point) -> str | None:
    """What is wrong with the gradient: entry by entry, or along two directions if n is large."""
    if point.x.size > _MOST_CHECKED_SINGLY:
        along = steepest_direction(oracle, point)
        directions = {"the gradient": along, "one direction": any_direction(oracle, point)}
    else:
        directions = {f"x[{i}]": unit for i, unit in enumerate(np.eye(point.x.size))}
    for name, direction in directions.items():
        if mismatch := find_mismatch(oracle, point, direction):
            return mismatch.describe(name)
    return None
