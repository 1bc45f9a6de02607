"""Which steps a secant tensor may learn from, and how far."""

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
from lazytaylor_plugins.linalg import eigh, norm

_INDEPENDENT = 1e-7  # the least eigenvalue of the pairs' correlations
HERMITE_RANGE = (0.1, 3.0)  # a cubic is trusted to change a curvature by this much
_SOFT = 1e-3  # within bounds σ alone holds back the first step, so that it may reach them
_DAMPED = 0.2  # of the model's curvature: what is left where f has bent down
_WILD = 1e3  # a step that raised f by this many predictions says nothing about this place


def is_informative(step: Step) -> bool:
    """Whether the step has moved, to a point near enough to tell of the place that it left."""
    tame = step.decrease > 0 or -step.decrease < _WILD * step.proposal.predicted
    return (
        step.trial.finite
        and len(step.trial.derivatives) >= step.model.order
        and step.moved
        and tame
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
    """s and y. The two values turn y's mean curvature into that where the next step starts."""
    s = step.trial.x - step.origin.x
    y = step.trial.derivatives[1] - step.origin.derivatives[1]
    curvature = float(s.dot(y))
    slopes = 2 * float(step.origin.derivatives[1].dot(s)) + curvature
    skew = 6 * (step.origin.f - step.trial.f) + 3 * slopes
    if hermite and curvature > 0 and abs(skew) > step.blur:
        factor = 1 + (skew if accepted else -skew) / curvature
        y *= min(max(factor, HERMITE_RANGE[0]), HERMITE_RANGE[1])
    return s, y


def first_identity(point: Point, scale: Array | None) -> float:
    """The curvature that gives a first step of scaled length 1."""
    gradient = point.projected_gradient
    assert gradient is not None
    size = norm(gradient if scale is None else gradient * scale)
    return size if point.box is None else _SOFT * size


def absolute(tensor: Tensor, point: Point) -> Tensor:
    """Return the matrix with the absolute values of its eigenvalues.

    A negative eigenvalue of a secant matrix is more often stale than real. But f need not be
    convex across an active bound, so those variables are left out first.
    """
    convex = tensor
    if point.box is not None:
        active = point.box.holds(point.x, point.derivatives[1])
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
    """Powell's mean of y and the model's own `image` of s, which keeps BFGS positive."""
    expected = s.dot(image)
    share = (1 - _DAMPED) * expected / (expected - s.dot(y))
    return np.asarray(share * y + (1 - share) * image)


def block_bfgs(start: Array, steps: Array, changes: Array) -> Array | None:
    """The diagonal `start`, updated to meet all pairs (rows) at once, after Schnabel (1983). None
    unless one convex quadratic nearly explains them.

    SR1 meets them too, but its guess for the other directions can have either sign and any size.
    """
    sizes = np.sqrt(np.vecdot(steps, changes))[:, None]
    steps, changes = steps / sizes, changes / sizes
    if not np.isfinite(products := steps @ changes.T).all():
        return None
    values, vectors, _ = eigh((products + products.T) / 2)
    if not values[0] > max(_INDEPENDENT, np.abs(products - products.T).max() ** 2):
        return None
    roots = np.sqrt(start)
    learnt = vectors.T @ changes / np.sqrt(values)[:, None]
    seen = roots[:, None] * np.linalg.qr((steps * roots).T)[0]
    matrix = np.diag(start) - seen @ seen.T + learnt.T @ learnt
    return matrix if np.isfinite(matrix).all() else None
