"""What has been measured of the problem: its noise, and the length over which each variable bends.

The size of x says only how finely it can be stored. Difference steps, the first step, "too small
to show" and the stopping test all ask here.
"""

import math

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.records import Point
from lazytaylor._core.tensors import EPS, Array, norm
from lazytaylor._evaluation.noise import Noise

_LEAST_HEIGHT = 1e6  # times the error: a central probe then still bends by 100 errors
_AMPLE_HEIGHT = 1e9  # times the error: while f has hardly fallen, its size counts up to this
_SHORTENING = 4096.0  # of the height, which makes central steps a quarter as long
_FORWARD_SPACINGS, _CENTRAL_SPACINGS = 4.0, 64.0  # of floats at x, in the least step
_GRADIENT_STEP = 4.0  # central steps
_STEEP = 100.0  # a length is guessed to be at most this many times what f takes to double
# As f tends to 0, its own rounding says ever less of that of the terms that cancel in it.
_SMALL, _ALL_ROUNDING = 1e-6, 1e-24  # of the fall
_WILD = 1e15  # a fall beyond it is more likely from an exponential than from the units of f
_MOST_NOISE = 1e-3  # of a height: with more, only probes that can miss a valley show anything
_SHORT = math.sqrt(EPS)  # of the lengths: over such a step f's bend is lost in rounding
_HARMLESS = 1e-9  # of the way that x has come
_SHY = 0.93  # so that a far probe does not land on 0, or on the start


def first_height(f: float, slopes: Array, curvatures: Array) -> float:
    """|f|, unless it is near 0 by chance: then what a Newton step or a unit one would gain."""
    return max(abs(f), float(np.max(slopes * np.fmin(slopes / curvatures, 1.0))))


def uneven_weights(n: int) -> Array:
    """For a direction that moves every variable, and falls in with no symmetry of f."""
    return np.random.default_rng(0).uniform(0.5, 1.0, n)


