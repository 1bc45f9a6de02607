"""Secant Hessians of f and of each constraint.

A step s and the change y of a gradient give the secant condition B·s = y. Each function's B is
rebuilt from the last pairs by the symmetric rank-one update, or where that is ill-defined by the
Powell-symmetric-Broyden one (Nocedal and Wright, Numerical Optimization, chapter 6). That of a
constraint begins at 0. That of a fit is the Gauss–Newton matrix plus an estimate of the rest.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lazytaylor import (
    Array,
    Block,
    Constraints,
    Evaluator,
    Model,
    Point,
    Setting,
    Spectrum,
    Step,
    Tensor,
    TensorApproximator,
)
from lazytaylor_plugins.approximators.lagrangian_model import (
    LagrangianModel,
    LagrangianTensor,
    MeritProposal,
)
from lazytaylor_plugins.approximators.secants import HERMITE_RANGE
from lazytaylor_plugins.linalg import norm

_MOST_VARIABLES, _MOST_PAIRS = 200, 60
_INITIAL_CURVATURE = 0.5  # times ‖y‖/‖s‖ of the Lagrangian
_ILL_DEFINED = 1e-3  # the cosine between s and the error y − B·s
_ROUNDING, _DIFFERENCES = 1e-13, 10.0  # of a derivative; and its error over that of one difference


class _Linearization(NamedTuple):
    """f and the constraints in one vector, with their gradients as rows; and the residuals'."""

    x: Array
    values: Array
    gradients: Array
    jacobian: Array | None

    @classmethod
    def of(cls, point: Point) -> "_Linearization":
        constraints = _constraints(point)
        gradients = np.vstack([point.derivatives[1], constraints.jacobian])
        return cls(point.x, np.append(point.f, constraints.values), gradients, point.jacobian)


