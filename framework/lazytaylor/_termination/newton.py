"""Searching for a lower point with a local quadratic model.

Newton steps reuse the model's Hessian for as long as they converge fast (the chord method), and
backtrack if f does not decrease (Nocedal and Wright, Numerical Optimization, chapter 3).
"""

import math

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import EPS, Array
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.goal import AIM, ENOUGH, Goal
from lazytaylor._termination.quadratic import QuadraticModel
from lazytaylor._termination.source import Descent, Finding, ModelSource

CONTRACTION = 0.25  # of the EDM by one Newton step, while the model still holds

_CHORD_STEPS = 8
_BACKTRACK, _LEAST_SHARE = 0.25, 1e-6
_EXTENSION = 4.0
_REMOTE = 0.5  # of `Scale.max_move`


class NewtonSearch:
    def __init__(self, tools: Toolkit, goal: Goal) -> None:
        self._evaluator, self._counter, self._scale = tools.evaluator, tools.counter, tools.scale
        self._goal = goal

    def leave_saddle(self, point: Point, model: QuadraticModel) -> Point | None:
        """Return a lower point along negative curvature. That is believed only if f decreases."""
        if (step := model.negative_curvature_step()) is None:
            return None
        step = self._scale.limited(point.x, step)
        trial = self._evaluator.at(point.x + step, purpose="probe")
        if point.box and not (trial.f < point.f or point.box.contains(point.x + step)):
            trial = self._evaluator.at(point.x - step, purpose="probe")
        if not (trial.finite and trial.f < point.f):
            return None
        lower = self._extend(point, trial.x)
        is_clear = point.f - lower.f > max(self._goal.margin(point), model.probe_height)
        return lower if is_clear else None

    def descend(self, origin: Point, model: QuadraticModel, source: ModelSource) -> Descent:
        """Take Newton steps until the EDM meets its goal, or the model no longer holds."""
        goal, point = self._goal, origin
        step, edm = model.newton_step(point, model.derivatives)
        for _ in range(_CHORD_STEPS):
            # If f has halved, so may its noise have, and what was hidden in it may now show.
            is_level = abs(point.f) >= abs(origin.f) / 2
            if len(model.flat) and not is_level:
                break
            aim = max(goal.at(point, step, edm, AIM), source.noise_edm(point) * is_level)
            if edm <= aim or edm <= (aim := model.rounding_edm(point.x)):
                return Descent(origin, model, point, step, edm, aim)
            enough = 0.0 if source.is_cheap else goal.near_zero(point, step, edm, ENOUGH)
            trial = self._line_search(point, step, edm, source, may_backtrack=edm > enough)
            if trial is None:
                enough = max(enough, source.edm_error(point, step, edm))
                return Descent(origin, model, point, step, edm, enough)
            derivatives = (
                source.derivatives(trial, model) if _same_active_set(origin, trial, model) else None
            )
            if derivatives is None:
                return Descent(origin, model, trial, step, edm, enough)
            next_step, next_edm = model.newton_step(trial, derivatives)
            is_near = origin.f - trial.f <= model.probe_height / math.sqrt(EPS)
            if not (next_edm <= CONTRACTION * edm and is_near):
                if trial.f < point.f or next_edm < edm:
                    return Descent(origin, model, trial, step, edm, enough)
                enough = max(enough, source.edm_error(point, step, edm))
                return Descent(origin, model, point, step, edm, enough)
            point, step, edm = trial, next_step, next_edm
        return Descent(origin, model, point, step, edm, goal.near_zero(point, step, edm, ENOUGH))

    def gain(self, start: Point, descent: Descent, source: ModelSource, finding: Finding) -> float:
        """Return by how much the check has lowered f, by its steps or by any probe."""
        if source.is_cheap and finding is not Finding.LOWER_PROBE:
            return math.inf if descent.has_moved else 0.0
        return start.f - self._counter.lowest_f

    def lower_point(self, start: Point, descent: Descent, gain: float) -> Point | None:
        """Return a point that is lower by its value, or by what the oracle's gradients say."""
        point, lowest = descent.point, self._counter.lowest
        if gain == math.inf:
            return point
        if lowest is None or not gain > self._goal.margin(point):
            return point if self._scale.has_gradient and descent.has_moved else None
        # A long probe along a symmetry may gain by chance what a short step gains as well.
        is_remote = self._scale.move_ratio(start.x, lowest[0] - start.x) > _REMOTE
        if is_remote and start.f - point.f >= CONTRACTION * gain:
            return point
        return self._extend(start, lowest[0])

    def _line_search(
        self, point: Point, step: Array, edm: float, source: ModelSource, may_backtrack: bool
    ) -> Point | None:
        """Return the first lower point on the way back from the end of the step."""
        goal, evaluator = self._goal, self._evaluator
        least = goal.relative(point) if self._scale.has_gradient else goal.margin(point)
        share = first = 1 / max(1.0, float(self._scale.move_ratio(point.x, step)))
        while True:
            trial = evaluator.at(point.x + share * step)
            if evaluator.decrease(point, trial) > CONTRACTION * edm * source.is_cheap:
                return trial
            share *= _BACKTRACK
            if source.is_cheap or not (
                may_backtrack and share * edm > least and share > _LEAST_SHARE * first
            ):
                return None

    def _extend(self, start: Point, x: Array) -> Point:
        """Go on from `start` through the lower point x, for as long as f decreases."""
        lower, step = self._evaluator.at(x.copy(), purpose="probe"), x - start.x
        while lower.finite and self._scale.move_ratio(start.x, step) < 1:
            step = _EXTENSION * step
            trial = self._evaluator.at(start.x + step, purpose="probe")
            if not (trial.finite and trial.f < lower.f):
                break
            lower = trial
        return lower


def _same_active_set(old: Point, new: Point, model: QuadraticModel) -> bool:
    """Return whether no further bound is met, and the active ones still are, as far as is known."""
    if new.box is None:
        return True
    arrived = (new.box.sides(new.x) != 0) & (new.x != old.x)
    released = len(new.derivatives) > 1 and bool(np.any(new.derivatives[1] * model.active < 0))
    return not (arrived.any() or released)
