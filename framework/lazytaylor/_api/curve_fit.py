"""`curve_fit` turns a model and data into residuals for `least_squares`."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from lazytaylor._api.curve import Curve
from lazytaylor._api.earlier import Earlier
from lazytaylor._api.least_squares import as_bounds, least_squares
from lazytaylor._api.options import INFERENCE_KEYS
from lazytaylor._core.box import checked_box
from lazytaylor._core.checks import amount, function
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array, Mask
from lazytaylor._evaluation.variables import label

_ONLY_FOR_MINPACK = ("factor", "diag")


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = None,
    method: Any = None,
    jac: Callable[..., Any] | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: Literal["raise", "omit"] | None = None,
    **options: Any,
) -> tuple[Any, ...]:
    """Fit ``f(xdata, *parameters)`` to `ydata`, as SciPy's function does.

    Parameters
    ----------
    f : callable
        The model.
    xdata : array_like or object
        The independent variable, which is the model's first argument.
    ydata : array_like
        The measurements. Those that are masked here, in `xdata` or in `sigma` are left out.
    p0 : array_like, optional
        The initial guess. The default is 1 for each parameter of `f`, or a point inside the bounds.
    sigma : float, array_like or matrix, optional
        The standard deviations of `ydata`, or its covariance matrix.
    absolute_sigma : bool
        Take `sigma` as absolute. Otherwise the covariance is scaled by the residuals' variance.
    check_finite : bool, optional
        Refuse data with NaN or inf. This is the default unless there is a `nan_policy`.
    bounds, method, **options
        As for `least_squares`. With ``loss="poisson"``, `ydata` are counts and `f` gives their
        expected numbers. `sigma_groups` has a label for each entry of `ydata`. The functions in
        `derived` take the parameters as `f` does, without `xdata`. `intervals_of` may use the
        names of `f`'s parameters.
    jac : callable, optional
        ``jac(xdata, *parameters)`` returns the model's derivatives, one row for each measurement.
    full_output : bool
        Also return `least_squares`'s result (with ``fvec``), its message, and 1. That result has
        the intervals, the derived quantities and the summary.
    nan_policy : {"raise", "omit"}, optional
        "omit" leaves out the measurements where `xdata` or `ydata` is NaN.

    Returns
    -------
    parameters, covariance : ndarray
        If the data do not determine a parameter, its row and column of the covariance are inf, and
        there is a warning.

    Raises
    ------
    RuntimeError
        If no minimum was found, or none is attained because parameters keep growing. Its attribute
        ``result`` has the status and the best point so far.

    Examples
    --------
    >>> best, cov = curve_fit(lambda t, a, k: a * np.exp(-k * t), [0, 1, 2, 3], [2, 1.2, 0.8, 0.4])
    >>> best.round(2), np.sqrt(np.diag(cov)).round(2)
    (array([2. , 0.5]), array([0.05, 0.03]))
    """
    for name in ("args", "kwargs", "vectorized"):
        if name in options:
            raise UsageError(f"curve_fit takes no {name}: f is called as f(xdata, *parameters)")
    if isinstance(p0, Mapping) or isinstance(bounds, Mapping):
        raise UsageError("p0 and bounds must be sequences; least_squares takes parameters by name")
    if p0 is None and options.get("fixed"):
        raise UsageError("a parameter that is fixed needs its value in p0")
    if not (full_output or options.get("listeners")):
        for name in (name for name in INFERENCE_KEYS if options.get(name) is not None):
            raise UsageError(f"{name} needs full_output=True, whose third value is the result")
    xdata, y, sigma, kept, present = _data(xdata, ydata, sigma, check_finite, nan_policy)
    if (labels := options.get("sigma_groups")) is not None:
        options["sigma_groups"] = _of_measurements(np.ravel(labels), np.size(ydata), present, kept)
    if is_poisson := options.get("loss") == "poisson":
        if sigma is not None:
            raise UsageError("loss='poisson' takes no sigma: the counts' variance is their mean")
        options |= {"loss": "linear", "errordef": 0.5}
    deviations = _deviations(sigma, y.size, kept)
    by_columns = bool(options.pop("col_deriv", False))
    curve = Curve(function("f", f), jac, xdata, y, deviations, by_columns, kept, is_poisson)
    if p0 is None and options.get("warm_start") is not None:
        p0 = Earlier.read(options["warm_start"], "warm_start").x
    start = _default_start(f, bounds) if p0 is None else _flat(p0)
    names = _names(f, len(start)) if full_output else None
    result = least_squares(
        curve,
        start,
        (is_poisson or curve.jacobian) if callable(jac) else jac,
        bounds,
        method,
        absolute_sigma=absolute_sigma,
        **_by_position(_renamed(options), names),
    )
    if names:
        _add_names(result, names)
    if not result.success:
        error = RuntimeError(f"Optimal parameters not found: {result.message}")
        vars(error)["result"] = result
        raise error
    if result.cov is None:
        result.cov = np.broadcast_to(np.nan, 2 * result.x.shape)
    if not np.isfinite(result.stderr).all():
        reason = result.message if len(result.undetermined) else "There are too few data or calls."
        if "errordef" in options and result.active_mask.any() and not len(result.undetermined):
            reason = "A parameter is on a bound, so ask for its interval."
        message = f"Covariance of the parameters could not be estimated in full. {reason}"
        warnings.warn(message, OptimizeWarning, stacklevel=2)
    result.fvec = result.fun
    return (result.x, result.cov, *((result, result.message, 1) if full_output else ()))


def _names(f: Callable[..., Any], n: int) -> list[str] | None:
    """Return the names of the model's first n parameters, if its signature has them."""
    names = _positional_names(f)[1 : n + 1]
    return names if len(names) == n else None


