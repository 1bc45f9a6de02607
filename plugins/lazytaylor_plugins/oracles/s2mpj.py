"""This module evaluates S2MPJ's problems faster than S2MPJ, which rebuilds sparse matrices.

S2MPJ states an objective as

    f(x) = ½ xᵀQx + Σᵢ gᵢ(tᵢ) / sᵢ,    tᵢ = aᵢᵀx − bᵢ + Σₑ wᵢₑ fₑ(x).

Each term of the sum is a group, with the argument tᵢ. Each fₑ is an element, a function of a few
variables that groups may share. Only the gᵢ and fₑ are called here; where their derivatives go is
worked out once.
"""

import inspect
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds

from lazytaylor import Array

_Indices = NDArray[np.intp]
_NO_LIMIT = 1e19
_SMALLEST_SCALE = 1e-15  # S2MPJ ignores a scale up to this size


class S2mpjProblem:
    """This wraps a problem from `s2mpj_load`, and gives the same numbers up to rounding."""

    def __init__(self, loaded: Any) -> None:
        # optiprofiler keeps S2MPJ's own object only in the closures that it evaluates.
        native = inspect.getclosurevars(loaded._fun).nonlocals["p"]
        native.getglobs()  # sets the constants that elements and groups read
        self.x0: Array = loaded.x0
        self.bounds = Bounds(loaded.xl, loaded.xu)
        self._quadratic = sparse.csr_array(native.H) if hasattr(native, "H") else None
        self._objective_groups = _Groups(native, getattr(native, "objgrps", ()))
        self._equations = _Groups(native, getattr(native, "congrps", ()))
        self.has_objective = bool(self._objective_groups.size) or self._quadratic is not None
        self.has_equations = bool(self._equations.size)
        sides = (np.ravel(getattr(native, side, ())).astype(float) for side in ("clower", "cupper"))
        self.limits = [
            np.where(np.abs(side) > _NO_LIMIT, np.copysign(np.inf, side), side) for side in sides
        ]
        self.is_linear = self._equations.is_linear
        self._highest_order: int = getattr(native, "objderlvl", 2)
        self._lock = threading.Lock()  # a problem's code is free to write to its object

    def objective(self, x: Array, order: int) -> list[Array]:
        """Return the derivatives up to `order` (at most 2), with NaN for those that fail."""
        derivatives: list[Array] = []
        with self._lock, np.errstate(all="ignore"):
            # A failing derivative must not take the lower ones with it.
            for attempted in range(min(order, self._highest_order), -1, -1):
                try:
                    derivatives = self._objective(x, attempted)
                except Exception:  # as in optiprofiler: generated code fails in many ways
                    continue
                break
        missing = range(len(derivatives), order + 1)
        return derivatives + [np.full((x.size,) * i, np.nan) for i in missing]

    def residuals(self, x: Array, order: int) -> list[Array]:
        """Return the left-hand sides of the equations, and with `order` 1 their Jacobian."""
        found: list[Array] = []
        with self._lock, np.errstate(all="ignore"):
            for attempted in range(order, -1, -1):
                try:
                    found = self._equations.each(x, attempted)
                except Exception:
                    continue
                break
        shapes = [(self._equations.size,), (self._equations.size, x.size)]
        return found + [np.full(shape, np.nan) for shape in shapes[len(found) : order + 1]]

    def _objective(self, x: Array, order: int) -> list[Array]:
        derivatives = self._objective_groups.total(x, order)
        if self._quadratic is not None:
            product = self._quadratic @ x
            derivatives[0] += 0.5 * (x @ product)
            if order >= 1:
                derivatives[1] += product
            if order >= 2:
                derivatives[2] += self._quadratic.toarray()
        return derivatives


class _Use(NamedTuple):
    """This is one appearance of an element in the argument of a group."""

    row: int
    element: int
    weight: float
    variables: _Indices


