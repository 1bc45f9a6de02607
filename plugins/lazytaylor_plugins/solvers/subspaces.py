"""The cubic model's minimizer from products with its matrix, where eigenvalues cost too much."""

import math

import numpy as np

from lazytaylor import Array, Model, Proposal, Spectrum
from lazytaylor_plugins.solvers.secular import minimize_regularized

_DEPENDENT = 1e-8  # the share of a direction that must be new
_ROUNDING = 1e-15  # of the model's value: a smaller gain cannot be seen
_SPARE_ITERATIONS = 20  # beyond 2n, which rounding may need where n would do

_Line = tuple[Array, Array]  # a direction, and T times it


def minimize_in_subspaces(model: Model, tolerance: float) -> Proposal:
    """Conjugate gradients, with each iterate as the global minimizer in the space of the last one,
    the way to it, and the preconditioned gradient. So T need not be positive.

    It ends when the paper's conditions hold, or the step is right to about `tolerance`.
    """
    tensor, slope = model.tensor, model.slope
    enough = tolerance * _length(slope)
    basis = images = np.empty((0, slope.size))  # orthonormal rows, and T times each
    step, gradient, shift, gain = np.zeros(slope.size), slope, None, 0.0
    for count in range(1, 2 * slope.size + _SPARE_ITERATIONS):
        new = _orthonormal(tensor.precondition(gradient, shift), basis, images)
        new = new or _orthonormal((gradient, tensor.contract(gradient, 1)), basis, images)
        if new is None:
            break
        basis, images = np.concatenate([basis, [new[0]]]), np.concatenate([images, [new[1]]])
        slopes = basis.dot(slope)
        weights, shift = _minimize(slopes, basis.dot(images.T), model.sigma)
        step, square = weights.dot(basis), weights.dot(weights)
        gradient = slope + weights.dot(images) + shift * step
        predicted = float(shift * square - slopes.dot(weights)) / 2
        size, gain, before = _length(gradient), predicted - shift * square / 3, gain
        if (is_flat := size <= shift * math.sqrt(square) / 2) or size <= enough:
            return Proposal(step, predicted, bool(is_flat and gain > 0))
        if not gain - before > max(_ROUNDING, tolerance**2 / count) * gain:  # Nash and Sofer (1990)
            break
        if len(basis) > 1:  # the last iterate was along the first row, and now this one will be
            turn = np.linalg.qr(np.array([weights, np.eye(len(basis))[0]]).T)[0].T
            basis, images = turn @ basis, turn @ images
    return model.propose(step)


def _minimize(slopes: Array, matrix: Array, sigma: float) -> tuple[Array, float]:
    """The step, and the μ with (T + μI)s = −g."""
    if not np.isfinite(matrix).all():
        return np.zeros(slopes.size), 0.0
    if slopes.size == 1 and (bend := matrix.item()) > 0:  # the usual case, at the least cost
        pull = math.sqrt(2 * sigma) * math.sqrt(abs(slopes.item()))
        step = -2 * slopes / (bend + math.hypot(bend, pull))
        return step, sigma / 2 * abs(step.item())
    spectrum = Spectrum(*np.linalg.eigh((matrix + matrix.T) / 2))
    return minimize_regularized(slopes, spectrum, sigma, order=2)


def _orthonormal(line: _Line, basis: Array, images: Array) -> _Line | None:
    """What is new in it, at length 1; None if nothing is."""
    direction, image = line
    size = left = _length(direction)
    for _ in range(2 if len(basis) else 0):  # once is not enough when little is left
        shares = basis.dot(direction)
        direction, image = direction - shares.dot(basis), image - shares.dot(images)
        left = _length(direction)
    return (direction / left, image / left) if _DEPENDENT * size < left < math.inf else None


def _length(vector: Array) -> float:
    return math.sqrt(vector.dot(vector))
