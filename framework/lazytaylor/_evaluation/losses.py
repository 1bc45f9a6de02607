"""SciPy's robust losses: f = ½ Σ C²·ρ(r²/C²). Each returns ρ(z), ρ′(z) and ρ″(z)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array

Rho = Callable[[Array], Any]


def _soft_l1(z: Array) -> Sequence[Array]:
    root = np.sqrt(1 + z)
    return 2 * z / (1 + root), 1 / root, -0.5 / root**3


def _huber(z: Array) -> Sequence[Array]:
    root = np.sqrt(np.maximum(z, 1.0))
    return np.where(z <= 1, z, 2 * root - 1), 1 / root, np.where(z <= 1, 0.0, -0.5 / root**3)


def _cauchy(z: Array) -> Sequence[Array]:
    return np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2


def _arctan(z: Array) -> Sequence[Array]:
    return np.arctan(z), 1 / (1 + z * z), -2 * z / (1 + z * z) ** 2


_LOSSES = {"soft_l1": _soft_l1, "huber": _huber, "cauchy": _cauchy, "arctan": _arctan}


def checked_loss(loss: str | Rho) -> Rho | None:
    """Return the loss's ρ, or None for plain squares."""
    if callable(loss):
        return loss
    if loss == "poisson":
        raise UsageError(
            "only curve_fit has loss='poisson'; return poisson_residuals, with errordef=0.5"
        )
    if loss != "linear" and not (isinstance(loss, str) and loss in _LOSSES):
        raise UsageError.unknown("loss", str(loss), ["linear", *_LOSSES])
    return _LOSSES.get(loss)


def robust_loss(rho: Rho, f_scale: float, residuals: Array) -> tuple[float, Array, Array]:
    """Return f and its first two derivatives by each residual, as `ResidualOracle.loss` does."""
    z = (residuals / f_scale) ** 2
    rows = np.asarray(rho(z), dtype=float)
    if rows.shape != (3, z.size):
        raise UsageError(f"loss must return ρ, ρ′ and ρ″ in shape (3, {z.size}), not {rows.shape}")
    return f_scale**2 * float(rows[0].sum()) / 2, rows[1] * residuals, rows[1] + 2 * z * rows[2]
