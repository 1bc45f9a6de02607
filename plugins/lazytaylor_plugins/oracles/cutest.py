"""These are CUTEst's problems, in the S2MPJ translation of Gratton and Toint (optiprofiler)."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from lazytaylor import Array, Oracle, ResidualOracle, UsageError
from lazytaylor_plugins.features import PerturbedStart
from lazytaylor_plugins.oracles.s2mpj import S2mpjProblem


@functools.lru_cache(maxsize=4)
def _problem(name: str) -> S2mpjProblem:
    try:
        from optiprofiler.problem_libs import s2mpj
    except ImportError:
        raise UsageError("oracle=cutest needs lazytaylor's `cutest` extra installed") from None
    try:
        problem = s2mpj.s2mpj_load(name)
    except ModuleNotFoundError:
        known = [path.stem for path in Path(s2mpj.__file__).parent.rglob("python_problems/*.py")]
        raise UsageError.unknown("oracle.name", name, known) from None
    except ValueError as error:
        raise UsageError(f"oracle.name={name}: {error}") from None
    return S2mpjProblem(problem)


@dataclass
class _Equations(ResidualOracle):
    name: str

    @property
    def order(self) -> int:
        return 1

    def residuals(self, x: Array, orders: Sequence[int]) -> Mapping[int, ArrayLike]:
        return dict(enumerate(_problem(self.name).residuals(x, max(orders))))


@dataclass
class Cutest(Oracle):
    """Load a CUTEst problem, such as ROSENBR or TRIDIA_50, which needs the `cutest` extra.

    It may have bounds and constraints. A mere system of equations, such as MGH09, is taken as the
    residuals of a sum of squares. A `seed` other than 0 moves the start as
    `features.perturbed_start=0.1` does.
    """

    name: str = "ROSENBR"
    seed: int = 0

    def __post_init__(self) -> None:
        _problem(self.name)

    @property
    def order(self) -> int:
        return 1 if self.sum_of_squares else 2

    @property
    def sum_of_squares(self) -> ResidualOracle | None:
        problem = _problem(self.name)
        is_system, (lower, upper) = (
            problem.has_equations and not problem.has_objective,
            problem.limits,
        )
        return _Equations(self.name) if is_system and np.array_equal(lower, upper) else None

    @property
    def problem_constraints(self) -> list[Any]:
        problem = _problem(self.name)
        if self.sum_of_squares or not problem.has_equations:
            return []
        (lower, upper), linear, found = problem.limits, problem.is_linear, []
        if linear.any():
            values, matrix = (part[linear] for part in problem.residuals(problem.x0, 1))
            offsets = values - matrix @ problem.x0
            found.append(LinearConstraint(matrix, lower[linear] - offsets, upper[linear] - offsets))
        if not linear.all():
            found.append(NonlinearConstraint("c", lower[~linear], upper[~linear], jac="jacobian"))
        return found

    @property
    def start_point(self) -> ArrayLike:
        problem = _problem(self.name)
        x0 = problem.x0
        if self.seed:
            random = np.random.default_rng([self.seed, *self.name.encode()])
            x0 = PerturbedStart(0.1).move_start(x0, random)
        return np.clip(x0, problem.bounds.lb, problem.bounds.ub)

    @property
    def problem_bounds(self) -> Bounds | None:
        bounds = _problem(self.name).bounds
        return bounds if np.isfinite([bounds.lb, bounds.ub]).any() else None

    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[Any, Any]:
        if squares := self.sum_of_squares:
            return squares.evaluate(x, orders)
        problem, highest = _problem(self.name), max(orders, default=0)
        derivatives = problem.objective(x, highest)
        answer: dict[Any, Any] = {order: derivatives[order] for order in orders}
        if problem.has_equations:
            parts = (part[~problem.is_linear] for part in problem.residuals(x, min(highest, 1)))
            answer["outputs"] = dict(zip(("c", "jacobian"), parts, strict=False))
        return answer
