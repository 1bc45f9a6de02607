"""SciPy's methods as peers, with their own stopping tests switched off."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import Bounds, minimize

from lazytaylor import Array, Baseline, Setting

_ENDLESS = 10**9


class _ScipyMethod(Baseline):
    method: ClassVar[str]

    def options(self) -> dict[str, Any]:
        return {"gtol": 0.0, "maxiter": _ENDLESS}

    def minimize(self, evaluate: Callable[[Array], Sequence[Array]], x0: Array) -> None:
        has = self.setting.oracle_order
        minimize(
            lambda x: float(evaluate(x)[0]),
            x0,
            jac=(lambda x: evaluate(x)[1]) if has >= 1 else None,
            hess=(lambda x: evaluate(x)[2]) if has >= 2 else None,
            method=self.method,
            bounds=self.setting.box and Bounds(*self.setting.box),
            options=self.options(),
        )


@dataclass
class BFGS(_ScipyMethod):
    """SciPy's BFGS; on its own forward differences if there is no gradient."""

    method = "BFGS"


@dataclass
class LBFGSB(_ScipyMethod):
    """SciPy's L-BFGS-B; on its own forward differences if there is no gradient."""

    method = "L-BFGS-B"
    takes_bounds = True
    pairs: int = 10

    def options(self) -> dict[str, Any]:
        return super().options() | {"ftol": 0.0, "maxfun": _ENDLESS, "maxcor": self.pairs}


@dataclass
class SLSQP(_ScipyMethod):
    """SciPy's SLSQP; on its own forward differences if there is no gradient."""

    method = "SLSQP"
    takes_bounds = True

    def options(self) -> dict[str, Any]:
        return {"ftol": 0.0, "maxiter": _ENDLESS}


@dataclass
class TrustExact(_ScipyMethod):
    """SciPy's trust-exact, which needs Hessians."""

    method = "trust-exact"
    uses = 2

    def refusal(self, setting: Setting) -> str | None:
        return None if setting.oracle_order >= 2 else "it needs an oracle with Hessians"

    def minimize(self, evaluate: Callable[[Array], Sequence[Array]], x0: Array) -> None:
        def walled(x: Array) -> Sequence[Array]:
            """It shrinks its radius at an f of +inf, but not at NaN; and it raises at a Hessian
            that is not finite, even where it is about to reject the step."""
            answer = evaluate(x)
            if all(np.isfinite(part).all() for part in answer):
                return answer
            return np.array(np.inf), np.zeros(x.size), np.zeros((x.size, x.size))

        super().minimize(walled, x0)


@dataclass
class COBYQA(_ScipyMethod):
    """SciPy's COBYQA, which uses values only."""

    method = "COBYQA"
    uses = 0
    takes_bounds = True

    def options(self) -> dict[str, Any]:
        return {"final_tr_radius": 0.0, "maxfev": _ENDLESS, "maxiter": _ENDLESS}
