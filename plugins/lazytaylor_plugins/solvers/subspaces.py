"""The cubic model's minimizer from products with its matrix T, where eigenvalues cost too much.

M(s) = ⟨g, s⟩ + ⟨Ts, s⟩/2 + σ‖s‖³/6. Each iterate is the global minimizer of M in the span of the
last two and the preconditioned ∇M. That is the conjugate gradient method if σ = 0, and needs no
positive definite T. The test on the decrease is that of Nash and Sofer (1990).
"""

import math

import numpy as np

from lazytaylor import Array, Model, Proposal, Spectrum
from lazytaylor_plugins.linalg import norm
from lazytaylor_plugins.solvers.secular import minimize_regularized

_DEPENDENT = 1e-8  # the share of a direction that must be new
_SPARE_ITERATIONS = 20  # beyond 2n, which rounding may need where n would do

_Direction = tuple[Array, Array]  # a direction, and T times it


def minimize_in_subspaces(model: Model, tolerance: float) -> Proposal:
    """Return a step that meets the paper's conditions, or is right to about `tolerance`."""
    tensor, g = model.tensor, model.slope
    enough = tolerance * norm(g)
    basis = images = np.empty((0, g.size))  # orthonormal rows, and T times each
    step, gradient, shift, decrease = np.zeros(g.size), g, None, 0.0
    for count in range(1, 2 * g.size + _SPARE_ITERATIONS):
        new = _orthonormal(tensor.precondition(gradient, shift), basis, images)
        new = new or _orthonormal((gradient, tensor.contract(gradient, 1)), basis, images)
        if new is None:
            break
        basis, images = np.concatenate([basis, [new[0]]]), np.concatenate([images, [new[1]]])
        components = basis.dot(g)
        weights, shift = _minimize(components, basis.dot(images.T), model.sigma)
        step, square = weights.dot(basis), weights.dot(weights)
        gradient = g + weights.dot(images) + shift * step
        predicted = float(shift * square - components.dot(weights)) / 2
        size, decrease, before = norm(gradient), predicted - shift * square / 3, decrease
        if (is_stationary := size <= shift * math.sqrt(square) / 2) or size <= enough:
            return Proposal(step, predicted, bool(is_stationary and decrease > 0))
        if not decrease - before > tolerance**2 / count * decrease:
            break
        if len(basis) > 1:  # the last iterate was along the first row, and now this one will be
            rotation = np.linalg.qr(np.array([weights, np.eye(len(basis))[0]]).T)[0].T
            basis, images = rotation @ basis, rotation @ images
    return model.propose(step)


def _minimize(components: Array, matrix: Array, sigma: float) -> tuple[Array, float]:
    """Return the minimizer within a subspace, and the μ with (T + μI)s = −g."""
    if not np.isfinite(matrix).all():
        return np.zeros(components.size), 0.0
    if (
        components.size == 1 and (curvature := matrix.item()) > 0
    ):  # the usual case, at the least cost
        root = math.sqrt(2 * sigma) * math.sqrt(abs(components.item()))
        step = -2 * components / (curvature + math.hypot(curvature, root))
        return step, sigma / 2 * abs(step.item())
    spectrum = Spectrum.of((matrix + matrix.T) / 2)
    return minimize_regularized(components, spectrum, sigma, order=2)


def _orthonormal(candidate: _Direction, basis: Array, images: Array) -> _Direction | None:
    """Return its normalized component orthogonal to the basis, or None if that is rounding."""
    direction, image = candidate
    size = left = norm(direction)
    for _ in range(2 if len(basis) else 0):  # once is not enough when little is left
        shares = basis.dot(direction)
        direction, image = direction - shares.dot(basis), image - shares.dot(images)
        left = norm(direction)
    return (direction / left, image / left) if _DEPENDENT * size < left < math.inf else None
