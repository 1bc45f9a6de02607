"""The safeguard: a free block that lowers f too little is followed by one block of the paper's.

A free block is one whose σ comes from a ratio test. L, m and ε are as in `paper`. docs/method.md
shows that the paper's worst-case bound then holds up to a constant.
"""

from dataclasses import dataclass, replace
from math import inf

from lazytaylor import (
    Block,
    Model,
    Outcome,
    Point,
    Proposal,
    Setting,
    Step,
    StepSizeAdapter,
    TensorApproximator,
    Verdict,
)
from lazytaylor_plugins.adapters.nonmonotone import NonmonotoneAdapter
from lazytaylor_plugins.adapters.paper import PaperAdapter, bounded
from lazytaylor_plugins.adapters.radius import RadiusAdapter
from lazytaylor_plugins.adapters.ratio import RatioAdapter
from lazytaylor_plugins.approximators.differences import SymmetrizedFD
from lazytaylor_plugins.approximators.sparse import SparseFD
from lazytaylor_plugins.approximators.zero import Zero
from lazytaylor_plugins.solvers import SOLVERS, solver_for

# Times |f|/‖∇f‖. The first step's length sets L₀, and too large an L₀ asks too little of a block.
_MAX_FIRST_LENGTH = 20.0
_SHORTEST = 1e-30  # so that its powers stay floats


@dataclass
class Safeguard(StepSizeAdapter):
    """A mixin that gives the adapter next among a class's bases the paper's worst-case bound.

    A free block is accepted if it lowers f as much as a successful block of the paper's must, with
    the least gradient norm so far for ε. Otherwise one such block follows, and only there does L
    change. Its tensor is sparse if it can be, and otherwise T = 0 where a dense one would have more
    than `max_entries`. `lipschitz` is L₀, by default what the start suggests. docs/method.md has
    the argument.
    """

    lipschitz: float | None = None
    block_length: int | None = None
    max_entries: int = 10_000_000

    def refusal(self, setting: Setting) -> str | None:
        paper = PaperAdapter(1.0 if self.lipschitz is None else self.lipschitz, self.block_length)
        return super().refusal(setting) or paper.refusal(replace(setting, first_step=None))

    def start(self, setting: Setting) -> None:
        super().start(setting)
        axes = setting.order + (setting.oracle_order == 0)  # from values the probes take more room
        dense = setting.n**axes <= self.max_entries or setting.order == 1
        self._approximator: TensorApproximator = SymmetrizedFD() if dense else Zero()
        if setting.structure.kind == "sparse_hess":
            self._approximator = SparseFD()
        length = self.block_length or (None if self._approximator.accurate else 1)
        self._paper = PaperAdapter(block_length=length)
        self._solver = SOLVERS[solver_for(setting.order)]()
        for part in (self._paper, self._approximator, self._solver):
            part.start(setting)
        self._free, self._begun = True, False
        self._least_norm = self._planned = inf

    def restart(self) -> None:
        super().restart()
        self._paper.estimate = min(self._paper.estimate, self._planned)  # it was no halt
        self._free = True

    def plan(self, point: Point) -> Block:
        self._note(point)
        self._planned = self._paper.estimate
        if self._free:
            block = super().plan(point)  # type: ignore[safe-super]
            return replace(block, lipschitz=self._paper.estimate)
        self._paper.setting = replace(self.setting, tol=self._eps() / 2)
        block = self._paper.plan(point)
        return replace(block, approximator=self._approximator, solver=self._solver)

    def sigma(self, model: Model) -> float:
        return super().sigma(model) if self._free else model.sigma

    def admits(self, model: Model, proposal: Proposal) -> bool:
        return not self._free or super().admits(model, proposal)

    def judge(self, step: Step) -> Verdict:
        self._note(step.origin)
        if self._free:
            return super().judge(step)  # type: ignore[safe-super]
        self._note(step.trial)
        return self._paper.judge(step)

    def suffices(self, decrease: float) -> bool:
        """Return whether a free block has lowered f by m·δ, at the least gradient norm so far."""
        # Asking for more than `tol` does keeps the bound, and catches a run of tiny steps.
        return 0 < decrease >= self._paper.required_decrease(self._paper.m, self._eps())

    def end_block(self, outcome: Outcome, decrease: float) -> None:
        if self._free:
            self._free = self.suffices(decrease)
        else:  # a block that met its own ε may halt whatever L is
            met = outcome == "halt" and self._least_norm <= self._paper.setting.tol
            self._paper.end_block("solution" if met else outcome, decrease)
            self._free = True

    def _note(self, point: Point) -> None:
        """Record the least gradient norm, and at the first point set L₀."""
        if not self._begun:  # at p = 1 from values, the first gradient comes with the first step
            self._paper.estimate = self._planned = self.lipschitz or self._first_estimate(point)
            self._begun = point.gradient is not None
        if 0 < (norm := point.grad_norm) < self._least_norm:
            self._least_norm = norm

    def _eps(self) -> float:
        return self._least_norm if self._least_norm < inf else 0.0

    def _first_estimate(self, start: Point) -> float:
        """Return the L at which the paper's first step would be 1 long, or less if f is steep."""
        grad_norm, p = start.grad_norm, self.setting.order
        if not 0 < grad_norm < inf:
            return abs(start.f) or 1.0
        length = min(_MAX_FIRST_LENGTH * abs(start.f) / grad_norm, 1.0) or 1.0
        return bounded(grad_norm / max(length, _SHORTEST) ** p / (11 * (p + 1) * self._paper.m))


@dataclass
class SafeguardedAdapter(Safeguard, RatioAdapter):
    """The ratio test, with a safeguard that keeps the paper's worst-case bound.

    `lipschitz` and `block_length` are L₀ and m of the paper's blocks, whose tensor is T = 0 where
    a dense one would have more than `max_entries`.
    """


@dataclass
class SafeguardedRadius(Safeguard, RadiusAdapter):
    """The trust radius, with the safeguard and the options of `safeguarded`."""


@dataclass
class SafeguardedValley(Safeguard, NonmonotoneAdapter):
    """The trust radius with nonmonotone acceptance, and the safeguard of `safeguarded`."""
