"""A model and its data as a function that returns residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from lazytaylor._core.sparse import densified
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array, Mask
from lazytaylor._derivatives.linear_parameters import CurveData
from lazytaylor._evaluation.answers import real_array
from lazytaylor._evaluation.poisson import poisson_rates, poisson_residuals


@dataclass
class Curve:
    """The residuals, in units of their `deviations`: a vector, or a Cholesky factor.

    If `ydata` are Poisson counts, they are the deviance residuals.
    """

    f: Callable[..., Any]
    jac: Any
    xdata: Any
    ydata: Array
    deviations: Array | None
    by_columns: bool
    kept: Mask | None  # the measurements that are not masked
    is_poisson: bool = False

    def __post_init__(self) -> None:
        self.__name__ = getattr(self.f, "__name__", type(self.f).__name__)

    def __call__(self, parameters: Array) -> Any:
        """Return the residuals. Those of counts come with their Jacobian, which needs the model."""
        model = real_array(self.f(self.xdata, *parameters), "residuals", copy=None)
        if model.shape != self.ydata.shape and 1 not in (model.size, self.ydata.size):
            shapes = f"f returns shape {model.shape}, but ydata has shape {self.ydata.shape}"
            raise UsageError(shapes)
        if not self.is_poisson:
            return self._whitened((model - self.ydata).ravel())
        mean, y = (self._whitened(a.ravel()) for a in np.broadcast_arrays(model, self.ydata))
        residuals = poisson_residuals(mean, y)
        if not callable(self.jac):
            return residuals
        return residuals, (self.jacobian(parameters).T * poisson_rates(mean, y, residuals)).T

    def jacobian(self, parameters: Array) -> Array:
        found = densified(real_array(self.jac(self.xdata, *parameters), "jacobian"))
        return self._whitened(found.T if self.by_columns else found)

    @property
    def data(self) -> CurveData | None:
        if self.is_poisson:  # its residuals are not linear in any parameter
            return None
        y = self.ydata.ravel()
        return CurveData(self._whitened(y), self._whitened(np.ones(y.size)))

    def _whitened(self, rows: Array) -> Array:
        if self.kept is not None and len(rows) == self.kept.size:
            rows = rows[self.kept]
        if self.deviations is None:
            return rows
        if self.deviations.ndim == 2:
            return np.asarray(
                solve_triangular(self.deviations, rows, lower=True, check_finite=False)
            )
        return np.asarray((rows.T / self.deviations).T)
