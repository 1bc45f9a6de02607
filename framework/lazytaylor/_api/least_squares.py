"""`least_squares` gives a run on residuals the arguments and result of SciPy's function."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, OptimizeResult

from lazytaylor._api.curve import Curve
from lazytaylor._api.launch import launch
from lazytaylor._api.options import FitOptions, RunOptions, takes_run_options
from lazytaylor._api.result import Result, wrap_callback
from lazytaylor._api.starts import Results
from lazytaylor._core.checks import count, function, share
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.records import Loss
from lazytaylor._core.sparse import is_sparse
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import EPS
from lazytaylor._evaluation.answers import unknown_jacobian
from lazytaylor._evaluation.functions import asks_for_differences
from lazytaylor._evaluation.residual_functions import ResidualFunctionOracle
from lazytaylor._inference.summary import summary
from lazytaylor._plugins.assembly import Assembly
from lazytaylor._plugins.registry import plugin_manager

_SCIPY_METHODS = (None, "trf", "dogbox", "lm")


@takes_run_options
def least_squares(
    fun: Callable[..., Any] | Oracle | str,
    x0: ArrayLike | Mapping[str, ArrayLike] | None = None,
    jac: Callable[..., Any] | bool | str | None = "2-point",
    bounds: Any = None,
    method: Any = None,
    ftol: float | None = None,
    xtol: float | None = None,
    gtol: float | None = None,
    x_scale: Any = None,
    loss: str | Callable[..., Any] = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: Any = None,
    tr_options: Any = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., object] | None = None,
    workers: Any = None,
    *,
    absolute_sigma: bool = False,
    vectorized: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Minimize ½ Σ rᵢ(x)², or a robust loss of the residuals, as SciPy's function does.

    It also takes the run options of `minimize`, such as `tol`, `max_calls` and `journal`.
    docs/fitting.md lists where it differs from SciPy's.

    Parameters
    ----------
    fun : callable, ResidualOracle or str
        ``fun(x, *args, **kwargs)`` returns the vector of residuals, of which masked ones are left
        out. An oracle must have residuals.
    x0 : array_like or dict
        The starting point. An oracle may supply its own. A dict names the parameters, as in
        `minimize`.
    jac : callable or bool, optional
        The Jacobian, one row for each residual. True means that `fun` returns both. Without it,
        the Jacobian is estimated by finite differences at some steps, and updated between them.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        Each side is one number, or one for each variable. Equal bounds fix a variable.
    method : str, Preset or Baseline, optional
        Any method of `minimize`. The default and SciPy's three names all mean ``"fast_squares"``.
    ftol, xtol, gtol : float, optional
        The smallest one given is used as `minimize`'s `ftol`.
    x_scale : float or array_like, optional
        A characteristic scale for each variable. By default, or with ``"jac"``, it is taken from
        the Jacobian.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable
        ρ in f = ½ Σ C²·ρ(rᵢ²/C²). A function returns ρ(z), ρ′(z) and ρ″(z) as three rows.
    f_scale : float
        The scale C in that formula.
    diff_step : float or array_like, optional
        The smallest difference step, relative to x. By default the step is adapted to the noise.
    tr_solver, tr_options
        Ignored. A sparse Jacobian of more than 100 variables stays sparse, and is factorized.
    jac_sparsity : array_like or sparse matrix, optional
        The Jacobian's sparsity pattern. Variables that share no residual are then perturbed in the
        same call.
    max_nfev : int, optional
        The maximum number of calls, without those for finite differences and checks. `max_calls`
        counts every call.
    verbose : int
        Above 0, print a summary.
    absolute_sigma : bool
        The residuals are already divided by their standard deviations, so `cov` is not scaled
        by their estimated variance.

    Returns
    -------
    scipy.optimize.OptimizeResult
        It has SciPy's ``x``, ``cost``, ``fun``, ``jac``, ``grad``, ``optimality``, ``active_mask``,
        ``nfev``, ``njev``, ``success`` and ``message``. It also has the other fields of `minimize`,
        such as ``status`` (where 0 is success), ``ncalls``, ``edm`` and ``history``.

        ``cov`` is the covariance of the parameters, and ``stderr`` their standard errors. Each row
        of ``undetermined`` is a direction that the data do not determine, and a parameter that is
        part of one has an infinite error. With a sparse Jacobian of more than 1000 variables,
        ``cov`` is None and ``stderr`` is NaN.

    Examples
    --------
    >>> t, y = np.arange(4.0), np.array([2.0, 1.2, 0.8, 0.4])
    >>> fit = least_squares(lambda p: p[0] * np.exp(-p[1] * t) - y, [1, 1], bounds=(0, np.inf))
    >>> fit.x.round(2), fit.stderr.round(2)
    (array([2. , 0.5]), array([0.05, 0.03]))
    """
    given = {"ftol": ftol, "xtol": xtol, "gtol": gtol}
    tolerances = [share(name, value) for name, value in given.items() if value is not None]
    chosen = RunOptions.of(
        method="fast_squares" if method in _SCIPY_METHODS else method,
        bounds=as_bounds(bounds),
        ftol=min(tolerances, default=None),
        x_scale=None if isinstance(x_scale, str) and x_scale == "jac" else x_scale,
        callback=None if callback is None else _with_cost(callback),
        workers=1 if workers is None else workers,
        **options,
    )
    assembly = Assembly(plugin_manager(chosen.listeners), {})
    args = _unpacked(fun, args, kwargs or {})
    curve = fun.data if isinstance(fun, Curve) else None
    oracle: Oracle
    if not isinstance(fun, Oracle | str):
        has_start = x0 is not None or chosen.warm_start is not None
        if not has_start and isinstance(bounds, tuple | list) and all(map(np.isscalar, bounds)):
            raise UsageError("these bounds do not show how many variables there are; give x0")
        assembly.config["oracle"] = getattr(fun, "__name__", type(fun).__name__)
        if kwargs:
            fun, jac = partial(fun, **kwargs), partial(jac, **kwargs) if callable(jac) else jac
        oracle = ResidualFunctionOracle(
            fun, args, jac=jac, loss=loss, f_scale=f_scale, vectorized=vectorized
        )
        assembly.config |= {"loss": getattr(loss, "__name__", loss), "f_scale": f_scale}
    elif args or kwargs or vectorized or loss != "linear" or not asks_for_differences(jac):
        raise UsageError("args, kwargs, jac, loss and vectorized go with a function, not an oracle")
    else:
        oracle = assembly.choose("oracle", fun)
    if oracle.sum_of_squares is None:
        raise UsageError(f"oracle={assembly.config['oracle']} has no residuals; use minimize")
    most_steps = None if max_nfev is None else count("max_nfev", max_nfev, 1)
    fit = FitOptions(absolute_sigma, most_steps, diff_step, jac_sparsity, curve)
    result = launch(oracle, x0, chosen, assembly, fit)
    if count("verbose", int(verbose) if isinstance(verbose, bool) else verbose, 0):
        print(summary(result))
    return _in_scipys_terms(result, oracle.sum_of_squares.loss)


