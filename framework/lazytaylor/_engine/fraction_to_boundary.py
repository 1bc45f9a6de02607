"""The fraction-to-boundary rule, for bounds at which f is singular, as log x is at 0.

Interior methods keep every step a fraction of the way from the bounds (Nocedal and Wright,
Numerical Optimization, section 19.2). Here that holds only for a bound that has proved singular,
so that any other can still be reached in one step.
"""

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.interfaces import Step
from lazytaylor._core.tensors import Array

_FIRST_MARGIN = 0.5  # of the way to a singular bound, that a step must leave


class FractionToBoundary:
    """The margin of each singular bound. It is squared whenever a successful step uses it up,
    so that a minimum on the bound is still reached."""

    def __init__(self) -> None:
        self._margins: Array | None = None  # two rows: for the lower bounds and the upper ones

    def shrink(self, box: Box | None) -> Box | None:
        """Return the bounds on a step, less the margins."""
        return box if box is None or self._margins is None else Box(*(box * (1 - self._margins)))

    def update(self, step: Step) -> None:
        """Update the margins after a step."""
        move, box, margins = step.proposal.step, step.model.box, self._margins
        if box is None:
            return
        if margins is not None and step.decrease > 0:
            used_up = np.array([move <= box.lower, move >= box.upper])
            margins = np.where(used_up, margins**2, np.where(margins, _FIRST_MARGIN, 0.0))
        if np.count_nonzero(step.singular_bounds):
            hit = step.singular_bounds & np.array([move < 0, move > 0])
            margins = np.where(hit, _FIRST_MARGIN, 0.0 if margins is None else margins)
        self._margins = margins
