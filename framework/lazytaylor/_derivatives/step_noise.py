"""Recognizing noise in the residuals from a step that a fresh Jacobian has mispredicted.

An ODE solver with adaptive steps is smooth over the short lines of noise_estimation.py, and jumps
between them. So the noise that matters is that over a step s itself. It shows in the remainder
e(t) = r(x + t·s) − r(x) − t·J·s, which grows as t² if the residuals are smooth. At a kink it
does not either, but a kink is continuous, and only a few residuals have it.
"""

import math
from collections.abc import Callable

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, norm
from lazytaylor._derivatives.jacobians import Jacobians
from lazytaylor._derivatives.noise import SIGNIFICANT, NoiseEstimate
from lazytaylor._derivatives.scale import Scale
from lazytaylor._evaluation.counter import Counter

_SHORT = 1e-2  # of `Scale.max_move`: over a longer step, curvature explains any remainder
_INSIGNIFICANT = 0.3  # standard errors: no user minds a step as short as this
_NOT_QUADRATIC = 0.1  # of e(1)
_AFFECTED, _WIDESPREAD = 0.01, 1 / 3  # of the largest entry of e(1), and of the residuals
_BISECTIONS, _OF_A_JUMP = 8, 0.2  # the second is the share of e(1) that must survive them
_MOST_NOISE = 0.03  # of ‖r‖


class StepNoise:
    def __init__(self, counter: Counter, scale: Scale, jacobians: Jacobians) -> None:
        self._counter, self._scale, self._jacobians = counter, scale, jacobians

    def explains(self, origin: Point, trial: Point) -> bool:
        """Return whether this failed step has shown more noise than was known."""
        if origin.jacobian is None or trial.residuals is None or not trial.finite:
            return False
        jacobians, step = self._jacobians, trial.x - origin.x
        if not self._scale.move_ratio(origin.x, step) < _SHORT:
            return False
        residuals, linear = jacobians.residuals(origin), origin.jacobian @ step
        remainder, size = trial.residuals - residuals - linear, norm(residuals)
        known_error = jacobians.errors.of_residuals(origin) + jacobians.errors.of_product(step)
        if not SIGNIFICANT * known_error < norm(remainder) <= _MOST_NOISE * size:
            return False
        if not norm(linear) <= _INSIGNIFICANT * size / math.sqrt(residuals.size):
            return False
        if estimate := self._estimate_along(origin, trial, linear, remainder):
            self._scale.noise.update(origin, estimate)
        return estimate is not None

    def _estimate_along(
        self, origin: Point, trial: Point, linear: Array, whole: Array
    ) -> NoiseEstimate | None:
        """Tell curvature from a jump within the step, or within the Jacobian's differences."""
        jacobians, step = self._jacobians, trial.x - origin.x

        def remainder(t: float) -> Array:
            residuals = self._counter.residuals(origin.x + t * step)[0]
            return np.asarray(residuals - jacobians.residuals(origin) - t * linear)

        quarter, size = remainder(1 / 4), norm(whole)
        if not norm(16 * quarter - whole) > size / 2:
            return None
        is_widespread = np.mean(np.abs(whole) > _AFFECTED * np.abs(whole).max()) > _WIDESPREAD
        # The parabola through e(0), e(1/4) and e(1) misses e(1/2) by a sixth of any jump, or more.
        if norm(remainder(1 / 2) - 4 / 3 * quarter - whole / 6) > _NOT_QUADRATIC * size:
            estimate = NoiseEstimate(abs(trial.f - origin.f), residuals=size, spans_step=True)
            return estimate if is_widespread or _jumps(remainder, whole) else None
        jump = size / jacobians.length_in_steps(step)
        if is_widespread and jump > SIGNIFICANT * jacobians.errors.of_residuals(origin):
            return NoiseEstimate(0.0, residuals=jump, spans_step=True)
        return None


def _jumps(remainder: Callable[[float], Array], whole: Array) -> bool:
    """Return whether a change of e survives bisection. That of a kink shrinks with the interval."""
    (low, at_low), (high, at_high) = (0.0, 0 * whole), (1.0, whole)
    for _ in range(_BISECTIONS):
        at_middle = remainder(middle := (low + high) / 2)
        if norm(at_middle - at_low) > norm(at_high - at_middle):
            high, at_high = middle, at_middle
        else:
            low, at_low = middle, at_middle
        if not norm(at_high - at_low) > _OF_A_JUMP * norm(whole):
            return False
    return True
