"""Errors and 95% intervals beside iminuit and lmfit: `python -m lazytaylor_experiments.intervals`.

All run at their defaults, from values or residuals alone, and calls are counted from outside.
Defaults are tuned on the 1st, 3rd, ... curves and likelihoods alone. An argument names the folder
of NIST's regressions, whose intervals are then checked too.
"""

import math
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
from scipy import optimize

import lazytaylor
from lazytaylor import Array

from ._likelihoods import LIKELIHOODS
from .everyday import CURVES, OTHER_CURVES, curve
from .nist import Regression

Function = Callable[..., Any]
Minimizer = Callable[[Function, Array, Any], tuple[Array, float]]

_LEVEL, _POINTS, _NOISE, _SEEDS = 0.95, 30, 0.25, 10
_AGREES = 0.02  # of an end's distance from the best fit
_FAR, _MOST_POINTS = 1e4, 2000


class Counted:
    def __init__(self, function: Function) -> None:
        self.function, self.calls = function, 0

    def __call__(self, x: Any) -> Any:
        self.calls += 1
        return self.function(np.asarray(x))


def tight_fit(residuals: Function, start: Array, bounds: Any) -> tuple[Array, float]:
    tolerances = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
    fit = optimize.least_squares(
        residuals, start, "3-point", method="lm", x_scale="jac", **tolerances
    )
    return fit.x, fit.cost


def tight_minimum(fun: Function, start: Array, bounds: Any) -> tuple[Array, float]:
    options = {"ftol": 1e-14, "gtol": 1e-8}
    found = optimize.minimize(
        fun, start, jac="3-point", bounds=bounds, options=options, method="L-BFGS-B"
    )
    return found.x, found.fun


def reference_end(
    minimizer: Minimizer, fun: Function, result: Any, bounds: Array, i: int, sign: int
) -> float:
    """Follow the profile in short steps, with a tight solve at each, and then find its root."""
    others, best = np.arange(result.x.size) != i, result.x[i]
    threshold, limit = result.interval_threshold, bounds[i, int(sign > 0)]
    last_f = result.get("cost", result.fun)
    rise, size = threshold - last_f, np.fmin(result.stderr[i], abs(best))

    units = np.fmax(np.abs(result.x), np.fmin(result.stderr, 1))[others]

    def profile(value: float, start: Array) -> tuple[Array, float]:
        def scaled(z: Array) -> Any:  # SciPy's difference steps suit variables of size 1
            return fun(np.insert(z * units, i, value))

        start = start.clip(*bounds[others].T)
        with suppress(ValueError):  # the start has no value
            z, f = minimizer(scaled, start / units, bounds[others] / units[:, None])
            return z * units, f
        return start, math.inf

    at, z, tangent, step = best, result.x[others], 0.0, sign * size / 4
    for _ in range(_MOST_POINTS):
        ahead = sign * min(sign * (at + step), sign * limit)
        found, f = profile(ahead, z + (ahead - at) * tangent)
        if not f - last_f < rise / 2:
            step /= 2
            continue
        tangent = (found - z) / (ahead - at)
        if f > threshold:
            break
        if ahead == limit or abs(ahead) > _FAR * max(abs(best), size):
            return float(limit)
        at, z, last_f, step = ahead, found, f, 1.5 * step
    else:
        return math.nan

    def excess(value: float) -> float:
        return float(profile(value, z + (value - at) * tangent)[1] - threshold)

    return float(optimize.brentq(excess, at, ahead, xtol=1e-4 * abs(ahead - best)))


def agreement(minimizer: Minimizer, fun: Function, result: Any, bounds: Any = None) -> Counter[str]:
    """Count the ends that agree with the reference, that do not, and that it could not find."""
    bounds = np.broadcast_to(bounds or (-np.inf, np.inf), (result.x.size, 2))
    tally = Counter[str]()
    for (i, side), end in np.ndenumerate(result.intervals):
        true = reference_end(minimizer, fun, result, bounds, i, 2 * side - 1)
        agrees = end == true or abs(end - true) <= _AGREES * abs(true - result.x[i]) < math.inf
        status = "not found" if math.isnan(end) else "agree" if agrees else "differ"
        tally["without a reference" if math.isnan(true) else status] += 1
    return tally


def _minuit(fun: Function, start: Any, bounds: Any) -> tuple[int, float, Array]:
    """Return the calls of MIGRAD and HESSE, those of MINOS or NaN if it refuses, and the errors."""
    from iminuit import Minuit

    minuit: Any = Minuit(counted := Counted(fun), np.array(start, float))
    minuit.errordef = 0.5
    if bounds:
        minuit.limits = bounds
    minuit.migrad().hesse()
    calls, errors = counted.calls, np.array(minuit.errors)
    with suppress(RuntimeError):
        minuit.minos(cl=_LEVEL)
    return calls, counted.calls - calls or math.nan, errors


