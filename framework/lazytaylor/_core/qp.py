"""Convex quadratic programs, by SciPy's nonnegative least squares.

With H⁻¹ = WWᵀ, the variables z = W⁻¹s + Wᵀg turn ½·sᵀHs + gᵀs into ½‖z‖². That is the
least-distance problem, whose dual is a nonnegative least-squares problem (Lawson and Hanson 1974,
chapter 23). It needs no independent rows, so redundant and degenerate constraints do no harm.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import nnls

from lazytaylor._core.box import Box
from lazytaylor._core.tensors import Array, Mask

_WIDENING, _TOLERANCE = 1e-9, 1e-6  # of the step's length
_DEPENDENT = 1e-10  # a relative singular value of the active rows
_PASSES = 30
_TINY = 1e-300


def solve_qp(
    gradient: Array, root: Array, rows: Array, limits: Box, length: float, soft: Mask | None = None
) -> tuple[Array, Array] | None:
    """Minimize ½·sᵀHs + gᵀs subject to ``limits.lower ≤ rows @ s ≤ limits.upper``.

    Parameters
    ----------
    gradient, root : ndarray
        g, and a matrix W with WWᵀ = H⁻¹. If it has fewer than n columns, s stays in their span.
    rows, limits
        The rows should have norms of about 1. A limit may be infinite, or equal to the other.
    length : float
        The expected length of s, which sets the tolerances.
    soft : ndarray of bool, optional
        These rows may be violated by t, at the cost ½‖t‖².

    Returns
    -------
    tuple or None
        s and the multipliers λ in Hs + g = rowsᵀλ, or None if the constraints cannot be met.
    """
    n = gradient.size
    if soft is not None:
        slacks = np.eye(len(rows))[:, soft]
        gradient, rows = np.append(gradient, np.zeros(soft.sum())), np.hstack([rows, slacks])
        root = block_diag(root, np.eye(soft.sum()))
    normals, shift = rows @ root, root.T @ gradient
    # Widened, so that rounding cannot make redundant equalities inconsistent.
    sides = np.append(limits.lower + normals @ shift, -limits.upper - normals @ shift)
    sides -= _WIDENING * length
    finite = np.isfinite(np.concatenate(limits))
    if (found := _least_distance(np.vstack([normals, -normals])[finite], sides[finite])) is None:
        return None
    both = np.zeros(finite.size)
    both[finite] = found[1]
    step, multipliers = root @ (found[0] - shift), both[: len(rows)] - both[len(rows) :]
    if (active := multipliers != 0).any():  # put the step exactly on these
        gaps = np.where(multipliers > 0, *limits)[active] - rows[active] @ step
        step = step + np.linalg.lstsq(rows[active], gaps, _DEPENDENT)[0]
    is_met = np.abs(limits.clip(rows @ step) - rows @ step) <= _TOLERANCE * length
    return (step[:n], multipliers) if is_met.all() else None


def _least_distance(normals: Array, sides: Array) -> tuple[Array, Array] | None:
    """Return the shortest z with normals @ z ≥ sides and its multipliers, or None."""
    norms = np.sqrt(np.vecdot(normals, normals))
    norms = np.where(norms > 0, norms, 1.0)
    normals, sides = normals / norms[:, None], sides / norms
    if (size := sides.max(initial=0.0)) == 0:
        return np.zeros(normals.shape[1]), np.zeros(sides.size)
    system = np.vstack([normals.T, sides / size])
    units, last = np.linalg.norm(system, axis=0) + _TINY, np.eye(len(system))[-1]
    try:
        weights = nnls(system / units, last, maxiter=_PASSES * sides.size)[0] / units
    except (RuntimeError, ValueError):  # too many iterations, or an overflow
        return None
    residual = system @ weights - last
    if not residual[-1] < 0:
        return None
    return -size * residual[:-1] / residual[-1], -size * weights / residual[-1] / norms
