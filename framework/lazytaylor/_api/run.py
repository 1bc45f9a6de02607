"""One run: put its parts together, and run them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pluggy
from scipy.optimize import OptimizeResult

from lazytaylor._api.beginning import Beginning, StartOutsideDomain
from lazytaylor._api.catching import is_caught
from lazytaylor._api.inference_options import inference_options
from lazytaylor._api.options import FitOptions, RunOptions
from lazytaylor._api.plan import Plan
from lazytaylor._api.problem import Problem, pose
from lazytaylor._api.result import ResultMaker, wrap_callback
from lazytaylor._api.setting import as_noisy, structure_of
from lazytaylor._api.tensor_error import tensor_error
from lazytaylor._core.checks import checked_scale
from lazytaylor._core.methods import Baseline
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.records import Point
from lazytaylor._core.sparse import is_sparse
from lazytaylor._core.status import Status, Stop, UsageError
from lazytaylor._core.tensors import Array
from lazytaylor._derivatives.colouring import ColumnGroups, checked_pattern
from lazytaylor._derivatives.constrained import ConstrainedEvaluator
from lazytaylor._derivatives.noise_check import TooNoisy
from lazytaylor._derivatives.noisy import RegressionEvaluator
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._engine.baseline import run_baseline
from lazytaylor._engine.engine import Engine
from lazytaylor._engine.recorder import Recorder
from lazytaylor._evaluation.counter import Counter
from lazytaylor._evaluation.evaluation import Request
from lazytaylor._evaluation.journal import Journal
from lazytaylor._evaluation.variables import Variables
from lazytaylor._evaluation.workers import Workers
from lazytaylor._inference.constrained import ConstrainedInference
from lazytaylor._inference.inference import Estimates, Inference
from lazytaylor._inference.likelihood import NEAR_ENOUGH
from lazytaylor._inference.noisy import NoisyInference
from lazytaylor._plugins.assembly import Assembly
from lazytaylor._plugins.registry import new_manager, plugin_manager
from lazytaylor._termination.constrained import ConstrainedTermination
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.gradient_check import GradientCheck
from lazytaylor._termination.noisy import NoisyTermination
from lazytaylor._termination.termination import Termination


class Run:
    """Making one refuses what does not fit, before any call.

    Attributes
    ----------
    failure : Exception or None
        Why one of many starts had no value at its first point.
    inference_options : InferenceOptions
        What is to follow the fit.
    """

    def __init__(
        self,
        problem: Problem,
        options: RunOptions,
        assembly: Assembly,
        workers: Workers,
        fit: FitOptions | None,
    ) -> None:
        self._problem, self._options, self._workers, self._fit = problem, options, workers, fit
        self._variables = problem.variables(options.start)
        self._groups = _column_groups(fit, self._variables)
        if self._groups and problem.linear and not problem.linear.is_diagonal:
            raise UsageError("jac_sparsity does not hold once features have mixed the variables")
        steps = checked_scale(fit and fit.diff_step, self._variables.x0.size, "diff_step")
        self._diff_step = None if steps is None else steps[self._variables.free]
        self._offered = structure_of(problem, self._variables, options, self._groups)
        self._plan_for = partial(Plan, problem, self._variables, options, assembly, workers)
        self._plan = self._plan_for(self._offered)
        self.inference_options = inference_options(
            problem, options, fit, self._plan.tolerances.ftol is not None
        )
        self.failure: Exception | None = None
        self._remark = ""

    def go(
        self, journal: Journal | None, hooks: pluggy.HookRelay, infers: bool = True
    ) -> OptimizeResult:
        """Unless it `infers`, the costly part of the inference is left to `infer`."""
        counter = self._counter(journal)
        self._workers.start_clock()
        early_error, setting = self._see_first_matrix(counter), self._plan.setting
        self._hooks = hooks
        self._equip(counter)
        self._recorder = self._new_recorder()

        def begin() -> Ending:
            if hooks.lazytaylor_start.get_hookimpls():  # a call to no one is not free
                spent = self._workers.seconds
                hooks.lazytaylor_start(setting=setting, config=self._plan.config)
                self._workers.start_clock(spent)
            if early_error:
                raise early_error
            return self._beginning().at_solution() if self._problem.solution else self._minimize()

        return self._finished(begin, infers)

    def infer(self, workers: Workers) -> OptimizeResult:
        """Go on after `go`, with these workers to itself. The listeners hear of a second finish."""
        workers.start_clock(self._seconds)
        self._tools.counter.workers = workers
        return self._finished(lambda: self._ending, infers=True)

    def _equip(self, counter: Counter) -> None:
        """Make the parts that depend on the setting."""
        options, setting = self._options, self._plan.setting
        is_baseline = isinstance(self._plan.method, Baseline)
        is_noisy = setting.is_noisy and not is_baseline
        curve = self._fit.curve if self._fit and not self._variables.has_logs else None
        deviation = options.noise if isinstance(options.noise, float) else None
        given = self._problem.pattern, self._groups, self._diff_step, curve, deviation
        own = setting if is_noisy == setting.is_noisy else replace(setting, is_noisy=False)
        self._tools = tools = Toolkit.of(
            counter, own, *given, self._problem.constraints, is_baseline
        )
        tools.prober.may_change_method = self._plan.may_change_for_noise
        self._inference = (NoisyInference if is_noisy else Inference)(tools, self.inference_options)
        if setting.is_constrained:
            self._inference = ConstrainedInference(tools, self.inference_options, self._minimizer)
        self._maker = ResultMaker(tools, self._problem, self._inference, options.start)
        self._termination = self._new_termination(may_end_sooner=options.ftol is None)

    def _minimizer(self, oracle: Oracle, x0: Array, **keywords: Any) -> OptimizeResult:
        """Solve a problem of the inference's own, by the default method."""
        options = RunOptions.of(**keywords)
        assembly, problem = Assembly(plugin_manager(), {}), pose(oracle, x0, options, None)
        run = Run(problem, options, assembly, Workers(problem.oracle, 1, False, None), None)
        return run.go(None, new_manager().hook)

    def _new_termination(self, may_end_sooner: bool) -> Termination:
        terms = self._tools, self._plan.tolerances, self._options.max_iter
        if self._tools.setting.is_noisy:
            return NoisyTermination(*terms)
        if self._tools.setting.is_constrained:
            return ConstrainedTermination(*terms)
        return Termination(
            *terms, may_end_sooner, (self.inference_options.errordef or 0.0) * NEAR_ENOUGH**2
        )

    def _finished(self, minimize: Callable[[], Ending], infers: bool) -> OptimizeResult:
        """Return the result. The listeners hear of it however the run ends."""
        estimates = None
        try:
            with np.errstate(all="ignore"):  # overflow in a wild step is handled, not news
                ending = minimize()
                while (
                    infers
                    and self.inference_options.is_costly
                    and ending.is_success
                    and not estimates
                ):
                    assert self._recorder.best
                    found = self._inference.full(ending.point or self._recorder.best, ending)
                    if isinstance(found, Estimates):
                        estimates = found
                    else:
                        ending = self._minimize_again(found)
        except Stop as stop:
            ending = Ending(stop.status, stop.message)
        except (KeyboardInterrupt, SystemExit):
            self._finish(Ending(Status.INTERRUPTED, "The run was interrupted."))
            raise
        except Exception as error:
            message, is_first = f"{type(error).__name__}: {error}", self._recorder.best is None
            is_outside = is_first and isinstance(error, StartOutsideDomain)
            has_failed = is_first and is_caught(error, self._problem.failures)
            if has_failed:
                self._tools.counter.count_failure()
            if self._options.start is not None and (is_outside or has_failed):
                self.failure = error
                cause = error if isinstance(error, UsageError) else message
                return self._finish(Ending(Status.NOT_FINITE, f"This start has no value: {cause}"))
            result = self._finish(Ending(Status.FAILED, message))
            if is_outside:
                vars(error)["result"] = result
            raise
        return self._finish(ending, estimates)

    def _finish(self, ending: Ending, estimates: Estimates | None = None) -> OptimizeResult:
        told = replace(ending, message=ending.message + self._remark) if self._remark else ending
        told = self._termination.explained(told)
        result = self._maker.result(told, self._recorder, estimates)
        self._ending, self._seconds = ending, self._workers.seconds
        if self._hooks.lazytaylor_finish.get_hookimpls():
            self._hooks.lazytaylor_finish(result=result)
        return result

    def _beginning(self) -> Beginning:
        return Beginning(self._problem, self._tools, self._recorder, self._options.check_journal)

    def _minimize(self) -> Ending:
        tools, beginning, is_first = self._tools, self._beginning(), not self._options.start
        first = beginning.first_point(may_move=is_first)
        if not tools.setting.n:
            return self._termination.without_variables(first)
        if self._options.check_gradient and (fault := GradientCheck(tools).on_request(first)):
            return fault
        if isinstance(tools.evaluator, RegressionEvaluator):
            beginning.seed(tools.evaluator)
            return self._descend(first)
        has_head_start = is_first and not isinstance(self._plan.method, Baseline)
        return self._descend(first, beginning if has_head_start else None)

    def _minimize_again(self, x: Array) -> Ending:
        """Go on from a point that the inference has asked for, and take no shortcut at the end."""
        self._plan = self._plan_for(self._plan.setting.structure)  # with fresh components
        self._termination = self._new_termination(may_end_sooner=False)
        self._recorder.consider(start := self._tools.evaluator.at(x.copy()))
        return self._descend(start)

    def _descend(self, point: Point, beginning: Beginning | None = None) -> Ending:
        tools, termination, recorder = self._tools, self._termination, self._recorder
        try:
            start = termination.at_start(point)
            if beginning and isinstance(start, Point):
                start = beginning.head_start(start, termination)
            if isinstance(start, Ending):
                return start
            if isinstance(self._plan.method, Baseline):
                return run_baseline(self._plan.method, start, tools, termination, recorder)
            return Engine(
                tools.evaluator, tools.noise, termination, recorder, **self._plan.parts
            ).run(start)
        except TooNoisy as found:
            return self._go_on_with_noise(found)
        finally:
            tools.prober.may_change_method = False

    def _go_on_with_noise(self, found: TooNoisy) -> Ending:
        self._plan = self._plan_for(as_noisy(self._offered))
        self._equip(self._tools.counter)
        self._remark = f" The run found noise, and went on as method={self._plan.config['method']}."
        evaluator = self._tools.evaluator
        self._tools.scale.begin(start := evaluator.at(found.point.x))
        evaluator.derivative(np.array(found.others), 0)
        assert isinstance(evaluator, RegressionEvaluator)
        self._beginning().seed(evaluator)
        return self._descend(start)

    def _see_first_matrix(self, counter: Counter) -> BaseException | None:
        """Assemble anew if the oracle's first Hessian or Jacobian turns out to be dense.

        An error is returned, to be raised once the listeners have heard of the run.
        """
        structure = self._plan.setting.structure
        is_hessian = structure.kind == "sparse_hess" and self._problem.oracle.may_be_sparse
        is_jacobian = structure.kind == "sparse_squares" and structure.order and not self._groups
        if not (is_hessian or is_jacobian) or self._options.approximator is not None:
            return None
        try:
            request = Request(self._plan.setting.x0, (0, 1, 2) if is_hessian else (0, 1), "step")
            first = counter.fetch([request])[0]
            if not is_sparse(first.derivatives[2] if is_hessian else first.jacobian):
                self._plan = self._plan_for(self._offered.densified())
        except BaseException as error:
            return error
        return None

    def _counter(self, journal: Journal | None) -> Counter:
        structure, most_steps = self._plan.setting.structure, self._fit and self._fit.max_nfev
        own_journal = journal and journal.of(self._options.start)
        with_jacobian = structure.loss is not None and structure.order > 0
        terms = self._workers, self._plan.budget, own_journal, self._variables
        return Counter(*terms, most_steps, with_jacobian, self._problem.features)

    def _new_recorder(self) -> Recorder:
        tools, options, callback = self._tools, self._options, self._options.callback
        call_back = partial(self._maker.call_back, wrap_callback(callback)) if callback else None
        measure = partial(tensor_error, self._problem.oracle, self._variables)
        error_of = measure if options.tensor_error else None
        constrained = tools.evaluator if isinstance(tools.evaluator, ConstrainedEvaluator) else None
        return Recorder(
            tools.counter,
            tools.noise,
            self._hooks,
            call_back,
            options.keep_iterates,
            error_of,
            constrained,
        )


def _column_groups(fit: FitOptions | None, variables: Variables) -> ColumnGroups | None:
    if fit is None or fit.jac_sparsity is None:
        return None
    pattern = checked_pattern(fit.jac_sparsity, "jac_sparsity", None, variables.x0.size)
    return ColumnGroups(pattern[:, variables.free])
