"""Deciding that a run is over: at a solution, or at a dead end."""

import math
from typing import NamedTuple

import numpy as np

from lazytaylor._core.interfaces import Step
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Array, Tensor, norm, symmetrize
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._engine.recorder import Recorder
from lazytaylor._termination.approx_hessian import Appraisal
from lazytaylor._termination.classification import AT_THE_EDGE, CRAWLING
from lazytaylor._termination.gauss_newton import Fit
from lazytaylor._termination.gradient_check import audit
from lazytaylor._termination.log_scale import revived
from lazytaylor._termination.optimality import Inspection, Solution
from lazytaylor._termination.stalls import StallWatch

# A fall by this many times the start's own scale leaves no digit of the problem as it was posed.
_BOTTOMLESS = 1e15
_CONFIRMATIONS = 4  # times that central steps are shortened before an estimate is given up
_LATE = 1e-8  # of the fall so far: a gain that marks the end of a run
_MOST_RESTARTS = 16  # each adds to the paper's bound, so there must be an end to them
_MANY_ALARMS = 8  # inspections that have found a lower point
_ESCAPE_TRIES = 14  # each a quarter of the last; by then f cannot show the curvature


class Tolerances(NamedTuple):
    """A run stops when `tol` or `ftol` is met, and `curvature_tol` with it."""

    tol: float | None
    ftol: float | None
    curvature_tol: float | None


