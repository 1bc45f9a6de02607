"""Measuring slopes and curvatures at one point, with whatever the oracle has."""

import math

import numpy as np
from numpy.typing import NDArray

from lazytaylor._core.box import Box
from lazytaylor._core.records import Point
from lazytaylor._core.tensors import EPS, Array, norm, symmetrize
from lazytaylor._derivatives.directional import Soundings
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._derivatives.scale import Scale
from lazytaylor._termination.subspaces import telling_directions

_KRYLOV_SIZES, _KRYLOV_BYTES = (8, 20), 80_000_000  # a bowl holds some ten such bases
_FAR_NOISE = 7.0  # times the error at the point itself; a fitted probe still shows
_QUADRATIC = 0.03  # the share of a probe's bend by which f may miss a parabola
_BORNE_OUT = 0.2  # the share by which a bend may differ from a sparse Hessian's
_AMPLE = 1e5  # times the error of f: a bend that leaves room for more noise than is known


def held_slopes(scale: Scale, point: Point, gradient: Array, margin: float) -> Array:
    """The gradient of the variables that a bound holds, and 0 for the others.

    The slope must be more than rounding. The bound may be a little way off, if no more than
    `margin` is to be had on that way.
    """
    if point.box is None:
        return np.zeros(point.x.size)
    slopes, room = np.abs(gradient), point.box.room(point.x, -gradient)
    is_there = (room <= scale.central_steps(point.x, point.f)) & (slopes * room <= margin)
    pushes = slopes * scale.far(point.x) > scale.noise.least_difference(point.f)
    return np.where(is_there & pushes, gradient, 0.0)


