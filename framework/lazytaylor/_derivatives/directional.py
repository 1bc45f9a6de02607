"""Probes of f along some directions, each as long as the noise asks and no longer."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import EPS, Array
from lazytaylor._derivatives.scale import Scale
from lazytaylor._evaluation.counter import Counter

_ROUNDS = 14
_VISIBLE = 4.0  # times the error
_ROUGH = (30.0, 1e-6)  # effects that tell a length: from so many errors to this share of the height
_LEAST_GROWTH = 8.0
_SAFE_BEND = 1e-3  # a probe that showed nothing grows until it may bend by this share², at most
_RETREAT = 1 / 64  # from outside the domain
_NARROW = 1.05  # a bracket of lengths within this factor has nothing more to give
_LOPSIDED = 0.1  # slope and bend within this factor of each other: the foot of a wall
_BEYOND_DOUBT = 100.0  # times the error, which is known only at the point itself
_FARTHEST = 1e12  # times `Scale.far`, when f shows no change in any direction


@dataclass
class Soundings:
    """One row for each probe d. x + d is exact.

    Attributes
    ----------
    slopes, bends : ndarray
        ∇f·d and ∇²f[d, d].
    rises : ndarray
        f(x + d) − f(x).
    changes : ndarray
        ∇²f·d, if gradients were asked; otherwise it has no columns.
    """

    probes: Array
    slopes: Array
    bends: Array
    rises: Array
    changes: Array

    def __getitem__(self, rows: NDArray[np.bool_]) -> "Soundings":
        return Soundings(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __setitem__(self, rows: NDArray[np.bool_], other: "Soundings") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)

    @classmethod
    def joined(cls, parts: list["Soundings"]) -> "Soundings":
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*map(np.concatenate, columns))

    def effects(self, height: float) -> Array:
        """How much each probe shows, by its bend or by its slope. It grows as the square of d."""
        by_slope = self.slopes * (self.slopes / height) if height else 0.0
        return np.maximum(np.abs(self.bends), by_slope)

    def visible(self, error: float) -> NDArray[np.bool_]:
        return np.maximum(np.abs(self.bends), np.abs(self.slopes)) > _VISIBLE * error


def both_sides(counter: Counter, point: Point, probes: Array, gradients: bool = False) -> Soundings:
    probes = (point.x + probes) - point.x
    answers = counter.probe(point.x + np.vstack([probes, -probes]), (0, 1) if gradients else (0,))
    ahead, behind = answers[0].reshape(2, -1) - point.f
    changes = np.empty((len(probes), 0))
    if gradients:
        changes = (answers[1][: len(probes)] - answers[1][len(probes) :]) / 2
    return Soundings(probes, (ahead - behind) / 2, ahead + behind, ahead, changes)


def one_side(counter: Counter, point: Point, probes: Array) -> Soundings:
    """From the oracle's gradient."""
    probes = (point.x + probes) - point.x
    values, gradients = counter.probe(point.x + probes, (0, 1))
    changes = gradients - point.derivatives[1]
    slopes, bends = probes @ point.derivatives[1], np.vecdot(probes, changes)
    return Soundings(probes, slopes, bends, values - point.f, changes)


