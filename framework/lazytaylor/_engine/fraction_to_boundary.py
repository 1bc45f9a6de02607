"""Bounds at which f is singular: a rate whose logarithm is taken, a width that divides."""

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.interfaces import Step
from lazytaylor._core.tensors import Array

_FIRST_GAP = 0.5  # of the way to a wall, that a step leaves
_LEAST_GAP = 1e-3  # a variable that has pressed on this far may try the bound itself again


class Walls:
    """A variable that has met a wall goes only part of the way to it from then on, and a larger
    part each time that it uses all of it. The other variables are not held back."""

    def __init__(self) -> None:
        self._gaps: Array | None = None  # two rows: towards the lower bounds and the upper ones

    def fence(self, box: Box | None) -> Box | None:
        """The bounds on a step, drawn in."""
        return box if box is None or self._gaps is None else Box(*(box * (1 - self._gaps)))

    def learn(self, step: Step) -> None:
        move, box = step.proposal.step, step.model.box
        if box is None:
            return
        if self._gaps is not None and step.decrease > 0:
            pressed = np.array([move <= box.lower, move >= box.upper])
            self._gaps = np.where(pressed, self._gaps**2, np.where(self._gaps, _FIRST_GAP, 0.0))
            self._gaps[self._gaps < _LEAST_GAP] = 0.0
        if step.walls.any():
            met = step.walls & np.array([move < 0, move > 0])
            self._gaps = np.where(met, _FIRST_GAP, 0.0 if self._gaps is None else self._gaps)
