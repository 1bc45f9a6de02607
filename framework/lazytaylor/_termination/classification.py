"""The last step of the optimality check: what kind of point is it where f decreases no further?

=================  ============  =============================================================
the point          status        the evidence
=================  ============  =============================================================
a minimum          CONVERGED     the EDM is negligible, and no probe is significantly lower
an endless valley  NOT_ATTAINED  f has converged, but some variables keep growing
a plateau          STALLED       f is flat in every direction
a kink             STALLED       second differences shrink as h, not as h²
the domain's edge  NOT_FINITE    a probe has no value
hidden by noise    NOISE         the noise is not small beside the variation of f
none of these      STALLED       the model promises a decrease that no step gives
=================  ============  =============================================================

A success says why its EDM is negligible. `Classifier._why_negligible` takes the first that holds:

1. A fit's last step has left x within a small share of a standard error (gauss_newton.py).
2. The EDM and the noise are both within the goal of `ftol`, or within `Goal.absolute` (goal.py).
3. f is 0, or tends to 0 (goal.py).
4. The Newton step of `approx_hess` has failed, so the probes alone decide (approx_hessian.py).
5. The EDM is within the errors of f, of its derivatives or of x (newton.py, and
   `Classifier.without_confirmed_model`).

A saddle is left (newton.py), and a wrong derivative is found by the model's source. A kink that is
just beside x can be missed, and the EDM is then too small.
"""

import math
from dataclasses import replace

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import EPS
from lazytaylor._derivatives.noise import LARGE_NOISE, SIGNIFICANT
from lazytaylor._derivatives.scale import generic_weights
from lazytaylor._derivatives.steps import central_steps
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Ending, Reason
from lazytaylor._termination.divergence import RunawayCheck
from lazytaylor._termination.goal import ACCEPTED_POWER, Goal, has_reached_zero
from lazytaylor._termination.log_scale import has_vanished
from lazytaylor._termination.messages import AT_THE_EDGE, NO_PROGRESS, listed
from lazytaylor._termination.source import Finding, NewtonResult

_SMOOTH = 1 / 7  # at a quarter of a probe, a second difference is 1/16 as large; at a kink, 1/4
_LONGER = 16.0  # times the model's own probes
_LOCAL = 1e-3  # of `Scale.max_move`: probes so short show the shape at the point itself

_PLATEAU = (
    "f is flat around this point, as on a plateau. Start where it responds to x, or give x_scale "
    "if the variables must change by far more than their size."
)
_KINK = (
    "f has a kink here, so it cannot be told whether this is a minimum. Smooth it (for |t|, take "
    "sqrt(t² + small)), or use a method for nonsmooth functions."
)
_TOO_NOISY = (
    "The noise of f, about {:.2g}, hides whether this is a minimum. Compute f more accurately: "
    "tighten the simulation's tolerances, or print more digits."
)
_UNCONFIRMED_FIT = (
    "No step makes progress, but the Jacobian does not show this to be a minimum: it may be a "
    "saddle, a plateau or a kink. Give jac, or start elsewhere."
)