class Gauge:
    """`is_regular` stays true while values and gradients agree on a parabola along each probe.
    `discord` is a probe along which they give quite different slopes, or 0.

    Variables that a bound holds are left out. `held` has their slopes, and 0 for the others.
    """

    def __init__(
        self, oracle: CountedEvaluator, point: Point, has_gradient: bool, margin: float
    ) -> None:
        self._oracle, self._point, self._has_gradient = oracle, point, has_gradient
        self.is_regular = has_gradient
        self.discord = np.zeros(point.x.size)
        self.held = np.zeros(point.x.size)
        if point.box is not None:
            self.held = held_slopes(oracle.scale, point, self._sure_slopes(point.box), margin)
        self.free = self.held == 0

    def _sure_slopes(self, box: Box) -> Array:
        """From values, those of the variables that are within a probe of a bound."""
        oracle, point = self._oracle, self._point
        if self._has_gradient:
            return point.derivatives[1]
        steps, slopes = oracle.scale.central_steps(point.x, point.f), np.zeros(point.x.size)
        near = np.minimum(point.x - box.lower, box.upper - point.x) < steps
        if near.any():
            found = oracle.survey.axes(point)[near]
            sure = np.abs(found.slopes) > oracle.noise.least_difference(point.f, 2)
            slopes[near] = np.where(sure, found.slopes / found.probes.sum(axis=1), 0.0)
        return slopes

    def along(self, directions: Array) -> Soundings:
        oracle, point = self._oracle, self._point
        if not self._has_gradient:
            return oracle.survey.sound(point, directions)
        far = oracle.scale.remoteness(point.x, directions)
        downhill = np.where(directions @ point.derivatives[1] > 0, -1.0, 1.0)
        found = oracle.one_side(point, (downhill / np.maximum(far, 1.0))[:, None] * directions)
        # One probe will do where the value bears out the parabola that the gradients give.
        error = oracle.noise.error(point.f)
        wanted = np.sqrt(_AMPLE * error / found.bends)
        faint = (error > _QUADRATIC * found.bends / 2) & (wanted > 0) & (wanted * far < 1)
        if faint.any():
            directions = np.where(faint, wanted, 1.0)[:, None] * found.probes
            found[faint] = oracle.one_side(point, directions[faint])
        miss = np.abs(found.rises - found.slopes - found.bends / 2) + error
        doubtful = ~(miss < _QUADRATIC * found.bends)
        if doubtful.any():
            self.is_regular = False
            found[doubtful] = oracle.survey.sound(point, directions[doubtful], gradients=True)
            gaps = np.abs(found.slopes - found.probes @ point.derivatives[1])
            gaps = np.nan_to_num(gaps - np.abs(found.bends) - oracle.noise.blur(point.f))
            if gaps.max() > 0:
                self.discord = found.probes[gaps.argmax()].copy()
        return found

    def along_axes(self) -> Soundings:
        oracle, point = self._oracle, self._point
        if not self._has_gradient:
            return oracle.survey.axes(point)[self.free]
        found = self.along(np.diag(oracle.scale.gradient_steps(point))[self.free])
        oracle.survey.learn_from_axes(point, found, oracle.noise.error(point.f))
        return found

    def from_hessian(self) -> Soundings:
        """Only the variables without a clear curvature of their own are probed."""
        oracle, point = self._oracle, self._point
        hessian = symmetrize(oracle.derivative(point.x, 2)[0])
        central = oracle.scale.central_steps(point.x, point.f)
        doubtful = ~(np.isfinite(hessian).all(axis=1) & (np.diag(hessian) > 0))
        least = _AMPLE * oracle.noise.error(point.f)
        steps = np.where(doubtful, central, np.fmax(central, np.sqrt(least / np.diag(hessian))))
        doubtful |= steps > oracle.scale.far(point.x)
        steps[doubtful] = central[doubtful]
        slopes, bends = steps * point.derivatives[1], steps**2 * np.diag(hessian)
        found = Soundings(
            np.diag(steps), slopes, bends, slopes + bends / 2, steps[:, None] * hessian
        )
        doubtful &= self.free
        if doubtful.any():
            found[doubtful] = self.along(found.probes[doubtful])
        return found[self.free]

    def along_hessian(self) -> Soundings | None:
        """Along the few directions that a sparse Hessian says matter; None if the gradients there
        belie it, as they do when its pattern misses entries."""
        oracle, point = self._oracle, self._point
        steps = oracle.scale.gradient_steps(point) * self.free
        tensor = oracle.hessian(point, scale=steps).on_face(self.free)
        basis = telling_directions(tensor, point.derivatives[1] * steps, self.free)
        # An entry of a unit vector is about 1/√n, and each variable can take its whole step.
        found = self.along(basis / np.abs(basis).max(axis=1, keepdims=True) * steps)
        moves = np.divide(found.probes, steps, where=self.free, out=np.zeros_like(basis))
        expected = np.array([move @ tensor.contract(move, 1) for move in moves])
        is_borne_out = (np.abs(found.bends - expected) <= _BORNE_OUT * np.abs(expected)).all()
        return found if is_borne_out or (found.bends < 0).any() else None

    def along_krylov(self) -> Soundings:
        """Along the gradient, and what the Hessian makes of it and of a random direction."""
        oracle, point = self._oracle, self._point
        scale = oracle.scale
        steps = (
            scale.gradient_steps(point)
            if self._has_gradient
            else scale.central_steps(point.x, point.f)
        )
        steps, random = steps * self.free, np.random.default_rng(0).standard_normal(point.x.size)
        here = oracle.derivative(point.x, 1)[0] if not self._has_gradient else point.derivatives[1]
        basis, parts, image = np.empty((0, point.x.size)), [], here * steps
        while len(basis) < np.clip(_KRYLOV_BYTES // point.x.nbytes, *_KRYLOV_SIZES):
            image = image / norm(image) if 0 < norm(image) < math.inf else np.zeros_like(image)
            if len(basis) == 1 or not image.any():
                image, random = image + random * self.free / norm(random), np.roll(random, 1)
            for _ in range(2):  # once is not enough when little is left
                image = image - (basis @ image) @ basis
            if norm(image) < math.sqrt(EPS):  # the space is complete
                break
            basis = np.vstack([basis, image / norm(image)])
            probe = basis[-1] * steps
            if self._has_gradient:
                parts.append(self.along(probe[None]))
                image = parts[-1].changes[0] * steps
            else:
                image = (oracle.derivative(point.x + probe, 1)[0] - here) * steps
        return Soundings.joined(parts) if parts else self.along(basis * steps)

    def shows(self, found: Soundings) -> NDArray[np.bool_]:
        return found.visible(_FAR_NOISE * self._oracle.noise.error(self._point.f)) & np.isfinite(
            found.bends
        )

    def with_crossings(self, found: Soundings) -> Soundings:
        """Directions that are flat alone may not be so together, as those of x·y are at 0."""
        live, random = self.shows(found), np.random.default_rng(0)
        flat = ~live & np.isfinite(found.bends)
        if flat.sum() > 1:
            rotation = np.linalg.qr(random.standard_normal((flat.sum(), flat.sum())))[0]
            mixed = self._oracle.survey.sound(
                self._point, rotation @ found.probes[flat], self._has_gradient
            )
            if self.shows(mixed).any():
                return Soundings.joined([found[~flat], mixed])
        if flat.any() and live.any():  # a lower probe is all that is looked for
            one, other = (
                random.uniform(0.5, 1.0, rows.sum()) @ found.probes[rows] for rows in (flat, live)
            )
            self._oracle.survey.sound(self._point, np.array([one + other, one - other]))
        return found

    def falls_along(self, step: Array) -> bool:
        point = self._point
        fall = point.f - self._oracle.derivative(point.x + step, 0)[0]
        return bool(fall > self._oracle.noise.blur(point.f))

    def slopes(self, found: Soundings) -> Array:
        return found.probes @ self._point.derivatives[1] if self._has_gradient else found.slopes

    def matrix(self, found: Soundings) -> tuple[Array, Array, float]:
        """∇²f between the probes, divided by `sizes` on both sides; `sizes`; and its error."""
        oracle, point = self._oracle, self._point
        noise = oracle.noise.error(point.f)
        # Where only a slope shows, the bend may be as large as the noise can hide.
        least = np.maximum(noise, EPS * np.abs(found.slopes))
        bends = np.where(np.abs(found.bends) > least, found.bends, least)
        sizes = np.sqrt(np.abs(bends))
        matrix = found.changes @ found.probes.T if self._has_gradient else self._corners(found)
        np.fill_diagonal(matrix, bends)
        matrix = np.where(np.isfinite(matrix), matrix, 0.0) / sizes / sizes[:, None]
        if self._has_gradient:  # what all probes get wrong alike does not show as asymmetry
            moves = np.abs(found.probes) / oracle.scale.lengths
            error = max(norm(matrix - matrix.T), min(float(moves.max()), EPS ** (1 / 3)))
        else:
            truncation = sizes.max() / math.sqrt(oracle.scale.height(point.f) or math.inf)
            error = math.sqrt(len(sizes)) * (2 * noise / sizes.min() ** 2 + truncation)
        return symmetrize(matrix), sizes, max(error, EPS)

    def _corners(self, found: Soundings) -> Array:
        """The mixed differences of values."""
        x, k = self._point.x, len(found.probes)
        matrix, (i, j) = np.zeros((k, k)), np.triu_indices(k, 1)
        if k > 1:
            values = self._oracle.derivative(x + found.probes[i] + found.probes[j], 0)
            matrix[i, j] = matrix[j, i] = values - self._point.f - found.rises[i] - found.rises[j]
        return matrix
