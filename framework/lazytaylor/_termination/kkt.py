"""The optimality check at a feasible point. Its steps follow those of optimality.py.

1. Measure the Lagrangian's Hessian along the active constraints (lagrangian.py). That of a fit is
   the Gauss–Newton matrix, unless a curved constraint is active.
2. Solve the quadratic program for the Newton step (reduced_hessian.py). Its decrease is the
   estimated distance to the minimum (EDM), and its goal is that of goal.py.
3. Try any negative curvature, and that step unless its EDM is negligible.
4. If that step fails, take central differences; then measure the noise; and then give up.

Unlike classification.py, it does not test f itself for a kink. A flat f is a success, since a
constant one asks only for a feasible point.
"""

import numpy as np

from lazytaylor._core.methods import Preset
from lazytaylor._core.records import Point
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import EPS, Array, gauss_newton_matrix, is_finite, norm
from lazytaylor._core.text import shortened
from lazytaylor._derivatives.constrained import ConstrainedEvaluator, constraints_of
from lazytaylor._derivatives.noise import SIGNIFICANT
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Ending, Reason
from lazytaylor._termination.divergence import RunawayCheck
from lazytaylor._termination.goal import Goal
from lazytaylor._termination.gradient_check import GradientCheck
from lazytaylor._termination.lagrangian import Lagrangian
from lazytaylor._termination.messages import AT_THE_EDGE, NO_PROGRESS
from lazytaylor._termination.reduced_hessian import FLAT, NEAR, ReducedHessian

_POWER = 1.5  # of ftol, where f tends to 0: x is no more accurate than the constraints are met
_SHARES = (1.0, 0.1, 0.01)  # of a step, which are tried in turn
_SADDLE_STEP = 0.3  # in scaled variables
_HARMLESS = 1e-3  # the relative error of a derivative

_CONVERGED = "The constraints are met, and the decrease that is left is within ftol"
_KINKED = (
    "It is unknown if this is a minimum, since {} has a kink or no gradient here. Write it "
    "without abs(), max() or a square."
)
_WRONG = "The derivatives disagree with the values. Check jac, and that of each constraint."


