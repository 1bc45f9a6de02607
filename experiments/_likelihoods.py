"""Ordinary negative log-likelihoods, each with data that are drawn from its own model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit, gammaln

from lazytaylor import Array

from .everyday import bell


class Likelihood(NamedTuple):
    fun: Callable[[Array], float]
    start: list[float]
    bounds: list[tuple[float, float]]


_ANY = (-np.inf, np.inf)


def _counts(random: Generator) -> Likelihood:
    """A peak on a falling background, in 50 Poisson bins."""
    energy = np.linspace(0, 10, 50)

    def expected(p: Array) -> Array:
        height, centre, width, background, slope = p
        return np.asarray(
            height * bell(energy, centre, width) + background * np.exp(-slope * energy)
        )

    seen = random.poisson(expected(np.array([15, 5, 0.7, 12, 0.2])))

    def fun(p: Array) -> float:
        means = expected(p)
        return float(means.sum() - seen @ np.log(means))

    bounds = [(0, np.inf), (0, 10), (0.05, 5), (1e-3, np.inf), (0, 2)]
    return Likelihood(fun, [12, 4.8, 1, 10, 0.3], bounds)


def _survival(random: Generator) -> Likelihood:
    """Weibull times of 40 subjects, which a dose scales, censored at 8."""
    dose = random.standard_normal(40)
    lifetimes = 5 * np.exp(dose / 2) * random.weibull(1.6, 40)
    observed, is_event = lifetimes.clip(max=8), lifetimes < 8

    def fun(p: Array) -> float:
        scale, shape, effect = p
        hazard = (observed / (scale * np.exp(effect * dose))) ** shape
        return float(hazard.sum() - np.log(shape * hazard / observed)[is_event].sum())

    return Likelihood(fun, [4, 1, 0], [(0.1, np.inf), (0.1, np.inf), _ANY])


def _logistic(random: Generator) -> Likelihood:
    """80 outcomes, with an intercept and five correlated regressors."""
    regressors = random.standard_normal((80, 5)) + random.standard_normal((80, 1))
    design = np.column_stack([np.ones(80), regressors])
    signs = np.where(random.random(80) < expit(design @ [0.5, 1, -1, 0.5, 0, 0.3]), 1, -1)
    return Likelihood(lambda p: np.logaddexp(0, -signs * (design @ p)).sum(), [0] * 6, [_ANY] * 6)


def _gamma(random: Generator) -> Likelihood:
    """The shape and the scale of 25 gamma variates."""
    sample = random.gamma(3, 2, 25)

    def fun(p: Array) -> float:
        shape, scale = p
        normalization = sample.size * (gammaln(shape) + shape * np.log(scale))
        return float(normalization + sample.sum() / scale + (1 - shape) * np.log(sample).sum())

    return Likelihood(fun, [2, 1], [(0.01, np.inf)] * 2)


LIKELIHOODS = {"counts": _counts, "survival": _survival, "logistic": _logistic, "gamma": _gamma}
