"""Whether the run on a noisy problem is over, by the regression of _derivatives/noisy.py.

With the model's gradient g, its covariance C and the Hessian H, the true f at x is above its
minimum by ½·gᵀH⁻¹g + ½·tr(H⁻¹C), on average. That is the estimated distance to the minimum here.

A run succeeds once that is within the noise of f, and H is positive definite. Averaging can do far
better than the noise of one value, so the run aims for a small share of it, and a fit also for a
small share of a standard error, for as long as the budget lasts and new points can join the
regression.
"""

import math
from dataclasses import replace

import numpy as np

from lazytaylor._core.interfaces import Step
from lazytaylor._core.records import Point
from lazytaylor._core.regression import Regression
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import Array, norm
from lazytaylor._derivatives.noisy import RegressionEvaluator
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Decision, Ending
from lazytaylor._termination.goal import Goal
from lazytaylor._termination.termination import Termination, Tolerances

_SHARE = 0.05  # of the noise of f, and of a fit's variance s²
_LEAST_SPARE = 5  # points, times n + 1
_PATIENCE = 3  # times the regression's capacity: calls without a significant decrease
_MOST_IDLE_STEPS = 100  # that have led to no new point
_UNBOUNDED = 1e30  # times |f(x0)| + 1

_CONVERGED = "The decrease that is left is within the noise of f, about {:.2g}."
_TOO_NOISY = (
    "f is too noisy to tell whether this is a minimum: its noise is about {:.2g}, and it has "
    "stopped decreasing. Compute f more accurately, or fix variables that it hardly depends on."
)


class NoisyTermination(Termination):
    def __init__(self, tools: Toolkit, tolerances: Tolerances, max_iter: int | None) -> None:
        super().__init__(tools, tolerances, max_iter)
        assert isinstance(tools.evaluator, RegressionEvaluator)
        self._evaluator, self._counter = tools.evaluator, tools.counter
        self._ftol, self._goal = tolerances.ftol, Goal(tools.scale, tolerances.ftol or 0.0)
        self._progress = 0, math.inf  # the calls and the model's f at its last significant decrease
        self._calls, self._idle_steps = 0, 0

    def at_start(self, point: Point) -> Ending | Point:
        return point

    def before_step(self, x: Point, is_best: bool, target: Array, predicted: float) -> Decision:
        model, calls = self._evaluator.regression(x), self._counter.calls
        self._goal.observe(x)
        if model.value < self._progress[1] - 2 * model.noise:
            self._progress = calls, model.value
        self._idle_steps = self._idle_steps + 1 if calls == self._calls else 0
        self._calls, waited = calls, (calls - self._progress[0]) / self._evaluator.capacity
        if model.value < -_UNBOUNDED * (abs(self._tools.scale.first_f) + 1):
            return Ending(Status.UNBOUNDED, "f seems to decrease without bound.")
        is_stuck = waited > _PATIENCE or self._idle_steps > _MOST_IDLE_STEPS
        if model.spare > x.x.size:
            (edm, step), goal = self._edm(x, model), 0.0
            if is_stuck or model.spare >= _LEAST_SPARE * (x.x.size + 1):  # the noise is then known
                is_last = not self._counter.affords(2 * self._tools.setting.workers)
                is_settling = waited > 1 or is_stuck or is_last
                goal = model.noise if is_settling else _SHARE * self._resolution(x, model)
            goal = max(goal, self._goal.at(x, step, edm, 1.0))
            if ending := self._ending(x, model, edm, goal):
                return ending
        if is_stuck:
            return Ending(Status.NOISE, _TOO_NOISY.format(model.noise))
        return self.check_iterations()

    def after_step(self, step: Step, accepted: bool, best: Point) -> Decision:
        self._iterations += accepted
        return None

    def _ending(self, x: Point, model: Regression, edm: float, goal: float) -> Ending | None:
        error = norm(np.sqrt(np.diag(model.gradient_cov)) / model.units)
        if self._tol is not None and x.grad_norm + 2 * error <= self._tol:
            return Ending(Status.CONVERGED, "The gradient of the regression is within tol.", x)
        if not edm <= goal:
            return None
        ending = Ending(Status.CONVERGED, _CONVERGED.format(model.noise), x, None, edm, goal, goal)
        if self._ftol is None:
            message = f"{ending.message} But that noise hides whether the gradient is within tol."
            return replace(ending, status=Status.NOISE, message=message)
        return ending

    def _edm(self, x: Point, model: Regression) -> tuple[float, Array]:
        """Return it and the Newton step, in the variables that no bound surely holds."""
        free = np.ones(x.x.size, bool)
        if x.box:
            is_sure = np.abs(model.gradient) > np.sqrt(np.diag(model.gradient_cov))
            free = ~(x.box.active(x.x, model.gradient) & is_sure)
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
