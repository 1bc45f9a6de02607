"""The paper's idea one order down: a Jacobian by differences, kept for many steps."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from lazytaylor import Array, Block, Evaluator, Point, Setting, Step, Tensor
from lazytaylor_plugins.approximators.residual_model import Bends, ResidualTensor
from lazytaylor_plugins.approximators.residuals import SMALL, ResidualApproximator, is_telling

_MOST_STEPS, _SPARE_STEPS = 20, 4
_POOR = 0.25  # of the predicted decrease
_FAILURES, _FAILURES_PER_PROBE = 2.0, 0.2  # rejected steps; a poor one counts half
_LITTLE = 1e-3  # of what the fresh Jacobian's first step gained
_MISS, _LEAST_MISS = 0.05, 1e-5  # the share by which the bends may miss a far step, and any
_NEWEST = 0.1  # of that, for the last step
_LEAST_WEIGHT = 1e-3  # a slope that is 0 here may not stay so


@dataclass
class LazyJacobian(ResidualApproximator):
    """n probes for the Jacobian; then the least bends that explain what the steps have met.

    The Jacobian moves along with those bends, and is made anew when its steps fail or have
    little left to gain. Without `bends`, it only follows Broyden's update.
    """

    bends: bool = True
    sparse: bool = True

    def refusal(self, setting: Setting) -> str | None:
        if setting.order != 1 or setting.oracle_order:
            return "it needs order=1 and oracle_order=0; with a Jacobian use residual_secants"
        return super().refusal(setting)

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._base: Point | None = None
        self._jacobian = np.empty(0)
        self._failures = self._first_gain = 0.0
        self._steps: deque[tuple[Array, Array, Array]]
        self._steps = deque(maxlen=min(setting.n + _SPARE_STEPS, _MOST_STEPS))

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        if self._base is None or point.jacobian is not None:
            self._rebase(point, oracle)
        return self._at(point)

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        origin, trial = step.origin, step.trial
        here, was_fresh = trial if accepted else origin, origin.jacobian is not None
        if was_fresh:  # an inspection may have made it
            self._rebase(origin, oracle)
            self._first_gain = max(step.decrease, 0.0)
        elif not step.decrease >= _POOR * step.proposal.predicted:
            self._failures += 0.5 if accepted else 1.0
        if is_telling(step, accepted):
            assert origin.residuals is not None and trial.residuals is not None
            middle = (origin.x + trial.x) / 2
            self._steps.append((trial.x - origin.x, middle, trial.residuals - origin.residuals))
        tensor = self._at(here)
        if here.jacobian is None and self._is_spent(tensor, step):
            self._rebase(here, oracle)
            return self._at(here)
        return tensor

    def _rebase(self, point: Point, oracle: Evaluator) -> None:
        jacobian = self._fresh_jacobian(point, oracle)
        if self._base is not point or jacobian is not self._jacobian:
            self._base, self._jacobian = point, jacobian
            self._failures = self._first_gain = 0.0
            self._steps.clear()

    def _is_spent(self, tensor: ResidualTensor, step: Step) -> bool:
        """A stale Jacobian soon leads to its own minimum, unless the residuals vanish there."""
        allowed = _FAILURES + _FAILURES_PER_PROBE * (self.setting.jac_calls or self.setting.n)
        if self._failures >= allowed or not step.proposal.predicted > 0:
            return True
        origin = np.zeros(tensor.n)
        values, vectors, _ = tensor.bowl(origin)
        left = float(np.sum((tensor.gradient(origin) @ vectors) ** 2 / values)) / 2
        if step.origin.jacobian is None:  # the radius may allow far less
            left = min(left, step.proposal.predicted)
        return not left >= min(_LITTLE * self._first_gain, tensor.value / 2)

    def _at(self, point: Point) -> ResidualTensor:
        assert self._base is not None
        bends = self._fit(point) if self._steps else None
        jacobian = self._jacobian
        if bends and point is not self._base:
            jacobian = jacobian + bends.once(point.x - self._base.x)
        return self._tensor(point, jacobian, bends if self.bends else None)

    def _fit(self, point: Point) -> Bends | None:
        """A step s about the middle z + w has shown T[s, w]. Of the T that agree, take the least.

        A residual is expected to bend most in the variables that it depends on most. What was
        seen far from here may be missed by more.
        """
        assert self._base is not None
        scale, z = self._scale(point), self._base.x
        moves, middles, changes = map(np.array, zip(*self._steps, strict=True))
        seen = changes - moves @ self._jacobian.T
        s, w, here = moves / scale, (middles - z) / scale, (point.x - z) / scale
        weights = np.ones((1, z.size))
        if self.sparse and self._jacobian.size <= SMALL / 4:
            sizes = np.abs(self._jacobian * scale)
            weights = (
                np.nan_to_num(sizes / sizes.max(axis=1, keepdims=True), nan=1) ** 0.5
                + _LEAST_WEIGHT
            )
        a, v = weights[:, None] * s, weights[:, None] * w
        cross = a @ w.T
        gram = ((a @ s.T) * (v @ w.T) + cross * cross.transpose(0, 2, 1)) / 2
        size = np.linalg.norm
        remoteness = size(w - here, axis=1) / np.maximum(size(w, axis=1), size(here))
        remoteness[-1] *= _NEWEST
        gram *= 1 + np.diag(_LEAST_MISS**2 + (_MISS * remoteness) ** 2)
        try:
            if len(gram) == 1:
                c = np.linalg.solve(gram[0], seen)
            else:
                c = np.linalg.solve(gram, seen.T[:, :, None])[:, :, 0].T
        except np.linalg.LinAlgError:
            return None
        bends = Bends(c, *(np.ascontiguousarray((u / scale).swapaxes(0, 1)) for u in (a, v)))
        return bends if np.isfinite(c).all() else None
