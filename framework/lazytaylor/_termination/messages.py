"""The messages that more than one test can end a run with."""

import numpy as np

from lazytaylor._core.tensors import Mask
from lazytaylor._evaluation.variables import Variables

_MOST_NAMES = 5

AT_THE_EDGE = (
    "This point is at the edge of the region where f is finite, and f may decrease up to it. Give "
    "bounds just inside that edge, or change variables (a logarithm, say) so that it has a minimum "
    "inside."
)
NO_PROGRESS = (
    "No step makes progress, though f is not flat. It may have a kink here, or be too "
    "ill-conditioned: smooth it, give x_scale, or start elsewhere."
)


def listed(variables: Variables, which: Mask) -> str:
    """Return the names of the first few of these variables."""
    return ", ".join(map(variables.name, np.flatnonzero(which)[:_MOST_NAMES]))
