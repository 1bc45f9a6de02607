"""What the quasi-Newton approximators share.

A secant pair is a step s and the change y of the gradient along it. See Nocedal and Wright,
Numerical Optimization, chapter 6; and section 18.3 for Powell's damping.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf

from lazytaylor import (
    Array,
    DenseTensor,
    Point,
    Setting,
    SpectralTensor,
    Spectrum,
    Step,
    Tensor,
    TensorApproximator,
)
from lazytaylor_plugins.adapters.free import hit_singular_bound
from lazytaylor_plugins.linalg import norm

HERMITE_RANGE = (0.1, 3.0)  # the factors by which a cubic may correct a curvature
_FIRST_WITHIN_BOUNDS = 1e-3  # so that σ alone limits the first step, which may reach a bound
_DAMPING = 0.2  # the least ⟨s, y⟩ of a damped pair, relative to ⟨s, Bs⟩
_MAX_INCREASE = 1e3  # times the predicted decrease: such a trial point is too far to be of use


def is_informative(step: Step) -> bool:
    """Return whether the step gives a secant pair that describes f near its origin."""
    is_near = step.decrease > 0 or -step.decrease < _MAX_INCREASE * step.proposal.predicted
    return (
        step.trial.finite
        and len(step.trial.derivatives) >= step.model.order
        and step.moved
        and is_near
        and not hit_singular_bound(step)
    )


@dataclass
class SecantMatrix(TensorApproximator):
    """The options of `sr1` and `lbfgs`. They are the same, since `fast` picks one by size."""

    accurate = False

    pairs: int | None = None
    hermite: bool = True
    rescale_identity: bool = True
    absolute: bool = True
    use_rejected: bool = True
    scale_variables: bool = True
    diagonal: bool | None = None
    block: bool | None = None

    def refusal(self, setting: Setting) -> str | None:
        if self.pairs is not None and self.pairs < 1:
            return f"approximator.pairs must be at least 1, not {self.pairs}"
        return None if setting.order == 2 else f"it needs order=2, not {setting.order}"

    def _learns_from(self, step: Step, accepted: bool) -> bool:
        return is_informative(step) and (accepted or self.use_rejected)


def hermite_pair(step: Step, accepted: bool, hermite: bool = True) -> tuple[Array, Array]:
    """Return s and y, with y scaled to the curvature at the end where the next step starts.

    That curvature is of the cubic that interpolates f and its derivative at both ends.
    """
    s = step.trial.x - step.origin.x
    y = step.trial.derivatives[1] - step.origin.derivatives[1]
    curvature = float(s.dot(y))
    both_ends = 2 * float(step.origin.derivatives[1].dot(s)) + curvature
    third_order = 6 * (step.origin.f - step.trial.f) + 3 * both_ends
    if hermite and curvature > 0 and abs(third_order) > step.noise_floor:
        factor = 1 + (third_order if accepted else -third_order) / curvature
        y *= min(max(factor, HERMITE_RANGE[0]), HERMITE_RANGE[1])
    return s, y


def first_identity(point: Point, scale: Array | None) -> float:
    """Return the curvature that gives a first step of scaled length 1."""
    gradient = point.projected_gradient
    assert gradient is not None
    size = norm(gradient if scale is None else gradient * scale)
    return size if point.box is None else _FIRST_WITHIN_BOUNDS * size


def absolute(tensor: Tensor, point: Point) -> Tensor:
    """Return the matrix with the absolute values of its eigenvalues.

    A negative eigenvalue of a secant matrix is more often stale than real. But f need not be
    convex across an active bound, so those variables are left out first.
    """
    convex = tensor
    if point.box is not None:
        active = point.box.active(point.x, point.derivatives[1])
        if 0 < np.count_nonzero(active) < active.size:
            if _is_positive(tensor):
                return tensor
            convex = tensor.on_face(~active)
    values, vectors, rest = convex.spectrum
    return SpectralTensor(Spectrum(np.abs(values), vectors, rest))


def _is_positive(tensor: Tensor) -> bool:
    """Return whether the matrix is positive definite, for a dense one without its spectrum."""
    if isinstance(tensor, DenseTensor):
        return not dpotrf(tensor.dense().T)[1]
    return bool((tensor.spectrum.values > 0).all())


def damped(s: Array, y: Array, image: Array) -> Array:
    """Return Powell's damped y, a mean of y and `image` = Bs that keeps BFGS positive definite."""
    expected = s.dot(image)
    if s.dot(y) >= _DAMPING * expected:
        return y
    share = (1 - _DAMPING) * expected / (expected - s.dot(y))
    return np.asarray(share * y + (1 - share) * image)


def block_bfgs(start: Array, steps: Array, changes: Array) -> Array | None:
    """Return the BFGS update of the diagonal `start` by all pairs (rows) at once (Schnabel, 1983).

    It is None unless one convex quadratic nearly explains the pairs. SR1 meets them all too, but
    its curvature in the other directions can have either sign and any size.
    """
    sizes = np.sqrt(np.vecdot(steps, changes))[:, None]
    steps, changes = steps / sizes, changes / sizes
    if not np.isfinite(products := steps @ changes.T).all():
        return None
    values, vectors, _ = Spectrum.of((products + products.T) / 2)
    if not values[0] > np.abs(products - products.T).max() ** 2:
        return None
    roots = np.sqrt(start)
    added = vectors.T @ changes / np.sqrt(values)[:, None]
    removed = roots[:, None] * np.linalg.qr((steps * roots).T)[0]
    matrix = np.diag(start) - removed @ removed.T + added.T @ added
    return matrix if np.isfinite(matrix).all() else None
