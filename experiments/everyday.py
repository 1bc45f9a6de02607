"""Calls and time on ordinary problems, beside SciPy: `python -m lazytaylor_experiments.everyday`.

Every solver runs at its defaults and to its own stop. The objectives cost microseconds, so the
times are nearly all the solvers' own. Defaults are tuned on the 1st, 3rd, ... curves alone.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import erf
from threadpoolctl import threadpool_limits

import lazytaylor
from lazytaylor import Array

Function = Callable[..., Any]

_SEEDS, _REPEATS = 10, 3
_POINTS, _NOISE, _START_ERROR = 60, 0.05, 0.2


def bell(x: Array, centre: float, width: float) -> Any:
    return np.exp(-(((x - centre) / width) ** 2) / 2)


# Each model, and the parameters that its data are drawn from.
CURVES: dict[str, tuple[Function, list[float]]] = {
    "line": (lambda x, a, b: a * x + b, [2, 1]),
    "decay": (lambda x, a, k, c: a * np.exp(-k * x) + c, [4, 0.6, 1]),
    "peak": (lambda x, a, m, s, c: a * bell(x, m, s) + c, [5, 5, 1.2, 0.5]),
    "lorentz": (lambda x, a, m, s, c: a / (1 + ((x - m) / s) ** 2) + c, [5, 4, 0.8, 0.5]),
    "hill": (lambda x, a, k, h, c: c + a / (1 + (k / x) ** h), [5, 3, 2, 0.5]),
    "saturation": (lambda x, v, k: v * x / (k + x), [6, 2]),
    "power": (lambda x, a, b: a * x**b, [1.5, 0.7]),
    "two_decays": (lambda x, a, k, b, q: a * np.exp(-k * x) + b * np.exp(-q * x), [5, 2, 3, 0.2]),
    "ringing": (lambda x, a, k, w, p: a * np.exp(-k * x) * np.cos(w * x + p), [4, 0.3, 1.2, 0.5]),
    "edge": (lambda x, a, m, s, c: a * erf((x - m) / s) + c, [2, 5, 1.5, 3]),
    "two_peaks": (
        lambda x, a, m, s, b, n, t, c: a * bell(x, m, s) + b * bell(x, n, t) + c,
        [5, 3, 0.9, 3, 7, 1.1, 0.5],
    ),
}
# No default was chosen on these.
OTHER_CURVES: dict[str, tuple[Function, list[float]]] = {
    "stretched": (lambda x, a, k, b: a * np.exp(-((k * x) ** b)), [5, 0.4, 0.7]),
    "gompertz": (lambda x, a, b, k: a * np.exp(-b * np.exp(-k * x)), [5, 4, 0.7]),
    "bateman": (lambda x, a, k, q: a * (np.exp(-k * x) - np.exp(-q * x)), [8, 0.2, 1.5]),
    "inhibition": (lambda x, v, k, i: v * x / (k + x + x * x / i), [9, 1.5, 5]),
    "arrhenius": (lambda x, a, e: np.exp(a - e / (x + 5)), [3, 15]),
    "logarithm": (lambda x, a, b, c: a * np.log1p(b * x) + c, [2, 1.5, 1]),
    "parabola": (lambda x, a, b, c: (a * x + b) * x + c, [0.1, -1, 3]),
    "sloped_dip": (
        lambda x, a, m, s, b, c: c + b * x - a / np.cosh((x - m) / s),
        [3, 5, 1, 0.2, 4],
    ),
}

_FITTERS: dict[str, Function] = {
    "lazytaylor": lazytaylor.curve_fit,
    "lm": partial(optimize.curve_fit, method="lm"),
    "trf": partial(optimize.curve_fit, method="trf"),
}


class Problem(NamedTuple):
    """A function, and the arguments that follow it in a solver's call."""

    function: Function
    arguments: tuple[Array, ...]


class Cost(NamedTuple):
    calls: float
    seconds: float


def curve(name: str, seed: int, points: int = _POINTS, noise: float = _NOISE) -> Problem:
    """Return a model with x, noisy y, and a start that is off by about a fifth."""
    model, truth = (CURVES | OTHER_CURVES)[name]
    random, x = np.random.default_rng(seed), np.linspace(0.1, 10, points)
    y = model(x, *truth) + noise * random.standard_normal(points)
    start = np.exp(_START_ERROR * random.standard_normal(len(truth))) * truth
    return Problem(model, (x, y, start))


def without_signal(count: int) -> Iterator[Problem]:
    """Yield the residuals of dose–response curves against pure noise, each with its start."""
    dose = np.linspace(-3, 2, 12)

    def residuals(y: Array, parameters: Array) -> Any:
        low, top, middle, slope = parameters
        return low + (top - low) / (1 + 10 ** (slope * (middle - dose))) - y

    for y in 4 * np.random.default_rng(0).standard_normal((count, dose.size)):
        yield Problem(partial(residuals, y), (np.array([y.min(), y.max(), -0.5, 1]),))


