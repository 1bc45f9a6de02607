"""The test without units for an oracle with `approx_hess`.

That matrix says where to look, and no more: each of its axes must be borne out by the gradient at
a probe. Axes that bend as it says share one. Where it is of no help, the inspection takes over.
"""

from typing import Literal, NamedTuple

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, Mask, symmetrize
from lazytaylor._derivatives.scale import uneven_weights
from lazytaylor._termination.curvature import held_slopes
from lazytaylor._termination.optimality import Inspection
from lazytaylor._termination.quadratic import Bowl

_RISE = 300.0  # times the margin: what a probe should climb along each axis
_BLUR = _RISE / 10  # margins: by how much a rise may miss what the slopes at its ends allow
_LONGEST, _STRAIGHT = 0.03, 1e-3  # of `Scale.far`: any probe, and one that no valley bends under
_MISS = (-0.75, 3.0)  # of a bend: by how much the gradient may turn less, or more
_MOST_VISITS = 12  # then the inspection has a turn: steps by a wrong matrix can gain for ever
_SECOND_CHANCES = 2  # for the engine, when the matrix promises a gain that its own step misses


class _Axes(NamedTuple):
    """Probes (rows), downhill if the box allows; and what the matrix says of each."""

    probes: Array
    shares: Array  # of the longest probe
    slopes: Array
    bends: Array
    is_stiff: Mask
    is_flat: Mask


class _Lower(Exception):
    def __init__(self, x: Array) -> None:
        self.x = x


class _Belied(Exception):
    """Values and gradients disagree."""