def _lmfit(residuals: Function, start: Array) -> float:
    """Return the calls of `conf_interval`, or NaN if it refuses."""
    import lmfit

    counted = Counted(residuals)
    parameters = lmfit.create_params(**{f"p{i}": value for i, value in enumerate(start)})
    minimizer = lmfit.Minimizer(lambda p: counted([one.value for one in p.values()]), parameters)
    fit = minimizer.minimize()
    calls = counted.calls
    try:
        lmfit.conf_interval(minimizer, fit, sigmas=[_LEVEL])
    except (ValueError, lmfit.minimizer.MinimizerException):
        return math.nan
    return counted.calls - calls


def _ours(solve: Function, fun: Function) -> tuple[int, int, Any]:
    """Return the calls of the fit with its errors, those of the intervals, and the result."""
    solve(fit := Counted(fun))
    result = solve(whole := Counted(fun), intervals=_LEVEL)
    return fit.calls, whole.calls - fit.calls, result


def _residuals(name: str, seed: int) -> tuple[Function, Array]:
    model, (x, y, start) = curve(name, seed, _POINTS, _NOISE)
    return lambda p: (model(x, *p) - y) / _NOISE, start


def _half_squares(residuals: Function, x: Array) -> float:
    return float(np.sum(residuals(x) ** 2)) / 2


def _show(title: str, ratios: dict[str, list[float]], tally: Counter[str]) -> None:
    print(f"{title}; ends: {', '.join(f'{n} {what}' for what, n in tally.most_common())}")
    for what, found in ratios.items():
        known = [ratio for ratio in found if not math.isnan(ratio)]
        print(f"    {what}: {geometric_mean(known):.3f}, over {len(known)} fits", flush=True)


def curves(title: str, names: Sequence[str], seeds: int = _SEEDS) -> None:
    to_minos, to_lmfit, tally = [], [], Counter[str]()
    for name, seed in ((name, seed) for name in names for seed in range(seeds)):
        residuals, start = _residuals(name, seed)
        solve = partial(lazytaylor.least_squares, x0=start, absolute_sigma=True)
        _, calls, result = _ours(solve, residuals)
        if not result.success:
            tally["fits without a minimum"] += 1
            continue
        to_minos.append(calls / _minuit(partial(_half_squares, residuals), start, None)[1])
        to_lmfit.append(calls / _lmfit(residuals, start))
        tally += agreement(tight_fit, residuals, result)
    _show(title, {"intervals / MINOS": to_minos, "intervals / conf_interval": to_lmfit}, tally)


def likelihoods(title: str, names: Sequence[str], seeds: int = _SEEDS) -> None:
    to_migrad, to_minos, worst, tally = [], [], 0.0, Counter[str]()
    for name, seed in ((name, seed) for name in names for seed in range(seeds)):
        fun, start, bounds = LIKELIHOODS[name](np.random.default_rng(seed))
        solve = partial(lazytaylor.minimize, x0=start, bounds=bounds, errordef=0.5)
        fit_calls, calls, result = _ours(solve, fun)
        migrad, minos, errors = _minuit(fun, start, bounds)
        to_migrad.append(fit_calls / migrad)
        to_minos.append(calls / minos)
        worst = max(worst, np.abs(result.stderr / errors - 1).max())
        tally += agreement(tight_minimum, fun, result, bounds)
    ratios = {"minimum with errors / MIGRAD and HESSE": to_migrad, "intervals / MINOS": to_minos}
    _show(title, ratios, tally)
    print(f"    standard errors differ from HESSE's by at most {worst:.2%}")


def coverage(name: str = "two_decays", fits: int = 1000) -> None:
    """Print how often the intervals hold the true parameters, with an estimated variance."""
    truth, held = np.array(CURVES[name][1]), Counter[str]()
    for seed in range(fits):
        fit = lazytaylor.least_squares(*_residuals(name, seed), intervals=_LEVEL)
        if fit.success:
            lower, upper = fit.intervals.T
            held["all"] += truth.size
            held["profile"] += int(np.sum((lower <= truth) & (truth <= upper)))
            held["linear"] += int(np.sum(np.abs(fit.x - truth) <= 2 * fit.stderr))
    profile, linear = held["profile"] / held["all"], held["linear"] / held["all"]
    print(
        f"coverage on {name}: {profile:.1%} of {held['all']}; of ±2 standard errors: {linear:.1%}"
    )


def nist(folder: Path) -> None:
    tally = Counter[str]()
    for problem in map(Regression, sorted(folder.glob("*.dat"))):
        result = lazytaylor.least_squares(problem.residuals, problem.starts[1], intervals=_LEVEL)
        tally += (own := agreement(tight_fit, problem.residuals, result))
        print(f"    {problem.name}: {result.calls_by_purpose.get('interval')} calls, {dict(own)}")
    _show("NIST", {}, tally)


def main() -> None:
    warnings.simplefilter("ignore")
    for run, kind, names in ((curves, "curves", CURVES), (likelihoods, "likelihoods", LIKELIHOODS)):
        run(f"{kind}, tuned half", list(names)[::2])
        run(f"{kind}, held-out half", list(names)[1::2])
    curves("other curves", list(OTHER_CURVES))
    coverage()
    for folder in sys.argv[1:]:
        nist(Path(folder))


if __name__ == "__main__":
    main()
