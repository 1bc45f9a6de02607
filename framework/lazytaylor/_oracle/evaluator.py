"""The oracle as the engine and the approximators see it: any order, by differences if need be."""

import math

import numpy as np
from numpy.typing import NDArray

from lazytaylor._core.oracle import Evaluator
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Array, is_finite, symmetrize
from lazytaylor._oracle.counter import Counter
from lazytaylor._oracle.workers import Request

# Where a probe is not finite: go the other way, then come closer.
_RETRY_FACTORS = (-1.0, -0.01, -1.0, -0.01, -1.0)
_DIGITS = 1e3  # a difference of values is of use if it is this many times their error
_LAST_DIGIT = 30.0  # and this many, for the shorter forward steps
_TINY = 1e-3  # a size at the start that is doubted if f cannot tell a step of its order
_GENTLE = 1e-6  # a second difference, relative to f; a step of the right size gives about 1e-10
_LEAST_SIZE = 1e-100
_LEAST_STRETCH = 1e-6  # a central step is then still many floats long
_LONGEST_STEP = 0.1  # relative to a variable's size; beyond it a difference is no derivative


class CountedEvaluator(Evaluator):
    """The `Evaluator`, with what else the engine needs of the oracle."""

    def __init__(self, counter: Counter, setting: Setting) -> None:
        self._counter = counter
        self.noise = counter.noise
        self._order = setting.order
        self._has = setting.oracle_order
        self._n = setting.n
        self._x0 = setting.x0
        self._first_value = math.nan
        # Step 3 of Algorithm 1 needs the gradient even at p = 1.
        self._orders_at_steps = tuple(range(min(self._has, max(self._order - 1, 1)) + 1))
        self._size_floor = np.where(setting.x0 == 0, 1.0, np.minimum(np.abs(setting.x0), 1.0))
        self._stretch = np.ones(self._n)  # of central steps, fitted to the noise of f
        self.central = False
        self._revision = 0
        self._eager = self._has < self._order - 1 and counter.workers.width > self._n

    @property
    def calls(self) -> int:
        return self._counter.calls

    def derivative(self, points: Array, order: int) -> Array:
        points = np.array(points, dtype=float, ndmin=2)
        steps = self._steps(points[0], max(order - self._has, 1))
        return self._nested(points, order, min(order, self._has), steps)

    def fd_steps(self, x: Array, fd_step: float = 0.0) -> Array:
        return self._steps(x, max(self._order - self._has, 1), fd_step)

    def differences(self, point: Point, order: int, fd_step: float = 0.0) -> Array:
        self._counter.remember(point.x, dict(enumerate(point.derivatives[: self._has + 1])))
        if order == 1 and self.central:
            gradient = self.central_gradient(point)
            if np.isfinite(gradient).all():
                return gradient
        base = min(order - 1, self._has)
        steps = self._steps(point.x, order - base, fd_step)
        stack = self._one_sided(point, order, base, steps)
        if order == 1 and not self.central:
            blind = np.abs(stack * steps) <= _LAST_DIGIT * self.noise.error(point.f)
            # A start such as 1e-9 may mean "nearly 0", not "this variable is tiny".
            misjudged = blind & (self._size_floor < _TINY) & np.array_equal(point.x, self._x0)
            if misjudged.any() or (blind.all() and self._has == 0 and self._order > 1):
                self._size_floor[misjudged] = 1.0
                self.central = not misjudged.any()
                return self.differences(point, order, fd_step)
        return stack

    def at(self, x: Array, probes: Array | None = None) -> Point:
        """Evaluate a step's point. With workers to spare, its probes go in the same round."""
        if not is_finite(x):
            return Point(x, [np.asarray(math.nan)], finite=False)
        x.flags.writeable = False
        requests = [Request(x, self._orders_at_steps, "step")]
        if self._eager:
            if self.central:
                probes = x + np.kron([[1], [-1]], np.diag(self._central_steps(x)))
            else:
                probes = x + np.diag(self._steps(x, 1))
        if probes is not None and self._counter.affords(1 + len(probes)):
            order = min(self._has, self._order - 1)
            requests += [Request(probe, (order,), "probe") for probe in probes]
        answer = self._counter.fetch(requests)[0]
        derivatives = [answer[order] for order in self._orders_at_steps]
        if math.isnan(self._first_value):
            self._first_value = float(derivatives[0])
        return Point(x, derivatives, all(map(is_finite, derivatives)))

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

    def sizes(self, x: Array) -> Array:
        """How large each variable is: at least as at the start, or 1 if that is more or 0."""
        return np.maximum(np.abs(x), self._size_floor)

    def _least_steps(self, x: Array, depth: int) -> Array:
        """Nested forward differences err by h + eps / h^depth, which is least at this h."""
        epsilon = self.noise.epsilon(min(self._has, self._order - 1))
        return np.asarray(epsilon ** (1 / (depth + 1)) * self.sizes(x))

    def _steps(self, x: Array, depth: int, fd_step: float = 0.0) -> Array:
        return (x + np.maximum(fd_step, self._least_steps(x, depth))) - x

    def _nested(self, points: Array, order: int, base: int, steps: Array) -> Array:
        """Derivatives at all points from the oracle's of order `base`, in one batch of calls."""
        if order == base:
            requests = [Request(x, (order,), "probe") for x in points]
            return np.array([answer[order] for answer in self._counter.fetch(requests)])
        stencil = points[:, None] + np.vstack([np.zeros(self._n), np.diag(steps)])
        lower = self._nested(stencil.reshape(-1, self._n), order - 1, base, steps)
        lower = lower.reshape(len(points), self._n + 1, *lower.shape[1:])
        taken = (points + steps) - points
        quotients = lower[:, 1:]
        quotients -= lower[:, :1].copy()
        quotients /= taken.reshape(taken.shape + (1,) * (order - 1))
        return quotients

    def _one_sided(self, point: Point, order: int, base: int, steps: Array) -> Array:
        for factor in (*_RETRY_FACTORS, None):
            stack: Array = self._nested(point.x[None], order, base, steps)[0]
            bad = ~np.isfinite(stack.reshape(self._n, -1)).all(axis=1)
            if not bad.any():
                return stack
            if factor is not None:
                # In nested differences one bad variable spoils a part of every entry.
                culprits = ~np.isfinite(stack[(np.arange(self._n),) * order])
                steps = np.where(culprits if culprits.any() else bad, factor * steps, steps)
        raise Stop(
            Status.NOT_FINITE,
            f"f or a derivative is not finite on either side of x[{np.argmax(bad)}], so no "
            "difference can be taken. Change variables so that f is defined around the minimum.",
        )

    def _central_steps(self, x: Array) -> Array:
        steps = np.minimum(self._stretch * self._least_steps(x, 2), self._longest_steps(x))
        return np.asarray((x + steps) - x)

    def _longest_steps(self, x: Array) -> Array:
        return _LONGEST_STEP * np.maximum(np.abs(x), 1.0)

    def _both_sides(self, x: Array, steps: Array) -> Array:
        """f ahead of x and behind it, in two rows."""
        return self.derivative(x + np.kron([[1], [-1]], np.diag(steps)), 0).reshape(2, -1)

    def central_gradient(self, point: Point) -> Array:
        """Fit each variable's step: f must change by more than its error, yet bend little."""
        while True:
            steps = self._central_steps(point.x)
            ahead, behind = sides = self._both_sides(point.x, steps)
            blind = np.abs(sides - point.f).max(axis=0) <= _DIGITS * self.noise.error(point.f)
            blind &= steps < self._longest_steps(point.x) / 2
            # A variable near 0 was only guessed to be of size 1; f may bend on a far finer scale.
            height = max(abs(point.f), abs(self._first_value)) or 1.0
            gentle = max(_GENTLE * height, _DIGITS**2 * self.noise.error(point.f))
            oversized = ~(np.abs(ahead + behind - 2 * point.f) <= gentle)
            oversized &= self._size_floor > np.maximum(np.abs(point.x), _LEAST_SIZE)
            if not (blind | oversized).any():
                return np.asarray((ahead - behind) / (2 * steps))
            self._stretch[blind & ~oversized] *= 4
            self._size_floor[oversized] /= 16

    def central_error(self, point: Point) -> tuple[Array, Array]:
        """The truncation and rounding errors of `central_gradient`, from steps twice as long.

        The even part is checked too: a kink or a pole between the probes cancels in the odd one.
        """
        steps = self._central_steps(point.x)
        near, far = (self._both_sides(point.x, k * steps) - point.f for k in (1, 2))
        odd, even = np.diff(far - 2 * near, axis=0)[0], np.sum(far - 4 * near, axis=0)
        truncation = np.maximum(np.abs(odd), np.abs(even)) / (12 * steps)
        return truncation, self.noise.error(point.f) / (2 * steps)

    def shorten(self, variables: NDArray[np.bool_]) -> None:
        """Take shorter central steps in these variables: f bends on a finer scale than x."""
        self._stretch[variables] = np.maximum(self._stretch[variables] / 16, _LEAST_STRETCH)
        self._revision += 1
