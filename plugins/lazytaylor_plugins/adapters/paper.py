"""The rule of Doikov and Grapiglia (arXiv:2510.07992) for σ, h, the decrease test and L.

p is the order, ε the tolerance on the gradient, L the estimate of the Lipschitz constant of ∇ᵖf,
m the number of steps in a block, and h the difference step. docs/method.md has the formulas.
"""

from dataclasses import dataclass
from math import factorial, inf, sqrt

from lazytaylor import Block, Outcome, Point, Setting, Step, StepSizeAdapter, Verdict

_LIPSCHITZ_RANGE = (1e-150, 1e150)  # so that σ and its powers stay floats


def probes(setting: Setting) -> int:
    """Return the calls for one tensor by differences: the paper's n."""
    structure = setting.structure
    return (structure.colours or 0) if structure.kind == "sparse_hess" else setting.n


def bounded(lipschitz: float) -> float:
    """Return L clipped to the range in which σ and its powers stay floats."""
    least, most = _LIPSCHITZ_RANGE
    return min(max(lipschitz, least), most)


@dataclass
class PaperAdapter(StepSizeAdapter):
    """The paper's σ, h and decrease test; L doubles after a halt and halves after a success.

    `lipschitz` is L₀ and `block_length` is m, by default (p − 1)n + 1, or the number of colours
    of `hess_sparsity` plus 1. `sigma_factor` is σ/L, by default 11(p + 1)m.
    """

    lipschitz: float = 1.0
    block_length: int | None = None
    sigma_factor: float | None = None

    def refusal(self, setting: Setting) -> str | None:
        if not 0 < self.lipschitz < inf:
            return f"adapter.lipschitz must be positive and finite, not {self.lipschitz}"
        if self.block_length is not None and self.block_length < 1:
            return f"adapter.block_length must be at least 1, not {self.block_length}"
        if self.sigma_factor is not None and self.sigma_factor != bounded(self.sigma_factor):
            least, most = _LIPSCHITZ_RANGE
            return f"adapter.sigma_factor must be from {least} to {most}, not {self.sigma_factor}"
        if setting.first_step is not None:
            return "first_step needs a ratio test; a larger adapter.lipschitz shortens its steps"
        return None

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self.estimate = self.lipschitz
        self.m = self.block_length or (setting.order - 1) * probes(setting) + 1

    def plan(self, point: Point) -> Block:
        p, n, eps = self.setting.order, self.setting.n, self.setting.tol
        sigma = self._sigma()
        constant = (8 * (p + 1)) ** p * 2**7 * 3 ** (1 / p)
        # The paper's [σᵖ ε^((p+1)/p) / (constant · σ^(1/p))]^(1/(p+1)), without its overflow.
        delta = sigma ** ((p - 1) / p) * eps ** (1 / p) / constant ** (1 / (p + 1))
        return Block(sigma, 4 * delta / (sigma * sqrt(n)), self.m, self.estimate)

    def judge(self, step: Step) -> Verdict:
        enough = step.block_decrease >= self.required_decrease(step.index + 1, self.setting.tol)
        goes_on = enough and step.block_decrease > 0 and step.trial.finite
        return Verdict(accept=True, end=None if goes_on else "halt")

    def end_block(self, outcome: Outcome, decrease: float) -> None:
        factor = {"halt": 2.0, "solution": 1.0, "success": 0.5}[outcome]
        self.estimate = bounded(factor * self.estimate)

    def required_decrease(self, steps: int, eps: float) -> float:
        """Return steps·δ, with δ = ε^((p+1)/p) / (2⁶·(3σ)^(1/p)·(p + 1)!)."""
        p = self.setting.order
        scale = 2**6 * 3 ** (1 / p) * self._sigma() ** (1 / p) * factorial(p + 1)
        return float(eps * eps ** (1 / p) / scale * steps)

    def _sigma(self) -> float:
        if self.sigma_factor is not None:
            return self.sigma_factor * self.estimate
        return 11 * (self.setting.order + 1) * self.estimate * self.m


@dataclass
class FixedAdapter(PaperAdapter):
    """The paper's σ and h for a known L, which never changes."""

    def end_block(self, outcome: Outcome, decrease: float) -> None:
        pass
