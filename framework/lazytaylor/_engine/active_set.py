"""The active-set step: a step s within the box, from a solver that knows no bounds.

The model M is minimized with the active variables fixed on their bounds. If that step leaves the
box, a search along its projection adds to the active set; if not, the variables that ∇M points
inward for are released. See Nocedal and Wright, Numerical Optimization, section 16.7.
"""

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from lazytaylor._core.box import Box
from lazytaylor._core.checks import expect
from lazytaylor._core.interfaces import SubproblemSolver
from lazytaylor._core.model import Model, Proposal
from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, Mask, Tensor, is_finite, norm

_MAX_ACTIVE_SETS = 50  # a projected search adds many bounds at once, so a few are the rule


def box_of_steps(point: Point, tensor: Tensor) -> Box | None:
    """Return the bounds on a step from this point, in the tensor's variables."""
    if point.box is None:
        return None
    lower, upper = point.box.lower - point.x, point.box.upper - point.x
    scale = tensor.scale
    return Box(lower, upper) if scale is None else Box(lower / scale, upper / scale)


def destination(point: Point, tensor: Tensor, step: Array) -> Array:
    """Return x + s. A step to a bound ends exactly on it."""
    y = point.x + (step if tensor.scale is None else tensor.scale * step)
    if point.box is None or (box := box_of_steps(point, tensor)) is None:
        return y
    y = point.box.clip(y)
    np.putmask(y, step >= box.upper, point.box.upper)
    np.putmask(y, step <= box.lower, point.box.lower)
    return y


def solve_in_box(
    solver: SubproblemSolver, model: Model, unbounded: Model, is_free: bool
) -> Proposal:
    """Return a step within the model's box that minimizes it on its active set.

    `unbounded` is the same model without that box. In a free block no certificate is computed. A
    step with no active bound keeps its solver's claim, to be audited as it is without bounds.
    """
    box, step = model.box, np.zeros(model.tensor.n)
    assert box is not None
    active, best = box.active(step, model.slope), None
    for _ in range(_MAX_ACTIVE_SETS):
        found = _solve_reduced(solver, unbounded, active, step)
        if not is_finite(found.step):
            break
        if not box.contains(found.step):
            step, blocked = _projected_search(model, box, step, found.step)
            active |= blocked
            continue
        if best and not model.value(found.step) < model.value(best.step):
            break
        step, best = found.step, found
        if not (count := np.count_nonzero(active)):
            break
        active &= box.active(step, model.gradient(step))
        if np.count_nonzero(active) == count:
            break
    best = best or model.propose(step)
    if is_free:
        return best
    best = best._replace(certified=model.propose(best.step).certified)
    return best if best.certified or not solver.certifies else _polish(model, box, best)


def _solve_reduced(solver: SubproblemSolver, model: Model, active: Mask, step: Array) -> Proposal:
    """Return the solver's step with the active variables fixed where `step` has them."""
    if not (count := np.count_nonzero(active)):
        return expect(Proposal, solver.solve(model))
    fixed, free = step * active, ~active
    decrease = -model.smooth_value(fixed) if np.count_nonzero(fixed) else 0.0
    if count == step.size:
        return Proposal(fixed, decrease, certified=False)
    found = expect(Proposal, solver.solve(model.on_face(free, fixed)))
    return Proposal(np.where(free, found.step, fixed), decrease + found.predicted, certified=False)


def _projected_search(model: Model, box: Box, step: Array, target: Array) -> tuple[Array, Mask]:
    """Return the projection of `target`, or the first bound on the way to it if M is lower there;
    and the variables that bounds have blocked."""
    direction = target - step
    bounds = np.where(direction < 0, box.lower, box.upper)
    breakpoints = np.full(step.size, np.inf)
    np.divide(bounds - step, direction, out=breakpoints, where=direction != 0)

    def along(fraction: float) -> tuple[float, Array, Mask]:
        blocked = breakpoints <= fraction
        point = box.clip(np.where(blocked, bounds, step + fraction * direction))
        return model.value(point), point, blocked

    first, last = along(min(float(breakpoints.min()), 1.0)), along(1.0)
    return last[1:] if last[0] <= first[0] else first[1:]


def _polish(model: Model, box: Box, proposal: Proposal) -> Proposal:
    """Descend from a step by L-BFGS-B until it meets the paper's conditions, if it can.

    That is needed where M is not convex, since a reduced minimizer may then lie beyond a bound.
    """
    length = norm(proposal.step)
    value_unit = length * norm(model.projected_slope)
    if not 0 < value_unit < np.inf:
        return proposal
    unit = 2.0 ** np.round(np.log2(length))  # so that a bound is met exactly

    def scaled(u: Array) -> tuple[float, Array]:
        return model.value(unit * u) / value_unit, model.gradient(unit * u) * (unit / value_unit)

    def stop_when_certified(intermediate_result: OptimizeResult) -> None:
        if model.propose(unit * intermediate_result.x).certified:
            raise StopIteration

    found = minimize(
        scaled,
        proposal.step / unit * (model.value(proposal.step) < 0),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(box.lower / unit, box.upper / unit),
        callback=stop_when_certified,
        options={"gtol": 0.0, "ftol": 0.0},
    )
    polished = model.propose(box.clip(unit * found.x))
    return polished if polished.certified else proposal
