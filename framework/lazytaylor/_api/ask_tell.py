"""`AskTell` is a run whose caller holds the loop, and evaluates the points in any way and order."""

import os
import weakref
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lazytaylor._api.launch import solve
from lazytaylor._api.layout import ByName
from lazytaylor._api.options import FitOptions, RunOptions
from lazytaylor._api.problem import Problem, pose
from lazytaylor._core.checks import count, flag
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.sparse import densified
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.answers import ask, unknown, unknown_jacobian
from lazytaylor._evaluation.evaluation import Evaluation, digest
from lazytaylor._evaluation.functions import FunctionOracle
from lazytaylor._evaluation.handover import Handover
from lazytaylor._evaluation.journal import as_answer_of
from lazytaylor._evaluation.journal_file import JournalFile
from lazytaylor._evaluation.journal_format import CORRECTS, decode, encode, evaluation_of, record_of
from lazytaylor._evaluation.residual_functions import ResidualFunctionOracle
from lazytaylor._evaluation.workers import Workers
from lazytaylor._plugins.assembly import Assembly
from lazytaylor._plugins.registry import plugin_manager

_NOT_OFFERED = ("max_time", "processes", "catch", "features")


class AskTell:
    """Minimize a function that you evaluate yourself, such as a queued job or an experiment.

    It takes the same steps as `minimize` with a function would.

    Parameters
    ----------
    x0 : array_like or dict
        The starting point. If it is a dict, so is every point.
    residuals : bool
        Each answer is a vector of residuals. The result then has standard errors.
    jac : bool
        Each answer comes with the gradient, or with the residuals' Jacobian.
    workers : int
        The number of points that you can evaluate at once.
    journal : path, optional
        Every answer is saved there at once. A new object with the same arguments goes on from it.
    loss, f_scale, absolute_sigma
        As for `least_squares`.
    **options
        As for `minimize`, `bounds` included.

    Examples
    --------
    >>> run = AskTell([0.0, 0.0], workers=2)
    >>> while points := run.ask():
    ...     for x in points:
    ...         run.tell(x, (x[0] - 1) ** 2 + (x[1] + 2) ** 2)
    >>> run.result.x.round(4)
    array([ 1., -2.])
    """

    def __init__(
        self,
        x0: ArrayLike | Mapping[str, ArrayLike] | None = None,
        *,
        residuals: bool = False,
        jac: bool = False,
        workers: int = 1,
        journal: str | os.PathLike[str] | None = None,
        loss: Any = "linear",
        f_scale: float = 1.0,
        absolute_sigma: bool = False,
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
        self._problem = pose(
            self._oracle(None, loss=loss, f_scale=f_scale), x0, self._options, None
        )
        self._answers: dict[bytes, Evaluation] = {}
        self._points: dict[bytes, Array] = {}  # all that were asked for or answered
        if journal is not None:
            self._load(journal)
        self._begin()
        if not self._answers:
            self._open_points()  # which raises for options that do not fit the method

    def ask(self) -> list[Any]:
        """Return up to `workers` points that await an answer. The list is empty at the end."""
        layout = self._problem.layout
        points = [x.copy() for x in self._open_points()[: self._width]]
        return list(map(layout.unpack, points)) if layout.names else points

    def tell(self, x: Any, value: Any, jac: Any = None, *, replace: bool = False) -> None:
        """Give the answer at a point from `ask`. None or NaN means that there is no value there.

        With ``jac=True``, give the derivative as `jac`, or a pair as `value`. With `replace`,
        correct an earlier answer. The run then goes back to that point, and reuses what it can.
        """
        key = digest(point := self._flat(x))
        if key not in self._points:
            self._open_points()
        if key not in self._points:
            raise UsageError(
                f"{x!r:.200} is not a point that `ask` has given. It must come back unchanged, to "
                "the last digit."
            )
        answer, old = self._evaluation(point, value, jac), self._answers.get(key)
        if old and _is_same(old, answer):
            return
        if old and not replace:
            raise UsageError(
                "this point already has another answer; to correct it, add replace=True"
            )
        if self._journal is not None:
            record = {"x": encode(point)} | record_of(answer) | ({CORRECTS: True} if old else {})
            with closing(JournalFile(self._journal, self._problem.x0, is_shared=True)) as file:
                file.append(record)
        if old:
            self._halt()
        self._answers[key] = answer
        if old:
            self._begin()

    @property
    def result(self) -> OptimizeResult | None:
        """The result as `minimize` returns it, or None while points await an answer."""
        return None if self._open_points() else self._run.result

    def _begin(self) -> None:
        problem = self._problem
        run = partial(_solve, problem, self._options, self._fit)  # it must not refer to `self`
        self._run = Handover(problem.oracle, self._width, self._answers, run)
        self._halt = weakref.finalize(self, self._run.halt)

    def _open_points(self) -> list[Array]:
        points = self._run.open_points()
        self._points |= {digest(x): x for x in points}
        return points

    def _load(self, path: str | os.PathLike[str]) -> None:
        problem, n = self._problem, self._problem.x0.size
        with closing(JournalFile(path, problem.x0, is_shared=True)) as file:
            for _, record in file.records():
                key = digest(x := decode(record["x"], (n,)))
                stored = evaluation_of(record, n)
                if not stored.has_failed and (stored.residuals is not None) != self._is_fit:
                    raise file.refusal(f"was not written with residuals={self._is_fit}")
                if CORRECTS not in record and key in self._answers:
                    stored = self._answers[key].updated(stored)
                self._answers[key], self._points[key] = as_answer_of(problem.oracle, stored, n), x
        orders = set(range(1 + self._has_jac))
        for key in [key for key, old in self._answers.items() if orders - old.derivatives.keys()]:
            del self._answers[key]

    def _flat(self, x: Any) -> Array:
        layout = self._problem.layout
        try:
            is_named = isinstance(x, Mapping)
            return np.array(
                layout.pack(x, np.zeros(layout.x0.size, bool)) if is_named else x, float
            ).ravel()
        except (TypeError, ValueError):
            raise UsageError(f"tell takes a point from `ask` first, not {x!r:.80}") from None

    def _oracle(self, output: Any, **loss: Any) -> Oracle:
        """Return an oracle that gives this output, to have it checked as a function's is."""
        if self._is_fit:
            return ResidualFunctionOracle(lambda x: output, jac=self._has_jac, **loss)
        return FunctionOracle(lambda x: output, jac=self._has_jac)

    def _evaluation(self, x: Array, value: Any, jac: Any) -> Evaluation:
        problem, orders = self._problem, range(1 + self._has_jac)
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
        found = ask(oracle, x, orders)
        good = (
            old for key, old in self._answers.items() if key != digest(x) and not old.has_failed
        )
        old, new = next(good, found).residuals, found.residuals
        if old is not None and new is not None and old.size != new.size:
            raise UsageError(f"this answer has {new.size} residuals, but others had {old.size}")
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
