"""A sparse Hessian, kept for many steps: the paper's tensor with c probes in place of n.

c is the number of colours of the sparsity pattern (Nocedal and Wright, Numerical Optimization,
section 8.1). A round is one batch of calls that run in parallel.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeWarning

from lazytaylor import Block, Evaluator, Point, Setting, Step, Tensor, TensorApproximator
from lazytaylor_plugins.approximators.lbfgs import LBFGS
from lazytaylor_plugins.approximators.secants import hermite_pair, is_informative
from lazytaylor_plugins.approximators.updated import UpdatedTensor

_STEPS_PER_ROUND = 2  # that a Hessian is kept for, given the rounds that it has cost
_CHECKED = (1, 4, 16, 64)  # the Hessians that are checked by a probe
_MAX_ERROR, _ROUNDING = 0.05, 1e-12  # of its change of the gradient, and of the gradient
_WRONG_PATTERN = (
    "hess_sparsity misses entries of the Hessian, or the gradient is too noisy for differences; "
    "the run goes on with approximator=lbfgs"
)


@dataclass
class SparseFD(TensorApproximator):
    """Differences grouped by `hess_sparsity`: one call a colour, once a block.

    A sparse `hess`, or `hessp`, serves in their place.
    """

    takes_sparse = True

    def refusal(self, setting: Setting) -> str | None:
        if setting.order != 2:
            return f"it needs order=2, not {setting.order}"
        needs = "it needs hess_sparsity, hessp, or a hess that returns a sparse matrix"
        return needs if setting.structure.kind != "sparse_hess" else None

    def memory(self, setting: Setting) -> int:
        return 8 * 8 * setting.n * (1 + (setting.structure.colours or 0))

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        return oracle.hessian(point, block.fd_step)


@dataclass
class SparseSecants(SparseFD):
    """The sparse Hessian with BFGS updates on top, kept for twice as many steps as it cost rounds.

    One that costs no call is made anew at every step. `pairs` is the most updates. If the
    pattern turns out to miss entries, `lbfgs` takes over, with a warning.
    """

    accurate = False

    pairs: int = 20

    def refusal(self, setting: Setting) -> str | None:
        if self.pairs < 0:
            return f"approximator.pairs must be at least 0, not {self.pairs}"
        return super().refusal(setting)

    def memory(self, setting: Setting) -> int:
        return super().memory(setting) + 3 * 8 * setting.n * self.pairs

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._made_at: Point | None = None
        self._tensor: UpdatedTensor
        self._made = 0
        self._fallback: LBFGS | None = None
        self._lifetime = _STEPS_PER_ROUND * math.ceil(
            (setting.structure.colours or 0) / setting.workers
        )

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        if self._made_at is None:
            self._scale, self._age = oracle.units(point), self._lifetime
        return self._at(point, block, oracle)

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        if self._fallback:
            return self._fallback.update(step, accepted, oracle)
        self._age += 1
        if self._lifetime and is_informative(step) and len(self._tensor.updates) < self.pairs:
            s, y = hermite_pair(step, accepted)
            pair = (s, y) if self._scale is None else (s / self._scale, y * self._scale)
            self._tensor = self._tensor.with_pair(*pair)
        return self._at(step.trial if accepted else step.origin, step.block, oracle)

    def _at(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        if self._age >= self._lifetime and point is not self._made_at and not self._fallback:
            self._tensor = UpdatedTensor(oracle.hessian(point, scale=self._scale), [])
            self._made_at, self._age, self._made = point, 0, self._made + 1
            if self._lifetime and self._made in _CHECKED and self._misses_entries(point, oracle):
                warnings.warn(_WRONG_PATTERN, OptimizeWarning, stacklevel=2)
                self._fallback = LBFGS()
                self._fallback.start(self.setting)
        return self._fallback.build(point, block, oracle) if self._fallback else self._tensor

    def _misses_entries(self, point: Point, oracle: Evaluator) -> bool:
        """Return whether the Hessian fails to predict a probe that moves every variable."""
        x, scale = point.x, 1.0 if self._scale is None else self._scale
        probe = (x + np.random.default_rng(0).uniform(-1, 1, x.size) * oracle.fd_steps(x)) - x
        here, there = oracle.derivative(np.array([x, x + probe]), 1)
        change, size = (there - here) * scale, np.linalg.norm
        error = size(change - self._tensor.contract(probe / scale, 1))
        return bool(error > _MAX_ERROR * size(change) + _ROUNDING * size(here * scale))
