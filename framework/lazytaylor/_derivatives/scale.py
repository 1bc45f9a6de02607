"""The problem's scale: how much f varies, and over what length in each variable.

V is the typical variation of f, and Lᵢ the length along xᵢ over which f changes by about V, so that
∂²f/∂xᵢ² ≈ V/Lᵢ². These are the "typical" f and x of Dennis and Schnabel (1983, chapter 7), but
measured: the size of x says only how finely it can be stored.
"""

import functools
import math

import numpy as np

from lazytaylor._core.records import Point, Setting
from lazytaylor._core.tensors import EPS, Array, norm
from lazytaylor._derivatives.noise import NoiseModel

_LEAST_VARIATION = 1e6  # times the error of f. A central second difference is then 100 errors.
_SHORTENING = 4096.0  # divides V, which makes central steps a quarter as long
_STEEP = 100.0  # a length is guessed to be at most this many times |f| / |∂f/∂xᵢ|
_MOST_DECREASE = 1e15  # more is likelier to come from an exponential than from the units of f
_OFF_ROUND = 0.93  # so that the longest probe does not land on 0, or on the start


def initial_variation(f: float, gradient: Array, curvatures: Array) -> float:
    """Return |f|, or if that is near 0 by chance, what a Newton step or a unit step would gain."""
    return max(abs(f), float(np.max(gradient * np.fmin(gradient / curvatures, 1.0))))


@functools.lru_cache(maxsize=8)
def generic_weights(n: int) -> Array:
    """Return fixed weights in [½, 1], for a direction that no symmetry of f is likely to share."""
    weights = np.random.default_rng(0).uniform(0.5, 1.0, n)
    weights.setflags(write=False)
    return weights


class Scale:
    """V and L, and how far from the start the run has come.

    Attributes
    ----------
    given : ndarray or None
        The user's `x_scale`.
    half_widths : ndarray or float
        Of the box: the longest probe that has room on both sides, or twice on one.
    lengths : ndarray
        L, a guess until `is_measured`. It is replaced, never written to.
    measured_variation, precision : float
        The V that L was measured for, and the error of f divided by it.
    shortening : float
        The factor by which `shorten` has divided V so far.
    """

    def __init__(self, noise: NoiseModel, setting: Setting) -> None:
        self.noise, self.has_gradient = noise, setting.oracle_order > 0
        self.x0, self.given, self.box = x0, given, box = setting.x0, setting.x_scale, setting.box
        self.half_widths = math.inf if box is None else (box.upper - box.lower) / 2
        # A probe that is too short shows nothing and is made longer. A long one may do harm.
        short = np.where(x0, np.minimum(np.abs(x0), 1.0), 1.0)
        self.lengths = short if given is None else given
        self.is_measured = False
        self.measured_variation, self.precision = 0.0, EPS
        self.first_f = self._lowest_f = self._highest_f = math.nan
        self.shortening = 1.0
        self._last_distances: tuple[Array | None, Array] = (None, short)

    def begin(self, start: Point) -> None:
        """Take what the first evaluation tells at no cost."""
        self.first_f = self._lowest_f = self._highest_f = start.f
        if self.given is None and start.gradient is not None:
            steep = _STEEP * abs(start.f) / np.abs(start.gradient)
            self.lengths = np.where(steep > 0, np.minimum(steep, 1.0), 1.0)

    def update(self, lengths: Array, precision: float, variation: float) -> None:
        """Take in measured lengths, with NaN, 0 or inf for those that did not show."""
        known, guess = (lengths > 0) & (lengths < math.inf), self.lengths
        if not self.is_measured:  # a variable that has shown nothing is no longer than the others
            shortest = np.min(lengths, where=known, initial=math.inf)
            guess = np.minimum(np.maximum(np.abs(self.x0), 1.0), shortest)
        self.lengths = np.where(known, lengths, guess)
        self.precision, self.measured_variation, self.is_measured = precision, variation, True

    def take_curvature(self, point: Point, roots: Array) -> None:
        """Take lengths from the square roots of a Hessian's diagonal that is known beforehand."""
        if self.given is None and (variation := self.variation(point.f)):
            self.update(
                math.sqrt(variation) / roots, self.noise.error(point.f) / variation, variation
            )

    def shorten(self) -> None:
        """Take shorter central steps from now on: f's curvature changes faster than it seemed."""
        self.shortening *= _SHORTENING
        factor = max(1.0, min(_SHORTENING, 1 / (_LEAST_VARIATION * self.precision)))
        self.lengths = self.lengths / math.sqrt(factor)
        self.precision *= factor
        self.measured_variation /= factor

    def variation(self, f: float, error: float | None = None) -> float:
        """Return V: mostly the decrease so far, which no constant added to f changes."""
        error = self.noise.error(f) if error is None else error
        variation = decrease if (decrease := self.decrease(f)) > 0 else abs(f) or math.inf
        return max(min(variation, error / EPS) / self.shortening, _LEAST_VARIATION * error)

    def decrease(self, f: float) -> float:
        """Return f(x0) − f."""
        return self.first_f - f

    def widen_range(self, f: float) -> None:
        """Note the value of an iterate under constraints, where f may have to rise."""
        self._lowest_f, self._highest_f = min(self._lowest_f, f), max(self._highest_f, f)

    def range(self, f: float) -> float:
        """Return D, the range of f over the iterates. Without constraints it is f(x0) − f."""
        return self._highest_f - (f if f < self._lowest_f else self._lowest_f)

    def zero_reference(self, f: float) -> float:
        """Return min(D, 1e15), the reference for testing f ≈ 0."""
        return min(self.range(f), _MOST_DECREASE)

    def scaled_norm(self, step: Array) -> float:
        """Return ‖step / L‖."""
        return norm(step / self.lengths)

    def size(self, x: Array) -> Array:
        """Return the user's unit for each variable, or its distance from 0 or from x0, or 1."""
        if self.given is not None:
            return self.given
        size = self._distances(x)
        return size if np.count_nonzero(size) == size.size else np.where(size, size, 1.0)

    def max_move(self, x: Array) -> Array:
        """Return how far a probe may move each variable: about max(|x|, |x − x0|, its unit).

        Further away the user's model may not be meant to work.
        """
        size = np.maximum(self._distances(x), 1.0 if self.given is None else self.given)
        return _OFF_ROUND * (size if self.box is None else np.minimum(size, self.half_widths))

    def move_ratio(self, x: Array, steps: Array) -> Array:
        """Return ‖step / `max_move`‖∞ for one step, or for each of several rows."""
        return np.asarray((np.abs(steps) / self.max_move(x)).max(axis=-1))

    def limited(self, x: Array, step: Array) -> Array:
        """Return the step, shortened to `max_move` if it is longer."""
        return step / max(1.0, float(self.move_ratio(x, step)))

    def _distances(self, x: Array) -> Array:
        """Return max(|x|, |x − x0|). It is asked many times at each iterate."""
        if self._last_distances[0] is not x:
            self._last_distances = x, np.maximum(np.abs(x), np.abs(x - self.x0))
        return self._last_distances[1]
