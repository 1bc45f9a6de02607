"""The inequalities that the bound on the number of blocks is made of (docs/method.md).

On Σ (1 − cos xᵢ), L = 1 at every order. Each inequality is also shown to fail under a wrong
constant, since the bound itself is too far above any run to tell.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from math import factorial, log2

import numpy as np
import pytest
from parts import toolkit
from support import Events, oracle

import lazytaylor as lt
from lazytaylor._engine.engine import Engine
from lazytaylor._engine.recorder import Recorder
from lazytaylor._plugins.registry import new_manager
from lazytaylor._termination.termination import Termination, Tolerances
from lazytaylor_plugins.adapters.paper import PaperAdapter
from lazytaylor_plugins.adapters.safeguarded import SafeguardedAdapter

N, EPS, TRUE_L = 3, 1e-2, 1.0
every_order = pytest.mark.parametrize("p", [1, 2, 3])


@dataclass
class Useless(lt.TensorApproximator):
    size: float = 0.0

    def build(self, point, block, oracle):
        entries = np.zeros((self.setting.n,) * self.setting.order)
        entries[(np.arange(self.setting.n),) * self.setting.order] = self.size
        return lt.DenseTensor(entries)


def blocks_of(p, adapter, approximator="forward_fd", max_calls=3000):
    """Each block with its outcome, and by how much it lowered f."""
    events = Events()
    solver = {1: "closed_form", 2: "cubic"}.get(p, "newton")
    choices = {"adapter": adapter, "approximator": approximator, "solver": solver}
    problem = oracle("cosine", n=N)
    lt.minimize(problem, order=p, tol=EPS, max_calls=max_calls, listeners=[events], **choices)
    gains = {id(step.block): step.block_decrease for step in events.steps}
    return [(block, outcome, gains[id(block)]) for block, outcome in events.blocks], events.result


def required(p, lipschitz):
    """m·δ."""
    m = (p - 1) * N + 1
    sigma = 11 * (p + 1) * lipschitz * m
    return m * EPS ** ((p + 1) / p) / (2**6 * (3 * sigma) ** (1 / p) * factorial(p + 1))


def halts_only_below_the_true_l(blocks):
    return all(b.lipschitz < TRUE_L for b, outcome, _ in blocks if outcome == "halt" and not b.free)


def each_success_pays(p, blocks):
    paid = [(b, gain) for b, outcome, gain in blocks if outcome == "success" and not b.free]
    return all(gain >= required(p, block.lipschitz) for block, gain in paid)


def halts_are_paid_by_successes(blocks):
    outcomes = [outcome for block, outcome, _ in blocks if not block.free]
    first = blocks[0][0].lipschitz
    return outcomes.count("halt") <= outcomes.count("success") + log2(max(2 * TRUE_L / first, 1))


def each_free_block_pays_or_is_paid_for(p, blocks):
    return all(
        gain >= required(p, block.lipschitz) or not following.free
        for (block, _, gain), (following, _, _) in pairwise(blocks)
        if block.free
    )


@pytest.mark.parametrize("first", [1e-6, 1.0, 50.0])
@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_the_papers_blocks(p, first):
    blocks, result = blocks_of(p, PaperAdapter(first))
    assert result.success and np.all(np.diff(result.history["f"]) <= 0)
    assert halts_only_below_the_true_l(blocks) and each_success_pays(p, blocks)
    assert halts_are_paid_by_successes(blocks)
    for (block, outcome, _), (following, _, _) in pairwise(blocks):
        assert following.lipschitz == block.lipschitz * {"halt": 2, "success": 0.5}[outcome]


@pytest.mark.parametrize("size", [0.01, 300, 1e6, -300, np.nan])
@every_order
def test_the_safeguard_with_a_useless_tensor(p, size):
    blocks, result = blocks_of(p, SafeguardedAdapter(), Useless(size), max_calls=10_000)
    assert result.success and np.all(np.diff(result.history["f"]) <= 0)
    assert each_free_block_pays_or_is_paid_for(p, blocks) and halts_are_paid_by_successes(blocks)
    assert halts_only_below_the_true_l(blocks) and each_success_pays(p, blocks)
    for (block, _, _), (following, _, _) in pairwise(blocks):
        assert block.free or following.free
        assert following.lipschitz == block.lipschitz or not block.free


def test_too_small_a_sigma_halts_above_the_true_l():
    class Wrong(PaperAdapter):
        def _sigma(self):
            return super()._sigma() / 1e4

    assert not halts_only_below_the_true_l(blocks_of(2, Wrong())[0])


def test_too_small_a_required_decrease_lets_a_block_pay_too_little():
    class Wrong(PaperAdapter):
        def required_decrease(self, steps, eps):
            return super().required_decrease(steps, eps) / 1e6

    for adapter, holds in ((PaperAdapter(), True), (Wrong(), False)):
        assert each_success_pays(2, blocks_of(2, adapter, Useless(1e14), 60)[0]) == holds


def test_too_slow_a_growth_of_l_leaves_halts_unpaid():
    class Wrong(PaperAdapter):
        def end_block(self, outcome, decrease):
            self.estimate *= 1.1 if outcome == "halt" else 0.5

    assert not halts_are_paid_by_successes(blocks_of(2, Wrong(1e-9))[0])


def test_too_lax_a_safeguard_lets_a_crawl_stand():
    class Wrong(SafeguardedAdapter):
        def suffices(self, decrease):
            return super().suffices(1e12 * decrease)

    blocks, _ = blocks_of(2, Wrong(), Useless(1e14), 200)
    assert not each_free_block_pays_or_is_paid_for(2, blocks)


@pytest.mark.parametrize("kind", [PaperAdapter, SafeguardedAdapter])
def test_restarts_after_noise_come_to_an_end_and_leave_l_bounded(kind):
    restarts = []

    class Watched(kind):
        def restart(self):
            restarts.append(self)
            super().restart()

    class EverCoarse:
        """Has improved the gradient after every step."""

        def reduce_if_due(self, origin, step, best):
            return True

    problem, events, manager = oracle("cosine", n=N), Events(), new_manager()
    manager.register(events)
    tools, start = toolkit(problem, problem.start_point, tol=EPS)
    tools = replace(tools, gradient_error=EverCoarse())
    tensor = Useless(300) if kind is SafeguardedAdapter else lt.component("approximator", "exact")
    parts = tensor, lt.component("solver", "cubic"), Watched(1.0)
    for part in parts:
        part.start(tools.setting)
    termination = Termination(tools, Tolerances(EPS, None, None), None)
    recorder = Recorder(tools.counter, tools.noise, manager.hook, None, False, None)
    assert Engine(tools.evaluator, tools.noise, termination, recorder, *parts).run(start).is_success
    assert len(restarts) == min(16, len(events.blocks) - 1) > 8
    assert max(block.lipschitz for block, _ in events.blocks) <= 2 * TRUE_L


@pytest.mark.parametrize("size", [1e6, 1e14, 1e30, -1e14])
def test_it_is_the_safeguard_that_saves_a_useless_tensor(size):
    choices = {"order": 2, "approximator": Useless(size), "max_calls": 3000, "tol": 1e-5}
    assert not lt.minimize("rosenbrock", adapter="ratio", **choices).success
    assert lt.minimize("rosenbrock", adapter="safeguarded", **choices).success


def test_the_safeguard_works_without_a_dense_tensor():
    choices = {"order": 2, "tol": EPS, "approximator": Useless(1e14), "adapter": {"max_entries": 1}}
    events = Events()
    assert lt.minimize("cosine", listeners=[events], **choices).success
    guarded = [step.model.tensor.dense() for step in events.steps if not step.block.free]
    assert guarded and not np.any(guarded)


@pytest.mark.parametrize("adapter", ["ratio", "radius"])
def test_the_search_for_sigma_ends_though_the_solver_does_not_repeat_itself(adapter):
    class Fickle(lt.SubproblemSolver):
        """Its step is far too short at the second σ only the first time, and too long up to it."""

        def start(self, setting):
            self.sigmas = []

        def solve(self, model):
            self.sigmas.append(model.sigma)
            assert len(self.sigmas) < 100
            is_long = model.sigma <= self.sigmas[:2][-1] and len(self.sigmas) != 2
            return lt.Proposal(-model.slope * (1e3 if is_long else 1e-3), 1e-12, False)

    choices = {"jac": lambda x: 2 * x, "first_step": 0.1, "max_iter": 1}
    result = lt.minimize(lambda x: x @ x, [1.0, 2.0], solver=Fickle(), adapter=adapter, **choices)
    assert result.nit == 1 and result.fun < 5
