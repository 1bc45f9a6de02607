"""The state of a run whose points are evaluated elsewhere, for `AskTell` and for the command."""

import os
import weakref
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lazytaylor._api.constraints import with_constraints
from lazytaylor._api.launch import solve
from lazytaylor._api.layout import ByName
from lazytaylor._api.options import FitOptions, RunOptions
from lazytaylor._api.problem import Problem, pose
from lazytaylor._core.checks import count, flag
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.sparse import densified
from lazytaylor._core.status import UsageError
from lazytaylor._evaluation.answers import ask, unknown, unknown_jacobian
from lazytaylor._evaluation.evaluation import Evaluation, Request
from lazytaylor._evaluation.functions import FunctionOracle
from lazytaylor._evaluation.handover import Handover
from lazytaylor._evaluation.journal import as_answer_of
from lazytaylor._evaluation.journal_file import JournalFile
from lazytaylor._evaluation.journal_format import (
    CORRECTS,
    evaluation_of,
    record_of,
    request_of,
)
from lazytaylor._evaluation.residual_functions import ResidualFunctionOracle
from lazytaylor._evaluation.workers import Workers
from lazytaylor._plugins.assembly import Assembly
from lazytaylor._plugins.registry import plugin_manager

_NOT_OFFERED = ("max_time", "processes", "catch", "features")


class Dialogue:
    """It takes the arguments of `AskTell`.

    Attributes
    ----------
    requests, answers : dict
        All that was asked for or answered, and the answers, by each request's key.
    """

    def __init__(
        self,
        x0: ArrayLike | Mapping[str, ArrayLike] | None,
        *,
        residuals: bool,
        jac: bool,
        workers: int,
        journal: str | os.PathLike[str] | None,
        loss: Any,
        f_scale: float,
        absolute_sigma: bool,
        **options: Any,
    ) -> None:
        for name in (name for name in _NOT_OFFERED if options.get(name)):
            raise UsageError(f"AskTell takes no {name}, since it does not call your function")
        self._is_fit, self._has_jac = flag("residuals", residuals), flag("jac", jac)
        if not self._is_fit and (loss != "linear" or absolute_sigma):
            raise UsageError("loss and absolute_sigma go with residuals=True")
        self._options = RunOptions.of(workers=count("workers", workers, 1), **options)
        self._width, self._journal = workers, journal
        self._fit = FitOptions(flag("absolute_sigma", absolute_sigma)) if self._is_fit else None
        self.problem = pose(self._oracle(None, loss=loss, f_scale=f_scale), x0, self._options, None)
        self.answers: dict[bytes, Evaluation] = {}
        self.requests: dict[bytes, Request] = {}
        if journal is not None:
            self._load(journal)
        self._begin()
        if not self.answers:
            self.open_requests()  # which raises for options that do not fit the method

    def open_requests(self) -> list[Request]:
        """Return up to `workers` of them. There are none at the end."""
        requests = self._run.open_requests()
        self.requests |= {request.key: request for request in requests}
        return requests[: self._width]

    def tell(self, request: Request, value: Any, jac: Any, replace: bool) -> None:
        answer, old = self._evaluation(request, value, jac), self.answers.get(request.key)
        if old and _is_same(old, answer):
            return
        if old and not replace:
            raise UsageError(
                "this point already has another answer; to correct it, add replace=True"
            )
        if self._journal is not None:
            record = record_of(request, answer) | ({CORRECTS: True} if old else {})
            with closing(JournalFile(self._journal, self.problem.x0, is_shared=True)) as file:
                file.append(record)
        if old:
            self.close()
        self.answers[request.key] = answer
        if old:
            self._begin()

    @property
    def result(self) -> OptimizeResult | None:
        return None if self.open_requests() else self._run.result

    def _begin(self) -> None:
        problem = self.problem
        run = partial(_solve, problem, self._options, self._fit)  # it must not refer to `self`
        self._run = Handover(problem.oracle, self._width, self.answers, run)
        self.close = weakref.finalize(self, self._run.halt)

    def _load(self, path: str | os.PathLike[str]) -> None:
        problem, n = self.problem, self.problem.x0.size
        with closing(JournalFile(path, problem.x0, is_shared=True)) as file:
            for _, record in file.records():
                key = (request := request_of(record)).key
                stored = evaluation_of(record, n)
                if not stored.has_failed and (stored.residuals is not None) != self._is_fit:
                    raise file.refusal(f"was not written with residuals={self._is_fit}")
                if CORRECTS not in record and key in self.answers:
                    stored = self.answers[key].updated(stored)
                self.answers[key], self.requests[key] = (
                    as_answer_of(problem.oracle, stored, n),
                    request,
                )
        orders = tuple(range(1 + self._has_jac))
        wanted = Request(
            problem.x0, orders, "probe", "constraints" if problem.constraints else None
        )
        for key, old in list(self.answers.items()):
            if old.missing_orders(wanted):
                del self.answers[key]

    def _oracle(self, output: Any, **loss: Any) -> Oracle:
        """Return an oracle that gives this output, to have it checked as a function's is."""
        if self._is_fit:
            return ResidualFunctionOracle(lambda x: output, jac=self._has_jac, **loss)
        return FunctionOracle(lambda x: output, jac=self._has_jac)

    def _evaluation(self, request: Request, value: Any, jac: Any) -> Evaluation:
        x, problem, orders = request.x, self.problem, range(1 + self._has_jac)
        if value is None or (np.isscalar(value) and value != value):
            derivatives = {order: unknown(x, order) for order in orders}
            if not self._is_fit:
                return Evaluation(derivatives)
            jacobian = unknown_jacobian(1, x.size) if self._has_jac else None
            return Evaluation(derivatives, np.full(1, np.nan), jacobian)
        if jac is not None and not self._has_jac:
            raise UsageError("a derivative needs AskTell(..., jac=True)")
        oracle = self._oracle(value if jac is None else (value, jac))
        if problem.layout.names:
            fixed = (
                problem.box.lower == problem.box.upper if problem.box else np.zeros(x.size, bool)
            )
            oracle = oracle.by_name(partial(ByName, problem.layout, fixed))
        found = ask(with_constraints(oracle, problem.constraints, problem.layout), x, orders)
        good = (
            old for key, old in self.answers.items() if key != request.key and not old.has_failed
        )
        other = next(good, found)
        old, new = other.residuals, found.residuals
        if old is not None and new is not None and old.size != new.size:
            raise UsageError(f"this answer has {new.size} residuals, but others had {old.size}")
        if (
            found.constraints
            and (first := other.constraints)
            and not np.array_equal(first.sizes, found.constraints.sizes)
        ):
            raise UsageError("this answer's constraints have other sizes than those of the others")
        return as_answer_of(problem.oracle, found, x.size)


def _solve(
    problem: Problem, options: RunOptions, fit: FitOptions | None, workers: Workers
) -> OptimizeResult:
    assembly = Assembly(plugin_manager(options.listeners), {"oracle": "ask_tell"})
    return solve(problem, options, assembly, workers, fit)


def _is_same(one: Evaluation, other: Evaluation) -> bool:
    if one.has_failed and other.has_failed:
        return True
    ours, theirs = dict(one.quantities()), dict(other.quantities())
    return ours.keys() == theirs.keys() and all(
        np.array_equal(densified(array), densified(theirs[key]), equal_nan=True)
        for key, array in ours.items()
    )
