"""The model of a constrained problem: quadratics for f and for each constraint, in a trust region.

    minimize gᵀs + ½·sᵀHs   subject to   lower ≤ c + A·s + ½·T[s, s] ≤ upper,   ‖s‖∞ ≤ 1/σ.

Steps are in scaled variables, and each constraint is divided by the norm of its gradient. A step is
judged by the exact penalty function f + μ·‖violation‖₂ (Nocedal and Wright, Numerical Optimization,
section 15.4).
"""

from dataclasses import dataclass

import numpy as np

from lazytaylor import Array, Constraints, Model, Proposal, Tensor
from lazytaylor_plugins.linalg import norm

_DEPENDENT = 1e-8  # a relative singular value


@dataclass(eq=False)
class LagrangianTensor(Tensor):
    """g, H, the scaled constraints and their Hessians T. As a tensor it is g or H.

    Attributes
    ----------
    weights : ndarray
        The factors by which the constraints are scaled.
    multipliers : ndarray
        λ of the last step. It has an entry for each constraint, and then for each bound.
    """

    order: int
    units: Array
    gradient: Array
    hessian: Array
    constraints: Constraints
    hessians: Array
    weights: Array
    multipliers: Array

    def __post_init__(self) -> None:
        self.n, self.scale = self.gradient.size, self.units

    def contract(self, vector: Array, times: int) -> Array:
        product = self.gradient if self.order == 1 else self.hessian
        for _ in range(times):
            product = product.dot(vector)
        return product

    def value_change(self, step: Array) -> float:
        return float(step.dot(self.gradient + self.hessian.dot(step) / 2))

    def constraint_change(self, step: Array) -> Array:
        return np.asarray((self.constraints.jacobian + self.hessians.dot(step) / 2).dot(step))

    def violation(self, step: Array) -> float:
        return norm(self.constraints.excess(self.constraint_change(step)))

    def lagrangian_hessian(self, multipliers: Array) -> Array:
        return np.asarray(
            self.hessian - np.tensordot(multipliers[: len(self.hessians)], self.hessians, 1)
        )

    def subspaces(self, jacobian: Array, multipliers: Array) -> tuple[Array, Array]:
        """Return orthonormal bases (rows) along the active constraints and bounds, and across."""
        active = multipliers != 0
        active[: len(jacobian)] |= self.constraints.is_equality
        if not len(rows := np.vstack([jacobian, np.eye(self.n)])[active]):
            return np.eye(self.n), rows
        _, values, vectors = np.linalg.svd(rows)
        rank = np.count_nonzero(values > _DEPENDENT * values[0])
        return vectors[rank:], vectors[:rank]


@dataclass(frozen=True, eq=False)
class LagrangianModel(Model):
    tensor: LagrangianTensor

    def smooth_value(self, step: Array) -> float:
        return self.tensor.value_change(step)

    def smooth_gradient(self, step: Array) -> Array:
        return np.asarray(self.tensor.gradient + self.tensor.hessian.dot(step))

    def smooth_hessian(self, step: Array) -> Array:
        return self.tensor.hessian


class MeritProposal(Proposal):
    """`predicted` is the decrease of the penalty function.

    Attributes
    ----------
    multipliers, penalty : ndarray, float
        λ and μ.
    restores : bool
        Whether the step is for feasibility: it does not lower f, or cannot meet the constraints.
    """

    multipliers: Array
    penalty: float
    restores: bool
