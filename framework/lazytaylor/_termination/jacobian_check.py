"""Verifying the Gauss–Newton model with a few probes of the residuals r.

A probe d gives the remainder e = r(x + d) − r(x) − J·d. Its odd part in d is the error of J. Its
even part gives the curvature that JᵀWJ leaves out, 2·(∂f/∂r)·e. One probe is usually enough. More
are taken for active bounds, for directions that the run has not explored, and for those that J
leaves undetermined.
"""

import math
from collections.abc import Iterable

import numpy as np

from lazytaylor._core.records import Loss, Point
from lazytaylor._core.tensors import Array, Mask, norm
from lazytaylor._derivatives.residual_errors import column_norms
from lazytaylor._derivatives.scale import generic_weights
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.quadratic import QuadraticModel
from lazytaylor._termination.source import Finding
from lazytaylor._termination.svd import JacobianSVD, SparseJacobianSVD

_PROBE = 1e-4  # of ‖r‖: by how much the first probe changes r
_SHORTER, _LONGEST = 1e-2, 0.5  # further probes: of the first, and of ‖r‖
_DEVIATIONS = 5.0  # times the error of r: a smaller change is taken for noise
_ACCURATE = 5e-4  # the relative error allowed of differences, and so of the standard errors
_WRONG = 0.05  # the same of the oracle's Jacobian
_SECOND_ORDER = 0.1  # of the model's curvature: what f must keep, and may add where unexplored
_LONG = 0.01  # of `Scale.max_move`: a probe along an undetermined direction
_FLAT = 1e-3  # of the second-order change that such a probe would meet in any other direction


