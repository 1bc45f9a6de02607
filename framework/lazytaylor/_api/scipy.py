"""lazytaylor as a custom method of `scipy.optimize.minimize`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lazytaylor._api.beginning import StartOutsideDomain
from lazytaylor._api.minimize import minimize
from lazytaylor._api.scipy_forms import translated
from lazytaylor._core.status import Status
from lazytaylor._inference.summary import summary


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
    `lazytaylor.minimize`. As with SciPy's own methods, a start where f is not finite gives a
    failed result instead of an exception.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> minimize(rosen, [-1.2, 1.0], jac=rosen_der, method=scipy_method).success
    True
    """
    if hessp is not None and (not jac or options.get("vectorized")):
        warnings.warn("hessp goes unused: it needs a plain jac", RuntimeWarning, stacklevel=3)
        hessp = None
    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
        # SciPy's wrapper for jac=True remembers one point, and is not safe for workers.
        fun, jac = fun.fun, True

    # SciPy may add arguments, and asks custom methods to bear with them.
    known = translated(options, ("approx_hess", "vectorized")) | {"constraints": constraints}
    try:
        result = minimize(fun, x0, args, jac=jac, hess=hess, hessp=hessp, bounds=bounds, **known)
    except StartOutsideDomain as error:  # basinhopping and its kin go on after a failed result
        result = error.result
        value = np.inf if np.isnan(result.fun) else result.fun  # so that it compares as the worst
        result.update(status=Status.NOT_FINITE, message=f"{error}.", fun=value)
    if disp:
        print(summary(result))
    return result
