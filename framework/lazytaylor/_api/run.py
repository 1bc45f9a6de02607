"""One run: put its parts together, and run them."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pluggy
from scipy.optimize import OptimizeResult

from lazytaylor._api.catching import is_caught
from lazytaylor._api.options import FitOptions, RunOptions
from lazytaylor._api.problem import Problem
from lazytaylor._api.setting import make_setting, require_fit, with_hessian
from lazytaylor._core.checks import checked_scale
from lazytaylor._core.interfaces import Step
from lazytaylor._core.methods import PAPER_TOL, Baseline, Preset
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.records import Point, Setting
from lazytaylor._core.sparse import densified, is_sparse
from lazytaylor._core.status import Status, Stop, UsageError
from lazytaylor._core.tensors import norm, rescale
from lazytaylor._derivatives.colouring import ColumnGroups, checked_pattern
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._engine.baseline import run_baseline
from lazytaylor._engine.engine import Engine
from lazytaylor._engine.judge import Judge, Tolerances
from lazytaylor._engine.recorder import Callback, Recorder
from lazytaylor._engine.uncertainty import Uncertainty
from lazytaylor._evaluation.answers import JACOBIAN, ask, describe
from lazytaylor._evaluation.counter import Counter
from lazytaylor._evaluation.journal import Journal
from lazytaylor._evaluation.variables import Variables
from lazytaylor._evaluation.workers import Request, Workers
from lazytaylor._plugins.assembly import Assembly
from lazytaylor._termination.gradient_check import check_gradient as find_wrong_gradient

_FEW_VARIABLES = 12  # their Hessian is held dense, which allows p = 3 and saves calls
_FEW_IN_A_FIT = 100  # their Jacobian too, which lets the residuals bend; a step then takes 0.4 s
_CALLS_PER_VARIABLE = 2000  # ten times the iterations that SciPy's BFGS allows itself


class StartOutsideDomain(UsageError):
    """A mistake, unless the caller draws its starts at random. `result` is for that caller."""

    result: OptimizeResult


class Run:
    """Making one refuses what does not fit, before any call.

    Attributes
    ----------
    failure : Exception or None
        Why one of many starts had no value at its first point.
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
        self._variables, self._assembly = problem.variables(options.start), assembly
        self._groups = _column_groups(fit, self._variables)
        self._assemble(may_be_sparse=self._is_worth_keeping_sparse())
        self.failure: Exception | None = None

    def _is_worth_keeping_sparse(self) -> bool:
        oracle, options = self._problem.oracle, self._options
        few = _FEW_IN_A_FIT if oracle.sum_of_squares else _FEW_VARIABLES
        if self._variables.start.size <= few and options.approximator is None:
            return False
        has_jacobian = oracle.sum_of_squares and oracle.order and options.oracle_order != 0
        return bool(oracle.may_be_sparse or has_jacobian or self._groups)

    def _assemble(self, may_be_sparse: bool) -> None:
        problem, options, variables = self._problem, self._options, self._variables
        oracle, assembly = (
            problem.oracle,
            replace(self._assembly, config=dict(self._assembly.config)),
        )
        method = assembly.choose("method", options.method)
        given: Mapping[str, Any] = vars(options)
        if isinstance(method, Preset) and oracle.sum_of_squares and not problem.pattern:
            method, given = assembly.hand_over(method, method.for_squares, given)
        elif isinstance(method, Preset) and oracle.has_approx_hess and options.oracle_order != 0:
            method, given = assembly.hand_over(method, method.for_approx_hess, given)
        self._method, self._tolerances = method, _tolerances(method, options)
        setting = make_setting(problem, variables, method, self._workers, options)
        has_own = (may_be_sparse or oracle.has_hessp) and options.oracle_order not in (0, 1)
        if problem.pattern and isinstance(method, Preset):
            setting = with_hessian(setting, problem.pattern.count, options.order)
        elif setting.loss:
            is_for_fits = given["approximator"] or not getattr(method, "for_squares", None)
            if may_be_sparse and is_for_fits and assembly.takes_sparse(method, given):
                setting = replace(setting, order=options.order or 1, has_sparse_jacobian=True)
        elif has_own and assembly.takes_sparse(method, given):
            setting = with_hessian(setting, 0, options.order)
        elif has_own and oracle.has_hessp:
            warnings.warn(
                "this method, order or approximator does not use hessp", RuntimeWarning, 6
            )
        if self._groups and not setting.oracle_order:
            setting = replace(setting, jac_calls=self._groups.count)
        self._setting = setting
        self._parts = assembly.start(method, setting, given) if setting.n else {}
        require_fit(oracle, variables, setting, options)
        self._budget = options.max_calls or _CALLS_PER_VARIABLE * (setting.n + 1)
        self._config = options.changed() | assembly.config | self._tolerances._asdict()
        self._config |= {"n": variables.x0.size, "max_calls": self._budget}
        self._config |= {"oracle_order": setting.oracle_order, "workers": self._workers.width}
        if problem.pattern:
            self._config["hess_sparsity"] = f"{problem.pattern.count} colours"

    def _see_first_matrix(self, counter: Counter) -> BaseException | None:
        """Only the first Hessian or Jacobian tells whether they are sparse. What goes wrong is
        left for the run to tell."""
        setting = self._setting
        if setting.has_sparse_jacobian:
            key, is_open = JACOBIAN, setting.oracle_order > 0 and not self._groups
        else:
            key, is_open = 2, self._problem.oracle.may_be_sparse and setting.hess_calls == 0
        if not is_open or self._options.approximator is not None:
            return None
        try:
            first = counter.fetch([Request(setting.x0, (0, 1, key), "step")])[0]
            if not is_sparse(first[key]):
                self._assemble(may_be_sparse=False)
        except BaseException as error:
            return error
        return None

    def go(self, journal: Journal | None, hooks: pluggy.HookRelay) -> OptimizeResult:
        options, fit = self._options, self._fit
        journal, most_steps = journal and journal.of(options.start), fit and fit.max_nfev
        counter = Counter(self._workers, self._budget, journal, self._variables, most_steps)
        self._workers.start_clock()
        mishap, setting = self._see_first_matrix(counter), self._setting
        evaluator = CountedEvaluator(counter, setting, self._problem.pattern)
        evaluator.jacobians.groups = self._groups
        recorder = self._recorder(counter, evaluator, hooks)
        judge = Judge(evaluator, recorder, setting, self._tolerances, options.max_iter)
        try:
            spent = self._workers.seconds
            hooks.lazytaylor_start(setting=setting, config=self._config)
            self._workers.start_clock(spent)
            if mishap:
                raise mishap
            with np.errstate(all="ignore"):  # overflow in a wild step is handled, not news
                start = _first_point(evaluator, recorder, setting, options.check_gradient)
                if isinstance(self._method, Baseline):
                    run_baseline(self._method, start, counter, evaluator, judge, recorder)
                Engine(evaluator, judge, recorder, **self._parts).run(start)
        except Stop as stop:
            return recorder.finish(stop.status, judge.explain(stop))
        except (KeyboardInterrupt, SystemExit):
            recorder.finish(Status.INTERRUPTED, "The run was interrupted.")
            raise
        except Exception as error:
            message, is_first = f"{type(error).__name__}: {error}", recorder.best is None
            is_outside = is_first and isinstance(error, StartOutsideDomain)
            has_failed = is_first and is_caught(error, self._problem.failures)
            if has_failed:
                counter.count_failure()
            if options.start is not None and (is_outside or has_failed):
                self.failure = error
                cause = error if isinstance(error, UsageError) else message
                return recorder.finish(Status.NOT_FINITE, f"This start has no value: {cause}")
            result = recorder.finish(Status.FAILED, message)
            if is_outside:
                vars(error)["result"] = result
            raise

    def _recorder(
        self, counter: Counter, evaluator: CountedEvaluator, hooks: pluggy.HookRelay
    ) -> Recorder:
        options, setting, layout = self._options, self._setting, self._problem.layout
        measure = partial(_tensor_error, self._problem.oracle, self._variables)
        recorder = Recorder(
            counter,
            setting,
            hooks,
            options.callback and wrap_callback(options.callback),
            options.keep_iterates,
            measure if options.tensor_error else None,
        )
        recorder.start = options.start
        if layout.names:
            recorder.named = lambda x: {"params": layout.unpack(x.copy()), "names": layout.names}
        if setting.loss:
            recorder.uncertainty = _uncertainty(evaluator, setting, self._tolerances, self._fit)
        return recorder


