"""Where to look for a lower point, going by a Hessian that is too large for its eigenvectors."""

import warnings

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg, lobpcg

from lazytaylor._core.tensors import Array, Mask, Tensor, norm

_NEWTON_TOLERANCE = 1e-6
_EIGEN_ITERATIONS = 40


def telling_directions(hessian: Tensor, gradient: Array, free: Mask) -> Array:
    """Orthonormal rows that span Newton's step, the softest direction, and one at random."""
    n, random = hessian.n, np.random.default_rng(0).standard_normal(hessian.n) * free
    size = norm(hessian.contract(random, 1)) / norm(random) or 1.0

    def times(vector: Array) -> Array:  # the variables that are not free count as stiff
        vector = np.ravel(vector).astype(float)
        return np.where(free, hessian.contract(vector * free, 1) / size, vector)

    def inverse(vector: Array) -> Array:
        return hessian.precondition(np.ravel(vector).astype(float), None)[0]

    matrix, helper = (LinearOperator((n, n), f, dtype=float) for f in (times, inverse))
    newton = cg(
        matrix, gradient / (norm(gradient) or 1.0), rtol=_NEWTON_TOLERANCE, maxiter=2 * n, M=helper
    )[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a rough eigenvector will do
        softest = lobpcg(
            matrix, random[:, None].copy(), M=helper, maxiter=_EIGEN_ITERATIONS, largest=False
        )[1]
    rows = np.array([newton, softest.ravel(), random]) * free
    rows = np.nan_to_num(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    basis, triangle = np.linalg.qr(rows.T)
    return np.asarray(basis.T[np.abs(np.diag(triangle)) > _NEWTON_TOLERANCE] * free)
