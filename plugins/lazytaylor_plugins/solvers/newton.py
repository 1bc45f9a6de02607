"""A local minimizer of the model M at any order p, by adaptive cubic regularization of M itself.

g is the gradient at s = 0. See Cartis, Gould and Toint (2011), Adaptive cubic regularisation
methods for unconstrained optimization.
"""

from dataclasses import dataclass
from math import factorial

import numpy as np

from lazytaylor import Array, Model, Proposal, Setting, Spectrum, SubproblemSolver
from lazytaylor_plugins.solvers.secular import minimize_regularized

_ROUNDING = 1e-12  # a decrease below this share of the model's value cannot be seen in it


def natural_length(model: Model) -> float:
    """Return (p!·‖g‖/σ)^(1/p), the length at which the regularizer's gradient is as large as g."""
    power = factorial(model.order) * np.linalg.norm(model.slope) / model.sigma
    return float(power ** (1 / model.order))


@dataclass
class Newton(SubproblemSolver):
    """Cubic-regularized Newton steps on the model, with its exact polynomial derivatives.

    It only descends from s = 0, so it finds the nearest minimizer and keeps M ≤ f(x). Each
    iteration contracts the tensor a few times and factorizes one n × n matrix.
    """

    max_iterations: int = 200

    def solve(self, model: Model) -> Proposal:
        step, value = np.zeros(model.tensor.n), 0.0
        length = natural_length(model)
        if not 0 < length < np.inf:
            return model.propose(step)
        gradient, spectrum = model.slope, self._curvature(model, step)
        damping = float(np.linalg.norm(gradient)) / length**2
        for _ in range(self.max_iterations):
            if spectrum is None or not 0 < damping < np.inf:
                break
            move, shift = minimize_regularized(gradient, spectrum, damping, order=2)
            expected = (shift * (move @ move) - gradient @ move) / 2
            trial = step + move
            trial_value, trial_gradient = model.value(trial), model.gradient(trial)
            if expected > _ROUNDING * abs(value):
                better = bool(value - trial_value >= expected / 10)
            else:
                better = bool(np.linalg.norm(trial_gradient) < np.linalg.norm(gradient))
            if not better:
                damping *= 10
                continue
            step, value, gradient, damping = trial, trial_value, trial_gradient, damping / 10
            proposal = model.propose(step)
            if proposal.certified:
                return proposal
            spectrum = self._curvature(model, step)
        return model.propose(step)

    def refusal(self, setting: Setting) -> str | None:
        return None if self.max_iterations >= 1 else "solver.max_iterations must be at least 1"

    @staticmethod
    def _curvature(model: Model, step: Array) -> Spectrum | None:
        hessian = model.hessian(step)
        return Spectrum.of(hessian) if np.isfinite(hessian).all() else None
