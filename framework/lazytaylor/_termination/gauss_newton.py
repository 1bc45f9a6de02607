"""The local model of a sum of squares: H ≈ JᵀWJ, where W holds the loss's second derivatives.

It costs no call but those for a fresh Jacobian J, which the standard errors need anyway. Its
directions are the singular vectors of √W·J (svd.py). jacobian_check.py verifies it.
"""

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
from lazytaylor._termination.source import Descent, Finding, ModelSource
from lazytaylor._termination.svd import JacobianSVD, SparseJacobianSVD

_RECENT = 4  # iterates that may stand in for a probe; r has curved too much since older ones

_WRONG_JACOBIAN = Ending(
    Status.BAD_GRADIENT,
    "The Jacobian disagrees with the residuals here, so neither the minimum nor its errors can be "
    "trusted. Check jac's signs, factors and terms, or tighten the simulation's tolerances.",
)


@dataclass(frozen=True, eq=False)
class GaussNewtonModel(QuadraticModel):
    svd: JacobianSVD | SparseJacobianSVD = field(kw_only=True)


class GaussNewton(ModelSource):
    is_cheap = True

    def __init__(self, tools: Toolkit, goal: Goal, loss: Loss) -> None:
        self._tools, self._goal, self._loss = tools, goal, loss
        self._evaluator, self._jacobians, self._noise = (
            tools.evaluator,
            tools.jacobians,
            tools.noise,
        )
        self._recent: deque[tuple[Array, Array]] = deque(maxlen=_RECENT)  # x and r

    def observe(self, point: Point) -> None:
        if self._jacobians.are_given:
            self._recent.append((point.x, self._jacobians.residuals(point)))

    def estimate(self, point: Point, is_early: bool) -> QuadraticModel | None:
        jacobians, jacobian = self._jacobians, self._evaluator.jacobian(point)
        _, loss_gradient, weights = self._loss(jacobians.residuals(point))
        gradient = loss_gradient @ jacobian
        if not jacobians.are_given:
            self._evaluator.set_gradient(point, gradient)
        active = active_gradient(self._tools.scale, point, gradient, self._goal.margin(point))
        terms = jacobian, weights, jacobians.errors, active == 0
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
        fields = directions, directions @ gradient, np.ones(k), np.zeros(k), flat, active
        return GaussNewtonModel("gauss_newton", point.x, *fields, svd=svd)

    def noise_edm(self, point: Point) -> float:
        of_values = 0.0 if self._jacobians.are_given else self._noise.error(point.f)
        error = self._jacobians.residual_error(point, self._loss_gradient(point))
        return max(error * error / 2, of_values)

    def edm_error(self, point: Point) -> float:
        """Return by how much the errors of the residuals may change f."""
        loss_gradient = self._loss_gradient(point)
        error = self._jacobians.residual_error(point, loss_gradient) * norm(loss_gradient)
        return max(error, self._goal.margin(point))

    def verify(self, descent: Descent) -> Finding:
        model = descent.model
        assert isinstance(model, GaussNewtonModel)
        check = JacobianCheck(self._tools, self._loss, descent.point, model, model.svd)
        return check.run(self._recent)

    def diagnose(self, descent: Descent, finding: Finding) -> Ending | bool:
        point = descent.point
        if self._jacobians.finds_more_noise(point) or self._evaluator.refine_jacobian(point):
            return True
        return _WRONG_JACOBIAN if finding is Finding.WRONG_DERIVATIVE else False

    def _loss_gradient(self, point: Point) -> Array:
        return self._loss(self._jacobians.residuals(point))[1]
