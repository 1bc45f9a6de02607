"""A quadratic that is measured afresh around a point, in directions that fit f's own shape."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.optimize import nnls

from lazytaylor._core.records import Point
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import EPS, Array, norm
from lazytaylor._derivatives.directional import Soundings
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._termination.curvature import Gauge

_MOST_AXES = 40  # with more variables, a Krylov space stands in for all directions
_FEW_AXES = 8  # cost no more than the directions that a sparse Hessian points to
_PASSES = 4  # each resolves curvatures some orders of magnitude below the last
_NNLS_PASSES = 30
_FLAT_REACH = 10.0  # times a probe that has shown nothing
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
    held : ndarray
        The gradient of the variables that a bound holds, which the bowl leaves out; else 0.
    """

    axes: Array
    slopes: Array
    bends: Array
    flat: Array
    on_edge: bool
    is_regular: bool
    discord: Array
    escape: Array
    held: Array

    @property
    def depth(self) -> float:
        """By how much f was seen to rise around the point."""
        return float(self.bends.max(initial=0.0))

    @property
    def is_complete(self) -> bool:
        return bool(len(self.axes) + len(self.flat) == np.count_nonzero(self.held == 0))

    def newton(self, point: Point, slopes: Array) -> tuple[Array, float]:
        """The step to the bottom from a point with these slopes, and how much lower it is."""
        shares = slopes / self.bends
        step = -shares @ self.axes
        if point.box is None or point.box.contains(point.x + step):
            return step, float(shares @ slopes) / 2
        roots = np.sqrt(self.bends)
        return _bottom_in_box(point, self.axes / roots[:, None], -slopes / roots)

    def gradient(self, slopes: Array) -> Array | None:
        """The gradient that has these slopes; None if the axes do not tell all of it."""
        return self._duals @ slopes + self.held if self.is_complete else None

    def leeway(self, rise: float) -> Array:
        """How far each variable can go, with the others' help, before f has risen by this much."""
        sizes = np.abs(self.flat).max(axis=0, initial=0.0)
        return np.asarray(np.sqrt(2 * rise / self.bends @ self.axes**2) + _FLAT_REACH * sizes)

    def grain(self, x: Array) -> float:
        """By how much f may be above the bottom at the best point that floats can hold."""
        return float(np.spacing(x) ** 2 @ self._duals**2 @ self.bends)

    @cached_property
    def _duals(self) -> Array:
        """How far along each axis (column) a unit step in each variable (row) goes."""
        sizes = np.abs(self.axes).max(axis=0, initial=0.0)
        sizes[sizes == 0] = 1.0
        return np.asarray(np.linalg.pinv(self.axes / sizes) / sizes[:, None])


def _bottom_in_box(point: Point, axes: Array, bottom: Array) -> tuple[Array, float]:
    """Along axes that all bend by 1, it is the nearest point to the free `bottom`: Lawson and
    Hanson's least-distance problem, which they reduce to nonnegative least squares."""
    assert point.box is not None
    (lower, upper), size = point.box, norm(bottom)
    rooms = np.concatenate([point.x - lower, upper - point.x])
    lengths = np.tile(size * np.linalg.norm(axes, axis=0), 2)
    near = np.flatnonzero(rooms < 2 * lengths)
    normals = axes[:, near % lower.size] * np.where(near < lower.size, size, -size)
    system = np.vstack([normals, -(rooms[near] + bottom @ normals / size)]) / lengths[near]
    if not (near.size and np.isfinite(system).all()):
        return bottom @ axes, size * size / 2
    last = np.eye(len(system))[-1]
    weights = nnls(system, last, maxiter=_NNLS_PASSES * near.size)[0]
    left = system @ weights - last
    lowest = bottom - size * left[:-1] / left[-1]
    step, met = lowest @ axes, near[weights > 0]
    # A hair beyond each bound that is met, so that the point is put exactly on it.
    ends = np.concatenate([lower, upper])[met]
    step[met % step.size] = (ends - point.x[met % step.size]) * (1 + 4 * EPS)
    return step, max(float(lowest @ (bottom - lowest / 2)), 0.0)


def measure_bowl(
    oracle: CountedEvaluator, point: Point, oracle_order: int, margin: float, at_any_cost: bool
) -> Bowl | None:
    """Measure the curvature along the axes; then again along its eigenvectors, each stretched to
    fit, until the least is resolved. A narrow valley is thus seen along its floor.

    Unless `at_any_cost`, the answer is None if the axes alone will not do.
    """
    n, gauge = point.x.size, Gauge(oracle, point, oracle_order > 0, margin)
    flat, on_edge, nowhere = np.empty((0, n)), False, np.zeros(n)
    if not gauge.free.any():
        return Bowl(flat, np.empty(0), np.empty(0), flat, False, True, nowhere, nowhere, gauge.held)
    is_sparse = oracle.hess_calls is not None and oracle.hess_calls + _FEW_AXES < gauge.free.sum()
    error = None
    if oracle_order > 1:
        found, error = gauge.from_hessian(), n * EPS
    elif is_sparse and oracle_order and at_any_cost and (few := gauge.along_hessian()):
        found = few
    elif gauge.free.sum() <= _MOST_AXES and (at_any_cost or not is_sparse):
        found = gauge.along_axes()
    elif at_any_cost:
        found = gauge.along_krylov()
    else:
        return None
    found = gauge.with_crossings(found)
    for passes_left in reversed(range(_PASSES)):
        on_edge |= not np.isfinite(found.bends).all()
        live = gauge.shows(found)
        flat, found = np.vstack([flat, found.probes[~live]]), found[live]
        if not live.any():
            findings = flat, on_edge, False, nowhere, nowhere, gauge.held
            return Bowl(found.probes, found.slopes, found.bends, *findings)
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
    findings = flat, on_edge, gauge.is_regular, gauge.discord, escape, gauge.held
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
