"""A trust region for a noisy problem, whose ratio test allows for the noise (Sun and Nocedal 2023).

`Step.decrease` has an allowance a for noise in it, and ρ is that over the prediction plus a.
"""

import math
from dataclasses import dataclass

from lazytaylor import Block, Model, Point, Setting, Step, Verdict
from lazytaylor_plugins.adapters.free import ENDLESS, GOOD
from lazytaylor_plugins.adapters.radius import RadiusAdapter
from lazytaylor_plugins.adapters.search import SigmaSearch
from lazytaylor_plugins.approximators.regression import RegressionTensor
from lazytaylor_plugins.linalg import norm

_FIRST_RADIUS = 0.6  # in the regression's units
_POOR = 0.1
_GROWTH, _SHRINK, _MOST_SHRINK, _GENTLE = 3.0, 0.6, 0.2, 0.7


@dataclass
class NoisyRadius(RadiusAdapter):
    """The least σ that keeps the step within a radius, which noise does not shrink.

    It has no worst-case bound.
    """

    def refusal(self, setting: Setting) -> str | None:
        return None if setting.structure.kind == "noisy" else "it needs noise=True"

    def plan(self, point: Point) -> Block:
        return Block(sigma=1.0, fd_step=0.0, length=ENDLESS, free=True)

    def judge(self, step: Step) -> Verdict:
        self._search, radius = SigmaSearch(), self._radius or _FIRST_RADIUS
        move, predicted, tensor = step.proposal.step, step.proposal.predicted, step.model.tensor
        model = tensor.regression if isinstance(tensor, RegressionTensor) else None
        allowance = model.allowance if model else 0.0
        ratio, length = step.decrease / (predicted + allowance or math.inf), norm(move)
        if model and predicted <= allowance and step.decrease > -allowance:
            # f cannot judge so small a gain, but the model knows its own error.
            if predicted > model.error_of(move):
                radius = max(radius, 2 * length)
            else:
                radius = max(min(radius, 2 * length), _GENTLE * radius, model.least_radius / 2)
        elif not ratio >= _POOR:
            radius = max(_SHRINK * min(radius, length), _MOST_SHRINK * radius)
        elif ratio > GOOD:
            radius = max(radius, _GROWTH * length)
        self._radius = radius
        return Verdict(accept=step.decrease > 0)

    def _first_radius(self, model: Model) -> float:
        return _FIRST_RADIUS
