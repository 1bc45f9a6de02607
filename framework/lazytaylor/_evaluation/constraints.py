"""The user's constraints, and their rows at a point in the run's variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lazytaylor._core.constraints import Constraints
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array, Mask
from lazytaylor._evaluation.evaluation import ConstraintOutput
from lazytaylor._evaluation.variables import Variables


@dataclass(frozen=True)
class Constraint:
    """lower ≤ c(x) ≤ upper, where c is a `matrix`, a function of x, or the name of an output."""

    label: str
    lower: Array
    upper: Array
    matrix: Array | None = None
    fun: Callable[[Array], Any] | str | None = None
    jac: Callable[[Array], Any] | str | None = None
    keep_feasible: bool = False


class ConstraintRows:
    """The number of rows of a costly constraint shows only in the first answer.

    Attributes
    ----------
    are_functions : bool
        Whether all can be evaluated without f.
    has_jacobian, is_exact : ndarray of bool
        The rows whose derivatives come with order 1, and those that cost no call.
    """

    def __init__(self, constraints: Sequence[Constraint], variables: Variables) -> None:
        self._constraints, self._variables = constraints, variables
        self.are_functions = not any(isinstance(one.fun, str) for one in constraints)
        linear = [one for one in constraints if one.matrix is not None]
        n = variables.x0.size
        self._matrix = np.vstack(
            [np.empty((0, n)), *(one.matrix for one in linear if one.matrix is not None)]
        )
        self._linear_limits = [
            np.concatenate([[], *side])
            for side in ([one.lower for one in linear], [one.upper for one in linear])
        ]
        self._costly_sizes: list[int] | None = None
        self._lay_out([0] * (len(constraints) - len(linear)))

    def linear(self, x: Array) -> Constraints:
        """Return those that are linear in the user's variables, at no call."""
        variables = self._variables
        jacobian = self._matrix[:, variables.free] * variables.rates(x)
        is_linear = np.count_nonzero(self._matrix[:, variables.free[variables.is_log]], axis=1) == 0
        lower, upper = self._linear_limits
        return Constraints(self._matrix @ variables.whole(x), lower, upper, jacobian, is_linear)

    def at(self, x: Array, output: ConstraintOutput | None) -> Constraints:
        """Return all rows. Without an `output`, the costly ones are NaN."""
        if (
            output is not None
            and (sizes := output.sizes.astype(int).tolist()) != self._costly_sizes
        ):
            if self._costly_sizes is not None or len(sizes) != sum(
                c.matrix is None for c in self._constraints
            ):
                raise UsageError("the constraints have other sizes than at an earlier point")
            self._costly_sizes = sizes
            self._lay_out(sizes)
        exact, linear = self.is_exact, self.linear(x)
        values, jacobian = np.full(exact.size, np.nan), np.full((exact.size, x.size), np.nan)
        is_linear = exact.copy()
        values[exact], jacobian[exact], is_linear[exact] = (
            linear.values,
            linear.jacobian,
            linear.is_linear,
        )
        if output is not None:
            values[~exact] = output.values
            jacobian[~exact] = np.nan if output.jacobian is None else output.jacobian
        return Constraints(values, self._lower, self._upper, jacobian, is_linear)

    def by_constraint(self, rows: Any) -> list[tuple[str, Any]]:
        """Return each constraint's label, and its part of an array with an entry for each row."""
        parts = np.split(rows, np.cumsum(self._sizes)[:-1])
        return [(one.label, part) for one, part in zip(self._constraints, parts, strict=True)]

    def labels(self, chosen: Mask) -> list[str]:
        return [
            label if part.size == 1 else f"row {i} of {label}"
            for label, part in self.by_constraint(chosen)
            for i in np.flatnonzero(part)
        ]

    def _lay_out(self, costly_sizes: list[int]) -> None:
        constraints, costly = self._constraints, iter(costly_sizes)
        self._sizes = [
            next(costly) if one.matrix is None else len(one.matrix) for one in constraints
        ]
        pairs = [(one, size) for one, size in zip(constraints, self._sizes, strict=True) if size]
        self._lower = np.concatenate(
            [[], *(np.broadcast_to(one.lower, size) for one, size in pairs)]
        )
        self._upper = np.concatenate(
            [[], *(np.broadcast_to(one.upper, size) for one, size in pairs)]
        )
        self.is_exact = np.repeat([one.matrix is not None for one in constraints], self._sizes)
        has_jac = np.repeat([one.jac is not None for one in constraints], self._sizes)
        self.has_jacobian = self.is_exact | has_jac
