"""A quadratic model of a noisy f, as an approximator gets it."""

from dataclasses import dataclass

import numpy as np

from lazytaylor._core.tensors import Array

_ALLOWANCE = 2.0  # deviations of f, after Sun and Nocedal (2023)


@dataclass(frozen=True, eq=False)
class Regression:
    """f(x + units·s) ≈ value + gᵀs + ½·sᵀHs, fitted to the points that were evaluated near x.

    All but `x` and `units` are in the scaled variables s.

    Attributes
    ----------
    value, gradient, hessian
        The model. For a sum of squares it comes from a model of each residual.
    noise : float
        The estimated standard deviation of f at x.
    gradient_cov : ndarray
        The covariance of g, from noise and from what the points leave open.
    least_radius : float
        The distance at which the model's error begins to exceed the noise.
        Nearer points tell nothing new about g.
    geometry : ndarray
        The covariance of a fitted gradient, if the curvatures are about 1 and the noise has the
        variance ``noise_ratio**2``. It is large in the directions in which points are missing.
    offsets : ndarray
        The points (rows).
    dof : int
        The degrees of freedom: how many more points there are than a linear model needs. Below 2,
        `noise` and the errors are only guesses.
    """

    x: Array
    units: Array
    value: float
    gradient: Array
    hessian: Array
    noise: float
    gradient_cov: Array
    least_radius: float
    geometry: Array
    noise_ratio: float
    offsets: Array
    dof: int

    @property
    def allowance(self) -> float:
        """What `Step.decrease` has added to it, so that noise does not reject a good step."""
        return _ALLOWANCE * self.noise if self.dof > 1 else 0.0

    def error_of(self, step: Array) -> float:
        """Return the standard error of gᵀs."""
        return float(np.sqrt(step @ self.gradient_cov @ step))
