"""From constraints in SciPy's forms to an oracle that evaluates them together with f."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from lazytaylor._api.layout import Layout
from lazytaylor._api.wrappers import ResidualWrapper, Wrapper
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.sparse import densified
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array, is_finite
from lazytaylor._evaluation.answers import real_array, unknown, unknown_jacobian
from lazytaylor._evaluation.constraints import Constraint
from lazytaylor._evaluation.evaluation import ConstraintOutput
from lazytaylor._evaluation.functions import asks_for_differences
from lazytaylor._plugins.loading import load

_KEYS = ("type", "fun", "jac", "args", "A", "lb", "ub", "keep_feasible")
_LIMITS = {"eq": (0.0, 0.0), "ineq": (0.0, np.inf)}


def read_constraints(given: Sequence[Any], layout: Layout) -> list[Constraint]:
    """Each entry is None, one constraint, a sequence of them, or a reference to any of these."""
    found = []
    for index, one in enumerate(one for entry in given for one in several(entry)):
        try:
            found.append(_constraint(_fields(one), f"constraints[{index}]", layout))
        except (TypeError, ValueError) as error:
            raise UsageError(f"constraints[{index}]: {error}") from None
    return found


def several(given: Any) -> list[Any]:
    given = load(given) if isinstance(given, str) else given
    if isinstance(given, list | tuple | np.ndarray):
        return [one for entry in given for one in several(entry)]
    return [] if given is None or (isinstance(given, Mapping) and not given) else [given]


def _fields(given: Any) -> Mapping[str, Any]:
    if isinstance(given, LinearConstraint | NonlinearConstraint):
        return {key: value for key, value in vars(given).items() if key in _KEYS}
    if not isinstance(given, Mapping):
        raise UsageError(
            f"it must be a LinearConstraint, a NonlinearConstraint or a dict, not {given!r:.80}"
        )
    for key in given.keys() - _KEYS:
        raise UsageError.unknown("key", str(key), _KEYS)
    if ("fun" in given) == ("A" in given):
        raise UsageError("it needs either the key 'fun' or the key 'A'")
    if ("type" in given) == ("lb" in given or "ub" in given):
        raise UsageError("it needs either the key 'type', or limits 'lb' and 'ub', but not both")
    if "type" not in given:
        return given
    if (kind := str(given["type"]).lower()) not in _LIMITS:
        raise UsageError.unknown("type", kind, _LIMITS)
    return {**given, "lb": _LIMITS[kind][0], "ub": _LIMITS[kind][1]}


def _constraint(fields: Mapping[str, Any], label: str, layout: Layout) -> Constraint:
    lower, upper = _side(fields.get("lb"), -np.inf), _side(fields.get("ub"), np.inf)
    if lower.size != upper.size and 1 not in (lower.size, upper.size):
        raise UsageError(f"lb has {lower.size} entries, but ub has {upper.size}")
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise UsageError("no number lies between its lb and ub")
    keep = bool(np.any(fields.get("keep_feasible", False)))
    if "A" in fields:
        matrix = _matrix(fields["A"], layout)
        _require_size(lower, upper, len(matrix), "A")
        lower, upper = (np.broadcast_to(side, len(matrix)) for side in (lower, upper))
        return Constraint(label, lower, upper, matrix, keep_feasible=keep)
    jac, args = fields.get("jac"), fields.get("args", ())
    args = tuple(args) if isinstance(args, list | tuple | np.ndarray) else (args,)
    fun = _function(fields["fun"], "fun", args, layout)
    jac = None if asks_for_differences(jac) else _function(jac, "jac", args, layout)
    name = fun if isinstance(fun, str) else getattr(fun.function, "__name__", "")
    label += f" ({name})" if name and name != "<lambda>" else ""
    return Constraint(label, lower, upper, None, fun, jac, keep)


def _side(given: Any, missing: float) -> Array:
    entries = np.ravel(np.array(given, object))
    return np.array([missing if entry is None else float(entry) for entry in entries])


def _matrix(given: Any, layout: Layout) -> Array:
    n = layout.x0.size
    if isinstance(given, Mapping):
        given = layout.spread(given, "A", 0.0)
    matrix = np.array(densified(given), float, ndmin=2)
    if matrix.ndim != 2 or matrix.shape[1] != n:
        raise UsageError(f"A has shape {matrix.shape}, but there are {n} variables")
    if not is_finite(matrix):
        raise UsageError("A must be finite")
    return matrix


def _require_size(lower: Array, upper: Array, rows: int, what: str) -> None:
    if (size := max(lower.size, upper.size)) not in (1, rows):
        raise UsageError(f"{what} has {rows} rows, but its limits have {size}")


@dataclass
class _Function:
    function: Any
    args: tuple[Any, ...]
    layout: Layout

    def __call__(self, x: Array) -> Any:
        return self.function(self.layout.unpack(x) if self.layout.names else x, *self.args)


def _function(given: Any, key: str, args: tuple[Any, ...], layout: Layout) -> _Function | str:
    if isinstance(given, str) and ":" not in given:
        return given
    if not callable(found := load(given) if isinstance(given, str) else given):
        raise UsageError(f"{key} must be a function or the name of an output, not {given!r:.80}")
    return _Function(found, args, layout)


def with_constraints(oracle: Oracle, constraints: Sequence[Constraint], layout: Layout) -> Oracle:
    """Return the oracle with the costly constraints in its answers."""
    if not constraints:
        return oracle
    costly, squares = [one for one in constraints if one.matrix is None], oracle.sum_of_squares
    return (_ConstrainedResiduals if squares else _Constrained)(squares or oracle, costly, layout)


@dataclass
class _Constrained(Wrapper):
    """A point at which a constraint has no value has none at all."""

    constraints: Sequence[Constraint]
    layout: Layout

    @property
    def order(self) -> int:
        return min(int(self.oracle.order), 1)

    @property
    def has_hessp(self) -> bool:
        return False

    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[Any, Any]:
        answer = self.oracle.evaluate(x.copy(), sorted({0, *orders})) if orders else {}
        return self._completed(answer, x)

    def evaluate_batch(self, xs: Array, orders: Sequence[int]) -> list[Mapping[int, Any]]:
        wanted = sorted({0, *orders})
        answers = self.oracle.evaluate_batch(xs.copy(), wanted) if orders else [{}] * len(xs)
        return list(map(self._completed, answers, xs))

    def _completed(self, answer: Mapping[Any, Any], x: Array) -> Mapping[Any, Any]:
        if not isinstance(answer, Mapping):
            return answer  # which is refused later
        if 0 in answer and self._has_failed(answer[0]):
            return answer
        outputs = answer.get("outputs") or {}
        values = [self._values(one, x, outputs) for one in self.constraints]
        flat, jacobian = np.concatenate([[], *values]), None
        if answer and not is_finite(flat):
            if self.sum_of_squares:
                failed = {0: np.full(1, np.nan), 1: unknown_jacobian(1, x.size)}
                return {order: failed[order] for order in failed if order in answer}
            return {order: unknown(x, order) for order in (0, 1) if order in answer}
        if 1 in answer:
            pairs = zip(self.constraints, values, strict=True)
            blocks = (self._jacobian(one, x, outputs, value.size) for one, value in pairs)
            jacobian = np.vstack([np.empty((0, x.size)), *blocks])
        sizes = np.array([value.size for value in values], float)
        return {**answer, "constraints": ConstraintOutput(flat, sizes, jacobian)}

    def _has_failed(self, value: Any) -> bool:
        if not self.sum_of_squares:
            return not is_finite(real_array(value, 0))
        present = np.ma.compressed(value) if np.ma.isMA(value) else value
        return not is_finite(real_array(present, "residuals"))

    def _values(self, constraint: Constraint, x: Array, outputs: Mapping[str, Any]) -> Array:
        values = _found(constraint, constraint.fun, x, outputs, "constraints").ravel()
        if is_finite(values):
            _require_size(constraint.lower, constraint.upper, values.size, constraint.label)
        return values

    def _jacobian(
        self, constraint: Constraint, x: Array, outputs: Mapping[str, Any], m: int
    ) -> Array:
        if constraint.jac is None:
            return np.full((m, x.size), np.nan)
        jacobian = _found(
            constraint, constraint.jac, x, outputs, "constraint_jacobian", self.layout
        )
        if jacobian.shape != (m, x.size) and (jacobian.ndim > 1 or jacobian.size != m * x.size):
            raise UsageError(
                f"the Jacobian of {constraint.label} must have shape {(m, x.size)}, but has shape "
                f"{jacobian.shape}"
            )
        return jacobian.reshape(m, x.size)


class _ConstrainedResiduals(_Constrained, ResidualWrapper):
    def residuals(self, x: Array, orders: Sequence[int]) -> Mapping[Any, Any]:
        return self._completed(self.oracle.residuals(x.copy(), orders) if orders else {}, x)

    def residuals_batch(self, xs: Array, orders: Sequence[int]) -> list[Mapping[int, Any]]:
        answers = self.oracle.residuals_batch(xs.copy(), orders) if orders else [{}] * len(xs)
        return list(map(self._completed, answers, xs))


def _found(
    constraint: Constraint,
    source: Any,
    x: Array,
    outputs: Mapping[str, Any],
    what: Any,
    layout: Layout | None = None,
) -> Array:
    """Return a function's result or an output. With a `layout`, it may be a dict of derivatives."""
    if isinstance(source, str) and source not in outputs:
        hint = f"it has {', '.join(outputs)}" if outputs else "return a dict that has it"
        raise UsageError(f"{constraint.label} needs the output {source!r} of the function; {hint}")
    found = outputs[source] if isinstance(source, str) else source(x.copy())
    try:
        if what == "constraints" and np.asarray(found).dtype == bool:
            raise UsageError("it must return a number such as a - b, not a comparison")
        if layout and isinstance(found, Mapping):  # it need not name what it does not depend on
            zeros = {name: np.zeros(np.shape(part)) for name, part in layout.unpack(x).items()}
            found = layout.pack(zeros | dict(found), np.zeros(x.size, bool))
        return real_array(found, what)
    except UsageError as error:
        raise UsageError(f"{constraint.label}: {error}") from None
