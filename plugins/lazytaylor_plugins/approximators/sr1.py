"""The symmetric rank-one (SR1) matrix of `fast` for a few variables.

The rows of S are the steps s, and those of Y the changes y of the gradient. With the initial
diagonal matrix B₀ and the secant errors U = Y − S·B₀, one SR1 update for each pair gives

    B = B₀ + Uᵀ·M⁻¹·U,

where M is the symmetric matrix whose entry (i, j) is ⟨sᵢ, uⱼ⟩ if pair j is no newer than pair i.
That is the compact form of Byrd, Nocedal and Schnabel (1994); see Nocedal and Wright, Numerical
Optimization, section 7.2. It lets B₀ and the scale of the variables change at every step.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesv

from lazytaylor import (
    Array,
    Block,
    DenseTensor,
    Evaluator,
    Point,
    Setting,
    SpectralTensor,
    Spectrum,
    Step,
    Tensor,
)
from lazytaylor_plugins.approximators.secants import (
    SecantMatrix,
    absolute,
    block_bfgs,
    first_identity,
    hermite_pair,
)

# B₀ is this times ‖y‖/‖s‖: unexplored directions tend to have less curvature than the steps had.
_INITIAL_CURVATURE = 0.5
_RELATIVE_SHIFT, _TINY = 1e-15, 1e-300  # relative and absolute, of M's diagonal
_DEPENDENT = 1e-10  # relative eigenvalue of a Gram matrix, below which a direction is rounding
_UNBALANCED = 30.0  # the ratio of lengths at which the variables are rescaled
_CORRELATION_POWER = 4  # the correlation of sᵢ and yᵢ to this power weighs yᵢ/sᵢ in B₀
_REBALANCE_EVERY = 3  # pairs; so the scale rests on some that were taken in the last one

# The default memory: enough pairs to fill the matrix twice, at a small cost.
_MAX_PAIRS, _MIN_PAIRS, _ENTRIES = 100, 8, 100_000


@dataclass
class SR1(SecantMatrix):
    """A multiple of the identity plus SR1 terms, rebuilt from the last `pairs` at every step.

    It makes no calls but on spare workers, and a few to measure units that are far from 1. With
    fewer pairs than variables it takes O(n · pairs) memory. The flags switch its parts off for an
    ablation: see docs/method.md.
    """

    def memory(self, setting: Setting) -> int:
        return 5 * 8 * setting.n * self._capacity(setting.n)

    def start(self, setting: Setting) -> None:
        super().start(setting)
        shape = (self._capacity(setting.n), setting.n)
        self._steps, self._changes = np.empty(shape), np.empty(shape)  # rings, scaled
        self._count = 0
        can_probe = setting.oracle_order > 0 and shape[0] >= setting.n
        self._spare = min(setting.workers - 1, setting.n) if can_probe else 0
        self._axes = np.arange(self._spare)
        # Few pairs say little of many variables, and a scale would cost as much as the rest.
        self._learns_scale = self.scale_variables and shape[0] >= setting.n
        # From gradients and without bounds it saves too few calls for the time that it takes.
        pays = setting.box is not None or not setting.oracle_order
        self._learns_diagonal = pays if self.diagonal is None else self.diagonal
        self._uses_block_update = setting.box is not None if self.block is None else self.block
        self._scale: Array | None = None
        self._units: Array | None = None
        self._identity = 0.0
        self._tensor: Tensor | None = None

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        if self._tensor is None:
            if self.scale_variables:
                self._scale = self._units = oracle.units(point)
            self._identity = first_identity(point, self._scale)
            self._tensor = self._rebuild(point)
        return self._tensor

    def lookahead(self, x: Array, oracle: Evaluator) -> Array | None:
        """Return a probe along one axis for each spare worker, the axes taking turns."""
        if not self._spare:
            return None
        self._axes = (self._axes + self._spare) % self.setting.n
        self._probes = x + np.diag(oracle.fd_steps(x))[self._axes]
        return self._probes

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        trial = step.trial
        if not self._learns_from(step, accepted):
            return step.model.tensor
        self._remember(*hermite_pair(step, accepted, self.hermite), accepted)
        if accepted and self.scale_variables:
            self._adopt_units(oracle.units(trial))
        if accepted and self._spare:
            for probe, gradient in zip(
                self._probes, oracle.derivative(self._probes, 1), strict=True
            ):
                if np.isfinite(gradient).all():
                    self._remember(probe - trial.x, gradient - trial.derivatives[1], False)
        self._tensor = self._rebuild(trial if accepted else step.origin)
        return self._tensor

    def _capacity(self, n: int) -> int:
        return self.pairs or min(2 * n + 4, _MAX_PAIRS, max(_MIN_PAIRS, _ENTRIES // n))

    def _remember(self, s: Array, y: Array, accepted: bool) -> None:
        if self._scale is not None:
            s, y = s / self._scale, y * self._scale
        newest = self._count % len(self._steps)
        self._steps[newest], self._changes[newest] = s, y
        self._count += 1
        due = self._learns_scale and self._count % _REBALANCE_EVERY == 0
        if due and self._rescale(self._curvatures()):
            return
        if not self._identity or (
            s.dot(y) > 0 and (self._count == 1 or (accepted and self.rescale_identity))
        ):
            self._fit_identity(s, y)

    def _fit_identity(self, s: Array, y: Array) -> None:
        ratio = _INITIAL_CURVATURE * math.sqrt(y.dot(y) / s.dot(s))
        self._identity = ratio if 0 < ratio < math.inf else self._identity

    def _adopt_units(self, units: Array | None) -> None:
        """Rescale to the variables' units, if they were measured anew since the last step."""
        if units is not self._units:
            self._units = units
            ratios = (1.0 if self._scale is None else self._scale) / (
                1.0 if units is None else units
            )
            self._rescale(np.broadcast_to(ratios**2, self.setting.n))

    def _curvatures(self) -> Array:
        """Return each variable's root mean square of y over that of s."""
        steps, changes = self._steps[: self._count], self._changes[: self._count]
        weights = 1 / np.vecdot(np.abs(steps), np.abs(changes))  # so that every pair counts alike
        return np.asarray(np.sqrt(weights.dot(changes * changes) / weights.dot(steps * steps)))

    def _rescale(self, curvatures: Array) -> bool:
        """Even out these curvatures of the scaled variables, if they are far apart."""
        newest = (self._count - 1) % len(self._steps)
        factors = _balancing_factors(curvatures, self._steps[newest])
        if factors is None:
            return False
        self._steps[: self._count] /= factors
        self._changes[: self._count] *= factors
        self._scale = factors if self._scale is None else self._scale * factors
        self._fit_identity(self._steps[newest], self._changes[newest])
        return True

    def _rebuild(self, point: Point) -> Tensor:
        tensor = self._matrix_at(point)
        if self.absolute:
            tensor = absolute(tensor, point)
        tensor.scale = self._scale
        return tensor

    def _matrix_at(self, point: Point) -> Tensor:
        """Return the SR1 matrix, in the scaled variables. It does not depend on the point."""
        n, identity = self.setting.n, self._identity
        steps, changes = self._steps[: self._count], self._changes[: self._count]
        oldest, is_full = self._count % len(self._steps), len(self._steps) >= n
        if not self._count:
            return _multiple_of_identity(n, identity)
        start = self._diagonal(steps, changes) if is_full and self._learns_diagonal else identity
        if is_full and self._uses_block_update and self._count < n:
            matrix = block_bfgs(np.full(n, start), steps, changes)
            if matrix is not None:
                return DenseTensor(matrix, symmetric=True)
        errors = changes - start * steps
        middle = _middle_matrix(steps, errors, oldest)
        if is_full or 2 * len(steps) >= n:
            return _sr1_matrix(start, middle, errors)
        if not np.isfinite(gram := errors @ errors.T).all():
            return _multiple_of_identity(n, identity)
        to_basis = _orthonormalizer(gram)  # every SR1 term lies in the span of the errors
        values, vectors, _ = _sr1_matrix(identity, middle, gram @ to_basis).spectrum
        return SpectralTensor(Spectrum(values, ((to_basis @ vectors).T @ errors).T, identity))

    def _diagonal(self, steps: Array, changes: Array) -> Array:
        """Return B₀, with each entry moved towards |yᵢ/sᵢ| as far as sᵢ and yᵢ are correlated."""
        products = steps * changes
        weights = 1 / abs(products).sum(axis=1)
        s_norms = np.sqrt(weights.dot(steps * steps))
        y_norms = np.sqrt(weights.dot(changes * changes))
        correlations = np.fmax(weights.dot(products) / (s_norms * y_norms), 0.0)
        ratios = y_norms / (s_norms * self._identity)
        return np.asarray(self._identity * ratios ** (correlations**_CORRELATION_POWER))


