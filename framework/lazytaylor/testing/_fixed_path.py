"""Lead an approximator along a fixed descent path on `Exponentials`, and record its tensors.

An ordinary run would hide a poor tensor, because regularization and the safeguard make it converge
with any tensor.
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
from lazytaylor.testing._problems import Exponentials, run

_BLOCK = 5  # steps
_LONG_STEPS, _LONG = 2 * _BLOCK, 0.3  # over these, every derivative shrinks to a twentieth
_SHORT_STEPS, _SHORT = 4 * _BLOCK, 0.002  # and over these it hardly changes
_REJECTED = (12, 22)
_FD_STEP = 1e-5


class PathStep(NamedTuple):
    """This records one step, with the entries of the tensor that was `used` for it.

    `updated` has the entries after `update`. It is None at the end of a block, where the engine
    discards the updated tensor.
    """

    begins_block: bool
    origin: Array
    trial: Array
    is_short: bool
    accepted: bool
    used: Array
    updated: Array | None


class _PathFollower(StepSizeAdapter, SubproblemSolver):
    """This adapter and solver takes the path's steps, whatever the model predicts."""

    def __init__(self, function: Exponentials, read: Callable[[Tensor], Array]) -> None:
        self._function, self._read, self._random = function, read, np.random.default_rng(0)
        self.steps: list[PathStep] = []

    def plan(self, point: Point) -> Block:
        self._x, self._is_new = point.x, True
        return Block(1.0, _FD_STEP, _BLOCK)

    def solve(self, model: Model) -> Proposal:
        self._used = self._read(model.tensor)
        if not self._is_new:
            self.steps[-1] = self.steps[-1]._replace(updated=self._used)
        length = _LONG if len(self.steps) < _LONG_STEPS else _SHORT
        move = -length * self._random.uniform(0.1, 1.9, self._x.size) @ self._function.rows
        before, after = (self._function.derivative(x, 0) for x in (self._x, self._x + move))
        scale, decrease = model.tensor.scale, float(before - after)
        return Proposal(move if scale is None else move / scale, decrease, certified=False)

    def judge(self, step: Step) -> Verdict:
        count, ends = len(self.steps), (step.origin.x, step.trial.x)
        accepted = count not in _REJECTED
        is_short = count >= _LONG_STEPS
        self.steps.append(PathStep(self._is_new, *ends, is_short, accepted, self._used, None))
        if len(self.steps) == _LONG_STEPS + _SHORT_STEPS:
            raise Stop(Status.MAX_ITER, "The path has ended.")
        self._x, self._is_new = ends[accepted], False
        return Verdict(accepted)


def follow_path(
    approximator: TensorApproximator,
    function: Exponentials,
    setting: Setting,
    read: Callable[[Tensor], Array],
) -> list[PathStep]:
    """Return the steps of the path. `read` checks a tensor, and returns its unscaled entries."""
    follower = _PathFollower(function, read)
    run(
        function,
        setting,
        method="paper",
        approximator=approximator,
        solver=follower,
        adapter=follower,
    )
    return follower.steps
