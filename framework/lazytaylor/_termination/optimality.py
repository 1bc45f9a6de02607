"""The optimality check for `ftol`: is the decrease that is still to be had negligible?

The engine's secant model can be wrong in any direction that its steps have not explored, so it
only says when to look. The status rests on these steps, which are the same for every problem:

1. Estimate a local quadratic model afresh (quadratic.py). Only this depends on what the problem
   offers: see source.py, and gauss_newton.py, approx_hessian.py and differences.py.
2. Take Newton steps in it (newton.py), until the estimated distance to the minimum, ½·gᵀH⁻¹g,
   meets its goal (goal.py).
3. Verify the model with a few probes. If they or the steps find a lower point, the run goes on.
4. Classify the point (classification.py).

If the model and f disagree, the cause is sought: noise, a wrong derivative, or inaccurate
differences. A cheap model that cannot decide gives way to one by differences.
"""

from dataclasses import replace

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.approx_hessian import ApproxHessian
from lazytaylor._termination.classification import Classifier
from lazytaylor._termination.decision import Decision, Ending
from lazytaylor._termination.differences import MeasuredHessian
from lazytaylor._termination.gauss_newton import GaussNewton
from lazytaylor._termination.goal import AIM, ENOUGH, Goal
from lazytaylor._termination.log_scale import leave_zero
from lazytaylor._termination.newton import CONTRACTION, NewtonSearch
from lazytaylor._termination.source import Finding, ModelSource

_ATTEMPTS = 4  # models from one source
_MOST_SMALL_GAINS = 8  # checks in a row that gain no more than their own probes do
_MOST_CHEAP_GAINS = 11  # checks in a row that a cheap model ends: a wrong one can gain for ever
# Newton steps in a measured model finish in fewer calls than the engine's. So that check may come
# early, when the predicted decrease is too large by this power of ftol. If it was too early, the
# next waits for a prediction that is smaller by the second factor.
_EARLY_POWER, _EARLY_BACKOFF = -1 / 3, 1e6
_DEFERRALS = 2


def _sources(tools: Toolkit, goal: Goal) -> list[ModelSource]:
    """Return the ways to estimate the model that this problem offers, the cheapest first."""
    structure, measured = tools.setting.structure, MeasuredHessian(tools, goal)
    if structure.loss:
        # Without a Jacobian, a large sparse fit cannot afford a probe for each variable.
        is_too_large = structure.kind == "sparse_squares" and not structure.order
        return [GaussNewton(tools, goal, structure.loss), *([] if is_too_large else [measured])]
    return [ApproxHessian(tools, goal), measured] if structure.kind == "approx_hess" else [measured]


class OptimalityCheck:
    def __init__(self, tools: Toolkit, ftol: float) -> None:
        self._tools, self._goal = tools, Goal(tools.scale, ftol)
        self._sources = _sources(tools, self._goal)
        self._search = NewtonSearch(tools, self._goal)
        self._classifier = Classifier(tools, self._goal)
        self._early_factor, self._early_below = (ftol or 1.0) ** _EARLY_POWER, float("inf")
        self._small_gains = self._cheap_gains = self._deferrals = 0

    def run_if_due(self, point: Point, step: Array, predicted: float) -> Decision:
        """Run the check if the engine's next step predicts a negligible decrease, or nearly."""
        goal, source = self._goal, self._sources[0]
        goal.observe(point)
        source.observe(point)
        power = AIM if source.is_cheap else ENOUGH
        if predicted <= max(goal.at(point, step, predicted, power), source.noise_edm(point)):
            return self.run(point)
        if source.is_cheap or predicted > self._early_below:
            return None
        early = self._early_factor * goal.relative(point)
        if predicted <= max(early, goal.near_zero(point, step, predicted, 1.0)):
            self._early_below = predicted / _EARLY_BACKOFF
            return self.run(point, is_early=True)
        return None

    def run(self, start: Point, is_early: bool = False) -> Decision:
        """Return how the run ends, or a lower point. An early check may give up, with None."""
        descent, finding = None, Finding.UNDECIDED
        for source in self._sources:
            if (
                source.is_cheap
                and self._cheap_gains >= _MOST_CHEAP_GAINS
                and len(self._sources) > 1
            ):
                continue
            self._cheap_gains = self._cheap_gains + 1 if source.is_cheap else 0
            point = start
            for attempts_left in reversed(range(_ATTEMPTS)):
                model = source.estimate(point, is_early)  # Step 1
                if isinstance(model, Ending):
                    return model
                if model is None:
                    break
                if lower := self._search.leave_saddle(point, model):
                    return self._classifier.unless_at_edge(lower)

                descent = self._search.descend(point, model, source)  # Step 2
                point = descent.point

                finding = (
                    source.verify(descent) if descent.has_converged else Finding.INACCURATE
                )  # Step 3
                if finding in (Finding.CONFIRMED, Finding.NOTHING_LOWER):
                    lower = leave_zero(self._tools, point, self._goal.margin(point))
                    return lower or self._classifier.stationary(descent, finding)  # Step 4
                if finding is Finding.UNDECIDED:
                    break

                # The model has not explained f. A small gain may be a fault of the oracle.
                gain = self._search.gain(start, descent, source, finding)
                if not gain > model.probe_height and (fault := source.diagnose(descent, finding)):
                    if isinstance(fault, Ending):
                        return fault
                    continue
                if lower := self._search.lower_point(start, descent, gain):
                    is_small = start.f - lower.f <= model.probe_height
                    self._small_gains = self._small_gains + 1 if is_small else 0
                    if self._small_gains < _MOST_SMALL_GAINS:
                        return self._classifier.unless_at_edge(lower)
                    if lower is not point:
                        return self._classifier.dead_end(replace(descent, point=lower))
                if source.is_cheap and not descent.has_converged and self._deferrals < _DEFERRALS:
                    self._deferrals += 1
                    return None
                if not (attempts_left and source.refine(descent)):
                    break
            self._deferrals = 0
        if is_early and model is None:
            self._early_below = 0.0
            return None
        if descent and descent.edm <= (goal := descent.model.probe_height / CONTRACTION):
            # The probes surround the point, and none is lower.
            return self._classifier.stationary(replace(descent, goal=goal), Finding.NOTHING_LOWER)
        return self._classifier.dead_end(descent)
