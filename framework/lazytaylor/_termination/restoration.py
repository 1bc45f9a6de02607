"""Seeking a feasible point, whatever f is there, once the run's own steps no longer come closer."""

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._derivatives.constrained import ConstrainedEvaluator
from lazytaylor._derivatives.scale import generic_weights

PROGRESS = 1e-3  # the share of the violation whose removal counts

_CLEARLY_LESS = 0.9  # of the violation: what a Gauss–Newton step may leave, to spare the probes
_PROBE = 0.25  # in scaled variables; so that curvature can lower a violation with no gradient
_MOST_STEPS = 30


class Restoration:
    def __init__(self, evaluator: ConstrainedEvaluator, start: Point) -> None:
        self._evaluator, self._violation = evaluator, evaluator.violation
        self._start: Point | None = start

    def near(self, point: Point) -> Point | None:
        """Return a less violated point: by a Gauss–Newton step, or else by probes along the axes.

        If noise explains the failure of that step, it returns the same point.
        """
        evaluator, trial = self._evaluator, self._gauss_newton(point, 1.0)
        if trial and self._violation(trial) < _CLEARLY_LESS * self._violation(point):
            return trial
        if trial and evaluator.measure_noise(point):
            return point
        units = evaluator.units(point)
        moves = _PROBE * np.vstack([np.diag(units), generic_weights(units.size) * units])
        return self._least(point, trial, *evaluator.at_each(point.x + np.vstack([moves, -moves])))

    def from_start(self) -> Point | None:
        """Return a feasible point that short steps from x0 reach. It is tried only once.

        The pull of f may have led the run to a local minimum of the violation.
        """
        point, self._start = self._start, None
        for _ in range(_MOST_STEPS):
            if point is None or not self._violation(point):
                return point
            point = self._least(point, self._gauss_newton(point, _PROBE))
        return None

    def _gauss_newton(self, point: Point, radius: float) -> Point | None:
        """Return the point of that step, or None if the linearization promises no gain."""
        linearized, units = self._evaluator.linearized(point), self._evaluator.units(point)
        step = linearized.least_violation(radius)
        if linearized.violation(step) < (1 - PROGRESS) * linearized.violation(0 * step):
            return self._evaluator.at(point.x + step * units)
        return None

    def _least(self, point: Point, *trials: Point | None) -> Point | None:
        least = min(filter(None, trials), key=self._violation, default=point)
        is_less = self._violation(least) < (1 - PROGRESS**2) * self._violation(point)
        return least if is_less else None
