"""Lead an approximator along fixed descent paths on `Exponentials`, and record its tensors.

An ordinary run would hide a poor tensor, because regularization and the safeguard make it converge
with any tensor.
"""

from collections.abc import Callable, Sequence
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
_WILD = (50.0, -100.0, -100.0)  # a descent direction, at whose end f is about 1e21 times as large
_FD_STEP = 1e-5


class Move(NamedTuple):
    """A step of a path, as the `change` of each exponent of `Exponentials`."""

    change: Array
    is_short: bool
    accepted: bool


def usual_path(n: int) -> list[Move]:
    """Return long steps and then short ones, of which two are rejected."""
    shares = np.random.default_rng(0).uniform(0.1, 1.9, (_LONG_STEPS + _SHORT_STEPS, n))
    return [
        Move(-(_LONG if k < _LONG_STEPS else _SHORT) * share, k >= _LONG_STEPS, k not in _REJECTED)
        for k, share in enumerate(shares)
    ]


def wild_path(n: int) -> list[Move]:
    """Return short steps around a far, rejected one, up to the first step of the next block."""
    moves = usual_path(n)[-_BLOCK - 1 :]
    moves[_BLOCK - 2] = Move(np.resize(_WILD, n), is_short=False, accepted=False)
    return moves


class PathStep(NamedTuple):
    """This records one step, with the entries of the tensor that was `used` for it.

    `updated` has the entries after `update`. It is None at the end of a block, where the engine
    discards the updated tensor. `calls` are those that `build` made, if the step begins a block.
    """

    begins_block: bool
    origin: Array
    trial: Array
    is_short: bool
    accepted: bool
    used: Array
    updated: Array | None
    calls: int


class _PathFollower(StepSizeAdapter, SubproblemSolver):
    """This adapter and solver takes the path's steps, whatever the model predicts."""

    def __init__(
        self, function: Exponentials, path: Sequence[Move], read: Callable[[Tensor], Array]
    ) -> None:
        self._function, self._path, self._read = function, path, read
        self.steps: list[PathStep] = []

    def plan(self, point: Point) -> Block:
        self._x, self._is_new = point.x, True
        self._calls_before = self._function.calls
        return Block(1.0, _FD_STEP, _BLOCK)

    def solve(self, model: Model) -> Proposal:
        self._used = self._read(model.tensor)
        if not self._is_new:
            self.steps[-1] = self.steps[-1]._replace(updated=self._used)
        self._calls = self._function.calls - self._calls_before if self._is_new else 0
        move = self._path[len(self.steps)].change @ self._function.rows
        before, after = (self._function.derivative(x, 0) for x in (self._x, self._x + move))
        scale, decrease = model.tensor.scale, float(before - after)
        if decrease < 0:  # a solver always predicts a decrease
            decrease = -float(self._function.derivative(self._x, 1) @ move)
        return Proposal(move if scale is None else move / scale, decrease, certified=False)

    def judge(self, step: Step) -> Verdict:
        _, is_short, accepted = self._path[len(self.steps)]
        ends = step.origin.x, step.trial.x
        self.steps.append(
            PathStep(self._is_new, *ends, is_short, accepted, self._used, None, self._calls)
        )
        if len(self.steps) == len(self._path):
            raise Stop(Status.MAX_ITER, "The path has ended.")
        self._x, self._is_new = ends[accepted], False
        return Verdict(accepted)


def follow_path(
    approximator: TensorApproximator,
    function: Exponentials,
    setting: Setting,
    path: Sequence[Move],
    read: Callable[[Tensor], Array],
) -> list[PathStep]:
    """Return the steps of the path. `read` checks a tensor, and returns its unscaled entries."""
    follower = _PathFollower(function, path, read)
    run(
        function,
        setting,
        method="paper",
        approximator=approximator,
        solver=follower,
        adapter=follower,
    )
    return follower.steps
