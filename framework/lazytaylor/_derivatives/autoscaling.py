"""Whether the variables will do as they come; and if not, in which units to build the model.

Most problems are posed in units of about 1, and secant updates cope with a good deal of
imbalance. So the lengths are measured only if the gradient speaks against that.
"""

import math

import numpy as np
from numpy.typing import NDArray

from lazytaylor._core.records import Point, Setting
from lazytaylor._core.tensors import EPS, Array, norm
from lazytaylor._derivatives.directional import both_sides, one_side
from lazytaylor._derivatives.scale import Scale, first_height
from lazytaylor._evaluation.counter import Counter

_UNEVEN_SLOPES = 1e4  # the largest over the least
_CROWD = 20  # variables, of which one may have a slope that cancels
_ROUNDING = 16 * EPS
_UNEVEN_SIZES = 1e3
_UNEVEN_LENGTHS = 300.0
_USUAL_DISTANCES = (1e-3, 1e2)  # in which f would fall to 0 at its first slope
_USUAL_UNITS = (1e-2, 1e2)
_BORNE_OUT = 0.5  # of the slopes' spread in orders of magnitude: the most that may be left

_BAND, _MOST_BANDS = 100.0, 8  # variables whose slopes are within this factor share a probe
_GLANCE = 1e-3  # of a length
_GLANCES, _GLANCE_GROWTH = 4, 1e4


def _coupled(lengths: Array, bends: Array) -> Array:
    """Shorten the lengths of variables that bend together more than alone, as in x·y."""
    finite = np.where(np.isfinite(lengths), lengths, 0.0)
    couplings = (bends * finite).max(axis=1)
    shortened = lengths / np.sqrt(np.maximum(finite * couplings, 1.0))
    return np.asarray(np.where(finite, shortened, 1 / couplings))


