"""The stopping test without units: is the decrease that is still to be had negligible?

A secant model can be wrong about any direction that it has not explored, so it only says when
to look. The verdict rests on a fresh `Bowl`, and on f failing to fall any further.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import EPS, Array
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._derivatives.noise_estimation import CLEARLY
from lazytaylor._derivatives.scale import uneven_weights
from lazytaylor._termination import classification as verdicts
from lazytaylor._termination.goal import Goal
from lazytaylor._termination.gradient_check import settle_mismatch
from lazytaylor._termination.quadratic import Bowl, measure_bowl

_ATTEMPTS = 4
_MEAGRE = 8  # inspections in a row that gain no more than their own probes do
_CHORD_STEPS = 8
_CONTRACTION = 0.25  # of the gap by a Newton step, if the bowl still holds
_BACKTRACK, _LEAST_SHARE = 0.25, 1e-6
_REMOTE = 0.5  # of `Scale.far`
_EXTENSION = 4.0
_OVERSHOOT = 16.0  # Newton steps: enough to pass a point of inflection


class _Descent(NamedTuple):
    """Where Newton's steps ended; the next step and what it promises; whether that is enough."""

    point: Point
    step: Array
    gap: float
    settled: bool


class _Finding(NamedTuple):
    """One look around `origin`. `lowest` is of all points so far, and `by_probe` says that it
    lies further below the descent's end than the bowl explains."""

    origin: Point
    bowl: Bowl
    descent: _Descent
    lowest: tuple[Array, float]
    by_probe: bool

    @property
    def has_moved(self) -> bool:
        return self.descent.point is not self.origin


def _is_on_same_face(old: Point, new: Point, bowl: Bowl) -> bool:
    """No further bound is met; and those that held still do, as far as the oracle tells."""
    if new.box is None:
        return True
    arrived = (new.box.sides(new.x) != 0) & (new.x != old.x)
    released = len(new.derivatives) > 1 and (new.derivatives[1] * bowl.held < 0).any()
    return not (arrived.any() or released)


class Solution(Exception):
    """Raised with the point where nothing more is to be had."""

    def __init__(self, point: Point, message: str, bowl: Bowl) -> None:
        super().__init__(message)
        self.point, self.message, self.bowl = point, message, bowl


