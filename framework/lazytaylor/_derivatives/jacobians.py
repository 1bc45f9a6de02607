"""A fresh Jacobian of the residuals: the oracle's, or by differences that fit their rounding."""

import math
import warnings
from itertools import zip_longest

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeWarning

from lazytaylor._core.records import Loss, Point
from lazytaylor._core.sparse import Sparse, densified, is_sparse, times_columns
from lazytaylor._core.status import Status, Stop, UsageError
from lazytaylor._core.tensors import EPS, Array, Mask, norm
from lazytaylor._derivatives.colouring import ColumnGroups, Indices, grouped
from lazytaylor._derivatives.noise_estimation import CLEARLY
from lazytaylor._derivatives.scale import Scale, uneven_weights
from lazytaylor._derivatives.survey import Survey
from lazytaylor._evaluation.answers import JACOBIAN, RESIDUALS
from lazytaylor._evaluation.counter import Counter
from lazytaylor._evaluation.workers import Request

_ROUNDS = 6
_AMPLE = 1e8  # times the error: a change of r that leaves a forward difference four digits
_LEAST_HEIGHT = 1e4  # times the error
_MISFIT = 300.0  # a step that is too long or too short by this factor is taken again
_BLIND_GROWTH = 1e3
_MUTE_GROWTH = 100.0  # from one Jacobian to the next, of a step that has shown nothing
_LONGEST = 0.1  # of `Scale.far`
_SHOWS = 10.0  # times the error: a column that has changed r by less is taken for 0
_ROUGH = 1e-3  # the error of a first Jacobian, beyond which the noise is measured
_UNEXPLAINED = 1e-4  # the same, beyond which a pattern is taken to miss entries
_LARGEST_DENSE = 25_000_000  # entries of a Jacobian that can do without its pattern
_RETREAT = -0.1  # from outside the domain: the other way, and closer


def column_norms(matrix: Array | Sparse) -> Array:
    if is_sparse(matrix):
        return np.asarray(np.sqrt((matrix * matrix).sum(axis=0)))
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", matrix, matrix)))


