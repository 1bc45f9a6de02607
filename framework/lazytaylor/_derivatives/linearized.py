"""Constraints and bounds, linearized at a point, as limits on a scaled step s = Δx/units.

Each row has norm 1, so its limits are distances, whatever the constraint's own unit.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import null_space

from lazytaylor._core.box import Box
from lazytaylor._core.constraints import Constraints
from lazytaylor._core.qp import solve_qp
from lazytaylor._core.tensors import Array, Mask, norm

ACTIVE = 1e-7  # the distance within which a constraint counts as active

_DEPENDENT = 1e-7  # a relative singular value; differences leave errors of nearly this size
_PROXIMAL = 1e-4  # the weight of ‖s‖ beside the violation


class Linearized(NamedTuple):
    """limits.lower ≤ rows·s ≤ limits.upper. The last n rows are the bounds.

    `norms` are those that the rows had in the constraints' own units.
    """

    rows: Array
    limits: Box
    norms: Array

    @classmethod
    def at(cls, x: Array, constraints: Constraints, box: Box | None, units: Array) -> Self:
        rows = np.vstack([constraints.jacobian * units, np.diag(units)])
        norms = np.linalg.norm(rows, axis=1)
        norms = np.where(norms > 0, norms, 1.0)
        lower, upper = box or (np.full(x.size, -np.inf), np.full(x.size, np.inf))
        values = np.append(constraints.values, x)
        sides = np.append(constraints.lower, lower), np.append(constraints.upper, upper)
        return cls(rows / norms[:, None], Box(*((side - values) / norms for side in sides)), norms)

    @property
    def is_equality(self) -> Mask:
        return np.asarray(self.limits.lower == self.limits.upper)

    def with_fixed(self, fixed: Mask) -> Self:
        """Return the same, with these rows kept as they are."""
        return self._replace(limits=Box(*(np.where(fixed, 0.0, side) for side in self.limits)))

    def cone(self, within: float) -> Box:
        """Return the limits on a direction: those of the rows that are violated or this near."""
        lower, upper = self.limits
        at_lower, at_upper = (
            (lower >= -within) | self.is_equality,
            (upper <= within) | self.is_equality,
        )
        return Box(np.where(at_lower, 0.0, -np.inf), np.where(at_upper, 0.0, np.inf))

    def is_within(self, distance: float) -> Mask:
        """Return the rows that limit that cone."""
        lower, upper = self.cone(distance)
        return np.asarray((lower == 0) | (upper == 0))

    def projected(self, direction: Array) -> tuple[Array, Array]:
        """Return the projection d onto the active cone, and λ in d = direction + rowsᵀλ."""
        size = norm(direction) or 1.0
        found = solve_qp(
            -direction / size, np.eye(direction.size), self.rows, self.cone(ACTIVE), 1.0
        )
        if not found:
            return direction, np.zeros(len(self.rows))
        projection, multipliers = size * found[0], size * found[1]
        if (active := multipliers != 0).any():  # the solver leaves them with about nine digits
            error = projection - direction - multipliers @ self.rows
            multipliers[active] += np.linalg.lstsq(self.rows[active].T, error, _DEPENDENT)[0]
        return projection, multipliers

    def within(self, radius: float) -> Box:
        """Return the limits with ‖s‖∞ ≤ radius added."""
        most = np.where(self._is_bound, radius, np.inf)
        return Box(np.maximum(self.limits.lower, -most), np.minimum(self.limits.upper, most))

    def least_violation(self, radius: float) -> Array:
        """Return the shortest step that meets all limits, or else one that comes nearest."""
        n, limits = self.rows.shape[1], self.within(radius)
        length = min(self.violation(np.zeros(n)), radius)
        found = solve_qp(np.zeros(n), np.eye(n), self.rows, limits, length) or solve_qp(
            np.zeros(n), np.eye(n) / _PROXIMAL, self.rows, limits, length, ~self._is_bound
        )
        return found[0] if found else np.zeros(n)

    def violation(self, step: Array) -> float:
        values = self.rows @ step
        return norm(values - self.limits.clip(values))

    def tangents(self, fixed: Mask) -> Array:
        """Return an orthonormal basis (rows) of the steps that change none of these rows."""
        n = self.rows.shape[1]
        basis = null_space(self.rows[fixed], _DEPENDENT).T if fixed.any() else np.eye(n)
        return np.asarray(basis * ~fixed[-n:])

    @property
    def _is_bound(self) -> Mask:
        return np.asarray(np.arange(len(self.rows))[::-1] < self.rows.shape[1])
