"""A step inside the box, from a solver that knows no bounds."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from lazytaylor._core.box import Box
from lazytaylor._core.checks import expect
from lazytaylor._core.interfaces import SubproblemSolver
from lazytaylor._core.model import Model, Proposal
from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, Mask, Tensor, norm

_MOST_FACES = 50  # a bent path runs into many bounds at once, so a few are the rule
_HALVINGS = 12
_MOST_STIFFENING = 1e6  # beyond it the free variables hardly move, which says nothing of their step


def box_of_steps(point: Point, tensor: Tensor) -> Box | None:
    """The bounds on a step from this point, in the tensor's variables."""
    if point.box is None:
        return None
    scale = 1.0 if tensor.scale is None else tensor.scale
    return Box(*((side - point.x) / scale for side in point.box))


def destination(point: Point, tensor: Tensor, step: Array) -> Array:
    """x + s. A step to a bound ends exactly on it."""
    y = point.x + (step if tensor.scale is None else tensor.scale * step)
    if point.box is None or (box := box_of_steps(point, tensor)) is None:
        return y
    lower, upper = point.box
    return np.where(step <= box.lower, lower, np.where(step >= box.upper, upper, point.box.clip(y)))


def solve_in_box(solver: SubproblemSolver, model: Model, box: Box, is_free: bool) -> Proposal:
    """Minimize on a face; follow the bent path where that runs into a bound; and let go of the
    variables that the model then pulls inward. `box` bounds the step. In a free block, a step that
    meets no bound keeps its solver's claim, to be audited as it is without bounds."""
    step = np.zeros(model.tensor.n)
    free, best = ~box.holds(step, model.slope), None
    for _ in range(_MOST_FACES):
        target, predicted, claimed = _solve_on_face(solver, model, free, step)
        if not np.isfinite(target).all():
            break
        if not box.contains(target):
            step, arrived = _bend(model, box, step, target)
            free &= ~arrived
            continue
        if claimed and is_free and best is None:
            return Proposal(target, predicted, certified=True)
        step = target
        if best and not model.value(step) < model.value(best.step):
            break
        best = model.propose(step)._replace(predicted=predicted)
        if free.all() or not (released := ~free & ~box.holds(step, model.gradient(step))).any():
            break
        free |= released
    best = best or model.propose(step)
    is_done = best.certified or is_free or not solver.certifies
    return best if is_done else _polish(model, box, best)


def _solve_on_face(solver: SubproblemSolver, model: Model, free: Mask, step: Array) -> Proposal:
    """The other variables stay where `step` has them. Only the whole model's certificate holds."""
    corner, inner = np.where(free, 0.0, step), norm(step[free])
    gain = model.propose(corner).predicted if corner.any() else 0.0
    if not free.any():
        return Proposal(corner, gain, certified=False)
    face = replace(model, box=None) if free.all() else model.on_face(free, corner)
    if inner:  # so that the regularizer pulls as hard as it does with the whole step
        stiffening = np.power(norm(step) / inner, model.order - 1)
        face = replace(face, sigma=float(model.sigma * min(stiffening, _MOST_STIFFENING)))
    found = expect(Proposal, solver.solve(face))
    claimed = found.certified and bool(free.all())
    return Proposal(np.where(free, found.step, corner), gain + found.predicted, claimed)


def _bend(model: Model, box: Box, step: Array, target: Array) -> tuple[Array, Mask]:
    """The lowest of some points on the projected path, and the variables that bounds stop."""
    direction = target - step
    shares = np.where(direction == 0, np.inf, box.room(step, direction) / np.abs(direction))
    ends = np.where(direction < 0, box.lower, box.upper)
    first = min(float(shares.min()), 1.0)
    tries = [share for share in 0.5 ** np.arange(_HALVINGS) if share > first] + [first]

    def along(share: float) -> Array:
        return box.clip(np.where(shares <= share, ends, step + share * direction))

    share, least = first, np.inf
    for tried in tries:
        if (value := model.value(along(tried))) >= least:
            break
        share, least = tried, value
    if not least <= model.value(along(first)):
        share = first
    return along(share), shares <= share


def _polish(model: Model, box: Box, proposal: Proposal) -> Proposal:
    """Where the model is not convex, a face's own minimizer may lie beyond a bound. Descend from
    the step until it meets the paper's conditions."""
    length = norm(proposal.step)
    height = length * norm(model.projected_slope)
    if not 0 < height < np.inf:
        return proposal
    unit = 2.0 ** np.round(np.log2(length))  # so that a bound is met exactly

    def scaled(u: Array) -> tuple[float, Array]:
        return model.value(unit * u) / height, model.gradient(unit * u) * (unit / height)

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
