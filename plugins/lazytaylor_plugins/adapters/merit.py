"""A trust region for constraints, with a ratio test on the penalty function f + μ·violation.

A step for feasibility may instead be judged by the violation alone, as in a filter method (Nocedal
and Wright, Numerical Optimization, section 15.4). The radius is Δ = 1/σ.
"""

import math
from dataclasses import dataclass

import numpy as np

from lazytaylor import Block, Model, Point, Setting, Step, StepSizeAdapter, Verdict
from lazytaylor_plugins.adapters.free import ENDLESS, GOOD, bounded_sigma
from lazytaylor_plugins.approximators.lagrangian_model import LagrangianTensor, MeritProposal
from lazytaylor_plugins.linalg import norm

_POOR, _GROWTH, _SHRINK = 0.1, 3.0, 0.4
_LONGEST = 1e3  # times the last step: a longer radius would cost the next one its accuracy
_ROUNDING = 1e-14  # of a scaled constraint


@dataclass
class MeritRadius(StepSizeAdapter):
    """A trust radius that follows a ratio test on a penalty function, with no worst-case bound."""

    takes_constraints = True

    def refusal(self, setting: Setting) -> str | None:
        return None if setting.is_constrained else "it needs constraints"

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self._radius = setting.first_step or 1.0

    def plan(self, point: Point) -> Block:
        return Block(sigma=1.0, fd_step=0.0, length=ENDLESS, free=True)

    def sigma(self, model: Model) -> float:
        return bounded_sigma(1 / self._radius)

    def judge(self, step: Step) -> Verdict:
        if not isinstance(step.proposal, MeritProposal):  # a point from the optimality check
            return Verdict(accept=True)
        length = float(np.abs(step.proposal.step).max())
        if (ratio := merit_ratio(step)) > GOOD:
            self._radius = max(self._radius, _GROWTH * length)
        elif not ratio > _POOR:
            self._radius = _SHRINK * (length or self._radius)
        self._radius = min(self._radius, _LONGEST * max(length, _LONGEST**-2))
        return Verdict(accept=ratio > 0)


def merit_ratio(step: Step) -> float:
    """Return the actual over the predicted decrease, or −inf if the trial point has no value."""
    proposal, tensor, constraints = step.proposal, step.model.tensor, step.trial.constraints
    assert isinstance(proposal, MeritProposal) and isinstance(tensor, LagrangianTensor)
    if not (step.trial.finite and constraints and step.moved and proposal.predicted > 0):
        return -math.inf
    before = tensor.violation(0 * proposal.step)
    gain = before - norm(constraints.excess() * tensor.weights)
    noise = step.noise_floor + proposal.penalty * _ROUNDING
    actual = step.origin.f - step.trial.f + proposal.penalty * gain
    ratio = (actual + noise) / (proposal.predicted + noise)
    if proposal.restores:
        return max(ratio, gain / (before - tensor.violation(proposal.step)))
    return ratio
