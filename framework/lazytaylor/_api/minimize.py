"""`minimize`: from functions in SciPy's style, or an oracle, to a run."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lazytaylor._api.launch import launch
from lazytaylor._api.options import RunOptions, takes_run_options
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.status import UsageError
from lazytaylor._evaluation.functions import FunctionOracle
from lazytaylor._plugins.assembly import Assembly
from lazytaylor._plugins.registry import plugin_manager


@takes_run_options
def minimize(
    fun: Callable[..., Any] | Oracle | str,
    x0: ArrayLike | Mapping[str, ArrayLike] | None = None,
    args: Any = (),
    *,
    jac: Callable[..., Any] | bool | str | None = None,
    hess: Callable[..., Any] | str | None = None,
    hessp: Callable[..., Any] | None = None,
    approx_hess: Callable[..., Any] | bool | None = None,
    vectorized: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Minimize a smooth function of several variables, within bounds if there are any.

    Parameters
    ----------
    fun : callable, Oracle or str
        ``fun(x, *args) -> float``; or an oracle, as an object or by name.
    x0 : array_like or dict
        The start. An oracle may bring its own. Given a dict of numbers and arrays, the functions
        get such a dict, `jac` may return one, `bounds` and `x_scale` may be dicts, and the result
        has ``params`` and ``names`` beside the flat ``x``.
    args : tuple
        Extra arguments of `fun`, `jac`, `hess` and `hessp`.
    jac : callable or bool, optional
        The gradient. True means that `fun` returns (value, gradient).
    hess : callable, optional
        The Hessian. A sparse matrix of more than 12 variables stays sparse, unless you choose an
        order or a component that needs it dense.
    hessp : callable, optional
        ``hessp(x, v, *args)`` is the Hessian times a flat vector. ``nhev`` counts these products.
    hess_sparsity : array_like, sparse matrix or str, optional
        Where the Hessian may have entries, of shape (n, n); one triangle will do. A few gradients
        then give all of it. Text is a reference like ``model.py:pattern``.
    approx_hess : callable or True, optional
        A Gauss–Newton or Fisher matrix that comes with the gradient. It is called right after
        `jac`, at the same point; True means that `fun` returns (value, gradient, matrix). Secant
        pairs correct it, and no verdict rests on it.
    bounds : scipy.optimize.Bounds or sequence of pairs, optional
        (lower, upper) for each variable, with None for no bound. No call leaves them, and equal
        ones fix a variable. They replace an oracle's own.
    fixed : sequence of names or indices, optional
        Variables that stay at their start.
    log_scale : sequence of names or indices, or True, optional
        Positive variables whose logarithms the method works with. The functions, `bounds` and
        the result keep your units; `tol`, `grad_norm` and `x_scale` are of the logarithms.
    catch : exception class or sequence of them, optional
        Exceptions that mean "no value here", as NaN does. ``nfailed`` counts such points.
    starts : int, optional
        Run from this many space-filling points within the bounds, side by side on the `workers`.
        `x0` is the first, and may be left out. The result is the best one's, with the counts of
        all, and has ``starts`` and ``minima``. Budgets hold for each start.
    seed : int
        Of those points.
    start : int, optional
        Run only this one of them, counted from 0.
    method : str, Preset or Baseline
        ``"fast"``, ``"paper"``, or a peer such as ``"bfgs"``.
    order : int, optional
        The model's order p. Derivatives up to p − 1 are used, and those that are missing are
        made by differences. By default one above the highest given; ``"fast"`` takes at least 2.
    tol : float, optional
        Stop when the (projected) gradient's 2-norm is at most this. Given neither `tol` nor `ftol`,
        ``"fast"`` takes ``ftol=1e-12``, and other methods ``tol=1e-5``.
    ftol : float, optional
        Stop when the decrease that is left is at most this share of abs(f) and of the decrease so
        far, or is lost in the noise. It has no units, and is not met on a plateau, nor at a saddle
        but for a faint one among more than 40 variables (docs/stopping.md).
    x_scale : float or array_like, optional
        For each variable, a change that matters about as much as any other's. By default it is
        measured, if the first gradient suggests that 1 will not do.
    first_step : float, optional
        The length of the first step, in units of `x_scale`; it is never longer.
    max_calls : int, optional
        The most points to evaluate. By default 2000·(n + 1).
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``, called after each accepted step.
        It may raise StopIteration.
    approximator, solver, adapter : str, component or dict, optional
        Another component, by name or as an object; or options for the method's own.
    oracle_order : int, optional
        Hide the derivatives above this order.
    curvature_tol : float, optional
        Stop only where also no eigenvalue of a fresh Hessian is below ``-curvature_tol``.
    max_time : float, optional
        Seconds. No call is started that is expected to end later.
    max_iter : int, optional
        The most accepted steps.
    workers : int, concurrent.futures.Executor or map-like callable, optional
        How many calls may run at once, on threads (-1: one a core); or the executor to run them
        on; or a function like ``multiprocessing.Pool().map``.
    processes : bool
        Use processes for a number of `workers`: for functions that hold the GIL or are not
        thread-safe.
    vectorized : bool
        The functions take a matrix with one point a row, and return one answer a row.
    journal : path, optional
        Save every evaluation in this file, and replay those that it already holds.
    check_gradient : bool
        Compare `jac` with differences of `fun` before the run.
    keep_iterates : bool
        Keep every trial point in ``history["x"]``.
    tensor_error : bool
        Record the tensor's true error at each step. The calls for it are not counted.
    listeners : sequence
        Plugins for this run alone, such as a `Tracker`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With SciPy's usual fields, ``ncalls`` (distinct points) and ``history``. ``success`` is
        true only if `tol` or `ftol` was met; otherwise ``x`` is the best point so far, and
        ``status`` is the `Status` that says why. With bounds, ``active_mask`` is −1 for a variable
        on its lower bound and 1 on its upper one.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> result = minimize(rosen, [-1.2, 1.0], jac=rosen_der)
    >>> result.success, result.x.round(4)
    (True, array([1., 1.]))
    """
    chosen = RunOptions.of(**options)
    assembly = Assembly(plugin_manager(chosen.listeners), {})
    args = args if isinstance(args, tuple) else (args,)
    given: dict[str, Any] = {"jac": jac, "hess": hess, "hessp": hessp, "approx_hess": approx_hess}
    if not isinstance(fun, Oracle | str):
        oracle = FunctionOracle(fun, args, vectorized=vectorized, **given)
        assembly.config["oracle"] = getattr(fun, "__name__", type(fun).__name__)
    elif args or vectorized or any(function is not None for function in given.values()):
        names = f"args, {', '.join(given)} and vectorized"
        raise UsageError(f"{names} go with a function, not with an oracle")
    else:
        oracle = assembly.choose("oracle", fun)
    return launch(oracle, x0, chosen, assembly)
