"""The model of a noisy problem, and the choice of the points that improve it.

As in Powell's NEWUOA and in DFO-LS (Cartis, Fiala, Marteau and Roberts 2019), the points lie about
a step apart, every trial point joins the model, and a geometry step follows a failed step if the
points are badly placed. Once the steps' gains are lost in the noise, each is followed by a point at
the distance where curvature exceeds the noise, in the direction that best locates the minimizer.
"""

from dataclasses import dataclass

import numpy as np

from lazytaylor import (
    Array,
    Block,
    DenseTensor,
    Evaluator,
    Point,
    Regression,
    Setting,
    Step,
    Tensor,
    TensorApproximator,
)
from lazytaylor_plugins.linalg import norm

_BADLY_PLACED = 4.0  # times the error of a gradient from points at half the failed step's length
_IN_THE_NOISE = 0.6  # deviations of f: a predicted decrease that calls for averaging
_FLATTEST = 1e-3  # of the expected curvature


class RegressionTensor(DenseTensor):
    def __init__(self, regression: Regression) -> None:
        super().__init__(regression.hessian)
        self.regression, self.scale = regression, regression.units


@dataclass
class RegressionApproximator(TensorApproximator):
    """The Hessian of `Evaluator.regression`. With `geometry` it also places points for that."""

    accurate = False
    geometry: bool = True

    def refusal(self, setting: Setting) -> str | None:
        return None if setting.structure.kind == "noisy" else "it needs noise=True"

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        self._model = oracle.regression(point)
        return RegressionTensor(self._model)

    def lookahead(self, x: Array, oracle: Evaluator) -> Array | None:
        model, spare = self._model, self.setting.workers - 1
        if not (spare and self.geometry):
            return None
        radius = max(model.least_radius, norm((x - model.x) / model.units) / 2)
        return self._samples(x, radius, spare, is_for_minimizer=model.dof > 1)

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        point = step.trial if accepted else step.origin
        model, move, predicted = self._model, step.proposal.step, step.proposal.predicted
        if self.geometry and self.setting.workers == 1:
            radius = max(model.least_radius, norm(move) * (2 if accepted else 0.5))
            if accepted:
                is_due = model.dof > 1 and predicted < _IN_THE_NOISE * model.noise
                is_due |= model.dof > 0 and predicted < model.error_of(move)
            else:
                attainable = (radius**4 / 4 + model.noise_ratio**2) / radius**2
                is_due = np.linalg.eigvalsh(model.geometry)[-1] > _BADLY_PLACED**2 * attainable
            if is_due and radius > 0:
                oracle.derivative(self._samples(point.x, radius, 1, accepted), 0)
        return self.build(point, step.block, oracle)

    def _samples(self, x: Array, radius: float, count: int, is_for_minimizer: bool) -> Array:
        """Return points at this distance from x, each where the gradient is then known least."""
        model, weights = self._model, np.eye(x.size)
        if is_for_minimizer:
            values, vectors = np.linalg.eigh(model.hessian)
            least = _FLATTEST * model.noise / model.noise_ratio or 1.0
            weights = vectors / np.maximum(np.abs(values), least) @ vectors.T
        geometry, points = model.geometry, []
        near = model.offsets[np.vecdot(model.offsets, model.offsets) < 4 * radius**2]
        lean = near.sum(axis=0) if is_for_minimizer else model.gradient
        for _ in range(count):
            offset = radius * np.linalg.eigh(geometry @ weights @ geometry)[1][:, -1]
            points.append(self._inside(x, -offset if offset @ lean > 0 else offset))
            offset = (points[-1] - x) / model.units
            product, variance = geometry @ offset, model.noise_ratio**2 + radius**4 / 4
            geometry = geometry - np.outer(product, product) / (variance + offset @ product)
            lean = lean + offset if is_for_minimizer else offset
        return np.array(points)

    def _inside(self, x: Array, offset: Array) -> Array:
        """Return x + offset, or x − offset if the bounds leave far more of that."""
        step, box = offset * self._model.units, self.setting.box
        if box is None:
            return x + step
        ahead, behind = box.clip(x + step), box.clip(x - step)
        lengths = [norm((point - x) / self._model.units) for point in (ahead, behind)]
        return behind if lengths[0] < lengths[1] / 2 else ahead
