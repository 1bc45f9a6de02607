"""Adaptive regularization: σ follows the ratio ρ of the actual to the predicted decrease.

See Cartis, Gould and Toint (2011), Adaptive cubic regularisation methods for unconstrained
optimization. The fit of σ after a poor step follows the interpolation update of Cartis, Hauser,
Liu, Welzel and Zhu (arXiv:2501.00404). g is the gradient, s the step and p the order.
"""

from dataclasses import dataclass
from math import factorial, inf

import numpy as np

from lazytaylor import Block, Model, Point, Proposal, Setting, Step, StepSizeAdapter, Verdict
from lazytaylor_plugins.adapters.free import (
    GOOD,
    POOR,
    SIGMA_RANGE,
    bounded_sigma,
    free_block,
    hit_singular_bound,
    is_null,
)
from lazytaylor_plugins.adapters.search import SigmaSearch
from lazytaylor_plugins.adapters.step_limit import StepLimit, cubic_terms
from lazytaylor_plugins.linalg import norm

_NEAR_EXACT = 0.02  # |ρ − 1|
_NEAR_EXACT_DIVISOR = 1000.0
_MIN_GROWTH, _MAX_GROWTH = 4.0, 100.0
_FIRST_DIVISOR_FROM_VALUES = 100.0  # a rejected step then costs 1 call, and an accepted one n + 1
_QUADRATIC = 0.01  # the third-order term of f along a step, as a share of the second
_NEGLIGIBLE = 1e-9  # of the σ that would change a step
_MAX_CORNER_DISTANCE = 100.0
_MAX_CORNER_DECREASE = 4.0  # times a positive f, which may be a loss and so cannot pass 0


@dataclass
class RatioAdapter(StepSizeAdapter):
    """A ratio test for σ at every step, with no worst-case bound.

    A good step divides σ by `divisor` (10 up to p = 2, then 4). With `interpolate`, a near-exact
    prediction divides it by 1000, a poor one fits it to the error that was seen, and a step along
    which f was quadratic lowers it for the next step alone.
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
        self._search, self._limit = SigmaSearch(), StepLimit(setting)
        self._cap = inf  # on σ, for one step
        self._may_try_corner = (
            setting.order == 2 and setting.oracle_order > 0 and not setting.first_step
        )
        self._tries_corner = False  # the first step may go to a corner of the box

    def restart(self) -> None:
        self._sigma = None

    def plan(self, point: Point) -> Block:
        self._f = point.f
        return free_block(self.setting)

    def sigma(self, model: Model) -> float:
        if self._sigma is None:  # the first step is then about 1 long, as in BFGS
            divisor = 1.0 if self.setting.oracle_order else _FIRST_DIVISOR_FROM_VALUES
            self._sigma = norm(model.projected_slope) / divisor
            self._tries_corner = self._may_try_corner and _is_corner_near(model, self._f)
            self._may_try_corner = False
            self._cap = _NEGLIGIBLE * self._sigma if self._tries_corner else inf
        self._sigma = bounded_sigma(self._sigma)
        return self._search.sigma or bounded_sigma(min(self._sigma, self._cap))

    def admits(self, model: Model, proposal: Proposal) -> bool:
        """Return whether the step is within the maximum length. σ is only ever raised for it."""
        if self._tries_corner:
            return True
        excess = self._limit.excess(model.tensor.scale, proposal.step)
        is_first_try = not self._search.sigma
        return (is_first_try and excess <= 1) or self._search.admits(model, proposal, excess)

    def judge(self, step: Step) -> Verdict:
        tried_corner, self._tries_corner = self._tries_corner, False
        self._search, self._cap = SigmaSearch(), inf
        if is_null(step):
            self._sigma = None
            return Verdict(accept=False, end="halt")
        if hit_singular_bound(step):
            return Verdict(accept=False)
        # A corner that is lower by chance may lie on a plateau, or in another basin.
        accept = step.decrease > POOR * step.proposal.predicted * tried_corner
        # At a stationary point there was no gradient to take the first σ from.
        self._sigma = self._next_sigma(step) if self._sigma != SIGMA_RANGE[0] else None
        if accept:
            self._limit.extend(step, terms := cubic_terms(step))
            if terms and self.interpolate and self.setting.order >= 2:
                self._cap = _next_cap(step, *terms)
        # A new block lets a lazy tensor be made anew. At p = 1 it is stale after any step.
        stale = accept if self.setting.order == 1 else not (accept or tried_corner)
        return Verdict(accept, "success" if stale and self.suffices(step.block_decrease) else None)

    def suffices(self, decrease: float) -> bool:
        """Return whether a block that has lowered f by this much may end."""
        return decrease > 0

    def _next_sigma(self, step: Step) -> float:
        p, sigma, predicted = self.setting.order, step.model.sigma, step.proposal.predicted
        ratio = step.decrease / predicted
        sigma = max(sigma, self._sigma or sigma)  # a cap holds for one step
        if ratio >= POOR:  # what the maximum length has added says nothing of f
            sigma = min(sigma, self._sigma or sigma)
        if self.interpolate and abs(ratio - 1) < _NEAR_EXACT:
            return sigma / _NEAR_EXACT_DIVISOR
        if ratio > GOOD:
            return sigma / (self.divisor or (10.0 if p <= 2 else 4.0))
        if ratio >= POOR:
            return sigma
        if not self.interpolate:
            return _MIN_GROWTH * sigma
        s = step.proposal.step
        power = np.sqrt(s.dot(s)) ** (p + 1)
        fitted = factorial(p + 1) * (predicted - step.decrease) / power  # makes the model exact
        effective = abs(step.model.slope.dot(s)) / power  # a smaller σ changes little
        return float(max(_MIN_GROWTH * sigma, min(fitted, _MAX_GROWTH * max(sigma, effective))))


def _next_cap(step: Step, curvature: float, third_order: float) -> float:
    """Return a low cap on σ if f was quadratic along the step: any error was the tensor's."""
    if not third_order < _QUADRATIC * curvature:
        return inf
    s = step.proposal.step
    effective = abs(step.model.slope.dot(s)) / s.dot(s) ** ((step.model.order + 1) / 2)
    return float(effective * max(third_order / curvature, _NEGLIGIBLE))


def _is_corner_near(model: Model, f: float) -> bool:
    """Return whether bounds end the projected steepest descent so soon that f may follow it."""
    if model.box is None:
        return False
    gradient = model.projected_slope
    moves = gradient != 0
    room = model.box.room(np.zeros(gradient.size), -gradient)[moves]
    decrease = float(room.dot(np.abs(gradient[moves])))
    return 0 < norm(room) < _MAX_CORNER_DISTANCE and not 0 < _MAX_CORNER_DECREASE * f <= decrease
