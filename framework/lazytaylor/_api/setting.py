"""What a problem offers, what the components are told of a run, and what is refused beforehand."""

import math
from dataclasses import replace

from lazytaylor._api.options import RunOptions
from lazytaylor._api.problem import Problem
from lazytaylor._core.checks import checked_scale, require_memory
from lazytaylor._core.methods import PAPER_TOL, Baseline, Preset
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.records import Setting, Structure
from lazytaylor._core.status import UsageError
from lazytaylor._derivatives.colouring import ColumnGroups
from lazytaylor._derivatives.noisy import MOST_VARIABLES
from lazytaylor._evaluation.variables import Variables
from lazytaylor._evaluation.workers import Workers

_FEW_VARIABLES = 12  # their Hessian is held dense, which allows p = 3 and saves calls
_NOT_WITH_CONSTRAINTS = ("hess_sparsity", "curvature_tol", "evaluations")
_FEW_IN_A_FIT = 100  # their Jacobian too, which allows second-order terms in the residuals


def structure_of(
    problem: Problem, variables: Variables, options: RunOptions, groups: ColumnGroups | None
) -> Structure:
    """Return all that the problem offers. A matrix that may be sparse counts as sparse."""
    oracle, n, limit = problem.oracle, variables.start.size, options.oracle_order
    order = oracle.order if limit is None else min(oracle.order, limit)
    order = min(order, 2) if variables.has_logs else order
    loss = oracle.sum_of_squares.loss if oracle.sum_of_squares else None
    terms = n, order, variables.free_box, loss
    if problem.constraints:
        _require_fit_for_constraints(problem, variables, options, order, groups is not None)
        return Structure("constrained", *terms)
    if options.noise:
        return as_noisy(Structure("general", *terms))
    is_large = n > (_FEW_IN_A_FIT if loss else _FEW_VARIABLES) or options.approximator is not None
    if problem.pattern:
        return Structure("sparse_hess", *terms, problem.pattern.count)
    if loss:
        is_sparse = is_large and (order or groups)
        colours = groups.count if groups and not order else None
        return Structure("sparse_squares" if is_sparse else "squares", *terms, colours)
    if oracle.has_approx_hess and order:
        return Structure("approx_hess", *terms)
    if (oracle.has_hessp or (oracle.may_be_sparse and is_large)) and limit not in (0, 1):
        return Structure("sparse_hess", *terms, colours=0)
    return Structure("general", *terms)


def _require_fit_for_constraints(
    problem: Problem, variables: Variables, options: RunOptions, order: int, has_groups: bool
) -> None:
    unfit = [name for name in _NOT_WITH_CONSTRAINTS if getattr(options, name) is not None]
    unfit += [name for name in ("noise", "tensor_error") if getattr(options, name)]
    for name in unfit + ["jac_sparsity"] * has_groups:
        raise UsageError(f"{name} does not go with constraints")
    is_exact = order and all(one.jac or one.matrix is not None for one in problem.constraints)
    for one in problem.constraints:
        if one.keep_feasible and (one.matrix is None or not is_exact or variables.has_logs):
            raise UsageError(
                f"{one.label} has keep_feasible, which holds only for a linear constraint, with "
                "all derivatives given and without log_scale; bounds always hold"
            )


def as_noisy(structure: Structure) -> Structure:
    if structure.n > MOST_VARIABLES:
        raise UsageError(f"noise takes at most {MOST_VARIABLES} variables, not {structure.n}")
    return Structure("noisy", structure.n, 0, structure.box, structure.loss)


def make_setting(
    structure: Structure,
    problem: Problem,
    variables: Variables,
    method: Preset | Baseline,
    workers: Workers,
    options: RunOptions,
) -> Setting:
    """Return the setting of a run that makes use of this structure."""
    x, kind, q = variables.start, structure.kind, structure.order
    given = problem.layout.spread(options.x_scale, "x_scale", 1.0)
    x_scale = checked_scale(given, variables.x0.size)
    tol, seed = PAPER_TOL if options.tol is None else options.tol, options.seed or 0
    if isinstance(method, Baseline):
        q = min(q, method.uses)
        plain = Setting(x, q + 1, q, tol, box=structure.box, loss=structure.loss, seed=seed)
        return replace(
            plain,
            jac_calls=structure.colours,
            is_noisy=kind == "noisy",
            is_constrained=kind == "constrained",
        )
    width = int(workers.own_width) if math.isfinite(workers.own_width) else 1
    if kind == "sparse_hess":
        if options.order not in (None, 2):
            raise UsageError(f"a sparse Hessian goes with order=2, not {options.order}")
        p, q = 2, min(q, 1)
    elif kind == "noisy":
        if options.order not in (None, 2) or options.curvature_tol is not None:
            raise UsageError("noise goes with order=2, and without curvature_tol")
        p = 2
    else:
        p = options.order or (
            1 if kind == "sparse_squares" else method.default_order(x.size, q, width)
        )
    return Setting(
        x,
        p,
        q,
        tol,
        width,
        None if x_scale is None else x_scale[variables.free],
        options.first_step,
        structure.box,
        structure.loss,
        has_approx_hess=kind == "approx_hess",
        hess_calls=structure.colours if kind == "sparse_hess" else None,
        jac_calls=None if kind == "sparse_hess" else structure.colours,
        has_sparse_jacobian=kind == "sparse_squares",
        seed=seed,
        is_noisy=kind == "noisy",
        is_constrained=kind == "constrained",
    )


def require_fit(
    oracle: Oracle, variables: Variables, setting: Setting, options: RunOptions
) -> None:
    if options.curvature_tol is not None:
        axes = 2 if setting.oracle_order else 3
        require_memory("curvature_tol", 4 * 8 * setting.n**axes, "leave it out")
    if options.check_gradient and not setting.oracle_order:
        raise UsageError("check_gradient needs a gradient to check: give jac")
    if options.tensor_error and variables.has_logs and setting.order > 2:
        raise UsageError("tensor_error cannot be had with log_scale above order=2")
    if options.tensor_error and oracle.order < setting.order:
        raise UsageError(f"tensor_error needs an oracle with derivatives of order {setting.order}")
