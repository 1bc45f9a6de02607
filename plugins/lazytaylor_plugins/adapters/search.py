"""The search for a σ whose step is just within a maximum length Δ. It makes no oracle call.

The step s(σ) shortens as σ grows, though not always continuously. So the search keeps a bracket
on σ, as that of Moré and Sorensen (1983) does on the trust-region multiplier. It sees only the
solver's steps, and so serves any solver and any order p.
"""

import math

import numpy as np

from lazytaylor import Model, Proposal
from lazytaylor_plugins.adapters.free import SIGMA_RANGE, bounded_sigma
from lazytaylor_plugins.solvers.secular import TARGET

_LONG_ENOUGH = 0.7  # of Δ
_NARROW = 2.0  # the ratio of the bracket's ends at which the search ends
_NEGLIGIBLE = 1e-6  # of the predicted decrease: a smaller regularizer does not limit the step
_MAX_TRIES = 12  # after which any step within Δ will do


class SigmaSearch:
    """The search for one step. `sigma` is the value to try next, or 0 before the first try."""

    def __init__(self) -> None:
        self.sigma, self._low, self._high, self._tries = 0.0, 0.0, math.inf, 0

    def admits(self, model: Model, proposal: Proposal, excess: float) -> bool:
        """Return whether this step, `excess`·Δ long, ends the search; if not, set `sigma`."""
        self._tries += 1
        if excess > 1 and model.sigma < SIGMA_RANGE[1]:
            self._low = model.sigma
            if self._high <= self._low:  # an iterative solver need not repeat its step
                self._high = math.inf
        elif excess < _LONG_ENOUGH and self._may_lower(model, proposal):
            self._high = model.sigma
        else:
            return True
        self.sigma = bounded_sigma(self._safeguarded(_estimate(model, proposal, excess)))
        return False

    def _may_lower(self, model: Model, proposal: Proposal) -> bool:
        if self._tries > _MAX_TRIES or model.sigma <= _NARROW * self._low:
            return False
        step, p = proposal.step, model.order
        regularizer = model.sigma * step.dot(step) ** ((p + 1) / 2) / math.factorial(p)
        return bool(regularizer > _NEGLIGIBLE * proposal.predicted)

    def _safeguarded(self, estimate: float) -> float:
        """Return the estimate, moved so that the bracket is soon found and then shrinks."""
        low, high = self._low, self._high
        if high == math.inf:
            return max(low * 2.0 ** min(self._tries - 1, 100), estimate)
        if not low:
            return estimate if 0 < estimate < high / self._tries else high / 16.0**self._tries
        if high <= _NARROW * low or self._tries >= _MAX_TRIES:
            return high
        margin = (high / low) ** 0.25
        is_inside = low * margin < estimate < high / margin
        return estimate if is_inside else math.sqrt(low) * math.sqrt(high)


def _estimate(model: Model, proposal: Proposal, excess: float) -> float:
    """Return the σ that would give the target length, if the step kept its direction.

    Along s the curvature plus the shift μ = σ‖s‖ᵖ⁻¹/p! is |⟨g, s⟩|/‖s‖², and the length is
    inversely proportional to that sum.
    """
    step, p, shrink = proposal.step, model.order, np.float64(excess / TARGET)
    square = step.dot(step)
    added = (shrink - 1) * abs(model.slope.dot(step)) / square ** ((p + 1) / 2)
    return float((model.sigma + math.factorial(p) * added) * shrink ** (p - 1))
