"""What a fresh Jacobian says of a point: how well the data determine each direction."""

from dataclasses import dataclass

import numpy as np

from lazytaylor._core.tensors import EPS, Array, Mask, norm
from lazytaylor._oracle.jacobians import column_norms

_SURE = 10.0  # times its error: a singular value that is not 0
_MOST_DOUBT = 0.01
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

    @classmethod
    def of(cls, jacobian: Array, curvatures: Array, errors: Array, free: Mask) -> "Linearization":
        """`curvatures` are the loss's. The variables that are not `free` are left out."""
        weights, k = np.sqrt(np.maximum(curvatures, EPS)), int(free.sum())
        triangle = np.zeros((k, k))
        for first in range(0, len(jacobian), _ROWS):
            rows = slice(first, first + _ROWS)
            block = weights[rows, None] * jacobian[rows][:, free]
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block]), mode="r"))
        norms = np.ones(len(free))
        norms[free] = np.where((found := column_norms(triangle)) > 0, found, 1.0)
        _, values, turn = np.linalg.svd(triangle / norms[free])
        axes = np.zeros((k, len(free)))
        axes[:, free] = turn
        errors = np.where(errors < 1, errors, 1.0)
        return cls(values, axes, np.array([norm(axis * errors) for axis in axes]) + k * EPS, norms)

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
