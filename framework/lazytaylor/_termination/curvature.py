"""Estimating the curvature of f between probes dᵢ at one point, with whatever the oracle has.

From gradients, ∇²f[dᵢ, dⱼ] ≈ dⱼ·(∇f(x + dᵢ) − ∇f(x)), at one call a probe. From values it is
f(x + dᵢ + dⱼ) − f(x + dᵢ) − f(x + dⱼ) + f(x), at two calls a probe and one a pair.
"""

import math

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.records import Point
from lazytaylor._core.tensors import EPS, Array, Mask, norm, symmetrize
from lazytaylor._derivatives.directional import Differences
from lazytaylor._derivatives.steps import central_steps, gradient_steps
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.quadratic import active_gradient
from lazytaylor._termination.subspaces import krylov_basis, newton_and_least_curvature

_NOISE_AWAY = 7.0  # times the error at the point itself: the noise that a probe may meet
_QUADRATIC = 0.03  # the share of a probe's curvature by which f may miss a parabola
_AGREEMENT = 0.2  # the share by which a curvature may differ from a sparse Hessian's
_AMPLE = 1e5  # times the error of f: a curvature that leaves room for more noise than is known


class CurvatureProbes:
    """The probes for one model.

    Attributes
    ----------
    active, free : ndarray
        The gradient in the variables on an active bound, and a mask of the others.
    is_quadratic : bool
        Whether values and gradients have agreed on a parabola along every probe.
    disagreement : ndarray
        A probe along which they give quite different directional derivatives, or 0.
    """

    def __init__(self, tools: Toolkit, point: Point, margin: float) -> None:
        self._counter, self._evaluator, self._prober = tools.counter, tools.evaluator, tools.prober
        self._scale, self._noise, self._point = tools.scale, tools.noise, point
        self.is_quadratic = self._has_gradient = tools.scale.has_gradient
        self.disagreement = self.active = np.zeros(point.x.size)
        if point.box is not None:
            self.active = active_gradient(self._scale, point, self._near_bounds(point.box), margin)
        self.free = self.active == 0

    def along(self, directions: Array) -> Differences:
        """Probe along these directions: from gradients on one side, if the value confirms that."""
        prober, point = self._prober, self._point
        if not self._has_gradient:
            return prober.along(point, directions)
        ratios, gradient = self._scale.move_ratio(point.x, directions), point.derivatives[1]
        downhill = np.where(directions @ gradient > 0, -1.0, 1.0)
        found = prober.forward(point, (downhill / np.maximum(ratios, 1.0))[:, None] * directions)
        error = self._noise.error(point.f)
        misses = np.abs(found.increments - found.derivatives - found.curvatures / 2) + error
        if (unconfirmed := ~(misses < _QUADRATIC * found.curvatures)).any():
            self.is_quadratic = False
            found[unconfirmed] = prober.along(point, directions[unconfirmed], with_gradients=True)
            gaps = np.abs(found.derivatives - found.probes @ gradient)
            gaps = np.nan_to_num(gaps - np.abs(found.curvatures) - self._noise.floor(point.f))
            if gaps.max() > 0:
                self.disagreement = found.probes[gaps.argmax()].copy()
        return found

    def along_axes(self) -> Differences:
        point = self._point
        if not self._has_gradient:
            return self._prober.along_axes(point)[self.free]
        found = self.along(np.diag(gradient_steps(self._scale, point))[self.free])
        self._prober.update_lengths(point, found, self._noise.error(point.f))
        return found

    def from_hessian(self) -> Differences:
        """Take the oracle's Hessian, and probe only variables without a clear curvature in it."""
        point = self._point
        hessian = symmetrize(self._evaluator.derivative(point.x, 2)[0])
        central, diagonal = central_steps(self._scale, point.x, point.f), np.diag(hessian)
        steps = np.fmax(central, np.sqrt(_AMPLE * self._noise.error(point.f) / diagonal))
        is_clear = np.isfinite(hessian).all(axis=1) & (diagonal > 0)
        is_clear &= steps <= self._scale.max_move(point.x)
        steps = np.where(is_clear, steps, central)
        first, second = steps * point.derivatives[1], steps**2 * diagonal
        products = steps[:, None] * hessian
        found = Differences(np.diag(steps), first, second, first + second / 2, products)
        if (unclear := ~is_clear & self.free).any():
            found[unclear] = self.along(found.probes[unclear])
        return found[self.free]

    def along_sparse_hessian(self) -> Differences | None:
        """Probe the few directions that a sparse Hessian says matter.

        Return None if the gradients there contradict it, as when its pattern misses entries.
        """
        point, steps = self._point, gradient_steps(self._scale, self._point) * self.free
        tensor = self._evaluator.hessian(point, scale=steps).on_face(self.free)
        basis = newton_and_least_curvature(tensor, point.derivatives[1] * steps, self.free)
        # An entry of a unit vector is about 1/√n, and each variable can take its whole step.
        found = self.along(basis / np.abs(basis).max(axis=1, keepdims=True) * steps)
        moves = np.divide(found.probes, steps, where=self.free, out=np.zeros_like(basis))
        expected = np.array([move @ tensor.contract(move, 1) for move in moves])
        agrees = (np.abs(found.curvatures - expected) <= _AGREEMENT * np.abs(expected)).all()
        return found if agrees or (found.curvatures < 0).any() else None

    def along_krylov_space(self) -> Differences:
        """Probe the gradient, and what the Hessian makes of it and of a random direction."""
        point, parts = self._point, list[Differences]()
        if self._has_gradient:
            steps, gradient = gradient_steps(self._scale, point) * self.free, point.derivatives[1]
        else:
            steps = central_steps(self._scale, point.x, point.f) * self.free
            gradient = self._evaluator.derivative(point.x, 1)[0]

        def hessian_times(vector: Array) -> Array:
            if not self._has_gradient:
                ahead = self._evaluator.derivative(point.x + vector * steps, 1)[0]
                return np.asarray((ahead - gradient) * steps)
            parts.append(self.along(vector[None] * steps))
            return np.asarray(parts[-1].products[0] * steps)

        basis = krylov_basis(hessian_times, gradient * steps, self.free)
        return Differences.joined(parts) if parts else self.along(basis * steps)

    def with_mixed_probes(self, found: Differences) -> Differences:
        """Probe combinations of the flat directions. Those of x·y at 0 are flat only alone."""
        point, visible, random = self._point, self.visible(found), np.random.default_rng(0)
        flat = ~visible & np.isfinite(found.curvatures)
        if flat.sum() > 1:
            rotation = np.linalg.qr(random.standard_normal((flat.sum(), flat.sum())))[0]
            mixed = self._prober.along(point, rotation @ found.probes[flat], self._has_gradient)
            if self.visible(mixed).any():
                return Differences.joined([found[~flat], mixed])
        if flat.any() and visible.any():  # these serve only to find a lower point
            one, other = (
                random.uniform(0.5, 1.0, rows.sum()) @ found.probes[rows]
                for rows in (flat, visible)
            )
            self._prober.along(point, np.array([one + other, one - other]))
        return found

    def visible(self, found: Differences) -> Mask:
        error = _NOISE_AWAY * self._noise.error(self._point.f)
        return found.visible(error) & np.isfinite(found.curvatures)

    def derivatives(self, found: Differences) -> Array:
        """Return ∇f·dᵢ, from the oracle's gradient if there is one."""
        return (
            found.probes @ self._point.derivatives[1] if self._has_gradient else found.derivatives
        )

    def matrix(self, found: Differences) -> tuple[Array, Array, float]:
        """Return ∇²f[dᵢ, dⱼ]/(sᵢ·sⱼ), the sizes s that make its diagonal ±1, and its error."""
        point, noise = self._point, self._noise.error(self._point.f)
        # Where only a first difference shows, the second may be as large as the noise can hide.
        least = np.maximum(noise, EPS * np.abs(found.derivatives))
        diagonal = np.where(np.abs(found.curvatures) > least, found.curvatures, least)
        sizes = np.sqrt(np.abs(diagonal))
        matrix = found.products @ found.probes.T if self._has_gradient else self._mixed(found)
        np.fill_diagonal(matrix, diagonal)
        matrix = np.where(np.isfinite(matrix), matrix, 0.0) / sizes / sizes[:, None]
        if self._has_gradient:  # truncation that all probes share does not show as asymmetry
            truncation = min(
                float((np.abs(found.probes) / self._scale.lengths).max()), EPS ** (1 / 3)
            )
            error = max(norm(matrix - matrix.T), truncation)
        else:
            truncation = sizes.max() / math.sqrt(self._scale.variation(point.f) or math.inf)
            error = math.sqrt(len(sizes)) * (2 * noise / sizes.min() ** 2 + truncation)
        return symmetrize(matrix), sizes, max(error, EPS)

    def _mixed(self, found: Differences) -> Array:
        """Return the mixed second differences of values."""
        point, k = self._point, len(found.probes)
        matrix, (i, j) = np.zeros((k, k)), np.triu_indices(k, 1)
        if k > 1:
            increments = self._counter.values(point.x + found.probes[i] + found.probes[j]) - point.f
            matrix[i, j] = matrix[j, i] = increments - found.increments[i] - found.increments[j]
        return matrix

    def _near_bounds(self, box: Box) -> Array:
        """Return the gradient; from values, only its significant entries near a bound."""
        point = self._point
        if self._has_gradient:
            return point.derivatives[1]
        gradient, room = (
            np.zeros(point.x.size),
            np.minimum(point.x - box.lower, box.upper - point.x),
        )
        if (near := room < central_steps(self._scale, point.x, point.f)).any():
            found = self._prober.along_axes(point)[near]
            is_significant = np.abs(found.derivatives) > self._noise.least_difference(point.f, 2)
            gradient[near] = np.where(
                is_significant, found.derivatives / found.probes.sum(axis=1), 0
            )
        return gradient
