"""Whether a run is over, and why. The engine asks before each step and after it.

==========================================  ==========================  ===================
the run ends because                        status                      decided in
==========================================  ==========================  ===================
‖∇f‖ ≤ `tol`, and `curvature_tol` is met    CONVERGED                   gradient_test.py
values cannot tell whether they are         NOISE, NOT_FINITE           gradient_test.py
optimality.py finds no decrease left        CONVERGED                   classification.py
it finds a plateau, kink, edge or noise     STALLED, NOT_FINITE, NOISE  classification.py
it finds the curvature out of range         NOT_FINITE                  differences.py
the gradient contradicts the values         BAD_GRADIENT                gradient_check.py
a Jacobian contradicts the residuals        BAD_GRADIENT                gauss_newton.py
steps have stalled                          NOISE, STALLED, NOT_FINITE  stalls.py
there is no minimum to be reached           UNBOUNDED, NOT_ATTAINED     divergence.py
the checks creep along the domain's edge    NOT_FINITE                  here
the bounds fix every variable               CONVERGED                   here
`max_iter` is reached                       MAX_ITER                    here
a baseline has ended by itself              STALLED                     _engine/baseline.py
==========================================  ==========================  ===================

Two subclasses replace `before_step` and `after_step`, and with them most of this table: that of
noisy.py for a noisy f, and that of constrained.py for constraints other than bounds.

All of these are returned as an `Ending`. Only what can happen in the middle of an evaluation is
raised, as `Stop`: a spent budget of calls or time (_evaluation/), a callback that ends the run
(_api/), or derivatives that cannot be had (_derivatives/). _api/run.py turns an exception into
INTERRUPTED or FAILED, and takes the minimum in `from_result` as CONVERGED.

Terms and quantities that this package takes from elsewhere:

- *The paper* is Doikov and Grapiglia's, arXiv:2510.07992. A *block* is one run of its Algorithm 1.
  The *adapter* chooses the regularization weight σ and accepts steps, and a block is *free* if it
  does not follow the paper's rule (_core/interfaces.py).
- The *EDM* is the decrease of f that a local quadratic model still promises (quadratic.py).
- A *probe* is an evaluation for a difference or a check, and not for a step of the engine.
- A *baseline* is another library's solver, which runs under the same tests.
- `noise.error(f)` is the likely error of a value, `least_difference` the least change that it
  cannot explain, and `floor` a pessimistic form of that. A quantity stands out from its error if
  it is `SIGNIFICANT` = 4 times as large (_derivatives/noise.py).
- `scale.size(x)` is each variable's size, `max_move(x)` about the same as a limit on probes, and
  `variation(f)` and `zero_reference(f)` mostly f(x0) − f. `generic_weights` are fixed random
  numbers, for a direction that no symmetry shares (_derivatives/scale.py).
- With constraints, *scaled variables* are x divided by `evaluator.units(x)`, about their sizes.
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
from lazytaylor._termination.messages import AT_THE_EDGE
from lazytaylor._termination.optimality import OptimalityCheck
from lazytaylor._termination.stalls import StallWatch

_MOST_RESTARTS = 16  # each adds to the paper's bound, so there must be an end to them
_LATE = 1e-8  # of the decrease so far: a prediction that marks the end of a run
_MISPREDICTED = 0.25  # the share by which a decrease may differ from its prediction
_MANY_CHECKS = 3  # that have found a lower point
_CHECKS_AFTER_BASELINE = 8  # each from the lower point that the last has found
_BASELINE_PATIENCE = 15  # times n + 2: calls without a lower f
_SPENT = (Status.MAX_CALLS, Status.MAX_TIME, Status.MAX_ITER)
_SLOW_PROGRESS_HINT = (
    "But the steps have kept coming to a halt where f could still decrease, as they do along a "
    "kink (of abs or max) or in a narrow curved valley: smooth f, give jac, or change variables. "
    "If x has grown huge, there may be no minimum."
)


class Tolerances(NamedTuple):
    """A run stops when `tol` or `ftol` is met, and `curvature_tol` with it."""

    tol: float | None
    ftol: float | None
    curvature_tol: float | None


class Termination:
    """`may_end_sooner` says that the user has given no `ftol`. A fit may then stop within a small
    share of a standard error, and a likelihood once its EDM is below `absolute_goal`."""

    def __init__(
        self,
        tools: Toolkit,
        tolerances: Tolerances,
        max_iter: int | None,
        may_end_sooner: bool = False,
        absolute_goal: float = 0.0,
    ) -> None:
        self._tools = tools
        self._tol, ftol, self._curvature_tol = tolerances
        self._max_iter = math.inf if max_iter is None else max_iter
        shortcuts = may_end_sooner, absolute_goal if may_end_sooner else 0.0
        self._optimality = None if ftol is None else OptimalityCheck(tools, ftol, *shortcuts)
        self._stalls = StallWatch(tools, gives_up=ftol is None)
        self._divergence = DivergenceWatch(tools, watches_fit=ftol is not None)
        self._iterations = self._restarts = self._checks_that_found_lower = 0
        self._calls = self._idle_steps = 0
        self._tested_gradient: Array | None = None  # so that none is tested against `tol` twice
        self._check_is_forced = False  # whatever the next step predicts
        self._baseline_progress = 0, math.inf  # the calls and f at its last gain

    def at_start(self, point: Point) -> Ending | Point:
        """Return an ending if the start meets `tol`, and otherwise the point to begin from."""
        while isinstance(decision := self._check_tol(point), Point):
            point = decision
        return decision or point

    def without_variables(self, point: Point) -> Ending:
        return Ending(Status.CONVERGED, "The bounds fix every variable.")

    def is_negligible(self, point: Point, step: Array, predicted: float) -> bool:
        """Return whether a step predicts so little that the optimality check is due."""
        return self._optimality is not None and self._optimality.is_near(point, step, predicted)

    def check_now(self, point: Point) -> Ending | Point:
        """Run the optimality check. Return an ending, or the point to go on from."""
        self._check_is_forced = True
        return self._check_ftol(point, point.x, 0.0) or point

    def count_iteration(self) -> None:
        self._iterations += 1

    def before_step(self, x: Point, is_best: bool, target: Array, predicted: float) -> Decision:
        """Decide before a call is spent on the step from x to `target`."""
        if x.gradient is not self._tested_gradient and (decision := self._check_tol(x)):
            return decision
        return self.check_iterations() or (
            self._check_ftol(x, target, predicted) if is_best else None
        )

    def after_step(self, step: Step, accepted: bool, best: Point) -> Decision | Restart:
        """Decide once the adapter has judged a step. `best` is the best point of its block."""
        self._iterations += accepted
        if accepted and (decision := self._check_trial(step, best)):
            return decision
        return self._divergence.check(step.origin, best) or self._handle_slow_progress(step, best)

    def after_baseline_call(self, point: Point, start: Point, best: Point) -> Ending | None:
        """Decide for a baseline, which cannot be handed a lower point.

        `best` is the best point before this call.
        """
        decision: Decision = None
        if point.finite and point.f <= start.f:
            decision = self._check_tol(point) or self._divergence.check(start, point)
        if decision is None and point.finite and point.f < best.f:
            self._iterations += 1
            decision = self._check_ftol(point, best.x, best.f - point.f)
        return decision if isinstance(decision, Ending) else self.check_iterations()

    def has_baseline_stalled(self, best: Point) -> bool:
        """Return whether a baseline with `ftol` has stopped gaining, as it does when its own
        differences run out of digits. It is asked after each call."""
        calls, (since, f) = self._tools.counter.calls, self._baseline_progress
        if best.f < f:
            since, _ = self._baseline_progress = calls, best.f
        patience = _BASELINE_PATIENCE * (self._tools.setting.n + 2)
        return self._optimality is not None and calls - since > patience

    def after_baseline_end(self, best: Point) -> Ending | None:
        """Decide whether a baseline that has ended by itself has done so at a solution."""
        decision: Decision = None
        if self._tol is not None and best.gradient is None:
            decision = confirm_gradient_norm(self._tools, best, self._tol)
        if self._optimality and not (isinstance(decision, Ending) and decision.is_success):
            for _ in range(_CHECKS_AFTER_BASELINE):
                if not isinstance(decision := self._check_ftol(best, best.x, 0.0), Point):
                    break
                best = decision
        return decision if isinstance(decision, Ending) else None

    def explained(self, ending: Ending) -> Ending:
        """Add the likely cause to the message of a spent budget."""
        if ending.status in _SPENT and self._checks_that_found_lower >= _MANY_CHECKS:
            return replace(ending, message=f"{ending.message} {_SLOW_PROGRESS_HINT}")
        return ending

    def check_iterations(self) -> Ending | None:
        if self._iterations < self._max_iter:
            return None
        message = f"The limit of {self._max_iter} iterations is reached. Raise it to go on."
        return Ending(Status.MAX_ITER, message)

    def _count_idle_steps(self) -> int:
        """Return how many steps in a row have made no call. It is asked once before each."""
        calls, self._calls = self._calls, self._tools.counter.calls
        self._idle_steps = self._idle_steps + 1 if calls == self._calls else 0
        return self._idle_steps

    def _check_trial(self, step: Step, best: Point) -> Decision:
        """Test `tol` at an accepted point.

        One above the block's start is skipped: if it is stationary, the run has strayed there.
        """
        start_f = best.f + step.block_decrease
        if self._tol is None or step.trial.f > start_f + self._tools.noise.floor(start_f):
            self._tested_gradient = step.trial.gradient
            return None
        decision = self._check_tol(step.trial)
        if isinstance(decision, Ending) and decision.is_success and self._tools.scale.has_gradient:
            return GradientCheck(self._tools).of_last_step(step.origin, step.trial) or decision
        return decision

    def _check_tol(self, point: Point) -> Decision:
        if self._tol is None:
            return None
        ending = check_gradient_norm(self._tools, point, self._tol)
        self._tested_gradient = point.gradient
        return self._with_curvature(ending)

    def _check_ftol(self, point: Point, target: Array, predicted: float) -> Decision:
        if self._optimality is None:
            return None
        if self._check_is_forced:
            self._check_is_forced, decision = False, self._optimality.run(point)
        else:
            decision = self._optimality.run_if_due(point, target - point.x, predicted)
        if isinstance(decision, Point):
            self._checks_that_found_lower += 1
            if self._stalls.creeps_along_edge:  # probes can do so for thousands of calls
                return Ending(Status.NOT_FINITE, AT_THE_EDGE)
        solution = decision.point if isinstance(decision, Ending) and decision.is_success else None
        if solution and solution.gradient is None:  # the result reports one
            self._tools.evaluator.complete(solution, up_to=1)
        return self._with_curvature(decision)

    def _with_curvature(self, decision: Decision) -> Decision:
        if self._curvature_tol is not None and isinstance(decision, Ending) and decision.is_success:
            return check_curvature(self._tools, decision, self._curvature_tol)
        return decision

    def _handle_slow_progress(self, step: Step, best: Point) -> Ending | Restart | None:
        """Improve the derivatives if they have spoilt this step, and deal with a stall."""
        tools, origin, move = self._tools, step.origin, step.trial.x - step.origin.x
        predicted = step.proposal.predicted
        is_late = predicted <= _LATE * tools.scale.decrease(best.f)
        if self._optimality and is_late and tools.gradient_error.is_too_coarse(origin, move):
            self._check_is_forced = True  # the check's central differences will finish the run
            return None
        if tools.gradient_error.reduce_if_due(origin, move, best):
            return self._restart()
        if not step.decrease > 0 and tools.step_noise.explains(origin, step.trial):
            return self._restart()
        if not abs(step.decrease - predicted) <= _MISPREDICTED * predicted:
            tools.evaluator.doubt_jacobian(origin)
        if isinstance(stall := self._stalls.is_stalled(step, best), Ending):
            return stall
        if not stall:
            return None
        if self._optimality:
            self._check_is_forced = True
            return None
        if isinstance(diagnosis := self._stalls.diagnose(best), Ending):
            return diagnosis
        return self._restart() if diagnosis else None

    def _restart(self) -> Restart | None:
        self._restarts += 1
        return Restart() if self._restarts <= _MOST_RESTARTS else None
