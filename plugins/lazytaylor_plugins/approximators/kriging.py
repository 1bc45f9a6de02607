"""The Hessian here, from values and gradients that were met on the way.

A secant matrix takes each change of the gradient for this place's curvature, though the Hessian
has changed since. Kriging (Morris, Mitchell and Ylvisaker, 1993) shares out what that matrix does
not explain among Taylor's terms of degree 2 and above, and the first of them is its error.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from lazytaylor import (
    Array,
    DenseTensor,
    Evaluator,
    Point,
    Setting,
    Step,
    Tensor,
)
from lazytaylor_plugins.approximators.sr1 import SR1
from lazytaylor_plugins.linalg import eigh

_MOST_VARIABLES = 100  # a step factorizes matrices with n + 1 rows for each point
_POINTS = 8
_DEGREES = np.arange(2, 9)
# Each term's variance over the last one's, at the distance of the newest point. The smaller are
# held to be likelier, by the root.
_DECAYS = np.geomspace(1e-5, 1, 6)
_NUGGET = 1e-10  # of each variance: points may lie on one line
_MOST_CHANGE = 2.0  # of the bend along the newest step: more is a kink, or a wrong gradient
_FLATTEST = 1e-12  # of the largest curvature


@dataclass
class Kriging(SR1):
    """`sr1`, corrected for the change of the Hessian over the last 8 points.

    It saves calls where f is far from a quadratic, for about a millisecond a step at n = 10.
    """

    diagonal: bool | None = True
    block: bool | None = True

    def refusal(self, setting: Setting) -> str | None:
        if setting.n > _MOST_VARIABLES:
            return f"it takes at most {_MOST_VARIABLES} variables, not {setting.n}: use lbfgs"
        return super().refusal(setting)

    def memory(self, setting: Setting) -> int:
        return 8 * 2 * (_DEGREES.size + _DECAYS.size) * (_POINTS * (setting.n + 1)) ** 2

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._points: deque[Point] = deque(maxlen=_POINTS + 1)
        self._blur = 0.0

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        if self._learns_from(step, accepted):
            self._points.extend([step.trial] if self._points else [step.origin, step.trial])
            self._blur = step.blur
        return super().update(step, accepted, oracle)

    def _matrix_at(self, point: Point) -> Tensor:
        secant = super()._matrix_at(point)
        others = [other for other in self._points if (other.x != point.x).any()]
        if not others:
            return secant
        scale = 1.0 if self._scale is None else self._scale
        matrix, slope = secant.dense(), point.derivatives[1] * scale
        steps = np.array([other.x - point.x for other in others]) / scale
        slopes = slope + steps @ matrix
        rises = np.array([other.f for other in others]) - point.f
        value_misses = rises - np.vecdot(steps, slope + slopes) / 2
        slope_misses = np.array([other.derivatives[1] for other in others]) * scale - slopes

        # Halfway between the model's variables and those in which the matrix is the identity; and
        # in units of the newest step, and of the matrix's bend along it.
        values, vectors, _ = eigh(matrix)
        values, newest = np.maximum(abs(values), _FLATTEST * abs(values).max()), steps[-1] @ vectors
        stretch, bend = values**0.25 / np.linalg.norm(newest * values**0.25), newest**2 @ values
        misses = np.column_stack([value_misses, slope_misses @ vectors / stretch]) / bend
        axes = vectors * stretch
        error = bend * axes @ _hessian(steps @ axes, misses, self._blur / bend) @ axes.T
        if not abs(steps[-1] @ error @ steps[-1]) <= _MOST_CHANGE * bend:
            return secant
        return DenseTensor(matrix + error)


def _hessian(places: Array, data: Array, doubt: float) -> Array:
    """The expected Hessian at 0 of a random polynomial without terms below degree 2, given its
    value and gradient (a row of `data`) at each place. NaN if nothing can explain them."""
    doubts = np.zeros(data.shape)
    doubts[:, 0] = doubt**2
    covariances = np.tensordot(_DECAYS[:, None] ** (_DEGREES - 2), _covariances(places), 1)
    weights, surprises = np.zeros((_DECAYS.size, data.size)), np.full(_DECAYS.size, np.inf)
    for i, matrix in enumerate(covariances):
        matrix.ravel()[:: data.size + 1] += _NUGGET * matrix.diagonal() + doubts.ravel()
        factor, failed = dpotrf(matrix.T, overwrite_a=True)
        whitened = dtrtrs(factor, data.ravel(), trans=1)[0]
        # Minus the logarithm of the likelihood, with the polynomial's size at its likeliest.
        surprise = data.size * np.log(whitened @ whitened) / 2 + np.log(factor.diagonal()).sum()
        if not failed and np.isfinite(surprise):
            weights[i], surprises[i] = dtrtrs(factor, whitened)[0], surprise
    odds = np.exp(surprises.min() - surprises) / np.sqrt(_DECAYS)
    mean = (odds @ weights / odds.sum()).reshape(data.shape)
    half = places.T @ (mean[:, :1] * places + 2 * mean[:, 1:])
    return np.asarray(half + half.T)


def _covariances(places: Array) -> Array:
    """Of all values and gradients, for each degree j: the kernel is ⟨a, b⟩ʲ."""
    (m, n), j, products = places.shape, _DEGREES[:, None, None], places @ places.T
    powers = products ** (j - 2)
    once, twice = j * powers * products, j * (j - 1) * powers
    blocks = np.empty((_DEGREES.size, m, n + 1, m, n + 1))
    blocks[:, :, 0, :, 0] = powers * products**2
    blocks[:, :, 0, :, 1:] = once[..., None] * places[:, None]
    blocks[:, :, 1:, :, 0] = once[:, :, None] * places.T
    blocks[:, :, 1:, :, 1:] = (
        twice[:, :, None, :, None] * (places.T[:, :, None] * places[:, None, None])
        + once[:, :, None, :, None] * np.eye(n)[:, None]
    )
    return blocks.reshape(_DEGREES.size, m * (n + 1), -1)
