"""The choice of difference steps, for values, gradients and residuals alike.

Let a function have the relative error η, and vary over the length L. A difference of order k and
accuracy a (1 forward, 2 central) then errs by (h/L)ᵃ + η·(L/h)ᵏ, which is least near

    h = L·η^(1/(k + a))

(Gill, Murray, Saunders and Wright, Computing forward-difference intervals for numerical
optimization, 1983; Moré and Wild, Estimating derivatives of noisy simulations, 2012).
`difference_steps` is that formula. The other functions supply its L and η.
"""

import math

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array
from lazytaylor._derivatives.scale import Scale

_FORWARD_SPACINGS, _SPACINGS = 4.0, 64.0  # of the floats at x: the least forward step, and others
_GRADIENT_STRETCH = 4.0  # times a central step
_NEARLY_ZERO = 1e-6  # of the decrease so far
_LEAST_SHARE = 1e-9  # of the distance from the start


def difference_steps(
    x: Array, lengths: Array, precision: Array | float, order: int = 1, central: bool = False
) -> Array:
    """Return h = L·η^(1/(k + a)) for each variable, and at least a few spacings of floats."""
    spacings = _SPACINGS if central or order > 1 else _FORWARD_SPACINGS
    steps = precision ** (1 / (order + 1 + central)) * lengths
    return np.maximum(steps, spacings * np.spacing(np.abs(x)))


def least_steps(x: Array) -> Array:
    """Return the shortest central steps that the floats at x can hold accurately enough."""
    return np.asarray(_SPACINGS * np.spacing(np.abs(x)))


def inside_box(scale: Scale, x: Array, steps: Array) -> Array:
    """Return steps for which x + h is exact, turned or shortened where a bound is in the way."""
    steps = (x + steps) - x
    return steps if scale.box is None else scale.box.inward(x, steps)


def forward_steps(scale: Scale, x: Array, order: int = 1, of: int = 0) -> Array:
    """Return the steps for forward differences of this order, of the derivative of order `of`."""
    precision: Array | float = scale.noise.epsilon(of)
    if of:  # a derivative is taken to be exact at some point within the rounding of x
        precision = precision * np.maximum(np.abs(x) / scale.lengths, 1.0)
    elif scale.is_measured:  # this gives Gill et al.'s h = 2·√(error / curvature)
        precision = 4 * scale.precision
    return difference_steps(x, scale.lengths, precision, order)


def central_steps(scale: Scale, x: Array, f: float = math.nan) -> Array:
    """Return the steps for central differences of values."""
    precision = scale.precision if scale.is_measured else scale.noise.epsilon(0)
    steps = difference_steps(x, scale.lengths, precision, central=True)
    return np.minimum(np.maximum(steps, least_steps_near_zero(scale, x, f)), scale.half_widths)


def gradient_steps(scale: Scale, point: Point) -> Array:
    """Return steps for differences of the gradient that are long enough for values to check."""
    x, lengths = point.x, scale.lengths
    if scale.is_measured:
        lengths = lengths * math.sqrt(max(scale.variation(point.f) / scale.measured_variation, 1))
    else:
        lengths = np.maximum(lengths, np.minimum(np.abs(x - scale.x0), np.abs(x)))
    precision = max(scale.precision, scale.noise.epsilon(1))
    steps = difference_steps(x, _GRADIENT_STRETCH * lengths, precision, central=True)
    return np.maximum(steps, central_steps(scale, x, point.f))


def least_steps_near_zero(scale: Scale, x: Array, f: float) -> Array:
    """Return a floor on central steps where f has all but vanished, and otherwise 0.

    There ε·|f| vanishes too, but the rounding of the terms that cancel in f does not.
    """
    if not abs(f) < _NEARLY_ZERO * scale.zero_reference(f):
        return np.zeros(x.size)
    distance = np.max(np.abs(x - scale.x0) / scale.lengths) * scale.lengths
    return np.asarray(_LEAST_SHARE / scale.shortening * np.minimum(distance, scale.max_move(x)))
