"""This module runs SciPy's methods as baselines, with their own stopping tests off."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from lazytaylor import Array, Baseline, Constraints, Setting
from lazytaylor_plugins.scipy_functions import minimize

_ENDLESS = 10**9


class _ScipyMethod(Baseline):
    method: ClassVar[str]

    def options(self) -> dict[str, Any]:
        return {"gtol": 0.0, "maxiter": _ENDLESS}

    def minimize(self, evaluate: Callable[[Array], Sequence[Array]], x0: Array) -> None:
        self._run(evaluate, x0)

    def minimize_constrained(
        self,
        evaluate: Callable[[Array], Sequence[Array]],
        constraints: Callable[[Array], Constraints],
        x0: Array,
    ) -> None:
        first = constraints(x0)
        found, is_given = [], np.isfinite(first.jacobian.sum(axis=1))
        for kind in (first.is_equality, ~first.is_equality):  # SciPy wants them apart
            if (rows := kind & first.is_linear).any():
                offsets = first.values[rows] - first.jacobian[rows] @ x0
                found.append(
                    LinearConstraint(
                        first.jacobian[rows],
                        first.lower[rows] - offsets,
                        first.upper[rows] - offsets,
                    )
                )
            for rows in filter(np.any, (kind & ~first.is_linear & is_given, kind & ~is_given)):
                values, jacobian = (
                    partial(_part, constraints, key, rows) for key in ("values", "jacobian")
                )
                jac = jacobian if is_given[rows].all() else "2-point"
                found.append(NonlinearConstraint(values, first.lower[rows], first.upper[rows], jac))
        self._run(evaluate, x0, constraints=found)

    def _run(self, evaluate: Callable[[Array], Sequence[Array]], x0: Array, **more: Any) -> None:
        has = self.setting.oracle_order
        minimize(
            lambda x: float(evaluate(x)[0]),
            x0,
            jac=(lambda x: evaluate(x)[1]) if has >= 1 else None,
            hess=(lambda x: evaluate(x)[2]) if has >= 2 else None,
            method=self.method,
            bounds=self.setting.box and Bounds(*self.setting.box),
            options=self.options(),
            **more,
        )


def _part(constraints: Callable[[Array], Constraints], key: str, rows: Any, x: Array) -> Any:
    return getattr(constraints(x), key)[rows]


@dataclass
class BFGS(_ScipyMethod):
    """Run SciPy's BFGS, with its own forward differences if there is no gradient."""

    method = "BFGS"


@dataclass
class LBFGSB(_ScipyMethod):
    """Run SciPy's L-BFGS-B, with its own forward differences if there is no gradient."""

    method = "L-BFGS-B"
    takes_bounds = True
    pairs: int = 10

    def options(self) -> dict[str, Any]:
        return super().options() | {"ftol": 0.0, "maxfun": _ENDLESS, "maxcor": self.pairs}


@dataclass
class SLSQP(_ScipyMethod):
    """Run SciPy's SLSQP, with its own forward differences if there is no gradient."""

    method = "SLSQP"
    takes_bounds = True
    takes_constraints = True

    def options(self) -> dict[str, Any]:
        return {"ftol": 0.0, "maxiter": _ENDLESS}


@dataclass
class TrustConstr(_ScipyMethod):
    """Run SciPy's trust-constr, with its own secant Hessians and differences."""

    method = "trust-constr"
    takes_bounds = True
    takes_constraints = True

    def options(self) -> dict[str, Any]:
        return super().options() | {"xtol": 0.0, "barrier_tol": 0.0}


@dataclass
class TrustExact(_ScipyMethod):
    """Run SciPy's trust-exact, which needs Hessians."""

    method = "trust-exact"
    uses = 2

    def refusal(self, setting: Setting) -> str | None:
        return None if setting.oracle_order >= 2 else "it needs an oracle with Hessians"

    def minimize(self, evaluate: Callable[[Array], Sequence[Array]], x0: Array) -> None:
        def finite_or_inf(x: Array) -> Sequence[Array]:
            """Return f = inf with zero derivatives wherever the answer is not finite.

            trust-exact shrinks its radius at an f of +inf, but not at NaN. It also raises at a
            Hessian that is not finite, even if it is about to reject the step.
            """
            answer = evaluate(x)
            if all(np.isfinite(part).all() for part in answer):
                return answer
            return np.array(np.inf), np.zeros(x.size), np.zeros((x.size, x.size))

        super().minimize(finite_or_inf, x0)


@dataclass
class COBYQA(_ScipyMethod):
    """Run SciPy's COBYQA, which uses values only."""

    method = "COBYQA"
    uses = 0
    takes_bounds = True
    takes_constraints = True

    def options(self) -> dict[str, Any]:
        return {"final_tr_radius": 0.0, "maxfev": _ENDLESS, "maxiter": _ENDLESS}
