"""This module runs the trust-region method of Fröhlich and Sorger as a baseline."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from lazytaylor import Array, Baseline, Setting


@dataclass
class Fides(Baseline):
    """Run fides with BFGS updates, which needs gradients and the `fides` extra."""

    takes_bounds = True

    def refusal(self, setting: Setting) -> str | None:
        if find_spec("fides") is None:
            return "fides is not installed; install lazytaylor with its `fides` extra"
        return None if setting.oracle_order else "it needs an oracle with gradients"

    def minimize(self, evaluate: Callable[[Array], Sequence[Array]], x0: Array) -> None:
        import fides

        def value_and_gradient(x: Array) -> tuple[float, Array]:
            value, gradient = evaluate(x)
            return float(value), gradient

        lower, upper = self.setting.box or (np.full(x0.size, -np.inf), np.full(x0.size, np.inf))
        no_tests = dict.fromkeys(("fatol", "frtol", "xtol", "gatol", "grtol"), 0.0)
        fides.Optimizer(
            value_and_gradient,
            ub=upper,
            lb=lower,
            verbose=logging.CRITICAL,
            options={**no_tests, "maxiter": 10**9},
            hessian_update=fides.BFGS(),
        ).minimize(x0)
