"""Learning the noise of residuals from a step that a fresh Jacobian has missed.

A solver with adaptive steps is smooth on the shortest scales, and jumps between them. So the noise
that matters is that over the step itself.
"""

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, norm
from lazytaylor._derivatives.jacobians import Jacobians, column_norms
from lazytaylor._derivatives.noise_estimation import CLEARLY
from lazytaylor._derivatives.scale import Scale
from lazytaylor._evaluation.answers import RESIDUALS
from lazytaylor._evaluation.counter import Counter

_SHORT = 1e-2  # of `Scale.far`
_SURPRISE = 10.0  # times what is known to be error, or is likely to be bend
_SLIGHT = 0.3  # standard errors: no user minds a step as short as this
_JAGGED = 0.1
_MOST_NOISE = 0.03  # of the residuals' norm


class Roughness:
    def __init__(self, counter: Counter, scale: Scale, jacobians: Jacobians) -> None:
        self._counter, self._scale, self._jacobians = counter, scale, jacobians
        self._surprises = 0

    def has_foiled(self, origin: Point, trial: Point) -> bool:
        """True if this failed step has shown more noise than was known."""
        if origin.jacobian is None or trial.residuals is None or not trial.finite:
            return False
        jacobians, step = self._jacobians, trial.x - origin.x
        residuals, linear = jacobians.residuals(origin), origin.jacobian @ step
        miss, size = trial.residuals - residuals - linear, norm(residuals)
        known = jacobians.error(origin) + jacobians.doubt(step)
        if not (self._scale.remoteness(origin.x, step) < _SHORT and norm(miss) > _SURPRISE * known):
            return False
        is_slight = norm(linear) <= _SLIGHT * size / np.sqrt(residuals.size)
        if is_slight and norm(miss) <= _MOST_NOISE * size:
            return self._learns_along(origin, trial, linear, miss)
        change = float(column_norms(origin.jacobian) @ np.abs(step))
        if not norm(miss) > _SURPRISE * change * np.fmin(np.divide(change, size), 1.0):
            return False
        self._surprises += 1  # only the 1st, 2nd, 4th, ... is looked into
        return self._surprises.bit_count() == 1 and jacobians.learns_noise(origin)

    def _learns_along(self, origin: Point, trial: Point, linear: Array, miss: Array) -> bool:
        """The miss is a bend, a jump within the step, or one within the Jacobian's differences."""
        jacobians, step = self._jacobians, trial.x - origin.x
        residuals = jacobians.residuals(origin)

        def miss_at(share: float) -> Array:
            found = self._counter.probe((origin.x + share * step)[None], (RESIDUALS,))[0][0]
            return np.asarray(found - residuals - share * linear)

        near = miss_at(1 / 4)
        if not norm(16 * near - miss) > norm(miss) / 2:  # a bend
            return False
        # The parabola through the misses at 0, 1/4 and 1 is off by a sixth of any jump, or more.
        if norm(miss_at(1 / 2) - 4 / 3 * near - miss / 6) > _JAGGED * norm(miss):
            self._scale.noise.of_steps(norm(miss), residuals, origin.f, abs(trial.f - origin.f))
            return True
        jump = norm(miss) / jacobians.differences_in(step)
        if not jump > CLEARLY * jacobians.error(origin):
            return False
        self._scale.noise.of_steps(jump, residuals, origin.f, 0.0)
        return True
