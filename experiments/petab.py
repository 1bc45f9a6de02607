"""Calibrate PEtab problems from random starts, beside fides and L-BFGS-B.

    python -m lazytaylor_experiments.petab FOLDER [--starts 20] [--seed 0]

Every solver gets the same AMICI objective on the parameters' scales, and the same uniform starts.
It stops by its own defaults, or at 1000 calls. A hit ends within 0.1 of the lowest value known:
that of the nominal parameters, or of any run.
"""

import argparse
import contextlib
import functools
import logging
import math
import multiprocessing
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

import lazytaylor
from lazytaylor import Array
from lazytaylor_plugins.oracles.petab_import import import_problem

_BUDGET, _HIT = 1000, 0.1
_Objective = Callable[[Array], tuple[float, Array, Array]]


class Outcome(NamedTuple):
    f: float
    calls: int
    success: bool


class _Spent(BaseException):
    pass


def _lazytaylor(objective: _Objective, x0: Array, lower: Array, upper: Array) -> tuple[float, bool]:
    bounds = scipy.optimize.Bounds(lower, upper)
    result = lazytaylor.minimize(objective, x0, jac=True, approx_hess=True, bounds=bounds)
    return result.fun, result.success


def _fides(objective: _Objective, x0: Array, lower: Array, upper: Array) -> tuple[float, bool]:
    import fides

    optimizer = fides.Optimizer(
        objective, upper, lower, logging.CRITICAL, hessian_update=fides.HybridFixed()
    )
    return optimizer.minimize(x0)[0], optimizer.exitflag > 0


def _lbfgsb(objective: _Objective, x0: Array, lower: Array, upper: Array) -> tuple[float, bool]:
    bounds = scipy.optimize.Bounds(lower, upper)
    result = scipy.optimize.minimize(
        lambda x: objective(x)[:2], x0, jac=True, method="L-BFGS-B", bounds=bounds
    )
    return result.fun, result.success


SOLVERS = {"lazytaylor": _lazytaylor, "fides": _fides, "L-BFGS-B": _lbfgsb}


@functools.cache
def _problem(path: Path) -> tuple[Any, float]:
    importer, problem = import_problem(path)
    nominal = np.array(importer.petab_problem.x_nominal_free_scaled)
    return problem, problem.objective(nominal) if np.isfinite(nominal).all() else math.inf


def run(path: Path, solver: str, seed: int, index: int) -> Outcome:
    """A solver that breaks down or runs out of calls is credited with its lowest value."""
    problem, values = _problem(path)[0], list[float]()

    def objective(x: Array) -> tuple[float, Array, Array]:
        if len(values) == _BUDGET:
            raise _Spent
        value, gradient, fisher = problem.objective(x, sensi_orders=(0, 1, 2))
        values.append(value if math.isfinite(value) else math.inf)
        return value, gradient, fisher

    x0 = np.random.default_rng([index, seed]).uniform(problem.lb, problem.ub)
    with (
        warnings.catch_warnings(action="ignore"),
        contextlib.suppress(_Spent, RuntimeError, ValueError),
    ):
        f, success = SOLVERS[solver](objective, x0, problem.lb, problem.ub)
        return Outcome(f, len(values), bool(success))
    return Outcome(min(values), len(values), False)


def compare(paths: list[Path], starts: int, seed: int) -> None:
    print(f"{'model':28}{'solver':12}{'hits':>6}{'successes':>11}{'calls':>8}{'a hit':>8}")
    costs: dict[str, list[float]] = {solver: [] for solver in SOLVERS}
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for path in paths:
            nominal, jobs = _problem(path)[1], list(product(SOLVERS, range(starts)))
            futures = [pool.submit(run, path, solver, seed, index) for solver, index in jobs]
            outcomes = [future.result() for future in futures]
            lowest = np.nanmin([nominal, *(outcome.f for outcome in outcomes)])
            for place, solver in enumerate(SOLVERS):
                own = outcomes[place * starts : (place + 1) * starts]
                hits = [outcome for outcome in own if outcome.f <= lowest + _HIT]
                calls, successes = sum(o.calls for o in own), sum(o.success for o in hits)
                costs[solver].append(calls / len(hits) if hits else math.inf)
                row = f"{len(hits):6}{successes:11}{calls:8}{costs[solver][-1]:8.0f}"
                print(f"{path.stem:28.27}{solver:12}{row}", flush=True)
    for solver, cost in costs.items():
        with np.errstate(all="ignore"):
            ratio = np.exp(np.log(np.divide(cost, costs["fides"])).mean())
        print(f"{solver}: {ratio:.3f} of fides's calls a hit (geometric mean)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="with a folder for each problem")
    parser.add_argument("--starts", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if not (paths := sorted(options.folder.glob("*/*.yaml"))):
        parser.error(f"there is no PROBLEM/PROBLEM.yaml in {options.folder}")
    compare(paths, options.starts, options.seed)


if __name__ == "__main__":
    main()
