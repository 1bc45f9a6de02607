"""Algorithms 1 and 2 of Doikov and Grapiglia (arXiv:2510.07992).

The symbols and the numbered steps are the paper's. Every constant of the paper is in the adapter.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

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
from lazytaylor._derivatives.noise import NoiseModel
from lazytaylor._engine.active_set import box_of_steps, destination, solve_in_box
from lazytaylor._engine.fraction_to_boundary import FractionToBoundary
from lazytaylor._engine.recorder import Recorder
from lazytaylor._termination.decision import Ending, Restart
from lazytaylor._termination.termination import Termination


class BlockEnd(NamedTuple):
    """What Algorithm 1 returns: z⁺, its outcome and f(z) − f(z⁺); and what termination asks for.

    Only `request` ends the run. The outcome is for the adapter, unless the run ends in a failure.
    """

    point: Point
    outcome: Outcome
    decrease: float
    request: Ending | Restart | None = None


@dataclass
class Engine:
    oracle: CountedEvaluator
    noise: NoiseModel
    termination: Termination
    recorder: Recorder
    approximator: TensorApproximator
    solver: SubproblemSolver
    adapter: StepSizeAdapter
    boundary: FractionToBoundary = field(default_factory=FractionToBoundary)
    sigma: float = 1.0  # the latest

    def run(self, z: Point) -> Ending:
        """Algorithm 2, from a start that has passed its Step 1."""
        while True:
            self.recorder.consider(z)
            self.oracle.complete(z)
            block = expect(Block, self.adapter.plan(z))  # Step 2: σ and h
            z, outcome, decrease, request = self.lazy_tensor_steps(z, block)  # Step 3
            if isinstance(request, Ending) and not request.is_success:
                return request
            self.adapter.end_block(outcome, decrease)  # Step 4: L
            self.recorder.block_end(block, outcome)
            if isinstance(request, Ending):  # Step 1
                return request
            if isinstance(request, Restart):
                self.adapter.restart()

    def lazy_tensor_steps(self, z: Point, block: Block) -> BlockEnd:
        """Algorithm 1, with the tensor that the approximator gives."""
        approximator = block.approximator or self.approximator
        tensor = expect(Tensor, approximator.build(z, block, self.oracle))
        x = best = z  # Step 0
        gain = 0.0
        for t in range(block.length):  # Step 1
            model, proposal = self.minimize_model(x, tensor, block)  # Step 2
            y = destination(x, tensor, proposal.step)
            decision = self.termination.before_step(x, x is best, y, proposal.predicted)
            if isinstance(decision, Ending):
                return BlockEnd(best, "solution", gain, decision)
            if isinstance(decision, Point):
                y, proposal = decision.x, self.as_proposal(x, decision, tensor)

            trial = self.oracle.at(y, approximator.lookahead(y, self.oracle))
            decrease = self.oracle.decrease(x, trial)
            improvement = decrease if x is best else self.oracle.decrease(best, trial)
            if improvement > 0:
                best, gain = trial, gain + improvement
            step = Step(t, block, model, proposal, x, trial, decrease, gain, self.noise.floor(x.f))
            self.boundary.update(step)
            verdict = expect(Verdict, self.adapter.judge(step))
            accepted = verdict.accept and trial.finite
            self.recorder.step(step, accepted, best)
            if accepted:
                x = trial
                self.oracle.complete(x, up_to=1)

            request = self.termination.after_step(step, accepted, best)  # Step 3
            if isinstance(request, Ending):
                return BlockEnd(best, "solution", gain, request)
            if isinstance(request, Point):  # x is a saddle, and this point is below it
                return BlockEnd(request, "solution", gain)
            if len(x.derivatives) < tensor.order:
                self.oracle.complete(x)
            tensor = expect(Tensor, approximator.update(step, accepted, self.oracle))
            if verdict.end or request:  # Step 4
                return BlockEnd(best, verdict.end or "halt", gain, request)
        return BlockEnd(best, "success", gain)

    def minimize_model(self, x: Point, tensor: Tensor, block: Block) -> tuple[Model, Proposal]:
        """Return the model at x and its minimizer, for the first σ that the adapter admits."""
        approximator, solver = block.approximator or self.approximator, block.solver or self.solver
        if len(x.derivatives) == 1:  # at p = 1 from values, the tensor is the only gradient
            gradient = tensor.dense()
            self.oracle.set_gradient(
                x, gradient if tensor.scale is None else gradient / tensor.scale
            )
        lower, box = taylor_derivatives(x.derivatives, tensor), box_of_steps(x, tensor)
        box = self.boundary.shrink(box) if block.free else box
        planned = approximator.make_model(lower, tensor, block.sigma, box)
        while True:
            self.sigma = checked_sigma(self.adapter.sigma(planned), self.sigma, self.adapter)
            model = approximator.make_model(lower, tensor, self.sigma, box)
            if box is None or solver.takes_bounds:
                proposal = expect(Proposal, solver.solve(model))
                if proposal.certified and not block.free:  # the paper's bound rests on the claim
                    proposal = proposal._replace(certified=model.propose(proposal.step).certified)
            else:
                unbounded = approximator.make_model(lower, tensor, self.sigma, None)
                proposal = solve_in_box(solver, model, unbounded, block.free)
            if self.adapter.admits(model, proposal):
                return model, proposal

    def as_proposal(self, x: Point, lower: Point, tensor: Tensor) -> Proposal:
        """Present a lower point from the optimality check as if the solver had proposed it."""
        step = (lower.x - x.x) / (1 if tensor.scale is None else tensor.scale)
        return Proposal(step, self.oracle.decrease(x, lower), certified=False)
