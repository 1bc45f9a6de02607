"""A local minimizer of the model of a sum of squares.

M(s) = m(s) + σ‖s‖ᵖ⁺¹/(p + 1)!, with m as in `residual_model`. Each iteration replaces m by a convex
quadratic about the current s, keeps the regularizer exact, and minimizes the sum globally. A move
that does not lower M is damped as in the Levenberg–Marquardt method.
"""

import math
from dataclasses import dataclass

import numpy as np

from lazytaylor import Array, Model, Proposal, Setting, Spectrum, SubproblemSolver
from lazytaylor_plugins.approximators.residual_model import ResidualTensor
from lazytaylor_plugins.solvers.secular import minimize_regularized, predicted_decrease

_DAMPING_TRIES, _DAMPING_FACTOR = 8, 3.0
# Iteration stops once it lowers the model by less than both these shares: of the model's whole
# decrease so far, and of the value of f that the model predicts.
_OF_DECREASE, _OF_PREDICTED_F = 1e-2, 1e-3


@dataclass
class TensorNewton(SubproblemSolver):
    """Newton or Gauss–Newton steps on the model, each with the exact regularizer.

    It starts from s = 0, so it ends at a near minimizer. It stops when the model decreases little.
    """

    certifies = False

    max_iterations: int = 12

    def refusal(self, setting: Setting) -> str | None:
        if self.max_iterations < 1:
            return "solver.max_iterations must be at least 1"
        return None if setting.order <= 2 else f"it needs order=1 or 2, not {setting.order}"

    def solve(self, model: Model) -> Proposal:
        tensor = model.tensor
        if not isinstance(tensor, ResidualTensor):
            spectrum = Spectrum.of(model.smooth_hessian(np.zeros(tensor.n)))
            return model.propose(self._iterate(model, spectrum, math.inf))
        # A certificate would cost as much as the step, and no bound rests on this model.
        if tensor.is_quadratic:
            gradient, spectrum = model.slope, tensor.convex_spectrum
            step, shift = minimize_regularized(gradient, spectrum, model.sigma, tensor.order)
            return Proposal(step, predicted_decrease(gradient, step, shift), certified=False)
        step = self._iterate(model, tensor.convex_spectrum, tensor.value)
        return Proposal(step, -tensor.value_change(step), certified=False)

    def _iterate(self, model: Model, spectrum: Spectrum, f: float) -> Array:
        """Return the last iterate. `spectrum` is the Hessian at s = 0, and `f` the value there."""
        step, value, damping, gradient = np.zeros(model.tensor.n), 0.0, 0.0, model.slope
        for iteration in range(self.max_iterations):
            if iteration:
                gradient, spectrum = _quadratic_at(model, step)
            damping /= _DAMPING_FACTOR
            lower, damping = _descend(model, step, value, gradient, spectrum, damping)
            if lower is None:
                break
            decrease, (step, value) = value - lower[1], lower
            if decrease < min(_OF_DECREASE * -value, _OF_PREDICTED_F * (f + value)):
                break
        return step


def _descend(
    model: Model, step: Array, value: float, gradient: Array, spectrum: Spectrum, damping: float
) -> tuple[tuple[Array, float] | None, float]:
    """Return a step with a lower M and that value, or None; and the damping that was needed."""
    values, vectors, rest = spectrum
    coordinates = step.dot(vectors)
    for _ in range(_DAMPING_TRIES):
        # The quadratic about this step is rewritten as one about 0, the regularizer's centre.
        damped = Spectrum(values + damping, vectors, rest + damping)
        at_zero = gradient - vectors.dot(damped.values * coordinates)
        trial, shift = minimize_regularized(at_zero, damped, model.sigma, model.order)
        if (lower := model.value(trial)) < value:
            return (trial, lower), damping
        move = trial - step
        curvature = (move.dot(vectors) ** 2).dot(damped.values + shift)
        if not curvature > 0:
            break
        increase = _DAMPING_FACTOR * float(curvature / move.dot(move))
        damping = max(damping, -values.min()) + increase
    return None, damping


def _quadratic_at(model: Model, step: Array) -> tuple[Array, Spectrum]:
    """Return the gradient and the Hessian of the model without its regularizer."""
    if isinstance(model.tensor, ResidualTensor):
        gradient, hessian = model.tensor.derivatives(step)
        return gradient, model.tensor.convexified(hessian, step)
    return model.smooth_gradient(step), Spectrum.of(model.smooth_hessian(step))
