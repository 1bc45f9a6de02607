"""The reduced Hessian ZᵀHZ of the Lagrangian, and the steps that follow from it.

The columns of Z span the steps that keep the active constraints active (Nocedal and Wright,
Numerical Optimization, sections 12.5 and 16.2). All steps are in scaled variables.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from lazytaylor._core.box import Box
from lazytaylor._core.qp import solve_qp
from lazytaylor._core.tensors import EPS, Array, norm
from lazytaylor._termination.lagrangian import Lagrangian
from lazytaylor._termination.quadratic import QuadraticModel

FLAT = 1e-7  # of the largest curvature: a smaller one may be all rounding
NEAR = 1e-3  # a scaled violation within which the Lagrangian approximates f


class ReducedHessian(NamedTuple):
    """Its eigenvalues in ascending order, and its eigenvectors as steps (rows).

    `size` is the largest curvature, or ‖∇f‖ if that is more. `error` is that of an eigenvalue.
    """

    values: Array
    directions: Array
    size: float
    error: float

    def newton_step(self, lagrangian: Lagrangian) -> tuple[Array, float]:
        """Return the step and its EDM. Across the active constraints, the curvature is `size`."""
        linearized, gradient = lagrangian.linearized, lagrangian.f_gradient
        across = null_space(self.directions).T if len(self.values) else np.eye(gradient.size)
        roots = np.sqrt(np.append(self._convex_values, np.full(len(across), self.size)))
        axes = np.vstack([self.directions, across])
        lower, upper = linearized.within(1.0)
        limits = Box(np.minimum(lower, 0.0), np.maximum(upper, 0.0))  # x counts as feasible
        found = solve_qp(gradient, axes.T / roots, linearized.rows, limits, NEAR)
        step = found[0] if found else linearized.projected(-gradient / self.size)[0]
        return step, max(-float(gradient @ step) - norm(roots * (axes @ step)) ** 2 / 2, 0.0)

    def concave_steps(self, lagrangian: Lagrangian) -> Iterator[Array]:
        """Yield both ways along the least curvature, turned inward, if L curves down there."""
        if self.values.size and self.values[0] < -self.error:
            cone = lagrangian.linearized.with_fixed(lagrangian.strongly_active)
            for sign in (1, -1):
                step, _ = cone.projected(sign * self.directions[0])
                if self.values @ (self.directions @ step) ** 2 < 0:
                    yield step

    def forward_bias(self, precision: float, error: float) -> float:
        """Return the EDM that forward differences alone may give, if f has this `error`."""
        step, largest = math.sqrt(precision), float(np.abs(self.values).max(initial=0.0))
        return (step * largest + error / step) ** 2 / float(
            self._convex_values.min(initial=math.inf)
        )

    def central_bias(self, precision: float) -> float:
        """Return the same for central differences, within a step of one unit."""
        error = float(precision ** (2 / 3) * self.size)  # of the gradient
        return min(error**2 / float(self._convex_values.min(initial=math.inf)) / 2, error)

    def model(self, lagrangian: Lagrangian) -> QuadraticModel:
        x, steps = lagrangian.point.x, self.directions * lagrangian.units
        derivatives, errors = (
            self.directions @ lagrangian.f_gradient,
            np.full(len(steps), self.error),
        )
        terms = steps, derivatives, self.values, errors
        return QuadraticModel("differences", x, *terms, steps[:0], np.zeros(x.size))

    @property
    def _convex_values(self) -> Array:
        """|λᵢ|, or next to 0 where that is rounding: a variable may be far below its true size."""
        sizes = np.abs(self.values)
        return np.where(sizes > FLAT * self.size, sizes, EPS * self.size)
