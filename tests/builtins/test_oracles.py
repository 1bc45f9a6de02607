"""The conformance kit checks every oracle's derivatives; here is what is particular to each."""

import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import oracle

import lazytaylor as lt
from lazytaylor.testing import check
from lazytaylor_plugins.oracles.alpha_pinene import _MEASURED


def test_alpha_pinene_has_the_published_minimum_of_the_published_ode():
    result = lt.minimize("alpha_pinene")
    assert result.fun == pytest.approx(19.872167, abs=1e-6)
    assert result.x == pytest.approx([0.592585, 0.296340, 0.204728, 2.744679, 0.399795], abs=1e-5)
    k1, k2, k3, k4, k5 = 1e-4 * result.x

    def rates(t, y):
        third = k2 * y[0] - (k3 + k4) * y[2] + k5 * y[4]
        return [-(k1 + k2) * y[0], k1 * y[0], third, k3 * y[2], k4 * y[2] - k5 * y[4]]

    times = _MEASURED[:, 0]
    y = solve_ivp(rates, (0, times[-1]), [100, 0, 0, 0, 0], t_eval=times, rtol=1e-10, atol=1e-10).y
    assert np.sum((y.T - _MEASURED[:, 1:]) ** 2) == pytest.approx(result.fun)


def test_random_log_sum_exp():
    problem = oracle("log_sum_exp", dataset="random", n=7)
    check(problem)
    assert lt.minimize(problem).x.shape == (7,)


@pytest.mark.parametrize("p", [1, 2, 3])
def test_slow_tail_has_l_at_most_1(p):
    grid = np.linspace(-6, 6, 2001)
    values = [oracle("slow_tail").evaluate(np.array([x]), [p])[p].item() for x in grid[::10]]
    assert 0.1 < np.abs(np.diff(values) / np.diff(grid[::10])).max() <= 1


def test_jax_gives_any_order_in_float64_and_batches_the_probes(tmp_path):
    (tmp_path / "model.py").write_text(
        "import jax.numpy as jnp\nshift = jnp.array([0.1, 0.2])\n"
        "def f(x): return jnp.sum(jnp.cosh(x - shift))"
    )
    problem = oracle("jax", fun=f"{tmp_path}/model.py:f", x0=[1, 1])
    assert problem.evaluate(np.ones(2), [5])[5][0, 0, 0, 0, 0] == pytest.approx(
        np.sinh(0.9), rel=1e-14
    )
    result = lt.minimize(problem, method="paper", order=4, tol=1e-10)
    assert result.x == pytest.approx([0.1, 0.2], abs=1e-10)
    assert result.ncalls - result.nrounds == result.nblocks


def test_cutest():
    assert np.size(oracle("cutest", name="TRIDIA_50").start_point) == 50
    assert lt.minimize(oracle("cutest", seed=1)).x == pytest.approx([1, 1], abs=1e-4)
    with pytest.raises(lt.UsageError, match="did you mean 'ROSENBR'"):
        oracle("cutest", name="rosenbr")
    assert lt.minimize(oracle("cutest", name="HS71")).fun == pytest.approx(17.0140173)
    assert list(lt.minimize(oracle("cutest", name="HS4")).x) == [1, 0]  # both on their bounds


@pytest.mark.parametrize(
    ("name", "order"),
    [
        ("HATFLDH", 1),  # negative curvature leads off a constraint that has a multiplier
        ("CRESC4", 1),  # f leads to a local minimum of the violation
        ("HS41", 1),  # its first values are round, but not rounded
    ],
)
def test_cutest_problems_with_constraints(name, order):
    result = lt.minimize(oracle("cutest", name=name), oracle_order=order, max_calls=1000)
    assert result.success and result.noise < 1e-12


def test_forward_differences_do_not_crawl_along_a_flat_constrained_minimum():
    result = lt.minimize(oracle("cutest", name="LUKVLI12"), oracle_order=0, max_calls=1000)
    assert result.feasible and result.fun < 1e-12


def test_a_users_file_reaches_worker_processes(tmp_path):
    (tmp_path / "model.py").write_text("def f(x, c): return ((x - c) ** 2).sum()\nstart = [0, 0]")
    problem = oracle(
        "python", fun=f"{tmp_path}/model.py:f", x0=f"{tmp_path}/model.py:start", args=[3]
    )
    assert lt.minimize(problem, workers=2, processes=True).x == pytest.approx([3, 3])


def test_petab_names_the_extra_that_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "petab", None)
    with pytest.raises(lt.UsageError, match="`petab` extra"):
        lt.component("oracle", "petab", path="problem.yaml")