class Classifier:
    def __init__(self, tools: Toolkit, goal: Goal) -> None:
        self._tools, self._goal = tools, goal
        self._scale, self._noise, self._prober = tools.scale, tools.noise, tools.prober
        self._runaway_check = RunawayCheck(tools, goal)

    def observe(self, point: Point) -> None:
        self._runaway_check.observe(point)

    def stationary(self, newton: NewtonResult, finding: Finding) -> Ending:
        """Classify a point where the EDM is negligible and no probe is lower."""
        failure = self._runaway(newton)
        if not has_reached_zero(self._scale, newton.point):
            failure = failure or self._plateau(newton)
            if finding is not Finding.CONFIRMED:
                failure = failure or self._kink_or_edge(newton) or self._too_noisy(newton)
        return self._ending(newton, failure or self._minimum(newton))

    def without_confirmed_model(self, newton: NewtonResult | None) -> Ending:
        """Classify a point where no model could be confirmed, and no step helps.

        It is still a success if the model's step has promised too little for it to resolve.
        """
        if newton is None or newton.model.source == "gauss_newton":
            return Ending(Status.STALLED, _UNCONFIRMED_FIT)
        # Differences resolve no less than the rise of f at their probes, and none was lower.
        if newton.has_failed and newton.edm <= (goal := SIGNIFICANT * newton.model.probe_height):
            return self.stationary(replace(newton, goal=goal), Finding.NOTHING_LOWER)
        failure = self._kink_or_edge(newton) or self._too_noisy(newton)
        return self._ending(newton, failure or (Status.STALLED, NO_PROGRESS))

    def unless_at_edge(self, lower: Point) -> Point | Ending:
        """Return a lower point, unless it has a value but no derivatives to go on with."""
        return lower if lower.finite else Ending(Status.NOT_FINITE, AT_THE_EDGE)

    def _kink_or_edge(self, newton: NewtonResult) -> Reason | None:
        """Compare second differences at two lengths along one generic direction."""
        scale, point, model = self._scale, newton.point, newton.model
        # Longer than the model's probes if the noise allows, since x may be just beside the kink.
        stretch = np.clip(scale.precision ** (-1 / 6) / _LONGER, 1.0, _LONGER)
        weights = generic_weights(point.x.size) * (model.active == 0)
        probe = weights * central_steps(scale, point.x, point.f)
        if not model.is_complete:  # the variables' lengths have then not been measured here
            probe = self._prober.along(point, probe[None]).probes[0]
        probe = np.minimum(stretch * probe, weights * scale.max_move(point.x))
        long, short = np.abs(self._prober.central(point, np.array([probe, probe / 4])).curvatures)
        if model.meets_edge or not np.isfinite(long):
            return Status.NOT_FINITE, AT_THE_EDGE

        def is_sharp() -> bool:
            return bool(short > _SMOOTH * long + self._noise.least_difference(point.f, 2))

        if is_sharp():
            self._prober.measure_noise(point)
        return (Status.STALLED, _KINK) if is_sharp() else None

    def _runaway(self, newton: NewtonResult) -> Reason | None:
        if newton.model.meets_edge:  # what seems flat may have had no value
            return None
        return self._runaway_check.check(newton.point, newton.model)

    def _plateau(self, newton: NewtonResult) -> Reason | None:
        model = newton.model
        if len(model.directions) or model.active.any():
            return None
        if model.meets_edge:
            return Status.NOT_FINITE, AT_THE_EDGE
        return self._too_noisy(newton) or (Status.STALLED, _PLATEAU)

    def _too_noisy(self, newton: NewtonResult) -> Reason | None:
        point, directions, noise = newton.point, newton.model.directions, self._noise.value
        if noise <= LARGE_NOISE * max(abs(point.f), self._scale.decrease(point.f)):
            return None
        # A start at a minimum of 0 has seen no variation, but short probes may show a steep one.
        if len(directions) and (self._scale.move_ratio(point.x, directions) <= _LOCAL).all():
            increases = self._prober.central(point, _LONGER * directions).curvatures
            if noise <= LARGE_NOISE * increases.min():
                return None
        return Status.NOISE, _TOO_NOISY.format(noise)

    def _minimum(self, newton: NewtonResult) -> Reason:
        message, flat = self._why_negligible(newton), newton.model.flat
        if not len(flat):
            return Status.CONVERGED, f"{message}."
        variables = self._tools.counter.variables
        is_flat, at_zero = newton.model.flat_variables, has_vanished(variables, newton.point.x)
        if len(flat) > np.count_nonzero(is_flat & at_zero):
            names = listed(variables, is_flat & ~at_zero) or "a combination of the variables"
            message += f". f does not depend on {names} here"
        if (is_flat & at_zero).any():
            message += f". The best value of {listed(variables, is_flat & at_zero)} is 0"
        return Status.CONVERGED, f"{message}."

    def _why_negligible(self, newton: NewtonResult) -> str:
        goal, point, edm, noise = self._goal, newton.point, newton.edm, self._noise.value
        of_ftol = goal.ftol * goal.size(point)
        if not newton.is_last_step and edm <= of_ftol and noise <= of_ftol:
            return "The decrease that is left is within ftol"
        if noise <= newton.goal and (newton.is_last_step or edm <= goal.absolute):
            return "The distance that is left is a small fraction of a standard error"
        if has_reached_zero(self._scale, point):
            return "f has decreased to 0"
        if goal.near_zero(point, newton.step, edm, ACCEPTED_POWER) > noise:
            return "f tends to 0, and the decrease that is left is below ftol² times the total"
        if newton.is_edm_unreliable:
            return (
                "No step or probe along the eigenvectors of approx_hess lowers f by more than ftol"
            )
        message = f"The decrease that is left is within the {max(newton.goal, noise):.2g} that"
        if noise > goal.relative(point) and not self._is_rounding(newton):
            return f"{message} the noise of f, about {noise:.2g}, may hide"
        return f"{message} rounding errors or finite differences may hide"

    def _is_rounding(self, newton: NewtonResult) -> bool:
        """Return whether the noise is no more than the rounding of f, or of x in f's terms."""
        f, of_x = newton.point.f, newton.model.rounding_edm(newton.point.x)
        rounding = EPS * (abs(f) + self._scale.decrease(f)) + of_x + math.sqrt(2 * abs(f) * of_x)
        return self._noise.value <= SIGNIFICANT * rounding

    def _ending(self, newton: NewtonResult, reason: Reason) -> Ending:
        point, edm, goal = newton.point, newton.edm, self._goal.relative(newton.point)
        if newton.is_edm_unreliable:
            edm = math.nan
        else:
            goal = max(goal, newton.goal)
        return Ending(*reason, point, newton.model, edm, goal, self._goal.margin(point))
