"""What the adapters that set σ anew at each step have in common."""

from lazytaylor import Block, Setting, Step

POOR, GOOD = 0.25, 0.75  # ρ: the decrease over the model's prediction
SIGMA_RANGE = (1e-150, 1e150)  # so that its powers stay floats
_SPARE_STEPS = 10  # so that a block in two variables outlasts a few rejections


def free_block(setting: Setting) -> Block:
    probes = setting.n if setting.hess_calls is None else setting.hess_calls
    length = 2 * setting.order * probes + _SPARE_STEPS
    return Block(sigma=1.0, fd_step=0.0, length=length, free=True)


def is_void(step: Step) -> bool:
    """Whether the step has neither moved nor promised anything, so that σ has to begin anew."""
    return not (step.moved and step.proposal.predicted > 0)
