"""Profile-likelihood intervals under constraints.

An end maximizes φ(x) subject to f(x) ≤ f* + Δ and the constraints. That is a constrained problem
like any other, so each end is a run of the default method, from where the covariance predicts it.
That run works in y, where x = x* + yᵀL and LᵀL is the covariance, so that f is about Δ·‖y‖².
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult

from lazytaylor._core.box import Box
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.records import Point
from lazytaylor._core.status import Status, UsageError
from lazytaylor._core.tensors import Array, norm
from lazytaylor._derivatives.constrained import FEASIBLE, ConstrainedEvaluator, constraints_of
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._inference.derived import jacobian
from lazytaylor._inference.intervals import STOPS, Interval

Minimizer: TypeAlias = Callable[..., OptimizeResult]

_OPTIONS = {"tol": 1e-3, "ftol": 1e-4, "x_scale": 1.0, "first_step": 0.1}  # φ's gradient has norm 1
_FAR = 1e4  # times a variable's unit, or a factor on a log scale: an end beyond that is open
_NARROWEST = 1e-7  # units: a standard error that is not 0
_POINTS = 100  # for one end


@dataclass
class _End(Oracle):
    """−φ as a function of y, with f and the nonlinear constraints as further outputs."""

    order = 1

    evaluator: ConstrainedEvaluator
    to_x: Callable[[Array], Array]
    axes: Array
    quantity: Callable[[Array], float]
    slope: Callable[[Array], Array]

    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[Any, Any]:
        (point,) = self.evaluator.at_each(self.to_x(x)[None], "interval", projects=False)
        if not point.finite:
            return {0: np.nan, 1: np.nan * x}
        self.evaluator.linearize(point)
        constraints = constraints_of(point)
        curved = ~constraints.is_linear
        gradients = np.vstack([point.derivatives[1], constraints.jacobian[curved]])
        outputs = {
            "c": np.append(point.f, constraints.values[curved]),
            "jac": gradients @ self.axes.T,
        }
        return {0: -self.quantity(point.x), 1: -self.axes @ self.slope(point.x), "outputs": outputs}


class ConstrainedIntervals:
    """It stands in for `Intervals`. `spread` is the covariance times the squared quantile."""

    def __init__(
        self,
        tools: Toolkit,
        evaluator: ConstrainedEvaluator,
        minimizer: Minimizer,
        best: Point,
        spread: Array,
        rise: float,
    ) -> None:
        self._evaluator, self._minimizer, self._best, self._rise = evaluator, minimizer, best, rise
        self._variables = variables = tools.counter.variables
        rates, units = variables.rates(best.x), evaluator.units(best)
        own = spread[np.ix_(variables.free, variables.free)] / np.outer(
            rates * units, rates * units
        )
        values, vectors = np.linalg.eigh(np.nan_to_num(own, posinf=0, neginf=0))
        widths = np.sqrt(values.clip(0, 1))
        self._is_measured = widths > _NARROWEST
        widths[~self._is_measured] = widths[self._is_measured].max(initial=0.0) or 1.0
        self._axes = (vectors * widths).T * units
        self._lengths = np.linalg.norm(self._axes, axis=0)
        far = np.where(variables.is_log, math.log(_FAR), _FAR * units)
        self._far, box = Box(best.x - far, best.x + far), tools.counter.box
        self._box = Box(*map(self._far.clip, box)) if box else self._far
        self._quantities: dict[object, Callable[[Array], float]] = {}
        self._open_ends: dict[object, float] = {}  # where a lower end that is open lies
        self._found: dict[object, Interval] = {}
        self.obstacle = ""

    def add_parameter(self, key: object, i: int) -> None:
        self.add_function(key, lambda whole: float(whole[self._variables.free[i]]), 0.0)
        self._open_ends |= {key: 0.0} if self._variables.is_log[i] else {}

    def add_function(self, key: object, function: Callable[[Array], float], width: float) -> None:
        self._quantities[key] = lambda x: function(self._variables.whole(x))

    def search(self, whole_profiles: bool) -> None:
        self._evaluator.begin_intervals()
        for key, quantity in self._quantities.items():
            ends, statuses, profile = [], [], {quantity(self._best.x): self._best.f}
            for sign in (-1.0, 1.0):
                for stop in STOPS if whole_profiles else (1.0,):
                    status, value, f = self._end(quantity, sign, stop)
                    profile |= {value: f} if status == "found" else {}
                    if stop == 1:
                        beyond = math.inf if sign > 0 else self._open_ends.get(key, -math.inf)
                        ends.append(beyond if status == "open" else value)
                        statuses.append(status)
            self._found[key] = Interval(
                (ends[0], ends[1]), (statuses[0], statuses[1]), np.array(sorted(profile.items()))
            )

    def interval(self, key: object) -> Interval:
        return self._found[key]

    def _end(
        self, quantity: Callable[[Array], float], sign: float, stop: float
    ) -> tuple[str, float, float]:
        """Return the status, φ and f at the end for the rise stop²·Δ."""
        best, rise = self._best, stop**2 * self._rise
        if self.obstacle or not 0 < rise < math.inf:
            return "not_found", math.nan, math.nan
        slope = self._slope(quantity, best.x)
        size, origin = sign * (norm(self._axes @ slope) or 1.0), quantity(best.x)

        def gain(x: Array) -> float:
            return (quantity(x) - origin) / size

        oracle = _End(self._evaluator, self._to_x, self._axes, gain, partial(self._slope, gain))
        options = {"constraints": self._constraints(best.f + rise), "max_calls": _POINTS}
        direction = self._axes @ slope / size * self._is_measured
        for start in (stop * direction / (norm(direction) or 1.0), 0 * direction):
            try:
                end = self._minimizer(oracle, start, **_OPTIONS, **options)
            except UsageError:  # the predicted end has no value
                continue
            if end.success:
                x, outputs = self._to_x(end.x), end.constraints[0]
                is_far = ((self._far.sides(x) != 0) & (slope != 0)).any()
                status = "open" if is_far else "found" if outputs.multiplier[0] else "bound"
                return status, quantity(x), float(outputs.value[0])
            if (
                end.status in (Status.MAX_CALLS, Status.MAX_TIME)
                and end.ncalls < _POINTS - best.x.size
            ):
                self.obstacle = end.message  # the budget of the whole run
                break
        return "not_found", math.nan, math.nan

    def _slope(self, quantity: Callable[[Array], float], x: Array) -> Array:
        return jacobian(lambda x: np.asarray(quantity(x)), x, self._lengths, self._box)

    def _to_x(self, y: Array) -> Array:
        """Return the point, exactly on the bounds that it reaches up to the run's tolerance."""
        x, (lower, upper) = self._best.x + y @ self._axes, self._box
        near = FEASIBLE * np.maximum(self._lengths, np.abs(x - self._best.x))
        return np.select([x <= lower + near, x >= upper - near], [lower, upper], x)

    def _constraints(self, threshold: float) -> list[Any]:
        """Return the limits of f and the nonlinear constraints, and then all linear ones."""
        x, at_best = self._best.x, constraints_of(self._best)
        linear, sides = at_best.is_linear, (at_best.lower, at_best.upper)
        limits = (
            np.append(own, side[~linear])
            for own, side in zip((-np.inf, threshold), sides, strict=True)
        )
        matrix = np.vstack([at_best.jacobian[linear] @ self._axes.T, self._axes.T])
        room = (
            np.append((side - at_best.values)[linear], bound - x)
            for side, bound in zip(sides, self._box, strict=True)
        )
        return [NonlinearConstraint("c", *limits, jac="jac"), LinearConstraint(matrix, *room)]
