"""A trust region with nonmonotone acceptance, for narrow curved valleys.

A straight step along a curved valley raises f in directions of high curvature, which the next
step undoes. So ρ is taken of the merit function

    φ(x) = f(x) − ½·gᵀ(|F| + μI)⁻¹g,

the value after a damped Newton step, where g is the gradient and F is JᵀJ or `approx_hess`. The
shift μ is well above the curvature along the step, so that only high curvatures count. As in the
watchdog technique (Nocedal and Wright, Numerical Optimization, section 15.6), the run returns to
its best point if a few steps find no lower one.
"""

import math
from dataclasses import dataclass

import numpy as np

from lazytaylor import Array, Block, Model, Point, Setting, Spectrum, Step, Verdict
from lazytaylor_plugins.adapters.free import GOOD, POOR
from lazytaylor_plugins.adapters.radius import SHRINK, RadiusAdapter
from lazytaylor_plugins.approximators.fisher import given_matrix
from lazytaylor_plugins.approximators.secants import is_informative
from lazytaylor_plugins.linalg import norm

_SHIFT = 30.0  # μ over the step's predicted decrease per squared length
_MAX_UPHILL = 4  # steps above the best point
_FIRST_RADIUS = 2.0  # in the units of `fisher`


@dataclass
class NonmonotoneAdapter(RadiusAdapter):
    """The trust radius, with steps judged by φ. Without a matrix F it is the plain trust radius."""

    def start(self, setting: Setting) -> None:
        super().start(setting)
        has_jacobian = setting.loss is not None and setting.oracle_order > 0
        self._has_matrix = setting.order == 2 and (
            setting.structure.kind == "approx_hess" or has_jacobian
        )

    def plan(self, point: Point) -> Block:
        self._block_decrease, self._uphill, self._first_uphill_length = 0.0, 0, math.inf
        return super().plan(point)

    def suffices(self, decrease: float) -> bool:
        """Return whether a block that has lowered f by this much may end."""
        return decrease > 0

    def _first_radius(self, model: Model) -> float:
        return (
            _FIRST_RADIUS
            if self.setting.structure.kind == "approx_hess"
            else super()._first_radius(model)
        )

    def _ratio_test(self, step: Step, ratio: float) -> Verdict:
        if not self._has_matrix:
            return super()._ratio_test(step, ratio)
        accept = ratio > 0
        # Only the end of a block leads back to its best point, so the block must be free to end.
        may_use_merit = accept or self.suffices(step.block_decrease)
        if may_use_merit and (ratio < GOOD or self._uphill) and is_informative(step):
            merit = _merit_ratio(step, self._matrix(step.origin), self._matrix(step.trial))
            if merit > ratio or (self._uphill and math.isfinite(merit)):
                ratio, accept = merit, accept or merit > POOR
        self._resize(step, ratio, accept)

        is_best = step.block_decrease > self._block_decrease or not (accept or self._uphill)
        self._block_decrease, self._uphill = step.block_decrease, 0 if is_best else self._uphill + 1
        if self._uphill == 1:
            self._first_uphill_length = norm(step.proposal.step)
        if self._uphill <= _MAX_UPHILL:
            return Verdict(accept)
        self._radius = SHRINK * self._first_uphill_length
        return Verdict(accept, "success")

    def _matrix(self, point: Point) -> Array:
        """Return F."""
        if self.setting.loss is None or point.residuals is None or point.jacobian is None:
            return given_matrix(point)
        weights = np.maximum(self.setting.loss(point.residuals)[2], 0.0)
        return np.asarray(point.jacobian.T * weights @ point.jacobian)


def _merit_ratio(step: Step, at_origin: Array, at_trial: Array) -> float:
    """Return the actual over the predicted decrease of φ, or NaN if none is predicted."""
    s, predicted, scale = step.proposal.step, step.proposal.predicted, step.model.tensor.scale
    shift, scale = _SHIFT * predicted / s.dot(s), np.ones(s.size) if scale is None else scale

    def newton_decrease(gradient: Array, point: Point, matrix: Array) -> float:
        units = scale if point.box is None else scale * ~point.box.active(point.x, gradient)
        values, vectors, _ = Spectrum.of(units[:, None] * matrix * units)
        components = np.where(units, gradient, 0.0).dot(vectors)
        return float(components.dot(components / (np.abs(values) + shift))) / 2

    origin, trial = step.origin, step.trial
    before = newton_decrease(step.model.slope, origin, at_origin)
    expected = predicted + newton_decrease(step.model.smooth_gradient(s), trial, at_origin) - before
    actual = step.decrease + newton_decrease(trial.derivatives[1] * scale, trial, at_trial) - before
    return actual / expected if expected > 0 else math.nan
