"""All 95% intervals of PEtab problems, beside pyPESTO's profiles with fides.

    python -m lazytaylor_experiments.petab_intervals FOLDER

Both begin at one fit from the nominal parameters, and run at their defaults. A call is a simulation
with or without sensitivities. Our calls include those of the Hessian. Each of our ends is then
compared with the point at which pyPESTO's profile crosses the threshold.
"""

import logging
import math
import sys
import warnings
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
from scipy.optimize import Bounds

import lazytaylor
from lazytaylor import Array
from lazytaylor_plugins.oracles.petab_import import import_problem

_LEVEL, _AGREES = 0.95, 0.02


class _Calls:
    """The objective's copies share this count."""

    count = 0


def _profiles(problem: Any, x: Array, f: float) -> tuple[int, list[Any]]:
    """Return the calls and the profiles."""
    import pypesto
    import pypesto.optimize
    import pypesto.profile

    objective = problem.objective

    def simulate(x: Array, orders: tuple[int, ...]) -> Any:
        _Calls.count += 1
        return objective(x, sensi_orders=orders)

    counted = pypesto.Objective(lambda x: simulate(x, (0, 1, 2)), grad=True, hess=True)
    plain = pypesto.Problem(counted, problem.lb, problem.ub)
    result = pypesto.Result(plain)
    result.optimize_result.append(pypesto.OptimizerResult(id="best", x=x, fval=f, grad=0 * x))
    optimizer, _Calls.count = pypesto.optimize.FidesOptimizer(verbose=logging.CRITICAL), 0
    pypesto.profile.parameter_profile(plain, result, optimizer, progress_bar=False)
    return _Calls.count, result.profile_result.list[0]


def _crossings(values: Array, rises: Array, rise: float) -> Array:
    """Return the outermost crossings, by interpolation of √rise; or the ends of the profile."""
    inside, roots = np.flatnonzero(rises <= rise), np.sqrt(np.maximum(rises, 0))
    ends = []
    for last, beyond in ((inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1)):
        pair = [last, beyond] if 0 <= beyond < values.size else [last]
        ends.append(np.interp(math.sqrt(rise), roots[pair], values[pair]))
    return np.array(ends)


def compare(path: Path) -> float:
    """Print one problem's calls and ends, and return the ratio of the calls."""
    importer, problem = import_problem(path)
    start = np.array(importer.petab_problem.x_nominal_free_scaled)
    calls = 0

    def objective(x: Array) -> Any:
        nonlocal calls
        calls += 1
        return problem.objective(x, sensi_orders=(0, 1, 2))

    options: dict[str, Any] = {"jac": True, "approx_hess": True}
    options["bounds"] = Bounds(problem.lb, problem.ub)
    fit, calls = lazytaylor.minimize(objective, start, **options), 0
    result = lazytaylor.minimize(
        objective, start, from_result=fit, errordef=0.5, intervals=_LEVEL, **options
    )
    peer_calls, profiles = _profiles(problem, fit.x, fit.fun)
    rise = result.interval_threshold - result.fun
    theirs = np.array(
        [_crossings(p.x_path[i], p.fval_path - result.fun, rise) for i, p in enumerate(profiles)]
    )
    distances = np.abs(theirs - result.x[:, None])
    excess = (result.intervals - theirs) * [-1, 1]
    wider, narrower = (np.sum(side * excess > _AGREES * distances + 1e-9) for side in (1, -1))
    print(
        f"{path.stem}: {calls} calls against {peer_calls}; of {excess.size} ends, {wider} are "
        f"farther out than pyPESTO's, {narrower} nearer, and {np.isnan(excess).sum()} not found",
        flush=True,
    )
    return calls / peer_calls


def main() -> None:
    warnings.simplefilter("ignore")
    ratios = [compare(path) for path in sorted(Path(sys.argv[1]).glob("*/*.yaml"))]
    print(f"calls relative to pyPESTO's: {geometric_mean(ratios):.4f} (geometric mean)")


if __name__ == "__main__":
    main()