class Units:
    def __init__(self, counter: Counter, scale: Scale, setting: Setting) -> None:
        self._counter = counter
        self._scale = scale
        self._order = setting.oracle_order
        self._first_step = setting.first_step
        self._dormant: NDArray[np.bool_] | None = None  # variables that have had no slope yet
        self._is_watching = True
        self._units: Array | None = None
        self._made_from: Array | None = None

    def at(self, point: Point) -> Array | None:
        """See `Evaluator.units`."""
        self.measure_if_due(point)
        units, first_step, self._first_step = self._natural(point), self._first_step, None
        if first_step is None:
            return units
        units = np.ones(point.x.size) if units is None else units
        return units * (first_step if units is self._scale.given else first_step / units.max())

    def _natural(self, point: Point) -> Array | None:
        scale, gradient = self._scale, point.gradient
        if scale.given is not None or not scale.measured or gradient is None:
            return scale.given
        if self._made_from is not scale.lengths:
            self._made_from = lengths = scale.lengths
            newton = min(1.0, norm(gradient * lengths) / scale.measured_height) or 1.0
            if lengths.max() <= _UNEVEN_LENGTHS * lengths.min():
                lengths = np.full(len(lengths), np.exp(np.log(lengths).mean()))
            units, (least, most) = newton * lengths, _USUAL_UNITS
            self._units = None if least <= units.min() and units.max() <= most else units
        return self._units

    def measure_if_due(self, point: Point) -> None:
        """With the oracle's own derivatives. From values, the evaluator asks `are_in_doubt`."""
        if not (self._order and self._is_watching):
            return
        gradient = point.derivatives[1]
        if not self.are_in_doubt(point, gradient, gradient == 0):
            return
        hessian = point.derivatives[2] if min(self._order, len(point.derivatives) - 1) > 1 else None
        curvatures = (
            self._curvatures_by_band(point) if hessian is None else np.abs(np.diag(hessian))
        )
        slopes = np.abs(gradient)
        if height := first_height(point.f, slopes, curvatures):
            lengths = np.sqrt(height / np.maximum(curvatures, slopes * (slopes / height)))
            if hessian is not None:
                lengths = _coupled(lengths, np.abs(hessian) / height)
            self._scale.learn(lengths, self._scale.noise.epsilon(0), height)

    def are_in_doubt(self, point: Point, gradient: Array, blind: NDArray[np.bool_]) -> bool:
        """Only the first gradient can raise a doubt, and one that wakes a dormant variable."""
        if not self._is_watching:
            return False
        dormant = self._dormant
        self._dormant = blind if dormant is None else dormant & blind
        self._is_watching = bool(self._dormant.any())
        if dormant is not None:  # units that were measured while it slept may be far off
            woken = dormant & ~blind & (~self._scale.known | (self._units is not None))
            return bool(woken.any()) and self._is_uneven(gradient, blind)
        if blind.any() and not self._order:  # at the bottom, or was the difference too short?
            self._is_watching = not self._bend_as_usual(point, blind)
            if self._is_watching:
                return True
        if self._order > 1 and blind.any() and not blind.all():  # the Hessian tells at no cost
            return True
        if blind.all() or self._scale.given is not None or self._takes_sizes(point, gradient):
            return False
        least, most = _USUAL_DISTANCES
        # An f of 0 says nothing of the distance to go. A box may.
        distance = np.divide(abs(point.f), norm(gradient)) or np.max(self._scale.widest)
        return self._is_uneven(gradient, blind) or not least <= distance <= most

    def _bend_as_usual(self, start: Point, variables: NDArray[np.bool_]) -> bool:
        guess, (least, most) = self._scale.lengths[variables], _USUAL_UNITS
        steps = self._scale.central_steps(start.x)
        found = both_sides(self._counter, start, np.diag(steps)[variables])
        lengths = steps[variables] * np.sqrt(abs(start.f) / found.effects(abs(start.f)))
        return bool(((least <= np.minimum(guess, lengths)) & (lengths <= most)).all())

    def _is_uneven(self, gradient: Array, blind: NDArray[np.bool_]) -> bool:
        slopes = np.abs(gradient * self._scale.lengths if self._scale.measured else gradient)
        # Among many slopes, some cancel: by chance to 1/n of the others, by symmetry to rounding.
        seen, crowd = slopes[~blind], max(1.0, slopes.size / _CROWD)
        low = np.partition(seen, place := seen.size // _CROWD)[place]
        cancelled = min(low / _UNEVEN_SLOPES, _ROUNDING * slopes.max())
        least = seen.min(where=seen >= cancelled, initial=math.inf)
        return bool(slopes.max() > _UNEVEN_SLOPES * crowd * least)

    def _takes_sizes(self, start: Point, gradient: Array) -> bool:
        """Entries of x0 that differ widely may be the units. They are taken for the lengths, at no
        cost, if the slopes bear that out by differing in the opposite way."""
        sizes = np.abs(start.x)
        changes = np.abs(gradient) * sizes
        if not changes.all() or sizes.max() <= _UNEVEN_SIZES * sizes.min():
            return False
        if not np.std(np.log(changes)) < _BORNE_OUT * np.std(np.log(np.abs(gradient))):
            return False
        height = min(max(abs(start.f), float(changes.min())), norm(changes))
        if not 0 < height < math.inf:
            return False
        self._scale.learn(sizes * (height / norm(changes)), self._scale.noise.epsilon(0), height)
        return True

    def _curvatures_by_band(self, point: Point) -> Array:
        """With one probe for each order of magnitude of the slopes, rather than each variable."""
        slopes, n = point.derivatives[1], point.x.size
        logs = np.log(np.abs(slopes))
        known = np.isfinite(logs)
        width = max(math.log(_BAND), np.ptp(logs[known]) / (_MOST_BANDS - 1))
        bands = np.where(known, (logs[known].max() - logs) // width, -1)
        members = bands == np.unique(bands)[:, None]
        # At random signs, so that neighbours in a chain do not cancel each other's curvature.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], n)
        steps = _GLANCE * np.min(np.where(members, self._scale.lengths, np.inf), axis=1)
        curvatures, least = np.zeros(n), self._scale.least_central_steps(point.x)
        doubt = self._scale.noise.epsilon(1) * np.abs(slopes) / _GLANCE
        for _ in range(_GLANCES):
            probes = members * signs * np.maximum(steps[:, None], least)
            found = one_side(self._counter, point, self._scale.inward(point.x, probes))
            seen = members & (np.abs(found.changes) > doubt) & np.isfinite(found.changes)
            ratios = np.where(seen, np.log(np.abs(found.changes / found.probes)), 0.0)
            typical = np.exp(ratios.sum(axis=1) / seen.sum(axis=1))
            curvatures += np.nan_to_num(typical) @ members
            # A probe that has changed f shows that it is straight here. One that has not is short.
            short = (np.abs(found.slopes) < _GLANCE**2 * abs(point.f)) & (found.slopes != 0)
            outside = ~np.isfinite(found.rises)
            again = np.isnan(typical) & (outside | short)
            if not again.any():
                break
            steps = np.where(outside, steps / _GLANCE_GROWTH, steps * _GLANCE_GROWTH)[again]
            members = members[again]
        return curvatures
