"""A few directions that stand in for all, where there are too many variables to probe each.

With a sparse Hessian they are its Newton step (by conjugate gradients) and its eigenvector of least
curvature (by LOBPCG; Knyazev, 2001). Without one they span a Krylov space, as in Lanczos's method.
"""

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg, lobpcg

from lazytaylor._core.tensors import EPS, Array, Mask, Tensor, norm

_NEWTON_TOLERANCE = 1e-6
_FIRST_ITERATIONS, _WITHOUT_INVERSE = 10, 100
_SETTLED = 0.9  # of the least curvature so far: what is left of it after twice the iterations
_KRYLOV_SIZES, _KRYLOV_BYTES = (8, 20), 80_000_000  # a model holds some ten such bases


def krylov_basis(hessian_times: Callable[[Array], Array], gradient: Array, free: Mask) -> Array:
    """Return orthonormal rows that span g, H·g + z, H·(H·g + z), ..., for a random z.

    Without z, a run that has stayed on a symmetry would never look across it.
    """
    n = gradient.size
    basis, image, random = np.empty((0, n)), gradient, np.random.default_rng(0).standard_normal(n)
    while len(basis) < np.clip(_KRYLOV_BYTES // gradient.nbytes, *_KRYLOV_SIZES):
        image = image / norm(image) if 0 < norm(image) < math.inf else np.zeros(n)
        if len(basis) == 1 or not image.any():
            image, random = image + random * free / norm(random), np.roll(random, 1)
        for _ in range(2):  # once is not enough when little is left
            image = image - (basis @ image) @ basis
        if norm(image) < math.sqrt(EPS):  # the space is complete
            break
        basis = np.vstack([basis, image / norm(image)])
        image = hessian_times(basis[-1])
    return basis


def newton_and_least_curvature(hessian: Tensor, gradient: Array, free: Mask) -> Array:
    """Return orthonormal rows that span those two directions and a random one."""
    n, random = hessian.n, np.random.default_rng(0).standard_normal(hessian.n) * free
    size = norm(hessian.contract(random, 1)) / norm(random) or 1.0

    def times(vector: Array) -> Array:  # the variables that are not free get a large curvature
        vector = np.ravel(vector).astype(float)
        return np.where(free, hessian.contract(vector * free, 1) / size, vector)

    def inverse(vector: Array) -> Array:
        return hessian.precondition(np.ravel(vector).astype(float), None)[0]

    matrix = LinearOperator((n, n), times, dtype=float)
    has_inverse = type(hessian).precondition is not Tensor.precondition
    preconditioner = LinearOperator((n, n), inverse, dtype=float) if has_inverse else None
    unit = gradient / (norm(gradient) or 1.0)
    newton = cg(matrix, unit, rtol=_NEWTON_TOLERANCE, maxiter=2 * n, M=preconditioner)[0]
    rows = np.array([_least_eigenvector(matrix, preconditioner, random), newton, random]) * free
    rows = np.nan_to_num(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    basis, triangle = np.linalg.qr(rows.T)
    return np.asarray(basis.T[np.abs(np.diag(triangle)) > _NEWTON_TOLERANCE] * free)


def _least_eigenvector(
    matrix: LinearOperator, preconditioner: LinearOperator | None, start: Array
) -> Array:
    """Iterate until the eigenvalue settles: beside one near 0, no residual is small."""
    vector, least = start[:, None].copy(), math.inf
    iterations = _FIRST_ITERATIONS if preconditioner else _WITHOUT_INVERSE
    while iterations <= max(4 * start.size, _WITHOUT_INVERSE):
        with warnings.catch_warnings(action="ignore"):  # that it has not converged
            (value,), vector = lobpcg(
                matrix, vector, M=preconditioner, tol=EPS, maxiter=iterations, largest=False
            )
        if not 0 < value < _SETTLED * least:
            break
        least, iterations = value, 2 * iterations
    return np.asarray(vector.ravel())
