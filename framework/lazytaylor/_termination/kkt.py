"""The optimality check at a feasible point. It has the four steps of optimality.py.

1. Measure the Lagrangian's Hessian along the active constraints (lagrangian.py). That of a fit is
   the Gauss–Newton matrix, unless a curved constraint is active.
2. Solve the quadratic program for the Newton step. Its decrease is the estimated distance to the
   minimum (EDM).
3. Try that step unless the EDM is negligible, and try any negative curvature.
4. If a step fails, take central differences; then measure the noise; and then give up.
"""

import math

import numpy as np
from scipy.linalg import null_space

from lazytaylor._core.box import Box
from lazytaylor._core.methods import Preset
from lazytaylor._core.qp import solve_qp
from lazytaylor._core.records import Point
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import EPS, Array, gauss_newton_matrix, is_finite, norm
from lazytaylor._core.text import shortened
from lazytaylor._derivatives.constrained import ConstrainedEvaluator, constraints_of
from lazytaylor._derivatives.noise import SIGNIFICANT
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.goal import Goal
from lazytaylor._termination.gradient_check import GradientCheck
from lazytaylor._termination.lagrangian import Lagrangian
from lazytaylor._termination.messages import AT_THE_EDGE, NO_PROGRESS
from lazytaylor._termination.quadratic import QuadraticModel

_POWER = 1.5  # of ftol, where f tends to 0: x is no more accurate than the constraints are met
_FLATTEST = 1e-8  # of the largest curvature
_NEAR = 1e-3  # units: a short step, over which a measured Hessian still holds
_SHARES = (1.0, 0.1, 0.01)  # of a step, which are tried in turn
_SADDLE_STEP = 0.3  # units
_HARMLESS = 1e-3  # the relative error of a derivative

_CONVERGED = "The constraints are met, and the decrease that is left is within ftol{}."
_KINKED = (
    "It is unknown if this is a minimum, since {} has a kink or no gradient here. Write it "
    "without abs(), max() or a square."
)
_WRONG = "The derivatives disagree with the values. Check jac, and that of each constraint."


