"""The curvature of the Lagrangian L = f − λᵀc, along the active constraints.

At a minimum, L is stationary and curves upward along every direction that keeps the constraints
with λᵢ ≠ 0 active (Nocedal and Wright, Numerical Optimization, section 12.5). Probes in those
directions leave curved constraints to second order, for which the term λᵀc makes up.
"""

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.qp import solve_qp
from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, Mask, norm, symmetrize
from lazytaylor._derivatives.constrained import ConstrainedEvaluator, constraints_of
from lazytaylor._derivatives.linearized import ACTIVE

_STRONG = 1e-6  # of ‖∇f‖: a multiplier that is not 0


class Lagrangian:
    """L with the multipliers at one point. Steps and derivatives are in the evaluator's `units`.

    Attributes
    ----------
    strongly_active : ndarray of bool
        The rows of `linearized` that are equalities, or have a multiplier.
    mismatch : float
        By how much the values of L differed from what its gradients imply, at the last probes.
    """

    def __init__(self, evaluator: ConstrainedEvaluator, point: Point) -> None:
        self._evaluator, self.point, self.mismatch = evaluator, point, 0.0
        self.linearized, self.units = evaluator.linearized(point), evaluator.units(point)
        self.f_gradient = point.derivatives[1] * self.units
        multipliers = self.linearized.projected(-self.f_gradient)[1]
        self.strongly_active = self.linearized.is_equality | (
            np.abs(multipliers) > _STRONG * norm(self.f_gradient)
        )
        self.multipliers = (multipliers / self.linearized.norms)[: -point.x.size]

    def change(self, other: Point) -> float:
        """Return L(other) − L(x), or inf if that point has no value."""
        if not other.finite:
            return np.inf
        change = constraints_of(other).values - constraints_of(self.point).values
        return other.f - self.point.f - float(self.multipliers @ change)

    def gradient(self, point: Point) -> Array:
        self._evaluator.linearize(point)
        return np.asarray(
            (point.derivatives[1] - self.multipliers @ constraints_of(point).jacobian) * self.units
        )

    def hessian(self, basis: Array, length: float, has_gradient: bool) -> Array:
        """Return ∇²L between the rows of `basis`, from probes of this length times them.

        For k rows it takes k gradients, or k(k + 1)/2 values.
        """
        if not len(basis):
            return np.empty((0, 0))
        mixing = self._inward(basis, 4 * length * float(np.linalg.norm(basis, axis=1).max()))
        probes, gradient = length * mixing @ basis, self.gradient(self.point)
        if has_gradient:
            found = self._evaluator.at_each(self.point.x + probes * self.units)
            ends = np.array(
                [self.gradient(one) if one.finite else np.nan * gradient for one in found]
            )
            trapezoids = np.vecdot(ends + gradient, probes) / 2
            self.mismatch = norm(np.array(list(map(self.change, found))) - trapezoids)
            matrix = (ends - gradient) @ probes.T
        else:
            i, j = np.triu_indices(len(probes))
            steps = (probes[i] + probes[j]) / 2
            changes = [
                self.change(one)
                for one in self._evaluator.at_each(self.point.x + steps * self.units)
            ]
            matrix = np.zeros((len(probes), len(probes)))
            matrix[i, j] = matrix[j, i] = 4 * (changes - steps @ gradient)
            matrix -= (matrix.diagonal() + matrix.diagonal()[:, None]) / 4
        inverse = np.linalg.pinv(mixing) / length
        return symmetrize(inverse @ matrix @ inverse.T)

    def _inward(self, basis: Array, within: float) -> Array:
        """Return combinations (rows) of the basis that move away from the limits that are near."""
        cone, rows, k = self.linearized.cone(within), self.linearized.rows @ basis.T, len(basis)
        sides = np.isfinite(cone.lower) * 1.0 - np.isfinite(cone.upper)
        norms = np.linalg.norm(rows, axis=1)
        is_near: Mask = (sides != 0) & (norms > ACTIVE * np.linalg.norm(basis, axis=1).max())
        normals = (sides / np.where(is_near, norms, 1.0))[is_near, None] * rows[is_near]
        limits = Box(np.ones(len(normals)), np.full(len(normals), np.inf))
        if not len(normals) or not (
            found := solve_qp(np.zeros(k), np.eye(k), normals, limits, 1.0)
        ):
            return np.eye(k)
        inward = found[0]
        mixing = np.diag(np.where(inward < 0, -1.0, 1.0)) + inward
        return np.asarray(mixing / np.linalg.norm(mixing, axis=1, keepdims=True))
