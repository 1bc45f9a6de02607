"""The oracle as the engine and the approximators see it: any order, by differences if need be."""

import math

import numpy as np

from lazytaylor._core.oracle import Evaluator
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.sparse import densified
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Array, Tensor, is_finite, norm, symmetrize
from lazytaylor._derivatives import directional as soundings
from lazytaylor._derivatives.autoscaling import Units
from lazytaylor._derivatives.colouring import Substitution
from lazytaylor._derivatives.directional import Soundings
from lazytaylor._derivatives.hessians import RETRY_FACTORS, Hessians
from lazytaylor._derivatives.jacobians import Jacobians
from lazytaylor._derivatives.roughness import Roughness
from lazytaylor._derivatives.scale import Scale
from lazytaylor._derivatives.survey import Survey
from lazytaylor._evaluation.answers import APPROX_HESS, JACOBIAN, RESIDUALS
from lazytaylor._evaluation.counter import Counter
from lazytaylor._evaluation.workers import Request

_LAST_DIGIT = 30.0  # a forward difference is of use if it is this many times the error
_FEW_DIGITS = 1e3  # up to this many, it may be no more than the bend over its own step
_COARSE = 3.0  # a step must be this many times what the error of its gradient moves it by
_ENDGAME = 30.0  # steps will soon be this many times shorter
_PATIENCE = 100  # steps before forward differences are fitted anew all the same; it then doubles


