"""Several sets of data, each with a noise level of its own that is not known.

Set k has mₖ of the m residuals, and their mean square is σₖ². With these variances at their most
likely values, the negative log-likelihood is Σ mₖ·ln σₖ. So the fit minimizes

    f = m·σ²/2,    where σ² = Π (σₖ²)^(mₖ/m).

The likelihood is then m·ln σ, just as for one set with f = ½‖r‖². So the errors, the F threshold
and the information criteria of an ordinary fit hold unchanged.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lazytaylor._api.wrappers import ResidualWrapper
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array, is_finite
from lazytaylor._plugins.loading import load

_OUTLIER = 2.0**100  # a residual that no robust loss would square


@dataclass
class Grouped(ResidualWrapper):
    """`group` has, for each residual, the index of its label."""

    labels: list[Any]
    group: NDArray[np.intp]

    @classmethod
    def around(cls, oracle: Oracle, given: Any) -> Self:
        if (squares := oracle.sum_of_squares) is None:
            raise UsageError("sigma_groups needs residuals; use least_squares")
        if squares.loss(np.array([_OUTLIER]))[0] != _OUTLIER**2 / 2:
            raise UsageError("sigma_groups does not go with a robust loss")
        given = np.asarray(load(given) if isinstance(given, str) else given)
        try:
            labels, group = np.unique(given, return_inverse=True)
        except TypeError:
            raise UsageError("the labels in sigma_groups must be all numbers or all text") from None
        if (sizes := np.bincount(group.ravel())).min(initial=2) < 2:
            raise UsageError(
                f"sigma_groups has only one residual for {labels.tolist()[sizes.argmin()]!r}"
            )
        return cls(squares, labels.tolist(), group.ravel())

    def residuals(self, x: Array, orders: Sequence[int]) -> Mapping[int, ArrayLike]:
        return dict(self.oracle.residuals(x, orders))

    def residuals_batch(self, xs: Array, orders: Sequence[int]) -> list[Mapping[int, ArrayLike]]:
        return list(self.oracle.residuals_batch(xs, orders))

    def loss(self, residuals: Array) -> tuple[float, Array, Array]:
        """The second derivatives leave out terms of rank one, as iterative reweighting does."""
        if not is_finite(residuals):
            return np.nan, residuals, residuals
        variances = self._variances(residuals)[self.group]
        pooled = np.exp(np.log(variances).mean())
        weights = pooled / variances
        return residuals.size * float(pooled) / 2, weights * residuals, weights

    def sigmas(self, residuals: Array, dof: int) -> dict[Any, float]:
        """Return each set's standard deviation, corrected for the degrees of freedom."""
        factor = residuals.size / dof if dof > 0 else np.nan
        found = np.sqrt(factor * self._variances(residuals))
        return dict(zip(self.labels, found.tolist(), strict=True))

    def _variances(self, residuals: Array) -> Array:
        if residuals.size != self.group.size:
            raise UsageError(
                f"sigma_groups has {self.group.size} labels, but there are {residuals.size} "
                "residuals; give one for each"
            )
        squares = np.bincount(self.group, residuals * residuals)
        return np.asarray(np.maximum(squares / np.bincount(self.group), np.finfo(float).tiny))
