"""What follows a fit: its errors, its statistics, profile intervals and derived quantities.

f rises by s²/2 at one standard error, where s² is 2·errordef, 1 for residuals in units of their
standard deviations, or else the estimated variance 2f/(m − k) of m residuals with k parameters. An
interval has f ≤ f* + q²·s²/2. q is the normal quantile, or Student's for an estimated variance, so
q² is that of χ²(1) or of F(1, m − k).
"""

import math
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from lazytaylor._core.box import Box
from lazytaylor._core.records import Point
from lazytaylor._core.sparse import densified
from lazytaylor._core.status import Stop
from lazytaylor._core.tensors import Array, Mask, norm
from lazytaylor._core.text import shortened
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._evaluation.variables import Variables, label
from lazytaylor._inference.covariance import Covariance
from lazytaylor._inference.derived import Derived, jacobian, standard_error
from lazytaylor._inference.errors import Errors, describe_undetermined
from lazytaylor._inference.estimates import quantile_of
from lazytaylor._inference.intervals import Interval, Intervals, Searches
from lazytaylor._inference.likelihood import Curvature
from lazytaylor._inference.models import Quadratic
from lazytaylor._termination.decision import Ending

DEFAULT_LEVEL = 0.95

_NO_MODEL = "f is too noisy, or its curvature at the minimum is not known."
_NO_PROGRESS = "f may have no value, or a kink or noise, just beyond; a bound would end the search."
_NO_INTERVAL = Interval((math.nan, math.nan), ("not_found", "not_found"), np.empty((0, 2)))


@dataclass(frozen=True)
class InferenceOptions:
    """What the user has asked for.

    Attributes
    ----------
    errordef : float or None
        With it, errors come from the Hessian, also for a sum of squares.
    absolute_sigma : bool
        Whether residuals are in units of their standard deviations.
    may_call : bool
        Whether calls may be spent on the errors.
    level : float or None
        Of the intervals, if there are to be any.
    parameters, functions : ndarray of bool, and list of str
        The variables and the derived quantities that get one.
    """

    errordef: float | None
    absolute_sigma: bool
    may_call: bool
    level: float | None = None
    parameters: Mask | None = None
    functions: list[str] = field(default_factory=list)
    whole_profiles: bool = False
    derived: Mapping[str, Derived] = field(default_factory=dict)

    @property
    def variance(self) -> float | None:
        """s², if it is known beforehand."""
        return 2 * self.errordef if self.errordef else 1.0 if self.absolute_sigma else None

    @property
    def is_costly(self) -> bool:
        """Whether there is more to do than for every fit. Of many starts, the best does it."""
        return bool(self.level or self.derived or (self.errordef and self.may_call))


@dataclass
class Estimates:
    """The fields for a result, and the sentences for its message."""

    fields: dict[str, Any] = field(default_factory=dict)
    remarks: str = ""