class Jacobians:
    """The residuals bend over a variable's *length*, in which they change by about their height.

    Attributes
    ----------
    central : bool
        Whether differences are central.
    errors : ndarray
        The likely error of each column of the last Jacobian, as a share of its norm.
    least_shares : ndarray or float
        The user's least steps, relative to x.
    groups : ColumnGroups or None
        The user's `jac_sparsity`, until a probe belies it.
    are_sparse : bool
        Whether they are handed out so.
    borne_out : Point or None
        Where a probe has last agreed with the Jacobian.
    made : int
        How many have been made by differences.
    """

    def __init__(self, counter: Counter, scale: Scale, survey: Survey, is_given: bool) -> None:
        self.is_given = is_given
        self.central = False
        self.errors = np.full(scale.x0.size, EPS)
        self.least_shares: Array | float = 0.0
        self.groups: ColumnGroups | None = None
        self.are_sparse = False
        self.borne_out: Point | None = None
        self.made = 0
        self._counter = counter
        self._scale = scale
        self._survey = survey
        self._slopes: Array | None = None  # the last Jacobian's column norms
        self._widest = scale.x0.size  # the most entries in one of its rows
        self._height = 0.0
        self._fitted_to = 0.0
        self._fitted: Array | None = None
        self._steps = np.zeros(scale.x0.size)  # of the last differences

    def residuals(self, point: Point) -> Array:
        if point.residuals is None:
            point.residuals = self._counter.probe(point.x[None], (RESIDUALS,))[0][0]
        return point.residuals

    def at(self, point: Point) -> Array:
        self._height = self._height or norm(self.residuals(point))
        if self.is_given:
            if point.jacobian is None:
                request = Request(point.x, (JACOBIAN,), "probe")
                point.jacobian = self.as_held(self._counter.fetch([request])[0][JACOBIAN])
            self._measure(point.jacobian)
            self.errors[:] = self._scale.noise.epsilon(JACOBIAN)
        elif point.jacobian is None or self._is_outdated:
            point.jacobian = self._differences(point)
            if self.made == 1 and self._is_rough(point) and self.learns_noise(point):
                self._slopes = None  # they were all noise
                point.jacobian = self._differences(point)
            # Every time: an entry may have been 0 so far, and its error would pass for noise.
            if self.groups and self._shows_slopes and self._is_rough(point, _UNEXPLAINED, _SHOWS):
                self._give_up(self.groups)
                point.jacobian = self._differences(point)
        return point.jacobian

    def as_held(self, jacobian: Array | Sparse) -> Array:
        return sparse.csr_array(jacobian) if self.are_sparse else densified(jacobian)

    def _measure(self, jacobian: Array | Sparse) -> Array:
        if is_sparse(jacobian) and self.are_sparse:
            self._widest = int(np.diff(sparse.csr_array(jacobian).indptr).max())
        self._slopes = column_norms(jacobian)
        return self._slopes

    def _give_up(self, groups: ColumnGroups) -> None:
        fault = "jac_sparsity misses entries of the Jacobian"
        if self.are_sparse and math.prod(groups.pattern.shape) > _LARGEST_DENSE:
            raise Stop(Status.BAD_GRADIENT, f"{fault}, which is too large to do without it.")
        warnings.warn(f"{fault}; the run goes on without it", OptimizeWarning, stacklevel=3)
        self.groups = self._slopes = self._fitted = None

    def gradient(self, point: Point, loss: Loss) -> tuple[Array, Array]:
        """Of f, and its likely error."""
        jacobian, slopes = self.at(point), loss(self.residuals(point))[1]
        pulls = np.sqrt(slopes**2 @ (jacobian != 0))
        return slopes @ jacobian, self._known_errors * column_norms(jacobian) * pulls

    def _is_rough(self, point: Point, share: float = _ROUGH, errors: float = 0.0) -> bool:
        """Whether one more probe, behind all the others, belies the differences: by this share,
        and by this many times their known error."""
        assert point.jacobian is not None
        x = point.x
        probe = self._exact(x, -uneven_weights(x.size) * self._steps / math.sqrt(x.size))
        found = self._counter.probe((x + probe)[None], (RESIDUALS,))[0][0]
        miss = norm(found - self.residuals(point) - point.jacobian @ probe)
        known = errors and errors * (self.error(point) + self.doubt(probe))
        return miss > share * norm(column_norms(point.jacobian) * probe) + known

    def learns_noise(self, point: Point) -> bool:
        """Measure it. True if there is clearly more of it than was known."""
        error = self.error(point)
        self._survey.noise(point)
        return self.error(point) > CLEARLY * error

    def error(self, point: Point, pulls: Array | None = None) -> float:
        """The norm of the residuals' error: their noise, or the rounding of their terms. With the
        loss's `pulls`, as far as f feels it: a robust loss may ignore a huge residual."""
        residuals = self.residuals(point)
        terms = norm(residuals)
        if pulls is not None and (pull := norm(pulls)):
            terms = abs(float(residuals @ pulls)) / pull
        if self._slopes is not None:
            sizes = np.nan_to_num(self._slopes) * np.abs(point.x)
            terms += min(float(sizes.sum()), math.sqrt(self._widest) * norm(sizes))
        noise = self._scale.noise
        return max(noise.epsilon(RESIDUALS) * terms, noise.of_residuals)

    def refine(self, point: Point) -> bool:
        """Go over to central differences. False if nothing better is to be had."""
        if self.is_given or self.central:
            return False
        self.central, self._fitted, point.jacobian = True, None, None
        return True

    @property
    def _shows_slopes(self) -> bool:
        return self._slopes is not None and bool(self._slopes.any())

    @property
    def is_in_use(self) -> bool:
        return self._slopes is not None

    @property
    def _is_outdated(self) -> bool:
        """Whether the steps were fitted to quite another noise."""
        noise = self._scale.noise.of_residuals
        return not self._fitted_to / CLEARLY <= noise <= CLEARLY * self._fitted_to

    def doubt(self, step: Array) -> float:
        """By how much the errors of the last Jacobian may change its product with a step."""
        return norm(self._known_errors * step * (0.0 if self._slopes is None else self._slopes))

    @property
    def _known_errors(self) -> Array:
        return np.where(self.errors < 1, self.errors, 0.0)

    def differences_in(self, step: Array) -> float:
        """A step's length in those of the last differences, at least 1; inf if none were taken."""
        return max(norm(step / self._steps), 1.0) if self.made else math.inf

    def telling(self, point: Point) -> float:
        """Of the residuals, by a probe that is to test the Jacobian."""
        error = self.error(point)
        return min(_LEAST_HEIGHT * error, error ** (1 / 3) * max(self._height, error) ** (2 / 3))

    def probes(self, x: Array) -> Array | None:
        """Where the next Jacobian would be probed at x; None before the first."""
        if self._fitted is None:
            return None
        steps = grouped(self._colours, self._exact(x, self._fitted))
        return x + (np.vstack([steps, -steps]) if self.central else steps)

    @property
    def _colours(self) -> Indices:
        return self.groups.colours if self.groups else np.arange(self._steps.size)

    def _differences(self, point: Point) -> Array:
        x, scale = point.x, self._scale
        steps = self._fitted
        if steps is None or self._is_outdated:
            steps = self._fit(point, self._first_guess(x))
        steps, jacobian = self._exact(x, steps), None
        again, slopes = np.ones(x.size, bool), np.zeros(x.size)
        for rounds_left in reversed(range(_ROUNDS)):
            jacobian = self._filled(jacobian, point, steps, again)
            is_mute = self._measure(jacobian) * np.abs(steps) <= _SHOWS * self.error(point)
            if is_mute.any():
                jacobian = times_columns(jacobian, np.where(is_mute, 0.0, 1.0))
            slopes = self._measure(jacobian)
            wanted = self._fit(point, _MUTE_GROWTH * np.abs(steps))
            if not slopes.any():  # rounded outputs, or units that are far from 1
                wanted = np.minimum(_BLIND_GROWTH * np.abs(steps), _LONGEST * scale.far(x))
            outside = ~np.isfinite(slopes)
            again = np.abs(np.log(np.abs(self._exact(x, wanted) / steps))) > math.log(
                _MISFIT if slopes.any() else 2
            )
            again |= outside
            if not (again.any() and rounds_left):
                break
            retried = np.where(outside, _RETREAT * steps, np.copysign(wanted, steps))
            steps = np.where(again, self._exact(x, retried), steps)
        if not np.isfinite(slopes).all():
            name = self._counter.variables.name(int(np.argmin(np.isfinite(slopes))))
            raise Stop(
                Status.NOT_FINITE,
                f"The residuals are not finite on either side of {name}, so no difference can be "
                "taken. Give bounds within which they are defined.",
            )
        changes, heights = np.abs(steps) * slopes, self._heights(point, slopes)
        self.errors = self.error(point) / changes + (changes / heights) ** (1 + self.central)
        self._steps, self._fitted, self.made = steps, wanted, self.made + 1
        self._fitted_to = scale.noise.of_residuals
        return self.as_held(jacobian)

    def _filled(self, jacobian: Array | Sparse, point: Point, steps: Array, which: Mask) -> Sparse:
        """With new quotients in these columns. It is sparse if there is a pattern."""
        groups, residuals = self.groups, self.residuals(point)
        if groups and groups.pattern.shape[0] != residuals.size:
            raise UsageError(
                f"jac_sparsity must have a row for each of the {residuals.size} residuals, but "
                f"has {groups.pattern.shape[0]}"
            )
        used, places = np.unique(self._colours[which], return_inverse=True)
        probes = grouped(self._colours, steps * which)[used]
        sides = np.vstack([probes, -probes]) if self.central else probes
        changes, behind = np.split(
            self._counter.probe(point.x + sides, (RESIDUALS,))[0], [used.size]
        )
        for ahead, back in zip_longest(changes, behind):
            is_central = back is not None and np.isfinite(back).all()
            ahead[:] = (ahead - back) / 2 if is_central else ahead - residuals
        if not groups:
            changes /= steps[which, None]
            if jacobian is None:
                return changes.T
            jacobian[:, which] = changes.T
            return jacobian
        rows, among = groups.pattern[:, which].nonzero()
        columns = np.flatnonzero(which)[among]
        quotients = changes[places[among], rows] / steps[columns]
        new = sparse.csc_array((quotients, (rows, columns)), groups.pattern.shape)
        if jacobian is None:
            return new
        return new + jacobian[:, ~which] @ sparse.eye_array(steps.size, format="csr")[~which]

    def _first_guess(self, x: Array) -> Array:
        scale = self._scale
        sizes = np.where(x == 0, 1.0, np.abs(x)) if scale.given is None else scale.given
        precision = max(
            scale.noise.epsilon(RESIDUALS), scale.noise.of_residuals / (self._height or 1.0)
        )
        return np.asarray(min(precision ** (1 / (2 + self.central)), _LONGEST) * sizes)

    def _heights(self, point: Point, slopes: Array) -> Array:
        """By how much each variable changes r before it bends: over its own size, at most."""
        error = self.error(point)
        height = max(self._height, _LEAST_HEIGHT * error)
        ample = min(_AMPLE * error, self._height if self._scale.noise.of_residuals else math.inf)
        return np.asarray(np.maximum(np.minimum(slopes * self._scale.size(point.x), height), ample))

    def _fit(self, point: Point, otherwise: Array) -> Array:
        """The steps at which rounding and bending err alike. A variable that has shown nothing
        takes the one given, or that of f's own differences."""
        scale, slopes = self._scale, self._slopes
        if slopes is None:
            return otherwise
        if scale.measured:
            otherwise = np.maximum(otherwise, scale.forward_steps(point.x))
        heights = self._heights(point, slopes)
        steps = heights * (self.error(point) / heights) ** (1 / (2 + self.central)) / slopes
        steps = np.where((steps > 0) & (steps < math.inf), steps, otherwise)
        return np.asarray(np.minimum(steps, _LONGEST * scale.far(point.x)))

    def _exact(self, x: Array, steps: Array) -> Array:
        least = np.maximum(self._scale.least_central_steps(x), self.least_shares * np.abs(x))
        steps = np.copysign(np.maximum(np.abs(steps), least), steps)
        return self._scale.inward(x, (x + steps) - x)
