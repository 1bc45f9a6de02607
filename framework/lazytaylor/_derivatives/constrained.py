"""Points and derivatives of a problem with constraints. f and all of them share each probe.

A variable's unit is its size, or less than 1 if f or a constraint responds strongly to it. A
constraint's scale is the norm of its gradient in those units, so that its violation over its scale
is a distance. That makes feasibility independent of the constraint's own unit.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from lazytaylor._core.constraints import Constraints
from lazytaylor._core.records import Point
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import EPS, Array, Mask, is_finite, norm
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._derivatives.linearized import Linearized
from lazytaylor._derivatives.noise import SIGNIFICANT, NoiseEstimate
from lazytaylor._derivatives.noise_estimation import NODES, fit_cubics
from lazytaylor._derivatives.scale import generic_weights
from lazytaylor._derivatives.steps import difference_steps, inside_box
from lazytaylor._evaluation.constraints import ConstraintRows
from lazytaylor._evaluation.evaluation import Evaluation, Purpose, Request
from lazytaylor._evaluation.precision import Rounding

FEASIBLE = 1e-9  # of a constraint's scale

_ROUNDING = 16 * EPS
_DEVIATIONS = 2.0  # of a constraint's noise; of rounding, that is less than its last digit
_PROJECTIONS = 30  # onto linear constraints, which are curved on a log scale
_VISIBLE = 1e3  # times an output's rounding error: the change that a probe must cause
_GROWTH, _ROUNDS = 1e3, 4  # of a probe that does not
_MOST_GROWTH = 1e4  # of a scale since the start
_NOISE_LINE = 1e-3  # units


class ConstrainedEvaluator(CountedEvaluator):
    """If it `projects`, each point is first moved onto the linear constraints.

    Attributes
    ----------
    is_kinked : ndarray of bool
        The rows whose last central differences were nothing like the forward ones.
    """

    def __init__(self, *parts: Any, rows: ConstraintRows, projects: bool) -> None:
        super().__init__(*parts)
        self.rows, self._projects, self._measured = rows, projects, EPS
        self._of_f, self._of_rows = Rounding(), Rounding()
        x0, given = self._scale.x0, self._scale.given
        self._widths = np.inf if self._box is None else self._box.upper - self._box.lower
        self._units = (
            np.minimum(np.where(x0 == 0, 1.0, np.abs(x0)), self._widths) if given is None else given
        )
        self._lengths = self._units  # for differences: longer where a probe has shown nothing
        self._scales: Array | None = None
        self.is_kinked: Mask = np.zeros(1, bool)
        self._purpose: Purpose = "probe"
        self._is_first = True  # whether no point has been linearized yet
        self._first_scales: Array | float = math.inf
        self._constraint_noise: Array | float = 0.0

    @property
    def precision(self) -> float:
        """The relative error η of the outputs, which sets the difference steps."""
        epsilon = self._noise.epsilon
        single = max(epsilon(0), epsilon("residuals"), epsilon("constraints"))
        return max(self._measured, single, self._of_f.epsilon, self._of_rows.epsilon)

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
        if (
            purpose == "step"
            and has_spare
            and not (self._is_first or self._oracle_order or self.is_central)
        ):
            requests += self._requests(xs[0] + np.diag(self.fd_steps(xs[0])))
        return list(map(self._point, xs, self._counter.fetch(requests)))

    def complete(self, point: Point, up_to: int | None = None) -> None:
        """Leave it to the approximator, which may do without derivatives for some steps."""

    def linearize(self, point: Point) -> None:
        constraints = constraints_of(point)
        if constraints.multipliers is not None and point.revision == self._revision:
            return
        gradient, jacobian = point.gradient, constraints.jacobian.copy()
        if self._uses_differences:
            unknown = ~(self.rows.has_jacobian if self._oracle_order else self.rows.is_exact)
            columns = self._differences(point, unknown)
            of_f, jacobian[unknown] = np.split(columns, [len(columns) - unknown.sum()])
            if not self._oracle_order:
                gradient = (
                    of_f[0]
                    if self._loss is None
                    else self._loss(self._jacobians.residuals(point))[1] @ of_f
                )
                self._set_residual_jacobian(point, None if self._loss is None else of_f)
        if self._loss and self._oracle_order:
            self.jacobian(point)
        assert gradient is not None
        self._update_units(point, gradient, jacobian)
        if self._measured == EPS:  # f's rounding, which may prove to be none after all
            self._noise.update(point, NoiseEstimate(self._rounding_of_f(point)))
        constraints = replace(constraints, jacobian=jacobian)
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
        if not self._uses_differences:
            return np.zeros(x.size)
        lengths = np.maximum(self._lengths, self._units)
        steps = difference_steps(x, lengths, self.precision, central=self.is_central)
        return inside_box(self._scale, x, steps)

    def violated(self, point: Point) -> Mask:
        """Return the rows that are not met to within their tolerance."""
        constraints = constraints_of(point)
        tolerances = FEASIBLE * self._scales_at(constraints)
        tolerances += _ROUNDING * np.abs(constraints.values) + _DEVIATIONS * self._errors(
            constraints
        )
        return ~(np.abs(constraints.excess()) <= tolerances)

    def violation(self, point: Point) -> float:
        """Return about the distance to the feasible set: 0 within it, and inf without a value."""
        if not point.finite or point.constraints is None:
            return math.inf
        distances = point.constraints.excess() / self._scales_at(point.constraints)
        return norm(distances) if self.violated(point).any() else 0.0

    def decrease(self, old: Point, new: Point) -> float:
        """Return the decrease of the violation; or if that stays the same, that of f."""
        if not new.finite:
            return -math.inf
        return self.violation(old) - self.violation(new) or old.f - new.f

    def result_point(self, last: Point, is_solution: bool, margin: float) -> Point:
        return last  # a probe with a lower f is seldom feasible

    def corrected(self, trial: Point, origin: Point) -> Point:
        """Return the second-order correction of a trial point, by the origin's Jacobian."""
        constraints = replace(constraints_of(trial), jacobian=constraints_of(origin).jacobian)
        step = Linearized.at(trial.x, constraints, self._box, self._units).least_violation(1.0)
        return self.at(trial.x + step * self._units)

    def polished(self, point: Point) -> Point:
        """Return a solution with the rest of its violation removed, if one more call does that."""
        linearized, constraints = self.linearized(point), constraints_of(point)
        if linearized.violation(np.zeros(self._n)) <= _ROUNDING or not self._counter.affords(1):
            return point
        step = linearized.least_violation(FEASIBLE**0.5) * self._units
        (trial,) = self.at_each(point.x[None] + step)
        before, after = (
            norm(constraints_of(one).excess() / self._scales_at(constraints))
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
        self._purpose, self.is_central = "interval", self.is_central and self.precision > EPS

    def refine(self) -> bool:
        """Go over to central differences, if there are forward ones."""
        if self.is_central or not self._uses_differences:
            return False
        self.is_central, self._revision = True, self._revision + 1
        return True

    def measure_noise(self, point: Point) -> bool:
        """Measure the noise of all outputs on a line, and return whether it was underrated."""
        linearized = self.linearized(point)
        held = linearized.cone(_NOISE_LINE).lower == 0
        held |= linearized.cone(_NOISE_LINE).upper == 0
        held[: self.rows.is_exact.size] &= self.rows.is_exact & self._projects
        span = (
            (tangents := linearized.tangents(held)).T @ tangents
            if held.sum() < self._n
            else np.eye(self._n)
        )
        line = inside_box(
            self._scale, point.x, _NOISE_LINE * self._units * (span @ generic_weights(self._n))
        )
        found = self.at_each(point.x + np.outer(NODES / NODES[-1], line))
        if not all(one.finite for one in found):
            return False
        noise = fit_cubics(np.array([[one.f, *constraints_of(one).values] for one in found]))[1]
        if (noise[1:] > _NOISE_LINE * self._first_scales).any():  # a pole or a jump
            return False
        self._noise.update(point, NoiseEstimate(float(noise[0])))
        self._constraint_noise, gradient = noise[1:] * ~self.rows.is_exact, point.derivatives[1]
        sizes = np.append(
            abs(point.f) + norm(gradient * self._units), self._scales_at(constraints_of(point))
        )
        sizes[0] = max(sizes[0], abs(self._scale.first_f - point.f))
        precision = float(
            np.nanmax(np.append(noise[0], self._constraint_noise) / sizes, initial=EPS)
        )
        if is_news := precision > SIGNIFICANT**2 * self.precision:
            self._measured, self._revision = min(precision, _NOISE_LINE), self._revision + 1
        return is_news

    @property
    def _uses_differences(self) -> bool:
        return not (self._oracle_order and self.rows.has_jacobian.all())

    def _point(self, x: Array, found: Evaluation) -> Point:
        derivatives = [found.derivatives[order] for order in range(self._oracle_order + 1)]
        constraints = self._observed(x, found)
        constraints = replace(constraints, errors=self._errors(constraints))
        given = constraints.jacobian[self.rows.has_jacobian & bool(self._oracle_order)]
        is_whole = found.constraints is not None and all(map(is_finite, [*derivatives, given]))
        jacobian = found.jacobian if self._oracle_order else None
        jacobian = None if jacobian is None else self._jacobians.converted(jacobian)
        return Point(
            x,
            derivatives,
            is_whole,
            None,
            -1,
            self._box,
            found.residuals,
            jacobian,
            None,
            constraints,
        )

    def _observed(self, x: Array, found: Evaluation) -> Constraints:
        if found.derivatives:
            self._of_f.observe(np.array([found.f]) if found.residuals is None else found.residuals)
        if found.constraints is not None:
            self._of_rows.observe(found.constraints.values)
        return self.rows.at(x, found.constraints)

    def _rounding_of_f(self, point: Point) -> float:
        if self._loss is None or point.residuals is None:
            return norm(self._of_f.errors(np.array([point.f])))
        return norm(self._loss(point.residuals)[1] * self._of_f.errors(point.residuals))

    def _errors(self, constraints: Constraints) -> Array:
        rounding = self._of_rows.errors(constraints.values)
        return np.asarray(np.maximum(rounding, self._constraint_noise) * ~self.rows.is_exact)

    def _onto_linear(self, x: Array) -> Array:
        for _ in range(_PROJECTIONS if self._projects and self.rows.is_exact.any() else 0):
            linear = self.rows.linear(x)
            if (np.abs(linear.excess()) <= _ROUNDING * (np.abs(linear.jacobian) @ np.abs(x))).all():
                break
            step = (
                Linearized.at(x, linear, self._box, self._units).least_violation(np.inf)
                * self._units
            )
            is_log = self._counter.variables.is_log
            x = x + step / np.abs(step[is_log]).max(initial=1.0)
            x = x if self._box is None else self._box.clip(x)
            if not norm(step / self._units) > _ROUNDING or linear.is_linear.all():
                break
        return x

    def _requests(self, points: Array) -> list[Request]:
        """With the gradient given, constraints that are functions are probed without f."""
        orders = () if self._oracle_order and self.rows.are_functions else (0,)
        points = points if self._box is None else self._box.clip(points)
        return [Request(x, orders, self._purpose, "constraints") for x in points]

    def _outputs(self, found: Evaluation | Point, values: Array) -> Array:
        if self._oracle_order:
            return values
        return np.append(found.f if found.residuals is None else found.residuals, values)

    def _probed(self, points: Array, rows: Mask) -> Array:
        answers = self._counter.fetch(self._requests(points))
        values = (
            self._observed(x, one).values[rows] for x, one in zip(points, answers, strict=True)
        )
        return np.array(list(map(self._outputs, answers, values)))

    def _differences(self, point: Point, rows: Mask) -> Array:
        """Return the Jacobian of f or the residuals, unless that is given, and of these rows."""
        x, here = point.x, self._outputs(point, constraints_of(point).values[rows])
        precision, errors = self.precision, EPS * np.abs(here)
        steps, changes = self._changes(x, self.fd_steps(x), here, rows)
        if self._is_first and self.precision == precision:
            self._lengthen(point, here, rows, changes)
        if self.precision > SIGNIFICANT**2 * precision:  # the probes have shown how f is rounded
            self._lengths = self._units
        if self._is_first or self.precision > SIGNIFICANT**2 * precision:  # the cache has the rest
            steps, changes = self._changes(x, self.fd_steps(x), here, rows)
        if self.is_central:  # the parabola through a second probe, on the other side if it can be
            has_room = inside_box(self._scale, x, -steps) * steps < -(steps**2) / 2
            others = inside_box(self._scale, x, np.where(has_room, -steps, steps / 2))
            second = self._probed(x + np.diag(others), rows) - here
            ratios = (others / steps)[:, None]
            better = (second - ratios**2 * changes) / (ratios - ratios**2)
            better = np.where(np.isfinite(better), better, changes)
            is_unlike = np.linalg.norm(better - changes, axis=0) > np.linalg.norm(better, axis=0)
            self.is_kinked, changes = np.zeros(rows.size, bool), better
            self.is_kinked[rows] = is_unlike[here.size - rows.sum() :]
        return np.asarray(np.where(np.abs(changes) <= 2 * errors, 0.0, changes).T / steps)

    def _changes(self, x: Array, steps: Array, here: Array, rows: Mask) -> tuple[Array, Array]:
        """Return the steps, turned back where a probe has failed, and the changes over them."""
        changes, is_open = np.zeros((self._n, here.size)), np.ones(self._n, bool)
        for _ in range(_ROUNDS):
            changes[is_open] = self._probed(x + np.diag(steps)[is_open], rows) - here
            if not (is_open := ~np.isfinite(changes.sum(axis=1))).any():
                return steps, changes
            steps = np.where(is_open, inside_box(self._scale, x, -steps / 2), steps)
        name = self._counter.variables.name(int(is_open.argmax()))
        raise Stop(
            Status.NOT_FINITE,
            f"f or a constraint is not finite on either side of {name}, so no difference can be "
            "taken. Give bounds within which they are defined.",
        )

    def _lengthen(self, point: Point, here: Array, rows: Mask, changes: Array) -> None:
        """Lengthen the probes that have shown nothing, where that helps."""
        first, precision = self._lengths, self.precision
        for rounds_left in reversed(range(_ROUNDS)):
            is_hidden = (np.abs(changes) <= _VISIBLE * EPS * np.abs(here)).all(axis=1)
            is_hidden |= self._is_blind(point, rows)
            if not (rounds_left and is_hidden.any() and self.precision == precision):
                break
            self._lengths = np.where(is_hidden, _GROWTH * self._lengths, self._lengths)
            probes = point.x + np.diag(self.fd_steps(point.x))[is_hidden]
            changes[is_hidden] = np.nan_to_num(self._probed(probes, rows) - here)
        self._lengths = np.where(is_hidden, first, self._lengths)

    def _is_blind(self, point: Point, rows: Mask) -> bool:
        """Return whether no probe has changed f, or none a constraint, though it is not 0."""
        of_f = not (self._oracle_order or self._of_f.has_varied) and point.f != 0
        return of_f or bool(
            constraints_of(point).values[rows].any() and not self._of_rows.has_varied
        )

    def _update_units(self, point: Point, gradient: Array, jacobian: Array) -> None:
        sizes, constraints = np.abs(point.x), constraints_of(point)
        if self._is_first and self._scale.given is None:
            rows = np.abs(np.vstack([gradient, jacobian]))
            scales = np.maximum(
                np.abs(np.append(point.f, constraints.excess())), (rows * sizes).max(axis=1)
            )
            responses = (rows / np.where(scales > 0, scales, np.inf)[:, None]).max(axis=0)
            self._units = np.minimum(1 / responses, 1.0)
            self._lengths = np.where(self._lengths > np.maximum(sizes, 1.0), self._lengths, 0.0)
        if self._scale.given is None:
            self._units = np.minimum(np.maximum(self._units, sizes), self._widths)
        norms = np.linalg.norm(jacobian * self._units, axis=1)
        # Near a pole, a large violation would be a short distance.
        self._scales = np.where(
            norms > 0,
            np.minimum(norms, _MOST_GROWTH * self._first_scales),
            self._scales_at(constraints),
        )
        if self._is_first:
            self._first_scales = np.maximum(self._scales, np.abs(constraints.excess()))
            self._is_first = False

    def _scales_at(self, constraints: Constraints) -> Array:
        """Return the latest scales; before there is a Jacobian, the sizes at the first point."""
        if self._scales is None:
            sizes = np.abs([constraints.values, constraints.values - constraints.excess()]).max(
                axis=0
            )
            known = np.linalg.norm(constraints.jacobian * self._units, axis=1)
            self._scales = np.where(known > 0, known, np.where(sizes > 0, sizes, 1.0))
        return self._scales


def constraints_of(point: Point) -> Constraints:
    assert point.constraints is not None
    return point.constraints