def _orthonormalizer(gram: Array) -> Array:
    """Return C such that the rows of CᵀU are an orthonormal basis for those of U, given UUᵀ."""
    lengths = np.sqrt(np.diag(gram))
    lengths[lengths == 0] = 1.0
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = values > _DEPENDENT * values[-1]
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None])


def _balancing_factors(curvatures: Array, step: Array) -> Array | None:
    """Return units proportional to 1/√curvature, or None if the curvatures are near enough.

    `step` keeps its scaled length, so that σ keeps its meaning.
    """
    if curvatures.max() <= _UNBALANCED**2 * curvatures.min():  # the usual case, at the least cost
        return None
    known = np.isfinite(curvatures) & (curvatures > 0)
    offsets = -np.log(curvatures[known]) / 2
    if not known.any() or np.ptp(offsets) <= np.log(_UNBALANCED):
        return None
    factors = np.ones(step.size)
    factors[known] = np.exp(offsets - np.median(offsets))
    factors *= np.linalg.norm(step / factors) / np.linalg.norm(step)
    return factors if np.isfinite(factors).all() and factors.all() else None


def _middle_matrix(steps: Array, errors: Array, oldest: int) -> Array:
    """Return M. The pairs are in a ring that starts at `oldest`."""
    products = steps.dot(errors.T)
    indices, shifts = _layout(len(steps), oldest)
    # A pair that is already met would make M singular, so its diagonal is shifted by a rounding.
    return np.asarray(products.take(indices) * shifts[0] + shifts[1])


