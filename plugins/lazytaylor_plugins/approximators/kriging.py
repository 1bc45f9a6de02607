"""The Hessian at the current point, by kriging on the values and gradients of earlier points.

A secant matrix B takes each change of the gradient for curvature at the current point x, though
the Hessian has changed since. Here the error of the quadratic model with B is a Gaussian process
with the kernel Σⱼ θʲ⁻²·⟨a − x, b − x⟩ʲ, j = 2, ..., 8: a random polynomial whose terms decay at
the rate θ. Its posterior mean Hessian at x is added to B, averaged over a few θ by their
likelihood. See Morris, Mitchell and Ylvisaker (1993), Bayesian design and analysis of computer
experiments: use of derivatives in surface prediction.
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
    Spectrum,
    Step,
    Tensor,
)
from lazytaylor_plugins.approximators.sr1 import SR1

_MAX_VARIABLES = 100  # a step factorizes matrices with n + 1 rows for each point
_POINTS = 8
_DEGREES = np.arange(2, 9)
# θ, with the newest point at the distance 1. Their prior weights are 1/√θ.
_DECAYS = np.geomspace(1e-5, 1, 6)


@dataclass
class Kriging(SR1):
    """`sr1`, corrected for the change of the Hessian over the last 8 points.

    It saves calls where f is far from a quadratic, for about a millisecond a step at n = 10.
    """

    diagonal: bool | None = True
    block: bool | None = True

    def refusal(self, setting: Setting) -> str | None:
        if setting.n > _MAX_VARIABLES:
            return f"it takes at most {_MAX_VARIABLES} variables, not {setting.n}: use lbfgs"
        return super().refusal(setting)

    def memory(self, setting: Setting) -> int:
        return 8 * 2 * (_DEGREES.size + _DECAYS.size) * (_POINTS * (setting.n + 1)) ** 2

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._points: deque[Point] = deque(maxlen=_POINTS + 1)
        self._noise = 0.0

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        if self._learns_from(step, accepted):
            self._points.extend([step.trial] if self._points else [step.origin, step.trial])
            self._noise = step.noise_floor
        return super().update(step, accepted, oracle)

    def _matrix_at(self, point: Point) -> Tensor:
        """Return B plus the correction, or B alone if no θ explains the data."""
        secant = super()._matrix_at(point)
        others = [other for other in self._points if (other.x != point.x).any()]
        if not others:
            return secant
        scale = 1.0 if self._scale is None else self._scale
        matrix, gradient = secant.dense(), point.derivatives[1] * scale
        steps = np.array([other.x - point.x for other in others]) / scale
        gradients = gradient + steps @ matrix
        changes = np.array([other.f for other in others]) - point.f
        value_errors = changes - np.vecdot(steps, gradient + gradients) / 2
        gradient_errors = np.array([other.derivatives[1] for other in others]) * scale - gradients

        # The kernel's variables are B^(1/4)·s, halfway to those in which B is the identity. The
        # units are the newest step and B's curvature along it.
        values, vectors, _ = Spectrum.of(matrix)
        values, newest = abs(values), steps[-1] @ vectors
        factors, curvature = (
            values**0.25 / np.linalg.norm(newest * values**0.25),
            newest**2 @ values,
        )
        errors = np.column_stack([value_errors, gradient_errors @ vectors / factors]) / curvature
        axes = vectors * factors
        correction = (
            curvature * axes @ _hessian(steps @ axes, errors, self._noise / curvature) @ axes.T
        )
        return DenseTensor(matrix + correction) if np.isfinite(correction).all() else secant


def _hessian(points: Array, data: Array, noise: float) -> Array:
    """Return the posterior mean Hessian at 0, or NaN if no θ explains the data.

    A row of `data` has the value and the gradient at a point. `noise` is that of the values.
    """
    noise_variances = np.zeros(data.shape)
    noise_variances[:, 0] = noise**2
    covariances = np.tensordot(_DECAYS[:, None] ** (_DEGREES - 2), _covariances(points), 1)
    weights, costs = np.zeros((_DECAYS.size, data.size)), np.full(_DECAYS.size, np.inf)
    for i, matrix in enumerate(covariances):
        matrix.ravel()[:: data.size + 1] += noise_variances.ravel()
        factor, failed = dpotrf(matrix.T, overwrite_a=True)
        whitened = dtrtrs(factor, data.ravel(), trans=1)[0]
        # The negative log-likelihood, with the process variance at its maximum-likelihood value.
        cost = data.size * np.log(whitened @ whitened) / 2 + np.log(factor.diagonal()).sum()
        if not failed and np.isfinite(cost):
            weights[i], costs[i] = dtrtrs(factor, whitened)[0], cost
    posterior = np.exp(costs.min() - costs) / np.sqrt(_DECAYS)
    mean = (posterior @ weights / posterior.sum()).reshape(data.shape)
    half = points.T @ (mean[:, :1] * points + 2 * mean[:, 1:])
    return np.asarray(half + half.T)


def _covariances(points: Array) -> Array:
    """Return for each degree j the covariance of all values and gradients under ⟨a, b⟩ʲ."""
    (m, n), j, products = points.shape, _DEGREES[:, None, None], points @ points.T
    powers = products ** (j - 2)
    once, twice = j * powers * products, j * (j - 1) * powers
    blocks = np.empty((_DEGREES.size, m, n + 1, m, n + 1))
    blocks[:, :, 0, :, 0] = powers * products**2
    blocks[:, :, 0, :, 1:] = once[..., None] * points[:, None]
    blocks[:, :, 1:, :, 0] = once[:, :, None] * points.T
    blocks[:, :, 1:, :, 1:] = (
        twice[:, :, None, :, None] * (points.T[:, :, None] * points[:, None, None])
        + once[:, :, None, :, None] * np.eye(n)[:, None]
    )
    return blocks.reshape(_DEGREES.size, m * (n + 1), -1)
