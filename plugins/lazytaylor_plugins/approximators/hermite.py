"""The secant tensor T of `fast` at p = 3.

A step s and the change ΔH of the Hessian give the secant condition T[s] = ΔH. T is made from 0 by
the least-change update of Welzel and Hauser (arXiv:2301.11678) for each of the last few steps.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from lazytaylor import Array, Block, Evaluator, Point, Setting, Step, Tensor, TensorApproximator
from lazytaylor_plugins.approximators.secants import is_informative


class LowRankTensor(Tensor):
    """Σ 3·P_sym(v ⊗ A) over a few vectors v and symmetric matrices A: O(n²) rather than O(n³)."""

    order = 3

    def __init__(self, n: int, terms: list[tuple[Array, Array]], scale: Array | None) -> None:
        self.n, self._terms, self.scale = n, terms, scale

    def contract(self, vector: Array, times: int) -> Array:
        total = np.zeros((self.n,) * (3 - times))
        for v, matrix in self._terms:
            along, image = v @ vector, matrix @ vector
            if times == 0:
                term = np.multiply.outer(v, matrix)
                total += term + term.transpose(1, 0, 2) + term.transpose(1, 2, 0)
            elif times == 1:
                total += along * matrix + np.outer(v, image) + np.outer(image, v)
            else:
                twice = 2 * along * image + (image @ vector) * v
                total += twice if times == 2 else twice @ vector
        return total

    def with_secant(self, step: Array, change: Array) -> "LowRankTensor":
        """Return the nearest tensor with T[step] = change, which has one more term."""
        v = step / (step @ step)
        residual = change - self.contract(step, 1)
        image = residual @ step
        cross = np.outer(v, image / 2 - (image @ step) / 6 * v)
        term = (v, residual - cross - cross.T)
        if not np.isfinite(term[1]).all():
            return self
        return LowRankTensor(self.n, [*self._terms, term], self.scale)


@dataclass
class Hermite(TensorApproximator):
    """A third derivative from the Hessians at the ends of the last few steps (`pairs`).

    It makes no calls. With `hermite`, the gradients correct it along each step.
    """

    accurate = False

    pairs: int = 2
    hermite: bool = True
    scale_variables: bool = True

    def refusal(self, setting: Setting) -> str | None:
        if self.pairs < 0:
            return f"approximator.pairs must be at least 0, not {self.pairs}"
        return None if setting.order == 3 else f"it needs order=3, not {setting.order}"

    def memory(self, setting: Setting) -> int:
        return 8 * (3 * self.pairs + 16) * setting.n**2

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=self.pairs)
        self._scale: Array | None = None
        self._begun = False

    def build(self, point: Point, block: Block, oracle: Evaluator) -> Tensor:
        if self.scale_variables and not self._begun:
            self._scale = oracle.units(point)
        self._begun = True
        return self._rebuild()

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        if not is_informative(step):
            return step.model.tensor
        far, near = (step.origin, step.trial) if accepted else (step.trial, step.origin)
        self._pairs.append(self._pair(far, near))
        return self._rebuild()

    def _pair(self, far: Point, near: Point) -> tuple[Array, Array]:
        """Return s, and ∇³f[s] at the end where the next step starts."""
        (_, g0, h0), (_, g1, h1) = far.derivatives, near.derivatives
        s, change = near.x - far.x, h1 - h0
        if self.hermite:  # the cubic through both gradients and Hessians gives ∇³f[s, s]
            error = 6 * (g0 - g1) + 3 * (h0 + h1) @ s
            v = s if self._scale is None else s / self._scale**2
            v = v / (v @ s)
            cross = np.outer(error - (error @ s) / 2 * v, v)
            change = change + cross + cross.T
        return s, change

    def _rebuild(self) -> Tensor:
        tensor = LowRankTensor(self.setting.n, [], self._scale)
        scale = np.ones(self.setting.n) if self._scale is None else self._scale
        for s, change in self._pairs:
            tensor = tensor.with_secant(s / scale, change * np.outer(scale, scale))
        return tensor
