"""The covariance of fitted parameters, s²·(JᵀWJ)⁻¹, from a Jacobian that is fresh at the result.

s² is 2f/(m − rank J) for m residuals, or 1 if they are already divided by their deviations.

It is computed in the user's variables. A variable on a log scale that tends to 0 has a column that
vanishes with it, though the data may determine it well. That column is taken again, by a difference
in the variable itself.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from lazytaylor._core.records import Loss, Point
from lazytaylor._core.sparse import entries, times_columns
from lazytaylor._core.status import Stop
from lazytaylor._core.tensors import Array, is_finite, norm
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._inference.errors import Errors, Flat
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.gauss_newton import GaussNewtonModel
from lazytaylor._termination.svd import JacobianSVD

_ACCURATE = 1e-5  # the relative error of a column
_SHARES = (1e-7, 1e-5, 1e-3, 1e-1)  # of a variable's start
_LARGEST_COVARIANCE = 1000  # variables of a sparse fit; it is dense, and takes O(m·n²)


class Covariance:
    """s² is `variance`, if given. Unless it `may_call`, it knows only what the run has left it."""

    def __init__(self, tools: Toolkit, loss: Loss, variance: float | None, may_call: bool) -> None:
        self._evaluator, self._jacobians = tools.evaluator, tools.jacobians
        self._counter, self._variables = tools.counter, tools.counter.variables
        self._loss, self._variance, self._may_call = loss, variance, may_call

    @np.errstate(all="ignore")
    def at(self, point: Point, ending: Ending) -> tuple[Errors, dict[str, Any]]:
        """Return the errors, and all fields that a sum of squares adds to a result."""
        model, svd = ending.model, None
        if ending.is_success and isinstance(model, GaussNewtonModel):
            is_whole = not (np.count_nonzero(model.active) or self._variables.has_logs)
            if isinstance(model.svd, JacobianSVD) and is_whole:
                svd = model.svd  # which then covers all variables
        elif ending.is_success and self._may_call and point.x.size:
            while self._evaluator.refine_jacobian(point):  # no probe has verified the differences
                pass
            with suppress(Stop):  # the minimum stands, and its errors are NaN
                self._evaluator.jacobian(point)

        variables, jacobians = self._variables, self._jacobians
        n, residuals = variables.x0.size, point.residuals
        has_cov = n <= _LARGEST_COVARIANCE or not jacobians.are_sparse
        found = None
        fields: dict[str, Any] = {"residuals": residuals, "jacobian": None}
        jacobian = None if point.jacobian is None else jacobians.converted(point.jacobian)
        if residuals is not None and jacobian is not None and is_finite(entries(jacobian)):
            errors = jacobians.errors.relative
            if variables.has_logs:
                jacobian, errors = self._without_logs(point, jacobian, ending.is_success)
            fields["jacobian"] = variables.whole_jacobian(jacobian)
            if has_cov:
                value, _, weights = self._loss(residuals)
                svd = svd or JacobianSVD(jacobian, weights, errors, np.ones(point.x.size, bool))
                found = self._errors(svd, value, residuals.size)
        found = found or Errors.unknown(variables)
        if not jacobians.are_given:
            fields["njacobians"] = jacobians.count
        return found, fields | found.fields(has_cov)

    def _without_logs(
        self, point: Point, jacobian: Array, is_solution: bool
    ) -> tuple[Array, Array]:
        """Return the Jacobian by the user's free variables, and its columns' relative errors."""
        variables, jacobians = self._variables, self._jacobians
        jacobian = times_columns(jacobian, 1 / variables.rates(point.x))
        errors, growth = jacobians.errors.relative.copy(), variables.growth(point.x)
        if not (is_solution and self._may_call) or jacobians.are_sparse:
            return jacobian, errors
        with suppress(Stop):
            for i in np.flatnonzero((growth < 1) & ~(errors <= _ACCURATE)):
                jacobian[:, i], errors[i] = self._column_near_zero(point, int(i))
        return jacobian, errors

    def _column_near_zero(self, point: Point, i: int) -> tuple[Array, float]:
        """Return a forward difference whose step grows from far below the variable's start."""
        variables, x = self._variables, point.x.copy()
        residuals = self._jacobians.residuals(point)
        error = self._jacobians.errors.of_residuals(point)
        for share in _SHARES:
            x[i] = 1 + np.log(variables.growth(point.x)[i] + share)
            x = x if point.box is None else point.box.clip(x)
            change = self._counter.residuals(x)[0] - residuals
            if not error > _ACCURATE * norm(change):
                break
        step = variables.rates(x)[i] - variables.rates(point.x)[i]
        return np.nan_to_num(change / step), float(
            np.fmin(np.divide(error, norm(change)) + share, 1)
        )

    def _errors(self, svd: JacobianSVD, value: float, m: int) -> Errors:
        steps, flat = svd.determined_steps, None
        variance = self._variance or (2 * value / (m - len(steps)) if m > len(steps) else np.inf)
        if len(svd.undetermined_steps):
            flat = Flat(svd.vectors[~svd.is_determined], svd.norms, svd.vector_error)
        return Errors.of(variance, steps, flat, self._variables)
