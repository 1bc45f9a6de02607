"""What the adapters that set σ anew at each step have in common."""

from lazytaylor import Block, Setting, Step
from lazytaylor_plugins.adapters.paper import probes

POOR, GOOD = 0.25, 0.75  # ρ: the decrease over the model's prediction
SIGMA_RANGE = (1e-150, 1e150)  # so that its powers stay floats
_SPARE_STEPS = 10  # so that a block in two variables outlasts a few rejections


def free_block(setting: Setting) -> Block:
    length = 2 * setting.order * probes(setting) + _SPARE_STEPS
    return Block(sigma=1.0, fd_step=0.0, length=length, free=True)


def is_void(step: Step) -> bool:
    """Whether the step has neither moved nor promised anything, so that σ has to begin anew."""
    return not (step.moved and step.proposal.predicted > 0)
