"""σ as the multiplier of a trust region of radius Δ.

Δ follows the ratio ρ of the actual to the predicted decrease, as in Nocedal and Wright, Numerical
Optimization, algorithm 4.1. Lengths are in the tensor's scaled variables.
"""

import math
from dataclasses import dataclass

import numpy as np

from lazytaylor import (
    Block,
    Model,
    Point,
    Proposal,
    Setting,
    Spectrum,
    Step,
    StepSizeAdapter,
    Verdict,
)
from lazytaylor_plugins.adapters.free import (
    GOOD,
    POOR,
    bounded_sigma,
    free_block,
    hit_singular_bound,
    is_null,
)
from lazytaylor_plugins.adapters.search import SigmaSearch
from lazytaylor_plugins.approximators.residual_model import ResidualTensor
from lazytaylor_plugins.linalg import norm
from lazytaylor_plugins.solvers.secular import trust_region_shift

_GROWTH = 2.0
SHRINK = 0.25  # Δ over the length of a poor step
_SHRINK_STALE = 0.8  # a lazy Jacobian is more often at fault than the length
_MAX_SIZE = 10.0  # units of a variable, in the first Δ: a larger size is a mere offset
_FROM_VALUES = 0.5  # of the first Δ: a further step then costs little beside the probes


@dataclass
class RadiusAdapter(StepSizeAdapter):
    """The least σ that keeps the step within a radius, which follows a ratio test.

    It has no worst-case bound. It suits models that are often right as they stand, as those of a
    sum of squares are.
    """

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._radius: float | None = setting.first_step
        self._search = SigmaSearch()

    def restart(self) -> None:
        self._radius = None

    def plan(self, point: Point) -> Block:
        self._x = point.x
        return free_block(self.setting)

    def sigma(self, model: Model) -> float:
        radius = self._radius = self._radius or self._first_radius(model)
        if self._search.sigma:
            return self._search.sigma
        shift, p = trust_region_shift(model.projected_slope, _hessian(model), radius), model.order
        return bounded_sigma(math.factorial(p) * shift * math.prod([1 / radius] * (p - 1)))

    def admits(self, model: Model, proposal: Proposal) -> bool:
        assert self._radius
        return self._search.admits(model, proposal, norm(proposal.step) / self._radius)

    def judge(self, step: Step) -> Verdict:
        self._search = SigmaSearch()
        if is_null(step):
            self._radius = None
            return Verdict(accept=False, end="halt")
        if hit_singular_bound(step):
            return Verdict(accept=False)
        return self._ratio_test(step, step.decrease / step.proposal.predicted)

    def _ratio_test(self, step: Step, ratio: float) -> Verdict:
        self._resize(step, ratio, accept := step.decrease > 0)
        return Verdict(accept)

    def _first_radius(self, model: Model) -> float:
        """Return the Δ that lets each variable change by its size, or by one unit."""
        sizes = np.abs(self._x / (1.0 if model.tensor.scale is None else model.tensor.scale))
        radius = norm(np.minimum(np.maximum(sizes, 1.0), _MAX_SIZE))
        return radius if self.setting.oracle_order else _FROM_VALUES * radius

    def _resize(self, step: Step, ratio: float, accept: bool) -> None:
        length = norm(step.proposal.step)
        if ratio > GOOD:
            self._radius = max(self._radius or 0.0, length * _GROWTH)
        elif not ratio >= POOR:
            is_stale = step.origin.residuals is not None and step.origin.jacobian is None
            self._radius = length * (_SHRINK_STALE if is_stale else SHRINK)
        self._x = step.trial.x if accept else step.origin.x


def _hessian(model: Model) -> Spectrum | None:
    """Return the model's Hessian at s = 0, shared with the solver where the tensor keeps it."""
    tensor = model.tensor
    if tensor.is_implicit:
        return None
    if isinstance(tensor, ResidualTensor):
        return tensor.convex_spectrum
    return (
        tensor.spectrum
        if tensor.order == 2
        else Spectrum.of(model.smooth_hessian(np.zeros(tensor.n)))
    )
