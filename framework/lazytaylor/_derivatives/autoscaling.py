"""Automatic scaling: the units in which an approximator builds its model.

Most problems are posed in units of about 1, and secant updates cope with a good deal of imbalance.
So the lengths L of scale.py are measured only if the first gradient g suggests bad scaling: its
entries differ widely, or |f|/‖g‖ is far from 1.
"""

import math

import numpy as np

from lazytaylor._core.records import Point, Setting
from lazytaylor._core.tensors import EPS, Array, Mask, norm
from lazytaylor._derivatives.prober import Prober
from lazytaylor._derivatives.scale import Scale, initial_variation
from lazytaylor._derivatives.steps import least_steps

# Each of these is the largest entry of a vector over its least.
_UNEVEN_GRADIENT, _UNEVEN_START, _UNEVEN_LENGTHS = 1e4, 1e3, 300.0
_MANY = 20  # among so many entries of g, one may be small by chance
_ROUNDING = 16 * EPS
_USUAL_DISTANCES = (1e-3, 1e2)  # |f|/‖g‖
_USUAL_UNITS = (1e-2, 1e2)
_EXPLAINED = 0.5  # of the spread of log|g|: the most that scaling by |x0| may leave

_BAND, _MOST_BANDS = 100.0, 8  # variables whose |gᵢ| are within this factor share a probe
_PROBE = 1e-3  # of a length


class Autoscaling:
    def __init__(self, scale: Scale, prober: Prober, setting: Setting) -> None:
        self._scale, self._prober = scale, prober
        self._order = setting.oracle_order
        self._first_step = setting.first_step
        self._has_judged = False
        self._units: Array | None = None
        self._lengths: Array | None = None  # that the units were made from

    def units(self, point: Point) -> Array | None:
        """Return `Evaluator.units`."""
        self.measure_if_due(point)
        units, first_step, self._first_step = self._natural_units(point), self._first_step, None
        if first_step is None:
            return units
        units = np.ones(point.x.size) if units is None else units
        return units * (first_step if units is self._scale.given else first_step / units.max())

    def measure_if_due(self, point: Point) -> None:
        """Measure the lengths from the oracle's derivatives, if they suggest bad scaling."""
        if self._has_judged or not self._order:
            return
        gradient = point.derivatives[1]
        if not self.suggests_bad_scaling(point, gradient, gradient == 0):
            return
        hessian = point.derivatives[2] if min(self._order, len(point.derivatives) - 1) > 1 else None
        diagonal = self._curvatures_by_band(point) if hessian is None else np.abs(np.diag(hessian))
        sizes = np.abs(gradient)
        if variation := initial_variation(point.f, sizes, diagonal):
            lengths = np.sqrt(variation / np.maximum(diagonal, sizes * (sizes / variation)))
            if hessian is not None:
                lengths = _with_couplings(lengths, np.abs(hessian) / variation)
            self._scale.update(lengths, self._scale.noise.epsilon(0), variation)

    def suggests_bad_scaling(self, point: Point, gradient: Array, is_zero: Mask) -> bool:
        """Judge the first gradient. For any later one, return False."""
        if self._has_judged:
            return False
        self._has_judged = True
        if is_zero.any() and not self._order:  # the difference may have been too short
            return True
        if is_zero.all() or self._scale.given is not None or self._scales_by_x0(point, gradient):
            return False
        least, most = _USUAL_DISTANCES
        # An f of 0 says nothing of the distance to go. A box may.
        distance = np.divide(abs(point.f), norm(gradient)) or np.max(self._scale.half_widths)
        return self._is_uneven(gradient, is_zero) or not least <= distance <= most

    def _natural_units(self, point: Point) -> Array | None:
        scale, gradient = self._scale, point.gradient
        if scale.given is not None or not scale.is_measured or gradient is None:
            return scale.given
        if self._lengths is not scale.lengths:
            self._lengths = lengths = scale.lengths
            newton = min(1.0, norm(gradient * lengths) / scale.measured_variation) or 1.0
            if lengths.max() <= _UNEVEN_LENGTHS * lengths.min():
                lengths = np.full(len(lengths), np.exp(np.log(lengths).mean()))
            units, (least, most) = newton * lengths, _USUAL_UNITS
            self._units = None if least <= units.min() and units.max() <= most else units
        return self._units

    def _is_uneven(self, gradient: Array, is_zero: Mask) -> bool:
        sizes = np.abs(gradient)
        # Among many entries some cancel: by chance to 1/n of the others, by symmetry to rounding.
        seen, allowance = sizes[~is_zero], max(1.0, sizes.size / _MANY)
        low = np.partition(seen, place := seen.size // _MANY)[place]
        cancelled = min(low / _UNEVEN_GRADIENT, _ROUNDING * sizes.max())
        least = seen.min(where=seen >= cancelled, initial=math.inf)
        return bool(sizes.max() > _UNEVEN_GRADIENT * allowance * least)

    def _scales_by_x0(self, start: Point, gradient: Array) -> bool:
        """Take L ∝ |x0|, at no cost, if its entries differ widely and those of g the other way."""
        sizes = np.abs(start.x)
        changes = np.abs(gradient) * sizes
        if not changes.all() or sizes.max() <= _UNEVEN_START * sizes.min():
            return False
        if not np.std(np.log(changes)) < _EXPLAINED * np.std(np.log(np.abs(gradient))):
            return False
        variation = min(max(abs(start.f), float(changes.min())), norm(changes))
        if not 0 < variation < math.inf:
            return False
        lengths = sizes * (variation / norm(changes))
        self._scale.update(lengths, self._scale.noise.epsilon(0), variation)
        return True

    def _curvatures_by_band(self, point: Point) -> Array:
        """Estimate the Hessian's diagonal, with one probe for each order of magnitude of |gᵢ|."""
        scale, gradient, x = self._scale, point.derivatives[1], point.x
        logs = np.log(np.abs(gradient))
        known = np.isfinite(logs)
        width = max(math.log(_BAND), np.ptp(logs[known]) / (_MOST_BANDS - 1))
        bands = np.where(known, (logs[known].max() - logs) // width, -1)
        members = bands == np.unique(bands)[:, None]
        # With random signs, so that neighbours in a chain do not cancel each other's curvature.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], x.size)
        steps = _PROBE * np.min(np.where(members, scale.lengths, np.inf), axis=1)
        probes = members * signs * np.maximum(steps[:, None], least_steps(x))
        found = self._prober.forward(point, scale.box.inward(x, probes) if scale.box else probes)
        errors = scale.noise.epsilon(1) * np.abs(gradient) / _PROBE
        seen = members & (np.abs(found.products) > errors) & np.isfinite(found.products)
        ratios = np.where(seen, np.log(np.abs(found.products / found.probes)), 0.0)
        return np.asarray(np.nan_to_num(np.exp(ratios.sum(axis=1) / seen.sum(axis=1))) @ members)


def _with_couplings(lengths: Array, hessian: Array) -> Array:
    """Shorten the lengths of variables whose mixed curvature exceeds their own, as in x·y."""
    finite = np.where(np.isfinite(lengths), lengths, 0.0)
    couplings = (hessian * finite).max(axis=1)
    shortened = lengths / np.sqrt(np.maximum(finite * couplings, 1.0))
    return np.asarray(np.where(finite, shortened, 1 / couplings))
