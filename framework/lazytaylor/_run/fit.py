"""The test without units for a sum of squares, where a fresh Jacobian is nearly all the evidence.

Gauss and Newton's bowl costs no call but those for the Jacobian, which the standard errors need
anyway, and one probe bears it out. Where it says too little, the inspection of f takes over.
"""

import math
from typing import Literal

import numpy as np

from lazytaylor._core.records import Loss, Point
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Array, norm
from lazytaylor._oracle.evaluator import CountedEvaluator
from lazytaylor._oracle.scale import uneven_weights
from lazytaylor._run import verdicts
from lazytaylor._run.bowl import Bowl
from lazytaylor._run.gauge import held_slopes
from lazytaylor._run.inspection import Inspection
from lazytaylor._run.linearization import Linearization

_SECOND_CHANCES = 2  # for the engine's own model, when Gauss and Newton's step has failed
_PROBE = 1e-4  # of the residuals' norm
_CLEAR = 1e4  # times the error, of r or of f: what a probe must change at least
_ACCURATE = 5e-4  # the error of differences along the probe, and so of the standard errors
_WRONG = 0.02  # the same of a Jacobian that was given
_LEAST_BEND = 0.1  # of the bowl's own: with less, f may bend down in a direction nearby


class Fit(Inspection):
    def __init__(self, oracle: CountedEvaluator, oracle_order: int, ftol: float, loss: Loss):
        super().__init__(oracle, oracle_order, ftol)
        self._jacobians = oracle.jacobians
        self._loss = loss
        self._failures = 0

    def is_due(self, point: Point, target: Array, gain: float) -> Literal["now", "soon"] | None:
        """The engine's own steps are cheaper than an inspection's, so it never comes early."""
        self.goal.note(point)
        return "now" if self._is_negligible(point, target - point.x, gain) else None

    def find_lower(self, start: Point, is_early: bool) -> Point | None:
        while bowl := self._bowl(start):
            step, gap = bowl.newton(start, bowl.slopes)
            if not self._is_negligible(start, step, gap):
                trial = self._search(start, step, gap, may_backtrack=False)
                if trial and self._is_progress(start, trial, gap):
                    self._failures = 0
                    return trial
                if gap > self._blur(start):
                    self._failures += 1
                    if self._failures <= _SECOND_CHANCES:
                        return None
                    if self._sharpen(start):
                        continue
                    break
            findings = self._probe(start, bowl)
            if findings == "borne out":
                self._jacobians.borne_out = start
                raise self._verdict(start, bowl, is_plain=True)
            if findings == "bends less" or not self._sharpen(start):
                if findings == "wrong":
                    raise Stop(Status.BAD_GRADIENT, verdicts.WRONG_JACOBIAN)
                break
        self._failures = 0
        return super().find_lower(start, is_early)

    def _bowl(self, point: Point) -> Bowl | None:
        """None if the Jacobian leaves a direction open."""
        oracle, jacobians = self._oracle, self._jacobians
        jacobian = jacobians.at(point)
        _, slopes, curvatures = self._loss(jacobians.residuals(point))
        gradient = slopes @ jacobian
        if not self._order:
            point.estimate = gradient
        held = held_slopes(oracle.scale, point, gradient, self.goal.margin(point))
        linear = Linearization.of(jacobian, curvatures, jacobians.errors, held == 0)
        if not linear.determined.all():
            return self._bowl(point) if jacobians.refine(point) else None
        axes, nowhere = linear.unit_steps, np.zeros(point.x.size)
        findings = axes[:0], False, True, nowhere, nowhere, held
        return Bowl(axes, axes @ gradient, np.ones(len(axes)), *findings)

    def _is_negligible(self, point: Point, step: Array, gain: float) -> bool:
        floor = self._jacobians.error(point) ** 2 / 2
        return gain <= floor or self.goal.is_met(point, step, gain, is_noise_known=True)

    def _is_progress(self, start: Point, trial: Point, gap: float) -> bool:
        return self._oracle.decrease(start, trial) >= gap / 4

    def _blur(self, point: Point) -> float:
        """By how much the errors of the residuals may change f."""
        slopes = self._loss(self._jacobians.residuals(point))[1]
        return max(self._jacobians.error(point) * norm(slopes), self.goal.margin(point))

    def _sharpen(self, point: Point) -> bool:
        """True if the next Jacobian, or what is expected of it, will be more exact."""
        error = self._jacobians.error(point)
        self._oracle.survey.noise(point)
        return self._jacobians.error(point) > 2 * error or self._jacobians.refine(point)

    def _probe(
        self, point: Point, bowl: Bowl
    ) -> Literal["borne out", "bends less", "inexact", "wrong"]:
        """Whether r changes as the Jacobian says, and f bends up, in a direction that has a share
        in every axis of the bowl."""
        oracle, jacobians = self._oracle, self._jacobians
        residuals, error = jacobians.residuals(point), jacobians.error(point)
        size = norm(residuals)
        length = max(_PROBE * size, math.sqrt(_CLEAR * error * size), _CLEAR * error)
        weights = uneven_weights(len(bowl.axes))
        probe = length / norm(weights) * weights @ bowl.axes if len(bowl.axes) else bowl.held
        probe = probe / max(1.0, float(oracle.scale.remoteness(point.x, probe)))
        probe = (point.x + probe) - point.x
        linear = jacobians.at(point) @ probe
        _, slopes, curvatures = self._loss(residuals)
        excess = oracle.residuals(point.x + probe)[0] - residuals - linear
        miss, allowed = norm(excess), _WRONG if self._order else _ACCURATE
        if not miss <= allowed * norm(linear):  # is it the slope or the bend?
            behind = oracle.residuals(point.x - probe)[0] - residuals + linear
            miss, excess = norm(excess - behind) / 2, (excess + behind) / 2
        if not miss <= allowed * norm(linear) + 2 * error:
            return "wrong" if self._order and math.isfinite(miss) else "inexact"
        own = float(curvatures @ linear**2)
        bend = own + 2 * float(slopes @ excess)
        return "borne out" if bend >= _LEAST_BEND * own or not len(bowl.axes) else "bends less"
