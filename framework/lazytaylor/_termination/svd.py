"""What a fresh Jacobian says of a point: how well the data determine each direction."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lazytaylor._core.sparse import Sparse, damped_solver, densified, times_columns
from lazytaylor._core.tensors import EPS, Array, Mask, norm
from lazytaylor._derivatives.jacobians import column_norms

_SURE = 10.0  # times its error: a singular value that is not 0
_MOST_DOUBT = 0.01
_TIE = 1e-6  # relative, of two singular values
_SIEVINGS, _LEFT = 6, 1e-3  # each splits a direction by the share that damping has in it
_ROWS = 10_000  # at a time, so that no second Jacobian is held


@dataclass
class Linearization:
    """The singular values of a Jacobian with weighted rows, and columns of norm 1.

    Attributes
    ----------
    axes : ndarray
        The right singular vectors, as rows, of the variables x·`norms`.
    errors : ndarray
        By how much the errors of the columns may have changed each singular value.
    """

    values: Array
    axes: Array
    errors: Array
    norms: Array
    jacobian: Array
    weights: Array

    @classmethod
    def of(cls, jacobian: Array, curvatures: Array, errors: Array, free: Mask) -> "Linearization":
        """`curvatures` are the loss's. The variables that are not `free` are left out."""
        weights, k = np.sqrt(np.maximum(curvatures, EPS)), int(free.sum())
        triangle = np.zeros((k, k))
        for first in range(0, jacobian.shape[0], _ROWS):
            rows = slice(first, first + _ROWS)
            block = weights[rows, None] * densified(jacobian[rows])[:, free]
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block]), mode="r"))
        norms = np.ones(len(free))
        norms[free] = np.where((found := column_norms(triangle)) > 0, found, 1.0)
        _, values, turn = np.linalg.svd(triangle / norms[free])
        axes = np.zeros((k, len(free)))
        axes[:, free] = turn
        errors = np.where(errors < 1, errors, 1.0)
        errors = np.array([norm(axis * errors) for axis in axes]) + k * EPS
        return cls(values, axes, errors, norms, jacobian, weights)

    def refit(self, change: Array) -> Array:
        """The determined step that comes nearest to this change of the residuals."""
        steps = self.unit_steps
        return np.asarray(steps @ (self.weights**2 * change @ self.jacobian) @ steps)

    @property
    def has_distinct_axes(self) -> bool:
        """Between equal values any axes will do, and those of a symmetry may not be among them."""
        return bool(
            self.determined.all() and (-np.diff(self.values) > _TIE * self.values[1:]).all()
        )

    @property
    def determined(self) -> Mask:
        return self.values > _SURE * self.errors

    @property
    def unit_steps(self) -> Array:
        """The determined axes as steps in x, each of which changes the residuals by 1."""
        kept = self.determined
        return np.asarray(self.axes[kept] / self.values[kept, None] / self.norms)

    @property
    def lost_steps(self) -> Array:
        """The other axes, as steps in x of no particular length."""
        return np.asarray(self.axes[~self.determined] / self.norms)

    @property
    def doubt(self) -> float:
        """An entry of an axis that is not determined may be all error, up to this size."""
        lost = ~self.determined
        error = self.errors[lost].min(initial=1.0) / self.values[~lost].min(initial=1.0)
        return min(float(np.sqrt(error)), _MOST_DOUBT)

    @property
    def involved(self) -> Mask:
        """The variables that have a share in a direction that is not determined."""
        return column_norms(self.axes[~self.determined]) > self.doubt


class SparseLinearization:
    """The same for a Jacobian that is too large for its singular vectors.

    Its `unit_steps` span Gauss and Newton's step, and one with a share in every singular vector.
    Its `lost_steps` are one that is not determined, if there are any. `slopes` are the loss's.
    """

    has_distinct_axes = False

    def __init__(
        self, jacobian: Sparse, curvatures: Array, errors: Array, free: Mask, slopes: Array
    ) -> None:
        self._weights = np.sqrt(np.maximum(curvatures, EPS))
        weighted = sparse.diags_array(self._weights) @ jacobian
        norms = column_norms(weighted)
        self._units = free / np.where(norms > 0, norms, 1.0)
        scaled = times_columns(weighted, self._units)
        error = float(np.median(np.append(errors[errors < 1], EPS)))
        self._solve, self._scaled = damped_solver(scaled, max((_SURE * error) ** 2, EPS)), scaled
        random = np.random.default_rng(0)

        noise = random.standard_normal(slopes.size)
        steps = np.array([self._determined(slopes / self._weights), self._determined(noise)])
        steps = np.nan_to_num(steps / np.linalg.norm(steps @ scaled.T, axis=1, keepdims=True))
        _, values, turn = np.linalg.svd(scaled @ steps.T, full_matrices=False)
        kept = values > math.sqrt(EPS)
        self.unit_steps: Array = turn[kept] / values[kept, None] @ steps * self._units

        lost = free * random.standard_normal(free.size)
        for _ in range(_SIEVINGS):
            lost -= self._solve(scaled @ lost)
        is_lost = norm(lost) > _LEFT
        self.lost_steps: Array = (lost * (np.abs(lost) > _LEFT**2) * self._units)[None][:is_lost]

    def refit(self, change: Array) -> Array:
        return self._determined(self._weights * change) * self._units

    def _determined(self, change: Array) -> Array:
        """The step to this change, less its share of directions that only errors determine."""
        step = self._solve(change)
        for _ in range(_SIEVINGS):
            step = self._solve(self._scaled @ step)
        return step
