"""A local minimizer of the constrained model, by sequential quadratic programming.

Each iteration linearizes the constraints' models. If those cannot be met within the trust region,
it first finds their least violation, and then keeps to that (Byrd and Omojokun; Nocedal and Wright,
Numerical Optimization, section 18.5).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lazytaylor import Array, Box, Model, Proposal, Setting, SubproblemSolver, solve_qp
from lazytaylor_plugins.approximators.lagrangian_model import LagrangianTensor, MeritProposal
from lazytaylor_plugins.linalg import eigh, norm

_FLATTEST = 1e-7  # of ‖g‖/Δ: the least curvature
_NORMAL_SHARE, _PROXIMAL = 0.8, 1e-6  # of Δ; and the weight of ‖s‖² beside the squared violation
_CONVERGED, _MET = 1e-3, 1e-8  # of the step: the last move, and the violation
_SLOW = 0.7  # of the last move
_REGULARIZATION = 1e-4  # of least-squares multipliers
_MARGIN, _SHARE, _MEMORY = 1.1, 0.7, 0.5  # μ/‖λ‖; what f may take of μ·Δviolation; μ over the last
_STEER = 0.1
_DRIFT = 0.03  # of a step: the most by which it may raise the violation
_FALLBACKS = (0.3, 0.1, 0.01)  # of the first move


class _Iterate(NamedTuple):
    step: Array
    value: float
    violation: float
    multipliers: Array
    is_relaxed: bool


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
        violation = tensor.violation(np.zeros(tensor.n))
        last = (
            iterates[-1]
            if violation - iterates[-1].violation
            >= _STEER * (violation - min(one.violation for one in iterates))
            else min(iterates, key=lambda one: one.violation)
        )
        penalty = max(
            _MEMORY * tensor.penalty,
            _MARGIN * norm(last.multipliers[: len(tensor.weights)]),
            _MET * (norm(tensor.gradient) or 1.0),
        )
        if violation - last.violation > _MET**2:
            penalty = max(penalty, last.value / (_SHARE * (violation - last.violation)))
        for step in (share * iterates[0].step for share in _FALLBACKS):
            iterates.append(
                _Iterate(
                    step,
                    tensor.value_change(step),
                    tensor.violation(step),
                    iterates[0].multipliers,
                    True,
                )
            )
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
        reach, last_length = radius, np.inf
        for _ in range(self.max_iterations):
            moves = Box(
                np.maximum(region.lower - step, -reach), np.minimum(region.upper - step, reach)
            )
            gradient = tensor.gradient + tensor.hessian @ step
            rows = np.vstack(
                [tensor.constraints.jacobian + tensor.hessians @ step, np.eye(tensor.n)]
            )
            root = _root(tensor, rows, multipliers, _FLATTEST * (norm(gradient) or 1.0) / radius)
            move, multipliers, is_relaxed = _move(tensor, step, gradient, root, rows, moves)
            step = _snapped(step + move, box, radius)
            is_artificial = np.append(np.zeros(len(tensor.weights), bool), box.sides(step) == 0) & (
                multipliers != 0
            )
            if is_relaxed or is_artificial.any():
                multipliers = _least_squares(tensor, rows, gradient, multipliers * ~is_artificial)
            iterates.append(
                _Iterate(
                    step, tensor.value_change(step), tensor.violation(step), multipliers, is_relaxed
                )
            )
            length, size = np.abs(move).max(), np.abs(step).max()
            if length <= _CONVERGED * size and (
                is_relaxed or iterates[-1].violation <= _MET * size
            ):
                break
            reach, last_length = length / 2 if length > _SLOW * last_length else reach, length
        return iterates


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
        values, vectors, _ = eigh(basis @ hessian @ basis.T)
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
    if found := solve_qp(
        gradient,
        root,
        rows,
        Box(np.append(lower, moves.lower), np.append(upper, moves.upper)),
        length,
    ):
        return moves.clip(found[0]), found[1], False
    excess = constraints.excess(change)
    soft = np.append(~constraints.is_linear | (np.abs(excess) > _MET), np.zeros(tensor.n, bool))
    curvatures, vectors, _ = eigh(np.tensordot(excess, tensor.hessians, 1))
    limits = Box(
        np.append(lower, _NORMAL_SHARE * moves.lower), np.append(upper, _NORMAL_SHARE * moves.upper)
    )
    found = solve_qp(
        0 * gradient,
        vectors / np.sqrt(np.maximum(curvatures, 0) + _PROXIMAL),
        rows,
        limits,
        length,
        soft,
    )
    normal = moves.clip(found[0]) if found else 0 * step
    reached = rows[:m] @ normal
    limits = Box(
        np.append(np.minimum(lower, reached), moves.lower),
        np.append(np.maximum(upper, reached), moves.upper),
    )
    if found := solve_qp(gradient, root, rows, limits, length):
        return moves.clip(found[0]), found[1], True
    return normal, np.zeros(len(rows)), True


def _least_squares(tensor: LagrangianTensor, rows: Array, gradient: Array, signs: Array) -> Array:
    """Return multipliers for the active rows. A step's are too large if the radius limits it."""
    active, multipliers = signs != 0, np.zeros(signs.size)
    gram = rows[active] @ rows[active].T + _REGULARIZATION * np.eye(active.sum())
    multipliers[active] = np.linalg.solve(gram, rows[active] @ gradient)
    may_turn = np.append(tensor.constraints.is_equality, np.zeros(tensor.n, bool))
    return np.where(may_turn | (multipliers * signs > 0), multipliers, 1e-300 * np.sign(signs))