class Inspection:
    def __init__(self, oracle: CountedEvaluator, oracle_order: int, ftol: float) -> None:
        self.goal = Goal(oracle.scale, ftol, oracle_order > 0)
        self._oracle = oracle
        self._order = oracle_order
        self._meagre = 0

    def is_due(self, point: Point, target: Array, gain: float) -> Literal["now", "soon"] | None:
        """What a step to `target` that promises this gain says of the end of the run."""
        return self.goal.seems_near(point, target, gain)

    def find_lower(self, start: Point, is_early: bool) -> Point | None:
        """Return a lower point; or raise `Solution`, or `Stop` at a dead end.

        An inspection that `is_early` gives up, with None, rather than go to any trouble.
        """
        oracle, point = self._oracle, start
        if oracle.noise.is_above_rounding(point.f):
            oracle.survey.noise(point)  # it may have fallen with f
        for attempts_left in reversed(range(_ATTEMPTS)):
            bowl = self._measure(point, is_early)
            if bowl is None:
                self.goal.stop_coming_early()
                return None
            settle_mismatch(oracle, point, bowl.discord, loose=True)
            if lower := self._escape(point, bowl):
                return lower
            found = self._look(point, bowl)
            point = found.descent.point
            if found.descent.settled and not found.by_probe:
                raise self._verdict(point, bowl, found.descent.gap <= self.goal.allowance(point))
            if self._blames_the_oracle(start, found):
                continue
            if lower := self._progress(start, found):
                if self._meagre < _MEAGRE:
                    return lower
                if lower is not point:
                    raise verdicts.dead_end(oracle, lower, bowl)
            self._explain_shortfall(found, is_last=not attempts_left)
            oracle.scale.shorten()
        assert bowl is not None
        raise verdicts.dead_end(oracle, point, bowl)

    def _measure(self, point: Point, is_early: bool) -> Bowl | None:
        """Noise that is found on the way can hide the probes that came before."""
        oracle, goal = self._oracle, self.goal
        error = oracle.noise.error(point.f)
        bowl = measure_bowl(oracle, point, self._order, goal.margin(point), not is_early)
        if bowl and len(bowl.flat) and oracle.noise.error(point.f) > CLEARLY * error:
            return measure_bowl(oracle, point, self._order, goal.margin(point), not is_early)
        return bowl

    def _look(self, origin: Point, bowl: Bowl) -> _Finding:
        oracle, goal = self._oracle, self.goal
        point, step, gap, settled = descent = self._descend(origin, bowl)
        if settled and self._order > 1:  # an exact Hessian has taken no probe that looks ahead
            oracle.derivative(oracle.inside(point.x + _OVERSHOOT * step), 0)
        if settled and self._order and bowl.held.any():  # nor has any borne out that bounds hold
            steps = uneven_weights(point.x.size) * oracle.scale.central_steps(point.x, point.f)
            oracle.derivative(point.x + np.sign(bowl.held) * steps, 0)
        # A probe may gain what the bowl has promised; or all of f, if that is as good as 0.
        expected = max(gap / _CONTRACTION, abs(point.f) * goal.is_nearly_met(point, step, gap))
        by_probe = point.f - oracle.lowest[1] > max(goal.margin(point), expected * settled)
        return _Finding(origin, bowl, descent, oracle.lowest, by_probe)

    def _blames_the_oracle(self, start: Point, found: _Finding) -> bool:
        """Before a surprise is believed: is it noise, or a wrong gradient?"""
        oracle, point, (x, lowest) = self._oracle, found.descent.point, found.lowest
        is_doubtful = found.bowl.is_complete or not found.has_moved
        if start.f - lowest <= found.bowl.depth and is_doubtful and oracle.survey.noise(point):
            return True
        surprise = x - point.x if found.by_probe else found.descent.step * (not found.has_moved)
        return bool(self._order) and settle_mismatch(oracle, point, surprise, loose=True)

    def _progress(self, start: Point, found: _Finding) -> Point | None:
        """A point that is lower by its value, or by what the oracle's gradients say."""
        point, (x, lowest) = found.descent.point, found.lowest
        if start.f - lowest > self.goal.margin(point):
            # A long probe along a symmetry may gain by chance what a short step gains as well.
            is_remote = self._oracle.scale.remoteness(start.x, x - start.x) > _REMOTE
            is_matched = start.f - point.f >= _CONTRACTION * (start.f - lowest)
            point = point if is_remote and is_matched else self._extend(start, x)
        elif not (self._order and found.has_moved):
            return None
        self._meagre = self._meagre + 1 if start.f - point.f <= found.bowl.depth else 0
        self._oracle.refine()
        return point

    def _explain_shortfall(self, found: _Finding, is_last: bool) -> None:
        """The bowl has promised more than f gives. End the run, if there is a reason for that."""
        oracle, bowl, (point, step, gap, _) = self._oracle, found.bowl, found.descent
        is_surrounded = gap <= bowl.depth / _CONTRACTION  # by probes, all of them higher
        is_zero = verdicts.has_reached_zero(oracle, point)
        if is_zero or (is_surrounded and is_last) or self.goal.cannot_show(point, step, gap):
            raise self._verdict(point, bowl, is_plain=False)
        if obstacle := verdicts.obstacle(oracle, point, bowl):
            raise obstacle

    def _verdict(self, point: Point, bowl: Bowl, is_plain: bool) -> Exception | Stop:
        """Nothing lower is to be had here. Is that for being at a minimum?"""
        oracle = self._oracle
        failure = verdicts.plateau(oracle, point, bowl)
        if not (is_plain and bowl.is_regular) and not verdicts.has_reached_zero(oracle, point):
            failure = failure or verdicts.obstacle(oracle, point, bowl)
            failure = failure or verdicts.drowned(oracle, point, bowl)
        message = verdicts.success(oracle, bowl, self.goal.allowance(point))
        return failure or Solution(point, message, bowl)

    def _escape(self, point: Point, bowl: Bowl) -> Point | None:
        """A bend down is believed only if f falls along it."""
        if not bowl.escape.any():
            return None
        trial = self._oracle.at(point.x + bowl.escape)
        if point.box and not (trial.f < point.f or point.box.contains(point.x + bowl.escape)):
            trial = self._oracle.at(point.x - bowl.escape)
        if not (trial.finite and trial.f < point.f):
            return None
        lower = self._extend(point, trial.x)
        return lower if point.f - lower.f > max(self.goal.margin(point), bowl.depth) else None

    def _descend(self, point: Point, bowl: Bowl) -> _Descent:
        """Newton's steps in the one bowl, for as long as it holds."""
        oracle, goal, first = self._oracle, self.goal, point
        step, gap = bowl.newton(point, bowl.slopes)
        for _ in range(_CHORD_STEPS):
            # What was lost in the noise up there may show, now that f and its noise are less.
            is_level = abs(point.f) >= abs(first.f) / 2
            if len(bowl.flat) and not is_level:
                break
            if gap <= bowl.grain(point.x) or goal.is_met(point, step, gap, is_level):
                return _Descent(point, step, gap, True)
            enough = goal.is_nearly_met(point, step, gap)
            trial = self._search(point, step, gap, may_backtrack=not enough)
            if trial is None:
                return _Descent(point, step, gap, enough)
            if not (bowl.is_complete and _is_on_same_face(first, trial, bowl)):
                return _Descent(trial, step, gap, enough)  # the bowl says nothing of that point
            if self._order:
                slopes = bowl.axes @ trial.derivatives[1]
            else:
                slopes = oracle.both_sides(trial, bowl.axes).slopes
                trial.estimate = bowl.gradient(slopes)
            next_step, next_gap = bowl.newton(trial, slopes)
            is_near = first.f - trial.f <= bowl.depth / math.sqrt(EPS)
            if not (next_gap <= _CONTRACTION * gap and is_near):
                is_better = trial.f < point.f or next_gap < gap
                return _Descent(trial if is_better else point, step, gap, enough)
            point, step, gap = trial, next_step, next_gap
        return _Descent(point, step, gap, goal.is_nearly_met(point, step, gap))

    def _search(self, point: Point, step: Array, gap: float, may_backtrack: bool) -> Point | None:
        """The first lower point on the way back from the end of the step."""
        oracle = self._oracle
        least = self.goal.allowance(point) if self._order else self.goal.margin(point)
        share = first = 1 / max(1.0, float(oracle.scale.remoteness(point.x, step)))
        while True:
            trial = oracle.at(point.x + share * step)
            if oracle.decrease(point, trial) > 0:
                return trial
            share *= _BACKTRACK
            worthwhile = share * gap > least and share > _LEAST_SHARE * first
            if not (may_backtrack and worthwhile):
                return None

    def _extend(self, start: Point, x: Array) -> Point:
        """Go on beyond a lower point, for as long as f falls."""
        oracle = self._oracle
        lower, step = oracle.at(x.copy()), x - start.x
        if not lower.finite:
            raise Stop(Status.NOT_FINITE, verdicts.AT_THE_EDGE)
        while (np.abs(step) < oracle.scale.far(start.x)).all():
            step = _EXTENSION * step
            trial = oracle.at(start.x + step)
            if not (trial.finite and trial.f < lower.f):
                break
            lower = trial
        return lower
