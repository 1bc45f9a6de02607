"""Where to look for a lower point, going by a Hessian that is too large for its eigenvectors."""

import math
import warnings

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg, lobpcg

from lazytaylor._core.tensors import EPS, Array, Mask, Tensor, norm

_NEWTON_TOLERANCE = 1e-6
_FIRST_ITERATIONS, _WITHOUT_INVERSE = 10, 100
_SETTLED = 0.9  # of the least curvature so far: what is left of it after twice the iterations


def telling_directions(hessian: Tensor, gradient: Array, free: Mask) -> Array:
    """Orthonormal rows that span the softest direction, Newton's step, and one at random."""
    n, random = hessian.n, np.random.default_rng(0).standard_normal(hessian.n) * free
    size = norm(hessian.contract(random, 1)) / norm(random) or 1.0

    def times(vector: Array) -> Array:  # the variables that are not free count as stiff
        vector = np.ravel(vector).astype(float)
        return np.where(free, hessian.contract(vector * free, 1) / size, vector)

    def inverse(vector: Array) -> Array:
        return hessian.precondition(np.ravel(vector).astype(float), None)[0]

    matrix = LinearOperator((n, n), times, dtype=float)
    has_inverse = type(hessian).precondition is not Tensor.precondition
    helper = LinearOperator((n, n), inverse, dtype=float) if has_inverse else None
    slope = gradient / (norm(gradient) or 1.0)
    newton = cg(matrix, slope, rtol=_NEWTON_TOLERANCE, maxiter=2 * n, M=helper)[0]
    rows = np.array([_softest(matrix, helper, random), newton, random]) * free
    rows = np.nan_to_num(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    basis, triangle = np.linalg.qr(rows.T)
    return np.asarray(basis.T[np.abs(np.diag(triangle)) > _NEWTON_TOLERANCE] * free)


def _softest(matrix: LinearOperator, helper: LinearOperator | None, start: Array) -> Array:
    """No residual is small beside an eigenvalue near 0, so the eigenvalue must settle."""
    vector, least = start[:, None].copy(), math.inf
    iterations = _FIRST_ITERATIONS if helper else _WITHOUT_INVERSE
    while iterations <= max(4 * start.size, _WITHOUT_INVERSE):
        with warnings.catch_warnings(action="ignore"):  # that it has not converged
            (value,), vector = lobpcg(
                matrix, vector, M=helper, tol=EPS, maxiter=iterations, largest=False
            )
        if not 0 < value < _SETTLED * least:
            break
        least, iterations = value, 2 * iterations
    return np.asarray(vector.ravel())
