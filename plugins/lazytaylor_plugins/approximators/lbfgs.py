"""The limited-memory BFGS matrix of `fast` for all but a few variables.

(s, y) is the newest secant pair and (s′, y′) an older one, each scaled to ⟨s, y⟩ = 1. On a
quadratic ⟨s, y′⟩ = ⟨s′, y⟩, so their difference measures how much the Hessian has changed. See
Nocedal and Wright, Numerical Optimization, section 7.2; Vlček and Lukšan (2013) for the conjugate
pairs; and Gilbert and Lemaréchal (1989) for the diagonal.
"""

import math
from dataclasses import dataclass

import numpy as np

from lazytaylor import Array, Block, Evaluator, Point, Setting, Step, Tensor
from lazytaylor_plugins.approximators.compact import CompactTensor
from lazytaylor_plugins.approximators.pairs import Pairs
from lazytaylor_plugins.approximators.secants import (
    SecantMatrix,
    damped,
    first_identity,
    hermite_pair,
)

_MAX_PAIRS = 200  # more would still save calls, but their own algebra grows with the cube
_VECTORS = 16  # that a step needs beside the pairs
# The initial matrix is this times a running mean of ‖y‖/‖s‖ and ‖y‖²/⟨s, y⟩: unexplored directions
# tend to have less curvature than the steps had.
_INITIAL_CURVATURE = 0.8
_ASYMMETRY = 0.1  # the most by which ⟨s, y′⟩ and ⟨s′, y⟩ differ where f counts as a quadratic
_STALE, _ALWAYS_KEPT = 0.3, 4  # the same, where an old pair belongs to another Hessian; pairs
_LEAST_LEFT = 0.05  # of a pair's curvature, once the last pair is taken out of it
_RESCALE_EVERY, _RESCALE_SHARE = 5, 8  # steps, or this part of the pairs: O(n · pairs) a step
_LEAST_RESCALING = 0.1  # the least change of a logarithm of the scale


@dataclass
class LBFGS(SecantMatrix):
    """BFGS updates of a learnt diagonal by the last `pairs`, in O(n · pairs) a step.

    By default it keeps 2n + 4 pairs, but at most 200, and no more than fit in `max_bytes`. The
    flags switch its parts off for an ablation: see docs/method.md.
    """

    max_bytes: int = 500_000_000
    forget: bool = True

    def memory(self, setting: Setting) -> int:
        return 8 * setting.n * (2 * self._capacity(setting.n) + _VECTORS)

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._tensor: CompactTensor | None = None
        self._units: Array | None = None
        self._diagonal: Array | None = None
        self._unscaled = 0  # pairs since the last change of scale

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        if self._tensor is None:
            self._units = oracle.units(point) if self.scale_variables else None
            self._identity = first_identity(point, self._units) or 1.0
            self._pairs = Pairs.none(self._capacity(self.setting.n), self._unit_scale())
            self._tensor = CompactTensor(self._pairs, self._identity)
        return self._tensor

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        tensor = step.model.tensor
        if self._pairs and not step.proposal.predicted > 0:  # rounding has spoilt the matrix
            self._pairs = Pairs.none(self._pairs.capacity, self._pairs.scale)
            self._tensor = tensor = CompactTensor(self._pairs, self._identity)
        if not self._learns_from(step, accepted):
            return tensor
        s, y = hermite_pair(step, accepted, self.hermite)
        if is_convex := s.dot(y) > 0:
            pair = self._conjugated(s, y)
        elif self.absolute:
            scale = self._pairs.scale
            pair = np.array([s, damped(s, y, tensor.contract(s / scale, 1) / scale)])
        else:
            return tensor
        pair /= np.sqrt(pair[0].dot(pair[1]))
        if not np.isfinite(pair).all():
            return tensor
        self._pairs = self._without_stale(self._pairs.with_pair(pair))
        if is_convex:  # a variable on an active bound says nothing of the others' curvature
            self._fit_start(s, y if step.trial.box is None else y * (s != 0))
        units = oracle.units(step.trial) if accepted and self.scale_variables else self._units
        if units is not self._units:
            self._units, self._diagonal = units, None
            self._rescale(self._unit_scale(), y)
        self._tensor = CompactTensor(self._pairs, self._identity)
        return self._tensor

    def _capacity(self, n: int) -> int:
        return self.pairs or max(1, min(2 * n + 4, _MAX_PAIRS, self.max_bytes // (16 * n)))

    def _unit_scale(self) -> Array:
        return np.ones(self.setting.n) if self._units is None else self._units

    def _conjugated(self, s: Array, y: Array) -> Array:
        """Return the pair, made conjugate to the last one if one quadratic explains both.

        The matrix then meets both secant conditions, as after an exact line search.
        """
        pairs, pair, curvature = self._pairs, np.array([s, y]), s.dot(y)
        if not pairs or self.block is False:
            return pair
        one, other = s.dot(pairs.newest[1]), y.dot(pairs.newest[0])
        is_quadratic = (one - other) ** 2 <= _ASYMMETRY**2 * curvature
        if is_quadratic and one * other <= (1 - _LEAST_LEFT) * curvature:
            pair -= other * pairs.newest
        return pair

    def _without_stale(self, pairs: Pairs) -> Pairs:
        """Drop the oldest pairs while no symmetric matrix explains both them and the newest."""
        asymmetry = np.abs(pairs.gram[0, -1, 1] - pairs.gram[1, -1, 0])
        stale = int(np.cumprod(asymmetry[:-_ALWAYS_KEPT] > _STALE).sum())
        return pairs.without_oldest(stale) if stale and self.forget else pairs

    def _fit_start(self, s: Array, y: Array) -> None:
        """Update the initial matrix: its multiple of the identity, and the variables' scale."""
        scale, is_first = self._pairs.scale, len(self._pairs) == 1
        step_square, change_square = _square(s / scale), _square(y * scale)
        curvature = (
            _INITIAL_CURVATURE
            * np.sqrt(change_square / s.dot(y))
            * (change_square / step_square) ** 0.25
        )
        if 0 < curvature < math.inf and (is_first or self.rescale_identity):
            last = curvature if is_first else self._identity
            self._identity = math.sqrt(curvature) * math.sqrt(last)
        if not self.scale_variables or self.diagonal is False:
            return
        units = self._unit_scale()
        self._diagonal = _updated_diagonal(self._diagonal, s / units, y * units)
        self._unscaled += 1
        if self._unscaled >= max(_RESCALE_EVERY, len(self._pairs) // _RESCALE_SHARE):
            logs = np.log(self._diagonal)
            wanted, self._unscaled = units * np.exp((logs.mean() - logs) / 2), 0
            if np.abs(np.log(wanted / scale)).max() > _LEAST_RESCALING:
                self._rescale(wanted, y)

    def _rescale(self, scale: Array, y: Array) -> None:
        if 0 < (factor := _square(y * scale) / _square(y * self._pairs.scale)) < math.inf:
            self._identity *= float(factor)
            self._pairs = self._pairs.rescaled(scale)


def _square(vector: Array) -> np.float64:
    return np.float64(vector.dot(vector))


def _updated_diagonal(diagonal: Array | None, s: Array, y: Array) -> Array:
    """Return the diagonal of the BFGS update of a diagonal matrix, first sized to the pair."""
    old = np.ones(s.size) if diagonal is None else diagonal
    added = y * y / s.dot(y)
    sized = old * (added / old).sum()
    removed = sized * s * s
    new = added + sized * (1 - removed / removed.sum())
    return new if new.min() > 0 and new.max() < math.inf else old
