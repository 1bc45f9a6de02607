"""For a noisy problem, derivatives come from a regression, not from short steps."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.regression import Regression
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Array, gauss_newton_matrix, is_finite
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._derivatives.kernel_fit import FIRST_LOGS, Data, KernelFit
from lazytaylor._derivatives.noise import NoiseEstimate
from lazytaylor._evaluation.evaluation import Purpose, Request, digest

MOST_VARIABLES = 100  # a fit takes O(N³) for N points
REPLICATES = 4

_FIRST_RADIUS = 0.1  # of each variable's size
_RETREAT, _RETREATS = -0.3, 8  # from a first point that has no value
_POINTS, _MOST_POINTS, _LEAST_POINTS = 40, 500, 6  # in a fit; the first and last are times n + 1
_RADIUS = 0.7  # of the distance at which the cubic terms equal the noise, which averaging lowers
_NEAR, _QUADRATICS = 2.0, 3.0  # times the least radius, and the points that determine a quadratic
_MOST_GROWTH = 100.0  # of f; with more, all of its rise could pass for noise
_APART = 0.01  # of the least radius: the replicates' range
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
        self._samples: dict[bytes, tuple[Array, float, Array]] = {}  # x, f and the outputs
        self._latest: tuple[Point, int, Regression] | None = None
        self._has_design, self._bias = False, 0.0

    def at(self, x: Array, probes: Array | None = None, purpose: Purpose = "step") -> Point:
        if not is_finite(x):
            return Point(x, [np.asarray(math.nan)], finite=False)
        x = x if self._box is None else self._box.clip(x)
        points = x[None]
        if probes is not None and self._counter.affords(1 + len(probes)):
            points = np.vstack([x, probes])
        f, residuals = self._evaluate(points, purpose)[0]
        return Point(x, [np.asarray(f)], abs(f) < _HUGE, box=self._box, residuals=residuals)

    def derivative(self, points: Array, order: int) -> Array:
        if order:
            return super().derivative(points, order)
        return np.array([f for f, _ in self._evaluate(np.array(points, float, ndmin=2), "probe")])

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
        if not self._has_design:
            self._first_design(point)
        if self._latest and self._latest[0] is point and self._latest[1] == len(self._samples):
            return self._latest[2]
        if self._scale.given is None:
            self._units = np.minimum(np.maximum(self._units, np.abs(point.x)), self._widths)
        self.fit = KernelFit.best(self._data(point), self._logs)
        if self.fit.misfit == math.inf:
            raise Stop(Status.STALLED, "The points are too close together for a regression.")
        self._logs, model = self.fit.logs, self._model(point.x)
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

    def pure_error(self, model: Regression) -> float:
        """Return the deviation of f among replicates, which no error of the model inflates.

        They lie a little apart, since a simulation with a fixed seed would only repeat itself.
        """
        if self._deviation:
            return model.noise
        step = _APART * model.least_radius * model.units
        step = step if self._box is None else self._box.inward(model.x, step)
        shares = np.arange(REPLICATES + 1)[:, None] / REPLICATES
        return float(np.std(self.derivative(model.x + shares * step, 0), ddof=1))

    def rescale(self, move: Array) -> None:
        """Enlarge the units that are far shorter than this move, which it took to change f."""
        self._units = np.where(np.abs(move) > _FAR * self._units, np.abs(move), self._units)

    def is_rescaled(self, model: Regression) -> bool:
        return not np.array_equal(self._units, model.units)

    def _evaluate(self, points: Array, purpose: Purpose) -> list[tuple[float, Array | None]]:
        """Return f and any residuals at each row. Only the first has this purpose."""
        points = points if self._box is None else self._box.clip(points)
        needs: Any = "residuals" if self._loss else None
        requests = [
            Request(x, (0,), "probe" if i else purpose, needs) for i, x in enumerate(points)
        ]
        answers = [(found.f, found.residuals) for found in self._counter.fetch(requests)]
        for x, (f, residuals) in zip(points, answers, strict=True):
            if abs(f) < _HUGE:
                self._samples[digest(x)] = x, f, np.array([f]) if residuals is None else residuals
        return answers

    def _first_design(self, point: Point) -> None:
        """Evaluate a point along each axis; and on the other side too, with workers to spare."""
        x, steps = point.x, _FIRST_RADIUS * self._units
        missing = np.ones(self._n, bool)
        spare = -self._n % int(min(self._counter.workers.own_width, 2 * self._n))
        for _ in range(_RETREATS):
            steps = steps if self._box is None else self._box.inward(x, steps)
            probes = np.diag(steps)[missing]
            values = self.derivative(x + np.vstack([probes, -probes[:spare]]), 0)[: len(probes)]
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
        xs, values, outputs = map(np.array, zip(*self._samples.values(), strict=True))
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

    def _model(self, x: Array) -> Regression:
        fit = self.fit
        outputs, jacobian = fit.coefficients[0], fit.coefficients[1:].T
        if self._loss:
            value, rates, weights = self._loss(outputs)
            hessian = gauss_newton_matrix(jacobian, weights)
            if np.linalg.eigvalsh(whole := hessian + fit.hessian(rates))[0] > 0:
                hessian = whole
        else:
            value, rates, weights = outputs[0], np.ones(1), np.zeros(1)
            hessian = fit.hessian(rates)
        size, (nu, gamma, _) = math.sqrt(fit.variances @ rates**2), np.exp(fit.logs)
        # g = Jᵀ·∂f/∂y errs through J, and through the outputs.
        cov = size**2 * fit.covariance[1:, 1:]
        cov = cov + fit.covariance[0, 0] * (jacobian.T * (weights**2 * fit.variances)) @ jacobian
        radius = min(_RADIUS * (2 * nu / gamma) ** (1 / 3), 1.0) * (fit.dof > 1)
        squared = weights * fit.variances * nu**2  # the noise's own squares add to f
        self._bias, noise = (
            float(squared.sum()) / 2,
            math.sqrt((size * nu) ** 2 + squared @ squared / 2),
        )
        model = float(value), rates @ jacobian, hessian, noise, cov
        return Regression(
            x,
            self._units,
            *model,
            radius,
            fit.covariance[1:, 1:],
            float(nu),
            fit.data.offsets,
            fit.dof,
        )
