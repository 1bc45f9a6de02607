"""From the end of a run to its result, and from an iterate to what a callback gets."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from lazytaylor._api.problem import Problem
from lazytaylor._core.records import Point
from lazytaylor._core.status import Status, Stop
from lazytaylor._core.tensors import Array
from lazytaylor._derivatives.constrained import largest_violation
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._engine.recorder import Recorder
from lazytaylor._inference.inference import Estimates, Inference
from lazytaylor._inference.local_model import in_user_variables
from lazytaylor._inference.minima import location
from lazytaylor._inference.summary import Summary
from lazytaylor._termination.decision import Ending

Callback = Callable[[OptimizeResult], object]
_TABLES = ("derived", "profiles")


def wrap_callback(callback: Callable[..., object]) -> Callback:
    """SciPy's rule: a sole parameter named intermediate_result gets the state, any other gets x,
    in the form that x0 had."""
    try:
        parameters = set(inspect.signature(callback).parameters)
    except ValueError:  # some built-ins have no signature
        parameters = set()
    if parameters == {"intermediate_result"}:
        return lambda state: callback(intermediate_result=state)
    return lambda state: callback(state.get("params", state.x))


class Result(OptimizeResult):  # type: ignore[misc]
    """SciPy's result, which does not spell out its history and tables when it is printed."""

    def __repr__(self) -> str:
        brief = {name: f"<{', '.join(map(str, self[name]))}>" for name in _TABLES if name in self}
        brief |= {name: repr(self[name]) for name in ("history", "sigmas") if name in self}
        brief |= {"constraints": f"<{len(self.constraints)}>"} if "constraints" in self else {}
        return repr(OptimizeResult(self, **brief))

    def summary(self) -> Summary:
        """Return the status, the parameters with their errors, and the fit's statistics.

        It is text, and shows as a table in a notebook.
        """
        return Summary.of(self)


class ResultMaker:
    """`start` is the run's number, if it is one of many."""

    def __init__(
        self, tools: Toolkit, problem: Problem, inference: Inference, start: int | None
    ) -> None:
        self._counter, self._noise, self._setting = tools.counter, tools.noise, tools.setting
        self._variables, self._evaluator = tools.counter.variables, tools.evaluator
        self._problem, self._inference, self._start = problem, inference, start

    def call_back(self, callback: Callback, point: Point, iterations: int) -> None:
        x = self._variables.whole(point.x).copy()
        counts = {"nit": iterations, "ncalls": self._counter.calls}
        state = OptimizeResult(
            x=x, fun=point.f, grad_norm=point.grad_norm, **counts, **self._named(x)
        )
        if point.constraints is not None:
            state.maxcv = largest_violation(point.constraints)
        if point.residuals is not None:
            state.residuals = point.residuals.copy()
        try:
            callback(state)
        except StopIteration:
            raise Stop(Status.CALLBACK, "`callback` raised `StopIteration`.") from None

    def result(
        self, ending: Ending, recorder: Recorder, estimates: Estimates | None = None
    ) -> OptimizeResult:
        counter, variables = self._counter, self._variables
        point = self._final_point(ending, recorder.best)
        estimates = estimates or self._inference.basic(point, ending)  # which may call
        result = Result(
            message=ending.message + estimates.remarks,
            success=ending.is_success,
            status=ending.status,
            fun=point.f,
            x=variables.whole(point.x).copy(),
            jac=self._gradient(point),
            grad_norm=point.grad_norm,
            jac_is_estimate=self._setting.oracle_order == 0,
            edm=ending.edm,
            edm_goal=ending.edm_goal,
            noise=self._noise.error(point.f),
            local_model=ending.model and in_user_variables(ending.model, variables),
            nit=recorder.iterations,
            nfev=counter.by_order.get(0, 0),
            njev=counter.by_order.get(1, 0),
            nhev=counter.by_order.get(2, 0),
            ncalls=counter.calls,
            nrounds=counter.rounds,
            nblocks=recorder.blocks,
            nfailed=counter.failed,
            nreplayed=counter.replayed,
            nuncertified=recorder.uncertified,
            calls_by_order={str(order): n for order, n in sorted(counter.by_order.items())},
            calls_by_purpose=dict(counter.by_purpose),
            order=self._setting.order,
            history=recorder.finish(point),
        )
        if variables.box is not None:
            result.active_mask = variables.box.sides(result.x)
        result.update(self._named(result.x))
        if self._problem.features:
            linear = self._problem.linear
            result.true_fun = counter.true_f(point.x)
            result.true_x = linear.to_x(result.x) if linear else result.x.copy()
        if self._start is not None:
            result.update(location(variables, point, ending), start=self._start)
        result.update(estimates.fields)
        if (grouped := self._problem.grouped) and math.isfinite(point.f) and "dof" in result:
            result.sigmas = grouped.sigmas(result.residuals, result.dof)
        if not math.isnan(ending.min_eigenvalue):
            result.min_eigenvalue = ending.min_eigenvalue
        return result

    def _named(self, x: Array) -> dict[str, Any]:
        layout = self._problem.layout
        return {"params": layout.unpack(x.copy()), "names": layout.names} if layout.names else {}

    def _gradient(self, point: Point) -> Array:
        variables = self._variables
        if variables.are_the_users and point.gradient is not None:
            return point.gradient.copy()
        gradient = np.full(variables.x0.size, np.nan)
        if self._setting.oracle_order and variables.free.size < gradient.size:
            gradient[:] = self._counter.recall(point.x).derivatives.get(1, np.nan)
        if point.gradient is not None:
            gradient[variables.free] = point.gradient / variables.rates(point.x)
        return gradient

    def _final_point(self, ending: Ending, best: Point | None) -> Point:
        last = ending.point if ending.is_success and ending.point else best
        last = last or Point(self._setting.x0, [np.asarray(math.nan)])
        margin = self._noise.floor(last.f) if ending.status is Status.NOISE else 0.0
        return self._evaluator.result_point(last, ending.is_success, margin)
