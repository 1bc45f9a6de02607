"""The paper's statements, on Σ (1 − cos xᵢ): L = 1 at every order, and f_low = 0."""

from itertools import groupby, pairwise
from math import factorial, sqrt

import numpy as np
import pytest
from support import Counted, Events, oracle

import lazytaylor as lt

ORDERS = [1, 2, 3, 4]
N, EPS = 3, 1e-2


def paper_run(p, tol=EPS, n=N, adapter="paper", approximator=None, **options):
    events = Events()
    result = lt.minimize(
        oracle("cosine", n=n),
        method="paper",
        order=p,
        tol=tol,
        approximator=approximator,
        adapter=lt.component("adapter", adapter, **options),
        listeners=[events],
    )
    assert result.success
    return events


def required(p, sigma, eps=EPS):
    return eps ** ((p + 1) / p) / (2**6 * 3 ** (1 / p) * sigma ** (1 / p) * factorial(p + 1))


@pytest.mark.parametrize("p", ORDERS)
def test_sigma_h_and_m_are_the_papers(p):
    blocks = [block for block, _ in paper_run(p).blocks]
    assert blocks[0].lipschitz == 1
    for block in blocks:
        m = (p - 1) * N + 1
        sigma = 11 * (p + 1) * block.lipschitz * m
        inner = sigma**p * EPS ** ((p + 1) / p)
        inner /= (8 * (p + 1)) ** p * 2**7 * 3 ** (1 / p) * sigma ** (1 / p)
        h = 4 / (sigma * sqrt(N)) * inner ** (1 / (p + 1))
        assert (block.length, block.sigma) == (m, sigma)
        assert block.fd_step == pytest.approx(h, rel=1e-12)


@pytest.mark.parametrize("p", ORDERS)
def test_the_decrease_test_is_the_papers_to_the_digit(p):
    step = paper_run(p).steps[0]
    adapter = lt.component("adapter", "paper")
    adapter.start(lt.Setting(np.zeros(N), p, 4, EPS))
    threshold = 3 * required(p, step.block.sigma)
    for factor, end in ((1 + 1e-9, None), (1 - 1e-9, "halt")):
        moved = lt.Step(**vars(step) | {"index": 2, "block_decrease": factor * threshold})
        assert adapter.judge(moved) == lt.Verdict(True, end)


@pytest.mark.parametrize("p", ORDERS)
def test_the_finite_difference_lemma_holds_and_h_is_really_used(p):
    shares = []
    for step in paper_run(p).steps:
        if step.index == 0:
            truth = oracle("cosine", n=N).evaluate(step.origin.x, [p])[p]
            # The Frobenius norm is at least the operator norm.
            error = np.linalg.norm(step.model.tensor.dense() - truth)
            shares.append(error / (sqrt(N) * step.block.fd_step / 2))
    assert 0.5 < max(shares) <= 1 + 1e-3


@pytest.mark.parametrize("p", ORDERS)
def test_lazy_progress_when_l_is_known(p):
    events = paper_run(p, adapter="fixed", lipschitz=1.0, block_length=3)
    assert {outcome for _, outcome in events.blocks[:-1]} == {"success"}
    for step in events.steps:
        if step.index == 0:
            start = step.origin.f
        assert step.proposal.certified
        if step.trial.grad_norm >= EPS:
            assert start - step.trial.f >= required(p, step.block.sigma) * (step.index + 1)


@pytest.mark.parametrize("p", ORDERS)
def test_a_block_costs_m_plus_n_calls(p):
    history = paper_run(p, adapter="fixed", block_length=4).result.history
    rows = zip(history["block"][1:], history["oracle_calls"][1:], strict=True)
    ends = [1] + [list(same)[-1][1] for _, same in groupby(rows, lambda row: row[0])]
    assert len(ends) > 2
    assert set(np.diff(ends)[:-1]) == {4 + N}


@pytest.mark.parametrize("method", ["paper", "fast"])
@pytest.mark.parametrize(("p", "q"), [(p, q) for p in ORDERS for q in range(p + 1)])
def test_every_cell_of_table_1_runs_and_is_counted(p, q, method):
    counted = Counted(oracle("cosine"))
    approximator = "exact" if q == p else None
    result = lt.minimize(counted, method=method, order=p, oracle_order=q, approximator=approximator)
    assert result.success
    assert np.linalg.norm(np.sin(result.x)) <= 1e-5
    assert result.jac_is_estimate == (q == 0)
    assert result.ncalls == counted.points == sum(result.calls_by_purpose.values())
    orders = [order for _, order in counted.asked]
    assert max(orders) == q
    assert [result.nfev, result.njev, result.nhev] == [orders.count(i) for i in range(3)]


@pytest.mark.parametrize("p", [2, 3])
def test_nothing_is_asked_twice_even_when_blocks_halt(p):
    counted, events = Counted(oracle("rosenbrock", n=3)), Events()
    lt.minimize(counted, method="paper", order=p, tol=1e-11, listeners=[events])
    assert "halt" in [outcome for _, outcome in events.blocks]
    assert len(set(counted.asked)) == len(counted.asked)


@pytest.mark.parametrize("p", ORDERS)
def test_symmetrizing_changes_no_iterate(p):
    forward, symmetrized = (
        [step.trial.x for step in paper_run(p, approximator=name).steps]
        for name in ("forward_fd", "symmetrized_fd")
    )
    np.testing.assert_allclose(forward, symmetrized, atol=1e-7)


def test_a_block_walks_on_from_a_worse_point_but_a_plateau_is_no_solution():
    events = Events()
    result = lt.minimize("alpha_pinene", method="paper", listeners=[events])
    assert any(a.decrease < 0 and b.origin is a.trial for a, b in pairwise(events.steps))
    assert result.fun == pytest.approx(19.872167, abs=1e-6)


@pytest.mark.parametrize("p", ORDERS)
def test_sigma_factor_is_another_first_lipschitz_constant(p):
    papers = 11 * (p + 1) * ((p - 1) * N + 1)
    given, scaled = paper_run(p, sigma_factor=papers / 8), paper_run(p, lipschitz=1 / 8)
    assert given.blocks[0][0].sigma == papers / 8
    np.testing.assert_array_equal(*([s.trial.x for s in run.steps] for run in (given, scaled)))


@pytest.mark.parametrize("factor", [0, -1, np.nan, np.inf, 1e200])
def test_a_bad_sigma_factor_is_named(factor):
    with pytest.raises(lt.UsageError, match=r"adapter\.sigma_factor must"):
        paper_run(2, sigma_factor=factor)
