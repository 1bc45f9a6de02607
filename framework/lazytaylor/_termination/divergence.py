"""Recognizing that there is no minimum to be reached.

Either f decreases without limit, or it approaches a limit while some variables grow without one.
The second happens in a fit whose data favour a limiting form of the model, such as a straight line
for a saturation curve. For one such variable x, measured from its start, let u = 1/x, so that the
limit is u = 0. If the linearized fit is best at u*, the Gauss–Newton step is δx = (1 − u*/u)·x. For
u* > 0 the minimum is attained, and δx/x is below 1 and shrinks. Otherwise it is above 1 and grows.

`DivergenceWatch` makes that test, which may cost a Jacobian. So it waits until some variable has
gone far, and the decrease of χ², m·Δf/f for m residuals, has become insignificant.

Any run ends too once a variable has grown by a factor of 1e100, or of 1e15 under constraints.

A run may also get so far that what is left to gain is below `ftol`, or is lost in rounding. Then
the optimality check ends it, and `RunawayCheck` tells that from a minimum. Only such a result has
an `edm`.
"""

import math

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import Array, Mask, norm
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Ending, Reason
from lazytaylor._termination.goal import Goal
from lazytaylor._termination.messages import listed
from lazytaylor._termination.quadratic import QuadraticModel
from lazytaylor._termination.svd import JacobianSVD

_UNBOUNDED = 1e15  # times the start's scale: such a decrease leaves no digit of the problem
_MOST_GROWTH = 1e100  # of a variable since the start, which may have been in quite wrong units
_PERIOD = 3  # times n + 1: the steps between two tests of the variables
_INSIGNIFICANT = 1e-2  # a decrease of χ² from one test to the next
_FAR = 4.0  # times a variable's size at the start
_NEGLIGIBLE, _NEGLIGIBLE_AT_ZERO = 1e-6, 1e-24  # of f, and of the decrease so far
_LONG_WAY = 0.1  # of a variable's size
_COMPARABLE = 0.1  # a change of f counts if it is this share of the one that it is compared with
_LEVEL = 1e-3  # of f: the change that still counts as level, on a probe back to x0
_MOST_VALLEYS = 8  # that are probed


def _not_attained(tools: Toolkit, runs_away: Mask) -> Reason:
    names = listed(tools.counter.variables, runs_away)
    advice = (
        "The data favour a limiting form of the model. Fit that simpler model, or bound"
        if tools.setting.loss
        else "Bound"
    )
    return Status.NOT_ATTAINED, (
        "The minimum seems not to be attained: f has all but stopped decreasing, while the size of "
        f"{names} keeps growing. {advice} or fix what grows."
    )


class RunawayCheck:
    """At a minimum x converges with f. In an endless valley only f does.

    So variables run away if they have grown, and the last negligible decrease of f has still moved
    them a long way out. They do too if they have gone far along a direction that is now flat, for
    one long step or noise may have hidden the end of the approach. In both cases a probe back along
    the valley decides: if f is the same there, the valley is level, as when only a sum matters.
    If f rises ahead as it does behind, the point is a minimum, though a shallow one.
    """

    def __init__(self, tools: Toolkit, goal: Goal) -> None:
        self._tools, self._scale, self._goal = tools, tools.scale, goal
        self._earlier_f, self._earlier_x = math.inf, tools.scale.x0

    def observe(self, point: Point) -> None:
        """Keep an earlier iterate from which f has changed by no more than is negligible."""
        near_zero = _NEGLIGIBLE_AT_ZERO * self._scale.zero_reference(point.f)
        if abs(self._earlier_f - point.f) > max(_NEGLIGIBLE * self._goal.size(point), near_zero):
            self._earlier_f, self._earlier_x = point.f, point.x

    def check(self, point: Point, model: QuadraticModel) -> Reason | None:
        """Return NOT_ATTAINED if variables run away from what would otherwise be a solution."""
        runs_away = self._variables(point, model)
        return _not_attained(self._tools, runs_away) if np.count_nonzero(runs_away) else None

    def _variables(self, point: Point, model: QuadraticModel) -> Mask:
        scale = self._scale
        has_grown: Mask = np.abs(point.x - scale.x0) > scale.size(scale.x0)
        if not np.count_nonzero(has_grown):
            return has_grown
        self.observe(point)
        has_grown &= _may_grow(self._tools, point)
        found = self._still_moving(point, model, has_grown)
        # A loss may well be flat from where it reaches 0.
        return found if found.any() or point.f == 0 else self._far_and_flat(point, model, has_grown)

    def _still_moving(self, point: Point, model: QuadraticModel, has_grown: Mask) -> Mask:
        x, margin = point.x, self._goal.margin(point)
        sizes = np.where(self._tools.counter.variables.is_log, 1.0, self._scale.size(x))
        moves = (x - self._earlier_x) * np.sign(x - self._scale.x0) / sizes
        is_moving: Mask = has_grown & (moves > _LONG_WAY)
        if point.f == 0 or not is_moving.any():  # at 0, f has underflowed
            return is_moving
        leader = int(np.argmax(is_moving * moves))
        valley = model.valley(leader)
        back = valley * ((self._earlier_x - x)[leader] / valley[leader])
        decrease, behind = self._earlier_f - point.f, self._increase(point, back)
        if abs(behind) <= max(margin, _COMPARABLE * decrease):
            return np.zeros(x.size, bool)
        # A shallow minimum rises ahead too. That counts only if the probes keep to the valley.
        is_in_valley = 0 < behind < 2 * decrease
        is_minimum = is_in_valley and self._increase(point, -back) > _COMPARABLE * behind
        return is_moving & (not is_minimum)

    def _far_and_flat(self, point: Point, model: QuadraticModel, has_grown: Mask) -> Mask:
        scale, travelled = self._scale, point.x - self._scale.x0
        sizes = np.where(self._tools.counter.variables.is_log, 1.0, np.abs(point.x))
        is_far = has_grown & (np.abs(travelled) > _FAR * scale.size(scale.x0))
        is_far &= model.flat.any(axis=0)
        least = max(self._goal.margin(point), _LEVEL * self._goal.size(point))
        for i in np.flatnonzero(is_far)[:_MOST_VALLEYS]:
            valley = model.valley(int(i))
            back = -valley * (travelled[i] / valley[i])
            takes_part = np.abs(back) / sizes > _LONG_WAY * abs(back[i]) / sizes[i]
            # Where only a product matters, one factor's way back takes the other further out.
            is_inward = (back * travelled < 0)[takes_part].all()
            if is_inward and not abs(self._increase(point, back)) <= least:
                return np.asarray(is_far & takes_part)
        return np.zeros(is_far.size, bool)

    def _increase(self, point: Point, step: Array) -> float:
        x = point.x + step if point.box is None else point.box.clip(point.x + step)
        if self._tools.setting.is_constrained:  # whose points keep to the linear constraints
            return self._tools.evaluator.at(x, purpose="probe").f - point.f
        return float(self._tools.counter.values(x)[0] - point.f)


