"""From the options that ask for errors and intervals to what the inference is told."""

import warnings
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from scipy.optimize import OptimizeWarning

from lazytaylor._api.layout import Layout
from lazytaylor._api.options import FitOptions, RunOptions
from lazytaylor._api.problem import Problem
from lazytaylor._core.checks import function
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array
from lazytaylor._inference.derived import Derived
from lazytaylor._inference.inference import DEFAULT_LEVEL, InferenceOptions
from lazytaylor._plugins.loading import load

_MOST_VARIABLES = 1000  # the covariance is dense


def inference_options(
    problem: Problem, options: RunOptions, fit: FitOptions | None, has_ftol: bool
) -> InferenceOptions:
    """A run of `minimize` with only a `tol` spends no call on errors, unless it is asked to."""
    absolute, errordef = bool(fit and fit.absolute_sigma), options.errordef or problem.errordef
    if problem.grouped and (absolute or errordef):
        raise UsageError(
            "sigma_groups estimates the noise, so leave out absolute_sigma and errordef"
        )
    if problem.oracle.sum_of_squares and options.errordef not in (None, 0.5):
        message = (
            "f is half the sum of squares, so residuals in units of their errors need errordef=0.5"
        )
        warnings.warn(message, OptimizeWarning, stacklevel=6)
    has_intervals = options.intervals or options.profiles or options.intervals_of is not None
    if not (has_intervals or options.derived or options.errordef or options.from_result):
        is_small = problem.x0.size <= _MOST_VARIABLES or not errordef
        return InferenceOptions(errordef, absolute, is_small and (has_ftol or fit is not None))
    if not (errordef or problem.oracle.sum_of_squares):
        raise UsageError(
            "errors and intervals need errordef: 0.5 if f is a negative log-likelihood, or 1 if "
            "it is a χ²"
        )
    if problem.x0.size > _MOST_VARIABLES:
        raise UsageError(
            f"errordef, intervals and derived take at most {_MOST_VARIABLES} variables"
        )
    derived = _derived(problem.layout, options.derived)
    if not has_intervals:
        return InferenceOptions(errordef, absolute, True, derived=derived)
    given = True if options.intervals_of is None else options.intervals_of
    keys = list(given) if isinstance(given, Collection) and not isinstance(given, str) else [given]
    functions = [key for key in derived if key in keys]
    others = given if given is True else [key for key in keys if key not in functions]
    parameters = problem.layout.chosen(others, "intervals_of")
    level = options.intervals or DEFAULT_LEVEL
    return InferenceOptions(
        errordef, absolute, True, level, parameters, functions, options.profiles, derived
    )


def _derived(layout: Layout, given: Any) -> dict[str, Derived]:
    if not isinstance(given, Mapping | None) or not all(isinstance(k, str) for k in given or ()):
        raise UsageError(f"derived must be a dict from names to functions, not {given!r:.80}")
    found = {}
    for name, entry in (given or {}).items():
        if layout.names and name in layout.unpack(layout.x0):
            raise UsageError(f"derived quantity {name!r} has the name of a parameter")
        own = function(f"derived {name!r}", load(entry) if isinstance(entry, str) else entry)
        found[name] = Derived(name, partial(_by_name, own, layout) if layout.names else own)
    return found


def _by_name(own: Callable[..., Any], layout: Layout, x: Array) -> Any:
    return own(layout.unpack(x))