class JacobianCheck:
    def __init__(
        self,
        tools: Toolkit,
        loss: Loss,
        point: Point,
        model: QuadraticModel,
        svd: JacobianSVD | SparseJacobianSVD,
    ) -> None:
        self._counter, self._scale, self._jacobians = tools.counter, tools.scale, tools.jacobians
        self._x, self._box, self._model, self._svd = point.x, point.box, model, svd
        self._jacobian = tools.evaluator.jacobian(point)
        self._residuals = tools.jacobians.residuals(point)
        _, self._loss_gradient, self._weights = loss(self._residuals)
        self._tolerance = _WRONG if tools.jacobians.are_given else _ACCURATE
        self._norms = column_norms(self._jacobian)
        self._zero_columns = (self._norms == 0) & (model.active == 0)
        self._size, self._error = norm(self._residuals), tools.jacobians.errors.of_residuals(point)
        self._change = max(_PROBE * self._size, tools.jacobians.least_checkable_change(point))

    def run(self, iterates: Iterable[tuple[Array, Array]]) -> Finding:
        """`iterates` are recent points with their residuals, which may save the first probe."""
        if any(self._serves_as_probe(*iterate) for iterate in iterates):
            finding = Finding.CONFIRMED
        else:
            finding = self._check_at_all_lengths()
        if finding is Finding.CONFIRMED and not (self._active_columns_hold() and self._curves_up()):
            return Finding.UNDECIDED
        if finding is Finding.UNDECIDED and self._zero_columns_are_wrong():
            return Finding.WRONG_DERIVATIVE
        return finding

    def _check_at_all_lengths(self) -> Finding:
        """The oracle's J is wrong only if it is so for every length of probe. Strong curvature
        contradicts it over long ones, and a simulation's loose tolerances over short ones."""
        probe = self._probe(self._change, self._model.directions)
        finding = self._check_along(probe)
        is_cut_short = norm(self._jacobian.dot(probe)) < _SHORTER * self._change
        if finding is Finding.WRONG_DERIVATIVE and is_cut_short:
            return Finding.UNDECIDED  # on a plateau, where no shorter probe would show anything
        least = self._error / _WRONG
        for change in (max(_SHORTER * self._change, least), _LONGEST * self._size):
            if finding is Finding.WRONG_DERIVATIVE and change >= least:
                finding = self._check_along(self._probe(change, self._model.directions))
        return finding

    def _check_along(self, probe: Array) -> Finding:
        """Check that r changes as J says, and that f curves up."""
        jacobians, change = self._jacobians, norm(self._jacobian.dot(probe))
        allowed = self._tolerance * change
        even = self._remainder(probe)
        odd = norm(even)
        if not (odd <= allowed + self._error and self._keeps_curvature(probe, even)):
            behind = self._remainder(-probe)  # which tells the two parts apart
            odd, even = norm(even - behind) / 2, (even + behind) / 2
        # Nothing more accurate than central differences is to be had.
        unavoidable = jacobians.errors.of_product(probe) if jacobians.are_central else 0.0
        if not odd <= allowed + _DEVIATIONS * (self._error + unavoidable):
            is_wrong = jacobians.are_given and math.isfinite(odd)
            return Finding.WRONG_DERIVATIVE if is_wrong else Finding.INACCURATE
        if not self._keeps_curvature(probe, even):
            return Finding.UNDECIDED
        if len(self._model.flat) and self._size > _DEVIATIONS * self._error:
            error = _DEVIATIONS * min(odd / (change or math.inf), _ACCURATE) * jacobians.are_given
            if not self._is_flat_by_structure(probe, error):
                return Finding.UNDECIDED
        return Finding.CONFIRMED

    def _serves_as_probe(self, x: Array, residuals: Array) -> bool:
        """Return whether the step from an iterate would show an error of J, even in the direction
        or variable in which it has the least share."""
        if self._jacobians.are_sparse or len(self._model.flat):
            return False
        step = x - self._x
        changes = np.abs(step * self._norms)[self._model.active == 0]
        least = min([*self._coordinates(step).tolist(), *changes.tolist()], default=math.inf)
        remainder = norm(residuals - self._residuals - self._jacobian.dot(step))
        return bool(remainder + self._error < self._tolerance * least)

    def _active_columns_hold(self) -> bool:
        """Check the columns on active bounds: a wrong one may be why a variable is there."""
        active = self._model.active
        if not (self._jacobians.are_given and self._box and active.any()):
            return True
        step = np.sign(active) * generic_weights(active.size) * self._change
        step = self._scale.limited(self._x, step / np.where(active, self._norms, 1.0))
        step = self._box.clip(self._x + step) - self._x
        allowed = _WRONG * norm(self._jacobian.dot(step)) + _DEVIATIONS * self._error
        return norm(self._remainder(step)) <= allowed

    def _curves_up(self) -> bool:
        """Check the curvature along the directions that the run has not explored.

        A run that starts on a symmetry stays on it, and may end at a saddle. Two sets of signs are
        tried, since one direction can make up for another. Where singular values tie, their
        vectors are arbitrary, and a step along a symmetry seems to have explored them all.
        """
        unexplored = self._is_unexplored(self._coordinates(self._scale.x0 - self._x))
        unexplored |= self._svd.is_tied
        if not np.count_nonzero(unexplored) or self._size <= _DEVIATIONS * self._error:
            return True
        directions = self._model.directions[unexplored]
        for signs in (np.ones(len(directions)), (-1.0) ** np.arange(len(directions))):
            probe = self._probe(self._change, signs[:, None] * directions)
            ahead = self._remainder(probe)
            if not (
                self._has_models_curvature(probe, ahead)
                or self._has_models_curvature(probe, (ahead + self._remainder(-probe)) / 2)
            ):
                return False
        return True

    def _zero_columns_are_wrong(self) -> bool:
        """Return whether r changes linearly with variables whose given columns are 0."""
        if not (self._jacobians.are_given and self._zero_columns.any()):
            return False
        step = _PROBE * self._zero_columns * self._longest_probe()
        long, short = map(norm, self._changes(self._x + np.outer([1, _SHORTER], step)))
        return short > _DEVIATIONS * self._error and _SHORTER * long < 2 * short

    def _is_flat_by_structure(self, probe: Array, jacobian_error: float) -> bool:
        """Return whether the undetermined directions remain flat far from x, as when only a product
        of two parameters matters. At a saddle or on a plateau they do not."""
        x, flat, zero_columns = self._x, self._model.flat, self._zero_columns
        noise = _DEVIATIONS * self._error
        if zero_columns.any():  # beside x, so that a product with another variable would show
            far = zero_columns * self._longest_probe()
            centre = self._box.clip(x + probe) if self._box else x + probe
            middle, *ends = self._changes(centre + np.outer([0, 1, -1], far))
            if not all(norm(end - middle) <= noise for end in ends):
                return False
        if np.count_nonzero(zero_columns) == len(flat):
            return True
        direction = generic_weights(len(flat)) @ flat * ~zero_columns
        direction /= self._scale.move_ratio(x, direction)
        terms = float(self._norms @ np.abs(direction))  # of J·direction, which cancel
        share = min(max(_LONG, math.sqrt(_DEVIATIONS * noise / terms)), 1 / 2)
        allowed = noise + min((_FLAT * share + jacobian_error) * share * terms, _FLAT * self._size)
        ends = [x + share * direction, x - share * direction]
        ends = [end for end in ends if self._box is None or self._box.contains(end)]
        return bool(ends) and all(self._left_after_refit(end) <= allowed for end in ends)

    def _probe(self, change: float, directions: Array) -> Array:
        """Return a combination of all these directions that changes r by about this much."""
        x, weights = self._x, generic_weights(len(directions))
        # A direction is long where a robust loss gives little weight to the residuals it moves.
        sizes = np.array([norm(self._jacobian.dot(direction)) for direction in directions])
        probe = (change * weights / norm(weights) / sizes).dot(directions)
        probe = self._scale.limited(x, probe if len(directions) else self._model.active)
        return np.asarray((x + probe) - x)

    def _longest_probe(self) -> Array:
        return generic_weights(self._x.size) * self._scale.max_move(self._x)

    def _changes(self, points: Array) -> Array:
        points = self._box.clip(points) if self._box else points
        return np.asarray(self._counter.residuals(points) - self._residuals)

    def _remainder(self, probe: Array) -> Array:
        found = self._counter.residuals(self._x + probe)[0]
        return np.asarray(found - self._residuals - self._jacobian.dot(probe))

    def _left_after_refit(self, x: Array) -> float:
        """Return how much of the change of r at x the determined directions cannot undo."""
        change = self._changes(x)[0]
        return norm(change - self._jacobian @ self._svd.solve(change))

    def _coordinates(self, step: Array) -> Array:
        """Return |tᵢ| of a step, along each of the model's directions."""
        product = self._jacobian.T.dot(np.maximum(self._weights, 0.0) * self._jacobian.dot(step))
        return np.asarray(np.abs(self._model.directions.dot(product)))

    def _is_unexplored(self, coordinates: Array) -> Mask:
        """Return the directions in which the run has not come much further than it has still to go.

        Along the others f curves up, since descent makes the derivative grow where it curves down.
        """
        return _SECOND_ORDER * coordinates <= norm(self._model.derivatives) + self._error

    def _curvatures(self, probe: Array, even: Array) -> tuple[float, float, float]:
        """Return the model's curvature along a probe, what that of r adds, and the error."""
        own = self._weights.dot(self._jacobian.dot(probe) ** 2)
        added = 2 * self._loss_gradient.dot(even)
        return float(own), float(added), 2 * self._error * norm(self._loss_gradient)

    def _keeps_curvature(self, probe: Array, even: Array) -> bool:
        own, added, error = self._curvatures(probe, even)
        return not len(self._model.directions) or own + added + error >= _SECOND_ORDER * own

    def _has_models_curvature(self, probe: Array, even: Array) -> bool:
        own, added, error = self._curvatures(probe, even)
        return abs(added) <= _SECOND_ORDER * own + error
