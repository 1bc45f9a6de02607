"""The local quadratic model that every optimality check rests on.

Its directions dᵢ are conjugate, so that

    f(x + Σ tᵢ·dᵢ) ≈ f(x) + Σ tᵢ·gᵢ + cᵢ·tᵢ²/2.

The Newton step is −Σ dᵢ·gᵢ/cᵢ. It promises the decrease ½·Σ gᵢ²/cᵢ = ½·gᵀH⁻¹g, the estimated
distance to the minimum (EDM in MINUIT; James and Roos, 1975).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.optimize import nnls

from lazytaylor._core.box import Box
from lazytaylor._core.records import Point
from lazytaylor._core.tensors import EPS, Array, Mask, norm
from lazytaylor._derivatives.noise import SIGNIFICANT
from lazytaylor._derivatives.scale import Scale
from lazytaylor._derivatives.steps import central_steps

_NNLS_PASSES = 30


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """The model at one point.

    Attributes
    ----------
    source : str
        Where its curvature comes from.
    directions, derivatives, curvatures, errors : ndarray
        dᵢ (rows), gᵢ, cᵢ with its sign, and the error of cᵢ.
    flat : ndarray
        Further directions (rows), along which f showed no change.
    active : ndarray
        The gradient in the variables on an active bound, which the model leaves out; otherwise 0.
    probe_height : float
        By how much f was seen to rise along each direction; 0 if it was not probed.
    meets_edge : bool
        Whether a probe has left the region where f is finite.
    """

    source: Literal["hessian", "differences", "gauss_newton", "approx_hess", "regression"]
    x: Array
    directions: Array
    derivatives: Array
    curvatures: Array
    errors: Array
    flat: Array
    active: Array
    probe_height: float = 0.0
    meets_edge: bool = False

    @property
    def is_complete(self) -> bool:
        """Whether its directions span all free variables."""
        return bool(len(self.directions) + len(self.flat) == np.count_nonzero(self.active == 0))

    @property
    def flat_variables(self) -> Mask:
        """The variables that are a flat direction by themselves."""
        return np.asarray(self.flat[np.count_nonzero(self.flat, axis=1) == 1].any(axis=0))

    @cached_property
    def convex_curvatures(self) -> Array:
        """max(|cᵢ|, its error), which a Newton step can divide by."""
        return np.maximum(np.abs(self.curvatures), self.errors)

    def newton_step(self, point: Point, derivatives: Array) -> tuple[Array, float]:
        """Return the Newton step within the bounds and its EDM, from a point with these gᵢ."""
        lengths = derivatives / self.convex_curvatures
        step = -lengths.dot(self.directions)
        if point.box is None or point.box.contains(point.x + step):
            return step, float(lengths.dot(derivatives)) / 2
        roots = np.sqrt(self.convex_curvatures)
        return minimize_in_box(
            point.box, point.x, self.directions / roots[:, None], derivatives / roots
        )

    def negative_curvature_step(self) -> Array | None:
        """Return a step down all directions whose curvature is surely negative, if any is."""
        is_negative = self.curvatures < -SIGNIFICANT * self.errors
        if not np.count_nonzero(is_negative):
            return None
        return np.asarray(np.copysign(is_negative, -self.derivatives) @ self.directions)

    def gradient(self, derivatives: Array) -> Array | None:
        """Return the gradient that has these gᵢ, or None if they do not determine it."""
        return self._dual_basis @ derivatives + self.active if self.is_complete else None

    def rounding_edm(self, x: Array) -> float:
        """Return the EDM that may be left at the best point that floats can hold."""
        return float(np.spacing(x) ** 2 @ self._dual_basis**2 @ self.convex_curvatures)

    def noise_edm(self, gradient_noise: float) -> float:
        """Return the EDM that noise of this norm in the gradient gives on average."""
        squares = np.vecdot(self.directions, self.directions) @ (1 / self.convex_curvatures)
        return float(gradient_noise**2 / self.x.size * squares / 2)

    def half_widths(self, increase: float) -> Array:
        """Return how far each variable can go, with the others' help, before f rises by this."""
        return np.asarray(np.sqrt(2 * increase / self.convex_curvatures @ self.directions**2))

    def valley(self, variable: int) -> Array:
        """Return the direction in which this variable moves at the least increase of f."""
        if self.flat[:, variable].any():
            return np.asarray(self.flat[:, variable] @ self.flat)
        return np.asarray(self.directions[:, variable] / self.convex_curvatures @ self.directions)

    @cached_property
    def _dual_basis(self) -> Array:
        """The tᵢ (columns) of a unit step in each variable (row)."""
        sizes = np.abs(self.directions).max(axis=0, initial=0.0)
        sizes[sizes == 0] = 1.0
        return np.asarray(_pseudo_inverse(self.directions / sizes) / sizes[:, None])


def _pseudo_inverse(rows: Array) -> Array:
    """Most models have n independent directions, whose inverse takes a fraction of the time."""
    try:
        return np.asarray(np.linalg.inv(rows))
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.pinv(rows))


def active_gradient(scale: Scale, point: Point, gradient: Array, margin: float) -> Array:
    """Return the gradient in the variables on an active bound, and 0 in the others.

    It must be more than rounding. The bound may be a little way off, if no more than `margin` is
    to be gained on that way.
    """
    if point.box is None:
        return np.zeros(point.x.size)
    sizes, room = np.abs(gradient), point.box.room(point.x, -gradient)
    is_there = (room <= central_steps(scale, point.x, point.f)) & (sizes * room <= margin)
    pushes = sizes * scale.max_move(point.x) > scale.noise.least_difference(point.f)
    return np.where(is_there & pushes, gradient, 0.0)


def minimize_in_box(
    box: Box, x: Array, directions: Array, derivatives: Array
) -> tuple[Array, float]:
    """Return the step and the decrease for directions whose curvatures are all 1.

    In t this is the feasible point nearest to −g: the least-distance problem, which Lawson and
    Hanson (1974, chapter 23) reduce to nonnegative least squares.
    """
    (lower, upper), target, size = box, -derivatives, norm(derivatives)
    rooms = np.concatenate([x - lower, upper - x])
    lengths = np.tile(size * np.linalg.norm(directions, axis=0), 2)
    near = np.flatnonzero(rooms < 2 * lengths)
    normals = directions[:, near % x.size] * np.where(near < x.size, size, -size)
    system = np.vstack([normals, -(rooms[near] + target @ normals / size)]) / lengths[near]
    if not (near.size and np.isfinite(system).all()):
        return target @ directions, size * size / 2
    last = np.eye(len(system))[-1]
    multipliers = nnls(system, last, maxiter=_NNLS_PASSES * near.size)[0]
    residual = system @ multipliers - last
    t = target - size * residual[:-1] / residual[-1]
    step, met = t @ directions, near[multipliers > 0]
    # Just beyond each bound that is met, so that clipping puts the point exactly on it.
    ends = np.concatenate([lower, upper])[met]
    step[met % x.size] = (ends - x[met % x.size]) * (1 + 4 * EPS)
    return step, max(float(t @ (target - t / 2)), 0.0)
