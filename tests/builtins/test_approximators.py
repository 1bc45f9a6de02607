import numpy as np
import pytest
from support import Events, oracle

import lazytaylor as lt
from lazytaylor_plugins.approximators.hermite import LowRankTensor
from lazytaylor_plugins.approximators.quasi_tensor import secant_update


def symmetric(random, n, order):
    return lt.DenseTensor(random.standard_normal((n,) * order)).dense()


@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_the_secant_update_meets_its_equation_with_the_least_change(p):
    for seed in range(20):
        random = np.random.default_rng(seed)
        old, truth, step = (
            symmetric(random, 4, p),
            symmetric(random, 4, p),
            random.standard_normal(4),
        )
        new = secant_update(lt.DenseTensor(old), step, truth @ step).dense()
        np.testing.assert_allclose(new @ step, truth @ step, atol=1e-12)
        # An orthogonal projection onto a set that holds the truth.
        assert np.vdot(new - old, truth - new) == pytest.approx(0, abs=1e-10)


def test_the_low_rank_tensor_has_the_same_update_in_less_memory():
    random = np.random.default_rng(0)
    low_rank, dense = LowRankTensor(4, [], None), lt.DenseTensor(np.zeros((4, 4, 4)))
    for _ in range(3):
        step, change = random.standard_normal(4), symmetric(random, 4, 2)
        low_rank, dense = low_rank.with_secant(step, change), secant_update(dense, step, change)
        np.testing.assert_allclose(low_rank.dense(), dense.dense(), atol=1e-12)


def consecutive_steps(n, **choices):
    events = Events()
    lt.minimize(oracle("rosenbrock", n=n), listeners=[events], max_iter=12, **choices)
    pairs = zip(events.steps, events.steps[1:], strict=False)
    found = [(a, b.model.tensor) for a, b in pairs if b.origin is a.trial and b.index]
    assert len(found) > 3
    return found


@pytest.mark.parametrize("p", [2, 3, 4])
def test_quasi_tensor_learns_from_each_step_of_a_run(p):
    for step, tensor in consecutive_steps(3, method="paper", order=p, approximator="quasi_tensor"):
        change = step.trial.derivatives[p - 1] - step.origin.derivatives[p - 1]
        np.testing.assert_allclose(
            tensor.contract(step.trial.x - step.origin.x, 1), change, atol=1e-7
        )


@pytest.mark.parametrize(("n", "pairs"), [(4, None), (50, 5)])
def test_plain_sr1_meets_the_secant_equation_dense_and_low_rank(n, pairs):
    plain = {"hermite": False, "absolute": False, "scale_variables": False, "pairs": pairs}
    for step, tensor in consecutive_steps(
        n, order=2, approximator=lt.component("approximator", "sr1", **plain)
    ):
        change = step.trial.gradient - step.origin.gradient
        miss = tensor.contract(step.trial.x - step.origin.x, 1) - change
        assert np.linalg.norm(miss) <= 1e-6 * np.linalg.norm(change)
        assert tensor.spectrum.vectors.shape[1] <= (pairs or n)


def test_hermite_is_exact_along_the_step_for_a_quartic():
    for step, tensor in consecutive_steps(3, order=3, approximator={"scale_variables": False}):
        s = step.trial.x - step.origin.x
        truth = oracle("rosenbrock", n=3).evaluate(step.trial.x, [3])[3] @ s @ s
        np.testing.assert_allclose(tensor.contract(s, 2), truth, atol=1e-8)


def test_the_tensors_true_error_costs_no_call():
    choices = {"method": "paper", "order": 2, "approximator": "exact"}
    result = lt.minimize("rosenbrock", tensor_error=True, **choices)
    errors = result.history["tensor_error"][1:]
    assert errors[0] == 0 and errors.max() > 0.01
    assert result.calls_by_order == lt.minimize("rosenbrock", **choices).calls_by_order
