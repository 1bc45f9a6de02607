"""Free blocks, each failure of which is paid for by one block of the paper's."""

from dataclasses import dataclass, replace
from math import inf

from lazytaylor import (
    Block,
    Model,
    Outcome,
    Point,
    Setting,
    Step,
    TensorApproximator,
    Verdict,
)
from lazytaylor_plugins.adapters.paper import PaperAdapter
from lazytaylor_plugins.adapters.ratio import RatioAdapter
from lazytaylor_plugins.approximators.differences import SymmetrizedFD
from lazytaylor_plugins.approximators.zero import Zero
from lazytaylor_plugins.solvers import SOLVERS, solver_for


@dataclass
class SafeguardedAdapter(RatioAdapter):
    """The ratio test, held to the paper's worst-case bound.

    A free block stands if it lowers f as much as a successful block of the paper's must, with
    the least gradient norm so far for ε.
    Otherwise one such block follows, and only there does L change. Its tensor is T = 0 where a
    dense one would have more than `max_entries`. docs/method.md has the argument.
    """

    lipschitz: float = 1.0
    block_length: int | None = None
    max_entries: int = 10_000_000

    def refusal(self, setting: Setting) -> str | None:
        paper = PaperAdapter(self.lipschitz, self.block_length)
        return super().refusal(setting) or paper.refusal(setting)

    def start(self, setting: Setting) -> None:
        super().start(setting)
        axes = setting.order + (setting.oracle_order == 0)  # from values the probes take more room
        dense = setting.n**axes <= self.max_entries or setting.order == 1
        self._paper = PaperAdapter(self.lipschitz, self.block_length or (None if dense else 1))
        self._approximator: TensorApproximator = SymmetrizedFD() if dense else Zero()
        self._solver = SOLVERS[solver_for(setting.order)]()
        for part in (self._paper, self._approximator, self._solver):
            part.start(setting)
        self._free = True
        self._least_norm = inf

    def plan(self, point: Point) -> Block:
        if self._free:
            return replace(super().plan(point), lipschitz=self._paper.estimate)
        block = self._paper.plan(point)
        return replace(block, approximator=self._approximator, solver=self._solver)

    def sigma(self, model: Model) -> float:
        return super().sigma(model) if self._free else model.sigma

    def judge(self, step: Step) -> Verdict:
        self._least_norm = min(self._least_norm, step.origin.grad_norm)
        return super().judge(step) if self._free else self._paper.judge(step)

    def suffices(self, decrease: float) -> bool:
        # Asking for more than ε does keeps the bound, and unmasks a tensor that only crawls.
        eps = max(self.setting.tol, self._least_norm if self._least_norm < inf else 0.0)
        return decrease > 0 and decrease >= self._paper.required_decrease(self._paper.m, eps)

    def end_block(self, outcome: Outcome, decrease: float) -> None:
        if self._free:
            self._free = self.suffices(decrease)
        else:
            self._paper.end_block(outcome, decrease)
            self._free = True
