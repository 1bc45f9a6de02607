"""A ratio test for σ at every step."""

from dataclasses import dataclass
from math import factorial, inf, sqrt

import numpy as np

from lazytaylor import Block, Model, Point, Proposal, Setting, Step, StepSizeAdapter, Verdict
from lazytaylor_plugins.adapters.free import GOOD, POOR, SIGMA_RANGE, free_block, is_void
from lazytaylor_plugins.adapters.reach import Reach, is_corner_near, shape_along

_NEAR_EXACT = 0.02  # |ρ − 1|
_NEAR_EXACT_DIVISOR = 1000.0
_LEAST_GROWTH, _MOST_GROWTH = 4.0, 100.0
_BOLDNESS_FROM_VALUES = 100.0  # a rejected step then costs 1 call, and an accepted one n + 1
_PARABOLIC = 0.01  # the third-order term of f along a step, as a share of the second
_UNFELT = 1e-9  # of the σ that would change a step
_NEAR_REACH = 0.7


@dataclass
class RatioAdapter(StepSizeAdapter):
    """A ratio test for σ at every step, with no worst-case bound.

    A good step divides σ by `divisor` (10 up to p = 2, then 4). With `interpolate`, a near-exact
    prediction divides it by 1000, a poor one fits it to the error that was seen, and a step along
    which f was a parabola lifts it for the next.
    """

    divisor: float | None = None
    interpolate: bool = True

    def refusal(self, setting: Setting) -> str | None:
        if self.divisor is not None and not self.divisor >= 1:
            return f"adapter.divisor must be at least 1, not {self.divisor}"
        return None

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._sigma: float | None = None
        self._raised, self._bracket = 0.0, (0.0, inf)
        self._reach = Reach(setting)
        self._ceiling = inf  # on σ, for one step
        self._may_leap = setting.order == 2 and setting.oracle_order > 0 and not setting.first_step
        self._leaps = False  # to the corner of the box, as a first step

    def restart(self) -> None:
        self._sigma = None

    def plan(self, point: Point) -> Block:
        self._f = point.f
        return free_block(self.setting)

    def sigma(self, model: Model) -> float:
        if self._sigma is None:  # the first step is then about 1 long, as in BFGS
            boldness = 1.0 if self.setting.oracle_order else _BOLDNESS_FROM_VALUES
            self._sigma = float(np.linalg.norm(model.projected_slope)) / boldness
            self._leaps, self._may_leap = self._may_leap and is_corner_near(model, self._f), False
            self._ceiling = _UNFELT * self._sigma if self._leaps else inf
        self._sigma = min(max(SIGMA_RANGE[0], self._sigma), SIGMA_RANGE[1])
        return self._raised or max(min(self._sigma, self._ceiling), SIGMA_RANGE[0])

    def admits(self, model: Model, proposal: Proposal) -> bool:
        """A step beyond the reach is made again, with a σ that brings it just within."""
        if self._leaps:
            return True
        excess = self._reach.excess(model.tensor.scale, proposal.step)
        low, high = self._bracket
        if excess > 1 and model.sigma < SIGMA_RANGE[1]:
            # An iterative solver need not give the same step twice, so `high` may fail now.
            low, high = model.sigma, high if high > model.sigma else inf
        elif self._raised and excess < _NEAR_REACH and model.sigma > 2 * low:
            high = model.sigma
        else:
            return True
        self._bracket = low, high
        # A σ that is felt at all shortens the step as its p-th root.
        p, length = self.setting.order, np.linalg.norm(proposal.step) / excess
        felt = factorial(p) * abs(model.slope @ proposal.step) / (excess * length ** (p + 1))
        first = float(np.fmin(np.fmax(low * max(2, np.power(excess, p)), felt), SIGMA_RANGE[1]))
        self._raised = first if high == inf else max(sqrt(low * high), min(2 * low, high))
        return False

    def judge(self, step: Step) -> Verdict:
        leapt, self._leaps = self._leaps, False
        self._raised, self._bracket, self._ceiling = 0.0, (0.0, inf), inf
        if is_void(step):
            self._sigma = None
            return Verdict(accept=False, end="halt")
        if step.trial.box and step.walls.any():  # the framework keeps the next step off them
            return Verdict(accept=False)
        # A corner that is lower by chance may lie on a plateau, or in another valley.
        accept = step.decrease > POOR * step.proposal.predicted * leapt
        # At a stationary point there was no slope to fit σ to.
        self._sigma = self._next_sigma(step) if self._sigma != SIGMA_RANGE[0] else None
        if accept:
            self._reach.extend(step)
            self._ceiling = self._shown_ceiling(step)
        # A new block lets a lazy tensor be made anew. At p = 1 it is stale after any step.
        stale = accept if self.setting.order == 1 else not (accept or leapt)
        return Verdict(accept, "success" if stale and self.suffices(step.block_decrease) else None)

    def suffices(self, decrease: float) -> bool:
        """Whether a block that has lowered f by this much may end."""
        return decrease > 0

    def _shown_ceiling(self, step: Step) -> float:
        """Along a parabola σ had nothing to guard against but a tensor that has now learnt."""
        p = self.setting.order
        shape = shape_along(step) if self.interpolate and p >= 2 else None
        if shape is None or not shape[1] < _PARABOLIC * shape[0]:
            return inf
        s = step.proposal.step
        felt = abs(step.model.slope.dot(s)) / s.dot(s) ** ((p + 1) / 2)
        return float(felt * max(shape[1] / shape[0], _UNFELT))

    def _next_sigma(self, step: Step) -> float:
        p, sigma, predicted = self.setting.order, step.model.sigma, step.proposal.predicted
        ratio = step.decrease / predicted
        sigma = max(sigma, self._sigma or sigma)  # a ceiling holds for one step
        if ratio >= POOR:  # what the reach has added is no knowledge of f
            sigma = min(sigma, self._sigma or sigma)
        if self.interpolate and abs(ratio - 1) < _NEAR_EXACT:
            return sigma / _NEAR_EXACT_DIVISOR
        if ratio > GOOD:
            return sigma / (self.divisor or (10.0 if p <= 2 else 4.0))
        if ratio >= POOR:
            return sigma
        if not self.interpolate:
            return _LEAST_GROWTH * sigma
        s = step.proposal.step
        power = np.sqrt(s.dot(s)) ** (p + 1)
        fitted = factorial(p + 1) * (predicted - step.decrease) / power  # makes the model exact
        felt = abs(step.model.slope.dot(s)) / power  # a smaller σ changes little
        return float(max(_LEAST_GROWTH * sigma, min(fitted, _MOST_GROWTH * max(sigma, felt))))
