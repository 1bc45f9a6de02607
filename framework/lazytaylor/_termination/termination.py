"""Whether a run is over, and why. The engine asks before each step and after it.

=======================================  =======================  =================
the run ends because                     status                   decided in
=======================================  =======================  =================
‖∇f‖ ≤ `tol`                             CONVERGED                gradient_test.py
the decrease left is within `ftol`       CONVERGED                optimality.py
of a plateau, a kink, an edge or noise   see there                classification.py
a derivative contradicts the values      BAD_GRADIENT             gradient_check.py,
                                                                  jacobian_check.py
steps have stalled short of `tol`        NOISE, STALLED           stalls.py
there is no minimum to be reached        UNBOUNDED, NOT_ATTAINED  divergence.py
of `max_iter`                            MAX_ITER                 here
=======================================  =======================  =================

All of these are returned as an `Ending`. Only what can happen in the middle of any evaluation is
raised, as `Stop`: a spent budget of calls or time, a callback, or differences that cannot be taken.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from lazytaylor._core.interfaces import Step
from lazytaylor._core.records import Point
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import Array
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Decision, Ending, Restart
from lazytaylor._termination.divergence import DivergenceWatch
from lazytaylor._termination.gradient_check import GradientCheck
from lazytaylor._termination.gradient_test import (
    check_curvature,
    check_gradient_norm,
    confirm_gradient_norm,
)
from lazytaylor._termination.optimality import OptimalityCheck
from lazytaylor._termination.stalls import StallWatch

MOST_RESTARTS = 16  # each adds to the paper's bound, so there must be an end to them

_LATE = 1e-8  # of the decrease so far: a prediction that marks the end of a run
_MANY_CHECKS = 3  # that have found a lower point
_SPENT = (Status.MAX_CALLS, Status.MAX_TIME, Status.MAX_ITER)
_CRAWLING = (
    "But the steps have kept coming to a halt where f could still decrease, as they do along a "
    "kink (of abs or max) or in a narrow curved valley: smooth f, give jac, or change variables."
)


class Tolerances(NamedTuple):
    """A run stops when `tol` or `ftol` is met, and `curvature_tol` with it."""

    tol: float | None
    ftol: float | None
    curvature_tol: float | None


class Termination:
    def __init__(self, tools: Toolkit, tolerances: Tolerances, max_iter: int | None) -> None:
        self._tools = tools
        self._tol, ftol, self._curvature_tol = tolerances
        self._max_iter = math.inf if max_iter is None else max_iter
        self._optimality = None if ftol is None else OptimalityCheck(tools, ftol)
        self._stalls = StallWatch(tools, gives_up=ftol is None)
        self._divergence = DivergenceWatch(tools, bool(tools.setting.loss) and ftol is not None)
        self._iterations = self._restarts = self._failed_checks = 0
        self._tested: Array | None = None  # the last gradient that was compared with `tol`
        self._is_stalled = False

    def at_start(self, point: Point) -> Ending | Point:
        """Return an ending if the start meets `tol`, and otherwise the point to begin from."""
        while isinstance(decision := self._check_tol(point), Point):
            point = decision
        return decision or point

    def before_step(self, x: Point, is_best: bool, target: Array, predicted: float) -> Decision:
        """Decide before a call is spent on the step from x to `target`."""
        if x.gradient is not self._tested and (decision := self._check_tol(x)):
            return decision
        return self.check_iterations() or (
            self._check_ftol(x, target, predicted) if is_best else None
        )

    def after_step(self, step: Step, accepted: bool, best: Point) -> Decision | Restart:
        """Decide once the adapter has judged a step. `best` is the best point of its block."""
        self._iterations += accepted
        if accepted and (decision := self._check_trial(step, best)):
            return decision
        if ending := self._divergence.check(step.origin, best):
            return ending
        outcome = self._check_progress(step, best)
        if isinstance(outcome, Ending):
            return outcome
        if outcome and self._restarts < MOST_RESTARTS:
            self._restarts += 1
            return Restart()
        return None

    def after_baseline_call(self, point: Point, start: Point, best: Point) -> Ending | None:
        """Decide for a baseline, which cannot be handed a lower point. `best` is from before."""
        decision: Decision = None
        if point.finite and point.f <= start.f:
            decision = self._check_tol(point) or self._divergence.check(start, point)
        if decision is None and point.finite and point.f < best.f:
            self._iterations += 1
            decision = self._check_ftol(point, best.x, best.f - point.f)
        return decision if isinstance(decision, Ending) else self.check_iterations()

    def after_baseline_end(self, best: Point) -> Ending | None:
        """Decide whether a baseline that has ended by itself has done so at a solution."""
        decision: Decision = None
        if self._tol is not None and best.gradient is None:
            decision = confirm_gradient_norm(self._tools, best, self._tol)
        decision = decision or self._check_ftol(best, best.x, 0.0)
        return decision if isinstance(decision, Ending) else None

    def explained(self, ending: Ending) -> Ending:
        """Add the likely cause to the message of a spent budget."""
        if ending.status in _SPENT and self._failed_checks >= _MANY_CHECKS:
            return replace(ending, message=f"{ending.message} {_CRAWLING}")
        return ending

    def check_iterations(self) -> Ending | None:
        if self._iterations < self._max_iter:
            return None
        message = f"The limit of {self._max_iter} iterations is reached. Raise it to go on."
        return Ending(Status.MAX_ITER, message)

    def _check_trial(self, step: Step, best: Point) -> Decision:
        """A stationary point above the block's start is no solution, but a plateau."""
        start_f = best.f + step.block_decrease
        if self._tol is None or step.trial.f > start_f + self._tools.noise.floor(start_f):
            self._tested = step.trial.gradient
            return None
        decision = self._check_tol(step.trial)
        if isinstance(decision, Ending) and decision.is_success and self._tools.scale.has_gradient:
            return GradientCheck(self._tools).of_last_step(step.origin, step.trial) or decision
        return decision

    def _check_tol(self, point: Point) -> Decision:
        if self._tol is None:
            return None
        ending = check_gradient_norm(self._tools, point, self._tol)
        self._tested = point.gradient
        return self._with_curvature(ending)

    def _check_ftol(self, point: Point, target: Array, predicted: float) -> Decision:
        if self._optimality is None:
            return None
        if self._is_stalled:
            self._is_stalled, decision = False, self._optimality.run(point)
        else:
            decision = self._optimality.run_if_due(point, target - point.x, predicted)
        self._failed_checks += isinstance(decision, Point)
        solution = decision.point if isinstance(decision, Ending) and decision.is_success else None
        if solution and solution.gradient is None:  # the result reports one
            self._tools.evaluator.complete(solution, up_to=1)
        return self._with_curvature(decision)

    def _with_curvature(self, decision: Decision) -> Decision:
        if self._curvature_tol is not None and isinstance(decision, Ending) and decision.is_success:
            return check_curvature(self._tools, decision, self._curvature_tol)
        return decision

    def _check_progress(self, step: Step, best: Point) -> Ending | bool:
        """Return an ending at a dead end, or whether the derivatives have just been improved."""
        tools, origin, move = self._tools, step.origin, step.trial.x - step.origin.x
        is_late = step.proposal.predicted <= _LATE * tools.scale.decrease(best.f)
        if self._optimality and is_late and tools.gradient_error.is_too_coarse(origin, move):
            self._is_stalled = True  # the optimality check's own differences will do for the rest
            return False
        if tools.gradient_error.reduce_if_due(origin, move, best):
            return True
        if not step.decrease > 0 and tools.step_noise.explains(origin, step.trial):
            return True
        is_stalled = self._stalls.is_stalled(step, best)
        if is_stalled is True and self._optimality:
            self._is_stalled = True
            return False
        return self._stalls.diagnose(best) if is_stalled is True else is_stalled
