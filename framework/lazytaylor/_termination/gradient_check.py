"""Whether the oracle's gradient fits its values."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Array, norm
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._derivatives.noise_estimation import CLEARLY
from lazytaylor._derivatives.scale import uneven_weights

_STRETCHES = (1.0, 10.0, 0.1, 100.0, 0.01, 1e3)  # of a fitted probe; the likeliest to settle first
_AGREEMENT = 1e-3  # relative to the slope
_MOST_CHECKED_SINGLY = 100

# A simulation's gradient and values disagree by about its solver's tolerance. As a share of a
# length, up to the first is borne, up to the second is noise, and more is a mistake.
_TIGHT, _LOOSE = 1e-5, 3e-4


class Mismatch(NamedTuple):
    """Two slopes along one direction; and the distance between the minima that they point to,
    as a `share` of the length over which f bends."""

    claimed: float
    measured: float
    share: float

    def describe(self, direction: str = "one direction") -> str:
        return (
            f"The gradient disagrees with the values: along {direction} jac gives the slope "
            f"{self.claimed:.6g} and fun gives {self.measured:.6g}. Check jac's signs, factors "
            "and terms, or tighten the simulation's tolerances."
        )


def steepest_direction(oracle: CountedEvaluator, point: Point) -> Array:
    """The gradient's direction when each variable is measured by its length."""
    gradient = point.projected_gradient
    assert gradient is not None
    return gradient * oracle.scale.lengths**2


def find_mismatch(oracle: CountedEvaluator, point: Point, direction: Array) -> Mismatch | None:
    """Compare the gradient with central differences of f along a direction.

    There is a mismatch only if no step size agrees with the gradient, and two agree with each
    other far better than with it.
    """
    if not direction.any() or (
        oracle.scale.is_all_rounding(point.f) and oracle.scale.fall(point.f)
    ):
        return None
    guess = direction / norm(direction / oracle.scale.central_steps(point.x, point.f))
    fitted = oracle.survey.sound(point, guess[None])
    gaps, bends = {}, {}  # by stretch; slopes are per fitted probe
    for stretch in _STRETCHES:
        if (np.abs(stretch * fitted.probes) > oracle.scale.far(point.x)).any() and stretch > 1:
            continue
        found = oracle.both_sides(point, stretch * fitted.probes)
        claimed, measured = float(found.probes[0] @ point.derivatives[1]), float(found.slopes[0])
        if not (found.probes.any() and math.isfinite(measured)):
            continue
        if abs(measured - claimed) <= _AGREEMENT * abs(claimed):
            return None
        if measured or not fitted.slopes[0]:  # or else a slope of exactly 0 is the rounding of f
            gaps[stretch], bends[stretch] = (measured - claimed) / stretch, abs(found.bends[0])
    oracle.survey.noise(point)
    error, height = oracle.noise.error(point.f), oracle.scale.height(point.f)
    for short, long in pairwise(sorted(gaps)):
        doubt = abs(gaps[short] - gaps[long]) + error / short
        # A smooth function bends by the square of the step; a kink or a pole does not.
        smooth = bends[short] <= 5 * bends[long] * (short / long) ** 2 + 10 * error
        if smooth and 10 * doubt < abs(gaps[long]):
            claimed, length = float(fitted.probes[0] @ point.derivatives[1]), norm(fitted.probes)
            share = abs(gaps[long]) / np.sqrt(fitted.effects(height)[0] * height)
            return Mismatch(claimed / length, (claimed + gaps[long]) / length, float(share))
    return None


def settle_mismatch(oracle: CountedEvaluator, point: Point, direction: Array, loose: bool) -> bool:
    """Raise `Stop` if the gradient is wrong. True if it is nearly right, and is to decide."""
    mismatch = find_mismatch(oracle, point, direction)
    if mismatch is None:
        return False
    if mismatch.share > _LOOSE:
        raise Stop(Status.BAD_GRADIENT, mismatch.describe())
    if mismatch.share > _TIGHT and not loose:
        raise Stop(Status.NOISE, f"tol is below the noise. {mismatch.describe()}")
    slack = 10 * mismatch.share * _LOOSE * oracle.scale.height(point.f)
    grown, oracle.noise.slack = slack > 2 * oracle.noise.slack, max(slack, oracle.noise.slack)
    return grown


def audit(oracle: CountedEvaluator, origin: Point, solution: Point) -> None:
    """A wrong gradient can lead to its own zero without a stall. The last step shows it, at no
    cost: f has changed far more than so small a gradient allows."""
    step = solution.x - origin.x
    before, after = (float(point.derivatives[1] @ step) for point in (origin, solution))
    borne = _LOOSE * math.sqrt(abs(after - before) * oracle.scale.height(solution.f))
    borne = max(borne, CLEARLY * (abs(before) + abs(after))) + oracle.noise.blur(origin.f)
    if abs(solution.f - origin.f) > borne:
        settle_mismatch(oracle, solution, step, True)


def check_gradient(oracle: CountedEvaluator, point: Point) -> str | None:
    """What is wrong with the gradient: entry by entry, or along two directions if n is large."""
    n = point.x.size
    if n > _MOST_CHECKED_SINGLY:
        oracle.units(point)
        anywhere = uneven_weights(n) * oracle.scale.lengths
        directions = {"the gradient": steepest_direction(oracle, point), "one direction": anywhere}
    else:
        directions = {oracle.variables.name(i): unit for i, unit in enumerate(np.eye(n))}
    for name, direction in directions.items():
        if mismatch := find_mismatch(oracle, point, direction):
            return mismatch.describe(name)
    return None
