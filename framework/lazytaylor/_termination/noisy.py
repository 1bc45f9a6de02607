"""Whether the run on a noisy problem is over, by the regression of _derivatives/noisy.py.

With the model's gradient g, its covariance C and the Hessian H, the true f at x is above its
minimum by ½·gᵀH⁻¹g + ½·tr(H⁻¹C), on average. That is the estimated distance to the minimum here.

A run succeeds once that is within the noise of f, and H is positive definite. Averaging can do far
better than the noise of one value, so the run aims for a small share of it, and a fit also for a
small share of a standard error, for as long as the budget lasts and new points can join the
regression.

Before a success, the minimum is bracketed along each axis, since a regression on a region in which
f hardly changes finds a minimum in the noise. Replicates say how large a change must be to count.
"""

import math
from dataclasses import replace

import numpy as np

from lazytaylor._core.interfaces import Step
from lazytaylor._core.records import Point
from lazytaylor._core.regression import Regression
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import Array, Mask, norm
from lazytaylor._derivatives.noise import SIGNIFICANT
from lazytaylor._derivatives.noisy import REPLICATES, RegressionEvaluator
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Decision, Ending
from lazytaylor._termination.goal import Goal
from lazytaylor._termination.quadratic import QuadraticModel
from lazytaylor._termination.termination import Termination, Tolerances

_SHARE = 0.05  # of the noise of f, and of a fit's variance s² = 2f/(m − n)
_LEAST_DOF = 5  # points, times n + 1
_PATIENCE = 3  # times the regression's capacity: calls without a significant decrease
_MOST_IDLE_STEPS = 100  # that have led to no new point
_EXPANSION, _EXPANSIONS = 4.0, 8  # of the steps that bracket the minimum

_CONVERGED = "The decrease that is left is within the noise of f, about {:.2g}."
_TOO_NOISY = (
    "f is too noisy to tell whether this is a minimum: its noise is about {:.2g}, and it has "
    "stopped decreasing. Compute f more accurately, or fix variables that it hardly depends on. If "
    "the noise is really smaller, f has narrow features, and x_scale should give their width. "
    "If there is hardly any, f is flat here, so start elsewhere."
)


