"""pyPESTO's optimizer: its problem and result, around a run of `minimize`."""

from typing import Any

import numpy as np
from pypesto.optimize.optimizer import Optimizer, minimize_decorator_collection
from pypesto.result import OptimizerResult
from scipy.optimize import Bounds

from lazytaylor._api.minimize import minimize
from lazytaylor._api.options import RunOptions
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array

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
        objective = problem.objective
        has_grad = bool(objective.has_grad)
        has_hess = has_grad and bool(objective.has_hess)
        orders = tuple(range(1 + has_grad + has_hess))
        run = minimize(
            lambda x: objective(x, sensi_orders=orders),
            x0,
            jac=has_grad,
            approx_hess=has_hess,
            bounds=Bounds(problem.lb, problem.ub),
            **self.options,
        )
        return OptimizerResult(
            x=run.x,
            fval=run.fun,
            grad=run.jac if has_grad and np.isfinite(run.jac).all() else None,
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
        self.options["max_time"] = seconds

    def set_maxiter(self, iterations: int) -> None:
        self.options["max_iter"] = iterations

    def set_maxeval(self, evaluations: int) -> None:
        self.options["max_calls"] = evaluations