def _may_grow(tools: Toolkit, point: Point) -> Mask:
    """Return the variables without a bound ahead. On a log scale, 0 is one."""
    grows = tools.counter.variables.growth(point.x) >= 1
    if point.box is None:
        return grows
    return grows & np.isinf(point.box.room(point.x, point.x - tools.scale.x0))


class DivergenceWatch:
    """It ends a run whose f is unbounded; and with `watches_fit`, a fit that diverges."""

    def __init__(self, tools: Toolkit, watches_fit: bool) -> None:
        self._tools, self._scale = tools, tools.scale
        self._watches_fit = watches_fit and tools.setting.structure.kind == "squares"
        self._least_f: float | None = None
        self._steps, self._period = 0, _PERIOD * (tools.setting.n + 1)
        self._last_f = math.inf  # at the last test
        self._last_ratios: Array | float = math.inf

    def check(self, origin: Point, best: Point) -> Ending | None:
        """Return an ending if the run diverges. It is asked after every step."""
        self._steps += 1
        if (ending := self.unbounded(origin, best)) or self._steps % self._period:
            return ending
        ending = self._diverging_fit(best) if self._watches_fit else None
        return ending or self.unbounded_variables(best, _MOST_GROWTH)

    def unbounded_variables(self, point: Point, factor: float) -> Ending | None:
        """Return an ending if variables have grown by this factor, with no bound ahead."""
        is_far = np.abs(self._moves(point)) > factor
        if not (is_far.any() and (runs_away := is_far & _may_grow(self._tools, point)).any()):
            return None
        names = listed(self._tools.counter.variables, runs_away)
        message = f"No minimum is attained, since {names} grows without bound. Give bounds."
        return Ending(Status.NOT_ATTAINED, message)

    def unbounded(self, origin: Point, best: Point) -> Ending | None:
        """Return an ending if f has fallen far below the scale that the first step has set."""
        if self._least_f is None:
            linear = origin.grad_norm * max(1.0, norm(origin.x))
            variation = max(1.0, abs(origin.f), linear, origin.f - best.f)
            self._least_f = origin.f - _UNBOUNDED * variation
        if not best.f < self._least_f:
            return None
        room = best.box.room(best.x, best.x - self._scale.x0) if best.box else None
        if room is not None and math.isfinite(room[np.abs(self._moves(best)).argmax()]):
            return None
        return Ending(
            Status.UNBOUNDED,
            f"f has decreased to {best.f:.3g} and appears to be unbounded below. Check its sign, "
            "or give bounds that keep the variables where the model is meant to be used.",
        )

    def _diverging_fit(self, best: Point) -> Ending | None:
        decrease, self._last_f = self._last_f - best.f, best.f
        last_ratios, self._last_ratios = self._last_ratios, math.inf
        m = self._tools.jacobians.residuals(best).size
        is_far = (np.abs(self._moves(best)) > _FAR) & _may_grow(self._tools, best)
        if not (is_far.any() and m * decrease < _INSIGNIFICANT * best.f):
            return None
        self._last_ratios = ratios = self._gauss_newton_step(best) / (best.x - self._scale.x0)
        runs_away = is_far & (ratios > last_ratios) & (last_ratios > 1)
        return Ending(*_not_attained(self._tools, runs_away)) if runs_away.any() else None

    def _gauss_newton_step(self, point: Point) -> Array:
        tools, loss = self._tools, self._tools.setting.loss
        assert loss is not None
        jacobian = tools.evaluator.jacobian(point)
        _, loss_gradient, weights = loss(tools.jacobians.residuals(point))
        free = point.box.sides(point.x) == 0 if point.box else np.ones(point.x.size, bool)
        errors = tools.jacobians.errors.relative
        steps = JacobianSVD(jacobian, weights, errors, free).determined_steps
        return np.asarray(-steps @ (loss_gradient @ jacobian) @ steps)

    def _moves(self, point: Point) -> Array:
        return (point.x - self._scale.x0) / self._scale.max_move(self._scale.x0)
