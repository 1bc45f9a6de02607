"""What a result says of its constraints, and the errors of a fit or a likelihood under them.

The covariance is that in the directions that keep the equalities. As with bounds, the errors of a
fit ignore active inequalities, and those of a likelihood take them for equalities.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from lazytaylor._core.records import Point
from lazytaylor._core.status import Stop
from lazytaylor._core.tensors import EPS, Array, Mask, is_finite, norm
from lazytaylor._core.text import shortened
from lazytaylor._derivatives.constrained import (
    ConstrainedEvaluator,
    constraints_of,
    largest_violation,
)
from lazytaylor._derivatives.linearized import ACTIVE, Linearized
from lazytaylor._derivatives.noise import SIGNIFICANT
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._inference.constrained_intervals import ConstrainedIntervals, Minimizer
from lazytaylor._inference.errors import Errors, Flat
from lazytaylor._inference.inference import Estimates, Inference, InferenceOptions
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.lagrangian import Lagrangian
from lazytaylor._termination.svd import JacobianSVD

_PROBE = 0.02  # standard errors, in the second measurement of a likelihood's curvature
_MOST_ERROR = 0.1  # relative, of a column of the Jacobian that says anything
_VANISHED = 1e-4  # of a parameter's start and of its standard error
_SHARE = 1e-3  # of a unit vector: a variable's part that counts


class ConstrainedInference(Inference):
    _measures_curvature = False

    def __init__(self, tools: Toolkit, options: InferenceOptions, minimizer: Minimizer) -> None:
        super().__init__(tools, options)
        assert isinstance(tools.evaluator, ConstrainedEvaluator)
        self._evaluator, self._minimizer, self._equalities = tools.evaluator, minimizer, 0

    def basic(self, point: Point, ending: Ending) -> Estimates:
        return self._with_constraints(super().basic(point, ending), point)

    def full(self, point: Point, ending: Ending) -> Estimates | Array:
        found = super().full(point, ending)
        return self._with_constraints(found, point) if isinstance(found, Estimates) else found

    def _free_parameters(self, point: Point) -> int:
        return point.x.size - self._equalities

    def _with_constraints(self, estimates: Estimates, point: Point) -> Estimates:
        estimates.fields |= {"feasible": False, "maxcv": np.nan, "constraints": []}
        if not point.finite or point.constraints is None:
            return estimates
        constraints, rows, is_active = point.constraints, self._evaluator.rows, self._active(point)
        multipliers, violations = constraints.multipliers, np.abs(constraints.excess())
        columns = {"value": constraints.values, "violation": violations, "active": is_active}
        columns["multiplier"] = np.nan * violations if multipliers is None else multipliers + 0.0
        parts = {key: rows.by_constraint(column) for key, column in columns.items()}
        estimates.fields |= {
            "feasible": not self._evaluator.violation(point),
            "maxcv": largest_violation(constraints),
        }
        estimates.fields["constraints"] = [
            OptimizeResult({"name": name} | {key: part[i][1] for key, part in parts.items()})
            for i, (name, _) in enumerate(parts["value"])
        ]
        names = rows.labels(is_active & ~constraints.is_equality)
        if names and np.isfinite(estimates.fields.get("stderr", np.nan)).any():
            how = "ignore" if self._tools.setting.loss else "take as exact"
            estimates.remarks += (
                f" The errors {how} the active limit of {shortened(names)}; intervals respect it."
            )
        return estimates

    def _active(self, point: Point) -> Mask:
        constraints = constraints_of(point)
        if constraints.multipliers is None:
            return np.asarray(constraints.is_equality | (constraints.excess() != 0))
        units = self._evaluator.units(point)
        is_near = Linearized.at(point.x, constraints, None, units).is_within(ACTIVE)
        return np.asarray(is_near[: constraints.values.size] | (constraints.multipliers != 0))

    def _linearized(self, point: Point, ending: Ending) -> tuple[Errors | None, dict[str, Any]]:
        loss, options, variables = self._tools.setting.loss, self._options, self._variables
        fields: dict[str, Any] = {"residuals": point.residuals, "jacobian": None} if loss else {}
        errors = Errors.unknown(variables)
        with suppress(Stop), np.errstate(all="ignore"):  # the minimum stands, with NaN errors
            if ending.is_success and point.x.size:
                lagrangian = Lagrangian(self._evaluator, point)
                self._equalities = point.x.size - len(
                    lagrangian.linearized.tangents(lagrangian.linearized.is_equality)
                )
                if loss:
                    errors = self._of_fit(lagrangian)
                elif options.errordef and options.may_call:
                    errors = self._of_likelihood(lagrangian, options.errordef)
        if point.jacobian is not None:
            fields["jacobian"] = variables.whole_jacobian(point.jacobian / variables.rates(point.x))
        return (errors, fields | errors.fields()) if loss or options.errordef else (None, {})

    def _of_fit(self, lagrangian: Lagrangian) -> Errors:
        point, loss, linearized = lagrangian.point, self._tools.setting.loss, lagrangian.linearized
        assert loss and point.residuals is not None and point.jacobian is not None
        value, _, weights = loss(point.residuals)
        basis, scaled = (
            linearized.tangents(linearized.is_equality),
            point.jacobian * lagrangian.units,
        )
        precision = EPS if self._tools.scale.has_gradient else self._evaluator.precision**0.5
        error = precision * (np.linalg.norm(scaled, axis=0) + norm(point.residuals))
        reduced = scaled @ basis.T
        errors = np.abs(basis) @ error / np.linalg.norm(reduced, axis=0)
        svd = JacobianSVD(reduced, weights, errors, is_seen := errors < _MOST_ERROR)
        flat = np.vstack([svd.undetermined_steps @ basis, basis[~is_seen]])
        dof = point.residuals.size - len(svd.determined_steps)
        variance = self._options.variance or (2 * value / dof if dof > 0 else np.inf)
        return self._errors(lagrangian, variance, svd.determined_steps @ basis, flat)

    def _of_likelihood(self, lagrangian: Lagrangian, errordef: float) -> Errors:
        """Measure the curvature twice: first to learn how long a standard error is."""
        has_gradient, n = self._tools.scale.has_gradient, lagrangian.units.size
        basis, length = (
            lagrangian.linearized.tangents(lagrangian.strongly_active),
            self._evaluator.precision**0.25,
        )
        flat = np.empty((0, n))
        for is_first in (True, False):
            if not is_finite(hessian := lagrangian.hessian(basis, length, has_gradient)):
                return Errors.unknown(self._variables)
            values, vectors = np.linalg.eigh(hessian)
            is_clear = values > SIGNIFICANT * length**2 * np.abs(values).max(initial=0.0)
            if not is_first:  # a true curvature has stayed about 1
                is_clear &= values > 1 / SIGNIFICANT**2
            flat = np.vstack([flat, vectors.T[~is_clear] @ basis])
            basis = (vectors[:, is_clear] / np.sqrt(values[is_clear])).T @ basis
            length = min(_PROBE * (2 * errordef) ** 0.5, _PROBE / np.abs(basis).max(initial=_PROBE))
        errors = self._errors(lagrangian, 2 * errordef, basis, flat)
        is_on_bound = self._variables.whole_step(lagrangian.strongly_active[-n:].astype(float)) != 0
        return errors._replace(cov=np.where(is_on_bound | is_on_bound[:, None], np.nan, errors.cov))

    def _errors(self, lagrangian: Lagrangian, variance: float, steps: Array, flat: Array) -> Errors:
        rates = lagrangian.units * self._variables.rates(lagrangian.point.x)
        undetermined = Flat(np.linalg.qr(flat.T)[0].T, 1 / rates, _SHARE) if len(flat) else None
        return Errors.of(variance, steps * rates, undetermined, self._variables)

    def _searches(
        self, point: Point, curvature: Any, errors: Errors, quantile: float, rise: float
    ) -> ConstrainedIntervals:
        variables, x = self._variables, self._variables.whole(point.x)
        searches = ConstrainedIntervals(
            self._tools,
            self._evaluator,
            self._minimizer,
            point,
            quantile**2 * errors.finite_cov,
            rise,
        )
        is_vanished = (x < _VANISHED * np.minimum(variables.x0, errors.stderr))[variables.free]
        for i in np.flatnonzero(is_vanished & variables.is_log)[:1]:  # no search would raise it
            searches.obstacle = (
                f"{variables.name(int(i))} tends to 0, so give it a bound in place of log_scale."
            )
        return searches
