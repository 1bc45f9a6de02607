"""Whether a run with constraints is over.

==========================================================  ==========================
the run ends because                                        status
==========================================================  ==========================
x is feasible, and the Lagrangian's gradient within `tol`   CONVERGED
x is feasible, and passes the check of kkt.py               CONVERGED
it does so, but only `tol` was given, and that is not met   NOISE
that check finds a kink, an edge, or wrong derivatives      STALLED, NOT_FINITE,
                                                            BAD_GRADIENT
neither the linearization nor a probe lowers the violation  INFEASIBLE
f or x grows without bound (divergence.py)                  UNBOUNDED, NOT_ATTAINED
over 30 checks have each sent the run on                    STALLED, or INFEASIBLE if
                                                            no point has been feasible
==========================================================  ==========================
"""

from dataclasses import replace

import numpy as np

from lazytaylor._core.interfaces import Step
from lazytaylor._core.records import Point
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import Array, norm
from lazytaylor._core.text import shortened
from lazytaylor._derivatives.constrained import ConstrainedEvaluator
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Decision, Ending
from lazytaylor._termination.kkt import KKTCheck
from lazytaylor._termination.restoration import PROGRESS, Restoration
from lazytaylor._termination.termination import Termination, Tolerances

_PATIENCE = 10  # steps that have not lowered the violation, or have made no call
_MOST_CHECKS = 30  # that send the run on
_MOST_GROWTH = 1e15  # of a variable since the start: beyond it, it is taken to be unbounded
_COARSE = 1e-9  # a relative error of the outputs that is worth a hint
_SHORTEST, _SHORTEST_FORWARD = 3e-14, 5e-7  # scaled steps that floats, or differences, resolve

_MANY_CHECKS = (
    f"The steps have come to a halt {_MOST_CHECKS} times without reaching a minimum. Take any "
    "large constant out of f, smooth any kink, give x_scale, or start elsewhere."
)
_BELOW_NOISE = "tol={:g} is below the noise: no step makes progress. Raise tol, or leave it out."


