"""The test without units for a sum of squares, where a fresh Jacobian is nearly all the evidence.

Gauss and Newton's bowl costs no call but those for the Jacobian, which the standard errors need
anyway, and one probe bears it out. Where it says too little, the inspection of f takes over.
"""

import math
from collections import deque
from typing import Literal

import numpy as np

from lazytaylor._core.records import Loss, Point
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Array, norm
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._termination import classification as verdicts
from lazytaylor._termination.curvature import held_slopes
from lazytaylor._termination.jacobian_check import Witness
from lazytaylor._termination.optimality import Inspection
from lazytaylor._termination.quadratic import Bowl
from lazytaylor._termination.svd import Linearization, SparseLinearization

_SECOND_CHANCES = 2  # for the engine's own model, when Gauss and Newton's step has failed
_TRAIL = 4  # points; the residuals have bent too much since older ones
_MISLED = 4.0  # times the error of the Jacobian: a slope that may be all error


class Fit(Inspection):
    def __init__(self, oracle: CountedEvaluator, oracle_order: int, ftol: float, loss: Loss):
        super().__init__(oracle, oracle_order, ftol)
        self._jacobians = oracle.jacobians
        self._loss = loss
        self._failures = 0
        self._linear: Linearization | SparseLinearization  # of the last bowl
        self._trail: deque[tuple[Array, Array]] = deque(maxlen=_TRAIL)  # x and the residuals

    def is_due(self, point: Point, target: Array, gain: float) -> Literal["now", "soon"] | None:
        """The engine's own steps are cheaper than an inspection's, so it never comes early."""
        self.goal.note(point)
        if self._jacobians.is_given:
            self._trail.append((point.x, self._jacobians.residuals(point)))
        return "now" if self._is_negligible(point, target - point.x, gain) else None

    def find_lower(self, start: Point, is_early: bool) -> Point | None:
        oracle = self._oracle
        while bowl := self._bowl(start):
            step, gap = bowl.newton(start, bowl.slopes)
            if not self._is_negligible(start, step, gap):
                share = 1 / max(1.0, float(oracle.scale.remoteness(start.x, step)))
                trial = oracle.at(start.x + share * step)
                if oracle.decrease(start, trial) >= gap / 4:
                    self._failures = 0
                    return trial
                if oracle.roughness.has_foiled(start, trial):
                    continue
                is_misled = self._is_misled(start, step, gap)
                if is_misled and self._jacobians.refine(start):
                    continue
                if not is_misled and gap > self._blur(start):
                    self._failures += 1
                    if self._failures <= _SECOND_CHANCES:
                        return None
                    if self._sharpen(start):
                        continue
                    break
            witness = Witness(oracle, self._loss, start, bowl, self._linear)
            testimony = witness.testimony(self._trail)
            if testimony == "borne out":
                self._jacobians.borne_out = start
                raise self._verdict(start, bowl, is_plain=True)
            if testimony == "in doubt" or not self._sharpen(start):
                if testimony == "wrong":
                    raise Stop(Status.BAD_GRADIENT, verdicts.WRONG_JACOBIAN)
                break
        self._failures = 0
        if self._jacobians.are_sparse and not self._order:  # that would probe each variable
            raise Stop(Status.STALLED, verdicts.UNCONFIRMED_FIT)
        return super().find_lower(start, is_early)

    def _bowl(self, point: Point) -> Bowl | None:
        """None if the Jacobian shows nothing at all."""
        oracle, jacobians = self._oracle, self._jacobians
        jacobian = jacobians.at(point)
        _, slopes, curvatures = self._loss(jacobians.residuals(point))
        gradient = slopes @ jacobian
        if not self._order:
            point.estimate = gradient
        held = held_slopes(oracle.scale, point, gradient, self.goal.margin(point))
        terms = jacobian, curvatures, jacobians.errors, held == 0
        linear = (
            SparseLinearization(*terms, slopes)
            if jacobians.are_sparse
            else Linearization.of(*terms)
        )
        axes, flat, nowhere = linear.unit_steps, linear.lost_steps, np.zeros(point.x.size)
        if len(flat) and jacobians.refine(point):
            return self._bowl(point)
        self._linear = linear
        if len(flat) and not len(axes):
            return None
        findings = flat, False, True, nowhere, nowhere, held
        return Bowl(axes, axes @ gradient, np.ones(len(axes)), *findings)

    def _is_negligible(self, point: Point, step: Array, gain: float) -> bool:
        floor = self._jacobians.error(point, self._slopes(point)) ** 2 / 2
        return gain <= floor or self.goal.is_met(point, step, gain, is_noise_known=True)

    def _is_misled(self, point: Point, step: Array, gap: float) -> bool:
        """Whether noise in the differences can account for all that the step has promised."""
        slopes = self._slopes(point)
        doubt = self._jacobians.doubt(step) * norm(slopes) / math.sqrt(slopes.size)
        return bool(self._oracle.noise.of_residuals) and gap <= _MISLED * doubt

    def _blur(self, point: Point) -> float:
        """By how much the errors of the residuals may change f."""
        slopes = self._slopes(point)
        return max(self._jacobians.error(point, slopes) * norm(slopes), self.goal.margin(point))

    def _slopes(self, point: Point) -> Array:
        return self._loss(self._jacobians.residuals(point))[1]

    def _sharpen(self, point: Point) -> bool:
        """True if the next Jacobian, or what is expected of it, will be more exact."""
        return self._jacobians.learns_noise(point) or self._jacobians.refine(point)
