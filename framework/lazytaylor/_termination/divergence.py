"""Recognizing that there is no minimum to be reached.

Either f decreases without limit, or it approaches a limit while some variables grow without one.
The second happens in a fit whose data favour a limiting form of the model, such as a straight line
for a saturation curve. Let u = 1/x, so that the limit is u = 0, and let the linearized fit be best
at u*. The Gauss–Newton step is then δx = (1 − u*/u)·x. If u* > 0 the minimum is attained, and δx/x
is below 1 and shrinks. Otherwise δx/x is above 1 and grows.

That test may cost a Jacobian. So it is made only when some variable has gone far, and the decrease
of χ², m·Δf/f for m residuals, has become too small to mean anything to the data.
"""

import math

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import Array, Mask, norm
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.svd import JacobianSVD

_UNBOUNDED = 1e15  # times the start's scale: such a decrease leaves no digit of the problem
_PERIOD = 5  # times n + 1: the steps between two looks at a fit
_INSIGNIFICANT = 1e-2  # a decrease of χ² from one look to the next
_FAR = 10.0  # times the `Scale.max_move` of the start
_MOST_NAMES = 5


class DivergenceWatch:
    """`watches_fit` adds the second test. The paper's test by `tol` does without it."""

    def __init__(self, tools: Toolkit, watches_fit: bool) -> None:
        self._scale, self._variables = tools.scale, tools.counter.variables
        self._tools = tools
        self._watches_fit = watches_fit and tools.setting.structure.kind == "squares"
        self._least_f: float | None = None
        self._steps, self._period = 0, _PERIOD * (tools.setting.n + 1)
        self._last_f = math.inf  # at the last look
        self._last_ratios: Array | float = math.inf

    def check(self, origin: Point, best: Point) -> Ending | None:
        """Return an ending if the run diverges. It is asked after every step."""
        self._steps += 1
        is_due = self._watches_fit and self._steps % self._period == 0
        return self._unbounded(origin, best) or (self._not_attained(best) if is_due else None)

    def _unbounded(self, origin: Point, best: Point) -> Ending | None:
        if self._least_f is None:  # the first step sets the scale
            linear = origin.grad_norm * max(1.0, norm(origin.x))
            variation = max(1.0, abs(origin.f), linear, origin.f - best.f)
            self._least_f = origin.f - _UNBOUNDED * variation
        if not best.f < self._least_f:
            return None
        if not self._has_no_bound_ahead(best)[np.abs(self._moves(best)).argmax()]:
            return None
        return Ending(
            Status.UNBOUNDED,
            f"f has decreased to {best.f:.3g} and appears to be unbounded below. Check its sign, "
            "or give bounds that keep the variables where the model is meant to be used.",
        )

    def _not_attained(self, best: Point) -> Ending | None:
        decrease, self._last_f = self._last_f - best.f, best.f
        last_ratios, self._last_ratios = self._last_ratios, math.inf
        m = self._tools.jacobians.residuals(best).size
        # On a log scale, a variable that tends to 0 is on its bound.
        is_far = (np.abs(self._moves(best)) > _FAR) & (self._variables.growth(best.x) >= 1)
        is_far &= self._has_no_bound_ahead(best)
        if not (is_far.any() and m * decrease < _INSIGNIFICANT * best.f):
            return None
        self._last_ratios = ratios = self._gauss_newton_step(best) / (best.x - self._scale.x0)
        runs_away = is_far & (ratios > last_ratios) & (last_ratios > 1)
        if not runs_away.any():
            return None
        names = ", ".join(map(self._variables.name, np.flatnonzero(runs_away)[:_MOST_NAMES]))
        return Ending(
            Status.NOT_ATTAINED,
            "The minimum seems not to be attained: f has all but stopped decreasing, while the "
            f"size of {names} keeps growing. The data favour a limiting form of the model. Fit "
            "that simpler model, or bound or fix what grows.",
        )

    def _gauss_newton_step(self, point: Point) -> Array:
        tools, loss = self._tools, self._tools.setting.loss
        assert loss is not None
        jacobian = tools.evaluator.jacobian(point)
        _, loss_gradient, weights = loss(tools.jacobians.residuals(point))
        free = point.box.sides(point.x) == 0 if point.box else np.ones(point.x.size, bool)
        steps = JacobianSVD(jacobian, weights, tools.jacobians.errors, free).determined_steps
        return np.asarray(-steps @ (loss_gradient @ jacobian) @ steps)

    def _moves(self, point: Point) -> Array:
        return (point.x - self._scale.x0) / self._scale.max_move(self._scale.x0)

    def _has_no_bound_ahead(self, point: Point) -> Mask:
        if point.box is None:
            return np.ones(point.x.size, bool)
        return np.isinf(point.box.room(point.x, point.x - self._scale.x0))
