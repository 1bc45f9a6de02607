"""Secant tensors for each residual of a sum of squares."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lazytaylor import (
    Array,
    Block,
    Evaluator,
    Model,
    Point,
    Setting,
    Step,
    Tensor,
    TensorApproximator,
)
from lazytaylor_plugins.approximators.residual_model import Bends, ResidualModel, ResidualTensor
from lazytaylor_plugins.approximators.secants import HERMITE_RANGE

SMALL = 200_000  # entries of a Jacobian; up to here each residual has vectors of its own
_WILD = 10.0  # a rejected step that missed r by this many times its change says nothing of here
_STEEPER, _HIGHER = 1e2, 1e3  # than now: so much is remembered of a wild start
_ROUNDING = 1e-12  # of a residual's terms


class ResidualApproximator(TensorApproximator):
    """What is common to those that hand out a `ResidualTensor`."""

    accurate = False

    def refusal(self, setting: Setting) -> str | None:
        if setting.loss is None:
            return "it needs residuals: use least_squares, or an oracle that has them"
        return None if setting.order <= 2 else f"it needs order=1 or 2, not {setting.order}"

    def memory(self, setting: Setting) -> int:
        return 8 * 8 * setting.n**2

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._slopes = np.zeros(setting.n)
        self._height = 0.0

    def make_model(self, derivatives: Sequence[Array], tensor: Tensor, *others: Any) -> Model:
        assert isinstance(tensor, ResidualTensor)
        return ResidualModel(derivatives, tensor, *others)

    def _fresh_jacobian(self, point: Point, oracle: Evaluator) -> Array:
        jacobian = oracle.jacobian(point)
        assert point.residuals is not None
        slopes = self._column_norms(jacobian)
        self._slopes = np.where(
            slopes > 0, np.clip(self._slopes, slopes, _STEEPER * slopes), self._slopes
        )
        self._height = self._height or float(np.linalg.norm(point.residuals))
        return jacobian

    def _column_norms(self, jacobian: Array) -> Array:
        return np.asarray(np.sqrt(np.einsum("ij,ij->j", jacobian, jacobian)))

    def _scale(self, point: Point) -> Array:
        """What changes the residuals by their first norm, at the steepest slope so far (after
        Moré, 1978); but no more than the variable's size, since a faint slope may not last."""
        if self.setting.x_scale is not None:
            return self.setting.x_scale
        x, x0 = point.x, self.setting.x0
        size = np.maximum(np.maximum(np.abs(x), np.abs(x0)), 1.0)
        if self.setting.box is not None:
            size = np.minimum(size, self.setting.box.upper - self.setting.box.lower)
        assert point.residuals is not None
        lengths = min(self._height, _HIGHER * np.linalg.norm(point.residuals)) / self._slopes
        return np.where(lengths > 0, np.minimum(lengths, size), size)

    def _tensor(self, point: Point, jacobian: Array, bends: Bends | None) -> ResidualTensor:
        setting, scale = self.setting, self._scale(point)
        assert setting.loss and point.residuals is not None
        return ResidualTensor(
            setting.order, setting.loss, point.residuals, jacobian, bends, scale, scale
        )


def is_telling(step: Step, accepted: bool) -> bool:
    """Whether the residuals at the trial point tell of those where the next step starts."""
    tensor, origin, trial = step.model.tensor, step.origin, step.trial
    assert isinstance(tensor, ResidualTensor)
    if not (trial.finite and step.moved) or trial.residuals is None or step.walls.any():
        return False
    change = tensor.change((trial.x - origin.x) / tensor.stretch)
    miss = np.linalg.norm(trial.residuals - tensor.residuals - change)
    return accepted or bool(miss < _WILD * np.linalg.norm(change))


@dataclass
class ResidualSecants(ResidualApproximator):
    """A fresh Jacobian at each step, and each residual's Hessian from the last few `pairs`.

    With `sparse`, a residual bends only in the variables whose slopes were seen to change. With
    `hermite`, its values sharpen the curvature along each step. `pairs=0` is Gauss–Newton.
    """

    pairs: int = 5
    sparse: bool = True
    hermite: bool = True

    def refusal(self, setting: Setting) -> str | None:
        if self.pairs < 0:
            return f"approximator.pairs must be at least 0, not {self.pairs}"
        return super().refusal(setting)

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._pairs: deque[tuple[Array, Array]] | None = None

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        jacobian = self._fresh_jacobian(point, oracle)
        if self._pairs is None:  # a pair is as large as the Jacobian
            self._pairs = deque(maxlen=min(self.pairs, max(1, 5 * SMALL // jacobian.size)))
        return self._tensor(point, jacobian, self._bends(self._scale(point)))

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        assert self._pairs is not None
        if not is_telling(step, accepted):
            return self.build(step.trial, step.block, oracle) if accepted else step.model.tensor
        far, near = (step.origin, step.trial) if accepted else (step.trial, step.origin)
        is_free = self.setting.oracle_order or self.setting.workers > self.setting.n
        if self.pairs and (accepted or is_free):
            self._pairs.append(self._pair(far, near, oracle))
        return self.build(near, step.block, oracle)

    def _pair(self, far: Point, near: Point, oracle: Evaluator) -> tuple[Array, Array]:
        """s, and T[s] at the end where the next step starts."""
        s, before, after = near.x - far.x, oracle.jacobian(far), oracle.jacobian(near)
        change = after - before
        assert far.residuals is not None and near.residuals is not None
        if self.hermite:
            skew = 6 * (far.residuals - near.residuals) + 3 * (before @ s + after @ s)
            doubt = _ROUNDING * (np.abs(near.residuals) + np.abs(after @ np.abs(near.x)))
            factors = np.clip(np.nan_to_num(1 + skew / (change @ s), nan=1.0), *HERMITE_RANGE)
            change *= np.where(np.abs(skew) > doubt, factors, 1.0)[:, None]
        return s, change

    def _bends(self, scale: Array) -> Bends | None:
        """Powell's symmetric update for each pair in turn, oldest first."""
        if not self._pairs:
            return None
        k, (m, n) = len(self._pairs), self._pairs[0][1].shape
        apart = self.sparse and m * n <= SMALL
        bends = Bends(
            np.full((k, 1), 2.0), np.empty((k, m, n)), np.empty((k, m if apart else 1, n))
        )
        for j, (s, change) in enumerate(self._pairs):
            miss, v = bends.a[j], bends.v[j]
            miss[:] = change - Bends(*(part[:j] for part in bends)).once(s) if j else change
            v[:] = s / scale**2
            if apart:
                v *= (change != 0) | ~(change * s).any(axis=1, keepdims=True)
            v /= (v @ s)[:, None]
            miss -= (miss @ s / 2)[:, None] * v
        return bends if math.isfinite(bends.a.sum()) else None
