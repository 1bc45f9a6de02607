"""Noisy problems beside DFO-LS and COBYQA: `python -m lazytaylor_experiments.noisy`.

Noise multiplies each residual, or each output of a model, by 1 + level·N(0, 1). It is new at every
call. Calls and true values are recorded from outside. Defaults are tuned on the 1st, 3rd, ...
problems and curves, at the level 0.01 alone.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np
from loky import get_reusable_executor
from scipy import optimize

import lazytaylor
from lazytaylor import Array

from ._parts import cutest_problems
from .everyday import CURVES, curve

Function = Callable[..., Any]

_SEEDS, _TAU, _LEVELS = 3, 1e-3, (1e-2, 1e-4, 1e-1)
_MOST_VARIABLES, _MOST_RESIDUALS = 8, 60
_MODES = {"noise=True": True, "unasked": None}


class _Done(BaseException):
    pass


def _dfols(residuals: Function, x0: Array, budget: int) -> Any:
    import dfols

    np.random.seed(0)  # its restarts draw from there
    return dfols.solve(residuals, x0, objfun_has_noise=True, maxfun=budget, do_logging=False)


def _cobyqa(fun: Function, x0: Array, budget: int) -> Any:
    options = {"maxfev": budget, "final_tr_radius": 1e-12}
    return optimize.minimize(fun, x0, method="COBYQA", options=options)


def _ours(noise: bool | None, is_scalar: bool, fun: Function, x0: Array, budget: int) -> Any:
    solve: Function = lazytaylor.minimize if is_scalar else lazytaylor.least_squares
    return solve(fun, x0, noise=noise, max_calls=budget)


def _problem(name: str) -> tuple[Function, Array]:
    oracle = lazytaylor.component("oracle", "cutest", name=name)
    return lambda x: np.asarray(oracle.sum_of_squares.residuals(x, [0])[0]), oracle.start_point


def _is_small(name: str) -> bool:
    residuals, x0 = _problem(name)
    return bool(2 <= x0.size <= _MOST_VARIABLES and residuals(x0).size <= _MOST_RESIDUALS)


def _descent(solve: Function, name: str, seed: int, level: float, is_scalar: bool) -> Array:
    """Return the least true sum of squares after each call."""
    (residuals, x0), random, values = _problem(name), np.random.default_rng(seed), list[float]()
    budget = 60 * (x0.size + 1)

    def noisy(x: Array) -> Any:
        if len(values) == budget:
            raise _Done
        true = residuals(x)
        values.append(true @ true)
        seen = true * (1 + level * random.standard_normal(true.size))
        return seen @ seen if is_scalar else seen

    with suppress(_Done, np.linalg.LinAlgError), warnings.catch_warnings(action="ignore"):
        solve(noisy, x0.copy(), budget)
    return np.asarray(np.fmin.accumulate(values))


def _costs(name: str, level: float, is_scalar: bool, seeds: int) -> list[list[float]]:
    """Return, for each seed, the calls that the peer and each mode need to solve it, or inf."""
    residuals, x0 = _problem(name)
    solvers = [
        _cobyqa if is_scalar else _dfols,
        *(partial(_ours, n, is_scalar) for n in _MODES.values()),
    ]
    runs = [
        [_descent(solve, name, seed, level, is_scalar) for solve in solvers]
        for seed in range(seeds)
    ]
    with warnings.catch_warnings(action="ignore"):
        lowest = 2 * optimize.least_squares(residuals, x0, max_nfev=300).cost
    lowest = min(lowest, *(run[-1] for some in runs for run in some))
    goal = lowest + _TAU * (runs[0][0][0] - lowest)
    return [
        [np.argmax(run <= goal) + 1.0 if run[-1] <= goal else math.inf for run in some]
        for some in runs
    ]


def problems(
    title: str,
    names: Sequence[str],
    level: float,
    is_scalar: bool,
    seeds: int = _SEEDS,
    spread: Function = map,
) -> None:
    found = spread(partial(_costs, level=level, is_scalar=is_scalar, seeds=seeds), names)
    peer, *ours = np.array([row for rows in found for row in rows]).T
    kind, whose = ("values", "COBYQA") if is_scalar else ("residuals", "DFO-LS")
    print(
        f"{kind}, noise {level:g}, {title}: {whose} solves {np.isfinite(peer).sum()} of {peer.size}"
    )
    for mode, calls in zip(_MODES, ours, strict=True):
        both = np.isfinite(calls + peer)
        ratio = geometric_mean(calls[both] / peer[both])
        print(
            f"    {mode}: {np.isfinite(calls).sum()} solved, {ratio:.2f} of its calls", flush=True
        )


def _judged(exact: Function, noisy: Callable[[], Function], start: Array, budget: int) -> Array:
    """Return χ² above the minimum, success and right errors, for the peer and each mode."""
    best = optimize.least_squares(exact, start)
    variance = 2 * best.cost / (best.fun.size - start.size)
    errors = np.sqrt(variance * np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    with warnings.catch_warnings(action="ignore"):
        rows = [[np.sum(exact(_dfols(noisy(), start, budget).x) ** 2) - 2 * best.cost, 0, 0]]
        for noise in _MODES.values():
            fit = _ours(noise, False, noisy(), start, budget)
            is_right = (np.abs(fit.stderr / errors - 1) <= 0.3).all()
            rows.append([np.sum(exact(fit.x) ** 2) - 2 * best.cost, fit.success, is_right])
    return np.array(rows, float)


def _curve(name: str, seed: int, level: float) -> Array:
    model, (x, y, start) = curve(name, seed, points=30, noise=0.1)

    def noisy() -> Function:
        random = np.random.default_rng([seed, 1])
        return lambda p: (model(x, *p) * (1 + level * random.standard_normal(x.size)) - y) / 0.1

    return _judged(lambda p: (model(x, *p) - y) / 0.1, noisy, start, 30 * (start.size + 1))


def _epidemic(seed: int, people: int = 20_000) -> Array:
    """Fit the two rates of a stochastic SIR model. The true model is its limit for many people."""
    days = np.arange(4, 41, 4)

    def infected(p: Array, random: Any, size: int) -> Array:
        healthy, ill, seen = size - size // 50, size // 50, []
        for _ in range(days[-1]):
            new = random.binomial(healthy, -math.expm1(-abs(p[0]) * ill / size))
            healthy, ill = healthy - new, ill + new - random.binomial(ill, -math.expm1(-abs(p[1])))
            seen.append(ill / size)
        return np.array(seen)[days - 1]

    class Mean:
        binomial = staticmethod(lambda count, share: count * share)

    random = np.random.default_rng(seed)
    y = infected(np.array([0.4, 0.12]), Mean, people) + 0.005 * random.standard_normal(days.size)

    def residuals(source: Any) -> Function:
        return lambda p: (infected(p, source, people) - y) / 0.005

    start = np.array([0.4, 0.12]) * np.exp(0.2 * random.standard_normal(2))
    return _judged(residuals(Mean), lambda: residuals(np.random.default_rng([seed, 1])), start, 90)


def _show_fits(title: str, rows: Sequence[Array]) -> None:
    peer, *ours = np.transpose(rows, (1, 2, 0))
    print(f"{title}: DFO-LS ends at a median χ² of {np.median(peer[0]):.2g} above the minimum")
    for mode, (heights, successes, right) in zip(_MODES, ours, strict=True):
        worst = heights[successes > 0].max(initial=0)
        print(
            f"    {mode}: {np.median(heights):.2g}; {successes.sum():.0f} of {heights.size} "
            f"succeed, the highest at {worst:.2g}; {right.sum():.0f} have errors right to 30%",
            flush=True,
        )


def fits(title: str, names: Sequence[str], level: float, seeds: int = 10) -> None:
    rows = [_curve(name, seed, level) for name in names for seed in range(seeds)]
    _show_fits(f"curves, noise {level:g}, {title}", rows)


def main() -> None:
    names = sorted(
        name for half in ("tuned", "held_out") for name, _ in cutest_problems(f"squares_{half}")
    )
    names = [name for name in names if _is_small(name)]
    pool = get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    for level in _LEVELS:
        halves = {"tuned half": slice(0, None, 2), "held-out half": slice(1, None, 2)}
        for title, part in halves.items() if level == _LEVELS[0] else [("all", slice(None))]:
            for is_scalar in (False, True):
                seeds = _SEEDS if level == _LEVELS[0] else 1
                problems(title, names[part], level, is_scalar, seeds, pool.map)
            fits(title, list(CURVES)[part], level, 10 if level == _LEVELS[0] else 3)
    _show_fits("a stochastic epidemic", [_epidemic(seed) for seed in range(20)])


if __name__ == "__main__":
    main()
