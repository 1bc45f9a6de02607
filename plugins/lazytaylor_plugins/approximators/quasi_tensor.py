"""Secant updates of a tensor T of any order p (Welzel and Hauser, arXiv:2301.11678).

The secant condition is T[s] = ∇ᵖ⁻¹f(x + s) − ∇ᵖ⁻¹f(x). P_sym is the mean over all orders of axes.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from lazytaylor import Array, DenseTensor, Evaluator, Setting, Step, Tensor
from lazytaylor_plugins.approximators.differences import SymmetrizedFD


def secant_update(tensor: Tensor, step: Array, change: Array) -> DenseTensor:
    """Return the symmetric tensor nearest to T, in the Frobenius norm, with T⁺[step] = change.

    T⁺ = T + Σⱼ (−1)ʲ⁺¹ C(p, j) P_sym(v^⊗j ⊗ R[s]ʲ⁻¹), where R = change − T[s] and v = s / ‖s‖².
    """
    p, v = tensor.order, step / (step @ step)
    residuals = [change - tensor.contract(step, 1)]
    for _ in range(1, p):
        residuals.append(residuals[-1] @ step)
    total = np.zeros(())
    for j in range(p, 0, -1):  # Horner's rule in v
        total = np.multiply.outer(v, total + (-1) ** (j + 1) * comb(p, j) * residuals[j - 1])
    total += tensor.dense()
    return DenseTensor(total)


@dataclass
class QuasiTensor(SymmetrizedFD):
    """Differences at a block's start, and a least-change secant update after each step."""

    def memory(self, setting: Setting) -> int:
        return 2 * super().memory(setting)

    def update(self, step: Step, accepted: bool, oracle: Evaluator) -> Tensor:
        tensor, below = step.model.tensor, self.setting.order - 1
        move = step.trial.x - step.origin.x
        # Over less than a probe's distance the change is mostly rounding.
        informative = (np.abs(move) > oracle.fd_steps(step.origin.x)).any()
        if not (accepted and informative):
            return tensor
        change = step.trial.derivatives[below] - step.origin.derivatives[below]
        return secant_update(tensor, move, change)