@functools.lru_cache(maxsize=64)
def _layout(pairs: int, oldest: int) -> tuple[NDArray[np.intp], tuple[Array, Array]]:
    """Return the flat indices that take M from S·Uᵀ, and the factor and term that shift it."""
    order, indices = (
        (np.arange(pairs) - oldest) % max(pairs, 1),
        np.arange(pairs**2).reshape(pairs, pairs),
    )
    unit = np.eye(pairs)
    return np.where(order[:, None] > order, indices, indices.T), (
        1 + _RELATIVE_SHIFT * unit,
        _TINY * unit,
    )


def _sr1_matrix(start: Array | float, middle: Array, errors: Array) -> Tensor:
    """Return B₀ + Uᵀ·M⁻¹·U with the diagonal B₀ = `start`; or B₀ alone if that is not finite."""
    size = errors.shape[1]
    if size:  # LAPACK directly: at small n the overhead of a call is the cost
        *_, solved, singular = dgesv(middle, errors)
        half = errors.T.dot(solved) / 2
        matrix = half + half.T
        matrix.flat[:: size + 1] += start
        if not singular and math.isfinite(matrix.sum()):
            return DenseTensor(matrix, symmetric=True)
    return SpectralTensor(Spectrum(np.full(size, start), np.eye(size)))


def _multiple_of_identity(n: int, factor: float) -> Tensor:
    return SpectralTensor(Spectrum(np.zeros(0), np.zeros((n, 0)), factor))
