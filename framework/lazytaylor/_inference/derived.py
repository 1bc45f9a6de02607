"""Functions of the parameters, with errors propagated to first order: Var φ = aᵀCa for a = ∇φ."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.extrapolation import extrapolated
from lazytaylor._inference.errors import Errors

_STEP = 1e-3  # of a variable's length
_CANCELLED = 0.02  # what may be left of the terms of aᵀd, if φ is constant along a flat d


@dataclass(frozen=True)
class Derived:
    """`function` takes the user's flat vector."""

    name: str
    function: Callable[[Array], Any]

    def __call__(self, x: Array) -> Array:
        found = self.function(x.copy())
        try:
            return np.asarray(found).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise UsageError(
                f"derived quantity {self.name!r} must be real numbers, but is {found!r:.80}"
            ) from None


def jacobian(
    function: Callable[[Array], Array], x: Array, lengths: Array, box: Box | None
) -> Array:
    """Return central differences within the box, a row for each variable; 0 if it has no length."""

    def values(points: Array) -> list[Array]:
        return [np.array([function(point) for point in points])]

    steps = (x + np.maximum(_STEP * lengths, 64 * np.spacing(np.abs(x)))) - x
    probes = np.diag(steps)[moves := lengths > 0]
    points = x + np.vstack([np.zeros(x.size)[None][: not moves.any()], probes, -probes])
    (found,) = (
        extrapolated(box, points, 2, values) if box and not box.contains(points) else values(points)
    )
    rows = np.zeros((x.size, *found.shape[1:]))
    if moves.any():
        ahead, behind = np.split(found, 2)
        rows[moves] = ((ahead - behind).T / (2 * steps[moves])).T
    return rows


def standard_error(rows: Array, errors: Errors) -> Array:
    """Return √(aᵀCa) for each entry of φ, or inf if it changes along an undetermined direction."""
    a, flat = rows.reshape(len(rows), rows[0].size), errors.undetermined
    variances = np.maximum(np.vecdot(a.T @ errors.finite_cov, a.T), 0.0)
    is_loose = (np.abs(flat @ a) > _CANCELLED * (np.abs(flat) @ np.abs(a))).any(axis=0)
    return np.where(is_loose, np.inf, np.sqrt(variances)).reshape(rows.shape[1:])
