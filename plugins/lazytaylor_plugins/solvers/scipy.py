"""The model handed to a general-purpose minimizer."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lazytaylor import Array, Model, Proposal, SubproblemSolver
from lazytaylor_plugins.scipy_functions import minimize
from lazytaylor_plugins.solvers.newton import natural_length


@dataclass
class Scipy(SubproblemSolver):
    """`scipy.optimize.minimize` on the model, stopped once the paper's conditions hold."""

    method: Literal["BFGS", "L-BFGS-B", "CG"] = "BFGS"
    max_iterations: int = 1000

    def solve(self, model: Model) -> Proposal:
        gradient, length = model.slope, natural_length(model)
        if not 0 < length < np.inf:
            return model.propose(np.zeros_like(gradient))
        if model.order >= 2:  # near a solution it is the curvature that limits the step
            unit = gradient / np.linalg.norm(gradient)
            curvature = unit @ model.hessian(np.zeros_like(gradient)) @ unit
            length = (
                min(length, float(np.linalg.norm(gradient) / curvature))
                if curvature > 0
                else length
            )
        value_unit = length * float(np.linalg.norm(gradient))

        def scaled(u: Array) -> tuple[float, Array]:
            """Return M and ∇M scaled to about unit size, which SciPy's line searches expect."""
            return model.value(length * u) / value_unit, model.gradient(length * u) * (
                length / value_unit
            )

        def stop_when_certified(intermediate_result: Any) -> None:
            if model.propose(length * intermediate_result.x).certified:
                raise StopIteration

        options = {"gtol": 0, "maxiter": self.max_iterations}
        result = minimize(
            scaled,
            np.zeros_like(gradient),
            jac=True,
            method=self.method,
            callback=stop_when_certified,
            options=options | ({"ftol": 0} if self.method == "L-BFGS-B" else {}),
        )
        return model.propose(length * result.x)
