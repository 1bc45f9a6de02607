"""A quadratic that is measured afresh around a point, in directions that fit f's own shape."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from lazytaylor._core.records import Point
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import EPS, Array
from lazytaylor._oracle.evaluator import CountedEvaluator
from lazytaylor._oracle.soundings import Soundings
from lazytaylor._run.gauge import Gauge

_MOST_AXES = 40  # with more variables, a Krylov space stands in for all directions
_PASSES = 4  # each resolves curvatures some orders of magnitude below the last
_SURE = 4.0  # times its error: an eigenvalue that is known well enough
_ROUND = 0.2  # an eigenvalue, relative to the diagonal, that no other frame would improve on


@dataclass
class Bowl:
    """f(x + Σ tᵢ·axesᵢ) ≈ f(x) + Σ tᵢ·slopesᵢ + bendsᵢ·tᵢ²/2, with every bend above 0.

    Attributes
    ----------
    flat : ndarray
        The directions in which f showed nothing.
    is_regular : bool
        Whether values and gradients agreed on a parabola along every probe.
    discord : ndarray
        A direction along which they gave quite different slopes, or 0.
    escape : ndarray
        A step along which f seems to bend down, or 0. In `bends` that is turned over.
    """

    axes: Array
    slopes: Array
    bends: Array
    flat: Array
    on_edge: bool
    is_regular: bool
    discord: Array
    escape: Array

    @property
    def depth(self) -> float:
        """By how much f was seen to rise around the point."""
        return float(self.bends.max(initial=0.0))

    @property
    def is_complete(self) -> bool:
        return bool(len(self.axes) + len(self.flat) == self.axes.shape[1])

    def newton(self, slopes: Array) -> tuple[Array, float]:
        """The step to the bottom from a point with these slopes, and how much lower it is."""
        shares = slopes / self.bends
        return -shares @ self.axes, float(shares @ slopes) / 2

    def gradient(self, slopes: Array) -> Array | None:
        """The gradient that has these slopes; None if the axes do not tell all of it."""
        return self._duals @ slopes if self.is_complete else None

    def grain(self, x: Array) -> float:
        """By how much f may be above the bottom at the best point that floats can hold."""
        return float(np.spacing(x) ** 2 @ self._duals**2 @ self.bends)

    @cached_property
    def _duals(self) -> Array:
        """How far along each axis (column) a unit step in each variable (row) goes."""
        sizes = np.abs(self.axes).max(axis=0, initial=0.0)
        sizes[sizes == 0] = 1.0
        return np.asarray(np.linalg.pinv(self.axes / sizes) / sizes[:, None])


def measure_bowl(
    oracle: CountedEvaluator, point: Point, oracle_order: int, at_any_cost: bool
) -> Bowl | None:
    """Measure the curvature along the axes; then again along its eigenvectors, each stretched to
    fit, until the least is resolved. A narrow valley is thus seen along its floor.

    Unless `at_any_cost`, the answer is None if the axes alone will not do.
    """
    n, gauge = point.x.size, Gauge(oracle, point, oracle_order > 0)
    if oracle_order > 1:
        found, error = gauge.from_hessian(), n * EPS
    elif n <= _MOST_AXES:
        found, error = gauge.along_axes(), None
    elif at_any_cost:
        found, error = gauge.along_krylov(), None
    else:
        return None
    found = gauge.with_crossings(found)
    flat, on_edge, nowhere = np.empty((0, n)), False, np.zeros(n)
    for passes_left in reversed(range(_PASSES)):
        on_edge |= not np.isfinite(found.bends).all()
        live = gauge.shows(found)
        flat, found = np.vstack([flat, found.probes[~live]]), found[live]
        if not live.any():
            return Bowl(
                found.probes, found.slopes, found.bends, flat, on_edge, False, nowhere, nowhere
            )
        frame = _diagonalize(gauge, found, error)
        soft = frame.values <= frame.doubt
        downward = frame.values < -frame.doubt
        escape = np.copysign(downward, -frame.slopes) @ frame.axes
        escape /= max(1.0, float(oracle.scale.remoteness(point.x, escape)))
        if not (soft[0] and passes_left) or (downward[0] and gauge.falls_along(escape)):
            break
        if oracle_order and not at_any_cost:  # from values, no cheaper way is left
            return None
        # Each soft eigenvector takes the place of the probe that it has most of.
        places = qr(frame.vectors[:, soft].T, pivoting=True)[2][: soft.sum()]
        found[np.isin(np.arange(len(soft)), places)], error = gauge.along(frame.axes[soft]), None
    findings = flat, on_edge, gauge.is_regular, gauge.discord, escape
    return Bowl(frame.axes, frame.slopes, np.full(len(soft), frame.bend), *findings)


class _Frame(NamedTuple):
    """The eigenpairs of the curvature between some probes, scaled to a diagonal of 1; and the
    eigenvectors as steps that all bend alike."""

    values: Array
    vectors: Array
    doubt: float  # an eigenvalue below this may be all error
    axes: Array
    slopes: Array
    bend: float


def _diagonalize(gauge: Gauge, found: Soundings, known_error: float | None) -> _Frame:
    matrix, sizes, error = gauge.matrix(found)
    values, vectors = np.linalg.eigh(_in_range(matrix))
    doubt = float(np.fmin(_SURE * (known_error or error), _ROUND))
    typical = math.exp(np.log(sizes).mean())
    stretches = typical / np.sqrt(np.maximum(np.abs(values), doubt / _SURE))
    mixing = stretches[:, None] * vectors.T / sizes
    axes = _in_range(mixing @ found.probes)
    return _Frame(values, vectors, doubt, axes, mixing @ gauge.slopes(found), typical * typical)


def _in_range(array: Array) -> Array:
    if not np.isfinite(array).all():
        raise Stop(
            Status.NOT_FINITE,
            "The curvature of f is beyond the range of floats here. Take other units for f or x.",
        )
    return array