def as_bounds(bounds: Any) -> Any:
    """SciPy's fitting functions take the two sides, where `minimize` takes pairs."""
    if bounds is None or isinstance(bounds, Bounds | Mapping):
        return bounds
    try:
        lower, upper = bounds
        return Bounds(np.array(lower, dtype=object), np.array(upper, dtype=object))
    except (TypeError, ValueError):
        raise UsageError(
            "bounds must be (lower, upper), each one number or one for each variable, "
            f"not {' '.join(repr(bounds).split()):.80}"
        ) from None


def _unpacked(fun: Any, args: Any, kwargs: Mapping[str, Any]) -> tuple[Any, ...]:
    """Unpack any iterable as SciPy does, unless `fun` can only take it as one argument."""
    if isinstance(args, tuple | list):
        return tuple(args)
    try:
        parts = tuple(args)
        with suppress(ValueError):  # some built-ins have no signature
            inspect.signature(fun).bind(None, *parts, **kwargs)
    except TypeError:
        return (args,)
    return parts


def _with_cost(callback: Callable[..., object]) -> Callable[..., object]:
    wrapped = wrap_callback(function("callback", callback))

    def translate(intermediate_result: OptimizeResult) -> object:
        state = intermediate_result
        state.update(cost=state.fun, fun=state.pop("residuals"), nfev=state.ncalls)
        return wrapped(state)

    return translate


def _in_scipys_terms(run: OptimizeResult, loss: Loss) -> OptimizeResult:
    """Listeners may have kept `run`, so it is not changed."""
    result = Result(run)
    for name in {"starts", "minima"} & run.keys():
        result[name] = Results(_in_scipys_terms(other, loss) for other in run[name])
    residuals, jacobian = result.pop("residuals"), result.pop("jacobian")
    residuals = np.full(1, np.nan) if residuals is None else residuals  # a start without a value
    gradient, sides = run.jac, run.get("active_mask", np.zeros(run.x.size, int))
    if jacobian is None:
        shape = residuals.size, run.x.size
        jacobian = unknown_jacobian(*shape) if run.cov is None else np.full(shape, np.nan)
    else:  # as in SciPy, JᵀJ is the loss's Gauss–Newton matrix
        _, loss_gradient, weights = loss(residuals)
        gradient, roots = jacobian.T.dot(loss_gradient), np.sqrt(np.maximum(weights, EPS))
        jacobian = (
            sparse.diags_array(roots) @ jacobian
            if is_sparse(jacobian)
            else roots[:, None] * jacobian
        )
    projected = gradient
    if "active_mask" in run:
        is_active = (sides * gradient < 0) | (run.stderr == 0) & (sides != 0)
        projected = np.where(is_active, 0.0, gradient)
    result.update(cost=run.fun, fun=residuals.copy(), jac=jacobian, grad=gradient)
    optimality = run.grad_norm if "constraints" in run else float(np.abs(projected).max())
    result.update(optimality=optimality, active_mask=sides)
    result.update(nfev=run.calls_by_purpose["step"], njev=result.pop("njacobians", run.njev))
    return result
