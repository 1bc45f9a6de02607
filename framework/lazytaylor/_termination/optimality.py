"""The optimality check for `ftol`: is the decrease that is still to be had negligible?

The engine's secant model can be wrong in any direction that its steps have not explored, so it
only says when to look. The status rests on these steps, which are the same for every problem:

1. Estimate a local quadratic model afresh (quadratic.py). Only this depends on what the problem
   offers: see source.py, and gauss_newton.py, approx_hessian.py and differences.py.
2. Take Newton steps in it (newton.py), until the estimated distance to the minimum, ½·gᵀH⁻¹g,
   meets its goal (goal.py).
   If noise has raised that goal much, it is measured again, since it may be less here.
3. Verify the model with a few probes. If they or the steps find a lower point, the run goes on.
4. Classify the point (classification.py).

If the model and f disagree, the cause is sought. A wrong derivative ends the run. With newly found
noise, or more accurate differences, the steps are repeated. A cheap model that cannot decide gives
way to one by differences.
"""

import math
from typing import NamedTuple

from lazytaylor._core.records import Point
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import Array
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.approx_hessian import ApproxHessian
from lazytaylor._termination.classification import Classifier
from lazytaylor._termination.decision import Decision, Ending
from lazytaylor._termination.differences import MeasuredHessian
from lazytaylor._termination.gauss_newton import GaussNewton
from lazytaylor._termination.goal import ACCEPTED_POWER, TARGET_POWER, Goal
from lazytaylor._termination.log_scale import leave_zero
from lazytaylor._termination.newton import NewtonSearch
from lazytaylor._termination.source import Finding, ModelSource, NewtonResult

_ATTEMPTS = 4  # models from one source
_NOISE_MATTERS = 1e-6  # of f: in a fit of 100 points, this hides a hundredth of a standard error
_FAILED_STEPS = 2  # Newton steps of a cheap model that may fail in a row before it is doubted
# Newton steps in a measured model finish in fewer calls than the engine's. So that check is made
# early, once the predicted decrease is within ftol^(−1/3) times the goal (1e4 times, by default).
# It is tried again only at a 1e6 times smaller prediction, and never after one that was undecided.
_EARLY_POWER, _EARLY_BACKOFF = -1 / 3, 1e6


class _Undecided(NamedTuple):
    """One source cannot tell. `newton` has its last steps, if it had a model at all."""

    newton: NewtonResult | None


def _sources(tools: Toolkit, goal: Goal, may_end_sooner: bool) -> list[ModelSource]:
    """Return the ways to estimate the model that this problem offers, the cheapest first."""
    structure, measured = tools.setting.structure, MeasuredHessian(tools, goal)
    if structure.loss:
        # Without a Jacobian, a large sparse fit cannot afford a probe for each variable.
        is_too_large = structure.kind == "sparse_squares" and not structure.order
        gauss_newton = GaussNewton(tools, goal, structure.loss, may_end_sooner)
        return [gauss_newton] if is_too_large else [gauss_newton, measured]
    return [ApproxHessian(tools, goal), measured] if structure.kind == "approx_hess" else [measured]


