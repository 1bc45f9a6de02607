"""Comparing the oracle's gradient with central differences of its values."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import Array, norm
from lazytaylor._derivatives.noise import SIGNIFICANT, NoiseEstimate
from lazytaylor._derivatives.scale import generic_weights
from lazytaylor._derivatives.steps import central_steps
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Ending

_STRETCHES = (1.0, 10.0, 0.1, 100.0, 0.01, 1e3)  # of the best step; the likeliest to agree first
_AGREEMENT = 1e-3  # relative
_CLEARLY = 10.0  # times its uncertainty: a gap between two derivatives that counts
_MOST_CHECKED_SINGLY = 100
# A simulation's gradient and values disagree by about its solver's tolerance. A `_Mismatch.share`
# up to the first is harmless, up to the second is noise, and beyond that is a mistake.
_HARMLESS, _NOISE = 1e-5, 3e-4


class _Mismatch(NamedTuple):
    """Two directional derivatives; and the distance between the minima that they point to, as a
    `share` of the length L of scale.py."""

    claimed: float
    measured: float
    share: float

    def describe(self, direction: str = "one direction") -> str:
        return (
            f"The gradient disagrees with the values: along {direction} jac gives the derivative "
            f"{self.claimed:.6g} and fun gives {self.measured:.6g}. Check jac's signs, factors "
            "and terms, or tighten the simulation's tolerances."
        )


class GradientCheck:
    def __init__(self, tools: Toolkit) -> None:
        self._tools = tools
        self._scale, self._noise, self._prober = tools.scale, tools.noise, tools.prober

    def on_request(self, point: Point) -> Ending | None:
        """Run `check_gradient`: entry by entry, or along two directions if n is large."""
        n, name = point.x.size, self._tools.counter.variables.name
        if n > _MOST_CHECKED_SINGLY:
            self._tools.evaluator.units(point)  # which measures the lengths if need be
            generic = generic_weights(n) * self._scale.lengths
            directions = {"the gradient": self.steepest_direction(point), "one direction": generic}
        else:
            directions = {name(i): unit for i, unit in enumerate(np.eye(n))}
        for label, direction in directions.items():
            if mismatch := self._mismatch(point, direction):
                return Ending(Status.BAD_GRADIENT, mismatch.describe(label))
        return None

    def along(self, point: Point, direction: Array, for_tol: bool = False) -> Ending | bool:
        """Return an ending if the gradient is wrong along this direction.

        If it is only slightly off, the noise model takes that in. Return whether that has changed.
        """
        if not self._scale.has_gradient or (mismatch := self._mismatch(point, direction)) is None:
            return False
        if mismatch.share > _NOISE:
            return Ending(Status.BAD_GRADIENT, mismatch.describe())
        if mismatch.share > _HARMLESS and for_tol:
            return Ending(Status.NOISE, f"tol is below the noise. {mismatch.describe()}")
        bias = _CLEARLY * mismatch.share * _NOISE * self._scale.variation(point.f)
        return self._noise.update(point, NoiseEstimate(bias=bias))

    def of_last_step(self, origin: Point, solution: Point) -> Ending | None:
        """Check the gradient if f changed far more over the last step than it allows.

        A wrong gradient can lead to its own zero without a stall, and this shows it at no cost.
        """
        step = solution.x - origin.x
        before, after = (float(point.derivatives[1] @ step) for point in (origin, solution))
        allowed = _NOISE * math.sqrt(abs(after - before) * self._scale.variation(solution.f))
        allowed = max(allowed, SIGNIFICANT * (abs(before) + abs(after)))
        if abs(solution.f - origin.f) <= allowed + self._noise.floor(origin.f):
            return None
        fault = self.along(solution, step)
        return fault if isinstance(fault, Ending) else None

    def steepest_direction(self, point: Point) -> Array:
        """Return the gradient's direction when each variable is measured by its length."""
        gradient = point.projected_gradient
        assert gradient is not None
        return gradient * self._scale.lengths**2

    def _mismatch(self, point: Point, direction: Array) -> _Mismatch | None:
        """There is a mismatch only if no step size agrees with the gradient, and two agree with
        each other far better than with it."""
        scale, x, gradient = self._scale, point.x, point.derivatives[1]
        if not direction.any():
            return None
        guess = direction / norm(direction / central_steps(scale, x, point.f))
        best = self._prober.along(point, guess[None])
        gaps, curvatures = {}, {}  # by stretch; a gap is per length of the best probe
        for stretch in _STRETCHES:
            if stretch > 1 and scale.move_ratio(x, stretch * best.probes[0]) > 1:
                continue
            found = self._prober.central(point, stretch * best.probes)
            claimed, measured = float(found.probes[0] @ gradient), float(found.derivatives[0])
            if not (found.probes.any() and math.isfinite(measured)):
                continue
            if abs(measured - claimed) <= _AGREEMENT * abs(claimed):
                return None
            if measured or not best.derivatives[0]:  # or else a difference of 0 is rounding
                gaps[stretch] = (measured - claimed) / stretch
                curvatures[stretch] = abs(found.curvatures[0])
        self._prober.measure_noise(point)
        error, variation = self._noise.error(point.f), scale.variation(point.f)
        for short, long in pairwise(sorted(gaps)):
            uncertainty = abs(gaps[short] - gaps[long]) + error / short
            # A second difference shrinks with the square of the step, unless f has a kink or pole.
            expected = curvatures[long] * (short / long) ** 2
            is_smooth = curvatures[short] <= _CLEARLY * (expected / 2 + error)
            if is_smooth and _CLEARLY * uncertainty < abs(gaps[long]):
                claimed, length = float(best.probes[0] @ gradient), norm(best.probes)
                share = abs(gaps[long]) / np.sqrt(best.signals(variation)[0] * variation)
                return _Mismatch(claimed / length, (claimed + gaps[long]) / length, float(share))
        return None
