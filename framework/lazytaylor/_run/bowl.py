"""A quadratic that is measured afresh around a point, in directions that fit f's own shape."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import EPS, Array
from lazytaylor._oracle.evaluator import CountedEvaluator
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
    is_saddle : bool
        Whether f bends down somewhere. Such a bend is turned over, and given a slope to follow.
    """

    axes: Array
    slopes: Array
    bends: Array
    flat: Array
    on_edge: bool
    is_regular: bool
    is_saddle: bool = False

    @property
    def depth(self) -> float:
        """By how much f was seen to rise around the point."""
        return float(self.bends.max(initial=0.0))

    def newton(self, slopes: Array) -> tuple[Array, float]:
        """The step to the bottom from a point with these slopes, and how much lower it is."""
        shares = slopes / self.bends
        return -shares @ self.axes, float(shares @ slopes) / 2

    def gradient(self, slopes: Array) -> Array | None:
        """The gradient that has these slopes; None if the axes do not tell all of it."""
        complete = len(self.axes) + len(self.flat) == self.axes.shape[1]
        return self._duals @ slopes if complete else None

    def grain(self, x: Array) -> float:
        """By how much f may be above the bottom at the best point that floats can hold."""
        return float(np.spacing(x) ** 2 @ self._duals**2 @ self.bends)

    @cached_property
    def _duals(self) -> Array:
        """How far along each axis (column) a unit step in each variable (row) goes."""
        sizes = np.abs(self.axes).max(axis=0, initial=0.0)
        sizes[sizes == 0] = 1.0
        return np.asarray(np.linalg.pinv(self.axes / sizes) / sizes[:, None])


def measure_bowl(oracle: CountedEvaluator, point: Point, oracle_order: int) -> Bowl:
    """Measure the curvature along the axes; then again along its eigenvectors, each stretched to
    fit, until the least is resolved. A narrow valley is thus seen along its floor."""
    n, gauge = point.x.size, Gauge(oracle, point, oracle_order > 0)
    if oracle_order > 1:
        found, error = gauge.from_hessian(), n * EPS
    else:
        found, error = (gauge.along_axes() if n <= _MOST_AXES else gauge.along_krylov()), None
    flat, on_edge = np.empty((0, n)), False
    for passes_left in reversed(range(_PASSES)):
        on_edge |= not np.isfinite(found.bends).all()
        noise = oracle.noise.error(point.f)
        live = found.visible(noise) & np.isfinite(found.bends)
        flat, found = np.vstack([flat, found.probes[~live]]), found[live]
        if not live.all():
            gauge.cross(flat, found.probes)
        if not live.any():
            return Bowl(found.probes, found.slopes, found.bends, flat, on_edge, False)
        # Where only a slope shows, the bend may be as large as the noise can hide.
        least = np.maximum(noise, EPS * np.abs(found.slopes))
        found.bends = np.where(np.abs(found.bends) > least, found.bends, least)
        matrix, measured_error = gauge.matrix(found)
        sizes = np.sqrt(np.abs(found.bends))
        typical = math.exp(np.log(sizes).mean())
        values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
        mixing = typical * vectors.T / sizes
        doubt = min(_SURE * (error or measured_error), _ROUND)
        bends = typical**2 * np.maximum(np.abs(values), doubt / _SURE)
        stretches = typical / np.sqrt(bends)
        axes = (stretches[:, None] * mixing) @ found.probes
        if abs(values[0]) > doubt or not passes_left:
            slopes, downward = stretches * (mixing @ gauge.slopes(found)), values < -doubt
            slopes[downward] += np.copysign(typical**2, slopes[downward])
            bends, regular = np.full(len(axes), typical**2), gauge.is_regular
            return Bowl(axes, slopes, bends, flat, on_edge, regular, bool(downward.any()))
        # Each soft eigenvector takes the place of the probe that it has most of.
        soft = values <= doubt
        replaced = np.isin(
            np.arange(len(soft)), qr(vectors[:, soft].T, pivoting=True)[2][: soft.sum()]
        )
        found[replaced], error = gauge.along(axes[soft]), None
    raise AssertionError("the last pass returns")
