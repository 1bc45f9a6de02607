"""What the adapters that set σ anew at each step have in common.

ρ is the ratio of the actual to the predicted decrease (Nocedal and Wright, Numerical Optimization,
section 4.1).
"""

import numpy as np

from lazytaylor import Block, Setting, Step
from lazytaylor_plugins.adapters.paper import probes

POOR, GOOD = 0.25, 0.75  # thresholds on ρ
SIGMA_RANGE = (1e-150, 1e150)  # so that its powers stay floats
ENDLESS = 10**9  # steps in a block
_SPARE_STEPS = 10  # so that a block in two variables outlasts a few rejections


def free_block(setting: Setting) -> Block:
    """Return the plan of a block of 2pn + 10 steps that does not follow the paper's rule."""
    length = 2 * setting.order * probes(setting) + _SPARE_STEPS
    return Block(sigma=1.0, fd_step=0.0, length=length, free=True)


def bounded_sigma(sigma: float) -> float:
    """Return σ clipped to `SIGMA_RANGE`. NaN becomes the lower end."""
    return min(max(SIGMA_RANGE[0], sigma), SIGMA_RANGE[1])


def is_null(step: Step) -> bool:
    """Return whether the step has not moved x or predicts no decrease, so that ρ is undefined."""
    return not (step.moved and step.proposal.predicted > 0)


def hit_singular_bound(step: Step) -> bool:
    """Return whether the step ended on a bound where f is singular. It then says nothing of σ."""
    return step.trial.box is not None and bool(np.count_nonzero(step.singular_bounds))