@dataclass
class LagrangianSecants(TensorApproximator):
    """A Hessian for f and for each constraint, from the last steps.

    With `hermite`, the values correct the curvature along each step.
    """

    accurate = False
    takes_constraints = True

    hermite: bool = True

    def refusal(self, setting: Setting) -> str | None:
        if not setting.is_constrained:
            return "it needs constraints"
        if setting.n > _MOST_VARIABLES:
            return f"it takes at most {_MOST_VARIABLES} variables, not {setting.n}"
        return (
            None
            if setting.order <= setting.oracle_order + 1
            else f"it needs order={setting.oracle_order + 1}"
        )

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._pairs: deque[tuple[Array, Array, Array]] = deque(
            maxlen=min(2 * setting.n + 2, _MOST_PAIRS)
        )
        self._error = 0.0

    def make_model(self, derivatives: Sequence[Array], tensor: Tensor, *others: Any) -> Model:
        assert isinstance(tensor, LagrangianTensor)
        return LagrangianModel(derivatives, tensor, *others)

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        oracle.linearize(point)
        self._here = _Linearization.of(point)
        self._multipliers = np.zeros(_constraints(point).values.size + point.x.size)
        return self._tensor(point, oracle)

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        proposal, tensor, trial = step.proposal, step.model.tensor, step.trial
        assert isinstance(tensor, LagrangianTensor)
        if accepted and isinstance(proposal, MeritProposal):
            self._multipliers = proposal.multipliers * np.append(tensor.weights, np.ones(tensor.n))
        point, has_gradient = trial if accepted else step.origin, self.setting.oracle_order > 0
        if has_gradient and trial.finite and not accepted:
            oracle.linearize(trial)
            self._learn(trial, self._here, oracle, is_next=False)
        oracle.linearize(point)
        self._here = self._learn(point, self._here, oracle, is_next=True)
        return self._tensor(point, oracle)

    def _learn(
        self, point: Point, old: _Linearization, oracle: Evaluator, is_next: bool
    ) -> _Linearization:
        """Add the pair from `old` to this point, with the curvature where the next step starts."""
        new, units = _Linearization.of(point), oracle.units(point)
        assert units is not None
        s, changes = new.x - old.x, new.gradients - old.gradients
        shares = np.abs(oracle.fd_steps(new.x)) / units
        self._error = self._error or float(shares.max())
        sizes = np.abs(old.values) + np.abs(new.values) + np.abs(new.gradients) @ np.abs(new.x)
        errors = _ROUNDING * (np.abs(old.gradients) + np.abs(new.gradients))
        errors += _DIFFERENCES * np.outer(sizes, np.minimum(shares, self._error) / units)
        errors[0] *= not (self.setting.oracle_order and self._error)
        changes[np.abs(changes) <= errors] = 0.0
        if self.hermite:
            third_order = 6 * (old.values - new.values) + 3 * (old.gradients + new.gradients) @ s
            factors = np.clip(
                1 + (third_order if is_next else -third_order) / (changes @ s), *HERMITE_RANGE
            )
            is_clear = np.abs(third_order) > 10 * (_ROUNDING * sizes + errors @ np.abs(s))
            changes *= np.where(is_clear & (changes @ s != 0), factors, 1.0)[:, None]
        if self.setting.loss and point.residuals is not None:
            assert new.jacobian is not None and old.jacobian is not None
            changes[0] = self.setting.loss(point.residuals)[1] @ (new.jacobian - old.jacobian)
        if s.any():
            self._pairs.append((s, changes, errors))
        return new

    def _tensor(self, point: Point, oracle: Evaluator) -> Tensor:
        units, constraints, n = oracle.units(point), _constraints(point), point.x.size
        assert units is not None
        gradients = self._here.gradients * units
        norms = np.linalg.norm(gradients[1:], axis=1)
        weights = 1 / np.where(norms > 0, norms, np.maximum(np.abs(constraints.excess()), 1e-150))
        multipliers = self._multipliers / np.append(weights, np.ones(n))
        factors = np.append(1.0, weights)[:, None] * units
        pairs = [(s / units, y * factors, errors * factors) for s, y, errors in self._pairs]
        matrices = np.zeros((len(gradients), n, n))
        if pairs and not self.setting.loss:
            s, changes, _ = pairs[-1]
            lagrangian = changes[0] - multipliers[: len(weights)] @ changes[1:]
            matrices[0] = np.eye(n) * (_INITIAL_CURVATURE * norm(lagrangian) / norm(s))
        for pair in pairs:
            _update(matrices, *pair)
        matrices[~np.isfinite(matrices).all(axis=(1, 2))] = 0.0
        if self.setting.loss and self._here.jacobian is not None and point.residuals is not None:
            scaled = self._here.jacobian * units
            matrices[0] += scaled.T * np.abs(self.setting.loss(point.residuals)[2]) @ scaled
        sides = {
            name: getattr(constraints, name) * weights for name in ("values", "lower", "upper")
        }
        scaled_constraints = replace(
            constraints, jacobian=gradients[1:] * weights[:, None], **sides
        )
        terms = gradients[0], matrices[0], scaled_constraints, matrices[1:], weights, multipliers
        return _convexified(LagrangianTensor(self.setting.order, units, *terms))


def _constraints(point: Point) -> Constraints:
    assert point.constraints is not None
    return point.constraints


def _update(matrices: Array, s: Array, changes: Array, noise: Array) -> None:
    """Make each matrix meet its secant condition, unless it does so to within the noise."""
    errors = changes - matrices @ s
    errors[(np.abs(errors) <= noise).all(axis=1)] = 0.0
    sizes, products = np.sqrt(np.vecdot(errors, errors)), errors @ s
    is_unmet = sizes > 1e-9 * np.sqrt(np.vecdot(changes, changes))
    if not is_unmet.any():
        return
    is_safe = (np.abs(products) > _ILL_DEFINED * sizes * norm(s))[is_unmet]
    errors, products = errors[is_unmet], products[is_unmet, None]
    # Both updates are e·vᵀ + v·eᵀ − (eᵀs)·v·vᵀ, for a v with vᵀs = 1.
    v = np.where(is_safe[:, None], errors, s)
    v /= (v @ s)[:, None]
    half = (errors - products / 2 * v)[:, :, None] * v[:, None]
    matrices[is_unmet] += half + half.swapaxes(1, 2)


def _convexified(tensor: LagrangianTensor) -> LagrangianTensor:
    """Reflect negative curvature along the active constraints: it is more often stale than real."""
    along = tensor.subspaces(tensor.constraints.jacobian, tensor.multipliers)[0]
    if not len(along):
        return tensor
    values, vectors, _ = Spectrum.of(
        along @ tensor.lagrangian_hessian(tensor.multipliers) @ along.T
    )
    directions = along.T @ vectors
    return replace(
        tensor, hessian=tensor.hessian - 2 * directions * np.minimum(values, 0) @ directions.T
    )
