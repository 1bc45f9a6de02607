"""The secular equations of regularized and trust-region steps.

With H = Q·diag(λ)·Qᵀ, the gradient g and a shift μ, the step is s(μ) = −(H + μI)⁻¹g. Its length
costs O(n) once Qᵀg is known, so one eigendecomposition serves every σ and every radius. See
Nocedal and Wright, Numerical Optimization, section 4.3; and for the regularized step Cartis, Gould
and Toint (2011), Adaptive cubic regularisation methods for unconstrained optimization, part I.
"""

import math

import numpy as np

from lazytaylor import Array, Spectrum

_TINY = 1e-150  # its square is still a float
_HARD_CASE = np.finfo(float).eps ** 2
_TOLERANCE = 1e-10  # on the logarithm of the secular equation
_MAX_ITERATIONS = 100  # bisection alone needs fewer than 60
_LEAST_SHIFT = 1e-20  # times ‖g‖/Δ: too small to change a step, but σ must be positive
TARGET = 0.9  # of the radius: Newton's iterates approach their target from outside


def minimize_regularized(
    gradient: Array, spectrum: Spectrum, sigma: float, order: int
) -> tuple[Array, float]:
    """Return the global minimizer s of ⟨g, s⟩ + ⟨Hs, s⟩/2 + σ‖s‖ᵖ⁺¹/(p + 1)!, and its shift μ."""
    values, vectors, rest = spectrum
    weight = sigma / math.factorial(order)
    components = gradient.dot(vectors)
    if len(values) == len(gradient):
        coordinates, shift = _solve_diagonal(values, components, weight, order - 1)
        return vectors.dot(coordinates), shift
    # All the other directions share one eigenvalue, so only the gradient's among them counts.
    outside = gradient - vectors.dot(components)
    size = math.sqrt(outside.dot(outside))
    coordinates, shift = _solve_diagonal(
        np.concatenate((values, (rest,))), np.concatenate((components, (size,))), weight, order - 1
    )
    outside *= coordinates[-1] / size if size else 0.0
    return vectors.dot(coordinates[:-1]) + outside, shift


def predicted_decrease(gradient: Array, step: Array, shift: float) -> float:
    """Return −⟨g, s⟩ − ⟨Hs, s⟩/2 for s = s(μ), with no product with H and no terms that cancel."""
    return float(shift * step.dot(step) - gradient.dot(step)) / 2


def trust_region_shift(gradient: Array, spectrum: Spectrum | None, radius: float) -> float:
    """Return about the least μ > 0 with ‖(|H| + μI)⁻¹g‖ ≤ Δ, by Newton's method on 1/‖s(μ)‖.

    Only the spectrum's eigenvectors count. Without a spectrum, μ is next to 0.
    """
    shift = _LEAST_SHIFT * math.sqrt(gradient.dot(gradient)) / radius
    if spectrum is None:
        return shift
    values, components = np.abs(spectrum.values), gradient.dot(spectrum.vectors)
    for _ in range(_MAX_ITERATIONS):
        shifted = values + shift
        step = components / shifted
        length = math.sqrt(square := step.dot(step))
        if not radius < length < math.inf:
            break
        shift += (length / (TARGET * radius) - 1) * float(square / step.dot(step / shifted))
    return shift


def _solve_diagonal(
    values: Array, gradient: Array, weight: float, power: int
) -> tuple[Array, float]:
    """Solve μ = weight·‖s(μ)‖^power, μ ≥ −λ_min, by Newton's method on logarithms in a bracket."""
    lowest = int(values.argmin())
    least_shift = max(0.0, -float(values[lowest]))
    gaps = values  # the unknown is μ − least_shift, which keeps its digits however small
    if least_shift and power:
        # The hard case is the limit of a vanishing component. One far below rounding stands in.
        least = _HARD_CASE * least_shift * (least_shift / weight) ** (1 / power)
        gaps, gradient = values + least_shift, gradient.copy()
        gradient[lowest] = math.copysign(max(abs(gradient[lowest]), least), gradient[lowest])
    size = math.sqrt(gradient.dot(gradient))
    if not _TINY < size < 1 / _TINY or not math.isfinite(gaps.dot(gaps)):
        return np.zeros_like(gradient), least_shift
    if not power:
        shift = max(weight, 2 * least_shift)
        return gradient / (-shift - values), shift

    log_weight = math.log(weight)
    low, high = math.log(_TINY), (log_weight + power * math.log(size)) / (power + 1)
    at = high
    if gaps[lowest] > _TINY:  # no step is longer than Newton's, and most are nearly as long
        newton_step = gradient / gaps
        square = max(newton_step.dot(newton_step), _TINY)
        at = max(low, min(high, log_weight + power / 2 * math.log(square)))
    for _ in range(_MAX_ITERATIONS):
        excess = math.exp(at)
        shifted = gaps + excess
        step = gradient / shifted
        square = float(step.dot(step))
        if not 0 < square < math.inf:
            residual, newton = (1.0 if square else -1.0), math.nan
        else:
            residual = log_weight + power / 2 * math.log(square) - math.log(least_shift + excess)
            if abs(residual) <= _TOLERANCE or high - low <= _TOLERANCE / 100:
                break
            rate = power * float(step.dot(step * (excess / shifted))) / square
            newton = at + residual / (rate + excess / (least_shift + excess) or _TINY)
        low, high = (at, high) if residual > 0 else (low, at)
        at = newton if low < newton < high else (low + high) / 2
    return -step, least_shift + excess
