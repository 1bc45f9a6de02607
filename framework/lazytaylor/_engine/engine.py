"""Algorithms 1 and 2 of Doikov and Grapiglia (arXiv:2510.07992).

Every constant of the paper is in the adapter. A run ends by `Stop`, which the judge raises at
a solution or a dead end, and the oracle when a budget is spent.
"""

from dataclasses import dataclass, field
from typing import NoReturn

from lazytaylor._core.checks import checked_sigma, expect
from lazytaylor._core.interfaces import (
    Block,
    Outcome,
    Step,
    StepSizeAdapter,
    SubproblemSolver,
    TensorApproximator,
    Verdict,
)
from lazytaylor._core.model import Model, Proposal, taylor_derivatives
from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Tensor
from lazytaylor._derivatives.evaluator import CountedEvaluator
from lazytaylor._engine.active_set import box_of_steps, destination, solve_in_box
from lazytaylor._engine.fraction_to_boundary import Walls
from lazytaylor._engine.judge import Judge
from lazytaylor._engine.recorder import Recorder


@dataclass
class Engine:
    oracle: CountedEvaluator
    judge: Judge
    recorder: Recorder
    approximator: TensorApproximator
    solver: SubproblemSolver
    adapter: StepSizeAdapter
    walls: Walls = field(default_factory=Walls)
    sigma: float = 1.0  # the latest

    def run(self, z: Point) -> NoReturn:
        """Algorithm 2."""
        while True:
            z = self.judge.examine(z)  # Step 1
            self.oracle.complete(z)
            block = expect(Block, self.adapter.plan(z))  # Step 2: σ and h
            z, outcome, decrease = self.lazy_tensor_steps(z, block)  # Step 3
            self.adapter.end_block(outcome, decrease)  # Step 4: L
            self.recorder.block_end(block, outcome)
            if self.judge.learnt_noise():
                self.adapter.restart()

    def lazy_tensor_steps(self, z: Point, block: Block) -> tuple[Point, Outcome, float]:
        """Algorithm 1, with the tensor that it is given. Also returns f(z) − f(z⁺)."""
        approximator = block.approximator or self.approximator
        tensor = expect(Tensor, approximator.build(z, block, self.oracle))
        x = best = z  # Step 0
        gain = 0.0
        for t in range(block.length):  # Step 1
            if self.judge.stops_before_step(x, tensor):
                return x, "solution", gain

            model, proposal = self.minimize_model(x, tensor, block)  # Step 2
            y = destination(x, tensor, proposal.step)
            if x is best and (lower := self.judge.review(x, y, proposal.predicted)):
                y, proposal = lower.x, self.as_proposal(x, lower, tensor)
            trial = self.oracle.at(y, approximator.lookahead(y, self.oracle))
            decrease = self.oracle.decrease(x, trial)
            improvement = decrease if x is best else self.oracle.decrease(best, trial)
            if improvement > 0:
                best, gain = trial, gain + improvement

            blur = self.oracle.noise.blur(x.f)
            step = Step(t, block, model, proposal, x, trial, decrease, gain, blur)
            self.walls.learn(step)
            verdict = expect(Verdict, self.adapter.judge(step))
            accepted = verdict.accept and trial.finite
            self.recorder.step(step, accepted, best)
            if accepted:
                x = trial
                if self.judge.reaches_solution(step, z):  # Step 3
                    return x, "solution", gain
                self.oracle.complete(x)

            tensor = expect(Tensor, approximator.update(step, accepted, self.oracle))
            if self.judge.interrupts(step, best) or verdict.end:  # Step 4
                return best, verdict.end or "halt", gain
        return best, "success", gain

    def minimize_model(self, x: Point, tensor: Tensor, block: Block) -> tuple[Model, Proposal]:
        approximator, solver = block.approximator or self.approximator, block.solver or self.solver
        lower, box = taylor_derivatives(x.derivatives, tensor), box_of_steps(x, tensor)
        box = self.walls.fence(box) if block.free else box
        planned = approximator.make_model(lower, tensor, block.sigma, box)
        while True:
            self.sigma = checked_sigma(self.adapter.sigma(planned), self.sigma, self.adapter)
            model = approximator.make_model(lower, tensor, self.sigma, box)
            if box is None:
                proposal = expect(Proposal, solver.solve(model))
                if proposal.certified and not block.free:  # the paper's bound rests on the claim
                    proposal = proposal._replace(certified=model.propose(proposal.step).certified)
            else:
                proposal = solve_in_box(solver, model, box, block.free)
            if self.adapter.admits(model, proposal):
                return model, proposal

    def as_proposal(self, x: Point, lower: Point, tensor: Tensor) -> Proposal:
        """The components learn of a step that the judge has found as if it were their own."""
        step = (lower.x - x.x) / (1 if tensor.scale is None else tensor.scale)
        return Proposal(step, self.oracle.decrease(x, lower), certified=False)
