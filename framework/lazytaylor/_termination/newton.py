"""Searching for a lower point with a local quadratic model.

Newton steps reuse the model's Hessian for as long as they converge fast (the chord method), and
backtrack if f does not decrease (Nocedal and Wright, Numerical Optimization, chapter 3).
"""

import math

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import EPS, Array
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.goal import ACCEPTED_POWER, TARGET_POWER, Goal
from lazytaylor._termination.quadratic import QuadraticModel
from lazytaylor._termination.source import ModelSource, NewtonResult

CONTRACTION = 0.25  # of the EDM by one Newton step, while the model still holds

_CHORD_STEPS = 8  # with one Hessian
_BACKTRACK, _LEAST_SHARE = 0.25, 1e-6  # the factor on a step that has failed, and its least product
_EXTENSION = 4.0  # the factor on a step that has found a lower point
_DEVIATIONS = 3.0  # of the gradient's noise: what that may account for


class NewtonSearch:
    def __init__(self, tools: Toolkit, goal: Goal) -> None:
        self._evaluator, self._counter, self._scale = tools.evaluator, tools.counter, tools.scale
        self._goal = goal

    def leave_saddle(self, point: Point, model: QuadraticModel) -> Point | None:
        """Return a lower point along negative curvature. That is believed only if f decreases."""
        if (step := model.negative_curvature_step()) is None:
            return None
        trial = self._evaluator.at(point.x + self._scale.limited(point.x, step), purpose="probe")
        if not (trial.finite and trial.f < point.f):
            return None
        lower = self._extend(point, trial.x)
        is_clear = point.f - lower.f > max(self._goal.margin(point), model.probe_height)
        return lower if is_clear else None

    def descend(self, origin: Point, model: QuadraticModel, source: ModelSource) -> NewtonResult:
        """Take Newton steps until the EDM meets its goal, a step fails, or the model is left.

        However it ends, the result has converged if its EDM is within its goal.
        """
        goal, point = self._goal, origin
        step, edm = model.newton_step(point, model.derivatives)
        for _ in range(_CHORD_STEPS):
            target = max(goal.at(point, step, edm, TARGET_POWER), source.noise_edm(point))
            if edm <= target or edm <= (target := source.rounding_edm(point, model)):
                return NewtonResult(origin, model, point, step, edm, target)
            accepted = 0.0 if source.is_cheap else goal.near_zero(point, step, edm, ACCEPTED_POWER)
            trial = self._line_search(point, step, edm, source, may_backtrack=edm > accepted)
            if trial is None:
                break
            # Once f has fallen by far more than the probes rose, the Hessian is measured anew.
            is_near = origin.f - trial.f <= model.probe_height / math.sqrt(EPS)
            if not is_near or (derivatives := source.derivatives(trial, model)) is None:
                last = source.after_last_step(origin, model, trial)
                return last or NewtonResult(origin, model, trial, step, edm, accepted)
            next_step, next_edm = model.newton_step(trial, derivatives)
            if not (next_edm < edm or trial.f < point.f):
                break
            if not next_edm <= CONTRACTION * edm:  # which is all that a noisy gradient allows
                noise = self._scale.noise
                of_noise = min(noise.value, _DEVIATIONS**2 * model.noise_edm(noise.gradient))
                return NewtonResult(origin, model, trial, step, edm, max(accepted, of_noise))
            point, step, edm = trial, next_step, next_edm
        else:
            return NewtonResult(
                origin, model, point, step, edm, goal.near_zero(point, step, edm, ACCEPTED_POWER)
            )
        # The step has failed, which is no wonder if its promise was within the errors.
        accepted = max(accepted, source.edm_error(point))
        return NewtonResult(origin, model, point, step, edm, accepted, has_failed=True)

    def lower_point(self, start: Point, newton: NewtonResult, by_probes: bool) -> Point | None:
        """Return where the steps have led; with `by_probes`, beyond the lowest of all points."""
        lowest, margin = self._counter.lowest, self._goal.margin(newton.point)
        if by_probes and lowest and start.f - self._counter.lowest_f > margin:
            return self._extend(start, lowest[0])
        return None if newton.point is start else newton.point

    def _line_search(
        self, point: Point, step: Array, edm: float, source: ModelSource, may_backtrack: bool
    ) -> Point | None:
        """Return the first lower point on the way back from the end of the step.

        A cheap model gets one trial, which must gain a fair share of the EDM.
        """
        goal, evaluator = self._goal, self._evaluator
        share = first = 1 / max(1.0, float(self._scale.move_ratio(point.x, step)))
        trial = evaluator.at(point.x + share * step)
        if source.is_cheap:
            return trial if evaluator.decrease(point, trial) >= CONTRACTION * edm else None
        least = goal.relative(point) if self._scale.has_gradient else goal.margin(point)
        while not evaluator.decrease(point, trial) > 0:
            share *= _BACKTRACK
            if not (may_backtrack and share * edm > least and share > _LEAST_SHARE * first):
                return None
            trial = evaluator.at(point.x + share * step)
        return trial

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
