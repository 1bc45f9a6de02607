"""What the components are told of a run, and what is refused before it begins."""

import math
from dataclasses import replace

from lazytaylor._api.options import RunOptions
from lazytaylor._api.problem import Problem
from lazytaylor._core.checks import checked_scale, require_memory
from lazytaylor._core.methods import PAPER_TOL, Baseline, Preset
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.records import Setting
from lazytaylor._core.status import UsageError
from lazytaylor._evaluation.variables import Variables
from lazytaylor._evaluation.workers import Workers


def make_setting(
    problem: Problem,
    variables: Variables,
    method: Preset | Baseline,
    workers: Workers,
    options: RunOptions,
) -> Setting:
    oracle, layout = problem.oracle, problem.layout
    x, box = variables.start, variables.free_box
    has = oracle.order if options.oracle_order is None else min(oracle.order, options.oracle_order)
    has = min(has, 2) if variables.has_logs else has
    x_scale = checked_scale(layout.spread(options.x_scale, "x_scale", 1.0), variables.x0.size)
    x_scale = None if x_scale is None else x_scale[variables.free]
    tol = PAPER_TOL if options.tol is None else options.tol
    loss = oracle.sum_of_squares.loss if oracle.sum_of_squares else None
    if isinstance(method, Baseline):
        has = min(has, method.uses)
        return Setting(x, has + 1, has, tol, box=box, loss=loss)
    width = int(workers.own_width) if math.isfinite(workers.own_width) else 1
    order = options.order or method.default_order(x.size, has, width)
    approximate = oracle.has_approx_hess and has > 0
    return Setting(x, order, has, tol, width, x_scale, options.first_step, box, loss, approximate)


def with_hessian(setting: Setting, calls: int, order: int | None) -> Setting:
    """For a run on a Hessian that is never dense, and costs this many calls."""
    if order not in (None, 2):
        raise UsageError(f"a sparse Hessian goes with order=2, not {order}")
    return replace(setting, order=2, oracle_order=min(setting.oracle_order, 1), hess_calls=calls)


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