class ConstrainedTermination(Termination):
    def __init__(self, tools: Toolkit, tolerances: Tolerances, max_iter: int | None) -> None:
        super().__init__(tools, tolerances, max_iter)
        assert isinstance(tools.evaluator, ConstrainedEvaluator)
        self._evaluator, self._ftol = tools.evaluator, tolerances.ftol
        self._kkt = KKTCheck(tools, tools.evaluator, self._ftol)
        self._best: Point | None = None
        self._least_violated: Point | None = None  # since the last feasible iterate
        self._waited = self._checks = self._baseline_gain = 0

    def at_start(self, point: Point) -> Ending | Point:
        self._best, self._restoration = point, Restoration(self._evaluator, point)
        return point

    def without_variables(self, point: Point) -> Ending:
        self._best = point
        return (
            self._infeasible()
            if self._evaluator.violation(point)
            else super().without_variables(point)
        )

    def before_step(self, x: Point, is_best: bool, target: Array, predicted: float) -> Decision:
        self._kkt.observe(x)
        if ending := self._within_tol(x) or self._divergence_at(x) or self.check_iterations():
            return ending
        if self._count_idle_steps() >= _PATIENCE:  # the steps cycle between known points
            return self._check(x)
        step = (target - x.x) / self._evaluator.units(x)
        if self._evaluator.violation(x):
            is_null = not (predicted > 0 and np.abs(step).max() > _SHORTEST)
            return self._check(x) if is_null or self._has_waited(x) else None
        self._least_violated = None
        goal = max(self._kkt.goal(x, step, predicted), self._tools.noise.floor(x.f))
        is_negligible = not predicted > (goal if self._ftol is not None else 0.0)
        is_forward = not (self._tools.scale.has_gradient or self._evaluator.is_central)
        is_short = np.abs(step).max() <= (_SHORTEST_FORWARD if is_forward else _SHORTEST)
        return self._check(x) if is_negligible or is_short else None

    def after_step(self, step: Step, accepted: bool, best: Point) -> Decision:
        self._iterations += accepted
        self._best = best
        if not accepted and self._evaluator.check_differences(step.origin):
            return step.origin
        return self._within_tol(step.trial) if accepted and self._tools.scale.has_gradient else None

    def after_baseline_call(self, point: Point, start: Point, best: Point) -> Ending | None:
        if self._evaluator.decrease(best, point) > 0:
            self._iterations, self._baseline_gain = self._iterations + 1, self._tools.counter.calls
            self._note(point)
        is_given = self._tools.scale.has_gradient and self._evaluator.rows.has_jacobian.all()
        return (
            self._within_tol(point) if point.finite and is_given else None
        ) or self.check_iterations()

    def has_baseline_stalled(self, best: Point) -> bool:
        patience = 10 * _PATIENCE * (best.x.size + 2)
        return self._ftol is not None and self._tools.counter.calls - self._baseline_gain > patience

    def after_baseline_end(self, best: Point) -> Ending | None:
        """Check its last point. The check's own steps may still finish the work."""
        self._best = best
        decision: Decision = best
        while isinstance(decision, Point):
            self._evaluator.linearize(self._note(decision))
            if (ending := self._within_tol(decision)) or self._ftol is None:
                return ending
            decision = self._check(decision)
        return decision

    def explained(self, ending: Ending) -> Ending:
        best = self._best
        if ending.status is Status.STALLED:
            ending = replace(ending, message=ending.message + self._hint())
        if ending.is_success or ending.status is Status.INFEASIBLE or best is None:
            return ending
        if not self._evaluator.violation(best):
            return ending
        return replace(
            ending,
            message=f"{ending.message} No point so far is feasible. "
            f"The closest misses {self._names(best)}.",
        )

    def _note(self, point: Point) -> Point:
        self._kkt.observe(point)
        if self._best and self._evaluator.decrease(self._best, point) > 0:
            self._best = point
        return point

    def _within_tol(self, point: Point) -> Ending | None:
        if self._tol is None or self._evaluator.violation(point):
            return None
        error = 0.0  # of the gradient's norm
        if self._tools.scale.has_gradient:
            self._evaluator.linearize(point)
        else:
            error = norm(self._tools.noise.error(point.f) / self._evaluator.fd_steps(point.x))
        message = "The constraints are met, and the Lagrangian's gradient is within the tolerance."
        is_met = point.grad_norm + error <= self._tol
        return Ending(Status.CONVERGED, message, point) if is_met else None

    def _divergence_at(self, point: Point) -> Ending | None:
        """A very low f shows nothing at an infeasible point, unless x is unbounded too."""
        of_f = self._divergence.unbounded(point, point)
        if of_x := self._divergence.unbounded_variables(point, _MOST_GROWTH):
            return of_f or of_x
        return of_f if of_f and not self._evaluator.violation(point) else None

    def _has_waited(self, point: Point) -> bool:
        least, violation = self._least_violated, self._evaluator.violation
        if least is None or violation(point) < (1 - PROGRESS) * violation(least):
            self._least_violated, self._waited = point, 0
        self._waited += 1
        return self._waited % _PATIENCE == 0

    def _check(self, point: Point) -> Decision:
        if self._evaluator.check_differences(point):
            return point
        is_feasible = not self._evaluator.violation(point)
        decision = self._kkt.run(point) if is_feasible else self._towards_feasible(point)
        self._checks += 1
        if isinstance(decision, Ending) and decision.is_success and self._ftol is None:
            message = _BELOW_NOISE.format(self._tol)
            return self._within_tol(point) or replace(
                decision, status=Status.NOISE, message=message
            )
        if isinstance(decision, Ending) and decision.is_success:
            return replace(decision, point=self._evaluator.polished(point))
        if isinstance(decision, Point) and self._checks > _MOST_CHECKS:
            return (
                self._infeasible()
                if self._evaluator.violation(self._best or point)
                else Ending(Status.STALLED, _MANY_CHECKS)
            )
        return decision

    def _towards_feasible(self, point: Point) -> Ending | Point:
        """Return a less violated point: a near one, an earlier one, or one from the start."""
        restoration, best = self._restoration, self._best
        feasible = best if best and not self._evaluator.violation(best) else None
        return restoration.near(point) or feasible or restoration.from_start() or self._infeasible()

    def _infeasible(self) -> Ending:
        assert self._best
        return Ending(
            Status.INFEASIBLE,
            f"No feasible point was found. The closest misses {self._names(self._best)}, and no "
            "step nearby comes closer. The constraints and bounds may be in conflict; if not, "
            "start elsewhere, and write an equality without abs() or a square.",
        )

    def _hint(self) -> str:
        if self._evaluator.precision > _COARSE:
            return " The outputs are rounded or noisy, so give more digits if you can."
        return " If the constraints have a jac, check it." * self._tools.scale.has_gradient

    def _names(self, point: Point) -> str:
        return shortened(self._evaluator.rows.labels(self._evaluator.violated(point)))
