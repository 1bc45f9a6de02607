"""What callers written for `scipy.optimize.minimize` pass, in the terms of `RunOptions`."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from scipy.optimize import OptimizeWarning

from lazytaylor._api.constraints import several
from lazytaylor._api.options import RunOptions
from lazytaylor._core.methods import PAPER_TOL, Preset

_BASELINES = ("bfgs", "l-bfgs-b", "slsqp", "cobyqa", "trust-exact")
_OTHER_METHODS = (
    "nelder-mead powell cobyla cg newton-cg tnc dogleg trust-ncg trust-krylov trust-constr"
)
# Later ones win, so gtol overrides tol, as it does for SciPy's own methods.
_NAMES = {
    "maxiter": "max_iter",
    "maxfun": "max_calls",
    "maxfev": "max_calls",
    "tol": "tol",
    "gtol": "tol",
}


def translated(options: Mapping[str, Any], others: tuple[str, ...] = ()) -> dict[str, Any]:
    """Return SciPy's options under our names, with a warning for those that mean nothing here.

    The run options and the `others` keep their names. None and inf set no limit.
    """
    known = {*RunOptions.__dataclass_fields__, *others} - _NAMES.keys()
    unknown = [
        key
        for key, value in options.items()
        if key not in known | _NAMES.keys() and value is not None
    ]
    if unknown:
        message = f"Unknown solver options: {', '.join(sorted(map(str, unknown)))}"
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    renamed = [(ours, options.get(theirs)) for theirs, ours in _NAMES.items()]
    found = {key: value for key, value in options.items() if key in known and value is not None}
    return found | {ours: value for ours, value in renamed if value not in (None, math.inf)}


def is_scipys_name(method: object) -> bool:
    return isinstance(method, str) and method.lower() in (*_BASELINES, *_OTHER_METHODS.split())


def under_scipys_name(options: dict[str, Any], has_scipys_options: bool) -> dict[str, Any]:
    """Return the options of a run whose `method` is one of SciPy's.

    Those that are baselines here run as such, and the others mean the default. SciPy's methods also
    stop when f or x no longer changes, so `ftol` is added to `tol`. But a baseline under its own
    name with a tolerance is being measured, and keeps to that tolerance. With constraints, SciPy's
    spelling means the default, since its methods do badly without their own stopping tests.
    """
    name, callback = options["method"], options.get("callback")
    if name == "trust-constr" and callable(callback) and _takes_two_arguments(callback):
        options = options | {"callback": partial(_call_with_state, callback)}
    has_tolerance = options.get("tol") is not None or options.get("ftol") is not None
    if name in _BASELINES and has_tolerance and not has_scipys_options:
        return options
    ignores_bounds = name == "BFGS" and options.get("bounds") is not None
    is_constrained = name not in _BASELINES and bool(several(options.get("constraints")))
    if name.lower() not in _BASELINES or ignores_bounds or is_constrained:
        options = options | {"method": "fast"}
    elif not has_tolerance:
        options = options | {"tol": PAPER_TOL}
    is_missing = options.get("tol") is not None and options.get("ftol") is None
    return options | {"ftol": Preset.default_ftol} if is_missing else options


def _takes_two_arguments(function: Callable[..., object]) -> bool:
    try:
        inspect.signature(function).bind(None, None)
    except (TypeError, ValueError):
        return False
    return True


def _call_with_state(callback: Callable[..., object], intermediate_result: Any) -> None:
    """Call it as trust-constr does, which stops if it returns True."""
    if callback(intermediate_result.x, intermediate_result):
        raise StopIteration