class CountedEvaluator(Evaluator):
    """The `Evaluator`, with what else the engine needs of the oracle."""

    def __init__(self, counter: Counter, setting: Setting, pattern: Substitution | None) -> None:
        self._counter = counter
        counter.always_sloped = setting.loss is not None and setting.oracle_order > 0
        self.noise = counter.noise
        self.scale = Scale(counter.noise, setting.x0, setting.x_scale, setting.box)
        self.box, self.variables = setting.box, counter.variables
        self.survey = Survey(counter, self.scale, setting.oracle_order > 0)
        self.jacobians = Jacobians(counter, self.scale, self.survey, setting.oracle_order > 0)
        self.jacobians.are_sparse = setting.has_sparse_jacobian
        # Where a sparse Jacobian is made by differences, a probe for each variable is out of reach.
        self._loss = setting.loss if setting.has_sparse_jacobian else None
        self.roughness = Roughness(counter, self.scale, self.jacobians)
        self._units = Units(counter, self.scale, setting)
        self._hessians = Hessians(counter, self, pattern, setting.oracle_order > 0)
        self.hess_calls = setting.hess_calls
        self._order = setting.order
        self._has = setting.oracle_order
        self._n = setting.n
        # Step 3 of Algorithm 1 needs the gradient even at p = 1.
        self._orders_at_steps = tuple(range(min(self._has, max(self._order - 1, 1)) + 1))
        self.central = False
        self._revision = self._forward_steps = 0
        self._patience = _PATIENCE
        self._is_wide = counter.workers.own_width > (setting.jac_calls or self._n)
        self._eager = self._has < self._order - 1 and counter.workers.own_width > self._n

    @property
    def calls(self) -> int:
        return self._counter.calls

    @property
    def lowest(self) -> tuple[Array, float]:
        """Of all points so far, probes included."""
        assert self._counter.lowest
        x, answer = self._counter.lowest
        return x, float(answer[0])

    def derivative(self, points: Array, order: int) -> Array:
        points = np.array(points, dtype=float, ndmin=2)
        base = min(order, self._has)
        return self._nested(points, order, base, self._steps(points[0], order, base))

    def fd_steps(self, x: Array, fd_step: float = 0.0) -> Array:
        return self._steps(x, self._order, min(self._order - 1, self._has), fd_step)

    def units(self, point: Point) -> Array | None:
        return self._units.at(point)

    def hessian(self, point: Point, fd_step: float = 0.0, scale: Array | None = None) -> Tensor:
        self._counter.remember(point.x, dict(enumerate(point.derivatives[: self._has + 1])))
        return self._hessians.at(point, fd_step, scale)

    def jacobian(self, point: Point) -> Array:
        return self.jacobians.at(point)

    def residuals(self, points: Array) -> Array:
        return self._counter.probe(np.array(points, ndmin=2), (RESIDUALS,))[0]

    def differences(self, point: Point, order: int, fd_step: float = 0.0) -> Array:
        self._counter.remember(point.x, dict(enumerate(point.derivatives[: self._has + 1])))
        if order == 1 and self._loss:
            return self.jacobians.gradient(point, self._loss)[0]
        if order == 1 and (self.central or self.survey.has_axes(point)):
            gradient = self.central_gradient(point)
            if np.isfinite(gradient).all():
                return gradient
        if not fd_step:  # the step is then ours to choose
            self._units.measure_if_due(point)
        base = min(order - 1, self._has)
        steps = self._steps(point.x, order, base, fd_step)
        stack = self._one_sided(point, order, base, steps)
        if order > 1 or self._has or self.central:
            return stack
        changes, error = np.abs(stack * steps), self.noise.error(point.f)
        blind = changes <= _LAST_DIGIT * error
        if self._units.are_in_doubt(point, stack, changes <= _FEW_DIGITS * error):
            gradient = self.central_gradient(point)
            stack = np.where(np.isfinite(gradient), gradient, stack)
        elif blind.all() and self._order > 1:
            self.central = True
            return self.differences(point, order)
        return stack

    def inside(self, points: Array) -> Array:
        return points if self.box is None else self.box.clip(points)

    def at(self, x: Array, probes: Array | None = None) -> Point:
        """Evaluate a step's point. With workers to spare, its probes go in the same round."""
        if not is_finite(x):
            return Point(x, [np.asarray(math.nan)], finite=False)
        x = self.inside(x)
        x.setflags(write=False)
        orders = self._orders_at_steps + (RESIDUALS,) * self.jacobians.is_in_use
        requests = [Request(x, orders, "step")]
        if self._eager:
            if self.central:
                steps = (x + self.scale.central_steps(x)) - x
                probes = x + np.kron([[1], [-1]], np.diag(steps))
            else:
                probes = x + np.diag(self._steps(x, self._has + 1, self._has))
        elif probes is None and self._is_wide:
            probes = self.jacobians.probes(x)
        if probes is not None and self._counter.affords(1 + len(probes)):
            order = min(self._has, self._order - 1)
            requests += [Request(probe, (order,), "probe") for probe in self.inside(probes)]
        answer = self._counter.fetch(requests)[0]
        derivatives = [densified(answer[order]) for order in self._orders_at_steps]
        point = Point(x, derivatives, all(map(is_finite, derivatives)), box=self.box)
        point.residuals, point.approx_hess = answer.get(RESIDUALS), answer.get(APPROX_HESS)
        if self._has and JACOBIAN in answer:
            point.jacobian = self.jacobians.as_held(answer[JACOBIAN])
        return point

    def complete(self, point: Point, up_to: int | None = None) -> None:
        """Give a point the derivatives below p that the oracle lacks."""
        if point.revision != self._revision:
            point.revision = self._revision
            del point.derivatives[self._has + 1 :]
        highest = min(self._order - 1, up_to or self._order)
        for order in range(len(point.derivatives), highest + 1):
            point.derivatives.append(symmetrize(self.differences(point, order)))

    def refine(self) -> None:
        """Have derivatives made anew, by central differences if they come from values."""
        self.central = self._has == 0
        self._revision += 1

    def sharpen(self, origin: Point, step: Array, best: Point) -> bool:
        """If forward differences were too coarse for this step, fit them anew; if they still
        would be, go over to central ones. True if the gradient has changed."""
        if not self._is_forward(origin):
            return False
        self._forward_steps += 1
        if self._forward_steps < self._patience and not self.is_too_coarse(origin, step):
            return False
        self._forward_steps, self._patience = 0, 2 * self._patience
        self.survey.noise(best)
        self.survey.axes(best, rough=True)
        self._revision += 1
        self.central = self.is_too_coarse(origin, step / _ENDGAME)
        return True

    def _is_forward(self, point: Point) -> bool:
        return not (self._has or self.central or self._loss) and len(point.derivatives) > 1

    def is_too_coarse(self, point: Point, step: Array) -> bool:
        """Whether the gradient is from forward differences that cannot place this step."""
        if not self._is_forward(point):
            return False
        if norm(step / self.scale.forward_steps(point.x)) <= _COARSE:
            return True
        doubt = norm(step * self.scale.forward_errors(point.x, point.f))
        return bool(_COARSE * doubt > abs(step @ point.derivatives[1]))

    def decrease(self, old: Point, new: Point) -> float:
        """f(old) − f(new), by the trapezoid rule on the gradients if f has no digits left."""
        if not new.finite:
            return -math.inf
        fall, blur = old.f - new.f, self.noise.blur(old.f)
        if abs(fall) <= blur and self._has > 0:
            estimate = float((old.derivatives[1] + new.derivatives[1]) @ (old.x - new.x)) / 2
            if abs(estimate - fall) <= blur:
                return estimate
        return fall

    def both_sides(self, point: Point, probes: Array) -> Soundings:
        return soundings.both_sides(self._counter, point, probes)

    def one_side(self, point: Point, probes: Array) -> Soundings:
        return soundings.one_side(self._counter, point, probes)

    def central_gradient(self, point: Point) -> Array:
        if self._loss:
            self.jacobians.refine(point)
            return self.jacobians.gradient(point, self._loss)[0]
        found = self.survey.axes(point, rough=not self.central)
        return found.slopes / np.diag(found.probes)

    def central_error(self, point: Point) -> tuple[Array, Array]:
        """The truncation and rounding errors of `central_gradient`, from steps twice as long.

        The even part is checked too: a kink or a pole between the probes cancels in the odd one.
        """
        if self._loss:
            return np.zeros(self._n), self.jacobians.gradient(point, self._loss)[1]
        near = self.survey.axes(point)
        far, steps = self.both_sides(point, 2 * near.probes), np.diag(near.probes)
        odd, even = 2 * (far.slopes - 2 * near.slopes), far.bends - 4 * near.bends
        truncation = np.maximum(np.abs(odd), np.abs(even)) / (12 * steps)
        rounding = self.noise.error(point.f) / (2 * steps)
        if self.box is None:
            return truncation, rounding
        slopes = near.slopes / steps  # a slope that surely holds a variable need not be exact
        matters = ~(self.box.holds(point.x, slopes) & (np.abs(slopes) > truncation + rounding))
        return truncation * matters, rounding * matters

    def _steps(self, x: Array, order: int, base: int, fd_step: float = 0.0) -> Array:
        least = self.scale.forward_steps(x, max(order - base, 1), base)
        return self.scale.inward(x, (x + np.maximum(fd_step, least)) - x)

    def _nested(self, points: Array, order: int, base: int, steps: Array) -> Array:
        """Derivatives at all points from the oracle's of order `base`, in one batch of calls."""
        if order == base:
            return self._counter.probe(points, (order,))[0]
        stencil = points[:, None] + np.vstack([np.zeros(self._n), np.diag(steps)])
        lower = self._nested(stencil.reshape(-1, self._n), order - 1, base, steps)
        lower = lower.reshape(len(points), self._n + 1, *lower.shape[1:])
        taken = (points + steps) - points
        quotients = lower[:, 1:]
        quotients -= lower[:, :1].copy()
        quotients /= taken.reshape(taken.shape + (1,) * (order - 1))
        return quotients

    def _one_sided(self, point: Point, order: int, base: int, steps: Array) -> Array:
        for factor in (*RETRY_FACTORS, None):
            stack: Array = self._nested(point.x[None], order, base, steps)[0]
            bad = ~np.isfinite(stack.reshape(self._n, -1)).all(axis=1)
            if not bad.any():
                return stack
            if factor is not None:
                # In nested differences one bad variable spoils a part of every entry.
                culprits = ~np.isfinite(stack[(np.arange(self._n),) * order])
                steps = np.where(culprits if culprits.any() else bad, factor * steps, steps)
        name = self.variables.name(int(np.argmax(bad)))
        raise Stop(
            Status.NOT_FINITE,
            f"f or a derivative is not finite on either side of {name}, so no difference can be "
            "taken. Give bounds within which f is defined.",
        )
