"""The local model from the oracle's `approx_hess`, such as a Fisher matrix B.

B only says where to look. Along each of its eigenvectors d, the gradient at a probe must show that
f has stopped decreasing. Where B's curvature is large, one probe along Σ ±d checks all of them at
once, by comparing d·(∇f(x + s) − ∇f(x)) with d·B·s. Each other d gets a probe of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, Mask, symmetrize
from lazytaylor._derivatives.scale import generic_weights
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.goal import Goal
from lazytaylor._termination.quadratic import QuadraticModel, active_gradient
from lazytaylor._termination.source import Finding, ModelSource, NewtonResult

_INCREASE = 300.0  # times `Goal.margin`: by how much f should rise along each probe
_SLACK = 30.0  # times that margin: by how much it may miss what the gradients at the ends allow
_LONGEST = 0.03  # of `Scale.max_move`
_SHORT = 1e-3  # of `Scale.max_move`: over such a probe, a curved valley is still straight
_LESS, _MORE = 0.75, 3.0  # times B's curvature: by how much the true one may be less, or more
_PERIOD = 12  # every so many checks are left to differences: steps by a wrong B can gain for ever


class _Probes(NamedTuple):
    """One step d (row) for each eigenvector, downhill if the box allows; ∇f·d; and |B[d, d]|."""

    steps: Array
    shares: Array  # of the longest probe
    derivatives: Array
    curvatures: Array
    is_short: Mask
    is_flat: Mask


class ApproxHessian(ModelSource):
    is_cheap = True

    def __init__(self, tools: Toolkit, goal: Goal) -> None:
        self._evaluator, self._prober = tools.evaluator, tools.prober
        self._scale, self._goal = tools.scale, goal
        self._estimates = 0

    def estimate(self, point: Point, is_early: bool) -> QuadraticModel | None:
        self._estimates += 1
        if point.approx_hess is None or not np.isfinite(point.approx_hess).all():
            return None
        if self._estimates % _PERIOD == 0:
            return None
        matrix, gradient = symmetrize(point.approx_hess), point.derivatives[1]
        margin = self._goal.margin(point)
        active = active_gradient(self._scale, point, gradient, margin)
        directions = _eigenvectors(matrix, self._scale.max_move(point.x), active == 0)
        curvatures = np.vecdot(directions @ matrix, directions)
        probes = self._probes(point, active)
        terms = directions, directions @ gradient, curvatures, np.full(len(directions), margin)
        return QuadraticModel("approx_hess", point.x, *terms, probes.steps[probes.is_flat], active)

    def noise_edm(self, point: Point) -> float:
        return self._scale.noise.value

    def edm_error(self, point: Point) -> float:
        return math.inf  # B may be anything, so only the probes can tell

    def verify(self, newton: NewtonResult) -> Finding:
        point, margin = newton.point, self._goal.margin(newton.point)
        assert point.approx_hess is not None
        matrix, probes = symmetrize(point.approx_hess), self._probes(point, newton.model.active)
        is_short, is_flat = probes.is_short, probes.is_flat
        is_verified = is_short | is_flat
        # With other signs too, since a coupling can hide a way down from one combination.
        turned = np.where((np.cumsum(is_short) % 2 == 0) & (probes.derivatives <= 0), -1.0, 1.0)
        for signs in filter(np.any, (1.0 * is_short, turned * is_short, 1.0 * is_flat)):
            if isinstance(found := self._probe(point, signs @ probes.steps, margin), Finding):
                return found
            step, change = found
            misses = signs * (probes.steps @ (change - matrix @ step))
            slack = margin + np.maximum(probes.derivatives, 0.0) / 2
            is_verified &= misses >= -_LESS * probes.curvatures - slack
            is_verified &= is_flat | (misses <= _MORE * probes.curvatures + slack)
        pairs = []
        for probe, share in zip(
            probes.steps[~is_verified], probes.shares[~is_verified], strict=True
        ):
            if isinstance(found := self._probe(point, probe, margin), Finding):
                return found
            step, change = found
            if step @ (point.derivatives[1] + change) < -share * margin:  # f is still decreasing
                return Finding.UNDECIDED
            pairs.append(found)
        if len(pairs) > 1 and self._is_lower_between(point, np.array(pairs), margin):
            return Finding.LOWER_PROBE
        return Finding.UNDECIDED if is_flat.all() else Finding.CONFIRMED

    def diagnose(self, newton: NewtonResult, finding: Finding) -> Ending | bool:
        return self._prober.measure_noise(newton.point)

    def _probes(self, point: Point, active: Array) -> _Probes:
        """A variable near a bound has a probe of its own, so that the box clips no other."""
        assert point.approx_hess is not None
        x, gradient, matrix = point.x, point.derivatives[1], symmetrize(point.approx_hess)
        margin, longest = self._goal.margin(point), _LONGEST * self._scale.max_move(x)
        own = np.where(active == 0, -np.copysign(longest, gradient), np.copysign(longest, active))
        is_near = np.zeros(x.size, bool)
        if box := point.box:
            is_near, own = np.minimum(x - box.lower, box.upper - x) < longest, box.inward(x, own)
        steps = _eigenvectors(matrix, longest, ~is_near)
        steps *= np.where(steps @ gradient > 0, -1, 1)[:, None]
        steps = np.vstack([steps, np.diag(own)[is_near]])
        first, second = steps @ gradient, np.abs(np.vecdot(steps @ matrix, steps))
        increase = _INCREASE * margin
        shares = 1 / np.max(
            [np.sqrt(second / (2 * increase)), first / increase, np.ones(x.size)], 0
        )
        is_short, is_flat = shares * _LONGEST <= _SHORT, np.maximum(second, np.abs(first)) <= margin
        shares = shares * generic_weights(x.size)
        return _Probes(
            shares[:, None] * steps, shares, shares * first, shares**2 * second, is_short, is_flat
        )

    def _probe(self, point: Point, step: Array, margin: float) -> tuple[Array, Array] | Finding:
        """Return the step that was taken and the change of the gradient, unless it ends the check.

        A lower point counts only if the values and the gradients both say so.
        """
        trial = self._evaluator.at(point.x + step, purpose="probe")
        if not trial.finite:
            return Finding.INACCURATE
        step, increment = trial.x - point.x, trial.f - point.f
        ends = step @ point.derivatives[1], step @ trial.derivatives[1]
        if not min(ends) - _SLACK * margin <= increment <= max(ends) + _SLACK * margin:
            return Finding.INACCURATE
        if increment < -margin and sum(ends) / 2 < -margin:
            return Finding.LOWER_PROBE
        return step, trial.derivatives[1] - point.derivatives[1]

    def _is_lower_between(self, point: Point, pairs: Array, margin: float) -> bool:
        """Try the Newton step of the probes' own curvature: B may have missed a valley there."""
        steps, changes = pairs.swapaxes(0, 1)
        curvatures, vectors = np.linalg.eigh(symmetrize(steps @ changes.T))
        derivatives = steps @ point.derivatives[1] @ vectors
        lengths = -derivatives / (np.abs(curvatures) + margin)
        if not -lengths @ derivatives / 2 > margin:
            return False
        step = self._scale.limited(point.x, vectors @ lengths @ steps)
        trial = self._evaluator.at(point.x + step, purpose="probe")
        return self._evaluator.decrease(point, trial) > margin


def _eigenvectors(matrix: Array, units: Array, free: Mask) -> Array:
    """Return those of the free variables' block, as rows that are 1 long in these units."""
    vectors = np.zeros((free.sum(), free.size))
    scaled = (units[:, None] * matrix * units)[np.ix_(free, free)]
    vectors[:, free] = np.linalg.eigh(np.nan_to_num(scaled))[1].T
    return np.asarray(vectors * units)
