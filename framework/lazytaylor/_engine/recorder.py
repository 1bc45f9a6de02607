"""The history of a run and its best point; and telling the listeners."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import pluggy

from lazytaylor._core.interfaces import Block, Outcome, Step
from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array
from lazytaylor._derivatives.constrained import ConstrainedEvaluator, largest_violation
from lazytaylor._derivatives.noise import NoiseModel
from lazytaylor._engine.certificates import Audit
from lazytaylor._engine.history import Columns
from lazytaylor._evaluation.counter import Counter

_NO_STEP = dict.fromkeys(("sigma", "lipschitz", "fd_step", "block", "accepted"), math.nan)


class Recorder:
    """Each row of the history describes the best point so far, and the step just tried.

    `on_iteration` gets each new iterate and its number. With constraints, the best point is the
    lowest feasible one, or else the least violated.
    """

    def __init__(
        self,
        counter: Counter,
        noise: NoiseModel,
        hooks: pluggy.HookRelay,
        on_iteration: Callable[[Point, int], None] | None,
        keep_iterates: bool,
        tensor_error: Callable[[Step], float] | None,
        constrained: ConstrainedEvaluator | None = None,
    ) -> None:
        self.best: Point | None = None
        self.iterations, self._constrained = 0, constrained
        self._counter, self._noise, self._hooks = counter, noise, hooks
        self._heard = bool(hooks.lazytaylor_step.get_hookimpls())  # a call to no one is not free
        self._ends_heard = bool(hooks.lazytaylor_block_end.get_hookimpls())
        self._on_iteration, self._tensor_error = on_iteration, tensor_error
        self._rows: list[Mapping[str, float]] = []
        self._iterates: list[Array] | None = [] if keep_iterates else None
        self._ended_blocks, self._is_in_block, self._audit = 0, False, Audit()

    @property
    def blocks(self) -> int:
        return self._ended_blocks + self._is_in_block

    @property
    def uncertified(self) -> int:
        return self._audit.uncertified

    def consider(self, point: Point) -> None:
        """Begin the history with the first point, and keep any lower one."""
        if self.best is None:
            self.best = point
            self._add_row(point, point, None)
        elif self._is_better(point, self.best, self._noise.floor(point.f)):
            self.best = point

    def step(self, step: Step, accepted: bool, best: Point) -> None:
        self.best, self._is_in_block = best, True
        self._audit.add(step)
        details = {
            "sigma": step.model.sigma,
            "lipschitz": step.block.lipschitz,
            "fd_step": step.block.fd_step,
            "block": self._ended_blocks,
            "accepted": int(accepted),
        }
        if self._tensor_error:
            details["tensor_error"] = self._tensor_error(step)
        self._add_row(best, step.trial, step, details)
        if accepted:
            self._iteration(step.trial)

    def evaluation(self, point: Point) -> None:
        """Record a baseline's call. One that lowers f counts as an iteration."""
        assert self.best is not None
        improved = point.finite and self._is_better(point, self.best, 0.0)
        if improved:
            self.best = point
        self._add_row(self.best, point, None)
        if improved:
            self._iteration(point)

    def block_end(self, block: Block, outcome: Outcome) -> None:
        self._ended_blocks, self._is_in_block = self._ended_blocks + 1, False
        if self._ends_heard:
            self._hooks.lazytaylor_block_end(block=block, outcome=outcome)

    def finish(self, point: Point) -> Columns:
        """Return the history, with a last row for the result if that adds anything."""
        last = self._rows[-1] if self._rows else {}
        now = {"oracle_calls": self._counter.calls, "f": point.f, "grad_norm": point.grad_norm}
        if any(last.get(key) != value for key, value in now.items() if not math.isnan(value)):
            self._add_row(point, point, None)
        names = dict.fromkeys(name for row in self._rows[:2] for name in row)
        columns = {name: np.array([row.get(name, np.nan) for row in self._rows]) for name in names}
        if self._iterates is not None:
            columns["x"] = np.array(self._iterates)
        return Columns(columns)

    def _is_better(self, point: Point, best: Point, margin: float) -> bool:
        if self._constrained:
            return self._constrained.decrease(best, point) > 0
        return point.f < best.f - margin

    def _iteration(self, point: Point) -> None:
        self.iterations += 1
        if self._on_iteration:
            self._on_iteration(point, self.iterations)

    def _add_row(
        self, best: Point, tried: Point, step: Step | None, details: Mapping[str, float] = _NO_STEP
    ) -> None:
        grad_norm = best.grad_norm
        if step is not None and math.isnan(grad_norm):
            grad_norm = step.origin.grad_norm  # from values, the estimate lags one step
        row = {
            "oracle_calls": self._counter.calls,
            "rounds": self._counter.rounds,
            "seconds": self._counter.workers.seconds,
            "f": best.f,
            "grad_norm": grad_norm,
            **details,
        }
        if self._constrained and best.constraints:
            row["violation"] = largest_violation(best.constraints)
            row["feasible"] = int(not self._constrained.violation(best))
        if self._counter.features:
            row["true_f"] = self._counter.true_f(best.x)
        self._rows.append(row)
        if self._iterates is not None:
            self._iterates.append(self._counter.variables.whole(tried.x))
        if self._heard:
            self._hooks.lazytaylor_step(record=row, step=step)
