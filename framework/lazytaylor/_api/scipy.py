"""lazytaylor as a custom method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import HessianUpdateStrategy, OptimizeResult, OptimizeWarning

from lazytaylor._api.minimize import minimize
from lazytaylor._api.run import StartOutsideDomain
from lazytaylor._core.status import Status, UsageError
from lazytaylor._inference.summary import summary

# Later ones win, so gtol overrides tol, as it does for SciPy's own methods.
_SCIPY_NAMES = {"maxiter": "max_iter", "maxfun": "max_calls", "tol": "tol", "gtol": "tol"}


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    disp: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Run lazytaylor when passed as ``method=`` to `scipy.optimize.minimize`.

    The options are SciPy's ``maxiter``, ``maxfun``, ``gtol`` and ``disp``, and every keyword of
    `lazytaylor.minimize`. Constraints other than bounds are refused. As with SciPy's own
    methods, a start where f is not finite gives a failed result instead of an exception.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> minimize(rosen, [-1.2, 1.0], jac=rosen_der, method=scipy_method).success
    True
    """
    no_constraints = constraints is None or (
        isinstance(constraints, list | tuple | np.ndarray) and len(constraints) == 0
    )
    if not no_constraints:
        raise UsageError(
            "lazytaylor does not support constraints other than bounds: use method='SLSQP', "
            "'trust-constr' or 'COBYQA', or remove them by a change of variables"
        )
    if hessp is not None and (not jac or options.get("vectorized")):
        warnings.warn("hessp goes unused: it needs a plain jac", RuntimeWarning, stacklevel=3)
        hessp = None
    if isinstance(hess, HessianUpdateStrategy):
        hess = None  # it asks for a secant matrix, which is what no Hessian gets
    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
        # SciPy's wrapper for jac=True remembers one point, and is not safe for workers.
        fun, jac = fun.fun, True

    renamed = [(ours, options.pop(theirs, None)) for theirs, ours in _SCIPY_NAMES.items()]
    options |= {ours: value for ours, value in renamed if value not in (None, np.inf)}
    unknown = sorted(options.keys() - inspect.signature(minimize).parameters.keys())
    if unknown:  # SciPy may add arguments, and asks custom methods to bear with them
        message = f"Unknown solver options: {', '.join(unknown)}"
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    known = {name: value for name, value in options.items() if name not in unknown}
    try:
        result = minimize(fun, x0, args, jac=jac, hess=hess, hessp=hessp, bounds=bounds, **known)
    except StartOutsideDomain as error:  # basinhopping and its kin go on after a failed result
        result = error.result
        value = np.inf if np.isnan(result.fun) else result.fun  # so that it compares as the worst
        result.update(status=Status.NOT_FINITE, message=f"{error}.", fun=value)
    if disp:
        print(summary(result))
    return result
