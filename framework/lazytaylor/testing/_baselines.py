"""Check that a baseline runs from x0, within its bounds, until `evaluate` ends the run."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lazytaylor._core.methods import Baseline
from lazytaylor._core.records import Setting
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Array, norm
from lazytaylor.testing._assertions import attributed_to, close, require
from lazytaylor.testing._problems import (
    NOT_REPEATABLE,
    SIZES,
    USUAL_SIZE,
    Cosines,
    Quartics,
    RidgeSum,
    bounded,
    describe,
    kinds_of_setting,
    run,
)

_TIGHT_TOL = 1e-6  # beyond the usual default tests of libraries, but not yet at their rounding
_SHORT_RUN, _LONG_RUN = 15, 300  # calls


class _Watched(Baseline):
    """This wrapper records the points that a baseline asks for, and how its run ends.

    It ends the run by the true gradient, which a run from values alone could only estimate.
    """

    def __init__(self, baseline: Baseline, function: RidgeSum) -> None:
        self._baseline, self._function = baseline, function
        for name in ("uses", "takes_bounds", "takes_residuals"):
            setattr(self, name, getattr(baseline, name))
        self.points: list[Array] = []
        self.grad_norm = np.inf  # the least so far
        self.end: BaseException | None = None  # what `evaluate` has raised
        self.escaped: BaseException | None = None  # what `minimize` has raised
        self._late_calls = 0

    def start(self, setting: Setting) -> None:
        self._baseline.setting = setting
        self._baseline.start(setting)

    def minimize(self, evaluate: Callable[[Array], Sequence[Array]], x0: Array) -> None:
        try:
            self._baseline.minimize(lambda x: self._evaluate(evaluate, x), x0)
        except BaseException as error:
            self.escaped = error
            if not isinstance(error, Exception):
                raise

    def _evaluate(self, evaluate: Callable[[Array], Sequence[Array]], x: Array) -> Sequence[Any]:
        if self.end:
            self._late_calls += 1
            if self._late_calls > _SHORT_RUN:  # no exception stops its loop, but None may
                return [None] * (self.setting.oracle_order + 1)
            raise self.end
        x, shape = np.array(x, dtype=float), self.setting.x0.shape
        require(x.shape == shape, f"it calls `evaluate` with the shape {x.shape}, not {shape}")
        self._record(x)
        try:
            answer = evaluate(x)
            if self.is_solved:
                raise Stop(Status.CONVERGED, "The tolerance is met.")
        except BaseException as end:
            self.end = end
            raise
        return answer

    def _record(self, x: Array) -> None:
        self.points.append(x)
        derivative, box = self._function.derivative, self.setting.box
        if derivative(x, 0) <= derivative(self.setting.x0, 0):  # a maximum is no solution
            gradient = derivative(x, 1)
            projected = x - box.clip(x - gradient) if box else gradient
            self.grad_norm = min(self.grad_norm, norm(projected))

    @property
    def is_solved(self) -> bool:
        return self.grad_norm <= self.setting.tol


def check_baseline(baseline: Baseline) -> None:
    settings = [setting for n in SIZES for setting in _settings(baseline, n)]
    accepted = [setting for setting in settings if not baseline.refusal(setting)]
    require(accepted, f"it refuses every problem: {baseline.refusal(settings[0])}")
    for setting in accepted:
        with attributed_to(describe(setting)), np.errstate(all="ignore"):
            if setting.n == USUAL_SIZE:
                _check_runs(baseline, setting)
                _check_stopping(baseline, setting)
            else:
                _watch(baseline, Cosines(setting.n), setting, _SHORT_RUN)


def _settings(baseline: Baseline, n: int) -> list[Setting]:
    """Return the settings with all the derivatives that it `uses` or fewer, and with bounds."""
    general, squares = (kind[0] for kind in kinds_of_setting([1], n)[:2])
    fullest = squares if baseline.takes_residuals else general
    highest = min(baseline.uses, fullest.oracle_order)
    free = [replace(fullest, order=q + 1, oracle_order=q) for q in range(highest, -1, -1)]
    return [*free, *map(bounded, free)] if baseline.takes_bounds else free


def _watch(
    baseline: Baseline, function: RidgeSum, setting: Setting, max_calls: int | None = None
) -> _Watched:
    """Run a baseline, and check what must hold in every run."""
    watched = _Watched(baseline, function)
    run(function, setting, method=watched, order=None, max_calls=max_calls)
    if box := setting.box:
        for x in watched.points:
            is_inside = close(box.clip(x), x) or not np.isfinite(x).all()
            require(is_inside, f"it sets `takes_bounds`, but asks for {x}, outside `setting.box`")
    require(
        watched.end is None or watched.escaped is watched.end,
        "it swallows the exception by which `evaluate` ends the run; catch only `Exception`",
    )
    if isinstance(error := watched.escaped, Exception):
        raise AssertionError(f"it raises {error!r}. {_describe_answer(setting)}") from error
    require(watched.points, "it never calls `evaluate`")
    return watched


def _describe_answer(setting: Setting) -> str:
    parts = (["r", "J"] if setting.loss else ["f", "∇f", "∇²f", "..."])[: setting.oracle_order + 1]
    return (
        f"Here `evaluate` returns [{', '.join(parts)}]; a baseline that needs more must say so in "
        "`uses` and `refusal`"
    )


def _check_runs(baseline: Baseline, setting: Setting) -> None:
    """Check that a run converges, is repeatable, and depends on its start."""
    cosines = Cosines(setting.n)
    cosines.offset = 0.0 if setting.loss else -1.0  # so that f cannot pass for a residual
    first = _watch(baseline, cosines, setting)
    require(
        first.is_solved,
        f"a run on an easy function {'fails' if first.end else 'ends by itself'} after "
        f"{len(first.points)} calls, with ‖∇f‖ = {first.grad_norm:.2g}. Are its own stopping tests "
        f"off? {_describe_answer(setting)}",
    )

    def begins_alike(calls: int) -> bool:
        points = _watch(baseline, cosines, setting, calls).points
        return all(map(np.array_equal, points, first.points))

    require(begins_alike(_LONG_RUN), NOT_REPEATABLE)
    cosines.start = cosines.start + 0.1
    require(not begins_alike(_SHORT_RUN), "it ignores x0: another start gives the same points")


def _check_stopping(baseline: Baseline, setting: Setting) -> None:
    """Check that it goes on towards a tight tolerance. A slow method may use up the calls."""
    quartics = Quartics(setting.n)
    if setting.oracle_order and not setting.loss:  # differences would lose too many digits
        quartics.offset = 100.0  # so that a test of the relative decrease is met early
    for function in (Cosines(setting.n), quartics):  # for tests of x, and of f and ∇f
        tight = _watch(baseline, function, replace(setting, tol=_TIGHT_TOL), _LONG_RUN)
        require(
            tight.end,
            f"it ends by itself at ‖∇f‖ = {tight.grad_norm:.2g}, short of tol = {_TIGHT_TOL:g}; "
            "switch off its own stopping tests and its limits on iterations",
        )
