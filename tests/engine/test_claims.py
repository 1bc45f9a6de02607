"""The engine does not take a component's word where a result rests on it."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from support import X0, Events

import lazytaylor as lt


@dataclass
class Halfway(lt.SubproblemSolver):
    """Two steps in three are half of the model's minimizer."""

    boasts: bool
    exact_steps: int = 0  # to begin with

    def start(self, setting):
        self.count = 0

    def solve(self, model):
        self.count += 1
        is_short = self.count > self.exact_steps and self.count % 3 > 0
        step = lt.component("solver", "cubic").solve(model).step
        proposal = model.propose(step / 2 if is_short else step)
        return proposal._replace(certified=True) if self.boasts else proposal


class Unfinished(Halfway):
    """The framework leaves its steps as they are, also within bounds."""

    certifies = False


@pytest.mark.parametrize(("solver", "bounds"), [(Halfway, None), (Unfinished, [(-2, 2)] * 2)])
def test_a_false_certificate_counts_as_none(solver, bounds):
    events = Events()
    options = {"jac": rosen_der, "method": "paper", "max_iter": 40, "bounds": bounds}
    honest = lt.minimize(rosen, X0, solver=solver(False), **options)
    boastful = lt.minimize(rosen, X0, solver=solver(True), listeners=[events], **options)
    false = sum(not step.model.propose(step.proposal.step).certified for step in events.steps)
    assert boastful.nuncertified == honest.nuncertified == false > 0
    np.testing.assert_array_equal(boastful.x, honest.x)


def test_within_bounds_a_short_step_is_finished_whatever_its_claim():
    events, solver = Events(), Halfway(True)
    options = {"jac": rosen_der, "method": "paper", "max_iter": 40, "bounds": [(-2, 2)] * 2}
    honest = lt.minimize(rosen, X0, solver=Halfway(False), **options)
    boastful = lt.minimize(rosen, X0, solver=solver, listeners=[events], **options)
    assert solver.count >= len(events.steps) >= 40
    assert all(step.model.propose(step.proposal.step).certified for step in events.steps)
    assert boastful.nuncertified == honest.nuncertified == 0
    np.testing.assert_array_equal(boastful.x, honest.x)


@pytest.mark.parametrize(("exact_steps", "bounds"), [(0, None), (15, None), (0, [(-2, 2)] * 2)])
def test_a_false_certificate_counts_with_the_default_method_too(exact_steps, bounds):
    events, options = Events(), {"jac": rosen_der, "bounds": bounds}
    honest = lt.minimize(rosen, X0, solver=Halfway(False, exact_steps), **options)
    boastful = lt.minimize(
        rosen, X0, solver=Halfway(True, exact_steps), listeners=[events], **options
    )
    claims = [step for step in events.steps if step.proposal.certified and step.block.free]
    false = sum(not step.model.propose(step.proposal.step).certified for step in claims)
    assert boastful.nuncertified == false > 0 == honest.nuncertified


class Scripted(lt.StepSizeAdapter):
    def __init__(self, *sigmas):
        self.sigmas = list(sigmas)

    def plan(self, point):
        return lt.Block(1.0, 0.0, 1, free=True)

    def sigma(self, model):
        return self.sigmas.pop(0) if len(self.sigmas) > 1 else self.sigmas[0]

    def judge(self, step):
        return lt.Verdict(step.decrease > 0)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("sigma", [-1.0, 0.0, math.nan, None])
def test_a_bad_sigma_is_laid_at_the_adapters_door(sigma, order):
    events = Events()
    with pytest.raises(lt.UsageError, match=f"adapter Scripted gave σ = {sigma}"):
        lt.minimize("cosine", order=order, adapter=Scripted(9.0, sigma), listeners=[events])
    assert events.result.status == lt.Status.FAILED and len(events.steps) == 1


def test_a_sigma_that_underflows_is_no_mistake():
    adapter = Scripted(1e-100, 1e-200, 5e-324, 0.0)
    result = lt.minimize(
        lambda x: x[0] ** 4, [1.0], jac=lambda x: 4 * x**3, method="paper", adapter=adapter
    )
    assert result.success and result.nit > 4


def test_the_drift_of_an_honest_solver_does_not_count_in_free_blocks():
    class Drifting(lt.SubproblemSolver):
        def solve(self, model):
            found = lt.component("solver", "cubic").solve(model)
            return found._replace(step=found.step * (1 + 1e-6))

    events = Events()
    parts = {"solver": Drifting(), "adapter": Scripted(1e-9), "listeners": [events]}
    result = lt.minimize(rosen, X0, jac=rosen_der, method="paper", max_iter=1, **parts)
    step = events.steps[0]
    assert step.proposal.certified and not step.model.propose(step.proposal.step).certified
    assert result.nuncertified == 0
