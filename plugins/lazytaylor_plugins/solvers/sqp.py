"""A local minimizer of the constrained model, by sequential quadratic programming.

Each iteration linearizes the constraints' models. If those cannot be met within the trust region,
it first finds their least violation, and then keeps to that (Byrd and Omojokun; Nocedal and Wright,
Numerical Optimization, section 18.5).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from lazytaylor import Array, Box, Model, Proposal, Setting, Spectrum, SubproblemSolver, solve_qp
from lazytaylor_plugins.approximators.lagrangian_model import LagrangianTensor, MeritProposal
from lazytaylor_plugins.linalg import norm

_FLATTEST = 1e-7  # of ‖g‖/Δ: the least curvature
_NORMAL_SHARE, _PROXIMAL = 0.8, 1e-6  # of Δ; and the weight of ‖s‖² beside the squared violation
_CONVERGED, _MET = 1e-3, 1e-8  # of the step: the last move, and the violation
_SLOW = 0.7  # of the last move
_REGULARIZATION = 1e-4  # of least-squares multipliers
_MARGIN, _SHARE = 1.1, 0.7  # μ/‖λ‖; and what f may take of μ times the decrease of the violation
_DRIFT = 0.03  # of a step: the most by which it may raise the violation
_FALLBACKS = (0.3, 0.1, 0.01)  # of the first move


class _Iterate(NamedTuple):
    step: Array
    value: float
    violation: float
    multipliers: Array
    is_relaxed: bool

    @classmethod
    def at(
        cls, tensor: LagrangianTensor, step: Array, multipliers: Array, is_relaxed: bool
    ) -> Self:
        return cls(step, tensor.value_change(step), tensor.violation(step), multipliers, is_relaxed)


@dataclass
class SQP(SubproblemSolver):
    """Newton steps on the constrained model, within the radius 1/σ. Each is a quadratic program."""

    certifies = False
    takes_bounds = True
    takes_constraints = True

    max_iterations: int = 8

    def refusal(self, setting: Setting) -> str | None:
        if self.max_iterations < 1:
            return "solver.max_iterations must be at least 1"
        return None if setting.is_constrained else "it needs constraints"

    def solve(self, model: Model) -> Proposal:
        tensor = model.tensor
        assert isinstance(tensor, LagrangianTensor)
        box = model.box or Box(np.full(tensor.n, -np.inf), np.full(tensor.n, np.inf))
        iterates = self._iterates(tensor, box, 1 / model.sigma)
        first, last, violation = iterates[0], iterates[-1], tensor.violation(np.zeros(tensor.n))
        penalty = _penalty(tensor, last, violation - last.violation)
        iterates += [
            _Iterate.at(tensor, share * first.step, first.multipliers, True) for share in _FALLBACKS
        ]
        # μ may be too low to keep an iteration that has diverged from being chosen.
        kept = [
            one for one in iterates if one.violation <= violation + _DRIFT * np.abs(one.step).max()
        ]
        best = min(kept or iterates[-1:], key=lambda one: one.value + penalty * one.violation)
        found = MeritProposal(best.step, penalty * (violation - best.violation) - best.value, False)
        found.multipliers, found.penalty = best.multipliers, penalty
        found.restores = best.violation < violation and (best.value >= 0 or best.is_relaxed)
        return found

    def _iterates(self, tensor: LagrangianTensor, box: Box, radius: float) -> list[_Iterate]:
        region = Box(np.maximum(box.lower, -radius), np.minimum(box.upper, radius))
        step, multipliers, iterates = np.zeros(tensor.n), tensor.multipliers, []
        longest, last_length = radius, np.inf  # of a move, which is halved if they shrink slowly
        for _ in range(self.max_iterations):
            moves = Box(
                np.maximum(region.lower - step, -longest), np.minimum(region.upper - step, longest)
            )
            gradient = tensor.gradient + tensor.hessian @ step
            rows = np.vstack(
                [tensor.constraints.jacobian + tensor.hessians @ step, np.eye(tensor.n)]
            )
            root = _root(tensor, rows, multipliers, _FLATTEST * (norm(gradient) or 1.0) / radius)
            move, multipliers, is_relaxed = _move(tensor, step, gradient, root, rows, moves)
            step = _snapped(step + move, box, radius)
            is_inside = np.append(np.zeros(len(tensor.weights), bool), box.sides(step) == 0)
            at_radius = is_inside & (multipliers != 0)
            if is_relaxed or at_radius.any():
                multipliers = _least_squares(tensor, rows, gradient, multipliers * ~at_radius)
            iterates.append(_Iterate.at(tensor, step, multipliers, is_relaxed))
            length, size = np.abs(move).max(), np.abs(step).max()
            if length <= _CONVERGED * size and (
                is_relaxed or iterates[-1].violation <= _MET * size
            ):
                break
            longest = length / 2 if length > _SLOW * last_length else longest
            last_length = length
        return iterates


def _penalty(tensor: LagrangianTensor, last: _Iterate, gain: float) -> float:
    """Return a μ above ‖λ‖, with which a step that lowers the violation by `gain` is a descent."""
    multipliers = last.multipliers[: len(tensor.weights)]
    penalty = max(_MARGIN * norm(multipliers), _MET * (norm(tensor.gradient) or 1.0))
    return max(penalty, last.value / (_SHARE * gain)) if gain > _MET**2 else penalty


def _snapped(step: Array, box: Box, radius: float) -> Array:
    """Return the step, exactly on the bounds that it reaches up to rounding."""
    near = _MET**1.5 * radius
    return np.select([step <= box.lower + near, step >= box.upper - near], list(box), step)


def _root(tensor: LagrangianTensor, rows: Array, multipliers: Array, least: float) -> Array:
    """Return W with WWᵀ = B⁻¹, where B is the Lagrangian's Hessian, made positive definite.

    Its part along the active constraints is treated alone, since only that need be positive.
    """
    hessian, columns = tensor.lagrangian_hessian(multipliers), []
    for basis in filter(len, tensor.subspaces(rows[: -tensor.n], multipliers)):
        values, vectors, _ = Spectrum.of(basis @ hessian @ basis.T)
        values = np.abs(values)
        columns.append(
            basis.T @ vectors / np.sqrt(np.maximum(values, max(least, _MET**1.5 * values.max())))
        )
    return np.hstack(columns)


def _move(
    tensor: LagrangianTensor, step: Array, gradient: Array, root: Array, rows: Array, moves: Box
) -> tuple[Array, Array, bool]:
    """Return a quadratic program's solution and multipliers, and whether it had to be relaxed."""
    constraints, change, m = tensor.constraints, tensor.constraint_change(step), len(tensor.weights)
    values, length = constraints.values + change, float(np.abs(moves).max())
    lower, upper = constraints.lower - values, constraints.upper - values

    def limits(low: Array, high: Array, share: float = 1.0) -> Box:
        return Box(np.append(low, share * moves.lower), np.append(high, share * moves.upper))

    if found := solve_qp(gradient, root, rows, limits(lower, upper), length):
        return moves.clip(found[0]), found[1], False
    # The normal step: the least violation within a part of the region.
    is_violated = np.abs(constraints.excess(change)) > _MET
    soft = np.append(~constraints.is_linear | is_violated, np.zeros(tensor.n, bool))
    proximal, within = np.eye(tensor.n) / np.sqrt(_PROXIMAL), limits(lower, upper, _NORMAL_SHARE)
    found = solve_qp(0 * gradient, proximal, rows, within, length, soft)
    normal = moves.clip(found[0]) if found else 0 * step
    # The tangential step: the least f with no more violation than that.
    reached = rows[:m] @ normal
    relaxed = limits(np.minimum(lower, reached), np.maximum(upper, reached))
    if found := solve_qp(gradient, root, rows, relaxed, length):
        return moves.clip(found[0]), found[1], True
    return normal, np.zeros(len(rows)), True


def _least_squares(tensor: LagrangianTensor, rows: Array, gradient: Array, signs: Array) -> Array:
    """Return multipliers for the active rows. A step's are too large if the radius limits it."""
    active, multipliers = signs != 0, np.zeros(signs.size)
    gram = rows[active] @ rows[active].T + _REGULARIZATION * np.eye(active.sum())
    multipliers[active] = np.linalg.lstsq(gram, rows[active] @ gradient)[0]
    may_turn = np.append(tensor.constraints.is_equality, np.zeros(tensor.n, bool))
    return np.where(may_turn | (multipliers * signs > 0), multipliers, 1e-300 * np.sign(signs))
