"""Deviance residuals, whose half sum of squares is the Poisson negative log-likelihood:

    r = sign(μ − y)·√(2·(μ − y + y·ln(y/μ)))

for y counts of which μ are expected (McCullagh and Nelder, Generalized Linear Models, 2.4.3).
"""

import numpy as np
from numpy.typing import ArrayLike

from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array

_NEARLY_EQUAL = 1e-8  # relative: the quotient in the derivative would have lost half its digits


@np.errstate(all="ignore")
def poisson_residuals(expected: ArrayLike, counts: ArrayLike) -> Array:
    """Return residuals for a fit of counts. Use them with ``errordef=0.5``.

    ½·Σ r² is the negative log-likelihood, less that of a perfect fit, and Σ r² is the deviance.
    A residual is not finite where a negative number is expected, or 0 and something was counted.
    """
    mean, y = np.asarray(expected, float), np.asarray(counts, float)
    if not ((y >= 0) & (y < np.inf)).all():
        raise UsageError("counts must be finite and at least 0; do not subtract a background")
    excess = (mean - y) / y
    logarithm = np.where(excess > -0.5, np.log1p(excess), np.log(mean / y))
    half_deviance = np.where(y > 0, y * np.maximum(excess - logarithm, 0), mean)
    return np.asarray(np.copysign(np.sqrt(2 * half_deviance), mean - y))


@np.errstate(all="ignore")
def poisson_rates(mean: Array, y: Array, residuals: Array) -> Array:
    """Return ∂r/∂μ. It is taken for 0 where nothing is expected, as in the far tail of a peak."""
    is_equal = np.abs(mean - y) <= _NEARLY_EQUAL * y
    rates = np.where(is_equal, 1 / np.sqrt(mean), (1 - y / mean) / residuals)
    return np.where(mean > 0, rates, 0.0)