class Appraisal(Inspection):
    _failures = _visits = 0

    def is_due(self, point: Point, target: Array, gain: float) -> Literal["now", "soon"] | None:
        """The engine's own steps are cheaper than an inspection's, so it never comes early."""
        self.goal.note(point)
        return "now" if self._is_negligible(point, target - point.x, gain) else None

    def find_lower(self, start: Point, is_early: bool) -> Point | None:
        oracle, given = self._oracle, start.approx_hess
        self._visits += 1
        while given is not None and np.isfinite(given).all() and self._visits % _MOST_VISITS:
            matrix, margin = symmetrize(given), self.goal.margin(start)
            bowl = self._bowl(start, matrix, margin)
            step, gap = bowl.newton(start, bowl.slopes)
            if not self._is_negligible(start, step, gap):
                trial = self._tried(start, step)
                if oracle.decrease(start, trial) >= max(gap / 4, margin):
                    return trial
                self._failures += 1
                if self._failures <= _SECOND_CHANCES:
                    return None
            axes = self._axes(start, matrix, bowl.held, margin)
            try:
                is_borne_out = self._bears_out(start, matrix, axes, margin)
            except _Lower as lower:
                return self._extend(start, lower.x)
            except _Belied:
                if oracle.survey.noise(start):
                    continue
                break
            if not is_borne_out or axes.is_flat.all():
                break
            bowl.flat = axes.probes[axes.is_flat]
            raise self._verdict(start, bowl, is_plain=True)
        return super().find_lower(start, is_early)

    def _is_negligible(self, point: Point, step: Array, gain: float) -> bool:
        return gain <= self._oracle.noise.value or self.goal.is_met(point, step, gain, False)

    def _bowl(self, point: Point, matrix: Array, margin: float) -> Bowl:
        """Every direction bends by at least the margin over the way that a variable may go."""
        scale, gradient = self._oracle.scale, point.derivatives[1]
        held = held_slopes(scale, point, gradient, margin)
        axes = _eigenvectors(matrix, scale.far(point.x), held == 0)
        bends, nowhere = np.abs(np.vecdot(axes @ matrix, axes)) + margin, np.zeros(held.size)
        return Bowl(axes, axes @ gradient, bends, axes[:0], False, True, nowhere, nowhere, held)

    def _axes(self, point: Point, matrix: Array, held: Array, margin: float) -> _Axes:
        """A variable beside a bound has an axis of its own, so that no probe is bent."""
        x, gradient, rise = point.x, point.derivatives[1], _RISE * margin
        longest = _LONGEST * self._oracle.scale.far(x)
        room = np.inf if point.box is None else np.minimum(x - point.box.lower, point.box.upper - x)
        apart = room < longest
        own = np.where(held == 0, -np.copysign(longest, gradient), np.copysign(longest, held))
        own = self._oracle.scale.inward(x, own)
        probes = np.vstack([_eigenvectors(matrix, longest, ~apart), np.diag(own)[apart]])
        probes[: (~apart).sum()] *= np.where(probes @ gradient > 0, -1, 1)[: (~apart).sum(), None]
        slopes, bends = probes @ gradient, np.abs(np.vecdot(probes @ matrix, probes))
        shares = 1 / np.max([np.sqrt(bends / (2 * rise)), slopes / rise, np.ones(x.size)], axis=0)
        is_flat = np.maximum(bends, np.abs(slopes)) <= margin
        is_stiff = shares * _LONGEST <= _STRAIGHT
        shares = shares * uneven_weights(x.size)
        return _Axes(
            shares[:, None] * probes, shares, shares * slopes, shares**2 * bends, is_stiff, is_flat
        )

    def _bears_out(self, point: Point, matrix: Array, axes: _Axes, margin: float) -> bool:
        """Whether f has stopped falling at the end of each axis."""
        probes, shares, slopes, bends, is_stiff, is_flat = axes
        is_sure = is_stiff | is_flat
        # With other signs, a coupling that has hidden a way down shows it.
        turned = np.where((np.cumsum(is_stiff) % 2 == 0) & (slopes <= 0), -1.0, 1.0)
        for signs in (1.0 * is_stiff, turned * is_stiff, 1.0 * is_flat):
            if signs.any():
                step, change = self._probe(point, signs @ probes, margin)
                misses = signs * (probes @ (change - matrix @ step))
                slack = margin + np.maximum(slopes, 0.0) / 2
                is_sure &= misses >= _MISS[0] * bends - slack
                is_sure &= is_flat | (misses <= _MISS[1] * bends + slack)
        steps, changes = np.zeros((2, 0, point.x.size))
        for probe, share in zip(probes[~is_sure], shares[~is_sure], strict=True):
            step, change = self._probe(point, probe, margin)
            if step @ (point.derivatives[1] + change) < -share * margin:
                return False
            steps, changes = np.vstack([steps, step]), np.vstack([changes, change])
        if len(steps) > 1:
            self._try_between(point, steps, changes, margin)
        return True

    def _try_between(self, point: Point, steps: Array, changes: Array, margin: float) -> None:
        """Where the matrix is wrong, a valley may lie between its axes. The probes show it."""
        bends, vectors = np.linalg.eigh(symmetrize(steps @ changes.T))
        slopes = steps @ point.derivatives[1] @ vectors
        ways = -slopes / (np.abs(bends) + margin)
        if -ways @ slopes / 2 > margin:
            trial = self._tried(point, vectors @ ways @ steps)
            if self._oracle.decrease(point, trial) > margin:
                raise _Lower(trial.x)

    def _tried(self, point: Point, step: Array) -> Point:
        share = 1 / max(1.0, float(self._oracle.scale.remoteness(point.x, step)))
        return self._oracle.at(point.x + share * step)

    def _probe(self, point: Point, step: Array, margin: float) -> tuple[Array, Array]:
        """The step that was taken, and the change of the gradient."""
        trial = self._oracle.at(point.x + step)
        if not trial.finite:
            raise _Belied
        step, rise = trial.x - point.x, trial.f - point.f
        ends = step @ point.derivatives[1], step @ trial.derivatives[1]
        if not min(ends) - _BLUR * margin <= rise <= max(ends) + _BLUR * margin:
            raise _Belied
        if rise < -margin and sum(ends) / 2 < -margin:
            raise _Lower(trial.x)
        return step, trial.derivatives[1] - point.derivatives[1]


def _eigenvectors(matrix: Array, units: Array, free: Mask) -> Array:
    """Of the free variables' part, as rows that are 1 long in these units."""
    axes = np.zeros((free.sum(), free.size))
    scaled = (units[:, None] * matrix * units)[np.ix_(free, free)]
    axes[:, free] = np.linalg.eigh(np.nan_to_num(scaled))[1].T
    return np.asarray(axes * units)
