"""Points of a problem with constraints: their derivatives, and whether they are feasible."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lazytaylor._core.constraints import Constraints
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.tensors import EPS, Array, Mask, is_finite, norm
from lazytaylor._derivatives.constraint_scales import ConstraintScales
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._derivatives.linearized import Linearized
from lazytaylor._derivatives.noise import SIGNIFICANT, NoiseEstimate
from lazytaylor._derivatives.noise_estimation import estimate_noise, fit_cubics
from lazytaylor._derivatives.scale import generic_weights
from lazytaylor._derivatives.shared_probes import SharedProbes
from lazytaylor._evaluation.constraints import ConstraintRows
from lazytaylor._evaluation.counter import Counter
from lazytaylor._evaluation.evaluation import Evaluation, Purpose, Request

FEASIBLE = 1e-9  # of a constraint's scale

_ROUNDING = 16 * EPS
_DEVIATIONS = 2.0  # of a constraint's noise; of rounding, that is less than its last digit
_PROJECTIONS = 30  # onto linear constraints, which are curved on a log scale
_NOISE_LINE = 1e-3  # units
_SMOOTH, _NOISE_CHECKS = 1e3, 2  # the error, in roundings, that needs no check; and their number


class ConstrainedEvaluator(CountedEvaluator):
    """Each point is first moved onto the linear constraints, unless it is a baseline's."""

    def __init__(
        self,
        counter: Counter,
        setting: Setting,
        *parts: Any,
        rows: ConstraintRows,
        is_own_method: bool,
    ) -> None:
        super().__init__(counter, setting, *parts)
        self.rows, self._is_own_method = rows, is_own_method
        self._scales = ConstraintScales(self._scale)
        self._noise_checks = _NOISE_CHECKS
        self.probes = SharedProbes(counter, setting, self._scale, self._scales, rows)

    @property
    def precision(self) -> float:
        return self.probes.precision

    @property
    def _units(self) -> Array:
        return self._scales.units

    def at(self, x: Array, probes: Array | None = None, purpose: Purpose = "step") -> Point:
        if not is_finite(x):
            return Point(x, [np.asarray(math.nan)], finite=False)
        return self.at_each(x[None], purpose)[0]

    def at_each(
        self, points: Array, purpose: Purpose = "probe", projects: bool = True
    ) -> list[Point]:
        """Evaluate the rows in one batch. With workers to spare, a step's probes go with it."""
        xs = list(points if self._box is None else self._box.clip(points))
        xs = list(map(self._onto_linear, xs)) if projects else xs
        orders = tuple(range(self._oracle_order + 1))
        requests = [Request(x, orders, purpose, "constraints") for x in xs]
        has_spare = self._counter.workers.own_width > self._n and self._counter.affords(self._n + 1)
        is_forward = not (self._oracle_order or self.is_central)
        if purpose == "step" and has_spare and is_forward and not self._scales.is_first:
            requests += self.probes.requests(xs[0] + np.diag(self.fd_steps(xs[0])))
        return list(map(self._point, xs, self._counter.fetch(requests)))

    def complete(self, point: Point, up_to: int | None = None) -> None:
        """Leave it to the approximator, which knows whether a point will need derivatives."""

    def linearize(self, point: Point) -> None:
        constraints = constraints_of(point)
        if constraints.multipliers is not None and point.revision == self._revision:
            return
        gradient, jacobian = point.gradient, constraints.jacobian.copy()
        if self.probes.are_needed:
            unknown = ~(self.rows.has_jacobian if self._oracle_order else self.rows.is_exact)
            columns = self.probes.differences(point, unknown, self.is_central)
            of_f, jacobian[unknown] = np.split(columns, [len(columns) - unknown.sum()])
            if self._loss and not self._oracle_order:
                gradient = self._loss(self._jacobians.residuals(point))[1] @ of_f
                self._set_residual_jacobian(point, of_f)
            elif not self._oracle_order:
                (gradient,) = of_f
        if self._loss and self._oracle_order:
            self.jacobian(point)
        assert gradient is not None
        constraints = replace(constraints, jacobian=jacobian)
        self._scales.update(point, gradient, constraints)
        if not self._noise.relative:  # f's rounding, which may prove to be none after all
            self._noise.update(point, NoiseEstimate(self.probes.rounding_of_f(point)))
        linearized = Linearized.at(point.x, constraints, self._box, self._units)
        multipliers = linearized.projected(-gradient * self._units)[1] / linearized.norms
        self._set_linearization(
            point, gradient, replace(constraints, multipliers=multipliers[: len(jacobian)])
        )

    def linearized(self, point: Point) -> Linearized:
        self.linearize(point)
        return Linearized.at(point.x, constraints_of(point), self._box, self._units)

    def units(self, point: Point) -> Array:
        return self._units

    def fd_steps(self, x: Array, fd_step: float = 0.0) -> Array:
        """Return the steps that `linearize` takes, or 0 if it takes none."""
        return self.probes.steps(x, self.is_central) if self.probes.are_needed else np.zeros(x.size)

    def violated(self, point: Point) -> Mask:
        """Return the rows that are not met to within their tolerance."""
        constraints = constraints_of(point)
        tolerances = FEASIBLE * self._scales.at(constraints)
        tolerances += _ROUNDING * np.abs(constraints.values)
        tolerances += _DEVIATIONS * self.probes.errors(constraints)
        return ~(np.abs(constraints.excess()) <= tolerances)

    def violation(self, point: Point) -> float:
        """Return about the distance to the feasible set: 0 within it, and inf without a value."""
        if not point.finite or point.constraints is None:
            return math.inf
        distances = point.constraints.excess() / self._scales.at(point.constraints)
        return norm(distances) if self.violated(point).any() else 0.0

    def decrease(self, old: Point, new: Point) -> float:
        """Return the decrease of the violation; or if that stays the same, that of f."""
        if not new.finite:
            return -math.inf
        return self.violation(old) - self.violation(new) or old.f - new.f

    def result_point(self, last: Point, is_solution: bool, margin: float) -> Point:
        return last  # a probe with a lower f is seldom feasible

    def polished(self, point: Point) -> Point:
        """Return a solution with the rest of its violation removed, if one more call does that."""
        linearized, constraints = self.linearized(point), constraints_of(point)
        if linearized.violation(np.zeros(self._n)) <= _ROUNDING or not self._counter.affords(1):
            return point
        step = linearized.least_violation(FEASIBLE**0.5) * self._units
        (trial,) = self.at_each(point.x[None] + step)
        before, after = (
            norm(constraints_of(one).excess() / self._scales.at(constraints))
            for one in (point, trial)
        )
        if not (trial.finite and after < before):
            return point
        self.set_jacobian(trial, point)
        self._set_linearization(
            trial, point.derivatives[1], replace(constraints, values=constraints_of(trial).values)
        )
        return trial

    def begin_intervals(self) -> None:
        """From now on, count probes as theirs. Forward differences do unless there is noise."""
        self.probes.purpose, self.is_central = "interval", self.is_central and self.precision > EPS

    def refine(self) -> bool:
        """Go over to central differences, if there are forward ones."""
        if self.is_central or not self.probes.are_needed:
            return False
        self.is_central, self._revision = True, self._revision + 1
        return True

    def check_differences(self, point: Point) -> bool:
        """From values, test them once by one more probe. Return whether noise had spoilt them."""
        is_spoilt = False
        while self._noise_checks and self._is_own_method and not self._oracle_order:
            self._noise_checks -= 1
            if self._is_smooth(point) or not self.measure_noise(point):
                self._noise_checks = 0
            else:
                self._scales.forget()
                self.probes.forget()
                is_spoilt = True
        self.linearize(point)
        return is_spoilt

    def _is_smooth(self, point: Point) -> bool:
        self.linearize(point)
        step = self.fd_steps(point.x) * np.abs(generic_weights(self._n)) / 2
        (probe,) = self.at_each(point.x[None] + step, projects=False)
        if not probe.finite:
            return True
        gradients = np.vstack([point.derivatives[1], constraints_of(point).jacobian])
        errors = _all_values(probe) - _all_values(point) - gradients @ (probe.x - point.x)
        sizes = np.abs(_all_values(point)) + np.abs(gradients) @ self._units
        return bool((np.abs(errors) <= _SMOOTH * self.precision * sizes).all())

    def measure_noise(self, point: Point) -> bool:
        """Measure the noise of all outputs at once, and return whether it was underrated."""
        self.linearize(point)
        of_f = abs(point.f) + norm(point.derivatives[1] * self._units)
        of_f = max(of_f, abs(self._scale.decrease(point.f))) or 1.0
        read = partial(self._read_noise, np.append(of_f, self._scales.at(constraints_of(point))))
        steps = _NOISE_LINE * self._units
        if not (estimate := estimate_noise(read, self._scale, point.x, steps, 1.0, self.precision)):
            return False
        expected = max(SIGNIFICANT**2 * self.precision, _SMOOTH * EPS)
        is_underrated = (estimate.relative or 0.0) > expected
        self._noise.update(point, estimate if is_underrated else replace(estimate, relative=None))
        self._revision += is_underrated
        return is_underrated

    def _read_noise(self, sizes: Array, points: Array) -> tuple[Array, NoiseEstimate] | None:
        """Return a combination of f and the constraints over their `sizes`, and their noise."""
        found = self.at_each(points)
        if not all(one.finite for one in found):
            return None
        outputs = np.array(list(map(_all_values, found))) * np.append(True, ~self.rows.is_exact)
        noise = fit_cubics(outputs)[1]
        relative = min(float((noise / sizes).max()), _NOISE_LINE)
        estimate = NoiseEstimate(float(noise[0]), constraints=noise[1:], relative=relative)
        return outputs @ (generic_weights(sizes.size) / sizes), estimate

    def _point(self, x: Array, found: Evaluation) -> Point:
        derivatives = [found.derivatives[order] for order in range(self._oracle_order + 1)]
        constraints = self.rows.at(x, found.constraints)
        constraints = replace(constraints, errors=self.probes.errors(constraints))
        given = constraints.jacobian[self.rows.has_jacobian & bool(self._oracle_order)]
        is_whole = found.constraints is not None and all(map(is_finite, [*derivatives, given]))
        jacobian = found.jacobian if self._oracle_order else None
        jacobian = None if jacobian is None else self._jacobians.converted(jacobian)
        return Point(
            x,
            derivatives,
            is_whole,
            box=self._box,
            residuals=found.residuals,
            jacobian=jacobian,
            constraints=constraints,
        )

    def _onto_linear(self, x: Array) -> Array:
        for _ in range(_PROJECTIONS if self._is_own_method and self.rows.is_exact.any() else 0):
            linear = self.rows.linear(x)
            if (np.abs(linear.excess()) <= _ROUNDING * (np.abs(linear.jacobian) @ np.abs(x))).all():
                break
            linearized = Linearized.at(x, linear, self._box, self._units)
            step = linearized.least_violation(np.inf) * self._units
            is_log = self._counter.variables.is_log
            x = x + step / np.abs(step[is_log]).max(initial=1.0)
            x = x if self._box is None else self._box.clip(x)
            if not norm(step / self._units) > _ROUNDING or linear.is_linear.all():
                break
        return x


def _all_values(point: Point) -> Array:
    return np.append(point.f, constraints_of(point).values)


def largest_violation(constraints: Constraints) -> float:
    return float(np.abs(constraints.excess()).max(initial=0.0))


def constraints_of(point: Point) -> Constraints:
    assert point.constraints is not None
    return point.constraints
