"""A fresh Jacobian J of the residuals r: the oracle's, or one by differences.

The steps are those of steps.py. Variable i changes r by Vᵢ before r curves, so its length is
Lᵢ = Vᵢ/‖Jᵢ‖, and ηᵢ is the error of r divided by Vᵢ. The column norms ‖Jᵢ‖ are those of the last
Jacobian. A column whose step then turns out to be far off is taken again. Central differences also
show in which variables r is linear. There Vᵢ is infinite, and the step is as long as is safe.
"""

import math
import warnings

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeWarning

from lazytaylor._core.records import Point, Setting
from lazytaylor._core.sparse import Sparse, densified, times_columns
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import EPS, Array, Mask, is_finite, norm
from lazytaylor._derivatives.colouring import ColumnGroups, grouped
from lazytaylor._derivatives.linear_parameters import CurveData, LinearParameters
from lazytaylor._derivatives.noise import SIGNIFICANT
from lazytaylor._derivatives.prober import Prober
from lazytaylor._derivatives.residual_errors import ResidualErrors, column_norms, residuals_at
from lazytaylor._derivatives.scale import Scale, generic_weights
from lazytaylor._derivatives.steps import difference_steps, inside_box, least_steps
from lazytaylor._evaluation.counter import Counter
from lazytaylor._evaluation.evaluation import Request

_ROUNDS = 6
_LEAST_VARIATION, _AMPLE_VARIATION = 1e4, 1e8  # times the error. The second leaves four digits.
_VISIBLE = 10.0  # times the error: a column that has changed r by less is taken for 0
_FAR_OFF = 300.0  # a step that is too long or too short by this factor is taken again
_GROWTH = 100.0  # of a step that has shown nothing
_LONGEST = 0.1  # of `Scale.max_move`
_RETREAT = -0.1  # from outside the domain: the other way, and closer
_NOISY = 1e-3  # the relative error of a first Jacobian beyond which the noise is measured
_INCOMPLETE = 1e-4  # the same, beyond which a pattern is taken to miss entries
_LARGEST_DENSE = 25_000_000  # entries of a Jacobian that can do without its pattern


