"""Which directions the data determine: the singular values of a Jacobian J, beside its errors.

J's rows are weighted by √W, the roots of the loss's second derivatives, and its columns are scaled
to norm 1. A singular value that the errors of the columns could account for counts as 0.
"""

import math

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgesdd, dtpqrt

from lazytaylor._core.sparse import Sparse, damped_solver, densified, times_columns
from lazytaylor._core.tensors import EPS, Array, Mask, norm
from lazytaylor._derivatives.residual_errors import column_norms

_DETERMINED = 10.0  # times its error: a singular value that is not 0
_MOST_VECTOR_ERROR = 0.01
_ROUNDING = 1e-13  # in an entry of a singular vector
_TIE = 1e-6  # relative, of two singular values
_FILTERINGS, _LEFT = 6, 1e-3  # passes of the damped solver, and the norm that may survive them
_ROWS = 10_000  # at a time, so that no second Jacobian is held
_PANEL = 32  # columns, LAPACK's usual block size


class JacobianSVD:
    """`errors` are the columns' relative errors. Variables that are not `free` are left out.

    Attributes
    ----------
    values, vectors : ndarray
        The singular values, and the right singular vectors as rows, in the variables x·`norms`.
    is_determined : ndarray of bool
        The singular values that are clearly above their errors.
    determined_steps : ndarray
        Their vectors, as steps in x that each change the weighted residuals by 1.
    undetermined_steps : ndarray
        The other vectors, as steps in x of no particular length.
    """

    def __init__(self, jacobian: Array, weights: Array, errors: Array, free: Mask) -> None:
        self._jacobian, self._roots = jacobian, np.sqrt(np.maximum(weights, EPS))
        k = int(np.count_nonzero(free))
        triangle = np.zeros((k, k))  # R in √W·J = Q·R
        for first in range(0, jacobian.shape[0] if k else 0, _ROWS):
            rows = slice(first, first + _ROWS)
            block = self._roots[rows, None] * densified(jacobian[rows]).compress(free, 1)
            triangle = dtpqrt(0, min(k, _PANEL), triangle, block)[0]
        self.norms = np.where((found := column_norms(triangle)) > 0, found, 1.0)
        self.values, self.vectors = _singular(triangle / self.norms)
        if k < len(free):
            norms, vectors = np.ones(len(free)), np.zeros((k, len(free)))
            norms[free], vectors[:, free] = self.norms, self.vectors
            self.norms, self.vectors = norms, vectors
        self._errors = column_norms((self.vectors * np.fmin(errors, 1.0)).T) + k * EPS
        self.is_determined = kept = self.values > _DETERMINED * self._errors
        self.determined_steps = (self.vectors / self.values[:, None] / self.norms).compress(kept, 0)
        null = self.vectors.compress(~kept, 0)
        self.undetermined_steps = np.where(np.abs(null) > _ROUNDING, null, 0.0) / self.norms

    def solve(self, change: Array) -> Array:
        """Return the determined step that comes nearest to this change of the residuals."""
        steps = self.determined_steps
        return np.asarray(steps @ (self._roots**2 * change @ self._jacobian) @ steps)

    @property
    def is_tied(self) -> Mask:
        """For each determined value, whether another is the same."""
        values = self.values[self.is_determined]
        is_tied = np.zeros(values.size, bool)
        is_tied[1:] = with_last = values[1:] >= (1 - _TIE) * values[:-1]  # they are sorted
        is_tied[:-1] |= with_last
        return is_tied

    @property
    def vector_error(self) -> float:
        """The size up to which an entry of an undetermined vector may be all error."""
        kept = self.is_determined
        error = self._errors[~kept].min(initial=1.0) / self.values[kept].min(initial=1.0)
        return min(float(np.sqrt(error)), _MOST_VECTOR_ERROR)


def _singular(matrix: Array) -> tuple[Array, Array]:
    """Return the singular values and right vectors, at a fraction of NumPy's overhead."""
    if matrix.size:
        _, values, vectors, failed = dgesdd(matrix)
        if not failed:
            return values, vectors
    return np.linalg.svd(matrix)[1:]


class SparseJacobianSVD:
    """A stand-in for a Jacobian that is too large for its singular vectors.

    A least-squares solve with damping λ multiplies each singular vector by σ²/(σ² + λ). With λ at
    the errors, repeated solves split a vector into its determined and undetermined parts.
    `determined_steps` span the Gauss–Newton step and a random one. `undetermined_steps` are one
    random direction, if there are any.
    """

    is_tied = False

    def __init__(
        self, jacobian: Sparse, weights: Array, errors: Array, free: Mask, loss_gradient: Array
    ) -> None:
        self._roots = np.sqrt(np.maximum(weights, EPS))
        weighted = sparse.diags_array(self._roots) @ jacobian
        norms = column_norms(weighted)
        self._units = free / np.where(norms > 0, norms, 1.0)
        self._scaled = scaled = times_columns(weighted, self._units)
        error = float(np.median(np.append(errors[errors < 1], EPS)))
        self._damped = damped_solver(scaled, max((_DETERMINED * error) ** 2, EPS))
        random = np.random.default_rng(0)

        changes = loss_gradient / self._roots, random.standard_normal(loss_gradient.size)
        steps = np.array([self._filtered(change) for change in changes])
        steps = np.nan_to_num(steps / np.linalg.norm(steps @ scaled.T, axis=1, keepdims=True))
        _, values, rotation = np.linalg.svd(scaled @ steps.T, full_matrices=False)
        kept = values > math.sqrt(EPS)
        self.determined_steps: Array = rotation[kept] / values[kept, None] @ steps * self._units

        rest = free * random.standard_normal(free.size)
        for _ in range(_FILTERINGS):
            rest -= self._damped(scaled @ rest)
        step = rest * (np.abs(rest) > _LEFT**2) * self._units
        self.undetermined_steps: Array = step[None][: norm(rest) > _LEFT]

    def solve(self, change: Array) -> Array:
        return self._filtered(self._roots * change) * self._units

    def _filtered(self, change: Array) -> Array:
        """Return the determined part of the step that gives this change."""
        step = self._damped(change)
        for _ in range(_FILTERINGS):
            step = self._damped(self._scaled @ step)
        return step
