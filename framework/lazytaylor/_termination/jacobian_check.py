"""A few probes of the residuals, which bear out Gauss and Newton's bowl or speak against it."""

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np

from lazytaylor._core.records import Loss, Point
from lazytaylor._core.tensors import Array, Mask, norm
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._derivatives.jacobians import column_norms
from lazytaylor._derivatives.scale import uneven_weights
from lazytaylor._termination.quadratic import Bowl
from lazytaylor._termination.svd import Linearization, SparseLinearization

_PROBE = 1e-4  # of the residuals' norm
_CLEAR = 100.0  # times the error of f: what the probe must bend it by
_ERRORS = 5.0  # times the residuals' error: a change that is none
_ACCURATE = 5e-4  # the error of differences along the probe, and so of the standard errors
_WRONG = 0.05  # the same of a Jacobian that was given
_SHORTER, _LONGEST = 1e-2, 0.5  # second probes: of the first, and of the residuals' norm
_LEAST_BEND = 0.1  # of the bowl's own: with less, f may bend down in a direction nearby
_LONG = 0.01  # of `Scale.far`
_LEVEL = 1e-3  # of the bend that a long probe would meet in any other direction

Testimony = Literal["borne out", "in doubt", "inexact", "wrong"]


class Witness:
    """Its first probe has a share in every axis of the bowl."""

    def __init__(
        self,
        oracle: CountedEvaluator,
        loss: Loss,
        point: Point,
        bowl: Bowl,
        linearization: Linearization | SparseLinearization,
    ) -> None:
        self._oracle, self._point, self._bowl = oracle, point, bowl
        self._linearization = linearization
        jacobians = oracle.jacobians
        self._residuals, self._jacobian = jacobians.residuals(point), jacobians.at(point)
        _, self._slopes, self._curvatures = loss(self._residuals)
        self._norms = column_norms(self._jacobian)
        self._mute = (self._norms == 0) & (bowl.held == 0)
        size, error = norm(self._residuals), jacobians.error(point)
        self._size, self._error = size, error
        length = max(_PROBE * size, math.sqrt(_CLEAR * error * size), jacobians.telling(point))
        self._length = length
        self._other_lengths = max(_SHORTER * length, error / _WRONG), _LONGEST * size

    def _aim(self, length: float, axes: Array) -> None:
        oracle, point, weights = self._oracle, self._point, uneven_weights(len(axes))
        # An axis is long where a robust loss gives little weight to the residuals that it moves.
        shares = weights / norm(weights) / [norm(self._jacobian @ axis) for axis in axes]
        probe = length * shares @ axes if len(axes) else self._bowl.held
        probe = probe / max(1.0, float(oracle.scale.remoteness(point.x, probe)))
        self._probe = (point.x + probe) - point.x
        self._linear = self._jacobian @ self._probe

    def _excess(self, side: float) -> Array:
        """Of the residuals at the probe, over what the Jacobian says."""
        found = self._oracle.residuals(self._point.x + side * self._probe)[0]
        return np.asarray(found - self._residuals - side * self._linear)

    def testimony(self, trail: Iterable[tuple[Array, Array]]) -> Testimony:
        """A Jacobian is wrong only if it is so on every scale. A sharp bend belies it on long
        ones, and a simulation with loose tolerances on short ones."""
        is_vouched = any(self._vouches(*past) for past in trail)
        found = "borne out" if is_vouched else self._hear(self._length)
        if found == "wrong" and norm(self._linear) < _SHORTER * self._length:
            found = "in doubt"  # on a plateau: even the shorter probe would go as far as any may
        for length in self._other_lengths:
            if found == "wrong" and length >= self._error / _WRONG:
                found = self._hear(length)
        if found == "borne out" and (not self._bounds_hold() or self._may_hide_a_saddle()):
            return "in doubt"
        return "wrong" if found == "in doubt" and self._hides_a_slope() else found

    def _vouches(self, x: Array, residuals: Array) -> bool:
        """Whether a point that the run has come from is as good as a probe: the way from it would
        show an error of the Jacobian even in the axis or variable where it has the least share."""
        way = x - self._point.x
        shares = self._shares(way)
        if not self._linearization.has_distinct_axes or self._unexplored(shares).any():
            return False
        moves = np.abs(way * self._norms)[self._bowl.held == 0]
        least = np.append(shares, moves).min(initial=math.inf)
        miss = norm(residuals - self._residuals - self._jacobian @ way)
        return bool(miss + self._error < _WRONG * least)

    def _shares(self, way: Array) -> Array:
        pulls = np.maximum(self._curvatures, 0.0) * (self._jacobian @ way) @ self._jacobian
        return np.asarray(np.abs(self._bowl.axes @ pulls))

    def _unexplored(self, shares: Array) -> Mask:
        """Descent steepens a slope where f bends down. So f bends up along each axis in which
        the run has come much further than it has still to go. These are the others."""
        left = norm(self._bowl.slopes) + self._error
        return _LEAST_BEND * shares <= left

    def _may_hide_a_saddle(self) -> bool:
        """A run that starts on a symmetry keeps to it. Across it f must bend as the bowl says,
        and with other signs too, or one direction may be making up for another."""
        shares = self._shares(self._oracle.scale.x0 - self._point.x)
        axes = self._bowl.axes[self._unexplored(shares)]
        if not len(axes) or self._size <= _ERRORS * self._error:
            return False
        for signs in (np.ones(len(axes)), (-1.0) ** np.arange(len(axes))):
            self._aim(self._length, signs[:, None] * axes)
            ahead = self._excess(1)
            if self._bends_apart(ahead) and self._bends_apart((ahead + self._excess(-1)) / 2):
                return True
        return False

    def _bends_apart(self, excess: Array) -> bool:
        own, extra, doubt = self._bends(excess)
        return not abs(extra) <= _LEAST_BEND * own + doubt

    def _bounds_hold(self) -> bool:
        """The bowl leaves out what a bound holds, and a wrong column may be all that holds it."""
        oracle, x, held = self._oracle, self._point.x, self._bowl.held
        if not (oracle.jacobians.is_given and held.any()):
            return True
        shares = np.sign(held) * uneven_weights(x.size)
        move = shares * self._length / np.where(held, self._norms, 1.0)
        end = oracle.inside(x + move / max(1.0, float(oracle.scale.remoteness(x, move))))
        linear = self._jacobian @ (end - x)
        miss = norm(oracle.residuals(end)[0] - self._residuals - linear)
        return miss <= _WRONG * norm(linear) + _ERRORS * self._error

    def _hides_a_slope(self) -> bool:
        """Whether variables that a given Jacobian leaves out change r in proportion to a move."""
        oracle, x = self._oracle, self._point.x
        if not (oracle.jacobians.is_given and self._mute.any()):
            return False
        move = _PROBE * self._mute * uneven_weights(x.size) * oracle.scale.far(x)
        ends = oracle.residuals(oracle.inside(x + np.outer([1, _SHORTER], move)))
        long, short = (norm(end - self._residuals) for end in ends)
        return short > _ERRORS * self._error and _SHORTER * long < 2 * short

    def _hear(self, length: float) -> Testimony:
        """Whether r changes as the Jacobian says, and f bends up."""
        self._aim(length, self._bowl.axes)
        jacobians, linear = self._oracle.jacobians, norm(self._linear)
        allowed = (_WRONG if jacobians.is_given else _ACCURATE) * linear
        excess = self._excess(1)
        miss = norm(excess)
        if not (miss <= allowed + self._error and self._bends_up(excess)):  # slope or bend?
            behind = self._excess(-1)
            miss, excess = norm(excess - behind) / 2, (excess + behind) / 2
        # Nothing more exact than central differences is to be had.
        doubt = jacobians.doubt(self._probe) if jacobians.central else 0.0
        if not miss <= allowed + _ERRORS * (self._error + doubt):
            return "wrong" if jacobians.is_given and math.isfinite(miss) else "inexact"
        if not self._bends_up(excess):
            return "in doubt"
        is_open = len(self._bowl.flat) and self._size > _ERRORS * self._error
        slope_error = _ERRORS * min(miss / (linear or math.inf), _ACCURATE) * jacobians.is_given
        return "in doubt" if is_open and not self._is_level(slope_error) else "borne out"

    def _bends(self, excess: Array) -> tuple[float, float, float]:
        """Of f along the probe: the bowl's, what the residuals' own bends add, and its error."""
        own, extra = self._curvatures @ self._linear**2, 2 * self._slopes @ excess
        return float(own), float(extra), 2 * self._error * norm(self._slopes)

    def _bends_up(self, excess: Array) -> bool:
        own, extra, doubt = self._bends(excess)
        return not len(self._bowl.axes) or own + extra + doubt >= _LEAST_BEND * own

    def _is_level(self, slope_error: float) -> bool:
        """Whether the directions that the Jacobian leaves open are so by the model's structure.
        At a saddle or on a plateau they are not."""
        point, bowl, scale = self._point, self._bowl, self._oracle.scale
        slopes, is_mute = self._norms, self._mute
        if is_mute.any() and not self._are_unused(is_mute):
            return False
        if np.count_nonzero(is_mute) == len(bowl.flat):
            return True
        way = uneven_weights(len(bowl.flat)) @ bowl.flat * ~is_mute
        way /= scale.remoteness(point.x, way)
        change, error = float(slopes @ np.abs(way)), _ERRORS * self._error
        share = min(max(_LONG, math.sqrt(_ERRORS * error / change)), 1 / 2)
        ends = [point.x + share * way, point.x - share * way]
        ends = [end for end in ends if point.box is None or point.box.contains(end)]
        allowed = (_LEVEL * share + slope_error) * share * change
        allowed = error + min(allowed, _LEVEL * self._size)
        return bool(ends) and all(self._left_after_refit(end) <= allowed for end in ends)

    def _are_unused(self, variables: Mask) -> bool:
        """Far off, and beside the point, where a product with another variable would show."""
        oracle, x = self._oracle, self._point.x
        far = variables * uneven_weights(x.size) * oracle.scale.far(x)
        centre = oracle.inside(x + self._probe)
        middle, *ends = oracle.residuals(oracle.inside(centre + np.outer([0, 1, -1], far)))
        return all(norm(end - middle) <= _ERRORS * self._error for end in ends)

    def _left_after_refit(self, x: Array) -> float:
        """How much of the residuals' change at x the determined directions cannot undo."""
        change = self._oracle.residuals(x)[0] - self._residuals
        return norm(change - self._jacobian @ self._linearization.refit(change))