def fit(
    counter: Counter,
    scale: Scale,
    point: Point,
    directions: Array,
    measure_noise: Callable[[Array], bool],
    gradients: bool = False,
    rough: bool = False,
) -> tuple[Soundings, float]:
    """Stretch each direction until its effect is midway between the error and the height, where
    a central difference is most exact. Also returns the error that was assumed.

    If the effects are not those of a smooth function, `measure_noise` gets the probes, once.
    """
    x = point.x
    shortest = 1 / np.max(np.abs(directions) / scale.least_central_steps(x), axis=1)
    harmless = 1 / np.nanmax(np.abs(directions) / scale.harmless_steps(x, point.f), axis=1)
    far = 1 / scale.remoteness(x, directions)
    widest = 1 / np.max(np.abs(directions) / scale.widest, axis=1)
    factors = np.maximum(np.minimum(1.0, far), shortest)
    found = both_sides(counter, point, factors[:, None] * directions, gradients)
    too_short, too_long = np.zeros(len(factors)), np.full(len(factors), np.inf)
    erratic, doubted, first_error = False, False, 0.0
    inside_domain = found[np.ones(len(factors), bool)]
    for _ in range(_ROUNDS):
        if erratic and not doubted:
            doubted = True
            if measure_noise(found.probes):
                too_short[:], too_long[:] = 0.0, np.inf
        # Where f is exactly 0 it has no rounding to go by, so the first probes that show set it.
        first_error = first_error or _error_at_zero(found)
        error = scale.noise.error(point.f) or first_error
        wanted = _stretches(found, error, scale.height(point.f, error), rough)
        shrinks = (wanted < 1) & np.isfinite(found.bends)
        wanted = np.where(shrinks, np.clip(harmless / factors, wanted, 1.0), wanted)
        too_short = np.where(wanted > 1, factors, too_short)
        too_long = np.where(wanted < 1, factors, too_long)
        guess = np.min([factors * wanted, _limits(found, error, factors, far), widest], axis=0)
        bracketed = (too_short < guess) & (guess < too_long) | np.isinf(too_long)
        guess = np.maximum(np.where(bracketed, guess, np.sqrt(too_short * too_long)), shortest)
        again = (wanted != 1) & (np.abs(np.log(guess / factors)) > np.log(_NARROW))
        if not again.any():
            break
        ratios, factors = (guess / factors)[again], np.where(again, guess, factors)
        before = found[again]
        found[again] = both_sides(counter, point, (factors[:, None] * directions)[again], gradients)
        erratic = _is_erratic(before, found[again], ratios, error)
        inside_domain[np.isfinite(found.bends)] = found[np.isfinite(found.bends)]
    outside = ~np.isfinite(found.bends)
    found[outside] = inside_domain[outside]
    return found, error


def _is_erratic(before: Soundings, after: Soundings, ratios: Array, error: float) -> bool:
    """Whether a bend has stayed as its probe shrank, or a change has vanished all at once."""
    grown = ratios > 1
    sizes = [np.abs([found.bends, found.slopes]) for found in (before, after)]
    (short_bend, short_slope), (long_bend, long_slope) = np.where(grown, sizes, sizes[::-1])
    ratios = np.where(grown, ratios, 1 / ratios)
    stayed = (short_bend > _VISIBLE * error) & (long_bend < short_bend * np.sqrt(ratios))
    expected = np.maximum(long_slope / ratios, long_bend / ratios**2)
    vanished = (short_bend + short_slope == 0) & (expected > _VISIBLE**2 * error)
    return bool((stayed | vanished & np.isfinite(expected)).any())


def _error_at_zero(found: Soundings) -> float:
    """The rounding of what a Newton step would gain; at a minimum, what makes the probes fit."""
    slopes, bends = np.abs(found.slopes), np.abs(found.bends)
    gains = slopes * (slopes / np.maximum(bends, EPS ** (1 / 3) * slopes))
    heights = np.where(slopes > math.sqrt(EPS) * bends, gains, bends / EPS ** (2 / 3))
    return EPS * float(np.max(heights, initial=0.0, where=np.isfinite(heights)))


def _stretches(found: Soundings, error: float, height: float, rough: bool) -> Array:
    """By what factor each probe should be longer; 1 if it will do."""
    digits = height / error if error else 1 / EPS
    target, leeway = error * digits ** (1 / 3), digits ** (1 / 6)
    least, most = max(target / leeway, _ROUGH[0] * error), target * leeway
    if rough:
        least, most = _ROUGH[0] * error, max(most, _ROUGH[1] * height)
    effects, bends = found.effects(height), np.abs(found.bends)
    growth = max(_LEAST_GROWTH, _SAFE_BEND * digits**0.5)
    return np.select(
        [~np.isfinite(bends), ~found.visible(error), effects < least, bends > most],
        [
            _RETREAT,
            growth,
            np.minimum(np.sqrt(target / effects), growth),
            np.maximum(np.sqrt(target / bends), growth**-2),
        ],
        default=1.0,
    )


def _limits(found: Soundings, error: float, factors: Array, far: Array) -> Array:
    """A probe goes beyond `far` only if f is gentle there, or shows nothing in any direction."""
    sizes = np.sort(np.abs([found.slopes, found.bends]), axis=0)
    gentle = found.visible(_BEYOND_DOUBT * error)
    gentle &= sizes[0] <= _LOPSIDED * sizes[1] + _VISIBLE * error
    is_blank = len(factors) == found.probes.shape[1] and not found.visible(error).any()
    allowed = (factors >= far / _NARROW) & (gentle | is_blank)
    return np.where(allowed, _FARTHEST * far, np.maximum(far, factors))