def _rosenbrock(x: Array) -> tuple[float, Array]:
    """Return f and its gradient, in a fraction of the time of SciPy's `rosen` and `rosen_der`."""
    gaps, offsets, gradient = x[1:] - x[:-1] ** 2, x[:-1] - 1, np.zeros(x.size)
    gradient[:-1] = 2 * offsets - 400 * x[:-1] * gaps
    gradient[1:] += 200 * gaps
    return 100 * gaps.dot(gaps) + offsets.dot(offsets), gradient


def _cost(solve: Function, problem: Problem) -> Cost:
    calls = 0

    def counted(*arguments: Any) -> Any:
        nonlocal calls
        calls += 1
        return problem.function(*arguments)

    began = time.process_time()
    with suppress(RuntimeError):  # a fit that gives up has still cost its calls
        solve(counted, *problem.arguments)
    return Cost(calls, time.process_time() - began)


def compare(
    solvers: Mapping[str, Function], problems: Sequence[Problem], repeats: int
) -> dict[str, list[Cost]]:
    """Return each solver's cost on each problem, with the least time of `repeats` runs."""
    costs: dict[str, list[Cost]] = {name: [] for name in solvers}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for problem in problems:
            for name, solve in solvers.items():
                costs[name].append(min(_cost(solve, problem) for _ in range(repeats)))
    return costs


def _show(title: str, costs: dict[str, list[Cost]], mean: Function) -> None:
    means = {name: Cost(*map(mean, zip(*runs, strict=True))) for name, runs in costs.items()}
    own = means.pop("lazytaylor")
    print(f"{title}: {own.calls:.1f} calls, {1e3 * own.seconds:.3g} ms")
    for name, peer in means.items():
        calls, seconds = own.calls / peer.calls, own.seconds / peer.seconds
        print(f"    relative to {name}: calls {calls:.3f}, time {seconds:.3g}", flush=True)


def _errors(problem: Problem) -> tuple[float, float]:
    """Return a fit's distance from the minimum in standard errors, and its errors' relative error.

    The reference is a tight solve from there, with central differences.
    """
    x, y, start = problem.arguments
    found, cov = lazytaylor.curve_fit(problem.function, x, y, start)
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
    best = optimize.least_squares(lambda p: problem.function(x, *p) - y, found, "3-point", **tight)
    inverse = np.linalg.pinv(best.jac)
    errors = np.linalg.norm(inverse, axis=1) * np.sqrt(2 * best.cost / (y.size - found.size))
    distances = np.abs(found - best.x + inverse @ best.fun) / errors
    return distances.max(), np.abs(np.sqrt(np.diag(cov)) / errors - 1).max()


def curves(seeds: int = _SEEDS) -> None:
    """Print the geometric means over each set of curves, and how accurate the fits are."""
    names = list(CURVES)
    sets = {"tuned half": names[::2], "held-out half": names[1::2], "others": list(OTHER_CURVES)}
    for title, chosen in sets.items():
        problems = [curve(name, seed) for name in chosen for seed in range(seeds)]
        _show(f"curves, {title}", compare(_FITTERS, problems, _REPEATS), geometric_mean)
        errors = []
        for problem in problems:
            with suppress(RuntimeError), warnings.catch_warnings(action="ignore"):
                errors.append(_errors(problem))
        distances, shares = np.transpose(errors)
        print(
            f"    {len(errors)} of {len(problems)} succeed, all within {distances.max():.1e} "
            f"standard errors and {np.sum(distances <= 1e-4)} within 1e-4; "
            f"their errors are right to {shares.max():.1e}"
        )


def no_signal(count: int = 40) -> None:
    """Print arithmetic means, since a few long runs make up most of the time."""
    solvers: dict[str, Function] = {"lazytaylor": lazytaylor.least_squares}
    solvers |= {name: partial(optimize.least_squares, method=name) for name in ("lm", "trf")}
    _show("data without a signal", compare(solvers, list(without_signal(count)), 1), np.mean)


def bounded(rounds: int = 15) -> None:
    """Print the cost of Rosenbrock's function with gradients, at n = 10 and within bounds.

    The solvers take turns, since the machine's speed drifts. The times are medians.
    """
    upper = np.resize([0.9, 2, 2, 2, 2, 2, 2], 10)
    start = np.minimum(np.resize([-1.2, 1.0], 10), upper)
    problem = Problem(_rosenbrock, (start,))
    options = {"jac": True, "bounds": optimize.Bounds(-2.0, upper)}
    solvers: dict[str, Function] = {
        "lazytaylor": partial(lazytaylor.minimize, **options),
        "L-BFGS-B": partial(optimize.minimize, method="L-BFGS-B", **options),
    }
    _show("bounded Rosenbrock", compare(solvers, [problem] * rounds, _REPEATS), np.median)


def main() -> None:
    curves()
    no_signal()
    bounded()


if __name__ == "__main__":
    main()