class Scale:
    """Along a variable's *length*, f bends or falls by about its *height*.

    Attributes
    ----------
    given : ndarray or None
        The user's `x_scale`.
    widest : ndarray or float
        The longest probe for which the box has room on both sides, or twice on one.
    lengths : ndarray
        A guess until `measured`. It is replaced, never written to.
    known : ndarray of bool
        The variables that showed their length when they were last measured.
    measured_height, precision : float
        The height that the lengths were measured for, and the error of f as a share of it.
    """

    def __init__(self, noise: Noise, x0: Array, x_scale: Array | None, box: Box | None) -> None:
        self.noise = noise
        self.x0 = x0
        self.given = x_scale
        self._box = box
        self.widest = math.inf if box is None else (box.upper - box.lower) / 2
        # A probe that is too short shows nothing and is made longer. A long one may do harm.
        short = np.where(x0 == 0, 1.0, np.minimum(np.abs(x0), 1.0))
        self.lengths = short if x_scale is None else x_scale
        self.measured = False
        self.known = np.zeros(x0.size, bool)
        self.measured_height, self.precision = 0.0, EPS
        self.first_value = math.nan
        self._relief = 1.0

    def begin(self, start: Point) -> None:
        """Take what the first answer tells at no cost."""
        self.first_value = start.f
        if self.given is None and start.gradient is not None:
            steep = _STEEP * abs(start.f) / np.abs(start.gradient)
            self.lengths = np.where(steep > 0, np.minimum(steep, 1.0), 1.0)

    def learn(self, lengths: Array, precision: float, height: float) -> None:
        known, guess = (lengths > 0) & (lengths < math.inf), self.lengths
        if not self.measured:  # a variable that has shown nothing is no longer than the others
            shortest = np.min(lengths, where=known, initial=math.inf)
            guess = np.minimum(np.maximum(np.abs(self.x0), 1.0), shortest)
        self.lengths, self.known = np.where(known, lengths, guess), known
        self.precision, self.measured_height, self.measured = precision, height, True

    def shorten(self) -> None:
        """Take shorter central steps from now on: f's curvature changes faster than it seemed."""
        self._relief *= _SHORTENING
        factor = max(1.0, min(_SHORTENING, 1 / (_LEAST_HEIGHT * self.precision)))
        self.lengths = self.lengths / math.sqrt(factor)
        self.precision *= factor
        self.measured_height /= factor

    def fall(self, f: float) -> float:
        """By how much f lies below the start."""
        return self.first_value - f

    def zero_for(self, f: float) -> float:
        """The fall beside which f may be as good as 0. A wild start does not add to it."""
        return min(self.fall(f), _WILD)

    def is_all_rounding(self, f: float) -> bool:
        """Whether f, and its slopes, are no more than the rounding of its terms."""
        return abs(f) <= _ALL_ROUNDING * self.zero_for(f)

    def is_drowned(self, height: float) -> bool:
        """Whether the noise hides the shape of something this high."""
        return not self.noise.value <= _MOST_NOISE * height

    def is_short(self, step: Array, power: float = 1.0) -> bool:
        """Too short for the values to show a bend. A `power` below 1 lets longer steps pass."""
        return bool(norm(step / self.lengths) <= _SHORT**power)

    def height(self, f: float, error: float | None = None) -> float:
        """How much f varies: its fall so far, which no added constant changes."""
        error = self.noise.error(f) if error is None else error
        fall = self.fall(f)
        height = max(fall, min(abs(f), _AMPLE_HEIGHT * error)) if fall > 0 else abs(f) or math.inf
        return max(min(height, error / EPS) / self._relief, _LEAST_HEIGHT * error)

    def forward_steps(self, x: Array, depth: int = 1, order: int = 0) -> Array:
        """For `depth` nested differences of the derivative of this order.

        They err by h + precision / h^depth, which is least at this h. For a gradient from values
        it is 2·√(error / curvature), as in Gill, Murray, Saunders and Wright (1983).
        """
        precision: Array | float = self.noise.epsilon(order)
        if order:  # a derivative is taken to be exact at a point within the rounding of x
            precision = precision * np.maximum(np.abs(x) / self.lengths, 1.0)
        elif self.measured:
            precision = 4 * self.precision
        spacings = _FORWARD_SPACINGS if depth == 1 else _CENTRAL_SPACINGS
        steps = precision ** (1 / (depth + 1)) * self.lengths
        return np.maximum(steps, spacings * np.spacing(np.abs(x)))

    def forward_errors(self, x: Array, f: float) -> Array:
        """Of each entry of a gradient from forward differences of values."""
        steps, height = self.forward_steps(x), self.measured_height or abs(self.first_value)
        return np.asarray(height / self.lengths**2 * steps / 2 + self.noise.error(f) / steps)

    def central_steps(self, x: Array, f: float = math.nan) -> Array:
        precision = self.precision if self.measured else self.noise.epsilon(0)
        least = np.maximum(self.least_central_steps(x), self.harmless_steps(x, f))
        steps = np.maximum(precision ** (1 / 3) * self.lengths, least)
        return np.asarray(np.minimum(steps, self.widest))

    def least_central_steps(self, x: Array) -> Array:
        return np.asarray(_CENTRAL_SPACINGS * np.spacing(np.abs(x)))

    def harmless_steps(self, x: Array, f: float) -> Array:
        """Central steps that are never too long, once f has all but vanished.

        Its error vanishes with it, but not the rounding of the terms that cancel in it.
        """
        if not abs(f) < _SMALL * self.zero_for(f):
            return np.zeros(x.size)
        way = np.max(np.abs(x - self.x0) / self.lengths) * self.lengths
        return np.asarray(_HARMLESS / self._relief * np.minimum(way, self.far(x)))

    def gradient_steps(self, point: Point) -> Array:
        """For differences of the gradient that are long enough for the values to bear out."""
        x = point.x
        if self.measured:
            grown = self.height(point.f) / self.measured_height
            lengths = self.lengths * math.sqrt(max(grown, 1.0))
        else:
            lengths = np.maximum(self.lengths, np.minimum(np.abs(x - self.x0), np.abs(x)))
        precision = max(self.precision, self.noise.epsilon(1))
        steps = _GRADIENT_STEP * precision ** (1 / 3) * lengths
        return np.asarray(np.maximum(steps, self.central_steps(x, point.f)))

    def size(self, x: Array) -> Array:
        """Of each variable: the user's unit, or its distance from 0 or from the start, or 1."""
        size = np.maximum(np.abs(x), np.abs(x - self.x0)) if self.given is None else self.given
        return np.where(size > 0, size, 1.0)

    def far(self, x: Array) -> Array:
        """How far a variable may be moved on no evidence, without leaving what the user meant."""
        unit = 1.0 if self.given is None else self.given
        size = np.maximum(np.maximum(np.abs(x), np.abs(x - self.x0)), unit)
        return np.asarray(_SHY * np.minimum(size, self.widest))

    def inward(self, x: Array, steps: Array) -> Array:
        """Steps that stay in the box, for probes whose signs do not matter."""
        return steps if self._box is None else self._box.inward(x, steps)

    def remoteness(self, x: Array, steps: Array) -> Array:
        """How many times `far` a step goes; or each of several, given as rows."""
        return np.asarray(np.max(np.abs(steps) / self.far(x), axis=-1))