class Inference:
    _measures_curvature = True  # of a likelihood, by differences

    def __init__(self, tools: Toolkit, options: InferenceOptions) -> None:
        self._tools, self._options, self._variables = tools, options, tools.counter.variables
        loss = tools.setting.loss
        self._covariance = loss and Covariance(tools, loss, options.variance, options.may_call)
        self._remarks = ""  # on the errors
        self._is_close = False  # whether the run has been sent on to a closer point
        self._first_f: float | None = None  # of a minimum that has turned out not to be the lowest

    def basic(self, point: Point, ending: Ending) -> Estimates:
        """Return what every result of a fit or a likelihood has, also after a failure."""
        estimates = self._estimates(point, *self._linearized(point, ending))
        if self._options.level and not ending.is_success:
            shape = self._variables.x0.size, 2
            estimates.fields |= {
                "intervals": np.full(shape, np.nan),
                "interval_level": self._options.level,
            }
            estimates.fields["interval_status"] = np.full(shape, "", "U9")
            estimates.remarks += " Without a minimum there are no intervals."
        return estimates

    @np.errstate(all="ignore")
    def full(self, point: Point, ending: Ending) -> Estimates | Array:
        """Return all that is wanted at a solution, or a point from which the run must go on."""
        options, curvature = self._options, None
        point = self._tools.evaluator.result_point(point, is_solution=True, margin=0.0)
        errors, fields = self._linearized(point, ending)
        if options.errordef and point.x.size and self._measures_curvature:
            with suppress(Stop):  # the minimum stands, and its errors are NaN
                curvature = Curvature.at(self._tools, point, ending, options.errordef)
            if curvature and curvature.needs_a_closer_point and not self._is_close:
                self._is_close = True
                return point.x
            errors = Errors.unknown(self._variables)
            if curvature:
                errors = curvature.errors(self._variables, point.x, options.errordef)
            fields |= errors.fields()
        assert errors
        estimates = self._estimates(point, errors, fields)
        level = options.level or DEFAULT_LEVEL
        variance, dof = options.variance, None
        if variance is None:  # all parameters count if they can, since noise may hide a direction
            surplus = fields["dof"] + errors.rank - self._free_parameters(point)
            dof = surplus if surplus > 0 else fields["dof"]
            variance = 2 * point.f / dof if dof > 0 else math.inf
        quantile = quantile_of(level, dof)
        x = self._variables.whole(point.x)
        derived = {
            name: propagated(function, x, errors, quantile, self._variables)
            for name, function in options.derived.items()
        }
        if options.level or derived:
            fields |= {"interval_level": level} | ({"derived": derived} if derived else {})
        if options.level:
            rise = quantile**2 * variance / 2
            if intervals := self._searches(point, curvature, errors, quantile, rise):
                self._add_quantities(intervals, derived)
            if intervals and (lower := intervals.search(options.whole_profiles)) is not None:
                self._is_close = True
                self._first_f = point.f if self._first_f is None else self._first_f
                return lower
            fields["interval_threshold"] = point.f + rise
            fields["interval_dof"] = dof
            estimates.remarks += self._add_intervals(fields, x, intervals)
        return estimates

    def _linearized(self, point: Point, ending: Ending) -> tuple[Errors | None, dict[str, Any]]:
        if self._covariance:
            return self._covariance.at(point, ending)
        if self._options.errordef:
            errors = Errors.unknown(self._variables)
            return errors, errors.fields(has_cov=self._options.may_call)
        return None, {}

    def _estimates(self, point: Point, errors: Errors | None, fields: dict[str, Any]) -> Estimates:
        if errors is None:
            return Estimates()
        m = None if point.residuals is None else point.residuals.size
        fields |= _statistics(point.f, m, errors.rank, self._options.variance)
        remarks = describe_undetermined(errors.undetermined, self._variables.names) + self._remarks
        if self._first_f is not None:
            remarks += (
                f" The search for intervals found a lower point than the first minimum, "
                f"f = {self._first_f:.8g}, and the run went on from there."
            )
        return Estimates(fields, remarks)

    def _free_parameters(self, point: Point) -> int:
        return point.x.size

    def _searches(
        self,
        point: Point,
        curvature: Curvature | None,
        errors: Errors,
        quantile: float,
        rise: float,
    ) -> Searches | None:
        """Return the searches for the intervals' ends, or None if there is no model of f."""
        tools, variables, loss = self._tools, self._variables, self._tools.setting.loss
        noise = tools.noise.error(point.f)
        if loss and point.residuals is not None and point.jacobian is not None:
            best = Quadratic.of_squares(loss, point.x, point.residuals, densified(point.jacobian))
            weighted = loss(point.residuals)[1]
            error = tools.jacobians.errors.of_residuals(point, weighted)
            noise = max(noise, error * (norm(weighted) / math.sqrt(weighted.size) + error))
        elif curvature and not loss:
            best = Quadratic(point.x, point.f, curvature.active, curvature.hessian)
        else:
            return None
        widths = (quantile * errors.stderr)[variables.free] / variables.rates(point.x)
        return Intervals(tools.counter, tools.setting.oracle_order, best, widths, rise, noise)

    def _add_quantities(self, intervals: Searches, derived: Mapping[str, OptimizeResult]) -> None:
        variables = self._variables
        assert self._options.parameters is not None
        for i in np.flatnonzero(self._options.parameters[variables.free]):
            intervals.add_parameter(int(variables.free[i]), int(i))
        for name in self._options.functions:
            found = derived[name]
            for index in np.ndindex(np.shape(found.value)):
                entry = partial(_entry, self._options.derived[name], index)
                intervals.add_function((name, index), entry, np.ptp(found.band[index]) / 2)

    def _add_intervals(self, fields: dict[str, Any], x: Array, intervals: Searches | None) -> str:
        """Write the intervals into the fields, and return a sentence if any end is missing."""
        options, variables = self._options, self._variables
        profiles: dict[str, Array] = {}
        missing: list[str] = []

        def table(shape: tuple[int, ...], keys: Mapping[Any, tuple[str, Any]]) -> tuple[Any, Any]:
            ends, statuses = np.full((*shape, 2), np.nan), np.full((*shape, 2), "", "U9")
            for index, (name, key) in keys.items():
                found = intervals.interval(key) if intervals else _NO_INTERVAL
                ends[index], statuses[index], profiles[name], _ = found
                for word, status, last in zip(
                    ("below", "above"), found.statuses, found.reached, strict=True
                ):
                    where = "" if math.isnan(last) else f" {word} {last:.6g}"
                    missing.extend([name + where] * (status == "not_found"))
            return ends, statuses

        assert options.parameters is not None
        chosen = (int(i) for i in variables.free if options.parameters[i])
        ends, statuses = table(x.shape, {i: (label(variables.names, i), i) for i in chosen})
        is_fixed = ~np.isin(np.arange(x.size), variables.free)
        ends[is_fixed], statuses[is_fixed] = x[is_fixed, None], "fixed"
        fields |= {"intervals": ends, "interval_status": statuses}
        for name in options.functions:
            found = fields["derived"][name]
            shape = np.shape(found.value)
            keys = {i: (f"{name}{list(i) or ''}", (name, i)) for i in np.ndindex(shape)}
            found.interval, found.interval_status = table(shape, keys)
        if options.whole_profiles:
            fields["profiles"] = profiles
        remarks = ""
        if (np.isinf(fields["stderr"]) & (statuses == "found").all(axis=1)).any():
            remarks = (
                " But the intervals do limit a parameter whose error is infinite: noise or a "
                "strong correlation has hidden its curvature."
            )
        if names := list(dict.fromkeys(missing)):
            why = (intervals.obstacle or _NO_PROGRESS) if intervals else _NO_MODEL
            remarks += f" No end of the interval was found for {shortened(names)}. {why}".rstrip()
        return remarks


