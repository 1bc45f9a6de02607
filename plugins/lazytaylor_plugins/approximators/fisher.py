"""The oracle's Gauss–Newton or Fisher matrix, corrected by secant pairs."""

import math
from dataclasses import dataclass

import numpy as np

from lazytaylor import (
    Array,
    Block,
    DenseTensor,
    Evaluator,
    Point,
    Setting,
    Step,
    Tensor,
    TensorApproximator,
)
from lazytaylor_plugins.approximators.secants import absolute, is_informative

_BARRIER = 1.5  # times Coleman and Li's term
_LEAST_ROOM = 0.5  # of a unit; without it no step would ever reach a bound
_FORGETTING, _MOST_LEAD = 0.25, 3.0  # the rival's score is a running mean of logarithms
_LEADS_ABOVE = {False: 0.5, True: -1.0}  # by whether it leads now: changing back and forth is worst
_DAMPING = 0.2
_UNITS_IN_BOX = 10.0
_LONGEST_UNIT = 1e3  # times the way along which a variable changes f by all its height


@dataclass
class Fisher(TensorApproximator):
    """`approx_hess` as it is, or with a secant correction: whichever foretold the last step better.

    Without `correct` it is never corrected. With `barrier`, a variable bends by its slope over
    the room that it has left. See docs/method.md.
    """

    accurate = False

    correct: bool = True
    barrier: bool = True

    def refusal(self, setting: Setting) -> str | None:
        if not setting.has_approx_hess:
            return "it needs approx_hess, or an oracle that has one"
        return None if setting.order == 2 else f"it needs order=2, not {setting.order}"

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._correction = np.zeros((setting.n, setting.n))
        self._is_corrected, self._height = False, 0.0
        self._rival = _Rival(setting.n)

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        given, scale = given_matrix(point), self._scale(point)
        matrix = given + self._correction if self._is_corrected else given
        matrix = self._rival.matrix if self._rival.leads else matrix
        gradient = point.derivatives[1]
        if point.box is not None:
            held = point.box.holds(point.x, gradient)
            room = np.where(held | (gradient == 0), np.inf, point.box.room(point.x, -gradient))
            bends = _BARRIER * np.abs(gradient) / np.maximum(room, _LEAST_ROOM * scale)
            matrix = matrix + np.diag(self.barrier * bends)
        tensor = absolute(DenseTensor(np.nan_to_num(scale[:, None] * matrix * scale)), point)
        tensor.scale = scale
        return tensor

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        if not accepted:
            return step.model.tensor
        if self.correct and is_informative(step):
            self._learn(step)
        return self.build(step.trial, step.block, oracle)

    def _learn(self, step: Step) -> None:
        """Dennis, Gay and Welsch's update (1981) of what the matrix lacks, and their choice."""
        origin, trial, correction = step.origin, step.trial, self._correction
        s, y = trial.x - origin.x, trial.derivatives[1] - origin.derivatives[1]
        before, after = given_matrix(origin), given_matrix(trial)
        bend = -2 * float(step.decrease + origin.derivatives[1] @ s)
        error, added = bend - float(s @ before @ s), s @ correction @ s
        self._rival.learn(
            s, y, self._scale(origin), bend, error - self._is_corrected * float(added)
        )
        self._is_corrected = bool(abs(error - added) < abs(error))

        lack = y - (before + after) @ s / 2
        correction = correction * np.fmin(abs(s @ lack / added), 1.0)  # it shrinks with the misfit
        miss, v = lack - correction @ s, y if y @ s > 0 else before @ s
        v = v / (v @ s)
        correction += np.outer(miss, v) + np.outer(v, miss) - (miss @ s) * np.outer(v, v)
        self._correction = correction if math.isfinite(correction.sum()) else np.zeros_like(before)

    def _scale(self, point: Point) -> Array:
        """A share of the box; without one, the variable's size."""
        if self.setting.x_scale is not None:
            return self.setting.x_scale
        scale = np.maximum(np.abs(point.x), 1.0)
        if point.box is not None:
            widths = point.box.upper - point.box.lower
            scale = np.where(np.isfinite(widths), widths / _UNITS_IN_BOX, scale)
        self._height = max(self._height, abs(point.f))
        lengths = np.sqrt(self._height / np.diag(given_matrix(point)))
        return np.where(lengths > 0, np.minimum(scale, _LONGEST_UNIT * lengths), scale)


class _Rival:
    """BFGS, which owes the oracle's matrix nothing. It `leads` while it has lately foretold f much
    better, as it does if that matrix is wrong."""

    def __init__(self, n: int) -> None:
        self.matrix, self.leads = np.zeros((n, n)), False
        self._score = 0.0

    def learn(self, s: Array, y: Array, units: Array, bend: float, to_beat: float) -> None:
        """`bend` is sᵀHs as the values have it, and the other model has missed it by `to_beat`."""
        if s @ self.matrix @ s > 0:
            lead = np.nan_to_num(np.log(np.abs(np.divide(to_beat, bend - s @ self.matrix @ s))))
            self._score += _FORGETTING * (np.clip(lead, -_MOST_LEAD, _MOST_LEAD) - self._score)
            self.leads = self._score > _LEADS_ABOVE[self.leads]
        else:
            self.matrix = np.diag(np.linalg.norm(y * units) / np.linalg.norm(s / units) / units**2)
        turn = self.matrix @ s
        if y @ s < _DAMPING * (own := s @ turn):  # Powell's way to keep it convex
            y = turn + (1 - _DAMPING) * own / (own - y @ s) * (y - turn)
        matrix = self.matrix + np.outer(y, y) / (y @ s) - np.outer(turn, turn) / own
        self.matrix = matrix if math.isfinite(matrix.sum()) else np.zeros_like(matrix)


def given_matrix(point: Point) -> Array:
    """The symmetric part of `approx_hess`; 0 where the oracle had none to give."""
    matrix = point.approx_hess
    if matrix is None or not np.isfinite(matrix).all():
        return np.zeros((point.x.size, point.x.size))
    return (matrix + matrix.T) / 2
