"""These two fits use data sets that scikit-learn ships, and have derivatives up to order 3."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logsumexp, softmax

from lazytaylor import Array, Oracle, UsageError


def _standardized(array: Array) -> Array:
    return np.asarray((array - array.mean(axis=0)) / array.std(axis=0))


def _load(dataset: str) -> tuple[Array, Array]:
    from sklearn import datasets  # slow to import

    features, target = getattr(datasets, f"load_{dataset}")(return_X_y=True)
    return _standardized(features), target


def _moment(weights: Array, rows: Array, order: int) -> Array:
    """Return Σᵢ weightᵢ · rowᵢ ⊗ ... ⊗ rowᵢ."""
    if order == 1:
        return weights @ rows
    return np.array([_moment(weights * column, rows, order - 1) for column in rows.T])


class _Fit(Oracle):
    _rows: Array

    @property
    def order(self) -> int:
        return 3

    @property
    def start_point(self) -> ArrayLike:
        return np.zeros(self._rows.shape[1])


@dataclass
class LogSumExp(_Fit):
    """f = μ·log Σᵢ exp(±residualᵢ / μ) is a minimax linear fit, smoothed by μ = `smoothing`.

    The data are those on diabetes of Efron et al. (2004), with 10 variables; or `random` ones
    with `n` variables.
    """

    dataset: Literal["diabetes", "random"] = "diabetes"
    smoothing: float = 0.1
    n: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if not self.smoothing > 0:
            raise UsageError(f"oracle.smoothing must be positive, not {self.smoothing}")
        if self.dataset == "diabetes":
            if self.n is not None:
                raise UsageError("oracle.n goes with oracle.dataset=random")
            features, target = _load("diabetes")
        elif self.n is None or self.n < 1:
            raise UsageError("oracle.dataset=random needs an oracle.n of at least 1")
        else:
            generator = np.random.default_rng(self.seed)
            # Rows of about unit length, so that f is about equally smooth at every n.
            features = generator.standard_normal((4 * self.n, self.n)) / np.sqrt(self.n)
            target = generator.standard_normal(4 * self.n)
        self._rows = np.vstack([features, -features])
        self._offsets = np.kron([1, -1], _standardized(target))

    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[int, ArrayLike]:
        mu = self.smoothing
        exponents = (self._rows @ x - self._offsets) / mu
        weights = softmax(exponents)
        mean = weights @ self._rows

        def derivative(order: int) -> ArrayLike:
            """Return a cumulant of the weighted rows. The second and third are central moments."""
            if order < 2:
                return mean if order else float(mu * logsumexp(exponents))
            return _moment(weights, self._rows - mean, order) / mu ** (order - 1)

        return {order: derivative(order) for order in orders}


@dataclass
class Logistic(_Fit):
    """f is the loss of logistic regression, with the nonconvex penalty `penalty`·Σ x²/(1 + x²).

    The data are the 30 breast-cancer features of Wolberg, Street and Mangasarian (1995).
    """

    penalty: float = 0.01

    def __post_init__(self) -> None:
        features, labels = _load("breast_cancer")
        self._rows = features * (2 * labels - 1)[:, None]

    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[int, ArrayLike]:
        margins = self._rows @ x
        wrong, u = expit(-margins), 1 / (1 + x**2)
        spread = wrong * (1 - wrong)
        losses = (np.logaddexp(0, -margins), -wrong, spread, spread * (2 * wrong - 1))
        penalties = (1 - u, 2 * x * u**2, (2 - 6 * x**2) * u**3, 24 * x * (x**2 - 1) * u**4)

        def derivative(order: int) -> ArrayLike:
            if order == 0:
                return float(losses[0].mean() + self.penalty * penalties[0].sum())
            total = _moment(losses[order] / len(margins), self._rows, order)
            total[(np.arange(x.size),) * order] += self.penalty * penalties[order]
            return total

        return {order: derivative(order) for order in orders}