class Jacobians:
    """`groups` is the user's `jac_sparsity`, and `least_shares` the least steps relative to x.

    With a `curve`, some columns may follow from others (linear_parameters.py).

    Attributes
    ----------
    are_given, are_sparse, are_central : bool
        Whether they are the oracle's, are sparse arrays, and come from central differences.
    errors : ResidualErrors
        Those of the residuals and of the last Jacobian.
    count : int
        How many have been made by differences.
    """

    def __init__(
        self,
        counter: Counter,
        scale: Scale,
        prober: Prober,
        setting: Setting,
        groups: ColumnGroups | None,
        least_shares: Array | None,
        curve: CurveData | None,
    ) -> None:
        self.are_given = setting.oracle_order > 0
        self.are_sparse = setting.structure.kind == "sparse_squares"
        self.are_central = False
        self.errors = ResidualErrors(counter, scale.noise, setting.n, self.are_sparse)
        self.count = 0
        self._counter, self._scale, self._noise, self._prober = counter, scale, scale.noise, prober
        self._groups, self._least_shares = groups, least_shares
        self._steps = np.zeros(setting.n)  # of the last differences
        self._next_steps: Array | None = None
        self._assumed_noise = 0.0  # by those steps
        self._curve = curve
        self._guess: LinearParameters | None = None  # for the next Jacobian
        self._has_derived_columns = False  # the last one
        self._is_curved = np.zeros(setting.n, bool)  # as a second difference has shown

    @property
    def are_in_use(self) -> bool:
        return self.errors.norms is not None

    def residuals(self, point: Point) -> Array:
        return residuals_at(self._counter, point)

    def at(self, point: Point) -> Array:
        """Return the point's own Jacobian if it has one that is still good, or else a new one."""
        self.errors.first_norm = self.errors.first_norm or norm(self.residuals(point))
        jacobian = point.jacobian
        if self.are_given:
            if jacobian is None:
                request = Request(point.x, (1,), "probe", "jacobian")
                jacobian = self.converted(self._counter.fetch([request])[0].jacobian)
            self.errors.measure(jacobian)
            self.errors.relative[:] = self._noise.epsilon("jacobian")
            return jacobian
        if jacobian is not None and not self._has_noise_changed:
            return jacobian
        jacobian = self._by_differences(point)
        may_be_noise = self.count == 1 and not self._guess  # noise would meet no identity
        if may_be_noise and self._errs(point, jacobian, _NOISY) and self.finds_more_noise(point):
            self.errors.norms = None  # they were all noise
            jacobian = self._by_differences(point)
        # Every time, since an entry may have been 0 so far, and its error would pass for noise.
        groups = self._groups
        if groups and np.any(self.errors.norms) and self._errs(point, jacobian, _INCOMPLETE, True):
            self._drop_pattern(groups)
            jacobian = self._by_differences(point)
        return jacobian

    def converted(self, jacobian: Array | Sparse) -> Array:
        """Return it as this run holds Jacobians: sparse or dense."""
        return sparse.csr_array(jacobian) if self.are_sparse else densified(jacobian)

    def refine(self) -> bool:
        """Probe every column next time; or if the last Jacobian did, go over to central
        differences. Return False if nothing better is to be had."""
        if self.drop_guess():
            return True
        if self.are_given or self.are_central:
            return False
        self.are_central, self._next_steps, self._guess = True, None, None
        return True

    def drop_guess(self) -> bool:
        """Return whether the last Jacobian has columns that were not probed. The next will not."""
        if self._has_derived_columns:
            self._guess = None
        return self._has_derived_columns

    def finds_more_noise(self, point: Point) -> bool:
        """Measure the noise. Return whether there is significantly more than was known."""
        error = self.errors.of_residuals(point)
        self._prober.measure_noise(point)
        return self.errors.of_residuals(point) > SIGNIFICANT * error

    def length_in_steps(self, step: Array) -> float:
        """Return max(‖step / h‖, 1) for the last difference steps h, or inf if there were none."""
        return max(norm(step / self._steps), 1.0) if self.count else math.inf

    def least_checkable_change(self, point: Point) -> float:
        """Return the change of r that a probe needs to test J: that of a central step."""
        error = self.errors.of_residuals(point)
        central = error ** (1 / 3) * max(self.errors.first_norm, error) ** (2 / 3)
        return float(min(_LEAST_VARIATION * error, central))

    def probes(self, x: Array) -> Array | None:
        """Return where the next Jacobian would be probed at x, or None before the first."""
        if self._next_steps is None:
            return None
        steps = self._feasible(x, self._next_steps)
        probes = grouped(self._groups.colours, steps) if self._groups else np.diag(steps)
        probes = probes[self._guess.probed] if self._guess else probes
        return x + (np.vstack([probes, -probes]) if self.are_central else probes)

    @property
    def _has_noise_changed(self) -> bool:
        assumed = self._assumed_noise
        return not assumed / SIGNIFICANT <= self._noise.residuals <= SIGNIFICANT * assumed

    def _errs(
        self, point: Point, jacobian: Array, share: float, beyond_noise: bool = False
    ) -> bool:
        """Return whether J mispredicts one more probe, opposite to all others, by this share.

        A probe without a value cannot clear J of noise, but is no fault beyond that.
        """
        x = point.x
        probe = self._feasible(x, -generic_weights(x.size) * self._steps / math.sqrt(x.size))
        change = self._counter.residuals(x + probe)[0] - self.residuals(point)
        allowed = share * norm(column_norms(jacobian) * probe)
        if beyond_noise:
            allowed += _VISIBLE * (self.errors.of_residuals(point) + self.errors.of_product(probe))
        return norm(change - jacobian @ probe) > allowed or not (beyond_noise or is_finite(change))

    def _drop_pattern(self, groups: ColumnGroups) -> None:
        fault = "jac_sparsity misses entries of the Jacobian"
        if self.are_sparse and math.prod(groups.pattern.shape) > _LARGEST_DENSE:
            raise Stop(Status.BAD_GRADIENT, f"{fault}, which is too large to do without it.")
        warnings.warn(f"{fault}; the run goes on without it", OptimizeWarning, stacklevel=3)
        self._groups = self.errors.norms = self._next_steps = None

    def _by_differences(self, point: Point) -> Array:
        x, longest = point.x, _LONGEST * self._scale.max_move(point.x)
        steps = self._next_steps
        if steps is None or self._has_noise_changed:
            steps = self._first_steps(x)
            if self.errors.norms is not None:
                steps = np.minimum(self._best_steps(point, self.errors.norms, steps)[0], longest)
        steps = self._feasible(x, steps)
        residuals = self.residuals(point)
        guess = self._guess = self._guess and self._guess.checked(x, residuals)
        jacobian: Array | Sparse = None
        again = guess.probed if guess else np.ones(x.size, bool)
        for rounds_left in reversed(range(_ROUNDS)):
            jacobian = self._with_columns(jacobian, point, steps, again)
            if guess:
                guess.fill(jacobian, x, residuals)
            norms, sizes = self.errors.measure(jacobian), np.abs(steps)
            error = self.errors.of_residuals(point)
            if np.count_nonzero(is_zero := norms * sizes <= _VISIBLE * error):
                jacobian = times_columns(jacobian, np.where(is_zero, 0.0, 1.0))
                norms = self.errors.measure(jacobian)
            best, variations = self._best_steps(point, norms, _GROWTH * sizes)
            if self.are_central:
                is_linear = ~(self._is_curved | is_zero)
                best[is_linear] = variations[is_linear] = np.inf
            best = np.minimum(best, longest)
            far_off = _FAR_OFF if np.count_nonzero(norms) else 2.0  # rounded outputs, or odd units
            if is_finite(norms) and norm(np.log(best / sizes)) <= math.log(far_off):
                break  # the usual case, at the least cost
            outside = ~np.isfinite(norms)
            again = outside | (
                np.abs(np.log(np.abs(self._feasible(x, best)) / sizes)) > math.log(far_off)
            )
            if not (again.any() and rounds_left):
                break
            if guess:
                again, guess = again | ~guess.probed, None
            retried = np.where(outside, _RETREAT * steps, np.copysign(best, steps))
            steps = np.where(again, self._feasible(x, retried), steps)
        if not is_finite(norms):
            name = self._counter.variables.name(int(np.isfinite(norms).argmin()))
            raise Stop(
                Status.NOT_FINITE,
                f"The residuals are not finite on either side of {name}, so no difference can be "
                "taken. Give bounds within which they are defined.",
            )
        changes = sizes * norms
        self.errors.relative = error / changes + (changes / variations) ** (1 + self.are_central)
        self._update_guess(point, jacobian, norms, guess)
        self._steps, self._next_steps, self.count = steps, best, self.count + 1
        self._assumed_noise = self._noise.residuals
        return self.converted(jacobian)

    def _update_guess(
        self, point: Point, jacobian: Array, norms: Array, used: LinearParameters | None
    ) -> None:
        """Note the errors of the columns that were not probed; or if all were, guess anew."""
        self._has_derived_columns, errors = used is not None, self.errors.relative * norms
        if used:
            errors *= used.probed
            used.fill_errors(errors, point.x, self.errors.of_residuals(point))
            self.errors.relative = errors / norms + EPS
        elif self._curve and not (self.are_central or self._groups):
            residuals = self.residuals(point)
            self._guess = LinearParameters.guess(self._curve, point.x, residuals, jacobian, errors)

    def _with_columns(
        self, jacobian: Array | Sparse, point: Point, steps: Array, which: Mask
    ) -> Array | Sparse:
        """Return J with new differences in these columns. It is sparse if there is a pattern."""
        if self._groups:
            changes = self._changes(point, self._groups.probes(steps, which))
            return self._groups.with_columns(jacobian, changes, steps, which)
        columns = which.nonzero()[0]
        if jacobian is None:
            jacobian = np.zeros((steps.size, self.residuals(point).size)).T
        if columns.size:
            changes = self._changes(point, np.diag(steps).take(columns, axis=0))
            changes /= steps.take(columns)[:, None]
            if columns.size == steps.size:
                return changes.T  # so that no second Jacobian is filled
            jacobian.T[columns] = changes
        return jacobian

    def _changes(self, point: Point, probes: Array) -> Array:
        """Return J·d for each probe d (row). It is forward where x − d has no value."""
        residuals = self.residuals(point)
        sides = np.vstack([probes, -probes]) if self.are_central else probes
        found = self._counter.residuals(point.x + sides)
        changes = found[: len(probes)]
        if not self.are_central:
            changes -= residuals
        else:
            error, epsilon = self.errors.of_residuals(point), self._noise.epsilon("residuals")
            for probe, ahead, behind in zip(probes, changes, found[len(probes) :], strict=True):
                visible = _VISIBLE * (error + epsilon * norm(ahead))
                if not norm(ahead + behind - 2 * residuals) <= visible:
                    self._is_curved |= probe != 0
                ahead[:] = (ahead - behind) / 2 if is_finite(behind) else ahead - residuals
        return changes

    def _first_steps(self, x: Array) -> Array:
        """Return steps for L = |x|, as SciPy takes them, since nothing is known of J yet."""
        noise, given = self._noise, self._scale.given
        lengths = np.where(x == 0, 1.0, np.abs(x)) if given is None else given
        relative_noise = noise.residuals / (self.errors.first_norm or 1.0)
        precision = max(noise.epsilon("residuals"), relative_noise)
        steps = difference_steps(x, lengths, precision, central=self.are_central)
        return np.minimum(steps, _LONGEST * lengths)

    def _best_steps(self, point: Point, norms: Array, otherwise: Array) -> tuple[Array, Array]:
        """Return the steps for these column norms, or `otherwise` for 0; and V."""
        scale, x, error = self._scale, point.x, self.errors.of_residuals(point)
        # r is taken to curve once it has changed by its first norm, or a variable by its size.
        first_norm = self.errors.first_norm
        most = max(first_norm, _LEAST_VARIATION * error)
        least = min(_AMPLE_VARIATION * error, first_norm if scale.noise.residuals else np.inf)
        variations = np.maximum(np.minimum(norms * scale.size(x), most or np.inf), least)
        lengths, precisions = variations / norms, error / variations
        steps = difference_steps(x, lengths, precisions, central=self.are_central)
        if not (error > 0 and is_finite(steps)):
            steps = np.where(np.isfinite(steps) & (error > 0), steps, otherwise)
        return steps, variations

    def _feasible(self, x: Array, steps: Array) -> Array:
        least = least_steps(x)
        if self._least_shares is not None:
            least = np.maximum(least, self._least_shares * np.abs(x))
        return inside_box(self._scale, x, np.copysign(np.maximum(np.abs(steps), least), steps))
