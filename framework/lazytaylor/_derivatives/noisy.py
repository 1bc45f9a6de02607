"""For a noisy problem, derivatives come from a regression, not from short steps."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.regression import Regression
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Array, is_finite
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._derivatives.kernel_fit import FIRST_LOGS, Data, KernelFit
from lazytaylor._derivatives.noise import NoiseEstimate
from lazytaylor._derivatives.regression import FIRST_RADIUS, model_of
from lazytaylor._evaluation.evaluation import Evaluation, Purpose, Request, digest, outputs_of

MOST_VARIABLES = 100  # a fit takes O(N³) for N points
REPLICATES = 4

_RETREAT, _RETREATS = -0.3, 8  # from a first point that has no value
_POINTS, _MOST_POINTS, _LEAST_POINTS = 40, 500, 6  # in a fit; the first and last are times n + 1
_NEAR, _QUADRATICS = 2.0, 3.0  # times the least radius, and the points that determine a quadratic
_MOST_GROWTH = 100.0  # of f; with more, all of its rise could pass for noise
_APART = 0.01  # of the least radius: the replicates' range
_LACK_OF_FIT = 5.0  # times the pure error
_FAR = 10.0  # times a variable's unit
_HUGE = 1e100  # a value whose square must not overflow


class RegressionEvaluator(CountedEvaluator):
    """`deviation` is the user's standard deviation of f or of each residual, if there is one.

    Attributes
    ----------
    fit : KernelFit
        Behind the latest `regression`.
    capacity : int
        The most points in a fit. They are the nearest ones.
    is_rescaled : bool
        Whether `rescale` has changed the units since the latest `regression`.
    """

    def __init__(self, *parts: Any, deviation: float | None) -> None:
        super().__init__(*parts)
        scale, self._deviation, self._logs = self._scale, deviation, FIRST_LOGS
        sizes = (
            np.where(scale.x0 == 0, 1.0, np.abs(scale.x0)) if scale.given is None else scale.given
        )
        self._widths = np.inf if self._box is None else self._box.upper - self._box.lower
        self._units = np.minimum(sizes, self._widths)
        self.capacity = max(
            min(_POINTS * (self._n + 1), _MOST_POINTS), _LEAST_POINTS * (self._n + 1)
        )
        self._samples: list[tuple[Array, float, Array]] = []  # x, f and the outputs
        self._answers: dict[bytes, list[Evaluation]] = {}  # at each point
        self._is_repeatable = False  # whether a repeat has given the very same answer
        self._latest: tuple[Point, int, Regression] | None = None
        self._has_design, self.is_rescaled, self._bias = False, False, 0.0

    def at(self, x: Array, probes: Array | None = None, purpose: Purpose = "step") -> Point:
        if not is_finite(x):
            return Point(x, [np.asarray(math.nan)], finite=False)
        x = x if self._box is None else self._box.clip(x)
        points = x[None]
        if probes is not None and self._counter.affords(1 + len(probes)):
            points = np.vstack([x, probes])
        found = self._evaluate(points, purpose, may_repeat=purpose == "step")[0]
        f, residuals = found.f, found.residuals
        return Point(x, [np.asarray(f)], abs(f) < _HUGE, box=self._box, residuals=residuals)

    def derivative(self, points: Array, order: int) -> Array:
        if order:
            return super().derivative(points, order)
        return np.array([found.f for found in self._evaluate(np.array(points, float, ndmin=2))])

    def differences(self, point: Point, order: int, fd_step: float = 0.0) -> Array:
        model = self.regression(point)
        if order == 1:
            return model.gradient / model.units
        return model.hessian / model.units / model.units[:, None]

    def units(self, point: Point) -> Array:
        return self.regression(point).units

    def decrease(self, old: Point, new: Point) -> float:
        """Return f(old) − f(new), plus the model's `allowance`.

        So a step whose gain is lost in the noise is taken on the model's word. A lucky draw at the
        old point counts as an average one.
        """
        if not new.finite:
            return -math.inf
        model = self.latest if self._latest and self._latest[0] is old else None
        if not (model and model.allowance):
            return old.f - new.f
        return max(old.f, model.value + self._bias) - new.f + model.allowance

    @property
    def latest(self) -> Regression | None:
        return self._latest[2] if self._latest else None

    def regression(self, point: Point) -> Regression:
        if self.is_rescaled:
            self._samples, self._latest, self._has_design = [], None, False
            self.is_rescaled = False
            self._add_sample(point.x, point)
        if not self._has_design:
            self._first_design(point)
        if self._latest and self._latest[0] is point and self._latest[1] == len(self._samples):
            return self._latest[2]
        if self._scale.given is None:
            self._units = np.minimum(np.maximum(self._units, np.abs(point.x)), self._widths)
        self.fit = KernelFit.best(self._data(point), self._logs)
        if self.fit.misfit == math.inf:
            raise Stop(Status.STALLED, "The points are too close together for a regression.")
        self._logs = self.fit.logs
        model, self._bias = model_of(self.fit, point.x, self._units, self._loss)
        self._latest = point, len(self._samples), model
        self._replace_gradient(point, model.gradient / model.units)
        self._noise.update(point, NoiseEstimate(model.noise))
        return model

    def result_point(self, last: Point, is_solution: bool, margin: float) -> Point:
        """Return the model's `estimate`, since the lowest value is only the luckiest."""
        if self.latest:
            with suppress(Stop), np.errstate(all="ignore"):
                return self.estimate(last)
        return super().result_point(last, is_solution, margin)

    def estimate(self, point: Point) -> Point:
        """Return the point with the model's values in place of those that were drawn there."""
        model = self.regression(point)
        derivatives = [np.asarray(model.value), point.derivatives[1]]
        if not self._loss:
            return Point(point.x, derivatives, box=self._box)
        residuals, jacobian = self.fit.coefficients[0], self.fit.coefficients[1:].T / model.units
        return Point(point.x, derivatives, box=self._box, residuals=residuals, jacobian=jacobian)

    def with_pure_error(self, model: Regression) -> Regression | None:
        """Return the model with no less noise than replicates show; or None for a lack of fit.

        If they show far less, the model's error has passed for noise, and from now on the
        regression goes by the replicates. They lie a little apart, in case the seed is fixed.
        """
        if self._deviation:
            return model
        step = _APART * model.least_radius * model.units
        step = step if self._box is None else self._box.inward(model.x, step)
        points = model.x + np.linspace(0, 1, 2 * REPLICATES)[:, None] * step
        found: list[Evaluation] = []
        for half in (points[::2], points[1::2]):  # the second confirms a lack of fit
            found += [one for one in self._evaluate(half) if abs(one.f) < _HUGE]
            pure_error = float(np.std([one.f for one in found], ddof=1)) if len(found) > 1 else 0.0
            if not 0 < _LACK_OF_FIT * pure_error < model.noise:
                return replace(model, noise=max(model.noise, pure_error))
        variances = np.var([outputs_of(one) for one in found], axis=0, ddof=1)
        self._deviation = math.sqrt(variances.mean())
        return None

    def take(self, earlier: Sequence[tuple[Array, Evaluation]]) -> None:
        """Add evaluations from before the run. If they span all directions, it needs no design."""
        for x, found in earlier:
            self._add_sample(x, found)
        offsets = np.array([x - earlier[0][0] for x, _ in earlier]) / self._units
        self._has_design |= np.linalg.matrix_rank(offsets, FIRST_RADIUS / 2) == self._n

    def rescale(self, move: Array) -> None:
        """Enlarge the units that are far too short for this move, which it took to change f.

        The next regression then begins anew, since the old points say nothing of such a variable.
        """
        units = np.minimum(np.abs(move) / FIRST_RADIUS, self._widths)
        if (is_short := units > _FAR * self._units).any():
            self._units, self.is_rescaled = np.where(is_short, units, self._units), True

    def _evaluate(
        self, points: Array, purpose: Purpose = "probe", may_repeat: bool = True
    ) -> list[Evaluation]:
        """Return an answer for each row. Only the first has this purpose."""
        points = points if self._box is None else self._box.clip(points)
        needs: Any = "residuals" if self._loss else None
        requests, counts = [], dict[bytes, int]()
        for i, x in enumerate(points):
            repeat = counts.setdefault(key := digest(x), len(self._answers.get(key, ())))
            if repeat and (self._is_repeatable or not may_repeat):
                repeat -= 1
            counts[key] = repeat + 1
            requests.append(Request(x, (0,), "probe" if i else purpose, needs, repeat))
        answers = self._counter.fetch(requests)
        for request, found in zip(requests, answers, strict=True):
            earlier = self._answers.setdefault(digest(request.x), [])
            if request.repeat == len(earlier):
                if earlier and found.f == earlier[0].f:
                    self._is_repeatable = True
                else:
                    self._add_sample(request.x, found)
                earlier.append(found)
        return answers

    def _add_sample(self, x: Array, found: Evaluation | Point) -> None:
        if abs(found.f) < _HUGE:
            self._samples.append((x, found.f, outputs_of(found)))

    def _first_design(self, point: Point) -> None:
        """Evaluate a point along each axis; and on the other side too, with workers to spare."""
        x, steps = point.x, FIRST_RADIUS * self._units
        missing = np.ones(self._n, bool)
        spare = -self._n % int(min(self._counter.workers.own_width, 2 * self._n))
        for _ in range(_RETREATS):
            steps = steps if self._box is None else self._box.inward(x, steps)
            probes = np.diag(steps)[missing]
            found = self._evaluate(x + np.vstack([probes, -probes[:spare]]), may_repeat=False)
            values = [one.f for one in found[: len(probes)]]
            missing[missing], spare, steps = ~(np.abs(values) < _HUGE), 0, _RETREAT * steps
            if not missing.any():
                self._has_design = True
                return
        name = self._counter.variables.name(int(missing.argmax()))
        raise Stop(
            Status.NOT_FINITE,
            f"f is not finite on either side of {name}. Give bounds within which it is.",
        )

    def _data(self, point: Point) -> Data:
        xs, values, outputs = map(np.array, zip(*self._samples, strict=True))
        offsets = (xs - point.x) / self._units
        distances = np.linalg.norm(offsets, axis=1)
        # Far points would pass the model's error off as noise.
        reach = _NEAR * self.latest.least_radius if self.latest else 0.0
        count = max(
            np.count_nonzero(distances <= reach),
            int(_QUADRATICS * (self._n + 1) * (self._n + 2) / 2),
        )
        near = np.argsort(distances, kind="stable")[: min(count, self.capacity)]
        # Noise often grows with the outputs. If it does not, high points are far away anyway.
        # The level here is that of the nearest points, since one draw may be near 0 by chance.
        level = max(abs(point.f), float(np.median(np.abs(values[near[: 1 + near.size // 8]]))))
        growth = (
            np.clip(np.abs(values[near]) / level, 1.0, _MOST_GROWTH)
            if level and not self._deviation
            else 1.0
        )
        growth = np.broadcast_to(growth ** (1 if self._loss else 2) - 1, near.shape)
        return Data(offsets[near], outputs[near], growth, self._deviation)