class _Arguments:
    """This computes the arguments t of some groups, one in each row, and their derivatives.

    The Jacobian is stored as its entries at `rows` and `columns`, sorted by row.
    """

    def __init__(self, native: Any, groups: Sequence[int]) -> None:
        n = native.n
        self._native = native
        self._constants = np.array([_number(_lookup(native, "gconst", i, 0.0)) for i in groups])
        self._linear = _linear_part(native, groups)
        uses = [use for row, group in enumerate(groups) for use in _uses(native, row, group)]
        self._elements = {
            use.element: (getattr(native, native.elftype[use.element]), use.variables)
            for use in uses
        }
        self._used = [use.element for use in uses]
        self._weights = np.array([use.weight for use in uses])
        self._use_rows = np.array([use.row for use in uses], np.intp)
        self._use_sizes = np.array([use.variables.size for use in uses], np.intp)
        self.rows_with_elements = {use.row for use in uses}

        linear = self._linear.tocoo()
        places = _join(
            [linear.row.astype(np.intp) * n + linear.col]
            + [use.row * n + use.variables for use in uses],
            np.intp,
        )
        distinct_places, self._jacobian_slots = np.unique(places, return_inverse=True)
        self.rows, self.columns = np.divmod(distinct_places, n)
        self._linear_entries: Array = linear.data
        self._hessian_slots = _join((_block(use.variables, n) for use in uses), np.intp)

    def call_elements(self, x: Array, order: int) -> list[list[Any]]:
        """Return, for each order up to `order`, that derivative of the element of each use."""
        column = x.reshape(-1, 1)
        answers = {
            element: _call(function, self._native, order, column[variables], element)
            for element, (function, variables) in self._elements.items()
        }
        return [[answers[element][i] for element in self._used] for i in range(order + 1)]

    def values(self, x: Array, element_values: list[Any]) -> Array:
        values: Array = self._linear @ x - self._constants
        np.add.at(values, self._use_rows, self._weights * [_number(v) for v in element_values])
        return values

    def jacobian_entries(self, element_gradients: list[Any]) -> Array:
        weighted = self._weights.repeat(self._use_sizes) * _join(element_gradients, float)
        terms = np.concatenate([self._linear_entries, weighted])
        return _scatter(self._jacobian_slots, terms, self.rows.size)

    def combined_hessian(self, factors: Array, element_hessians: list[Any]) -> Array:
        """Return Σᵢ factorsᵢ ∇²tᵢ, flattened."""
        weights = (factors[self._use_rows] * self._weights).repeat(self._use_sizes**2)
        terms = weights * _join(element_hessians, float)
        return _scatter(self._hessian_slots, terms, self._native.n**2)