class KKTCheck:
    def __init__(self, tools: Toolkit, evaluator: ConstrainedEvaluator, ftol: float | None) -> None:
        self._tools, self._evaluator = tools, evaluator
        self._goal = Goal(tools.scale, Preset.default_ftol if ftol is None else ftol)
        self._runaway_check = RunawayCheck(tools, self._goal)

    def observe(self, point: Point) -> None:
        self._tools.scale.widen_range(point.f)
        self._goal.observe(point)
        self._runaway_check.observe(point)

    def goal(self, point: Point, step: Array, edm: float) -> float:
        """Return the EDM that is negligible for this scaled step: by `ftol`, or as an error."""
        goal = self._goal.at(point, step * self._evaluator.units(point), edm, _POWER)
        return max(goal, self._error(point))

    def run(self, point: Point) -> Ending | Point:
        """Return an ending, or a point to go on from: perhaps this one, with better derivatives."""
        evaluator, lagrangian = self._evaluator, Lagrangian(self._evaluator, point)
        is_kinked = evaluator.probes.is_kinked & (lagrangian.multipliers != 0)
        if names := evaluator.rows.labels(is_kinked):
            return Ending(Status.STALLED, _KINKED.format(shortened(names)))
        # Step 1
        if (hessian := self._reduced_hessian(lagrangian)) is None:
            return Ending(Status.NOT_FINITE, AT_THE_EDGE)
        error = self._error(point)
        if lagrangian.mismatch > max(_HARMLESS * hessian.error, SIGNIFICANT**2 * error):
            return point if evaluator.measure_noise(point) else Ending(Status.BAD_GRADIENT, _WRONG)
        # Step 2
        step, edm = hessian.newton_step(lagrangian)
        goal = self.goal(point, step, edm)
        margin = max(self._goal.relative(point), SIGNIFICANT * error)
        # Step 3
        for direction in hessian.concave_steps(lagrangian):
            if lower := self._lower(lagrangian, _SADDLE_STEP * direction, margin):
                return lower
        bias = hessian.forward_bias(evaluator.precision, self._tools.noise.error(point.f))
        if bias > max(goal, edm) and evaluator.refine():
            return point
        if edm > goal:
            if lower := self._lower(lagrangian, step, min(margin, edm / 2)):
                return lower
            # Step 4
            if evaluator.refine() or evaluator.measure_noise(point):
                return point
            # The step has failed, which is no wonder if its promise was within the errors.
            of_gradient = evaluator.precision ** (2 / 3) * hessian.size * norm(step)
            goal = max(goal, SIGNIFICANT**2 * (self._error(point) + of_gradient))
        model = hessian.model(lagrangian)
        if edm <= goal:
            is_vertex = not len(model.directions)
            failure = None if is_vertex else self._runaway_check.check(point, model)
            reason = failure or self._success(lagrangian, hessian, edm, goal)
            return Ending(*reason, point, model, edm, goal, margin)
        fault = GradientCheck(self._tools).along(point, step * lagrangian.units)
        stalled = Ending(Status.STALLED, NO_PROGRESS, None, model, edm, goal)
        return fault if isinstance(fault, Ending) else stalled

    def _success(
        self, lagrangian: Lagrangian, hessian: ReducedHessian, edm: float, goal: float
    ) -> Reason:
        message, precision, point = _CONVERGED, self._evaluator.precision, lagrangian.point
        if precision > max(self._goal.ftol, EPS):
            hidden = 0.0 if self._tools.scale.has_gradient else hessian.central_bias(precision)
            message += f", or the {max(goal, hidden):.2g} that noise may hide"
        elif edm > self._goal.relative(point):
            message += f", or the {goal:.2g} that " + (
                "rounding errors or finite differences may hide"
                if goal > self._goal.near_zero(point, 0 * point.x, edm, _POWER)
                else "is negligible where f tends to 0"
            )
        if hessian.values.size and not (hessian.values.any() or lagrangian.f_gradient.any()):
            message += ". f is flat here, so it may be lower elsewhere"
        return Status.CONVERGED, f"{message}."

    def _error(self, point: Point) -> float:
        """Return the error of L: the noise of f, and what the errors of x or c change it by."""
        evaluator, constraints = self._evaluator, constraints_of(point)
        error = self._tools.noise.error(point.f)
        if point.gradient is not None:
            error += evaluator.precision * float(np.abs(point.gradient) @ evaluator.units(point))
        if constraints.multipliers is not None:
            error += norm(constraints.multipliers * constraints.errors)
        return SIGNIFICANT * error

    def _reduced_hessian(self, lagrangian: Lagrangian) -> ReducedHessian | None:
        """Return None if a probe has no value."""
        basis = lagrangian.linearized.tangents(lagrangian.strongly_active)
        length = self._evaluator.precision**0.25  # as steps.py has it for second differences
        if (matrix := self._gauss_newton(lagrangian, basis)) is None:
            matrix = lagrangian.hessian(basis, length, self._tools.scale.has_gradient)
        if not is_finite(matrix):
            return None
        values, vectors = np.linalg.eigh(matrix)
        size = max(float(np.abs(values).max(initial=0.0)), norm(lagrangian.f_gradient)) or 1.0
        return ReducedHessian(values, vectors.T @ basis, size, length * size)

    def _gauss_newton(self, lagrangian: Lagrangian, basis: Array) -> Array | None:
        """Return JᵀWJ in this basis, if it is regular and no curved constraint adds to it."""
        point, loss = lagrangian.point, self._tools.setting.loss
        is_curved = (lagrangian.multipliers != 0) & ~constraints_of(point).is_linear
        if not loss or point.residuals is None or point.jacobian is None or is_curved.any():
            return None
        reduced = point.jacobian @ (basis * lagrangian.units).T
        matrix = gauss_newton_matrix(reduced, loss(point.residuals)[2])
        values = np.linalg.eigvalsh(matrix)
        return matrix if (values > FLAT * values.max(initial=0.0)).all() else None

    def _lower(self, lagrangian: Lagrangian, step: Array, margin: float) -> Point | None:
        """Backtrack to a point where L, or f if it is feasible, is lower by this margin."""
        evaluator, point = self._evaluator, lagrangian.point
        for share in _SHARES:
            trial = evaluator.at(point.x + share * step * lagrangian.units)
            violation = evaluator.violation(trial)
            of_f = 0.0 if violation else point.f - trial.f
            if violation <= NEAR and max(-lagrangian.change(trial), of_f) > margin:
                return trial
        return None
