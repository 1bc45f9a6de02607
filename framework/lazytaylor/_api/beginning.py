"""How a run begins: at x0, with what an earlier result or earlier evaluations can add."""

import math

import numpy as np
from scipy.optimize import OptimizeResult

from lazytaylor._api.problem import Problem
from lazytaylor._core.records import Point
from lazytaylor._core.regression import Regression
from lazytaylor._core.status import Status, UsageError
from lazytaylor._core.tensors import EPS, Array, is_finite, norm
from lazytaylor._derivatives.kernel_fit import FIRST_LOGS, Data, KernelFit
from lazytaylor._derivatives.noise import NoiseEstimate
from lazytaylor._derivatives.noisy import RegressionEvaluator
from lazytaylor._derivatives.regression import model_of
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._engine.recorder import Recorder
from lazytaylor._engine.warm_start import WarmSteps
from lazytaylor._evaluation.answers import describe
from lazytaylor._evaluation.evaluation import outputs_of
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.termination import Termination

_SAME_VALUE = 1e-6  # relative; it leaves room for a simulation's tolerances on another machine
_DEVIATIONS = 10.0  # of the noise: by how much two values of one function may differ
_ROUNDED, _MOST_REPLICATES = 1e-3, 6  # the first is relative, for a table with few digits
_MOST_POINTS = 500  # in a regression


class StartOutsideDomain(UsageError):
    """f is not finite at x0. A caller that draws its starts at random can use the `result`."""

    result: OptimizeResult


class Beginning:
    """Unless it `verifies`, the user's evaluations are trusted to be exact."""

    def __init__(
        self, problem: Problem, tools: Toolkit, recorder: Recorder, verifies: bool
    ) -> None:
        self._problem, self._tools, self._recorder = problem, tools, recorder
        self._verifies = verifies
        self._variables = variables = tools.counter.variables
        self._given = sorted(problem.evaluations, key=lambda pair: pair[1].f)
        self._earlier = [(variables.of(x), found) for x, found in self._given]

    def at_solution(self) -> Ending:
        """Take the result in `from_result` for the solution, if f still has its value there."""
        tools, earlier = self._tools, self._problem.solution
        assert earlier
        point = tools.evaluator.at(self._variables.of(earlier.x))
        if (
            not abs(point.f - earlier.f)
            <= _SAME_VALUE * abs(earlier.f) + _DEVIATIONS * earlier.noise
        ):
            raise UsageError(
                f"from_result is for another problem: f was {earlier.f:.8g} there, and is "
                f"{point.f:.8g} now"
            )
        self._recorder.consider(point)
        tools.scale.begin(point)
        tools.noise.update(point, NoiseEstimate(earlier.noise))
        return Ending(Status.CONVERGED, "The minimum is that of an earlier result.", point)

    def first_point(self, may_move: bool) -> Point:
        """Return x0; or if the run `may_move`, the lowest earlier point if that is lower."""
        tools, lowest = self._tools, self._lowest_earlier()
        is_x0 = lowest is not None and np.array_equal(lowest.x, tools.setting.x0)
        first = _finite(lowest if lowest and is_x0 else tools.evaluator.at(tools.setting.x0))
        self._recorder.consider(first)
        tools.scale.begin(first)
        if may_move and lowest and lowest.finite and lowest.f < first.f:
            self._recorder.consider(first := lowest)
        return first

    def seed(self, evaluator: RegressionEvaluator) -> None:
        """Add the earlier evaluations to a noisy run's regression, unless f contradicts them."""
        if not self._earlier:
            return
        x, old = self._earlier[0]
        if self._verifies and not self._is_within_noise(x, outputs_of(old), evaluator):
            raise UsageError(
                f"evaluations are of another function: f is not {old.f:.6g} at their lowest point"
            )
        evaluator.take(self._earlier)

    def head_start(self, point: Point, termination: Termination) -> Ending | Point:
        """Take the steps that earlier curvature allows. Return an ending, or the last point."""
        tools, warm = self._tools, self._problem.warm
        steps = WarmSteps(tools, termination, self._recorder, warm.noise if warm else 0.0)
        if warm:
            directions = warm.directions_in(self._problem.layout, self._variables)
        elif model := self._model_at(point):
            values, vectors = np.linalg.eigh(model.hessian)
            unit = (vectors / np.sqrt(np.maximum(np.abs(values), EPS * np.abs(values).max()))).T
            directions = unit * model.units
            if not (lower := steps.newton(point, directions, unit @ model.gradient)):
                return point
            point = lower
        else:
            return point
        return steps.quasi_newton(point, directions)

    def _lowest_earlier(self) -> Point | None:
        """Evaluate the lowest earlier point. If its value is exact, the others can be replayed."""
        if not self._earlier:
            return None
        (x, old), counter = self._earlier[0], self._tools.counter
        if not self._verifies:
            counter.take(self._given)
        lowest = self._tools.evaluator.at(x.copy())
        if lowest.f == old.f:  # rounded values would spoil differences
            counter.take(self._given)
        return lowest

    def _is_within_noise(self, x: Array, old: Array, evaluator: RegressionEvaluator) -> bool:
        """Compare with replicates. They lie apart, in case the simulation has a fixed seed."""
        outputs = []
        for i in range(_MOST_REPLICATES):
            nearby = x + i * _SAME_VALUE * self._tools.scale.size(x)
            outputs.append(outputs_of(evaluator.at(nearby, purpose="probe")))
            if outputs[-1].shape != old.shape:
                return False
            allowed = _DEVIATIONS * norm(np.std(outputs, axis=0)) + _ROUNDED * norm(old)
            if not norm(old - np.mean(outputs, axis=0)) > allowed:
                return True
        return False

    def _model_at(self, point: Point) -> Regression | None:
        """Return a regression on the nearest earlier points, if they are enough for one."""
        n, loss = point.x.size, self._tools.setting.loss
        quadratic = (n + 1) * (n + 2) // 2
        if not (n + 2 if loss else quadratic) <= min(len(self._earlier), _MOST_POINTS):
            return None
        offsets = np.array([x for x, _ in self._earlier]) - point.x
        if not (units := np.abs(offsets).max(axis=0)).all():
            return None
        near = np.argsort(np.linalg.norm(offsets / units, axis=1), kind="stable")
        near = near[: min(3 * quadratic, _MOST_POINTS)]
        outputs = np.array([outputs_of(self._earlier[i][1]) for i in near])
        fit = KernelFit.best(
            Data(offsets[near] / units, outputs, np.zeros(near.size), None), FIRST_LOGS
        )
        return model_of(fit, point.x, units, loss)[0] if fit.misfit < math.inf else None


def _finite(start: Point) -> Point:
    for order, derivative in enumerate(start.derivatives):
        if not is_finite(derivative):
            what, hint = describe(order), ""
            if (residuals := start.residuals) is not None:
                what, bad = ("a residual", "the Jacobian")[order], ~np.isfinite(residuals)
                if 0 < bad.sum() < bad.size:
                    hint = f", or leave out missing data (the first is residual {bad.argmax()})"
            what += " or a constraint" * (start.constraints is not None and not order)
            message = f"{what} is not finite at x0; start inside f's domain{hint}"
            raise StartOutsideDomain(message)
    if not start.finite:
        raise StartOutsideDomain("a constraint's Jacobian is not finite at x0; start elsewhere")
    return start
