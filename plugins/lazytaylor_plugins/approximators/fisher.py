"""The oracle's Gauss–Newton or Fisher matrix, corrected by secant pairs."""

import math
from dataclasses import dataclass

import numpy as np

from lazytaylor import (
    Array,
    Block,
    Evaluator,
    Point,
    Setting,
    SpectralTensor,
    Spectrum,
    Step,
    Tensor,
    TensorApproximator,
)
from lazytaylor_plugins.approximators.secants import is_informative

_BARRIER = 0.8  # Coleman and Li's term has 1, with which no step would ever reach a bound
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

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        given, scale = given_matrix(point), self._scale(point)
        matrix = given + self._correction if self._is_corrected else given
        gradient, held = point.derivatives[1], np.zeros(point.x.size, bool)
        if point.box is not None:
            held = point.box.holds(point.x, gradient)
            room = np.where(held | (gradient == 0), np.inf, point.box.room(point.x, -gradient))
            matrix = matrix + np.diag(self.barrier * _BARRIER * np.abs(gradient) / room)
        matrix = np.nan_to_num(scale[:, None] * matrix * scale)
        spectrum = Spectrum(*np.linalg.eigh(matrix))
        if spectrum.values[0] < 0:  # as in SR1, which says why
            spectrum = spectrum.on_face(~held) if 0 < held.sum() < held.size else spectrum
            spectrum = Spectrum(np.abs(spectrum.values), *spectrum[1:])
        return SpectralTensor(spectrum, scale)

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
        error = step.decrease + origin.derivatives[1] @ s + s @ before @ s / 2
        added = s @ correction @ s
        self._is_corrected = bool(abs(error + added / 2) < abs(error))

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


def given_matrix(point: Point) -> Array:
    """The symmetric part of `approx_hess`; 0 where the oracle had none to give."""
    matrix = point.approx_hess
    if matrix is None or not np.isfinite(matrix).all():
        return np.zeros((point.x.size, point.x.size))
    return (matrix + matrix.T) / 2
