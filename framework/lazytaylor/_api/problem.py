"""From what the user says of the variables to what the run knows of them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeWarning

from lazytaylor._api.catching import Kinds, catching, caught_kinds
from lazytaylor._api.constraints import read_constraints, with_constraints
from lazytaylor._api.earlier import Earlier
from lazytaylor._api.evaluations import read_evaluations
from lazytaylor._api.features import LinearMap, moved_start
from lazytaylor._api.layout import ByName, Layout
from lazytaylor._api.options import RunOptions
from lazytaylor._api.sigma_groups import Grouped
from lazytaylor._core.box import Box, checked_box
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array, Mask
from lazytaylor._derivatives.colouring import Substitution, checked_pattern
from lazytaylor._evaluation.constraints import Constraint
from lazytaylor._evaluation.evaluation import Evaluation
from lazytaylor._evaluation.features import Features
from lazytaylor._evaluation.variables import Variables, label
from lazytaylor._plugins.loading import load


@dataclass
class Problem:
    """`oracle` takes flat vectors, and raises its `failures` only at a row of `starts`."""

    oracle: Oracle
    layout: Layout
    x0: Array
    box: Box | None
    logs: Mask
    starts: Array
    failures: Kinds
    pattern: Substitution | None  # of the Hessian, in the free variables
    features: Features | None = None
    linear: LinearMap | None = None  # by which the features have changed the variables
    errordef: float | None = None  # the oracle's own
    grouped: Grouped | None = None  # with `sigma_groups`
    constraints: Sequence[Constraint] = ()  # `oracle` evaluates the costly ones
    solution: Earlier | None = None  # in `from_result`
    warm: Earlier | None = None  # in `warm_start`
    evaluations: Sequence[tuple[Array, Evaluation]] = ()  # the user's, within the bounds

    def admits(self, x: Array) -> bool:
        """Return whether a point is within the bounds, and positive where it must be."""
        return (self.box is None or self.box.contains(x)) and bool((x[self.logs] > 0).all())

    def variables(self, start: int | None) -> Variables:
        return Variables(self.starts[start or 0], self.box, self.logs, self.layout.names)


def pose(oracle: Oracle, x0: Any, options: RunOptions, features: Features | None) -> Problem:
    warm = None if options.warm_start is None else Earlier.read(options.warm_start, "warm_start")
    if warm and x0 is None and oracle.start_point is None:
        x0 = warm.start_point()
    layout = _layout(oracle, x0, options)
    bounds = layout.bounds(oracle.problem_bounds if options.bounds is None else options.bounds)
    box = checked_box(bounds, layout.x0.size, partial(label, layout.names))
    x = _moved_in(layout, box)
    if np.count_nonzero(fixed := layout.chosen(options.fixed, "fixed")):
        box = Box(*(np.where(fixed, x, side) for side in box or (-np.inf, np.inf)))
    fixed = fixed if box is None else box.lower == box.upper
    if warm:
        x = warm.moved(layout, x, fixed)
        x = box.clip(x) if box else x
    log_scale = oracle.problem_log_scale if options.log_scale is None else options.log_scale
    logs, starts = _logs(layout, log_scale, x, fixed), x[None]
    if options.starts:
        variables = Variables(x, box, logs, layout.names)
        starts = _drawn(oracle, variables, options.starts, options.seed or 0)
        is_guessed = layout.chosen(list(x0) if isinstance(x0, Mapping) else x0 is not None, "x0")
        starts[0] = np.where(is_guessed | bool(warm), x, starts[0])
    failures, errordef = caught_kinds(oracle, options.catch), oracle.problem_errordef
    constraints = read_constraints([oracle.problem_constraints, options.constraints], layout)
    if layout.names:
        oracle = oracle.by_name(partial(ByName, layout, fixed))
    grouped = None
    if options.sigma_groups is not None:
        oracle = grouped = Grouped.around(oracle, options.sigma_groups)
    pattern = _pattern(oracle, options.hess_sparsity, fixed)
    oracle = with_constraints(oracle, constraints, layout)
    linear = LinearMap.of(features, x, box, logs) if features else None
    if constraints and linear:
        raise UsageError("constraints do not go with features that change the variables")
    if features and (warm or options.evaluations is not None):
        raise UsageError("features alter the problem, so warm_start and evaluations are not of it")
    if features:
        starts = np.array([moved_start(features, start, box, logs) for start in starts])
    if linear:
        if pattern and not linear.is_diagonal:
            raise UsageError("hess_sparsity does not hold once features have mixed the variables")
        oracle, box = linear.around(oracle), linear.box_in_y
        x, starts = linear.to_y(x), linear.to_y(starts)
    oracle = catching(oracle, failures, starts)
    parts = failures, pattern, features, linear, errordef, grouped, constraints
    problem = Problem(oracle, layout, x, box, logs, starts, *parts, warm=warm)
    if options.from_result is not None:
        problem.solution = _solution(problem, Earlier.read(options.from_result, "from_result"))
    if options.evaluations is not None:
        given = read_evaluations(options.evaluations, layout, oracle)
        problem.evaluations = [pair for pair in given if problem.admits(pair[0])]
    return problem


def _solution(problem: Problem, earlier: Earlier) -> Earlier:
    if not earlier.success:
        raise UsageError("from_result is of a run that has not converged; give its x as x0 instead")
    names = earlier.params and problem.layout.names and Layout(earlier.params).names
    if earlier.x.shape != problem.x0.shape or (names and names != problem.layout.names):
        raise UsageError("from_result has other parameters than this problem")
    if not problem.admits(earlier.x):
        raise UsageError("from_result is outside these bounds, or has other fixed values")
    return earlier


def _pattern(oracle: Oracle, given: Any, fixed: Mask) -> Substitution | None:
    if given is None:
        return None
    if oracle.may_be_sparse or oracle.has_hessp or oracle.has_approx_hess:
        raise UsageError("hess_sparsity takes the place of hess, hessp and approx_hess: give one")
    given = load(given) if isinstance(given, str) else given
    whole, free = checked_pattern(given, "hess_sparsity", fixed.size, fixed.size), ~fixed
    return Substitution(whole[free][:, free]) if free.any() else None


def _layout(oracle: Oracle, x0: Any, options: RunOptions) -> Layout:
    own = None if oracle.start_point is None else Layout(oracle.start_point)
    if own is None and options.starts:
        x0 = _completed(
            x0, oracle.problem_bounds if options.bounds is None else options.bounds, options
        )
    layout = own if own and x0 is None else Layout(x0)
    if own and own.x0.size != layout.x0.size:
        raise UsageError(f"x0 has {layout.x0.size} entries, but the oracle takes {own.x0.size}")
    if own and own.names and own.names != layout.names:
        names = ", ".join(oracle.start_point)
        raise UsageError(f"x0 must be a dict of the oracle's parameters, in its order: {names}")
    return layout


def _completed(x0: Any, bounds: Any, options: RunOptions) -> Any:
    """Return x0 with placeholders for the variables that are drawn. A fixed one needs a value."""
    if isinstance(x0, Mapping) and isinstance(corner := _upper_corner(bounds), dict):
        drawn = [name for name in corner if name not in x0]
        completed = {**corner, **x0} if drawn else x0  # one more guess must not change the order
        whole = Layout(completed)
        if not (whole.chosen(options.fixed, "fixed") & whole.chosen(drawn, "bounds")).any():
            return completed
    elif x0 is not None or not options.fixed:
        return _upper_corner(bounds) if x0 is None else x0
    raise UsageError("a variable that is fixed needs its value in x0")


def _upper_corner(bounds: Any) -> Any:
    """Return a stand-in for x0 that has its names and shapes, or None if they are unknown."""

    def upper(pair: Any) -> Array:
        sides = np.broadcast_arrays(*(np.array(side, float) for side in pair))
        return np.asarray(np.nan_to_num(sides[1]))

    try:
        if isinstance(bounds, Mapping):
            return {name: upper(pair) for name, pair in bounds.items()}
        return upper((bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else np.transpose(bounds))
    except (TypeError, ValueError, IndexError):
        return None


def _drawn(oracle: Oracle, variables: Variables, count: int, seed: int) -> Array:
    """Sobol's points: the first ones stay the same when more are asked for."""
    from scipy.stats import qmc  # slow to import

    n = variables.free.size
    lower, upper = variables.free_box or (np.full(n, -np.inf), np.full(n, np.inf))
    with np.errstate(over="ignore"):
        widths = upper - lower
    for i in np.flatnonzero(~np.isfinite(widths)):
        raise UsageError(
            f"starts are drawn within the bounds, so {variables.name(int(i))} needs two finite "
            "ones (above 0 on a log scale); or fix it"
        )
    shares = qmc.Sobol(max(n, 1), seed=seed).random_base2((count - 1).bit_length())[:count, :n]
    starts = np.array([variables.whole(lower + share * widths) for share in shares])
    of_all = np.full(starts.shape, 0.5)
    of_all[:, variables.free] = shares
    if (own := oracle.start_quantiles(of_all)) is None or variables.box is None:
        return starts
    return np.where(np.isnan(own), starts, variables.box.clip(own))


def _moved_in(layout: Layout, box: Box | None) -> Array:
    x = layout.x0
    if box is None or box.contains(x):
        return x
    inside = box.clip(x)
    first, *others = np.flatnonzero(inside != x)
    name = layout.names[first] if layout.names else f"x0[{first}]"
    message = f"{name} = {x[first]:g} is outside its bounds, and is moved to {inside[first]:g}"
    more = f"; so are {len(others)} more" if others else ""
    warnings.warn(message + more, OptimizeWarning, stacklevel=5)
    return inside


def _logs(layout: Layout, given: Any, x: Array, fixed: Mask) -> Mask:
    logs = layout.chosen(given, "log_scale") & ~fixed
    for i in (i for i in logs.nonzero()[0].tolist() if x[i] <= 0):
        name = label(layout.names, i)
        raise UsageError(f"{name} is on a log scale, so it must start above 0, not at {x[i]:g}")
    return logs
