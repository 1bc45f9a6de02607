"""What a PEtab problem's parameter table says of scales, bounds, starts and priors."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lazytaylor import Array, UsageError

LOG_OF_BASE = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}

_WIDE = 100.0  # upper over lower bound: without a scale, such a range gets a logarithm
_INSIDE = 1e-12  # relative: a uniform prior's ends must survive the rounding of a logarithm
_UNIFORM = ("uniform", "parameterScaleUniform")
_SUPPORTED = (  # by pyPESTO, as a term of the objective
    *_UNIFORM,
    *("normal", "parameterScaleNormal", "laplace", "parameterScaleLaplace"),
    *("logNormal", "log-normal"),
)


class Parameter(NamedTuple):
    """An estimated parameter. `quantile` is that of its prior for starts, if it has one."""

    lower: float
    upper: float
    is_log: bool
    start: float
    quantile: Callable[[Array], Array] | None


def read_parameters(problem: Any) -> dict[str, Parameter]:
    """Return the estimated parameters of a `petab` problem, or refuse a prior by name."""
    from petab import v2

    is_version_2 = isinstance(problem, v2.Problem)
    quantiles = _quantiles_2(problem) if is_version_2 else _quantiles_1(problem)
    columns = "prior{}" if is_version_2 else "objectivePrior{}"
    found = {}
    for name in problem.x_free_ids:
        row = problem.parameter_df.loc[name].dropna()
        lower, upper, scale = row["lowerBound"], row["upperBound"], row.get("parameterScale")
        is_log = scale != "lin" if scale in LOG_OF_BASE else 0 < _WIDE * lower <= upper
        prior = str(row.get(columns.format("Distribution" if is_version_2 else "Type"), ""))
        if prior and prior not in _SUPPORTED:
            raise UsageError(
                f"the prior {prior} of {name} is not supported; use a uniform, normal, log-normal "
                "or Laplace prior"
            )
        if prior in _UNIFORM and (ends := row.get(columns.format("Parameters"))):
            low, high = _support(prior, ends, scale)
            lower, upper = max(lower, low), min(upper, high)
            if lower > upper:
                raise UsageError(f"the uniform prior of {name} lies outside its bounds")
        start = row.get("nominalValue", _middle(lower, upper, is_log))
        found[name] = Parameter(lower, upper, bool(is_log), float(start), quantiles.get(name))
    return found


def _support(prior: str, ends: Any, scale: str | None) -> tuple[float, float]:
    low, high = map(float, ends.split(";") if isinstance(ends, str) else ends)
    if not (base := LOG_OF_BASE.get(scale or "lin")):
        return low, high
    if prior == "parameterScaleUniform":
        return math.exp(base * low), math.exp(base * high)
    return low * (1 + _INSIDE), high * (1 - _INSIDE)


def _middle(lower: float, upper: float, is_log: bool) -> float:
    """Return the middle of the bounds on the parameter's scale; without one, the nearest to 1."""
    if math.isinf(lower) or math.isinf(upper) or (is_log and lower <= 0):
        return float(np.clip(1.0, lower, upper))
    return math.sqrt(lower) * math.sqrt(upper) if is_log else lower / 2 + upper / 2


def _quantiles_1(problem: Any) -> dict[str, Any]:
    from petab.v1.priors import Prior

    return {
        name: Prior.from_par_dict(row, "initialization").distribution.ppf
        for name, row in problem.parameter_df.loc[problem.x_free_ids].iterrows()
        if row.filter(like="initializationPrior").notna().any()
    }


def _quantiles_2(problem: Any) -> dict[str, Any]:
    """Version 2 has one prior for both purposes."""
    with_priors = (p for p in problem.parameters if p.estimate and p.prior_distribution)
    return {parameter.id: parameter.prior_dist.ppf for parameter in with_priors}