class KKTCheck:
    def __init__(self, tools: Toolkit, evaluator: ConstrainedEvaluator, ftol: float | None) -> None:
        self._tools, self._evaluator, self._is_for_tol = tools, evaluator, ftol is None
        self._ftol = Preset.default_ftol if ftol is None else ftol
        self._goal = Goal(tools.scale, self._ftol)
        self._measured: tuple[Lagrangian, Array] | None = None  # with its Hessian by x

    def observe(self, point: Point) -> None:
        self._goal.observe(point)

    def goal(self, point: Point, step: Array, edm: float) -> float:
        """Return the EDM that is negligible for this scaled step: by `ftol`, or as an error."""
        goal = self._goal.at(point, step * self._evaluator.units(point), edm, _POWER)
        return max(goal, self._error(point))

    def run(self, point: Point) -> Ending | Point:
        """Return an ending, or a point to go on from: perhaps this one, with better derivatives."""
        evaluator = self._evaluator
        lagrangian = Lagrangian(evaluator, point)
        if names := evaluator.rows.labels(
            evaluator.probes.is_kinked & (lagrangian.multipliers != 0)
        ):
            return Ending(Status.STALLED, _KINKED.format(shortened(names)))
        basis = lagrangian.linearized.tangents(lagrangian.held)
        if not is_finite(hessian := self._hessian(lagrangian, basis)):
            return Ending(Status.NOT_FINITE, AT_THE_EDGE)
        values, vectors = np.linalg.eigh(hessian)
        directions, largest = vectors.T @ basis, float(np.abs(values).max(initial=0.0))
        size = max(largest, norm(lagrangian.f_gradient)) or 1.0
        visible = _HARMLESS * evaluator.precision**0.25 * size
        if lagrangian.mismatch > max(visible, SIGNIFICANT**2 * self._error(point)):
            self._measured = None
            return point if evaluator.measure_noise(point) else Ending(Status.BAD_GRADIENT, _WRONG)
        curvatures = np.maximum(np.abs(values), _FLATTEST * size)
        step, edm = _newton_step(lagrangian, directions, curvatures, size)
        goal = self.goal(point, step, edm)
        margin = max(self._goal.relative(point), SIGNIFICANT * self._error(point))

        for direction in directions[values < -(evaluator.precision**0.25) * size][:1]:
            for sign in (1, -1):
                inside, _ = lagrangian.linearized.holding(lagrangian.held).projected(
                    sign * direction
                )
                is_concave = (basis @ inside) @ hessian @ (basis @ inside) < 0
                if is_concave and (lower := self._lower(lagrangian, _SADDLE_STEP * inside, margin)):
                    return lower
        if self._is_for_tol and (closer := self._closer(lagrangian, step, margin)):
            return closer
        # Forward differences move the minimum by this much of f.
        bias = evaluator.precision * largest**2 / curvatures.min(initial=math.inf)
        if bias > max(goal, edm) and evaluator.refine():
            return point
        if edm > goal and (lower := self._lower(lagrangian, step, min(margin, edm / 2))):
            return lower
        if edm > goal and evaluator.refine():
            return point
        if edm > goal and evaluator.measure_noise(point):
            self._measured = None
            return point
        errors = np.full(len(values), evaluator.precision**0.25 * size)
        terms = directions * lagrangian.units, directions @ lagrangian.f_gradient, values, errors
        model = QuadraticModel(
            "differences", point.x, *terms, directions[:0], np.zeros(point.x.size)
        )
        if edm > goal:  # the step has failed, as one will whose promise is within the errors
            of_gradient = evaluator.precision ** (2 / 3) * size * norm(step)
            goal = max(goal, SIGNIFICANT**2 * (self._error(point) + of_gradient))
        if edm <= goal:
            is_noisy = evaluator.precision > max(self._ftol, EPS)
            more = f", or the {goal:.2g} that noise may hide" * is_noisy
            return Ending(
                Status.CONVERGED, _CONVERGED.format(more), point, model, edm, goal, margin
            )
        fault = GradientCheck(self._tools).along(point, step * lagrangian.units)
        stalled = Ending(Status.STALLED, NO_PROGRESS, None, model, edm, goal)
        return fault if isinstance(fault, Ending) else stalled

    def _error(self, point: Point) -> float:
        """Return the error of L: the noise of f, and what the errors of x or c change it by."""
        gradient, evaluator = point.gradient, self._evaluator
        of_x = 0.0 if gradient is None else float(np.abs(gradient) @ evaluator.units(point))
        constraints = constraints_of(point)
        of_c = (
            0.0
            if constraints.multipliers is None
            else norm(constraints.multipliers * constraints.errors)
        )
        return SIGNIFICANT * (self._tools.noise.error(point.f) + evaluator.precision * of_x + of_c)

    def _hessian(self, lagrangian: Lagrangian, basis: Array) -> Array:
        point, loss, steps = lagrangian.point, self._tools.setting.loss, basis * lagrangian.units
        is_curved = (lagrangian.multipliers != 0) & ~constraints_of(point).is_linear
        if (
            loss
            and point.residuals is not None
            and point.jacobian is not None
            and not is_curved.any()
        ):
            matrix = gauss_newton_matrix(point.jacobian @ steps.T, loss(point.residuals)[2])
            values = np.linalg.eigvalsh(matrix)
            if (values > _FLATTEST * values.max(initial=0.0)).all():
                return matrix
        if self._measured:
            old, by_x = self._measured
            is_near = np.abs((point.x - old.point.x) / old.units).max() <= _NEAR
            if is_near and np.array_equal(old.held, lagrangian.held):
                return np.asarray(steps @ by_x @ steps.T)
        length = self._evaluator.precision**0.25
        matrix = lagrangian.hessian(basis, length, self._tools.scale.has_gradient)
        self._measured = (
            lagrangian,
            (basis / lagrangian.units).T @ matrix @ (basis / lagrangian.units),
        )
        return matrix

    def _closer(self, lagrangian: Lagrangian, step: Array, margin: float) -> Point | None:
        """For `tol`, judge a step that is too short to change f by the gradient."""
        trial = self._evaluator.at(lagrangian.point.x + step * lagrangian.units)
        if lagrangian.change(trial) > margin or self._evaluator.violation(trial):
            return None
        self._evaluator.linearize(trial)
        return trial if trial.grad_norm < lagrangian.point.grad_norm / 2 else None

    def _lower(self, lagrangian: Lagrangian, step: Array, margin: float) -> Point | None:
        """L tells of f only near the constraints, so a point that left them is moved back."""
        evaluator, point = self._evaluator, lagrangian.point
        for share in _SHARES:
            trial = evaluator.at(point.x + share * step * lagrangian.units)
            if evaluator.violation(trial) > _NEAR and -lagrangian.change(trial) > margin:
                trial = evaluator.corrected(trial, point)
            feasible_gain = -evaluator.violation(trial) or point.f - trial.f
            is_near = evaluator.violation(trial) <= _NEAR
            if is_near and max(-lagrangian.change(trial), feasible_gain) > margin:
                return trial
        return None


def _newton_step(
    lagrangian: Lagrangian, directions: Array, curvatures: Array, size: float
) -> tuple[Array, float]:
    """Return the step and its EDM. Across the active constraints, the curvature is `size`."""
    linearized, gradient = lagrangian.linearized, lagrangian.f_gradient
    across = null_space(directions).T if len(directions) else np.eye(gradient.size)
    roots = np.sqrt(np.append(curvatures, np.full(len(across), size)))
    axes = np.vstack([directions, across])
    lower, upper = linearized.within(1.0)
    limits = Box(np.minimum(lower, 0.0), np.maximum(upper, 0.0))  # x counts as feasible
    found = solve_qp(gradient, axes.T / roots, linearized.rows, limits, _NEAR)
    step = found[0] if found else linearized.projected(-gradient / size)[0]
    return step, max(-float(gradient @ step) - norm(roots * (axes @ step)) ** 2 / 2, 0.0)
