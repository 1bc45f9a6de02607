"""These baselines take the residuals of a sum of squares, and run with their own tests off."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Literal

import numpy as np

from lazytaylor import Array, Baseline, Setting
from lazytaylor_plugins.scipy_functions import least_squares

_ENDLESS = 10**8
_LEAST_TOLERANCE = 1.01 * float(np.finfo(float).eps)  # SciPy does not let all its tests be off


@dataclass
class LeastSquares(Baseline):
    """Run SciPy's least_squares, with its own forward differences if there is no Jacobian."""

    takes_bounds = takes_residuals = True

    algorithm: Literal["trf", "dogbox", "lm"] = "trf"

    def refusal(self, setting: Setting) -> str | None:
        return "lm takes no bounds" if self.algorithm == "lm" and setting.box else None

    def minimize(self, evaluate: Callable[[Array], Sequence[Array]], x0: Array) -> None:
        off = _LEAST_TOLERANCE if self.algorithm == "lm" else None
        least_squares(
            lambda x: evaluate(x)[0],
            x0,
            jac=(lambda x: evaluate(x)[1]) if self.setting.oracle_order else "2-point",
            bounds=self.setting.box or (-np.inf, np.inf),
            method=self.algorithm,
            ftol=off,
            xtol=_LEAST_TOLERANCE,
            gtol=off,
            max_nfev=_ENDLESS,
        )


@dataclass
class DFOLS(Baseline):
    """Run DFO-LS of Cartis, Fiala, Marteau and Roberts on residuals alone (the `dfols` extra)."""

    takes_bounds = takes_residuals = True
    uses = 0

    def refusal(self, setting: Setting) -> str | None:
        if find_spec("dfols") is None:
            return "DFO-LS is not installed; install lazytaylor with its `dfols` extra"
        return None

    def minimize(self, evaluate: Callable[[Array], Sequence[Array]], x0: Array) -> None:
        import dfols

        box, radius = self.setting.box, 0.1 * max(float(np.abs(x0).max()), 1.0)  # its default
        if box is not None:  # it refuses a first radius that the box has no room for
            radius = min(radius, float((box.upper - box.lower).min()) / 2)
        dfols.solve(
            lambda x: evaluate(x)[0],
            x0,
            bounds=box and tuple(box),
            rhobeg=radius,
            rhoend=radius * _LEAST_TOLERANCE,
            maxfun=_ENDLESS,
            objfun_has_noise=self.setting.is_noisy,
            user_params={
                "model.abs_tol": 0.0,
                "model.rel_tol": 0.0,
                "slow.max_slow_iters": _ENDLESS,
                # The size of a list. It is maxfun by default, and matters only with restarts.
                "restarts.soft.max_fake_successful_steps": 1000,
            },
            do_logging=False,
        )
