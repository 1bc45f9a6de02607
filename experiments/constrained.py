"""Constrained problems beside SLSQP and COBYQA: `python -m lazytaylor_experiments.constrained`.

A call is a distinct point, counted from outside. Fixed variables are taken out, and every solver
gets all constraints as one nonlinear function. Defaults are tuned on the first of the two sets.
"""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
from loky import get_reusable_executor
from scipy import optimize

import lazytaylor
from lazytaylor import Array

from ._parts import cutest_problems

_FEASIBLE, _STATIONARY, _CLOSE = 1e-6, 1e-5, 1e-6
_BUDGET, _BUDGET_PER_VARIABLE = 300, 100
_SIZES = (20, 50, 100)
_KINDS = ("values", "gradients")
_NO_STOP: dict[str, dict[str, Any]] = {
    "SLSQP": {"ftol": 1e-30, "maxiter": _BUDGET},
    "COBYQA": {"final_tr_radius": 1e-12, "maxfev": 3000, "maxiter": 3000},
}


class _Done(BaseException):
    pass


class _Outputs(NamedTuple):
    f: float
    c: Array
    gradient: Array
    jacobian: Array


class _Problem:
    def __init__(self, name: str) -> None:
        self._oracle = oracle = lazytaylor.component("oracle", "cutest", name=name)
        bounds, self._given = oracle.problem_bounds or optimize.Bounds(), oracle.problem_constraints
        low, high = (np.broadcast_to(b, oracle.start_point.shape) for b in (bounds.lb, bounds.ub))
        self._whole, self._free = np.clip(oracle.start_point, low, high), low < high
        self.x0, self.bounds = (
            self._whole[self._free],
            optimize.Bounds(low[self._free], high[self._free]),
        )
        self.lower = np.concatenate([one.lb for one in self._given])
        self.upper = np.concatenate([one.ub for one in self._given])

    def at(self, x: Array, order: int) -> _Outputs:
        """Return the outputs. At order 0, the derivatives are NaN."""
        whole = self._whole.copy()
        whole[self._free] = x
        answer = {1: np.nan * whole} | self._oracle.evaluate(whole, range(order + 1))
        values = answer["outputs"]["c"]
        costly = values, answer["outputs"].get("jacobian", np.outer(values, answer[1]))
        c, jacobians = zip(
            *((one.A @ whole, one.A) if hasattr(one, "A") else costly for one in self._given),
            strict=True,
        )
        return _Outputs(
            float(answer[0]),
            np.concatenate(c),
            answer[1][self._free],
            np.vstack(jacobians)[:, self._free],
        )

    def slacks(self, x: Array, found: _Outputs) -> Array:
        return np.concatenate(
            [found.c - self.lower, self.upper - found.c, x - self.bounds.lb, self.bounds.ub - x]
        )

    def value(self, x: Array, found: _Outputs) -> float:
        """Return f, or inf if the point is not feasible."""
        return (
            found.f
            if (self.slacks(x, found) >= -_FEASIBLE).all() and math.isfinite(found.f)
            else math.inf
        )

    def is_kkt(self, x: Array, found: _Outputs) -> bool:
        """Return whether least-squares multipliers give stationarity and complementarity."""
        normals = np.vstack([found.jacobian, -found.jacobian, np.eye(x.size), -np.eye(x.size)])
        if self.value(x, found) == math.inf or not np.isfinite(normals + found.gradient).all():
            return False
        slacks = self.slacks(x, found)
        normals, slacks = normals[np.isfinite(slacks)], slacks[np.isfinite(slacks)]
        matrix = np.vstack([normals.T, np.diag(slacks * (slacks > _FEASIBLE))])
        target, norms = np.append(found.gradient, 0 * slacks), np.linalg.norm(matrix, axis=0)
        matrix /= np.where(norms > 0, norms, 1.0)
        errors = matrix @ optimize.nnls(matrix, target, maxiter=100 * slacks.size)[0] - target
        return bool(
            np.abs(errors).max() <= _STATIONARY * max(1.0, float(np.linalg.norm(found.gradient)))
        )


