"""Step-size estimation for central differences, where the length L is not yet known.

The step h = L·η^(1/3) of steps.py makes a second difference of V·η^(2/3). So each probe is scaled
until its difference is about that, by trial and bracketing, as in algorithm FD of Gill, Murray,
Saunders and Wright (1983). V is the variation of f, and η its error divided by V.
"""

import math
from collections.abc import Callable

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import EPS, Array
from lazytaylor._derivatives.directional import VISIBLE, Differences, central_differences
from lazytaylor._derivatives.scale import Scale
from lazytaylor._derivatives.steps import least_steps, least_steps_near_zero
from lazytaylor._evaluation.counter import Counter

_ROUNDS = 14
_LEAST_SIGNAL = 30.0  # times the error of f
_LEAST_GROWTH = 8.0
_SAFE_GROWTH = 1e-3  # of L: a probe that showed nothing grows at most to what may be this long
_RETREAT = 1 / 64  # from outside the domain
_FARTHEST = 1e12  # times `Scale.max_move`, if f has been constant in every direction so far


def search_steps(
    counter: Counter,
    scale: Scale,
    point: Point,
    directions: Array,
    measure_noise: Callable[[Array], bool],
    with_gradients: bool = False,
    is_rough: bool = False,
) -> tuple[Differences, float]:
    """Return central differences along the directions (rows), and the error of f that they assume.

    If they are not those of a smooth function, `measure_noise` is called once, with the probes.
    With `is_rough`, a shorter probe will do, as long as it tells the length.
    """
    x, sizes = point.x, np.abs(directions)
    # Each of these is a factor on the directions.
    shortest = 1 / np.max(sizes / least_steps(x), axis=1)
    short_enough = 1 / np.nanmax(sizes / least_steps_near_zero(scale, x, point.f), axis=1)
    longest = 1 / scale.move_ratio(x, directions)
    widest = 1 / np.max(sizes / scale.half_widths, axis=1)
    factors = np.maximum(np.minimum(1.0, longest), shortest)
    too_short, too_long = np.zeros(len(factors)), np.full(len(factors), np.inf)

    found = central_differences(counter, point, factors[:, None] * directions, with_gradients)
    last_finite = found[np.ones(len(factors), bool)]
    is_erratic, has_measured, error_at_zero = False, False, 0.0
    for _ in range(_ROUNDS):
        if is_erratic and not has_measured:
            has_measured = True
            if measure_noise(found.probes):
                too_short[:], too_long[:] = 0.0, np.inf
        error_at_zero = error_at_zero or _error_at_zero(found)
        error = scale.noise.error(point.f) or error_at_zero
        wanted = _stretches(found, error, scale.variation(point.f, error), is_rough)
        shrinks = (wanted < 1) & np.isfinite(found.curvatures)
        wanted = np.where(shrinks, np.clip(short_enough / factors, wanted, 1.0), wanted)
        too_short = np.where(wanted > 1, factors, too_short)
        too_long = np.where(wanted < 1, factors, too_long)
        guess = np.min([factors * wanted, _limits(found, error, factors, longest), widest], axis=0)
        is_in_bracket = (too_short < guess) & (guess < too_long) | np.isinf(too_long)
        guess = np.maximum(np.where(is_in_bracket, guess, np.sqrt(too_short * too_long)), shortest)
        again = (wanted != 1) & (guess != factors)
        if not again.any():
            break
        before, ratios = found[again], (guess / factors)[again]
        factors = np.where(again, guess, factors)
        probes = (factors[:, None] * directions)[again]
        found[again] = central_differences(counter, point, probes, with_gradients)
        is_erratic = _is_erratic(before, found[again], ratios, error)
        last_finite[np.isfinite(found.curvatures)] = found[np.isfinite(found.curvatures)]
    outside = ~np.isfinite(found.curvatures)
    found[outside] = last_finite[outside]
    return found, error


def _stretches(found: Differences, error: float, variation: float, is_rough: bool) -> Array:
    """Return the factor by which each probe should be longer, or 1 if it will do."""
    digits = variation / error if error else 1 / EPS  # 1/η
    target, leeway = error * digits ** (1 / 3), digits ** (1 / 6)
    least, most = max(0.0 if is_rough else target / leeway, _LEAST_SIGNAL * error), target * leeway
    signals, curvatures = found.signals(variation), np.abs(found.curvatures)
    growth = max(_LEAST_GROWTH, _SAFE_GROWTH * digits**0.5)
    return np.select(
        [~np.isfinite(curvatures), ~found.visible(error), signals < least, curvatures > most],
        [
            _RETREAT,
            growth,
            np.minimum(np.sqrt(target / signals), growth),
            np.maximum(np.sqrt(target / curvatures), growth**-2),
        ],
        default=1.0,
    )


def _limits(found: Differences, error: float, factors: Array, longest: Array) -> Array:
    """Return the greatest factors: `longest`, unless f is constant in every direction so far."""
    is_constant = len(factors) == found.probes.shape[1] and not found.visible(error).any()
    may_go_on = (factors >= longest) & is_constant
    return np.where(may_go_on, _FARTHEST * longest, np.maximum(longest, factors))


def _is_erratic(before: Differences, after: Differences, ratios: Array, error: float) -> bool:
    """Return whether a second difference did not shrink with its probe, as with noise, or a
    difference vanished all at once, as with rounded values."""
    has_grown = ratios > 1
    sizes = [np.abs([found.curvatures, found.derivatives]) for found in (before, after)]
    (short_second, short_first), (long_second, long_first) = np.where(has_grown, sizes, sizes[::-1])
    ratios = np.where(has_grown, ratios, 1 / ratios)
    stayed = (short_second > VISIBLE * error) & (long_second < short_second * np.sqrt(ratios))
    expected = np.maximum(long_first / ratios, long_second / ratios**2)
    vanished = (short_second + short_first == 0) & (expected > VISIBLE**2 * error)
    return bool((stayed | vanished & np.isfinite(expected)).any())


def _error_at_zero(found: Differences) -> float:
    """Return an error for f = 0, which has no rounding of its own.

    It is the rounding of what a Newton step would gain. At a minimum, it is the error for which
    these probes are of the right length.
    """
    first, second = np.abs(found.derivatives), np.abs(found.curvatures)
    gains = first * (first / np.maximum(second, EPS ** (1 / 3) * first))
    variations = np.where(first > math.sqrt(EPS) * second, gains, second / EPS ** (2 / 3))
    return EPS * float(np.max(variations, initial=0.0, where=np.isfinite(variations)))
