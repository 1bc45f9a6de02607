"""The history of a run, its best point and its result; and telling the listeners."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pluggy
from scipy.optimize import OptimizeResult

from lazytaylor._core.interfaces import Block, Outcome, Step
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Array
from lazytaylor._engine.certificates import Audit
from lazytaylor._engine.minima import whereabouts
from lazytaylor._engine.uncertainty import Uncertainty, describe_undetermined
from lazytaylor._evaluation.answers import JACOBIAN, RESIDUALS
from lazytaylor._evaluation.counter import Counter
from lazytaylor._termination.quadratic import Bowl

Callback = Callable[[OptimizeResult], object]

_NO_STEP = dict.fromkeys(("sigma", "lipschitz", "fd_step", "block", "accepted"), math.nan)


class Recorder:
    """Each row of the history describes the best point so far, and the step just tried."""

    def __init__(
        self,
        counter: Counter,
        setting: Setting,
        hooks: pluggy.HookRelay,
        callback: Callback | None,
        keep_iterates: bool,
        tensor_error: Callable[[Step], float] | None,
    ) -> None:
        self.best: Point | None = None
        self.accepted = 0
        self.min_eigenvalue = math.nan
        self.uncertainty: Uncertainty | None = None
        self.start: int | None = None  # its number, if the run is one of many
        self.evidence: tuple[Bowl, float] | None = None  # of a success, with its margin
        self.named: Callable[[Array], Mapping[str, Any]] = lambda x: {}  # more fields, from x
        self._counter = counter
        self._setting = setting
        self._hooks = hooks
        self._heard = bool(hooks.lazytaylor_step.get_hookimpls())  # a call to no one is not free
        self._ends_heard = bool(hooks.lazytaylor_block_end.get_hookimpls())
        self._callback = callback
        self._tensor_error = tensor_error
        self._rows: list[Mapping[str, float]] = []
        self._iterates: list[Array] | None = [] if keep_iterates else None
        self._blocks, self._audit = 0, Audit()
        self._open_block: Block | None = None

    def consider(self, point: Point) -> None:
        """Begin the history with the first point, and keep any lower one."""
        if self.best is None:
            self.best = point
            self._add_row(point, point, None)
        elif point.f < self.best.f - self._counter.noise.blur(point.f):
            self.best = point

    def step(self, step: Step, accepted: bool, best: Point) -> None:
        self.best = best
        self._open_block = block = step.block
        self._audit.add(step)
        details = {
            "sigma": step.model.sigma,
            "lipschitz": block.lipschitz,
            "fd_step": block.fd_step,
            "block": self._blocks,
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
        improved = point.finite and point.f < self.best.f
        if improved:
            self.best = point
        self._add_row(self.best, point, None)
        if improved:
            self._iteration(point)

    def block_end(self, block: Block, outcome: Outcome) -> None:
        self._blocks += 1
        self._open_block = None
        if self._ends_heard:
            self._hooks.lazytaylor_block_end(block=block, outcome=outcome)

    def finish(self, status: Status, message: str) -> OptimizeResult:
        counter, point = self._counter, self._final_point(status)
        if self.uncertainty and status is Status.CONVERGED:
            with np.errstate(all="ignore"):
                self.uncertainty.prepare(point)
        last = self._rows[-1] if self._rows else {}
        now = {"oracle_calls": counter.calls, "f": point.f, "grad_norm": point.grad_norm}
        if any(last.get(key) != value for key, value in now.items() if not math.isnan(value)):
            self._add_row(point, point, None)
        result = OptimizeResult(
            message=message,
            success=status is Status.CONVERGED,
            status=status,
            fun=point.f,
            x=self._whole(point),
            jac=self._whole_gradient(point),
            grad_norm=point.grad_norm,
            jac_is_estimate=self._setting.oracle_order == 0,
            nit=self.accepted,
            nfev=counter.by_order[0],
            njev=counter.by_order[1],
            nhev=counter.by_order[2],
            ncalls=counter.calls,
            nrounds=counter.rounds,
            nblocks=self._blocks + (self._open_block is not None),
            nfailed=counter.failed,
            nreplayed=counter.replayed,
            nuncertified=self._audit.uncertified,
            calls_by_order={str(order): n for order, n in sorted(counter.by_order.items())},
            calls_by_purpose=dict(counter.by_purpose),
            order=self._setting.order,
            history=History(self._columns()),
        )
        if counter.variables.box is not None:
            result.active_mask = counter.variables.box.sides(result.x)
        result.update(self.named(result.x))
        if self.start is not None:
            result.update(whereabouts(counter.variables, point, self.evidence), start=self.start)
        if self.uncertainty:
            result.update(self.uncertainty.fields(point))
            result.message += describe_undetermined(result.undetermined, counter.variables.names)
        if not math.isnan(self.min_eigenvalue):
            result.min_eigenvalue = self.min_eigenvalue
        self._hooks.lazytaylor_finish(result=result)
        return result

    def _whole(self, point: Point) -> Array:
        return self._counter.variables.whole(point.x).copy()

    def _whole_gradient(self, point: Point) -> Array:
        variables = self._counter.variables
        gradient = np.full(variables.x0.size, np.nan)
        if self._setting.oracle_order and variables.free.size < gradient.size:
            gradient[:] = self._counter.recall(point.x).get(1, np.nan)
        if point.gradient is not None:
            gradient[variables.free] = point.gradient / variables.rates(point.x)
        return gradient

    def _iteration(self, point: Point) -> None:
        self.accepted += 1
        if self._callback is None:
            return
        state = OptimizeResult(
            x=self._whole(point),
            fun=point.f,
            grad_norm=point.grad_norm,
            nit=self.accepted,
            ncalls=self._counter.calls,
        )
        state.update(self.named(state.x))
        if point.residuals is not None:
            state.residuals = point.residuals.copy()
        try:
            self._callback(state)
        except StopIteration:
            raise Stop(Status.CALLBACK, "`callback` raised `StopIteration`.") from None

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
        self._rows.append(row)
        if self._iterates is not None:
            self._iterates.append(self._counter.variables.whole(tried.x))
        if self._heard:
            self._hooks.lazytaylor_step(record=row, step=step)

    def _final_point(self, status: Status) -> Point:
        """Short of a solution, a probe may be lower than any iterate."""
        best = self.best or Point(self._setting.x0, [np.asarray(math.nan)])
        if status is Status.CONVERGED or self._counter.lowest is None:
            return best
        x, answer = self._counter.lowest
        margin = self._counter.noise.blur(best.f) if status is Status.NOISE else 0.0
        if answer[0] >= best.f - margin:
            return best
        lowest = Point(x, [answer[order] for order in (0, 1) if order in answer], box=best.box)
        lowest.residuals, lowest.jacobian = answer.get(RESIDUALS), answer.get(JACOBIAN)
        return lowest

    def _columns(self) -> dict[str, Array]:
        names = dict.fromkeys(name for row in self._rows[:2] for name in row)
        columns = {name: np.array([row.get(name, np.nan) for row in self._rows]) for name in names}
        if self._iterates is not None:
            columns["x"] = np.array(self._iterates)
        return columns


class History(Mapping[str, Array]):
    """Columns by name. Not a dict, which a printed result would spell out in full."""

    def __init__(self, columns: dict[str, Array]) -> None:
        self._columns = columns

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return f"<{len(self.get('f', ()))} rows of {', '.join(self)}>"