class _Run:
    """One solver on one problem. With `is_limited` it ends at the budget, a KKT point or `goal`."""

    def __init__(
        self,
        problem: _Problem,
        method: str,
        order: int,
        is_limited: bool,
        x0: Array | None = None,
        goal: float = -math.inf,
    ) -> None:
        self._problem, self._order, self._is_limited = problem, order, is_limited
        self._goal = goal
        self._seen: dict[bytes, _Outputs] = {}
        self.values: list[float] = []
        self.kkt_calls, self.own_time = math.inf, -time.process_time()
        with suppress(_Done), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            self.result = self._solve(method, problem.x0.copy() if x0 is None else x0)
        self.own_time += time.process_time()

    def _solve(self, method: str, x0: Array) -> Any:
        problem, found = self._problem, []
        arguments = {
            "jac": self._part("gradient") if self._order else None,
            "bounds": problem.bounds,
        }
        is_equality = problem.lower == problem.upper
        for rows in filter(np.any, (is_equality, ~is_equality)):  # SciPy wants them apart
            jac = self._part("jacobian", rows) if self._order else "2-point"
            found.append(
                optimize.NonlinearConstraint(
                    self._part("c", rows), problem.lower[rows], problem.upper[rows], jac
                )
            )
        if method == "fast":
            return lazytaylor.minimize(self._part("f"), x0, constraints=found, **arguments)
        options = _NO_STOP[method] if self._is_limited else None
        return optimize.minimize(
            self._part("f"), x0, method=method, constraints=found, options=options, **arguments
        )

    def _part(self, name: str, rows: Any = ...) -> Callable[[Array], Any]:
        return lambda x: np.array(getattr(self._at(np.array(x, float)), name))[rows]

    def _at(self, x: Array) -> _Outputs:
        if (key := x.tobytes()) not in self._seen:
            budget = _BUDGET if self._order else _BUDGET_PER_VARIABLE * (x.size + 1)
            is_solved = (
                self.kkt_calls < math.inf or min(self.values, default=math.inf) <= self._goal
            )
            if self._is_limited and (len(self._seen) == budget or is_solved):
                raise _Done
            self.own_time += time.process_time()
            found = self._seen[key] = self._problem.at(x, self._order)
            self.values.append(self._problem.value(x, found))
            if self._is_limited and self._order and self._problem.is_kkt(x, found):
                self.kkt_calls = len(self.values)
            self.own_time -= time.process_time()
        return self._seen[key]


def _goal(runs: Sequence[_Run]) -> float:
    lowest = min(min(run.values) for run in runs)
    return lowest + _CLOSE * max(1, abs(lowest)) if lowest < math.inf else -math.inf


def _costs(name: str, order: int, methods: Sequence[str]) -> list[float]:
    """Return the calls that each method needs to solve a problem, or inf."""
    problem = _Problem(name)
    runs = [_Run(problem, method, order, is_limited=True) for method in methods[:2]]
    if order:
        return [run.kkt_calls for run in runs]
    # COBYQA's own time is long, so it ends once it is level with the others.
    runs += [
        _Run(problem, method, order, is_limited=True, goal=_goal(runs)) for method in methods[2:]
    ]
    reached = [np.array(run.values) <= _goal(runs) for run in runs]
    return [one.argmax() + 1.0 if one.any() else math.inf for one in reached]


def calls(title: str, names: Sequence[str], order: int, spread: Callable[..., Any] = map) -> None:
    methods = ["SLSQP", "fast", *["COBYQA"] * (not order)]
    peer, *others = np.transpose(list(spread(partial(_costs, order=order, methods=methods), names)))
    print(f"{_KINDS[order]}, {title}: SLSQP solves {np.isfinite(peer).sum()} of {peer.size}")
    for method, own in zip(methods[1:], others, strict=True):
        both = np.isfinite(own + peer)
        ratio = geometric_mean(own[both] / peer[both])
        missed = ", ".join(np.array(names)[np.isinf(own)])
        print(
            f"    {method}: {np.isfinite(own).sum()} solved, {ratio:.3f} of its calls; "
            f"missed: {missed or 'none'}",
            flush=True,
        )


