"""A fixed path down `Hillside`, along which an approximator shows what it learns.

A run would not show it: the regularizer and the safeguard bring a run to its end with any tensor.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lazytaylor._core.interfaces import (
    Block,
    Step,
    StepSizeAdapter,
    SubproblemSolver,
    TensorApproximator,
    Verdict,
)
from lazytaylor._core.model import Model, Proposal
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Array, Tensor
from lazytaylor.testing._problems import Hillside, run

_BLOCK = 5  # steps
_LONG_STEPS, _LONG = 2 * _BLOCK, 0.3  # over these, every derivative falls to a twentieth
_SHORT_STEPS, _SHORT = 4 * _BLOCK, 0.002  # and over these it hardly changes
_REJECTED = (12, 22)
_FD_STEP = 1e-5


class Stride(NamedTuple):
    """One step, with the entries of the tensor that it was taken with.

    `updated` is what `update` made of them; None at a block's end, where the engine drops that.
    """

    begins_block: bool
    origin: Array
    trial: Array
    is_short: bool
    accepted: bool
    used: Array
    updated: Array | None


class _Guide(StepSizeAdapter, SubproblemSolver):
    """Takes the path's steps, whatever the model says."""

    def __init__(self, hill: Hillside, read: Callable[[Tensor], Array]) -> None:
        self._hill, self._read, self._random = hill, read, np.random.default_rng(0)
        self.strides: list[Stride] = []

    def plan(self, point: Point) -> Block:
        self._x, self._is_new = point.x, True
        return Block(1.0, _FD_STEP, _BLOCK)

    def solve(self, model: Model) -> Proposal:
        self._used = self._read(model.tensor)
        if not self._is_new:
            self.strides[-1] = self.strides[-1]._replace(updated=self._used)
        length = _LONG if len(self.strides) < _LONG_STEPS else _SHORT
        move = -length * self._random.uniform(0.1, 1.9, self._x.size) @ self._hill.rows
        fall = self._hill.derivative(self._x, 0) - self._hill.derivative(self._x + move, 0)
        scale = model.tensor.scale
        return Proposal(move if scale is None else move / scale, float(fall), certified=False)

    def judge(self, step: Step) -> Verdict:
        count, ends = len(self.strides), (step.origin.x, step.trial.x)
        accepted = count not in _REJECTED
        is_short = count >= _LONG_STEPS
        self.strides.append(Stride(self._is_new, *ends, is_short, accepted, self._used, None))
        if len(self.strides) == _LONG_STEPS + _SHORT_STEPS:
            raise Stop(Status.MAX_ITER, "The path has ended.")
        self._x, self._is_new = ends[accepted], False
        return Verdict(accepted)


def walk(
    approximator: TensorApproximator,
    hill: Hillside,
    setting: Setting,
    read: Callable[[Tensor], Array],
) -> list[Stride]:
    """`read` checks each tensor, and gives its entries in the unscaled variables."""
    guide = _Guide(hill, read)
    run(hill, setting, method="paper", approximator=approximator, solver=guide, adapter=guide)
    return guide.strides
