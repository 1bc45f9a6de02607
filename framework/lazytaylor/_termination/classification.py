"""The last step of the optimality check: what kind of point is it where f decreases no further?

=====================  ============  =========================================================
the point              status        the evidence
=====================  ============  =========================================================
a minimum              CONVERGED     the EDM meets its goal, and no probe is lower
with flat directions   CONVERGED     the same, and the message names them
as near as is known    CONVERGED     the Newton step fails, and promised little more than the
                                     probes around the point have risen
an endless valley      NOT_ATTAINED  f has converged, but some variables keep growing
a plateau              STALLED       f is flat in every direction
a kink                 STALLED       second differences shrink as h, not as h²
the domain's edge      NOT_FINITE    a probe has no value
hidden by noise        NOISE         the noise is not small beside the variation of f
none of these          STALLED       the model promises a decrease that no step gives
=====================  ============  =========================================================

A saddle is left (newton.py), and a wrong derivative is found by the model's source.
"""

import math
from dataclasses import replace

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import EPS
from lazytaylor._derivatives.noise import SIGNIFICANT
from lazytaylor._derivatives.scale import generic_weights
from lazytaylor._derivatives.steps import central_steps
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.divergence import RunawayCheck, not_attained
from lazytaylor._termination.goal import Goal
from lazytaylor._termination.log_scale import has_vanished
from lazytaylor._termination.messages import AT_THE_EDGE, NO_PROGRESS, listed
from lazytaylor._termination.source import Descent, Finding

_SMOOTH = 1 / 7  # at a quarter of a probe, a second difference is 1/16 as large; at a kink, 1/4
_LONGER = 16.0  # times the model's own probes
_LOCAL = 1e-3  # of `Scale.max_move`: probes so short show the shape at the point itself
_MOST_NOISE = 1e-3  # of the variation of f. With more, probes are so long that they miss valleys.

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

_Reason = tuple[Status, str]


class Classifier:
    def __init__(self, tools: Toolkit, goal: Goal) -> None:
        self._tools, self._goal = tools, goal
        self._scale, self._noise, self._prober = tools.scale, tools.noise, tools.prober
        self._runaway_check = RunawayCheck(tools, goal)

    def observe(self, point: Point) -> None:
        self._runaway_check.observe(point)

    def stationary(self, descent: Descent, finding: Finding) -> Ending:
        """Classify a point where the EDM is negligible and no probe is lower."""
        failure = self._runaway(descent)
        if not descent.point.f == 0 < self._scale.first_f:  # no loss can improve on 0
            failure = failure or self._plateau(descent)
            if finding is not Finding.CONFIRMED:
                failure = failure or self._kink_or_edge(descent) or self._too_noisy(descent)
        return self._ending(descent, failure or self._minimum(descent))

    def unconfirmed(self, descent: Descent | None) -> Ending:
        """Classify a point where no model could be confirmed, and no step helps."""
        if descent is None or descent.model.source == "gauss_newton":
            return Ending(Status.STALLED, _UNCONFIRMED_FIT)
        # The differences are no more accurate than that, and no probe around the point is lower.
        if descent.has_failed and descent.edm <= (goal := SIGNIFICANT * descent.model.probe_height):
            return self.stationary(replace(descent, goal=goal), Finding.NOTHING_LOWER)
        failure = self._kink_or_edge(descent) or self._too_noisy(descent)
        return self._ending(descent, failure or (Status.STALLED, NO_PROGRESS))

    def unless_at_edge(self, lower: Point) -> Point | Ending:
        """Return a lower point, unless it has a value but no derivatives to go on with."""
        return lower if lower.finite else Ending(Status.NOT_FINITE, AT_THE_EDGE)

    def _kink_or_edge(self, descent: Descent) -> _Reason | None:
        """Compare second differences at two lengths along one generic direction."""
        scale, point, model = self._scale, descent.point, descent.model
        # Longer than the model's probes if the noise allows, since x may be just beside the kink.
        stretch = np.clip(scale.precision ** (-1 / 6) / _LONGER, 1.0, _LONGER)
        steps = np.minimum(
            stretch * central_steps(scale, point.x, point.f), scale.max_move(point.x)
        )
        probe = generic_weights(point.x.size) * steps * (model.active == 0)
        long, short = np.abs(self._prober.central(point, np.array([probe, probe / 4])).curvatures)
        if model.meets_edge or not np.isfinite(long):
            return Status.NOT_FINITE, AT_THE_EDGE

        def is_sharp() -> bool:
            return bool(short > _SMOOTH * long + self._noise.least_difference(point.f, 2))

        if is_sharp():
            self._prober.measure_noise(point)
        return (Status.STALLED, _KINK) if is_sharp() else None

    def _runaway(self, descent: Descent) -> _Reason | None:
        if descent.model.meets_edge:  # what seems flat may have had no value
            return None
        runs_away = self._runaway_check.variables(descent.point, descent.model)
        return not_attained(self._tools, runs_away) if runs_away.any() else None

    def _plateau(self, descent: Descent) -> _Reason | None:
        model = descent.model
        if len(model.directions) or model.active.any():
            return None
        if model.meets_edge:
            return Status.NOT_FINITE, AT_THE_EDGE
        return self._too_noisy(descent) or (Status.STALLED, _PLATEAU)

    def _too_noisy(self, descent: Descent) -> _Reason | None:
        point, directions, noise = descent.point, descent.model.directions, self._noise.value
        if noise <= _MOST_NOISE * max(abs(point.f), self._scale.decrease(point.f)):
            return None
        # A start at a minimum of 0 has seen no variation, but short probes may show a steep one.
        if len(directions) and (self._scale.move_ratio(point.x, directions) <= _LOCAL).all():
            increases = self._prober.central(point, _LONGER * directions).curvatures
            if noise <= _MOST_NOISE * increases.min():
                return None
        return Status.NOISE, _TOO_NOISY.format(noise)

    def _minimum(self, descent: Descent) -> _Reason:
        message, flat = "The decrease that is left is within ftol", descent.model.flat
        if self._noise.value > self._goal.relative(descent.point):
            cause = "rounding error" if self._is_rounding(descent) else "noise"
            message += f" or the {cause} of f, about {self._noise.value:.2g}"
        if not len(flat):
            return Status.CONVERGED, f"{message}."
        variables = self._tools.counter.variables
        is_flat, at_zero = descent.model.flat_variables, has_vanished(variables, descent.point.x)
        if len(flat) > np.count_nonzero(is_flat & at_zero):
            names = listed(variables, is_flat & ~at_zero) or "a combination of the variables"
            message += f". f does not depend on {names} here"
        if (is_flat & at_zero).any():
            message += f". The best value of {listed(variables, is_flat & at_zero)} is 0"
        return Status.CONVERGED, f"{message}."

    def _is_rounding(self, descent: Descent) -> bool:
        """Return whether the noise is no more than the rounding of f, or of x in f's terms."""
        f, of_x = descent.point.f, descent.model.rounding_edm(descent.point.x)
        rounding = EPS * (abs(f) + self._scale.decrease(f)) + of_x + math.sqrt(2 * abs(f) * of_x)
        return self._noise.value <= SIGNIFICANT * rounding

    def _ending(self, descent: Descent, reason: _Reason) -> Ending:
        point, edm, goal = descent.point, descent.edm, self._goal.relative(descent.point)
        if descent.goal == math.inf:  # the model's promise has proved to be of no worth
            edm = math.nan
        else:
            goal = max(goal, descent.goal)
        return Ending(*reason, point, descent.model, edm, goal, self._goal.margin(point))
