"""Deciding that a run is over: at a solution, or at a dead end."""

import math

import numpy as np

from lazytaylor._core.interfaces import Step
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Tensor, norm, symmetrize
from lazytaylor._oracle.evaluator import CountedEvaluator
from lazytaylor._run.recorder import Recorder
from lazytaylor._run.stalls import AT_THE_EDGE, StallWatch

# A fall by this many times the start's own scale leaves no digit of the problem as it was posed.
_BOTTOMLESS = 1e15
_CONFIRMATIONS = 4  # times that central steps are shortened before an estimate is given up
_ESCAPE_TRIES = 14  # each a quarter of the last; by then f cannot show the curvature


class Judge:
    def __init__(
        self,
        oracle: CountedEvaluator,
        recorder: Recorder,
        setting: Setting,
        curvature_tol: float | None,
        max_iter: int | None,
    ) -> None:
        self._oracle = oracle
        self._recorder = recorder
        self._setting = setting
        self._curvature_tol = curvature_tol
        self._max_iter = math.inf if max_iter is None else max_iter
        self._stalls = StallWatch(oracle, setting)
        self._floor: float | None = None
        self._learnt_noise = False

    def is_solution(self, point: Point) -> bool:
        """From values, this takes the probes for an estimate, and those that confirm it."""
        if self._setting.oracle_order:
            return point.grad_norm <= self._setting.tol
        self._oracle.complete(point, up_to=1)
        return point.grad_norm <= self._setting.tol and self.confirm(point)

    def reaches_solution(self, step: Step, block_start: Point) -> bool:
        """A flat place above the block's start is no solution, but a plateau it strayed onto."""
        ceiling = block_start.f + self._oracle.noise.blur(block_start.f)
        if step.trial.f > ceiling or not self.is_solution(step.trial):
            return False
        self._stalls.audit(step.origin, step.trial)
        return True

    def examine(self, point: Point) -> Point:
        """Stop if this is a solution; otherwise return the point to go on from."""
        self._recorder.consider(point)
        while self.is_solution(point):
            lower = self._leave_saddle(point)
            if lower is None:
                self._recorder.best = point
                subject = "The gradient" if self._setting.oracle_order else "The estimated gradient"
                raise Stop(Status.CONVERGED, f"{subject}'s norm is within the tolerance.")
            point = self._recorder.best = lower
        return point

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
        self._learnt_noise = self._stalls.observe(step, best)
        return self._learnt_noise

    def learnt_noise(self) -> bool:
        learnt, self._learnt_noise = self._learnt_noise, False
        return learnt

    def check_bounded(self, origin: Point, best: Point) -> None:
        if self._floor is None:
            slope = np.nan_to_num(origin.grad_norm) * max(1.0, norm(origin.x))
            self._floor = origin.f - _BOTTOMLESS * max(1.0, abs(origin.f), slope)
        if best.f < self._floor:
            raise Stop(
                Status.UNBOUNDED,
                f"f has fallen to {best.f:.3g} and appears to be unbounded below. Check its sign, "
                "or add a penalty that holds the variables where the model is meant to be used.",
            )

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
            if norm(near) > tol:
                return False
            truncation, rounding = oracle.central_error(point)
            if norm(np.abs(near) + truncation + rounding) <= tol:
                return True
            if norm(truncation + rounding) <= tol / 2:
                return False  # the estimate is sound, and one more step will do
            oracle.shorten(~(truncation <= rounding))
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
        else:
            hessian = self._oracle.differences(point, 2)
        if not np.isfinite(hessian).all():
            raise Stop(Status.NOT_FINITE, "The Hessian is not finite. Check hess at the result.")
        values, vectors = np.linalg.eigh(symmetrize(hessian))
        least, direction = float(values[0]), vectors[:, 0]
        self._recorder.min_eigenvalue = least
        if least >= -self._curvature_tol:
            return None
        length = norm(direction * self._oracle.sizes(point.x))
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