def _entry(function: Derived, index: tuple[int, ...], x: Array) -> float:
    return float(function(x)[index])


def propagated(
    function: Derived, x: Array, errors: Errors, quantile: float, variables: Variables
) -> OptimizeResult:
    """Return a quantity's value, its standard error, and the band of `quantile` such errors."""
    sizes = np.maximum(np.abs(x), np.abs(variables.x0))
    lengths = np.fmin(errors.stderr, np.where(sizes > 0, sizes, 1.0))
    lower, upper = variables.box or (np.full(x.size, -np.inf), np.full(x.size, np.inf))
    is_log = np.isin(np.arange(x.size), variables.free[variables.is_log])
    box = Box(np.where(is_log, np.maximum(lower, sys.float_info.min), lower), upper)
    value = function(x)
    stderr = standard_error(jacobian(function, x, lengths * (lower < upper), box), errors)
    band = np.stack([value - quantile * stderr, value + quantile * stderr], axis=-1)
    return OptimizeResult(value=value[()], stderr=stderr[()], band=band)


def _statistics(f: float, m: int | None, k: int, variance: float | None) -> dict[str, float]:
    """Return χ², AIC and BIC for k parameters and m residuals, up to constants."""
    chi2 = 2 * f / (variance or 1.0)
    if m is None:
        return {"aic": chi2 + 2 * k}
    deviance = chi2 if variance else m * math.log(chi2 / m) if chi2 > 0 else math.nan
    return {"chi2": chi2, "dof": m - k, "aic": deviance + 2 * k, "bic": deviance + k * math.log(m)}