class OptimalityCheck:
    """`may_end_sooner` is for a fit (gauss_newton.py), and `absolute_goal` for `Goal`."""

    def __init__(
        self, tools: Toolkit, ftol: float, may_end_sooner: bool = False, absolute_goal: float = 0.0
    ) -> None:
        self._tools, self._goal = tools, Goal(tools.scale, ftol, absolute_goal)
        self._sources = _sources(tools, self._goal, may_end_sooner)
        self._search = NewtonSearch(tools, self._goal)
        self._classifier = Classifier(tools, self._goal)
        self._early_factor, self._early_below = (ftol or 1.0) ** _EARLY_POWER, math.inf
        self._failed_steps = 0

    def run_if_due(self, point: Point, step: Array, predicted: float) -> Decision:
        """Run the check if the engine's next step predicts a negligible decrease, or nearly."""
        goal, source = self._goal, self._sources[0]
        goal.observe(point)
        source.observe(point)
        self._classifier.observe(point)
        power = TARGET_POWER if source.is_cheap else ACCEPTED_POWER
        if predicted <= max(goal.at(point, step, predicted, power), source.noise_edm(point)):
            return self.run(point)
        if predicted > self._early_below:
            return None
        if source.is_cheap:
            return (
                self.run(point, is_early=True) if predicted <= source.last_step_edm(point) else None
            )
        early = self._early_factor * goal.ftol * goal.size(point)
        if predicted <= max(early, goal.near_zero(point, step, predicted, 1.0)):
            self._early_below = predicted / _EARLY_BACKOFF
            return self.run(point, is_early=True)
        return None

    def is_near(self, point: Point, step: Array, predicted: float) -> bool:
        """Return whether a predicted decrease meets the goal, or is lost in the errors of f."""
        self._goal.observe(point)
        goal = self._goal.at(point, step, predicted, ACCEPTED_POWER)
        return predicted <= max(goal, self._tools.noise.error(point.f))

    def run(self, point: Point, is_early: bool = False) -> Decision:
        """Return how the run ends, a lower point, or None if it is too soon to tell.

        `is_early` says that the goal is not yet predicted to be met: the check is made in the hope
        that its own Newton steps finish the run, and it gives up quietly if they do not.
        """
        newton = None
        for source in self._sources:
            outcome = self._check(source, point, is_early)
            if not isinstance(outcome, _Undecided):
                return outcome
            newton = outcome.newton
        if is_early:
            self._early_below = 0.0
            return None
        return self._classifier.without_confirmed_model(newton)

    def _check(self, source: ModelSource, start: Point, is_early: bool) -> Decision | _Undecided:
        """Run the four steps with one source of the model."""
        search, classifier, point = self._search, self._classifier, start
        for _ in range(_ATTEMPTS):
            # Step 1
            model = source.estimate(point, is_early)
            if model is None:
                return _Undecided(None)
            if isinstance(model, Ending):  # a wrong gradient, or an overflow
                return model
            # Step 2
            if lower := search.leave_saddle(point, model):
                return classifier.unless_at_edge(lower)
            newton = search.descend(point, model, source)
            point = newton.point
            if is_early and source.is_cheap and not newton.has_converged:
                self._schedule_last_step(newton)
                return point if newton.has_moved else None
            if self._defers_to_engine(source, newton):
                return None
            if newton.has_converged and self._renew_noise(point):  # the goal has changed with it
                if newton.has_moved:
                    return point
                continue
            # Step 3
            finding = source.verify(newton) if newton.has_converged else Finding.INACCURATE
            if finding is Finding.UNDECIDED:
                break
            # Step 4
            if finding in (Finding.CONFIRMED, Finding.NOTHING_LOWER):
                return self._classify(newton, finding)

            # The model has not explained f. If the check has clearly gained, the run goes on.
            by_probes = finding is Finding.LOWER_PROBE or not source.is_cheap
            lower = search.lower_point(start, newton, by_probes)
            if lower and self._tools.evaluator.decrease(start, lower) > model.probe_height:
                return classifier.unless_at_edge(lower)
            # If not, a wrong derivative ends it, and new noise or finer differences repeat Step 1.
            diagnosis = source.diagnose(newton, finding)
            if isinstance(diagnosis, Ending):
                return diagnosis
            if not diagnosis:
                return classifier.unless_at_edge(lower) if lower else _Undecided(newton)
        return _Undecided(newton)

    def _renew_noise(self, point: Point) -> bool:
        """Measure noise that matters again at this point. Return whether it has changed."""
        matters = self._tools.noise.value > _NOISE_MATTERS * self._goal.size(point)
        return matters and self._tools.prober.measure_noise(point)

    def _classify(self, newton: NewtonResult, finding: Finding) -> Decision:
        point = newton.point
        if lower := leave_zero(self._tools, point, self._goal.margin(point)):
            return lower
        ending = self._classifier.stationary(newton, finding)
        if ending.status is Status.NOT_ATTAINED:  # the probe back along the valley may be lower
            return self._search.lower_point(point, newton, by_probes=True) or ending
        return ending

    def _schedule_last_step(self, newton: NewtonResult) -> None:
        """The EDM that a last step leaves is proportional to its decrease, and was too large. So
        schedule the next early check for a predicted decrease of decrease·goal/EDM."""
        if newton.has_failed:
            self._early_below = 0.0
        elif newton.goal:
            decrease = newton.origin.f - newton.point.f
            self._early_below = decrease * newton.goal / newton.edm

    def _defers_to_engine(self, source: ModelSource, newton: NewtonResult) -> bool:
        """Return whether the engine takes the next step, after a cheap model's step has failed.

        In a curved valley its regularized step succeeds where Newton's fails. Every third failure
        in a row is diagnosed instead.
        """
        is_large = newton.edm > self._goal.margin(newton.point)
        has_failed = source.is_cheap and newton.has_failed and is_large
        if source.is_cheap:
            self._failed_steps = (self._failed_steps + 1) % (_FAILED_STEPS + 1) if has_failed else 0
        return has_failed and self._failed_steps > 0
