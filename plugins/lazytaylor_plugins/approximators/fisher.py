"""The oracle's Gauss–Newton or Fisher matrix F, corrected by secant pairs (s, y).

Three models compete: F; F + S, where S is the sized secant correction of Dennis, Gay and Welsch
(1981; Nocedal and Wright, Numerical Optimization, section 10.3); and a damped BFGS matrix that
does not use F. They are compared by how well they predicted the curvature ⟨s, Hs⟩ that the values
show. Near a bound the diagonal term |gᵢ|/(distance to it) of Coleman and Li (1996) is added.
"""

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
from lazytaylor_plugins.approximators.secants import absolute, damped, is_informative

_BARRIER = 1.5  # times Coleman and Li's term
_LEAST_DISTANCE = 0.5  # of a unit; without it no step would ever reach a bound
_FORGETTING, _MAX_ADVANTAGE = 0.25, 3.0  # BFGS's score is a running mean of log error ratios
_USED_ABOVE = 0.5  # that score
_UNITS_IN_BOX = 10.0
_LONGEST_UNIT = 1e3  # times √(max|f|/Fᵢᵢ), over which a variable changes f by its size


@dataclass
class Fisher(TensorApproximator):
    """`approx_hess` as it is or with a secant correction, whichever predicted the last step better.

    Without `correct` it is never corrected. With `barrier`, each variable's curvature grows by its
    derivative over its distance to the bound ahead. See docs/method.md.
    """

    accurate = False

    correct: bool = True
    barrier: bool = True

    def refusal(self, setting: Setting) -> str | None:
        if setting.structure.kind != "approx_hess":
            return "it needs approx_hess, or an oracle that has one"
        return None if setting.order == 2 else f"it needs order=2, not {setting.order}"

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._correction = np.zeros((setting.n, setting.n))
        self._is_corrected, self._largest_f = False, 0.0
        self._bfgs = _Fallback(setting.n)

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        given, scale = given_matrix(point), self._scale(point)
        matrix = given + self._correction if self._is_corrected else given
        matrix = self._bfgs.matrix if self._bfgs.is_used else matrix
        gradient = point.derivatives[1]
        if point.box is not None:
            active = point.box.active(point.x, gradient)
            room = np.where(active | (gradient == 0), np.inf, point.box.room(point.x, -gradient))
            barrier = _BARRIER * np.abs(gradient) / np.maximum(room, _LEAST_DISTANCE * scale)
            matrix = matrix + np.diag(self.barrier * barrier)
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
        """Update S and the BFGS matrix, and choose the model for the next step."""
        origin, trial, correction = step.origin, step.trial, self._correction
        s, y = trial.x - origin.x, trial.derivatives[1] - origin.derivatives[1]
        before, after = given_matrix(origin), given_matrix(trial)
        curvature = -2 * float(step.decrease + origin.derivatives[1] @ s)
        error, added = curvature - float(s @ before @ s), s @ correction @ s
        self._bfgs.learn(
            s, y, self._scale(origin), curvature, error - self._is_corrected * float(added)
        )
        self._is_corrected = bool(abs(error - added) < abs(error))

        wanted = y - (before + after) @ s / 2
        correction = correction * np.fmin(abs(s @ wanted / added), 1.0)  # the sizing
        residual, v = wanted - correction @ s, y if y @ s > 0 else before @ s
        v = v / (v @ s)
        correction += (
            np.outer(residual, v) + np.outer(v, residual) - (residual @ s) * np.outer(v, v)
        )
        self._correction = correction if math.isfinite(correction.sum()) else np.zeros_like(before)

    def _scale(self, point: Point) -> Array:
        """Return each variable's size, but at most a tenth of the box's width."""
        if self.setting.x_scale is not None:
            return self.setting.x_scale
        scale = np.maximum(np.abs(point.x), 1.0)
        if point.box is not None:
            scale = np.minimum(scale, (point.box.upper - point.box.lower) / _UNITS_IN_BOX)
        self._largest_f = max(self._largest_f, abs(point.f))
        lengths = np.sqrt(self._largest_f / np.diag(given_matrix(point)))
        return np.where(lengths > 0, np.minimum(scale, _LONGEST_UNIT * lengths), scale)


class _Fallback:
    """A BFGS matrix, used while it has lately predicted f much better, as it does if F is wrong."""

    def __init__(self, n: int) -> None:
        self.matrix, self.is_used = np.zeros((n, n)), False
        self._score = 0.0

    def learn(self, s: Array, y: Array, units: Array, curvature: float, other_error: float) -> None:
        """Score its prediction of ⟨s, Hs⟩ = `curvature` against the other model's, and update."""
        if s @ self.matrix @ s > 0:
            advantage = np.nan_to_num(
                np.log(np.abs(np.divide(other_error, curvature - s @ self.matrix @ s)))
            )
            self._score += _FORGETTING * (
                np.clip(advantage, -_MAX_ADVANTAGE, _MAX_ADVANTAGE) - self._score
            )
            self.is_used = self._score > _USED_ABOVE
        else:
            self.matrix = np.diag(np.linalg.norm(y * units) / np.linalg.norm(s / units) / units**2)
        image = self.matrix @ s
        y = damped(s, y, image)
        matrix = self.matrix + np.outer(y, y) / (y @ s) - np.outer(image, image) / (s @ image)
        self.matrix = matrix if math.isfinite(matrix.sum()) else np.zeros_like(matrix)


def given_matrix(point: Point) -> Array:
    """Return the symmetric part of `approx_hess`; 0 where the oracle had none to give."""
    matrix = point.approx_hess
    if matrix is None or not np.isfinite(matrix).all():
        return np.zeros((point.x.size, point.x.size))
    return (matrix + matrix.T) / 2
