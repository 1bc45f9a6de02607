"""The local model from the oracle's Hessian, or from differences of its gradients or values.

The curvature is measured between n probes (curvature.py), and scaled to a diagonal of 1. An
eigenvalue of that matrix may be smaller than its error. Then its eigenvector is probed in turn,
with a step of its own, until all are resolved. So the curvature along a narrow valley is measured
directly, and not as a small difference of large numbers.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from lazytaylor._core.records import Point
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import EPS, Array, is_finite
from lazytaylor._derivatives.directional import Differences
from lazytaylor._derivatives.noise import SIGNIFICANT
from lazytaylor._derivatives.scale import generic_weights
from lazytaylor._derivatives.steps import central_steps
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.curvature import CurvatureProbes
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.goal import ACCEPTED_POWER, Goal, has_reached_zero
from lazytaylor._termination.gradient_check import GradientCheck
from lazytaylor._termination.newton import CONTRACTION
from lazytaylor._termination.quadratic import QuadraticModel
from lazytaylor._termination.source import Finding, ModelSource, NewtonResult

_MOST_AXES = 40  # with more variables, a Krylov space stands in for all directions
_PASSES = 4  # each resolves curvatures some orders of magnitude below the last
_WELL_CONDITIONED = 0.2  # an eigenvalue that no other probes would improve on, whatever its error
_OVERSHOOT = 16.0  # Newton steps: a probe so far ahead shows a point of inflection

_OUT_OF_RANGE = Ending(
    Status.NOT_FINITE,
    "The curvature of f is beyond the range of floats here. Take other units for f or x.",
)


class MeasuredHessian(ModelSource):
    is_cheap = False

    def __init__(self, tools: Toolkit, goal: Goal, is_full_space: bool = False) -> None:
        """With `is_full_space`, the model spans all variables, however many there are."""
        self._tools, self._goal, self._is_full_space = tools, goal, is_full_space
        self._counter, self._scale, self._noise = tools.counter, tools.scale, tools.noise
        self._prober, self._evaluator = tools.prober, tools.evaluator
        self._structure = tools.setting.structure
        self._gradient_check = GradientCheck(tools)
        self._is_smooth = False  # whether values and gradients agreed along the last model's probes

    def estimate(self, point: Point, is_early: bool) -> QuadraticModel | Ending | None:
        error = self._noise.error(point.f)
        probes = CurvatureProbes(self._tools, point, self._goal.margin(point))
        model = self._measure(point, probes, is_early)
        if not isinstance(model, QuadraticModel):
            return model
        if len(model.flat) and self._noise.error(point.f) > SIGNIFICANT * error:
            return self.estimate(point, is_early)  # noise found on the way hides the first probes
        self._is_smooth = probes.is_quadratic and len(model.directions) > 0
        self._evaluator.refresh()  # from values, the engine's forward differences would now fail
        fault = self._gradient_check.along(point, probes.disagreement)
        return fault if isinstance(fault, Ending) else model

    def derivatives(self, trial: Point, model: QuadraticModel) -> Array | None:
        if not model.is_complete:
            return None
        if self._structure.order:
            return np.asarray(model.directions @ trial.derivatives[1])
        derivatives = self._prober.central(trial, model.directions).derivatives
        self._evaluator.set_gradient(trial, model.gradient(derivatives))
        return derivatives

    def noise_edm(self, point: Point) -> float:
        # A gradient can be followed where the values have no digits left.
        return 0.0 if self._structure.order else self._noise.error(point.f)

    def edm_error(self, point: Point) -> float:
        return math.inf if has_reached_zero(self._scale, point) else self._goal.margin(point)

    def verify(self, newton: NewtonResult) -> Finding:
        point, active, goal = newton.point, newton.model.active, self._goal
        if self._structure.order > 1 or (self._structure.order and not self._is_smooth):
            ahead = point.x + _OVERSHOOT * newton.step
            self._counter.values(point.box.clip(ahead) if point.box else ahead)
        if active.any():  # no probe at this point has left the active bounds
            steps = generic_weights(point.x.size) * central_steps(self._scale, point.x, point.f)
            self._counter.values(point.x + np.sign(active) * steps)
        # A probe may gain what the model has promised; or all of f, if that is as good as 0.
        is_zero = goal.near_zero(point, newton.step, newton.edm, ACCEPTED_POWER) > 0
        expected = max(newton.edm / CONTRACTION, abs(point.f) * is_zero, goal.margin(point))
        if point.f - self._counter.lowest_f > expected:
            return Finding.LOWER_PROBE
        is_plain = self._is_smooth and newton.edm <= goal.relative(point)
        return Finding.CONFIRMED if is_plain else Finding.NOTHING_LOWER

    def diagnose(self, newton: NewtonResult, finding: Finding) -> Ending | bool:
        point, is_stuck = newton.point, not newton.has_moved
        if (is_stuck or newton.model.is_complete) and self._prober.measure_noise(point):
            return True
        return is_stuck and self._gradient_check.along(point, newton.step)

    def _measure(
        self, point: Point, probes: CurvatureProbes, is_early: bool
    ) -> QuadraticModel | Ending | None:
        no_rows, no_entries = np.empty((0, point.x.size)), np.empty(0)
        model = QuadraticModel(
            "hessian" if self._structure.order > 1 else "differences",
            point.x, no_rows, no_entries, no_entries, no_entries, no_rows, probes.active,
        )  # fmt: skip
        if not probes.free.any():
            return model
        if (found := self._first_probes(probes, is_early)) is None:
            return None
        found = probes.with_mixed_probes(found)
        known_error = point.x.size * EPS if self._structure.order > 1 else None
        flat, meets_edge = no_rows, False
        for passes_left in reversed(range(_PASSES)):
            meets_edge |= not np.isfinite(found.curvatures).all()
            visible = probes.visible(found)
            flat, found = np.vstack([flat, found.probes[~visible]]), found[visible]
            bare = replace(model, flat=flat, meets_edge=meets_edge)
            if not visible.any():
                return bare
            matrix, sizes, error = probes.matrix(found)
            if not is_finite(matrix):
                return _OUT_OF_RANGE
            values, vectors = np.linalg.eigh(matrix)
            error = float(np.fmin(known_error or error, _WELL_CONDITIONED / SIGNIFICANT))
            # The eigenvectors, as steps along which f curves as much as along a typical probe.
            size = math.exp(np.log(sizes).mean())
            stretches = size / np.sqrt(np.maximum(np.abs(values), error))
            mixing = stretches[:, None] * vectors.T / sizes
            diagonal = replace(
                bare,
                directions=mixing @ found.probes,
                derivatives=mixing @ probes.derivatives(found),
                curvatures=values * stretches**2,
                errors=error * stretches**2,
                probe_height=size * size,
            )
            if not is_finite(diagonal.directions):
                return _OUT_OF_RANGE
            unresolved = values <= SIGNIFICANT * error
            if not (unresolved.any() and passes_left) or self._is_saddle(point, diagonal):
                break
            if is_early and self._structure.order:  # from values, no cheaper way is left
                return None
            # Each unresolved eigenvector takes the place of the probe that it has most of.
            places = qr(vectors[:, unresolved].T, pivoting=True)[2][: unresolved.sum()]
            replaced = np.isin(np.arange(len(values)), places)
            found[replaced], known_error = probes.along(diagonal.directions[unresolved]), None
        return diagonal

    def _first_probes(self, probes: CurvatureProbes, is_early: bool) -> Differences | None:
        structure, n = self._structure, probes.free.sum()
        if structure.order > 1:
            return probes.from_hessian()
        if self._is_full_space:
            return probes.along_axes()
        is_sparse = structure.kind == "sparse_hess"
        if is_early:
            return probes.along_axes() if n <= _MOST_AXES and not is_sparse else None
        if is_sparse and structure.order and (found := probes.along_sparse_hessian()):
            return found
        return probes.along_axes() if n <= _MOST_AXES else probes.along_krylov_space()

    def _is_saddle(self, point: Point, model: QuadraticModel) -> bool:
        if (step := model.negative_curvature_step()) is None:
            return False
        value = self._counter.values(point.x + self._scale.limited(point.x, step))[0]
        return bool(point.f - value > self._noise.floor(point.f))
