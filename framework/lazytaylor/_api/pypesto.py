"""pyPESTO's optimizer: its problem and result, around a run of `minimize`."""

import copy
import hashlib
import math
import threading
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pypesto.C import FVAL, GRAD, MODE_FUN, MODE_RES
from pypesto.history import NoHistory
from pypesto.optimize.optimizer import Optimizer, minimize_decorator_collection
from pypesto.result import OptimizerResult
from scipy.optimize import Bounds

from lazytaylor._api.least_squares import least_squares
from lazytaylor._api.minimize import minimize
from lazytaylor._api.options import RunOptions
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.journal_format import read_journal

_PYPESTOS_OWN = ("bounds", "starts", "start")


class LazytaylorOptimizer(Optimizer):  # type: ignore[misc]
    """Pass one as ``pypesto.optimize.minimize(problem, optimizer=LazytaylorOptimizer())``.

    The options are the keywords of `lazytaylor.minimize`. The objective's Hessian is taken as
    `approx_hess`, since AMICI's is the Fisher matrix. ``exitflag`` is the `Status`: 0 is success.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__()
        for name in options.keys() & _PYPESTOS_OWN:
            raise UsageError(f"{name} is pyPESTO's to set: give it to the problem or to minimize")
        RunOptions.of(**options)  # pyPESTO would take a mistake for a failed start
        self.options = options

    def __repr__(self) -> str:
        return f"<{type(self).__name__}{f' options={self.options}' * bool(self.options)}>"

    @minimize_decorator_collection  # type: ignore[untyped-decorator]
    def minimize(
        self,
        problem: Any,
        x0: Array | None = None,
        id: str | None = None,
        history_options: Any = None,
        optimize_options: Any = None,
    ) -> Any:
        assert x0 is not None
        objective, options = problem.objective, dict(self.options)
        if options.get("journal") is not None:
            options["journal"] = _journal_of(Path(options["journal"]).expanduser(), x0, id)
        is_parallel = options.get("processes") or options.get("workers") not in (None, 1)
        call = _Copies(objective) if is_parallel else objective
        options["bounds"] = Bounds(problem.lb, problem.ub)
        if objective.has_fun:
            has_grad = bool(objective.has_grad)
            has_hess = has_grad and bool(objective.has_hess) and _has_fisher_matrix(objective)
            fun = partial(call, sensi_orders=tuple(range(1 + has_grad + has_hess)))
            run = minimize(fun, x0, jac=has_grad, approx_hess=has_hess, **options)
            value, gradient = run.fun, run.jac
        else:
            has_grad = bool(objective.has_sres)
            fun = partial(call, sensi_orders=tuple(range(1 + has_grad)), mode=MODE_RES)
            run = least_squares(fun, x0, has_grad, **options)
            value, gradient = run.cost, run.grad
        gradient = gradient if has_grad and np.isfinite(gradient).all() else None
        # pyPESTO takes the result from its history, which misses workers' and replayed calls.
        if value < objective.history.fval_min:
            found = {FVAL: value} | ({} if gradient is None else {GRAD: gradient})
            objective.history.update(run.x, tuple(range(len(found))), MODE_FUN, found)
        return OptimizerResult(
            x=run.x,
            fval=value,
            grad=gradient,
            exitflag=int(run.status),
            message=run.message,
            optimizer=str(self),
        )

    def is_least_squares(self) -> bool:
        return False

    def supports_maxtime(self) -> bool:
        return True

    def supports_maxiter(self) -> bool:
        return True

    def supports_maxeval(self) -> bool:
        return True

    def set_maxtime(self, seconds: float) -> None:
        self.options["max_time"] = _limit(seconds)

    def set_maxiter(self, iterations: int) -> None:
        self.options["max_iter"] = _limit(iterations)

    def set_maxeval(self, evaluations: int) -> None:
        self.options["max_calls"] = _limit(evaluations)


class _Copies:
    """The objective for workers: a copy for each thread, without the history that they share."""

    def __init__(self, objective: Any) -> None:
        history, objective.history = objective.history, NoHistory()
        try:
            self._original, self._copies = copy.deepcopy(objective), dict[int, Any]()
        finally:
            objective.history = history

    def __call__(self, x: Array, **options: Any) -> Any:
        if (thread := threading.get_ident()) not in self._copies:
            self._copies[thread] = copy.deepcopy(self._original)
        return self._copies[thread](x, **options)


def _has_fisher_matrix(objective: Any) -> bool:
    """pyPESTO claims a Hessian for Laplace noise too, where AMICI has none."""
    parts = getattr(objective, "_objectives", [objective])
    return all(
        part.amici_model.has_quadratic_llh() for part in parts if hasattr(part, "amici_model")
    )


def _journal_of(path: Path, x0: Array, start: str | None) -> Path:
    """Return the given path for the first start, and one that is named after x0 for any other."""
    first = read_journal(path)[:1] if start in (None, "0") and path.exists() else []
    if start in (None, "0") and all(np.array_equal(point["x"], x0) for point in first):
        return path
    digest = hashlib.sha256(np.asarray(x0, float).tobytes()).hexdigest()[:12]
    return path.with_stem(f"{path.stem}-{digest}")


def _limit(value: float) -> float | None:
    return None if value == math.inf else value
