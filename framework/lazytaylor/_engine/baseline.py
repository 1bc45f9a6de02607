"""Running a method from elsewhere through the same counting oracle and stopping test."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.constraints import Constraints
from lazytaylor._core.methods import Baseline
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.status import Status, UsageError
from lazytaylor._core.tensors import Array
from lazytaylor._derivatives.constrained import constraints_of
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._engine.recorder import Recorder
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.termination import Termination

_REPEATS = 1000  # requests in a row for known points: it is cycling, and no budget would end it


class _SoftBox(Box):
    """Some methods stay strictly inside, and would never meet a test that asks them onto a bound.
    So a baseline's projected gradient is the usual x − P(x − ∇f), which is never longer."""

    def projected(self, x: Array, gradient: Array) -> Array:
        return np.copysign(np.minimum(np.abs(gradient), self.room(x, -gradient)), gradient)


class _Exit(BaseException):
    """Leaves the baseline's loop, which might swallow an `Exception`.

    `cause` is an ending, an exception to pass on, or None if the baseline makes no sense any more.
    """

    def __init__(self, cause: Ending | Exception | None) -> None:
        self.cause = cause


def _require_plain_squares(setting: Setting, residuals: Array) -> None:
    assert setting.loss
    curvatures = [setting.loss(np.full(residuals.size, size))[2] for size in (0.0, 1e50)]
    if np.ptp(curvatures) != 0:
        raise UsageError("this method minimizes plain sums of squares, and the loss is another")


def run_baseline(
    baseline: Baseline, start: Point, tools: Toolkit, termination: Termination, recorder: Recorder
) -> Ending:
    counter, evaluator, repeats = tools.counter, tools.evaluator, 0

    def point_at(x: Array) -> Point:
        nonlocal repeats
        calls = counter.calls
        point = evaluator.at(np.array(x, dtype=float))
        point = replace(point, box=point.box and _SoftBox(*point.box))
        repeats = 0 if counter.calls > calls else repeats + 1
        if repeats > _REPEATS or not np.isfinite(point.x).all():
            raise _Exit(None)
        if counter.calls > calls:
            best = recorder.best or start
            recorder.evaluation(point)
            if ending := termination.after_baseline_call(point, start, best):
                raise _Exit(ending)
            if termination.has_baseline_stalled(recorder.best or start):
                raise _Exit(None)
        return point

    def evaluate(x: Array) -> Sequence[Array]:
        point = point_at(x)
        if baseline.takes_residuals:
            jacobian = [evaluator.jacobian(point).copy()] if len(point.derivatives) > 1 else []
            return [tools.jacobians.residuals(point).copy(), *jacobian]
        return [
            derivative.copy() for derivative in point.derivatives[: tools.setting.oracle_order + 1]
        ]

    def constraints(x: Array) -> Constraints:
        return copy.deepcopy(constraints_of(point_at(x)))

    def shielded(function: Callable[[Array], Any], x: Array) -> Any:
        try:
            return function(x)
        except Exception as error:
            raise _Exit(error) from None

    if baseline.takes_residuals:
        _require_plain_squares(baseline.setting, tools.jacobians.residuals(start))
    if ending := termination.check_iterations():
        return ending
    cause = None
    message = "The method ended by itself, short of the tolerance. Try another, or raise tol."
    try:
        if tools.setting.is_constrained:
            functions = partial(shielded, evaluate), partial(shielded, constraints)
            baseline.minimize_constrained(*functions, start.x.copy())
        else:
            baseline.minimize(partial(shielded, evaluate), start.x.copy())
    except _Exit as exit_:
        cause = exit_.cause
    except (ArithmeticError, RuntimeError, ValueError) as error:
        if counter.calls == 1:
            raise  # a mistake in the baseline, not a breakdown on the way
        message = f"The method broke down: {error!r}. Try another."
    if isinstance(cause, Exception):
        raise cause
    ending = cause or termination.after_baseline_end(recorder.best or start)
    return ending or Ending(Status.STALLED, message)