class NoisyTermination(Termination):
    def __init__(self, tools: Toolkit, tolerances: Tolerances, max_iter: int | None) -> None:
        super().__init__(tools, tolerances, max_iter)
        assert isinstance(tools.evaluator, RegressionEvaluator)
        self._evaluator, self._counter = tools.evaluator, tools.counter
        self._ftol, self._goal = tolerances.ftol, Goal(tools.scale, tolerances.ftol or 0.0)
        self._progress = 0, math.inf  # the calls and the model's f at its last significant decrease

    def at_start(self, point: Point) -> Ending | Point:
        return point

    def before_step(self, x: Point, is_best: bool, target: Array, predicted: float) -> Decision:
        model, calls = self._evaluator.regression(x), self._counter.calls
        self._goal.observe(x)
        if model.value < self._progress[1] - 2 * model.noise:
            self._progress = calls, model.value
        idle_steps = self._count_idle_steps()
        waited = (calls - self._progress[0]) / self._evaluator.capacity
        if unbounded := self._divergence.unbounded(x, x):
            return unbounded
        is_stuck = waited > _PATIENCE or idle_steps > _MOST_IDLE_STEPS
        if model.dof > x.x.size:
            (edm, step), goal = self._edm(x, model), 0.0
            if is_stuck or model.dof >= _LEAST_DOF * (x.x.size + 1):  # the noise is then known
                to_confirm = REPLICATES + 4 * x.x.size
                is_last = not self._counter.affords(2 * self._tools.setting.workers + to_confirm)
                is_settling = waited > 1 or is_stuck or is_last
                goal = model.noise if is_settling else _SHARE * self._resolution(x, model)
            goal = max(goal, self._goal.at(x, step, edm, 1.0))
            if ending := self._ending(x, model, edm, goal):
                return ending
        if is_stuck:
            if lower := self._bracket(x, model)[0]:
                return lower
            if self._counter.calls > calls and waited <= _PATIENCE:  # the model has new points
                return None
            return Ending(Status.NOISE, _TOO_NOISY.format(model.noise))
        return self.check_iterations()

    def after_step(self, step: Step, accepted: bool, best: Point) -> Decision:
        self._iterations += accepted
        return None

    def _ending(self, x: Point, model: Regression, edm: float, goal: float) -> Decision:
        error = norm(np.sqrt(np.diag(model.gradient_cov)) / model.units)
        if self._tol is not None and x.grad_norm + 2 * error <= self._tol:
            return Ending(Status.CONVERGED, "The gradient of the regression is within tol.", x)
        if not edm <= goal:
            return None
        message, margin = _CONVERGED.format(model.noise), max(goal, model.noise)
        ending = Ending(Status.CONVERGED, message, x, _quadratic(x, model), edm, goal, margin)
        if self._ftol is None:
            message = f"{message} But that noise hides whether the gradient is within tol."
            return replace(ending, status=Status.NOISE, message=message)
        is_exact = model.noise <= self._goal.at(x, np.zeros(x.x.size), 0.0, 1.0)
        return ending if is_exact else self._confirmed(ending, x, model)

    def _confirmed(self, ending: Ending, x: Point, model: Regression) -> Decision:
        """Return this success, unless new points contradict the regression."""
        if not (confirmed := self._evaluator.with_pure_error(model)):
            self._progress = self._counter.calls, math.inf
            return None
        lower, has_risen = self._bracket(x, confirmed)
        if lower or self._evaluator.is_rescaled:
            self._progress = self._counter.calls, math.inf
            return lower
        return ending if has_risen else Ending(Status.NOISE, _TOO_NOISY.format(model.noise))

    def _bracket(self, x: Point, model: Regression) -> tuple[Point | None, bool]:
        """Go out along each axis until f changes, unless the regression's points show it to rise.

        Return a lower point if there is one, and whether f has risen anywhere.
        """
        change, radii = SIGNIFICANT * model.noise, np.diag(np.abs(model.offsets).max(axis=0))
        moves = np.vstack([radii, -radii])
        rises = moves @ model.gradient + np.vecdot(moves @ model.hessian, moves) / 2
        rises *= model.dof > 1
        has_risen, moves = (
            bool((rises > 2 * change).any()),
            moves[rises <= 2 * change] * model.units,
        )
        last = np.broadcast_to(x.x, moves.shape)
        for _ in range(_EXPANSIONS):
            moves = _EXPANSION * moves
            points = x.box.clip(x.x + moves) if x.box else x.x + moves
            is_new = (points != last).any(axis=1)
            if not is_new.any():
                break
            rises = self._evaluator.derivative(points := points[is_new], 0) - model.value
            if (rises < -change).any():
                self._evaluator.rescale((lowest := points[np.nanargmin(rises)]) - x.x)
                return self._evaluator.at(lowest, purpose="probe"), has_risen
            is_level = rises <= 2 * change  # since the noise may be underestimated
            has_risen |= not is_level.all()
            for point in points[~is_level & np.isfinite(rises)]:
                self._evaluator.rescale(point - x.x)
            moves, last = moves[is_new][is_level], points[is_level]
        return None, has_risen

    def _edm(self, x: Point, model: Regression) -> tuple[float, Array]:
        """Return the EDM and the Newton step, in the free variables."""
        free = _free(x, model)
        block, step = np.ix_(free, free), np.zeros(x.x.size)
        values, vectors = np.linalg.eigh(model.hessian[block])
        if not (values > 0).all():
            return math.inf, step
        inverse = vectors / values @ vectors.T
        step[free] = -inverse @ model.gradient[free]
        edm = (np.sum(inverse * model.gradient_cov[block]) - model.gradient @ step) / 2
        return float(edm), step * model.units

    def _resolution(self, x: Point, model: Regression) -> float:
        if x.residuals is None or x.residuals.size <= x.x.size:
            return model.noise
        return min(model.noise, 2 * abs(model.value) / (x.residuals.size - x.x.size))


def _free(x: Point, model: Regression) -> Mask:
    """Return the variables that are not on a bound with a significant gradient against it."""
    if not x.box:
        return np.ones(x.x.size, bool)
    is_sure = np.abs(model.gradient) > np.sqrt(np.diag(model.gradient_cov))
    return ~(x.box.active(x.x, model.gradient) & is_sure)


def _quadratic(x: Point, model: Regression) -> QuadraticModel:
    free = _free(x, model)
    curvatures, vectors = np.linalg.eigh(model.hessian[np.ix_(free, free)])
    directions = vectors.T @ np.diag(model.units)[free]
    along = directions, model.gradient[free] @ vectors, curvatures, np.zeros_like(curvatures)
    active = np.where(free, 0.0, model.gradient / model.units)
    return QuadraticModel("regression", x.x, *along, directions[:0], active)
