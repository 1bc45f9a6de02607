"""The covariance of fitted parameters, from a Jacobian that is fresh at the result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import qr

from lazytaylor._core.records import Loss, Point
from lazytaylor._core.sparse import entries
from lazytaylor._core.status import Stop
from lazytaylor._core.tensors import Array
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._evaluation.answers import JACOBIAN
from lazytaylor._evaluation.variables import label
from lazytaylor._termination.svd import Linearization

_MOST_NAMES = 6
_LARGEST_COVARIANCE = 1000  # variables of a sparse fit; it is dense, and takes O(m·n²)


class Uncertainty:
    """With `absolute`, the residuals have a variance of 1. Otherwise it is taken from their size.

    Unless it `pays`, it makes no call, and knows only what the run has left it.
    """

    def __init__(self, oracle: CountedEvaluator, loss: Loss, absolute: bool, pays: bool) -> None:
        self._oracle = oracle
        self._loss = loss
        self._absolute = absolute
        self._pays = pays

    def prepare(self, solution: Point) -> None:
        """Forward differences will do only where a probe has borne them out."""
        jacobians = self._oracle.jacobians
        if not (self._pays and solution.x.size):
            return
        if jacobians.borne_out is not solution:
            jacobians.refine(solution)
        try:
            jacobians.at(solution)
        except Stop:  # the minimum stands, and its errors are NaN
            return

    @np.errstate(all="ignore")
    def fields(self, point: Point) -> dict[str, Any]:
        variables, jacobians = self._oracle.variables, self._oracle.jacobians
        n, residuals = variables.x0.size, point.residuals
        has_cov = n <= _LARGEST_COVARIANCE or not jacobians.are_sparse
        unknown = np.nan if variables.free.size else 0.0
        cov, lost = np.full((n, n), unknown) if has_cov else None, np.empty((0, n))
        fields: dict[str, Any] = {"residuals": residuals, "jacobian": None}
        jacobian = None if point.jacobian is None else jacobians.as_held(point.jacobian)
        if residuals is not None and jacobian is not None and np.isfinite(entries(jacobian)).all():
            fields["jacobian"] = variables.widened({JACOBIAN: jacobian}, point.x)[JACOBIAN]
            if has_cov:
                cov, lost = self._errors(point.x, residuals, jacobian)
        if not jacobians.is_given:
            fields["njacobians"] = jacobians.made
        stderr = np.full(n, np.nan) if cov is None else np.sqrt(np.diag(cov))
        return fields | {"cov": cov, "stderr": stderr, "undetermined": lost}

    def _errors(self, x: Array, residuals: Array, jacobian: Array) -> tuple[Array, Array]:
        """The covariance, and the directions that are not determined."""
        variables, (value, _, curvatures) = self._oracle.variables, self._loss(residuals)
        n, free, rates = variables.x0.size, variables.free, variables.rates(x)
        errors = self._oracle.jacobians.errors
        linear = Linearization.of(jacobian, curvatures, errors, np.ones(free.size, bool))
        cov, own = np.zeros((n, n)), self._covariance(linear, value, residuals.size)
        cov[np.ix_(free, free)] = rates[:, None] * own * rates
        ways = [variables.whole_step(way * rates) for way in _simplest(linear)]
        return cov, np.array([way / np.abs(way).max() for way in ways]).reshape(-1, n)

    def _covariance(self, linear: Linearization, value: float, m: int) -> Array:
        steps, involved = linear.unit_steps, linear.involved
        cov = steps.T @ steps
        if not self._absolute:
            cov = cov * (2 * value / (m - len(steps))) if m > len(steps) else cov + np.inf
        cov[involved] = cov[:, involved] = np.inf
        return np.asarray(cov)


def _simplest(linear: Linearization) -> Array:
    """The directions that change no residual, each with few variables."""
    lost = linear.axes[~linear.determined] * linear.involved
    if not len(lost):
        return lost
    pivots = qr(lost, pivoting=True)[2][: len(lost)]
    reduced = np.linalg.lstsq(lost[:, np.sort(pivots)], lost)[0]
    return np.asarray(np.where(np.abs(reduced) > linear.doubt, reduced, 0.0) / linear.norms)


def describe_undetermined(ways: Array, all_names: Sequence[str] | None) -> str:
    """A sentence, or nothing."""
    groups = []
    for way in ways[:_MOST_NAMES]:
        names = [label(all_names, int(i)) for i in np.flatnonzero(way)]
        listed = ", ".join(names[:_MOST_NAMES]) + ", ..." * (len(names) > _MOST_NAMES)
        groups.append(listed if len(names) == 1 else f"a combination of {listed}")
    more = f"; nor {len(ways) - len(groups)} more" * (len(ways) > len(groups))
    return f" The data do not determine {'; nor '.join(groups)}{more}." if groups else ""