def _positional_names(f: Callable[..., Any]) -> list[str]:
    try:
        parameters = inspect.signature(f).parameters.values()
    except ValueError:  # some built-ins have no signature
        return []
    return [p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def _by_position(options: dict[str, Any], names: list[str] | None) -> dict[str, Any]:
    """Return the options as `least_squares` takes them for a flat vector."""
    if isinstance(derived := options.get("derived"), Mapping):
        for name in derived.keys() & (names or ()):
            raise UsageError(f"derived quantity {name!r} has the name of a parameter")
        own = {name: function(f"derived {name!r}", entry) for name, entry in derived.items()}
        options["derived"] = {name: partial(_unpacking, entry) for name, entry in own.items()}
    if names and isinstance(keys := options.get("intervals_of"), str | list | tuple):
        keys, known = [keys] if isinstance(keys, str) else keys, [*names, *(derived or ())]
        for key in (key for key in keys if isinstance(key, str) and key not in known):
            raise UsageError.unknown("name in intervals_of:", key, known)
        options["intervals_of"] = [names.index(key) if key in names else key for key in keys]
    return options


def _unpacking(quantity: Callable[..., Any], x: Array) -> Any:
    return quantity(*x)


def _add_names(result: OptimizeResult, names: list[str]) -> None:
    result.update(names=names, params=dict(zip(names, result.x.tolist(), strict=True)))
    if "profiles" in result:
        renamed = {label(None, i): name for i, name in enumerate(names)}
        result.profiles = {renamed.get(key, key): rows for key, rows in result.profiles.items()}


def _of_measurements(labels: Any, size: int, *masks: Mask | None) -> Any:
    if labels.size != size:
        raise UsageError(f"sigma_groups has {labels.size} labels, but ydata has {size} entries")
    for mask in masks:
        labels = labels if mask is None else labels[mask]
    return labels


def _flat(p0: Any) -> Any:
    with suppress(ValueError):  # a ragged one is refused later, by name
        return np.asarray(p0).ravel()
    return p0


def _data(
    xdata: Any, ydata: ArrayLike, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> tuple[Any, Array, Any, Mask | None, Mask | None]:
    """Return x, y, sigma, which entries of the flat y are not masked, and which entries of the
    flat `ydata` are in y. Either mask may be None for all."""
    if nan_policy not in (None, "raise", "omit"):
        raise UsageError(f"nan_policy must be None, 'raise' or 'omit', not {nan_policy!r}")
    is_array = isinstance(xdata, list | tuple | np.ndarray)  # anything else is the model's affair
    x, y = np.asarray(xdata, float) if is_array else xdata, np.asarray(ydata, float)
    is_masked = _masked(y.shape, ydata, sigma, xdata if is_array else None)
    is_strict = nan_policy is None if check_finite is None else check_finite
    for name, array in [("ydata", y), *[("xdata", x)] * is_array]:
        if is_masked is not None and array.shape[array.ndim - y.ndim :] == y.shape:
            array = array[..., ~is_masked]
        elif is_masked is not None and array.shape[: y.ndim] == y.shape:
            array = array[~is_masked]
        if (is_strict and not np.isfinite(array).all()) or (
            nan_policy == "raise" and np.isnan(array).any()
        ):
            raise UsageError(f"{name} contains NaN or inf; nan_policy='omit' leaves out the NaNs")
    present = None
    if nan_policy == "omit":
        numbers = np.asarray(x, float)
        kept = ~(np.isnan(y) | np.isnan(numbers).reshape(-1, *y.shape).any(axis=0))
        if not kept.all():
            present = kept.ravel()
            x, y, is_masked = (
                numbers[..., kept],
                y[kept],
                None if is_masked is None else is_masked[kept],
            )
        if sigma is not None and np.shape(sigma)[:1] == (kept.size,):
            sigma = np.asarray(sigma)[np.ix_(*[kept.ravel()] * np.ndim(sigma))]
    if not y.size or (is_masked is not None and is_masked.all()):
        raise UsageError("ydata must not be empty")
    return x, y, sigma, None if is_masked is None else ~is_masked.ravel(), present


def _masked(shape: tuple[int, ...], ydata: Any, sigma: Any, xdata: Any) -> Mask | None:
    """Return the measurements that any of the arrays masks. `xdata` may be a list of such."""
    is_list = isinstance(xdata, list | tuple)
    given = ydata, sigma, *(xdata if is_list else [xdata])
    arrays = [a for a in given if isinstance(a, np.ma.MaskedArray) and np.ma.is_masked(a)]
    if not arrays:
        return None
    is_masked = np.zeros(shape, bool)
    for array in arrays:
        mask: Any = np.ma.getmaskarray(array)
        if mask.shape[: len(shape)] == shape != mask.shape[mask.ndim - len(shape) :]:
            mask = mask.reshape(*shape, -1).any(axis=-1)  # a row for each measurement
        if mask.shape[mask.ndim - len(shape) :] != shape:
            raise UsageError(f"a mask of shape {mask.shape} does not fit ydata's shape {shape}")
        is_masked |= mask.reshape(-1, *shape).any(axis=0)
    return is_masked


def _deviations(sigma: ArrayLike | None, m: int, kept: Mask | None) -> Array | None:
    if sigma is None:
        return None
    given = np.asarray(sigma, float)
    if given.size > 1 and given.shape not in ((m,), (m, m)):
        raise UsageError(f"sigma must have shape (), ({m},) or ({m}, {m}), not {given.shape}")
    if given.size > 1 and kept is not None:
        given = given[np.ix_(*[kept] * given.ndim)]
    if given.size == 1 or given.ndim == 1:
        if not (given.size and (np.abs(given) > 0).all()):
            raise UsageError("sigma must not be 0 or NaN, or empty")
        return given.ravel()
    try:
        return np.asarray(np.linalg.cholesky(given))
    except np.linalg.LinAlgError:
        raise UsageError("sigma must be positive definite") from None


def _default_start(f: Callable[..., Any], bounds: Any) -> Array:
    n = len(_positional_names(f)) - 1
    if n < 1:
        raise UsageError("the number of parameters cannot be read from f's signature; give p0")
    box = checked_box(as_bounds(bounds), n)
    if box is None:
        return np.ones(n)
    (low, high), (has_low, has_high) = np.nan_to_num(box), np.isfinite(box)
    start: Array = np.select(
        [has_low & has_high, has_low, has_high], [low / 2 + high / 2, low + 1, high - 1], 1.0
    )
    return start


def _renamed(options: dict[str, Any]) -> dict[str, Any]:
    """SciPy also passes on the keywords of `leastsq`."""
    options = {name: value for name, value in options.items() if name not in _ONLY_FOR_MINPACK}
    if most := options.pop("maxfev", None):
        options.setdefault("max_nfev", most)
    if precision := options.pop("epsfcn", None):
        options.setdefault("diff_step", amount("epsfcn", precision) ** 0.5)
    return options
