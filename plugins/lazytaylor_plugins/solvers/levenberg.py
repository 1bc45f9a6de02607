"""The Levenberg–Marquardt step for a sparse Jacobian: s minimizes ‖W(r + J·s)‖² + σ‖s‖².

W is 1 for plain squares, and has the weights of iteratively reweighted least squares for a
robust loss. See Nocedal and Wright, Numerical Optimization, section 10.3.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lazytaylor import Model, Proposal, Setting, SubproblemSolver, damped_solver
from lazytaylor_plugins.approximators.residual_model import ResidualTensor

_REWEIGHTINGS, _TOLERANCE = 12, 1e-3  # the second is a decrease, relative to the total


@dataclass
class Levenberg(SubproblemSolver):
    """The Levenberg–Marquardt step, with σ as its damping: one sparse factorization.

    With a robust loss it is taken again, with the weights that the residuals have at its end.
    """

    certifies = False

    def refusal(self, setting: Setting) -> str | None:
        return (
            None
            if setting.structure.kind == "sparse_squares"
            else "it needs approximator=sparse_jacobian"
        )

    def solve(self, model: Model) -> Proposal:
        tensor = model.tensor
        assert isinstance(tensor, ResidualTensor)
        scaled = tensor.jacobian @ sparse.diags_array(tensor.units)
        step, value, weights = np.zeros(tensor.n), 0.0, np.empty(0)
        for _ in range(_REWEIGHTINGS):
            if np.array_equal(weights, weights := tensor.weights(step)):
                break
            solve = damped_solver(sparse.diags_array(weights) @ scaled, model.sigma)
            step = -solve(weights * tensor.residuals)
            decrease, value = value - (lower := model.value(step)), lower
            if not decrease > _TOLERANCE * -value:
                break
        return model.propose(step)
