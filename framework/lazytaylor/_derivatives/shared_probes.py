"""Finite differences of f and of all constraints from the same probes, and their precision.

The steps are those of steps.py, with the units of constraint_scales.py as the lengths L. All
outputs share them, so η is the relative error of the least precise one.
"""

import numpy as np

from lazytaylor._core.constraints import Constraints
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import EPS, Array, Mask, norm
from lazytaylor._derivatives.constraint_scales import ConstraintScales
from lazytaylor._derivatives.noise import SIGNIFICANT
from lazytaylor._derivatives.scale import Scale
from lazytaylor._derivatives.steps import difference_steps, inside_box
from lazytaylor._evaluation.constraints import ConstraintRows
from lazytaylor._evaluation.counter import Counter
from lazytaylor._evaluation.evaluation import Evaluation, Purpose, Request, outputs_of

_VISIBLE = 1e3  # times an output's rounding error: the change that a probe must cause
_GROWTH, _ROUNDS = 1e3, 4  # of a probe that does not


class SharedProbes:
    """The probes of a constrained problem.

    Attributes
    ----------
    is_kinked : ndarray of bool
        The rows whose last central differences were nothing like the forward ones.
    """

    def __init__(
        self,
        counter: Counter,
        setting: Setting,
        scale: Scale,
        scales: ConstraintScales,
        rows: ConstraintRows,
    ) -> None:
        self._counter, self._scale, self._noise = counter, scale, scale.noise
        self._n, self._oracle_order, self._loss = setting.n, setting.oracle_order, setting.loss
        self._scales, self._rows = scales, rows
        formats = counter.precision.formats
        self._of_f, self._of_rows = (
            formats["residuals" if setting.loss else 0],
            formats["constraints"],
        )
        self._lengths = scales.units  # longer where a probe has shown nothing
        self.is_kinked: Mask = np.zeros(1, bool)
        self.purpose: Purpose = "probe"

    def forget(self) -> None:
        self._lengths = self._scales.units

    @property
    def precision(self) -> float:
        """The relative error η of the outputs, which sets the difference steps."""
        return max(self._noise.relative, self._of_f.epsilon, self._of_rows.epsilon)

    @property
    def are_needed(self) -> bool:
        return not (self._oracle_order and self._rows.has_jacobian.all())

    def rounding_of_f(self, point: Point) -> float:
        if self._loss is None or point.residuals is None:
            return norm(self._of_f.errors(np.array([point.f])))
        return norm(self._loss(point.residuals)[1] * self._of_f.errors(point.residuals))

    def errors(self, constraints: Constraints) -> Array:
        rounding = self._of_rows.errors(constraints.values)
        return np.asarray(np.maximum(rounding, self._noise.constraints) * ~self._rows.is_exact)

    def steps(self, x: Array, is_central: bool) -> Array:
        lengths = np.maximum(self._lengths, self._scales.units)
        steps = difference_steps(x, lengths, self.precision, central=is_central)
        return inside_box(self._scale, x, steps)

    def requests(self, points: Array) -> list[Request]:
        """With the gradient given, constraints that are functions are probed without f."""
        orders = () if self._oracle_order and self._rows.are_functions else (0,)
        points = points if self._scale.box is None else self._scale.box.clip(points)
        return [Request(x, orders, self.purpose, "constraints") for x in points]

    def differences(self, point: Point, rows: Mask, is_central: bool) -> Array:
        """Return the Jacobian of f or the residuals, unless that is given, and of these rows."""
        assert point.constraints is not None
        x, here = point.x, self._outputs(point, point.constraints.values[rows])
        precision = self.precision
        steps, changes = self._changes(x, self.steps(x, is_central), here, rows)
        if self._scales.is_first and self.precision == precision:
            self._lengthen(point, here, rows, changes)
        if is_rounded := self.precision > SIGNIFICANT**2 * precision:  # as the probes have shown
            self.forget()
        if self._scales.is_first or is_rounded:  # only steps that have changed cost calls
            steps, changes = self._changes(x, self.steps(x, is_central), here, rows)
        if is_central:  # the parabola through a second probe, on the other side if it can be
            has_room = inside_box(self._scale, x, -steps) * steps < -(steps**2) / 2
            others = inside_box(self._scale, x, np.where(has_room, -steps, steps / 2))
            second = self._probed(x + np.diag(others), rows) - here
            ratios = (others / steps)[:, None]
            better = (second - ratios**2 * changes) / (ratios - ratios**2)
            better = np.where(np.isfinite(better), better, changes)
            is_unlike = np.linalg.norm(better - changes, axis=0) > np.linalg.norm(better, axis=0)
            self.is_kinked, changes = np.zeros(rows.size, bool), better
            self.is_kinked[rows] = is_unlike[here.size - rows.sum() :]
        return np.asarray(changes.T / steps)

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
            is_hidden |= self._is_unchanged(point, here, rows)
            if not (rounds_left and is_hidden.any() and self.precision == precision):
                break
            self._lengths = np.where(is_hidden, _GROWTH * self._lengths, self._lengths)
            probes = point.x + np.diag(self.steps(point.x, is_central=False))[is_hidden]
            changes[is_hidden] = np.nan_to_num(self._probed(probes, rows) - here)
        self._lengths = np.where(is_hidden, first, self._lengths)

    def _is_unchanged(self, point: Point, here: Array, rows: Mask) -> bool:
        """Return whether no probe has changed f, or none a constraint, though it is not 0."""
        of_f = not (self._oracle_order or self._of_f.has_varied) and point.f != 0
        return of_f or bool(here[here.size - rows.sum() :].any() and not self._of_rows.has_varied)

    def _probed(self, points: Array, rows: Mask) -> Array:
        answers = self._counter.fetch(self.requests(points))
        values = (
            self._rows.at(x, one.constraints).values[rows]
            for x, one in zip(points, answers, strict=True)
        )
        return np.array(list(map(self._outputs, answers, values)))

    def _outputs(self, found: Evaluation | Point, values: Array) -> Array:
        if self._oracle_order:
            return values
        return np.append(outputs_of(found), values)
