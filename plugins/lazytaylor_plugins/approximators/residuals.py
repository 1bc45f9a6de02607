"""Secant approximations of each residual's Hessian, with a fresh Jacobian at every step.

r, J and T are as in `residual_model`. A step s and the change ΔJ of the Jacobian give the secant
condition Tᵢ·s = ΔJᵢ, which the Powell-symmetric-Broyden update meets with the least change of Tᵢ
(Dennis and Schnabel, Numerical Methods for Unconstrained Optimization and Nonlinear Equations,
section 9.1). The variables are scaled by J's column norms, after Moré (1978).
"""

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
from lazytaylor_plugins.adapters.free import hit_singular_bound
from lazytaylor_plugins.approximators.residual_model import (
    FactoredHessians,
    Hessians,
    ResidualModel,
    ResidualTensor,
)
from lazytaylor_plugins.approximators.secants import HERMITE_RANGE
from lazytaylor_plugins.linalg import norm

SMALL = 200_000  # entries of a Jacobian; up to here each residual has vectors of its own
_MAX_ERROR = 10.0  # times the predicted change of r: a rejected step beyond it is no use
# The scale remembers column norms and ‖r‖ up to these multiples of the present ones, so that a
# start far away is forgotten.
_COLUMN_MEMORY, _RESIDUAL_MEMORY = 1e2, 1e3
_ROUNDING = 1e-12  # of a residual's terms


class ResidualApproximator(TensorApproximator):
    """The base of the approximators that return a `ResidualTensor`."""

    accurate = False

    def refusal(self, setting: Setting) -> str | None:
        if setting.loss is None:
            return "it needs residuals: use least_squares, or an oracle that has them"
        return None if setting.order <= 2 else f"it needs order=1 or 2, not {setting.order}"

    def memory(self, setting: Setting) -> int:
        return 8 * 8 * setting.n**2

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._largest_norms = np.zeros(setting.n)
        self._first_norm = 0.0
        self._least_sizes = np.maximum(np.abs(setting.x0), 1.0)

    def make_model(self, derivatives: Sequence[Array], tensor: Tensor, *others: Any) -> Model:
        assert isinstance(tensor, ResidualTensor)
        return ResidualModel(derivatives, tensor, *others)

    def _fresh_jacobian(self, point: Point, oracle: Evaluator) -> Array:
        """Return the oracle's Jacobian, and record its column norms for the scale."""
        jacobian = oracle.jacobian(point)
        assert point.residuals is not None
        norms, largest = self._column_norms(jacobian), self._largest_norms
        updated = np.minimum(np.maximum(largest, norms), _COLUMN_MEMORY * norms)
        np.copyto(largest, updated, where=np.isfinite(updated / norms))  # unless 0 or inf
        self._first_norm = self._first_norm or norm(point.residuals)
        return jacobian

    def _column_norms(self, jacobian: Array) -> Array:
        return np.asarray(np.sqrt(np.vecdot(jacobian.T, jacobian.T)))

    def _scale(self, point: Point) -> Array:
        """Return ‖r(x0)‖ over each column's largest norm, but at most the variable's size.

        Without that limit a column that is small only here would allow any step.
        """
        if self.setting.x_scale is not None:
            return self.setting.x_scale
        sizes = np.maximum(np.abs(point.x), self._least_sizes)
        if self.setting.box is not None:
            sizes = np.minimum(sizes, self.setting.box.upper - self.setting.box.lower)
        assert point.residuals is not None
        residual_norm = min(self._first_norm, _RESIDUAL_MEMORY * norm(point.residuals))
        return np.asarray(np.fmin((residual_norm or math.inf) / self._largest_norms, sizes))

    def _tensor(
        self, point: Point, jacobian: Array, hessians: Hessians | None, scale: Array
    ) -> ResidualTensor:
        setting = self.setting
        assert setting.loss and point.residuals is not None
        return ResidualTensor(
            setting.order, setting.loss, point.residuals, jacobian, hessians, scale, scale
        )


def has_useful_residuals(step: Step, accepted: bool) -> bool:
    """Return whether the trial point is near enough to inform the model of the next step."""
    tensor, origin, trial = step.model.tensor, step.origin, step.trial
    assert isinstance(tensor, ResidualTensor)
    if not (trial.finite and step.moved) or trial.residuals is None or hit_singular_bound(step):
        return False
    if accepted:
        return True
    change = tensor.change((trial.x - origin.x) / tensor.units)
    return norm(trial.residuals - tensor.residuals - change) < _MAX_ERROR * norm(change)


@dataclass
class ResidualSecants(ResidualApproximator):
    """A fresh Jacobian at each step, and each residual's Hessian from the last few `pairs`.

    With `sparse`, a residual has curvature only in the variables whose derivatives were seen to
    change. With `hermite`, its values correct the curvature along each step. `pairs=0` is
    Gauss–Newton.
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
        scale = self._scale(point)
        return self._tensor(point, jacobian, self._hessians(scale), scale)

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        assert self._pairs is not None
        if not has_useful_residuals(step, accepted):
            return self.build(step.trial, step.block, oracle) if accepted else step.model.tensor
        far, near = (step.origin, step.trial) if accepted else (step.trial, step.origin)
        is_jacobian_free = self.setting.oracle_order or self.setting.workers > self.setting.n
        if self.pairs and (accepted or is_jacobian_free):
            self._pairs.append(self._pair(far, near, oracle))
        return self.build(near, step.block, oracle)

    def _pair(self, far: Point, near: Point, oracle: Evaluator) -> tuple[Array, Array]:
        """Return s, and T[s] at the end where the next step starts."""
        s, before, after = near.x - far.x, oracle.jacobian(far), oracle.jacobian(near)
        change = after - before
        assert far.residuals is not None and near.residuals is not None
        if self.hermite:
            third_order = 6 * (far.residuals - near.residuals) + 3 * (before.dot(s) + after.dot(s))
            rounding = _ROUNDING * (np.abs(near.residuals) + np.abs(after.dot(np.abs(near.x))))
            least, most = HERMITE_RANGE
            factors = np.fmin(np.fmax(1 + third_order / change.dot(s), least), most)
            change *= np.where(np.abs(third_order) > rounding, factors, 1.0)[:, None]
        return s, change

    def _hessians(self, scale: Array) -> Hessians | None:
        """Return T after one update from 0 for each pair, oldest first; None if there is none."""
        if not self._pairs:
            return None
        k, (m, n) = len(self._pairs), self._pairs[0][1].shape
        by_residual = self.sparse and m * n <= SMALL
        hessians = FactoredHessians(
            np.full((k, 1), 2.0), np.empty((k, m, n)), np.empty((k, m if by_residual else 1, n))
        )
        for j, (s, change) in enumerate(self._pairs):
            error, v = hessians.a[j], hessians.v[j]
            earlier = FactoredHessians(*(part[:j] for part in hessians))
            error[:] = change - earlier.once(s) if j else change
            v[:] = s / scale**2
            if by_residual:
                v *= (change != 0) | ~(change * s).any(axis=1, keepdims=True)
            v /= v.dot(s)[:, None]
            error -= (error.dot(s) / 2)[:, None] * v
        return hessians.expanded_if_small() if math.isfinite(hessians.a.sum()) else None
