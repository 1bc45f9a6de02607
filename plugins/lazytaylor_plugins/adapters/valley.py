"""A trust radius for narrow, curved valleys."""

import math
from dataclasses import dataclass

import numpy as np

from lazytaylor import Array, Block, Model, Point, Setting, Step, Verdict
from lazytaylor_plugins.adapters.free import GOOD, POOR, is_void
from lazytaylor_plugins.adapters.radius import RadiusAdapter
from lazytaylor_plugins.approximators.fisher import given_matrix

_STIFF = 30.0  # times a step's gain over its squared length: a curvature that counts as a wall
_WILD = 1e3  # predictions: a step that rose by more is not judged by the floor
_PATIENCE = 4  # steps above the best point; the last two are short
_BRAKE = 0.25
_FIRST = 2.0  # the first radius, in the units of `fisher`


@dataclass
class ValleyAdapter(RadiusAdapter):
    """The trust radius, with steps judged by the floor of the valley that they end in.

    A straight step along a curved valley climbs its wall, but the next step undoes that at no
    cost. `approx_hess` or the oracle's Jacobian tells by how much. With neither, it is the plain
    trust radius.
    """

    def start(self, setting: Setting) -> None:
        super().start(setting)
        has_jacobian = setting.loss is not None and setting.oracle_order > 0
        self._sees_walls = setting.order == 2 and (setting.has_approx_hess or has_jacobian)

    def plan(self, point: Point) -> Block:
        self._gain, self._above, self._left_with = 0.0, 0, math.inf
        return super().plan(point)

    def suffices(self, decrease: float) -> bool:
        return decrease > 0

    def _first_radius(self, model: Model) -> float:
        return _FIRST if self.setting.has_approx_hess else super()._first_radius(model)

    def judge(self, step: Step) -> Verdict:
        if not self._sees_walls or is_void(step) or step.walls.any():
            return super().judge(step)
        self._begin_search()
        ratio, length = step.decrease / step.proposal.predicted, np.linalg.norm(step.proposal.step)
        accept = ratio > 0
        # Only the end of a block leads back to its best point, and it must have earned that end.
        may_rise = self.suffices(step.block_decrease)
        if -_WILD < ratio < GOOD or (self._above and ratio >= GOOD):
            floor = _floor_ratio(step, self._matrix(step.origin), self._matrix(step.trial))
            if (floor > ratio or (self._above and math.isfinite(floor))) and (accept or may_rise):
                ratio, accept = floor, accept or floor > POOR
        self._resize(step, ratio, accept)

        is_best = step.block_decrease > self._gain or not (accept or self._above)
        self._gain, self._above = step.block_decrease, 0 if is_best else self._above + 1
        if self._above == 1:
            self._left_with = float(length)
        if self._above == _PATIENCE - 1:
            self._radius = min(self._radius or math.inf, _BRAKE * float(length))
        if self._above <= _PATIENCE:
            return Verdict(accept)
        self._radius = _BRAKE * self._left_with
        return Verdict(accept, "success")

    def _matrix(self, point: Point) -> Array:
        if self.setting.loss is None or point.residuals is None or point.jacobian is None:
            return given_matrix(point)
        weights = np.maximum(self.setting.loss(point.residuals)[2], 0.0)
        return np.asarray(point.jacobian.T * weights @ point.jacobian)


def _floor_ratio(step: Step, at_origin: Array, at_trial: Array) -> float:
    """ρ, with each f taken less what a step down the valley's walls would gain."""
    s, predicted, scale = step.proposal.step, step.proposal.predicted, step.model.tensor.scale
    shift, scale = _STIFF * predicted / s.dot(s), np.ones(s.size) if scale is None else scale

    def height(slope: Array, place: Point, matrix: Array) -> float:
        free = np.ones(s.size, bool) if place.box is None else ~place.box.holds(place.x, slope)
        units = scale[free]
        values, vectors = np.linalg.eigh(
            np.nan_to_num(units[:, None] * matrix[np.ix_(free, free)] * units)
        )
        return float((slope[free] @ vectors) ** 2 @ (1 / (np.abs(values) + shift))) / 2

    origin, trial = step.origin, step.trial
    before = height(step.model.slope, origin, at_origin)
    promised = predicted + height(step.model.smooth_gradient(s), trial, at_origin) - before
    gained = step.decrease + height(trial.derivatives[1] * scale, trial, at_trial) - before
    return gained / promised if promised > 0 else math.nan