def _to_its_end(name: str, order: int, method: str) -> tuple[bool, bool, int, float]:
    """Return the success, whether the point is a solution, the calls and the own time.

    A feasible point is one if it is stationary, or if SLSQP with gradients goes on from it to
    a stationary point that is hardly lower.
    """
    problem = _Problem(name)
    run = _Run(problem, method, order, is_limited=False)
    x = run.result.x
    with np.errstate(all="ignore"):
        value, is_solution = problem.value(x, found := problem.at(x, 1)), problem.is_kkt(x, found)
    if value < math.inf and not is_solution:
        further = _Run(problem, "SLSQP", 1, is_limited=True, x0=x)
        is_solution = further.kkt_calls < math.inf and further.values[
            -1
        ] >= value - 10 * _CLOSE * max(1, abs(value))
    return bool(run.result.success), is_solution, len(run.values), run.own_time


def defaults(
    title: str, names: Sequence[str], order: int, spread: Callable[..., Any] = map
) -> None:
    print(f"{_KINDS[order]}, {title}, at all defaults:")
    found = {
        method: np.transpose(list(spread(partial(_to_its_end, order=order, method=method), names)))
        for method in ("SLSQP", "fast")
    }
    for method, (success, right, count, seconds) in found.items():
        both = (right * found["SLSQP"][1]) > 0
        wrong = [
            ", ".join(np.array(names)[mask]) or "none"
            for mask in (success > right, success < right)
        ]
        _, _, peer_count, peer_seconds = found["SLSQP"]
        ratio, each = geometric_mean(count[both] / peer_count[both]), seconds / count
        print(
            f"    {method}: {right.sum():.0f} of {len(names)} solved, {ratio:.2f} of SLSQP's "
            f"calls, {np.median(each / peer_seconds * peer_count):.1f} of its own time a call "
            f"({1e3 * np.median(each):.2f} ms); false successes: {wrong[0]}; "
            f"false failures: {wrong[1]}",
            flush=True,
        )


def chain(n: int) -> dict[str, Any]:
    """Return the arguments that hang a chain of n/2 joints and fixed links, from a parabola."""
    joints = n // 2
    along = np.arange(1, joints + 1) / (joints + 1)
    differences = np.diff(np.eye(joints + 2)[:, 1:-1], axis=0)

    def links(x: Array) -> Array:
        return np.diff(np.pad(x.reshape(2, -1), ((0, 0), (1, 1))), axis=1) + np.outer(
            [1, 0], np.arange(joints + 1) == joints
        )

    lengths = optimize.NonlinearConstraint(
        lambda x: (links(x) ** 2).sum(axis=0),
        *[(1.5 / (joints + 1)) ** 2] * 2,
        lambda x: np.hstack([2 * side[:, None] * differences for side in links(x)]),
    )
    weights, x0 = np.repeat([0, 1 / joints], joints), np.append(along, along * (along - 1))
    return {"fun": weights.dot, "x0": x0, "jac": lambda x: weights, "constraints": lengths}


def size(n: int) -> None:
    problem, found = chain(n), []
    solve: Callable[..., Any]
    for solve in (partial(optimize.minimize, method="SLSQP"), lazytaylor.minimize):
        start = time.process_time()
        result = solve(**problem)
        found.append((result, (time.process_time() - start) / result.nfev))
    (peer, peer_time), (ours, own_time) = found
    print(
        f"chain, n = {n}: {ours.nfev} calls, SLSQP {peer.nfev}; {1e3 * own_time:.2g} ms a call, "
        f"{own_time / peer_time:.0f} times SLSQP's; success {ours.success}, "
        f"f lower by {peer.fun - ours.fun:.1g}",
        flush=True,
    )


def main() -> None:
    pool = get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    for half, title in (("tuned", "tuned"), ("held_out", "held out")):
        names = [name for name, _ in cutest_problems(f"constrained_{half}")]
        for order in (1, 0):
            calls(title, names, order, pool.map)
            defaults(title, names, order, pool.map)
    for n in _SIZES:
        pool.submit(size, n).result()


if __name__ == "__main__":
    main()
