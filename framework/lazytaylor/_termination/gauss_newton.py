"""The local model of a sum of squares: H ≈ JᵀWJ, where W holds the loss's second derivatives.

It costs no call but those for a fresh Jacobian J, which the standard errors need anyway. Its
directions are the singular vectors of √W·J (svd.py). jacobian_check.py verifies it.

A Jacobian by differences is not worth its calls once x is far within a standard error of the
minimum. With m residuals of variance σ² = 2f/m, an EDM of σ²·d²/2 is d standard errors. So from a
small d, one more Newton step s ends the run. Its remainder e = r(x + s) − r(x) − J·s shows that J
has changed by the share 2‖e‖/‖J·s‖. That changes the gradient in each of the n directions by as
large a share of σ, or of r's own component along e, which estimates the EDM that is left.
The true distance is usually less than half that estimate.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from lazytaylor._core.records import Loss, Point
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import Array, norm
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.goal import Goal
from lazytaylor._termination.jacobian_check import JacobianCheck
from lazytaylor._termination.quadratic import QuadraticModel, active_gradient
from lazytaylor._termination.source import Finding, ModelSource, NewtonResult
from lazytaylor._termination.svd import JacobianSVD, SparseJacobianSVD

_RECENT = 4  # iterates that may stand in for a probe; r has curved too much since older ones
_LONGEST_LAST_STEP = 0.03  # standard errors
_NEAR_ENOUGH = 2.5e-4  # standard errors: the estimated distance that the last step may leave

_WRONG_JACOBIAN = Ending(
    Status.BAD_GRADIENT,
    "The Jacobian disagrees with the residuals here, so neither the minimum nor its errors can be "
    "trusted. Check jac's signs, factors and terms, or tighten the simulation's tolerances.",
)


@dataclass(frozen=True, eq=False)
class GaussNewtonModel(QuadraticModel):
    svd: JacobianSVD | SparseJacobianSVD = field(kw_only=True)


class GaussNewton(ModelSource):
    """With `may_end_sooner`, `_NEAR_ENOUGH` will do in place of `ftol`."""

    is_cheap = True

    def __init__(self, tools: Toolkit, goal: Goal, loss: Loss, may_end_sooner: bool) -> None:
        self._tools, self._goal, self._loss = tools, goal, loss
        self._evaluator, self._jacobians, self._noise = (
            tools.evaluator,
            tools.jacobians,
            tools.noise,
        )
        self._recent: deque[tuple[Array, Array]] = deque(maxlen=_RECENT)  # x and r
        self._may_end_sooner = may_end_sooner and not tools.jacobians.are_given

    def observe(self, point: Point) -> None:
        if self._jacobians.are_given:
            self._recent.append((point.x, self._jacobians.residuals(point)))

    def estimate(self, point: Point, is_early: bool) -> QuadraticModel | None:
        jacobians, jacobian = self._jacobians, self._evaluator.jacobian(point)
        _, loss_gradient, weights = self._loss(jacobians.residuals(point))
        gradient = jacobian.T.dot(loss_gradient)
        if not jacobians.are_given:
            self._evaluator.set_gradient(point, gradient)
        active = active_gradient(self._tools.scale, point, gradient, self._goal.margin(point))
        terms = jacobian, weights, jacobians.errors.relative, active == 0
        svd = (
            SparseJacobianSVD(*terms, loss_gradient)
            if jacobians.are_sparse
            else JacobianSVD(*terms)
        )
        directions, flat = svd.determined_steps, svd.undetermined_steps
        if len(flat) and self._evaluator.refine_jacobian(point):
            return self.estimate(point, is_early)
        if len(flat) and not len(directions):
            return None
        k = len(directions)
        fields = directions, directions.dot(gradient), np.ones(k), np.zeros(k), flat, active
        return GaussNewtonModel("gauss_newton", point.x, *fields, svd=svd)

    def last_step_edm(self, point: Point) -> float:
        return self._edm_of(_LONGEST_LAST_STEP, point) if self._may_end_sooner else 0.0

    def after_last_step(
        self, origin: Point, model: QuadraticModel, trial: Point
    ) -> NewtonResult | None:
        jacobian, step = self._evaluator.jacobian(origin), trial.x - origin.x
        if not origin.f - trial.f <= self.last_step_edm(origin):
            return None
        residuals, linear = self._jacobians.residuals(trial), jacobian.dot(step)
        remainder = residuals - self._jacobians.residuals(origin) - linear
        loss_gradient = self._loss(residuals)[1]
        next_step, edm = model.newton_step(
            trial, model.directions.dot(jacobian.T.dot(loss_gradient))
        )
        # The size of ΔJᵀr: for random residuals, and for those that resemble e.
        if_random = math.sqrt(step.size / residuals.size) * norm(loss_gradient) * norm(remainder)
        gradient_error = 2 * max(if_random, abs(float(loss_gradient.dot(remainder)))) / norm(linear)
        edm, goal = edm + gradient_error**2 / 2, self._edm_of(_NEAR_ENOUGH, trial)
        if edm <= goal:
            self._recent.append((trial.x, residuals))
        return NewtonResult(origin, model, trial, next_step, edm, goal, is_last_step=True)

    def noise_edm(self, point: Point) -> float:
        of_values = 0.0 if self._jacobians.are_given else self._noise.error(point.f)
        error = self._jacobians.errors.of_residuals(point, self._loss_gradient(point))
        return max(error * error / 2, of_values)

    def rounding_edm(self, point: Point, model: QuadraticModel) -> float:
        return 0.0  # the error of the residuals has it already

    def edm_error(self, point: Point) -> float:
        """Return by how much the errors of the residuals may change f."""
        loss_gradient = self._loss_gradient(point)
        error = self._jacobians.errors.of_residuals(point, loss_gradient) * norm(loss_gradient)
        return max(error, self._goal.margin(point))

    def verify(self, newton: NewtonResult) -> Finding:
        model = newton.model
        assert isinstance(model, GaussNewtonModel)
        check = JacobianCheck(self._tools, self._loss, newton.origin, model, model.svd)
        finding = check.run(self._recent)
        if finding is Finding.CONFIRMED:
            point, jacobian = newton.point, newton.origin.jacobian
            self._evaluator.set_jacobian(point, newton.origin)
            if point.gradient is None and jacobian is not None:  # the result reports one
                self._evaluator.set_gradient(point, jacobian.T.dot(self._loss_gradient(point)))
        return finding

    def diagnose(self, newton: NewtonResult, finding: Finding) -> Ending | bool:
        point = newton.point
        if self._jacobians.finds_more_noise(point) or self._evaluator.refine_jacobian(point):
            return True
        return _WRONG_JACOBIAN if finding is Finding.WRONG_DERIVATIVE else False

    def _edm_of(self, standard_errors: float, point: Point) -> float:
        """Return σ²·d²/2. As in `Goal`, a constant in f counts only as far as f has decreased."""
        m = self._jacobians.residuals(point).size
        return self._goal.size(point) / m * standard_errors**2

    def _loss_gradient(self, point: Point) -> Array:
        return self._loss(self._jacobians.residuals(point))[1]