class _Groups:
    """This evaluates the groups of a problem's objective, or those of its equations."""

    def __init__(self, native: Any, indices: Iterable[Any]) -> None:
        groups = [int(index) for index in indices]
        self._native = native
        self.size = len(groups)
        self._arguments = _Arguments(native, groups)
        scales = np.array([_number(_lookup(native, "gscale", i, 1.0)) for i in groups])
        self._scales = np.where(np.abs(scales) > _SMALLEST_SCALE, scales, 1.0)
        self._functions = [
            (row, group, getattr(native, kind))
            for row, group in enumerate(groups)
            if (kind := _lookup(native, "grftype", group, "TRIVIAL")) != "TRIVIAL"
        ]
        self._row_starts = np.searchsorted(self._arguments.rows, range(len(groups) + 1)).tolist()

    @property
    def is_linear(self) -> NDArray[np.bool_]:
        curved = self._arguments.rows_with_elements | {row for row, _, _ in self._functions}
        return ~np.isin(np.arange(self.size), list(curved))

    def each(self, x: Array, order: int) -> list[Array]:
        """Return the groups' values, and with `order` 1 their gradients as rows."""
        arguments = self._arguments
        elements = arguments.call_elements(x, order)
        values, firsts, _ = self._apply_functions(arguments.values(x, elements[0]), order)
        if not order:
            return [values]
        jacobian = np.zeros((self.size, x.size))
        entries = firsts[arguments.rows] * arguments.jacobian_entries(elements[1])
        jacobian[arguments.rows, arguments.columns] = entries
        return [values, jacobian]

    def total(self, x: Array, order: int) -> list[Array]:
        """Return the derivatives of the groups' sum, from order 0 to `order`."""
        arguments, n = self._arguments, x.size
        elements = arguments.call_elements(x, order)
        values, firsts, seconds = self._apply_functions(arguments.values(x, elements[0]), order)
        derivatives = [np.asarray(values.sum())]
        if order >= 1:
            jacobian = arguments.jacobian_entries(elements[1])
            derivatives.append(_scatter(arguments.columns, firsts[arguments.rows] * jacobian, n))
        if order >= 2:
            hessian = arguments.combined_hessian(firsts, elements[2])
            for row, _, _ in self._functions:
                span = slice(self._row_starts[row], self._row_starts[row + 1])
                outer = jacobian[span, None] * jacobian[span]
                hessian[_block(arguments.columns[span], n)] += seconds[row] * outer
            derivatives.append(hessian.reshape(n, n))
        return derivatives

    def _apply_functions(self, arguments: Array, order: int) -> Array:
        """Return each gᵢ/sᵢ and its two derivatives as three rows, valid up to `order`."""
        table = np.zeros((3, arguments.size))
        table[0], table[1] = arguments, 1.0  # a group without a function is its argument
        for row, group, function in self._functions:
            # As in S2MPJ, a linear argument is a Python float, which raises where numpy gives inf.
            is_linear = row not in self._arguments.rows_with_elements
            argument = float(arguments[row]) if is_linear else arguments[row]
            for i, answer in enumerate(_call(function, self._native, order, argument, group)):
                table[i, row] = _number(answer)
        table /= self._scales
        return table


def _linear_part(native: Any, groups: Sequence[int]) -> Any:
    """Return the aᵢ of these groups, as the rows of a sparse matrix."""
    matrix = sparse.csr_array(getattr(native, "A", (0, 0)), dtype=float, copy=True)
    matrix.resize(max(groups, default=0) + 1, native.n)  # S2MPJ may leave out trailing zeros
    return matrix[np.array(groups, np.intp)]


def _uses(native: Any, row: int, group: int) -> list[_Use]:
    elements = [int(element) for element in _lookup(native, "grelt", group, ())]
    weights = _lookup(native, "grelw", group, np.ones(len(elements)))
    return [
        _Use(row, element, _number(weight), np.array(native.elvar[element], np.intp))
        for element, weight in zip(elements, weights, strict=False)
    ]


def _lookup(native: Any, table_name: str, group: int, default: Any) -> Any:
    """Return a group's entry, or `default` if the table is missing, ends early or has None."""
    table = getattr(native, table_name, ())
    found = table[group] if group < len(table) else None
    return default if found is None else found


def _call(function: Callable[..., Any], native: Any, order: int, at: Any, index: int) -> Any:
    """Return the derivatives of an element or of a group's function, from order 0 to `order`."""
    answer = function(native, order + 1, at, index)
    return answer if order else (answer,)


def _number(value: Any) -> float:
    """Return a float, since S2MPJ's numbers are often arrays with one entry."""
    return value if isinstance(value, float) else float(np.asarray(value).item())


def _block(variables: _Indices, n: int) -> _Indices:
    """Return where these variables' rows and columns cross in a flattened n × n matrix."""
    return variables[:, None] * n + variables


def _join(arrays: Iterable[Any], dtype: type) -> NDArray[Any]:
    """Return all entries in one vector, which is empty if there are no arrays."""
    return np.concatenate([np.empty(0, dtype), *arrays], axis=None, dtype=dtype)


def _scatter(slots: _Indices, terms: Array, size: int) -> Array:
    sums = np.zeros(size)
    np.add.at(sums, slots, terms)
    return sums