class Judge:
    def __init__(
        self,
        oracle: CountedEvaluator,
        recorder: Recorder,
        setting: Setting,
        tolerances: Tolerances,
        max_iter: int | None,
    ) -> None:
        self._oracle = oracle
        self._recorder = recorder
        self._setting = setting
        self._tol, ftol, self._curvature_tol = tolerances
        self._inspection: Inspection | None = None
        if ftol is not None:
            terms = oracle, setting.oracle_order, ftol
            scalar = Appraisal if setting.has_approx_hess else Inspection
            self._inspection = Fit(*terms, setting.loss) if setting.loss else scalar(*terms)
        self._max_iter = math.inf if max_iter is None else max_iter
        self._stalls = StallWatch(oracle, setting, gives_up=ftol is None)
        self._floor: float | None = None
        self._restarts = self._false_alarms = 0
        self._stalled = self._learnt_noise = False

    def is_solution(self, point: Point) -> bool:
        """From values, this takes the probes for an estimate, and those that confirm it."""
        if self._tol is None:
            return False
        if self._setting.oracle_order:
            return point.grad_norm <= self._tol
        self._oracle.complete(point, up_to=1)
        return point.grad_norm <= self._tol and self.confirm(point)

    def review(self, point: Point, target: Array, gain: float) -> Point | None:
        """If the step to `target` gains next to nothing: stop by `ftol`, or find a lower point."""
        if self._inspection is None:
            return None
        when = "now" if self._stalled else self._inspection.is_due(point, target, gain)
        goal, self._stalled = self._inspection.goal, False
        try:
            lower = self._inspection.find_lower(point, when == "soon") if when else None
            self._false_alarms += lower is not None
            return lower
        except Solution as solution:
            has_gradient, margin = self._setting.oracle_order > 0, goal.margin(solution.point)
            if lower := revived(self._oracle, solution.point, has_gradient, margin):
                return lower
            self._recorder.evidence = solution.bowl, margin
            if solution.point.gradient is None:
                self._oracle.complete(solution.point, up_to=1)
            return self._conclude(solution.point, solution.message)

    def explain(self, stop: Stop) -> str:
        """A spent budget may have a cause of its own."""
        is_spent = stop.status in (Status.MAX_CALLS, Status.MAX_TIME, Status.MAX_ITER)
        crawls = is_spent and self._false_alarms >= _MANY_ALARMS
        return f"{stop.message} {CRAWLING}" if crawls else stop.message

    def last_word(self, best: Point) -> None:
        """Stop with success if a method that has ended by itself is at a solution."""
        if self._tol is not None and best.gradient is None and self.confirm(best):
            self.examine(best)
        self.review(best, best.x, 0.0)

    def reaches_solution(self, step: Step, block_start: Point) -> bool:
        """A flat place above the block's start is no solution, but a plateau it strayed onto."""
        ceiling = block_start.f + self._oracle.noise.blur(block_start.f)
        if step.trial.f > ceiling or not self.is_solution(step.trial):
            return False
        if self._setting.oracle_order:
            audit(self._oracle, step.origin, step.trial)
        return True

    def examine(self, point: Point) -> Point:
        """Stop if this is a solution; otherwise return the point to go on from."""
        self._recorder.consider(point)
        while self.is_solution(point):
            subject = "The gradient" if self._setting.oracle_order else "The estimated gradient"
            point = self._conclude(point, f"{subject}'s norm is within the tolerance.")
        return point

    def _conclude(self, point: Point, message: str) -> Point:
        """Stop with success, unless `curvature_tol` finds a lower point."""
        lower = self._leave_saddle(point)
        self._recorder.best = lower or point
        if lower is None:
            raise Stop(Status.CONVERGED, message)
        return lower

    def stops_before_step(self, point: Point, tensor: Tensor) -> bool:
        """At p = 1 from values, the tensor is all that is known of the gradient."""
        if len(point.derivatives) == 1:
            point.estimate = tensor.dense() / (1 if tensor.scale is None else tensor.scale)
            if self.is_solution(point):
                return True
        self.check_iterations()
        return False

    def check_iterations(self) -> None:
        if self._recorder.accepted >= self._max_iter:
            message = f"The limit of {self._max_iter} iterations is reached. Raise it to go on."
            raise Stop(Status.MAX_ITER, message)

    def interrupts(self, step: Step, best: Point) -> bool:
        """Stop at a dead end. True if the block must end because the noise is now better known."""
        self.check_bounded(step.origin, best)
        oracle, move = self._oracle, step.trial.x - step.origin.x
        is_late = step.proposal.predicted <= _LATE * oracle.scale.fall(best.f)
        if self._inspection and is_late and oracle.is_too_coarse(step.origin, move):
            self._stalled = True  # an inspection's differences will do for the rest
        elif oracle.sharpen(step.origin, move, best) or (
            step.origin.residuals is not None and self._is_foiled(step)
        ):
            self._learnt_noise = True
        elif self._stalls.is_stalled(step, best):
            self._stalled = True
            self._learnt_noise = not self._inspection and self._stalls.inquire(best)
        self._learnt_noise &= self._restarts < _MOST_RESTARTS
        return self._learnt_noise

    def _is_foiled(self, step: Step) -> bool:
        has_failed = not step.decrease > 0
        return has_failed and self._oracle.roughness.has_foiled(step.origin, step.trial)

    def learnt_noise(self) -> bool:
        learnt, self._learnt_noise = self._learnt_noise, False
        self._restarts += learnt
        return learnt

    def check_bounded(self, origin: Point, best: Point) -> None:
        if self._floor is None:
            slope = np.nan_to_num(origin.grad_norm) * max(1.0, norm(origin.x))
            height = max(1.0, abs(origin.f), slope, origin.f - best.f)
            self._floor = origin.f - _BOTTOMLESS * height
        if best.f < self._floor and self._is_unconfined(best):
            raise Stop(
                Status.UNBOUNDED,
                f"f has fallen to {best.f:.3g} and appears to be unbounded below. Check its sign, "
                "or give bounds that hold the variables where the model is meant to be used.",
            )

    def _is_unconfined(self, point: Point) -> bool:
        """Whether the variable that has come furthest has no bound ahead."""
        if point.box is None:
            return True
        way = (point.x - self._setting.x0) / self._oracle.scale.far(self._setting.x0)
        return bool(np.isinf(point.box.room(point.x, way)[np.abs(way).argmax()]))

    def confirm(self, point: Point) -> bool:
        """Check a gradient from values by central differences at two step sizes."""
        oracle, tol = self._oracle, self._setting.tol
        if not oracle.central:
            oracle.refine()
        for _ in range(_CONFIRMATIONS):
            near = oracle.central_gradient(point)
            if not np.isfinite(near).all():
                raise Stop(Status.NOT_FINITE, AT_THE_EDGE)
            point.estimate = near
            oracle.complete(point, up_to=1)
            near = near if point.box is None else point.box.projected(point.x, near)
            if norm(near) > tol:
                return False
            truncation, rounding = oracle.central_error(point)
            if norm(np.abs(near) + truncation + rounding) <= tol:
                return True
            if norm(truncation + rounding) <= tol / 2:
                return False  # the estimate is sound, and one more step will do
            if not oracle.survey.noise(point):
                oracle.scale.shorten()
            oracle.refine()
        raise Stop(
            Status.NOISE,
            f"The gradient cannot be estimated to within tol={tol:g} from values of this "
            "precision. Raise tol, give jac, or take any large constant out of f.",
        )

    def _leave_saddle(self, point: Point) -> Point | None:
        """A lower point along the most negative curvature, or None if there is little of it."""
        if self._curvature_tol is None:
            return None
        if self._setting.oracle_order >= 2:
            hessian = self._oracle.derivative(point.x, 2)[0]
        elif self._setting.hess_calls == 0:
            hessian = self._oracle.hessian(point).dense()
        else:
            hessian = self._oracle.differences(point, 2)
        if not np.isfinite(hessian).all():
            raise Stop(Status.NOT_FINITE, "The Hessian is not finite. Check hess at the result.")
        free = np.ones(len(hessian), bool) if point.box is None else point.box.sides(point.x) == 0
        if not free.any():
            return None
        values, vectors = np.linalg.eigh(symmetrize(hessian)[np.ix_(free, free)])
        least, direction = float(values[0]), np.zeros(len(hessian))
        direction[free] = vectors[:, 0]
        self._recorder.min_eigenvalue = least
        if least >= -self._curvature_tol:
            return None
        length = norm(direction * self._oracle.scale.far(point.x))
        for _ in range(_ESCAPE_TRIES):
            for sign in (1, -1):
                trial = self._oracle.at(point.x + sign * length * direction)
                if self._oracle.decrease(point, trial) >= -least * length**2 / 4:
                    self._recorder.min_eigenvalue = math.nan
                    return trial
            length /= 4
        raise Stop(
            Status.NOISE,
            f"The Hessian has the eigenvalue {least:.3g}, but f does not fall along it: "
            "curvature_tol is below the noise. Raise it, or give hess.",
        )
