"""Quasi-Newton steps from a Hessian H that is known before the run, but may be out of date.

H is given by conjugate directions dᵢ with dᵢᵀHdⱼ = δᵢⱼ, and is updated by BFGS's formula. From
values, the known curvature makes a forward difference along dᵢ as good as a central one:

    ∇f·dᵢ ≈ (f(x + h·dᵢ) − f(x))/h − h/2.

The steps end once one fails or predicts little. They decide no status.
"""

import math
from dataclasses import dataclass

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, bfgs, is_finite
from lazytaylor._derivatives.steps import least_steps
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._engine.recorder import Recorder
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.quadratic import minimize_in_box
from lazytaylor._termination.termination import Termination

_PROBE = 30.0  # h over √(the error of f), which suits a curvature that is right to 1%
_MOST_STEPS = 12


@dataclass
class WarmSteps:
    """`noise` is the error of f, as far as it is known beforehand."""

    tools: Toolkit
    termination: Termination
    recorder: Recorder
    noise: float

    def newton(self, point: Point, directions: Array, derivatives: Array) -> Point | None:
        """Return the end of the Newton step for these ∇f·dᵢ, if f is lower there."""
        if self.termination.check_iterations() or not is_finite(directions):
            return None
        step = self.tools.scale.limited(point.x, _newton_step(point, directions, derivatives)[0])
        self.recorder.evaluation(trial := self.tools.evaluator.at(point.x + step))
        if not self.tools.evaluator.decrease(point, trial) > 0:
            return None
        self.termination.count_iteration()
        return trial

    def quasi_newton(self, point: Point, directions: Array) -> Ending | Point:
        """Return the last point; or if the steps converge, what the optimality check says there."""
        structure, termination = self.tools.setting.structure, self.termination
        is_known = len(directions) and is_finite(directions)
        if not is_known or structure.kind != "general" or structure.order > 1:  # H comes for free
            return point
        sizes = np.abs(directions).max(axis=0) + 1e-300
        if len(directions) == point.x.size:
            roots = np.linalg.norm(np.linalg.pinv(directions / sizes), axis=1) / sizes
            self.tools.scale.take_curvature(point, roots)
        derivatives, last_edm = self._derivatives(point, directions), math.nan
        for _ in range(_MOST_STEPS):
            if not (is_finite(derivatives) and is_finite(directions)):
                break
            step, edm = _newton_step(point, directions, derivatives)
            if termination.is_negligible(point, step, edm):
                return termination.check_now(point)
            if not (trial := self.newton(point, directions, derivatives)):
                break
            rate = edm / last_edm  # is about the same at each step, which spares the last gradient
            if termination.is_negligible(trial, rate * step, rate * edm):
                return termination.check_now(trial)
            s = np.linalg.lstsq((directions / sizes).T, (trial.x - point.x) / sizes)[0]
            y = self._derivatives(trial, directions) - derivatives
            point, last_edm = trial, edm
            if not s @ y > 0:
                break
            values, vectors = np.linalg.eigh(bfgs(np.eye(s.size), s, y))
            whitening = (vectors / np.sqrt(values)).T
            directions, derivatives = whitening @ directions, whitening @ (derivatives + y)
        return point

    def _derivatives(self, point: Point, directions: Array) -> Array:
        tools = self.tools
        if tools.scale.has_gradient:
            return np.asarray(directions @ point.derivatives[1])
        length = _PROBE * math.sqrt(max(self.noise, tools.noise.error(point.f)))
        lengths = np.maximum(length, 1 / np.max(np.abs(directions) / least_steps(point.x), axis=1))
        values = tools.counter.values(point.x + lengths[:, None] * directions)
        return np.asarray((values - point.f) / lengths - lengths / 2)


def _newton_step(point: Point, directions: Array, derivatives: Array) -> tuple[Array, float]:
    """Return the step within the bounds, and the decrease that it predicts."""
    if point.box is None:
        return -derivatives @ directions, float(derivatives @ derivatives) / 2
    return minimize_in_box(point.box, point.x, directions, derivatives)
