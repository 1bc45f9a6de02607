"""The error of a gradient from values, and the switch from forward to central differences.

Forward differences cost half as much, but their error does not vanish with the gradient. They are
kept while they can place a step (Gill, Murray and Wright, Practical Optimization, 1981).
"""

import numpy as np

from lazytaylor._core.records import Point, Setting
from lazytaylor._core.tensors import Array, norm
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._derivatives.jacobians import Jacobians
from lazytaylor._derivatives.noise import SIGNIFICANT
from lazytaylor._derivatives.prober import Prober
from lazytaylor._derivatives.scale import Scale
from lazytaylor._derivatives.steps import forward_steps


class GradientError:
    def __init__(
        self,
        evaluator: CountedEvaluator,
        setting: Setting,
        scale: Scale,
        prober: Prober,
        jacobians: Jacobians,
    ) -> None:
        self._evaluator, self._scale, self._prober = evaluator, scale, prober
        self._jacobians, self._loss = jacobians, setting.loss
        self._is_from_values = not (setting.oracle_order or jacobians.are_sparse)

    def is_too_coarse(self, point: Point, step: Array) -> bool:
        """Return whether the gradient is from forward differences that cannot place this step."""
        if not self._is_from_values or self._evaluator.is_central or len(point.derivatives) < 2:
            return False
        scale, h = self._scale, forward_steps(self._scale, point.x)
        if norm(step / h) <= SIGNIFICANT:
            return True
        curvatures = (scale.measured_variation or abs(scale.first_f)) / scale.lengths**2
        errors = curvatures * h / 2 + scale.noise.error(point.f) / h
        return bool(SIGNIFICANT * norm(step * errors) > abs(step @ point.derivatives[1]))

    def reduce_if_due(self, origin: Point, step: Array, best: Point) -> bool:
        """Tune the forward steps anew if they were too coarse for this step, and go over to central
        ones if they still are. Return whether the gradient has changed."""
        if not self.is_too_coarse(origin, step):
            return False
        self._prober.measure_noise(best)
        self._prober.along_axes(best, is_rough=True)
        self._evaluator.refresh(central=self.is_too_coarse(origin, step))
        return True

    def of_central(self, point: Point) -> Array:
        """Return the error, of truncation and of rounding, in each entry of the central gradient.

        Truncation is estimated from steps twice as long. The even part is compared too, since a
        kink or a pole between the probes cancels in the odd one.
        """
        if self._loss and self._jacobians.are_sparse:
            pattern = self._evaluator.jacobian(point) != 0
            weights = np.sqrt(self._loss(self._jacobians.residuals(point))[1] ** 2 @ pattern)
            return np.asarray(self._jacobians.errors.of_columns() * weights)
        near = self._prober.along_axes(point)
        far, steps = self._prober.central(point, 2 * near.probes), np.diag(near.probes)
        odd = 2 * (far.derivatives - 2 * near.derivatives)
        even = far.curvatures - 4 * near.curvatures
        truncation = np.maximum(np.abs(odd), np.abs(even)) / (12 * steps)
        errors: Array = truncation + self._scale.noise.error(point.f) / (2 * steps)
        if (box := self._scale.box) is None:
            return errors
        gradient = near.derivatives / steps  # an entry that is surely active need not be exact
        return np.where(box.active(point.x, gradient) & (np.abs(gradient) > errors), 0.0, errors)
