"""A local minimizer of the model of a sum of squares."""

from dataclasses import dataclass

import numpy as np

from lazytaylor import Array, Model, Proposal, Setting, Spectrum, SubproblemSolver
from lazytaylor_plugins.approximators.residual_model import ResidualTensor
from lazytaylor_plugins.solvers.secular import minimize_regularized

_TRIES, _STIFFENING, _RELIEF = 60, 3.0, 30.0
_ROUNDING = 1e-12  # a gain below this share of the model's value cannot be seen in it
_SETTLED = 1e-3  # a gain, as a share of the model's fall and of what is left of f


@dataclass
class TensorNewton(SubproblemSolver):
    """Newton's or Gauss and Newton's steps on the model, each with the exact regularizer.

    It starts from s = 0, so it ends at a near minimizer. It stops when the model gains little.
    """

    certifies = False

    max_iterations: int = 12

    def refusal(self, setting: Setting) -> str | None:
        if self.max_iterations < 1:
            return "solver.max_iterations must be at least 1"
        return None if setting.order <= 2 else f"it needs order=1 or 2, not {setting.order}"

    def solve(self, model: Model) -> Proposal:
        step, value, damping = np.zeros(model.tensor.n), 0.0, 0.0
        height = model.tensor.value if isinstance(model.tensor, ResidualTensor) else np.inf
        for _ in range(self.max_iterations):
            lower, damping = _descend(model, step, value, damping / _RELIEF)
            if lower is None:
                break
            gain, (step, value) = value - lower[1], lower
            if gain < _SETTLED * min(-value, height + value):
                break
        return model.propose(step)


def _descend(
    model: Model, step: Array, value: float, damping: float
) -> tuple[tuple[Array, float] | None, float]:
    """A lower step and its value; and Levenberg's damping of the move that found it."""
    (values, vectors, rest), gradient = _bowl(model, step), model.smooth_gradient(step)
    along, lowest = step @ vectors, max(0.0, -values.min())
    for _ in range(_TRIES):
        # The parabola about this step, as one about 0, where the regularizer has its centre.
        bowl = Spectrum(values + damping, vectors, rest + damping)
        slope = gradient - vectors @ (bowl.values * along)
        trial, shift = minimize_regularized(slope, bowl, model.sigma, model.order)
        move = trial - step
        for found in (trial, step + move / 2):
            if (lower := model.value(found)) < value:
                return (found, lower), damping
        stiffness = (move @ vectors) ** 2 @ (bowl.values + shift)
        if not stiffness > _ROUNDING * abs(value):
            break
        damping = max(damping, lowest) + _STIFFENING * float(stiffness / (move @ move))
    return None, damping


def _bowl(model: Model, step: Array) -> Spectrum:
    if isinstance(model.tensor, ResidualTensor):
        return model.tensor.bowl(step)
    return Spectrum(*np.linalg.eigh(model.smooth_hessian(step)))
