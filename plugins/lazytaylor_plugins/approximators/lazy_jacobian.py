"""The paper's idea one order down: a Jacobian by differences, kept for many steps.

r, J and T are as in `residual_model`, and z is the point where J was last taken. A step s with
the midpoint z + w changes r by J·s + T[s, w], if r is quadratic. J follows Broyden's update
(Nocedal and Wright, Numerical Optimization, section 11.1) for as long as the Gauss–Newton model
predicts well. From then on T is the tensor of least weighted Frobenius norm that fits these
changes, as the Hessian is in Powell's NEWUOA, and the Jacobian at x is J + T[x − z].
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from lazytaylor import Array, Block, Evaluator, Point, Setting, Step, Tensor
from lazytaylor_plugins.adapters.free import POOR
from lazytaylor_plugins.approximators.residual_model import (
    FactoredHessians,
    Hessians,
    ResidualTensor,
)
from lazytaylor_plugins.approximators.residuals import (
    SMALL,
    ResidualApproximator,
    has_useful_residuals,
)
from lazytaylor_plugins.linalg import norm

_MAX_STEPS, _SPARE_STEPS = 20, 4  # T is fitted to n + 4 steps, or to 20
_FAILURES, _FAILURES_PER_PROBE = 2.0, 0.2  # rejected steps that renew J; a poor one counts half
_LEAST_DECREASE = 1e-3  # of that of the first step with this J
_FAR_ERROR = 0.03  # the relative error of the fit to a far step
_LEAST_WEIGHT = 1e-3  # an entry of J that is 0 here may not stay so
_RATIO_TOLERANCE = 0.25  # on |ρ − 1|, beyond which a step was predicted badly
_DOMINANT = 0.7  # of ‖r‖: an error of the linear model that is most of what is left


@dataclass
class LazyJacobian(ResidualApproximator):
    """n probes for the Jacobian, then secant updates until its steps fail or achieve little.

    Once the Gauss–Newton model has predicted a step badly, the residuals' curvature is fitted to
    the steps, and added to the model. Without `bends`, the model stays that of Gauss–Newton. With
    `sparse`, a residual changes most in the variables that it depends on most.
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
        self._jacobian = self._broyden = np.empty(0)
        self._failures = self._first_decrease = 0.0
        self._is_nonlinear = False
        self._steps: deque[tuple[Array, Array, Array]]
        self._steps = deque(maxlen=min(setting.n + _SPARE_STEPS, _MAX_STEPS))

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        if self._base is None or point.jacobian is not None:
            self._rebase(point, oracle)
        return self._at(point)

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        origin, trial, predicted = step.origin, step.trial, step.proposal.predicted
        here = trial if accepted else origin
        if origin.jacobian is not None:  # the termination check may have made it
            self._rebase(origin, oracle)
            self._first_decrease = max(step.decrease, 0.0)
        elif not step.decrease >= POOR * predicted:
            self._failures += 0.5 if accepted else 1.0
        if has_useful_residuals(step, accepted):
            self._learn(step)
        else:
            self._is_nonlinear = True
        if here.jacobian is not None:
            return self._at(here)
        allowed = _FAILURES + _FAILURES_PER_PROBE * (
            self.setting.structure.colours or self.setting.n
        )
        may_keep = self._failures < allowed and predicted > 0
        if may_keep and self._promises_enough(tensor := self._at(here)):
            return tensor
        self._rebase(here, oracle)
        return self._at(here)

    def _rebase(self, point: Point, oracle: Evaluator) -> None:
        """Take J at this point, unless it is the present one."""
        if self._base is not point or point.jacobian is not self._jacobian:
            self._base = point
            self._jacobian = self._broyden = self._fresh_jacobian(point, oracle)
            self._failures = self._first_decrease = 0.0
            self._steps.clear()

    def _learn(self, step: Step) -> None:
        origin, trial, scale = step.origin, step.trial, step.model.tensor.scale
        assert origin.residuals is not None and trial.residuals is not None and scale is not None
        s, change = trial.x - origin.x, trial.residuals - origin.residuals
        self._steps.append((s, origin.x + s / 2, change))
        if self._is_nonlinear:
            return
        error, predicted = change - self._broyden.dot(s), step.proposal.predicted
        is_fresh = origin.jacobian is not None
        if not abs(step.decrease - predicted) <= _RATIO_TOLERANCE * predicted:
            # Near a minimum with r ≠ 0 any stale J predicts badly, which is no sign of curvature.
            self._is_nonlinear = is_fresh or norm(error) > _DOMINANT * norm(trial.residuals)
        # From an exact J the error is ½·T[s, s], and J·s changes by twice that along the step.
        v = s / (scale * scale)
        self._broyden = self._broyden + error[:, None].dot(v[None] * ((1 + is_fresh) / v.dot(s)))

    def _promises_enough(self, tensor: ResidualTensor) -> bool:
        """Return whether the model's Newton step decreases f enough.

        A stale Jacobian soon leads to a minimum of its own, unless the residuals vanish there.
        """
        values, vectors, _ = tensor.convex_spectrum
        components = tensor.first_gradient.dot(vectors)
        decrease = float(components.dot(components / values)) / 2
        return decrease >= min(_LEAST_DECREASE * self._first_decrease, tensor.value / 2)

    def _at(self, point: Point) -> ResidualTensor:
        assert self._base is not None
        scale = self._scale(point)
        if not self._is_nonlinear:
            return self._tensor(point, self._broyden, None, scale)
        hessians, jacobian = self._fit(point, scale) if self._steps else None, self._jacobian
        if hessians is not None and point is not self._base:
            jacobian = jacobian + hessians.once(point.x - self._base.x)
        return self._tensor(point, jacobian, hessians if self.bends else None, scale)

    def _weights(self, scale: Array) -> Array:
        """Return how freely each entry of J may change; a single row if all do so alike."""
        if not self.sparse or self._jacobian.size > SMALL / 4:
            return np.ones((1, scale.size))
        sizes = np.abs(self._jacobian * scale)
        shares = np.fmin(sizes / sizes.max(axis=1, keepdims=True), 1.0)  # 1 for a row of zeros
        return np.asarray(np.sqrt(shares) + _LEAST_WEIGHT)

    def _fit(self, point: Point, scale: Array) -> Hessians | None:
        """Return the least T with T[s, w] ≈ Δr − J·s for each step; None if that fails.

        A step whose midpoint is far from this point is allowed a larger error.
        """
        assert self._base is not None
        z, weights = self._base.x, self._weights(scale)[:, None]
        moves, middles, changes = map(np.array, zip(*self._steps, strict=True))
        unexplained = changes - moves.dot(self._jacobian.T)
        s, w, here = moves / scale, (middles - z) / scale, (point.x - z) / scale
        a, v = weights * s, weights * w
        cross = _products(a, w)
        gram = (_products(a, s) * _products(v, w) + cross * cross.transpose(0, 2, 1)) / 2
        away = w - here
        remoteness = np.vecdot(away, away) / np.maximum(np.vecdot(w, w), here.dot(here))
        diagonals = gram.reshape(len(gram), -1)[:, :: len(s) + 1]
        diagonals *= 1 + _FAR_ERROR**2 * remoteness
        try:
            if len(gram) == 1:
                c = np.linalg.solve(gram[0], unexplained)
            else:
                c = np.linalg.solve(gram, unexplained.T[:, :, None])[:, :, 0].T
        except np.linalg.LinAlgError:
            return None
        if not math.isfinite(c.sum()):
            return None
        a, v = (np.ascontiguousarray((u / scale).swapaxes(0, 1)) for u in (a, v))
        return FactoredHessians(c, a, v).expanded_if_small()


def _products(stack: Array, rows: Array) -> Array:
    """Return stack @ rowsᵀ as one matrix product, which is faster than one for each residual."""
    return np.asarray(
        stack.reshape(-1, rows.shape[1]).dot(rows.T).reshape(len(stack), -1, len(rows))
    )