def _column_groups(fit: FitOptions | None, variables: Variables) -> ColumnGroups | None:
    if fit is None or fit.jac_sparsity is None:
        return None
    pattern = checked_pattern(fit.jac_sparsity, "jac_sparsity", None, variables.x0.size)
    return ColumnGroups(pattern[:, variables.free])


def _tolerances(method: Preset | Baseline, options: RunOptions) -> Tolerances:
    tol, ftol = options.tol, options.ftol
    if tol is None and ftol is None:
        if isinstance(method, Baseline):
            tol = PAPER_TOL
        elif (tol := method.default_tol) is None:
            ftol = method.default_ftol
    return Tolerances(tol, ftol, options.curvature_tol)


def _first_point(
    evaluator: CountedEvaluator, recorder: Recorder, setting: Setting, check_gradient: bool
) -> Point:
    start = evaluator.at(setting.x0)
    for order, derivative in enumerate(start.derivatives):
        if not np.isfinite(derivative).all():
            what, hint = describe(order), ""
            if (residuals := start.residuals) is not None:
                what, bad = ("a residual", "the Jacobian")[order], ~np.isfinite(residuals)
                if 0 < bad.sum() < bad.size:
                    hint = f", or leave out missing data (the first is residual {bad.argmax()})"
            message = f"{what} is not finite at x0; start inside f's domain{hint}"
            raise StartOutsideDomain(message)
    recorder.consider(start)
    if not setting.n:
        raise Stop(Status.CONVERGED, "The bounds fix every variable.")
    evaluator.scale.begin(start)
    if check_gradient and (fault := find_wrong_gradient(evaluator, start)):
        raise Stop(Status.BAD_GRADIENT, fault)
    return start


def _uncertainty(
    evaluator: CountedEvaluator, setting: Setting, tolerances: Tolerances, fit: FitOptions | None
) -> Uncertainty:
    """A run that stops by `tol` is often one of a comparison, and pays for no errors unasked."""
    assert setting.loss
    variables = evaluator.variables
    if fit and (steps := checked_scale(fit.diff_step, variables.x0.size, "diff_step")) is not None:
        evaluator.jacobians.least_shares = steps[variables.free]
    pays = fit is not None or tolerances.ftol is not None
    return Uncertainty(evaluator, setting.loss, bool(fit and fit.absolute_sigma), pays)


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


def _tensor_error(oracle: Oracle, variables: Variables, step: Step) -> float:
    """‖T − ∇ᵖf(x)‖ / ‖∇ᵖf(x)‖ in the Frobenius norm, at the point that the step left."""
    tensor = step.model.tensor
    x, orders = step.origin.x, variables.needs((tensor.order,))
    truth = densified(variables.narrowed(ask(oracle, variables.whole(x), orders), x)[tensor.order])
    entries = tensor.dense() if tensor.scale is None else rescale(tensor.dense(), 1 / tensor.scale)
    return float(np.divide(norm(entries - truth), norm(truth)))
