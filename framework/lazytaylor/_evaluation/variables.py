"""Between the user's variables and the run's, which leave out the fixed ones and may be logarithms.

Only the oracle, the journal and the result know of the user's.
"""

import sys
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from lazytaylor._core.box import Box
from lazytaylor._core.sparse import Sparse, is_sparse, rescaled, times_columns
from lazytaylor._core.tensors import Array, Mask, rescale
from lazytaylor._evaluation.evaluation import Evaluation


def label(names: Sequence[str] | None, index: int) -> str:
    return f"x[{index}]" if names is None else names[index]


class Variables:
    """A variable on a log scale is 1 + log(x/x0) to the run: it has no unit, and starts at 1.

    Attributes
    ----------
    start, free_box
        `x0` and `box` as the run has them. The box is None if no free variable has a bound.
    is_log
        Which of the run's variables are logarithms.
    """

    def __init__(
        self,
        x0: Array,
        box: Box | None,
        logs: Mask | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.x0, self.box, self.names = x0, box, names
        self.free = np.arange(x0.size) if box is None else np.flatnonzero(box.lower < box.upper)
        self.is_log = np.zeros(self.free.size, bool) if logs is None else logs[self.free]
        self.has_logs = bool(np.count_nonzero(self.is_log))
        self.are_the_users = self.free.size == x0.size and not self.has_logs
        self.start = self.of(x0)
        free_box = None if box is None else Box(*map(self.of, box))
        self.free_box = free_box if free_box and np.isfinite(free_box).any() else None

    def of(self, whole: Array) -> Array:
        x = whole[self.free]
        if not self.has_logs:
            return x
        x0 = self.x0[self.free]
        with np.errstate(all="ignore"):
            return np.where(self.is_log, 1 + (np.log(np.maximum(x, 0)) - np.log(x0)), x)

    def name(self, index: int) -> str:
        return label(self.names, self.free[index])

    def whole(self, x: Array) -> Array:
        if self.are_the_users:
            return x
        whole = self.x0.copy()
        whole[self.free] = self._exponentiated(x) if self.has_logs else x
        return whole

    @np.errstate(all="ignore")
    def _exponentiated(self, x: Array) -> Array:
        grown = np.clip(self.x0[self.free] * np.exp(x - 1), sys.float_info.min, sys.float_info.max)
        found = np.where(self.is_log, grown, x)
        if self.box is None or self.free_box is None:
            return found
        box = Box(*(side[self.free] for side in self.box))  # rounding must not miss a bound
        is_on = [x <= self.free_box.lower, x >= self.free_box.upper]
        return box.clip(np.select(is_on, list(box), found))

    def rates(self, x: Array) -> Array:
        """Return the derivative of each of the user's free variables by the run's."""
        if not self.has_logs:
            return np.ones(x.size)
        return np.where(self.is_log, self.whole(x)[self.free], 1.0)

    def growth(self, x: Array) -> Array:
        """Return each variable on a log scale divided by its start, and 1 for the others."""
        return self.rates(x) / self.rates(self.start) if self.has_logs else np.ones(x.size)

    def whole_step(self, step: Array) -> Array:
        whole = np.zeros(self.x0.size)
        whole[self.free] = step
        return whole

    def needs(self, orders: tuple[int, ...]) -> tuple[int, ...]:
        """Return the orders to ask the oracle for: the chain rule for ∇²f needs ∇f."""
        return (1, *orders) if self.has_logs and 2 in orders and 1 not in orders else orders

    def to_run(self, evaluation: Evaluation, x: Array) -> Evaluation:
        """Return the user's derivatives as derivatives by the run's variables."""
        if self.are_the_users:
            return evaluation
        derivatives, residuals = evaluation.derivatives, evaluation.residuals
        jacobian, approx_hess = evaluation.jacobian, evaluation.approx_hess
        if (constraints := evaluation.constraints) and constraints.jacobian is not None:
            constraints = constraints._replace(
                jacobian=constraints.jacobian[:, self.free] * self.rates(x)
            )
        free = Evaluation(
            {order: self._restricted(array) for order, array in derivatives.items()},
            residuals,
            None if jacobian is None else jacobian[:, self.free],
            None if approx_hess is None else self._restricted(approx_hess),
            constraints,
        )
        if not self.has_logs:
            return free
        found = _rescaled(free, self.rates(x))
        if (hessian := found.derivatives.get(2)) is not None:
            diagonal = sparse.diags_array if is_sparse(hessian) else np.diag
            found.derivatives[2] = hessian + diagonal(
                found.derivatives.get(1, np.nan) * self.is_log
            )
        return found

    def to_user(self, evaluation: Evaluation, x: Array) -> Evaluation:
        """Undo `to_run` for the derivatives of f. Those by a fixed variable are NaN."""
        if self.are_the_users:
            return evaluation
        derivatives = dict(evaluation.derivatives)
        if self.has_logs:
            if 2 in derivatives:
                derivatives[2] = derivatives[2] - np.diag(derivatives[1] * self.is_log)
            derivatives = _rescaled(Evaluation(derivatives), 1 / self.rates(x)).derivatives
        whole = {order: np.full((self.x0.size,) * order, np.nan) for order in derivatives}
        for order, array in derivatives.items():
            whole[order][np.ix_(*[self.free] * order)] = array
        return Evaluation(whole)

    def whole_jacobian(self, jacobian: Array | Sparse) -> Array | Sparse:
        """Add the columns of the fixed variables, which are NaN, or empty if sparse."""
        if self.free.size == self.x0.size:
            return jacobian
        if is_sparse(jacobian):
            return jacobian @ sparse.eye_array(self.x0.size, format="csr")[self.free]
        whole = np.full((jacobian.shape[0], self.x0.size), np.nan)
        whole[:, self.free] = jacobian
        return whole

    def product(
        self, times: Callable[[Array], Array], x: Array, gradient: Array, vector: Array
    ) -> Array:
        """Return the run's Hessian times a vector, given `times` for the user's Hessian."""
        if self.are_the_users:
            return times(vector)
        rates = self.rates(x)
        found = rates * times(self.whole_step(rates * vector))[self.free]
        return np.asarray(found + self.is_log * gradient * vector)

    def _restricted(self, array: Array | Sparse) -> Array | Sparse:
        if is_sparse(array):
            return array[self.free][:, self.free]
        return np.asarray(array[np.ix_(*[self.free] * array.ndim)])


@np.errstate(all="ignore")
def _rescaled(evaluation: Evaluation, rates: Array) -> Evaluation:
    """Apply the chain rule for x = rates · y. An oracle is not asked beyond order 2 here."""

    def scaled(array: Array | Sparse) -> Array | Sparse:
        return (rescaled if is_sparse(array) else rescale)(array, rates)

    jacobian, approx_hess = evaluation.jacobian, evaluation.approx_hess
    return Evaluation(
        {order: scaled(array) for order, array in evaluation.derivatives.items()},
        evaluation.residuals,
        None if jacobian is None else times_columns(jacobian, rates),
        None if approx_hess is None else scaled(approx_hess),
        evaluation.constraints,
    )
