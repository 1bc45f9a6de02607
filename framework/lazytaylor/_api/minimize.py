"""`minimize` turns functions in SciPy's style, or an oracle, into a run."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import HessianUpdateStrategy, OptimizeResult

from lazytaylor._api.launch import launch
from lazytaylor._api.options import RunOptions, takes_run_options
from lazytaylor._api.scipy_forms import (
    is_scipys_name,
    translated,
    under_scipys_name,
)
from lazytaylor._core.methods import Baseline, Preset
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.status import UsageError
from lazytaylor._evaluation.functions import FunctionOracle, asks_for_differences
from lazytaylor._inference.summary import summary
from lazytaylor._plugins.assembly import Assembly
from lazytaylor._plugins.registry import plugin_manager


@takes_run_options
def minimize(
    fun: Callable[..., Any] | Oracle | str,
    x0: ArrayLike | Mapping[str, ArrayLike] | None = None,
    args: Any = (),
    method: str | Preset | Baseline | None = None,
    jac: Callable[..., Any] | bool | str | None = None,
    hess: Callable[..., Any] | str | None = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = None,
    tol: float | None = None,
    callback: Callable[..., object] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    approx_hess: Callable[..., Any] | bool | None = None,
    vectorized: bool = False,
    **keywords: Any,
) -> OptimizeResult:
    """Minimize a smooth function of several variables, within any bounds and constraints.

    Parameters
    ----------
    fun : callable, Oracle or str
        ``fun(x, *args) -> float``; or an oracle, as an object or by name.
    x0 : array_like or dict
        The starting point. An oracle may supply its own. If it is a dict of numbers and arrays,
        the functions receive such a dict, `jac` may return one, `bounds` and `x_scale` may be
        dicts, and the result has ``params`` and ``names`` beside the flat ``x``.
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
        The Hessian's sparsity pattern, of shape (n, n), or one triangle of it. A few gradients
        then determine the Hessian. A string is a reference like ``model.py:pattern``.
    approx_hess : callable or True, optional
        A Gauss–Newton or Fisher matrix that comes with the gradient. It is called right after
        `jac`, at the same point; True means that `fun` returns (value, gradient, matrix). Secant
        updates correct it. The optimality check looks only along its eigenvectors, and can miss
        negative curvature between them unless you give `curvature_tol`.
    bounds : scipy.optimize.Bounds or sequence of pairs, optional
        (lower, upper) for each variable, with None for no bound. The functions are never called
        outside them, and equal bounds fix a variable. They replace an oracle's own.
    fixed : sequence of names or indices, optional
        Variables that keep their values from `x0`.
    log_scale : sequence of names or indices, or True, optional
        Positive variables whose logarithms the method works with. The functions, `bounds` and
        the result keep your units; `tol`, `grad_norm` and `x_scale` refer to the logarithms.
    catch : exception class or sequence of them, optional
        Exceptions that mean that f has no value there, as NaN does. ``nfailed`` counts such points.
    starts : int, optional
        Run from this many Sobol points within the bounds, in parallel on the `workers`. `x0` is
        the first, and may be left out. The result is that of the best start, with the calls of
        all, and has ``starts`` and ``minima``. The budgets apply to each start separately.
    seed : int
        The seed of those points, of the `features`, and of randomized components.
    start : int, optional
        Run only the start with this number, counted from 0.
    features : dict, optional
        Changes of the problem for a benchmark, such as ``{"noise": 1e-6, "rotation": True}``. The
        result is that of the altered problem, and has ``true_fun`` and ``true_x`` of the original.
    noise : bool or float, optional
        True says that f or the residuals are noisy, and a number is the noise's standard deviation.
        The run then uses a regression, and no derivatives. By default it changes over to that if it
        finds large noise, which False prevents.
    method : str, Preset or Baseline, optional
        ``"fast"`` (the default), ``"paper"``, or a baseline such as ``"bfgs"``. A name of SciPy's
        that is no baseline here, such as ``"Nelder-Mead"``, means the default.
    constraints : LinearConstraint, NonlinearConstraint, dict, or a sequence of them
        As in SciPy. In place of a function, a constraint may name an output of `fun`, which then
        returns a dict such as ``{"value": f, "stress": s}``. The result has ``feasible``, ``maxcv``
        and ``constraints``. See docs/constraints.md.
    options : dict, optional
        SciPy's ``maxiter``, ``maxfev``, ``maxfun``, ``gtol``, ``ftol`` and ``disp``, and the other
        keywords here. Any other key is ignored, with a warning.
    order : int, optional
        The model's order p. Derivatives up to p − 1 are used, and those that are missing are
        estimated by finite differences. The default is one above the highest derivative given,
        up to 3, and at least 2 for ``"fast"``.
    tol : float, optional
        Stop when the (projected) gradient's 2-norm is at most this. If you give neither `tol` nor
        `ftol`, ``"fast"`` uses ``ftol=1e-12`` (1e-8 with `approx_hess`), and ``"paper"`` and the
        baselines use ``tol=1e-5``.
    ftol : float, optional
        Stop when the estimated remaining decrease is at most this fraction both of abs(f) and of
        the decrease so far, or is below the noise. The test has no units, and also checks for
        plateaus and saddle points. docs/stopping.md gives its limits.
    x_scale : float or array_like, optional
        A characteristic scale for each variable. By default it is 1, or is measured if the first
        gradient suggests that the problem is badly scaled.
    first_step : float, optional
        The largest length of the first step, in units of `x_scale`.
    max_calls : int, optional
        The maximum number of points to evaluate. The default is 2000·(n + 1).
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``, called after each accepted step.
        It may raise StopIteration.
    approximator, solver, adapter : str, component or dict, optional
        A component to use in place of the method's own, or a dict of options for that one.
    oracle_order : int, optional
        Hide the derivatives above this order.
    curvature_tol : float, optional
        Also require that no eigenvalue of the Hessian at the solution is below ``-curvature_tol``.
    max_time : float, optional
        A time limit in seconds. No call is started that is expected to end after it.
    max_iter : int, optional
        The maximum number of accepted steps.
    workers : int, concurrent.futures.Executor or map-like callable, optional
        The number of calls that may run at once on threads, with -1 for one on each core; or an
        executor to run them on; or a function like ``multiprocessing.Pool().map``.
    processes : bool
        Use processes instead of threads, for functions that hold the GIL or are not thread-safe.
    vectorized : bool
        The functions take a matrix with a point in each row, and return an answer for each row.
    journal : path, optional
        Save every evaluation in this file, and replay those that it already holds.
    check_journal : bool
        Evaluate two of its points again, and one of `evaluations`, to see that they are of this
        function. This is the default.
    check_gradient : bool
        Compare `jac` with finite differences of `fun` before the run.
    keep_iterates : bool
        Keep every trial point in ``history["x"]``.
    tensor_error : bool
        Record the tensor's true error at each step. The calls for it are not counted.
    errordef : float, optional
        The rise of f at one standard error: 0.5 for a negative log-likelihood, and 1 for a χ². The
        result then has ``cov``, ``stderr`` and ``undetermined``. An oracle may supply its own.
    sigma_groups : sequence, optional
        A label for each residual. Each group has a noise level of its own, which is estimated.
    intervals : float, optional
        The level of profile-likelihood intervals, such as 0.95. The result then has ``intervals``
        and ``interval_status``, with a row for each variable. It needs `errordef` or residuals.
    intervals_of : sequence of names or indices, optional
        The variables and `derived` quantities that get an interval. By default all variables do.
    profiles : bool
        Also return their whole profiles, for plots.
    derived : dict, optional
        Functions by name, which take the parameters as `fun` does and return a number or an array.
        ``derived[name]`` of the result has ``value``, ``stderr`` and ``band``.
    from_result : result or path, optional
        An earlier result of this very problem, or its result.json. The fit is then not repeated.
    warm_start : result or path, optional
        An earlier result of a similar problem, or its result.json. The run begins at its point,
        with its curvature. `x0` may be left out, or gives the values of new and fixed variables.
    evaluations : path, table or (points, values), optional
        Evaluations of this function that you already have, such as a journal or a CSV file. The run
        goes on from the lowest, and fits its first model to them.
    listeners : sequence
        Plugins for this run alone, such as a `Tracker`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        It has SciPy's usual fields, ``ncalls`` (the distinct points evaluated) and ``history``.
        ``success`` is true only if `tol` or `ftol` was met. Otherwise ``x`` is the best point so
        far, and ``status`` is the `Status` that says why.

        If the optimality check of `ftol` ended the run, ``edm`` is the estimated distance to the
        minimum, ``edm_goal`` is its goal, and ``local_model`` is the `LocalModel` behind them.
        ``noise`` is the estimated error of f. With bounds, ``active_mask`` is −1 for a variable on
        its lower bound and 1 on its upper one. docs/configuration.md lists every field.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> result = minimize(rosen, [-1.2, 1.0], jac=rosen_der)
    >>> result.success, result.x.round(4)
    (True, array([1., 1.]))
    """
    if not isinstance(options, Mapping | None):
        raise UsageError(f"options must be a dict, not {options!r:.80}")
    keywords |= {
        "method": "fast" if method is None else method,
        "bounds": bounds,
        "constraints": constraints,
    }
    keywords |= {"tol": tol, "callback": callback} | translated(options or {}, ("disp",))
    is_shown, is_function = keywords.pop("disp", False), not isinstance(fun, Oracle | str)
    if isinstance(hess, HessianUpdateStrategy):
        hess = None  # it asks for a secant matrix, which is what no Hessian gets
    if is_function and is_scipys_name(method):
        keywords = under_scipys_name(keywords, options is not None)
        if asks_for_differences(jac):  # SciPy's methods that go without a gradient ignore these
            hess = hessp = None
    chosen = RunOptions.of(**keywords)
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
    result = launch(oracle, x0, chosen, assembly)
    if is_shown:
        print(summary(result))
    return result
