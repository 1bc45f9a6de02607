"""The oracle as the engine and the approximators see it: any order, by differences if need be.

This is the only module that writes to a `Point`.
"""

import math

import numpy as np

from lazytaylor._core.constraints import Constraints
from lazytaylor._core.oracle import Evaluator
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.sparse import densified
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Array, Tensor, is_finite, symmetrize
from lazytaylor._derivatives.autoscaling import Autoscaling
from lazytaylor._derivatives.hessians import RETRY_FACTORS, Hessians
from lazytaylor._derivatives.jacobians import Jacobians
from lazytaylor._derivatives.prober import Prober
from lazytaylor._derivatives.scale import Scale
from lazytaylor._derivatives.steps import central_steps, forward_steps, inside_box
from lazytaylor._evaluation.counter import Counter
from lazytaylor._evaluation.evaluation import Purpose, Request

_LAST_DIGIT = 30.0  # times the error of f: a smaller forward difference is of no use


class CountedEvaluator(Evaluator):
    """The `Evaluator`, with what else the engine needs of the oracle.

    Attributes
    ----------
    is_central : bool
        Whether gradients from values are central differences. They begin as forward ones.
    """

    def __init__(
        self,
        counter: Counter,
        setting: Setting,
        scale: Scale,
        prober: Prober,
        jacobians: Jacobians,
        hessians: Hessians,
    ) -> None:
        self.is_central = False
        self._counter, self._scale, self._noise, self._prober = counter, scale, scale.noise, prober
        self._jacobians, self._hessians = jacobians, hessians
        self._autoscaling = Autoscaling(scale, prober, setting)
        self._box, self._n, self._loss = setting.box, setting.n, setting.loss
        self._order, self._oracle_order = p, q = setting.order, setting.oracle_order
        # Step 3 of Algorithm 1 needs the gradient even at p = 1.
        self._orders_at_steps = tuple(range(min(q, max(p - 1, 1)) + 1))
        self._revision = 0
        width = counter.workers.own_width
        self._sends_derivative_probes = q < p - 1 and width > setting.n
        self._sends_jacobian_probes = width > (setting.structure.colours or setting.n)

    # What an approximator may ask.

    def derivative(self, points: Array, order: int) -> Array:
        points = np.array(points, dtype=float, ndmin=2)
        base = min(order, self._oracle_order)
        return self._nested(points, order, base, self._steps(points[0], order, base))

    def fd_steps(self, x: Array, fd_step: float = 0.0) -> Array:
        return self._steps(x, self._order, min(self._order - 1, self._oracle_order), fd_step)

    def units(self, point: Point) -> Array | None:
        return self._autoscaling.units(point)

    def noise(self, point: Point, measure: bool = False) -> float:
        if measure:
            self._prober.measure_noise(point)
        return self._noise.error(point.f)

    def hessian(self, point: Point, fd_step: float = 0.0, scale: Array | None = None) -> Tensor:
        self._counter.remember(point.x, point.derivatives[: self._oracle_order + 1])
        return self._hessians.at(point, fd_step, scale)

    def jacobian(self, point: Point) -> Array:
        point.residuals = self._jacobians.residuals(point)
        point.jacobian = self._jacobians.at(point)
        return point.jacobian

    def differences(self, point: Point, order: int, fd_step: float = 0.0) -> Array:
        self._counter.remember(point.x, point.derivatives[: self._oracle_order + 1])
        if order == 1 and self._jacobians.are_sparse:  # a probe for each variable is too many
            return self._gradient_of_squares(point)
        if order == 1 and (self.is_central or self._prober.has_axes(point)):
            gradient = self.central_gradient(point)
            if np.isfinite(gradient).all():
                return gradient
        if not fd_step:  # the step is then ours to choose
            self._autoscaling.measure_if_due(point)
        base = min(order - 1, self._oracle_order)
        steps = self._steps(point.x, order, base, fd_step)
        stack = self._one_sided(point, order, base, steps)
        if order > 1 or self._oracle_order or self.is_central:
            return stack
        is_lost = np.abs(stack * steps) <= _LAST_DIGIT * self._noise.error(point.f)
        if self._autoscaling.suggests_bad_scaling(point, stack, is_lost):
            if stack.all():  # noise looks like a gradient that is far too steep
                self._prober.check_for_large_noise(point)
            gradient = self.central_gradient(point)  # which measures the lengths
            return np.where(np.isfinite(gradient), gradient, stack)
        if is_lost.all() and self._order > 1:
            self.is_central = True
            return self.differences(point, order)
        return stack

    # What the engine and the termination check ask.

    def at(self, x: Array, probes: Array | None = None, purpose: Purpose = "step") -> Point:
        """Evaluate a point. With workers to spare, a step's probes go in the same round."""
        if not is_finite(x):
            return Point(x, [np.asarray(math.nan)], finite=False)
        x = x if self._box is None else self._box.clip(x)
        x.setflags(write=False)
        orders = self._orders_at_steps
        requests = [
            Request(x, orders, purpose, "residuals" if self._jacobians.are_in_use else None)
        ]
        probes = self._probes_beside(x, probes)
        if probes is not None and self._counter.affords(1 + len(probes)):
            order = min(self._oracle_order, self._order - 1)
            probes = probes if self._box is None else self._box.clip(probes)
            requests += [Request(probe, (order,), "probe") for probe in probes]
        found = self._counter.fetch(requests)[0]
        derivatives = [densified(found.derivatives[order]) for order in orders]
        point = Point(x, derivatives, all(map(is_finite, derivatives)), box=self._box)
        point.residuals, point.approx_hess = found.residuals, found.approx_hess
        if self._oracle_order and found.jacobian is not None:
            point.jacobian = self._jacobians.converted(found.jacobian)
        return point

    def complete(self, point: Point, up_to: int | None = None) -> None:
        """Give a point the derivatives below p that the oracle lacks."""
        if point.revision != self._revision:
            point.revision = self._revision
            del point.derivatives[self._oracle_order + 1 :]
        highest = min(self._order - 1, up_to or self._order)
        for order in range(len(point.derivatives), highest + 1):
            point.derivatives.append(symmetrize(self.differences(point, order)))

    def set_gradient(self, point: Point, estimate: Array | None) -> None:
        """Note a gradient that was estimated elsewhere, for a point that has no other."""
        point.estimate = estimate

    def decrease(self, old: Point, new: Point) -> float:
        """Return f(old) − f(new), by the trapezoid rule on gradients if f has no digits left."""
        if not new.finite:
            return -math.inf
        decrease = old.f - new.f
        if self._oracle_order and abs(decrease) <= (floor := self._noise.floor(old.f)):
            estimate = float((old.derivatives[1] + new.derivatives[1]) @ (old.x - new.x)) / 2
            if abs(estimate - decrease) <= floor:
                return estimate
        return decrease

    def result_point(self, last: Point, is_solution: bool, margin: float) -> Point:
        """Return a solution; or else the lowest point, even a probe, if it gains this margin."""
        lowest = self._counter.lowest
        if is_solution or lowest is None or self._counter.lowest_f >= last.f - margin:
            return last
        x, found = lowest
        derivatives = [found.derivatives[order] for order in (0, 1) if order in found.derivatives]
        return Point(
            x, derivatives, box=last.box, residuals=found.residuals, jacobian=found.jacobian
        )

    def refresh(self, central: bool = True) -> None:
        """Have `complete` make derivatives anew; gradients from values by central differences."""
        self.is_central = central and not self._oracle_order
        self._revision += 1

    def refine_jacobian(self, point: Point) -> bool:
        """Have this Jacobian and later ones made more accurately, if that can be done."""
        if is_refined := self._jacobians.refine():
            point.jacobian = None
        return is_refined

    def doubt_jacobian(self, point: Point) -> None:
        """Have this Jacobian made anew if its linear parameters were a guess."""
        if point.jacobian is not None and self._jacobians.drop_guess():
            point.jacobian = None

    def set_jacobian(self, point: Point, nearby: Point) -> None:
        """Give a point the Jacobian of one that is too near for the difference to matter."""
        point.jacobian = nearby.jacobian

    def central_gradient(self, point: Point) -> Array:
        if self._jacobians.are_sparse:
            self.refine_jacobian(point)
            return self._gradient_of_squares(point)
        found = self._prober.along_axes(point, is_rough=not self.is_central)
        return found.derivatives / np.diag(found.probes)

    def _replace_gradient(self, point: Point, gradient: Array) -> None:
        point.derivatives[1:] = [gradient]

    def _set_residual_jacobian(self, point: Point, jacobian: Array | None) -> None:
        point.jacobian = jacobian

    def _set_linearization(self, point: Point, gradient: Array, constraints: Constraints) -> None:
        point.derivatives[1:] = [gradient.copy()]
        point.constraints, point.revision = constraints, self._revision

    def _gradient_of_squares(self, point: Point) -> Array:
        assert self._loss
        jacobian = self.jacobian(point)
        return np.asarray(self._loss(self._jacobians.residuals(point))[1] @ jacobian)

    def _probes_beside(self, x: Array, lookahead: Array | None) -> Array | None:
        """Return the probes that will be needed if x is accepted, and that cost no round now."""
        q = self._oracle_order
        if self._sends_derivative_probes:
            if not self.is_central:
                return x + np.diag(self._steps(x, q + 1, q))
            steps = np.diag((x + central_steps(self._scale, x)) - x)
            return x + np.vstack([steps, -steps])
        if lookahead is None and self._sends_jacobian_probes:
            return self._jacobians.probes(x)
        return lookahead

    def _steps(self, x: Array, order: int, base: int, fd_step: float = 0.0) -> Array:
        least = forward_steps(self._scale, x, max(order - base, 1), base)
        return inside_box(self._scale, x, np.maximum(fd_step, least))

    def _nested(self, points: Array, order: int, base: int, steps: Array) -> Array:
        """Return derivatives at all points from the oracle's of order `base`, in one batch."""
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
        """Return forward differences, with other steps for the variables that leave the domain."""
        for factor in (*RETRY_FACTORS, None):
            stack: Array = self._nested(point.x[None], order, base, steps)[0]
            bad = ~np.isfinite(stack.reshape(self._n, -1)).all(axis=1)
            if not bad.any():
                return stack
            if factor is not None:
                # In nested differences one bad variable spoils a part of every entry.
                culprits = ~np.isfinite(stack[(np.arange(self._n),) * order])
                steps = np.where(culprits if culprits.any() else bad, factor * steps, steps)
        name = self._counter.variables.name(int(np.argmax(bad)))
        raise Stop(
            Status.NOT_FINITE,
            f"f or a derivative is not finite on either side of {name}, so no difference can be "
            "taken. Give bounds within which f is defined.",
        )
