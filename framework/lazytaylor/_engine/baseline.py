"""Running a method from elsewhere through the same counting oracle and stopping test."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.methods import Baseline
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.status import Status, Stop, UsageError
from lazytaylor._core.tensors import Array
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._engine.judge import Judge
from lazytaylor._engine.recorder import Recorder
from lazytaylor._evaluation.counter import Counter

_REPEATS = 1000  # requests in a row for known points: it is going round, and no budget would end it


class _SoftBox(Box):
    """Some methods stay strictly inside, and would never meet a test that asks them onto a bound.
    So a peer's projected gradient is the usual x − P(x − ∇f), which is never the longer one."""

    def projected(self, x: Array, gradient: Array) -> Array:
        return np.copysign(np.minimum(np.abs(gradient), self.room(x, -gradient)), gradient)


class _Carried(BaseException):
    """Takes the user's exception through a method that might swallow or rewrap it."""


class _Lost(Exception):
    """The method asks for nothing new, or for a point that is not finite."""


def _require_plain_squares(setting: Setting, residuals: Array) -> None:
    assert setting.loss
    curvatures = [setting.loss(np.full(residuals.size, size))[2] for size in (0.0, 1e50)]
    if np.ptp(curvatures) != 0:
        raise UsageError("this method minimizes plain sums of squares, and the loss is another")


def run_baseline(
    baseline: Baseline,
    start: Point,
    counter: Counter,
    oracle: CountedEvaluator,
    judge: Judge,
    recorder: Recorder,
) -> NoReturn:
    repeats = 0

    def evaluate(x: Array) -> Sequence[Array]:
        nonlocal repeats
        calls = counter.calls
        point = oracle.at(np.array(x, dtype=float))
        point.box = point.box and _SoftBox(*point.box)
        repeats = 0 if counter.calls > calls else repeats + 1
        if repeats > _REPEATS or not np.isfinite(point.x).all():
            raise _Lost
        if counter.calls > calls:
            judge.check_iterations()
            before = recorder.best or start
            recorder.evaluation(point)
            if point.finite and point.f <= start.f:
                judge.examine(point)
                judge.check_bounded(start, point)
            if point.finite and point.f < before.f:  # it cannot be handed a lower point
                judge.review(point, before.x, before.f - point.f)
        if baseline.takes_residuals:
            jacobian = [oracle.jacobian(point).copy()] if len(point.derivatives) > 1 else []
            return [oracle.jacobians.residuals(point).copy(), *jacobian]
        return [derivative.copy() for derivative in point.derivatives]

    def shielded(x: Array) -> Sequence[Array]:
        try:
            return evaluate(x)
        except Exception as error:
            raise _Carried(error) from None

    if baseline.takes_residuals:
        _require_plain_squares(baseline.setting, oracle.jacobians.residuals(start))
    judge.examine(start)
    carried = None
    ending = "The method ended by itself, short of the tolerance. Try another, or raise tol."
    try:
        baseline.minimize(shielded, start.x.copy())
    except _Carried as wrapper:
        carried = wrapper.args[0]
    except (ArithmeticError, RuntimeError, ValueError) as error:
        if counter.calls == 1:
            raise  # a mistake in the baseline, not a breakdown on the way
        ending = f"The method broke down: {error!r}. Try another."
    if carried is not None and not isinstance(carried, _Lost):
        raise carried
    judge.last_word(recorder.best or start)  # however it ended, it may have done so at a solution
    raise Stop(Status.STALLED, ending)
