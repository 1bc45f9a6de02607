import itertools
import os
import pickle
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import OptimizeResult, minimize, rosen, rosen_der, rosen_hess
from support import X0, Counted, oracle

import lazytaylor as lt
from lazytaylor._plugins.registry import offers, plugin_manager


def test_the_result_is_scipys_with_a_history():
    result = lt.minimize(lambda x, a: (a * rosen(x), a * rosen_der(x)), X0, 2.0, jac=True)
    assert isinstance(result, OptimizeResult)
    assert result.success and result.status == 0
    np.testing.assert_array_equal(result.jac, 2 * rosen_der(result.x))
    assert np.linalg.norm(result.jac) <= 1e-5
    assert result.ncalls == result.nfev == result.njev == result.history["oracle_calls"][-1]
    assert result.history["f"][-1] == result.fun == 2 * rosen(result.x)
    assert "x" not in result.history
    assert pickle.loads(pickle.dumps(result)).fun == result.fun


@pytest.mark.parametrize(
    ("given", "paper", "fast"),
    [({}, 1, 2), ({"jac": rosen_der}, 2, 2), ({"jac": rosen_der, "hess": rosen_hess}, 3, 3)],
)
def test_the_default_order(given, paper, fast):
    assert lt.minimize(rosen, X0, method="paper", max_calls=5, **given).order == paper
    assert lt.minimize(rosen, X0, max_calls=5, **given).order == fast


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize(
    "adapter",
    [a for a in offers(plugin_manager(), "adapter") if a not in ("noisy_radius", "merit_radius")],
)
def test_every_combination_runs_or_is_refused_before_a_call(adapter, p):
    names = (offers(plugin_manager(), kind) for kind in ("approximator", "solver"))
    ran = 0
    for approximator, solver in itertools.product(*names):
        counted = Counted(oracle("cosine"))
        choices = {"approximator": approximator, "solver": solver, "adapter": adapter}
        try:
            result = lt.minimize(counted, order=p, tol=1e-2, **choices)
        except lt.UsageError as error:
            assert (
                re.search(
                    "order|needs (residuals|approx_hess|hess_sparsity|noise"
                    "|constraints|approximator=)",
                    str(error),
                )
                and not counted.asked
            )
        else:
            assert result.success, choices
            ran += 1
    assert ran >= 12


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"x0": [np.nan, 1]}, "x0"),
        ({"x0": [[1, 2], [3, 4]]}, "x0"),
        ({"x0": []}, "x0"),
        ({"x0": None}, "x0"),
        ({"x0": [1j, 1]}, "x0"),
        ({"fun": lambda x: np.inf}, r"\(fun\) is not finite at x0"),
        ({"fun": lambda x: x}, r"\(fun\) must be one number"),
        ({"fun": lambda x: 1 + 1j}, r"\(fun\) must be real"),
        ({"fun": lambda x: None}, r"\(fun\) must be real"),
        ({"fun": lambda x: (1.0, x)}, "jac=True"),
        ({"jac": True}, "jac=True"),
        ({"jac": lambda x: np.ones(3)}, r"\(jac\) must have shape \(2,\)"),
        ({"jac": np.ones(2)}, "jac"),
        ({"jac": rosen_der, "hess": rosen_der}, r"\(hess\) must have shape \(2, 2\)"),
        ({"hess": rosen_hess}, "hess"),
        ({"tol": -1}, "tol"),
        ({"tol": "1e-5"}, "tol"),
        ({"ftol": 1}, "ftol"),
        ({"ftol": -1e-9}, "ftol"),
        ({"x_scale": [1, 0]}, "x_scale"),
        ({"x_scale": [1, 2, 3]}, "x_scale"),
        ({"x_scale": "jac"}, "x_scale"),
        ({"first_step": 0}, "first_step"),
        ({"first_step": 1, "method": "paper"}, "first_step"),
        ({"x_scale": 1, "method": "bfgs"}, "x_scale"),
        ({"order": 0}, "order"),
        ({"order": 2.5}, "order"),
        ({"max_calls": 0}, "max_calls"),
        ({"max_time": -1}, "max_time"),
        ({"workers": 0}, "workers"),
        ({"workers": "all"}, "executor"),
        ({"listeners": [object()]}, "hookimpl"),
        ({"callback": 3}, "callback"),
        ({"check_gradient": True}, "check_gradient"),
        ({"method": "papre"}, "did you mean 'paper'"),
        ({"method": "bfgs", "solver": "cubic"}, "baseline"),
        ({"approximator": "exact"}, "exact"),
        ({"adapter": {"lipschitz": 0}}, "adapter.lipschitz"),
        ({"adapter": {"lipshitz": 2}}, "did you mean 'adapter.lipschitz'"),
        ({"adapter": {"block_length": "two"}}, "adapter.block_length"),
    ],
)
def test_a_mistake_raises_and_names_the_argument(arguments, named):
    with pytest.raises(ValueError, match=named):
        lt.minimize(**{"fun": rosen, "x0": X0} | arguments)


@pytest.mark.parametrize("error", [KeyError("mine"), StopIteration(), KeyboardInterrupt()])
@pytest.mark.parametrize("options", [{}, {"workers": 3}, {"method": "bfgs"}])
def test_the_users_exception_passes_unchanged(error, options):
    calls = itertools.count()

    def fun(x):
        if next(calls) == 7:
            raise error
        return rosen(x)

    with pytest.raises(type(error)) as caught:
        lt.minimize(fun, X0, **options)
    assert caught.value is error


def test_the_users_numpy_error_state_holds_in_their_function():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        lt.minimize(lambda x: 1 / x[0], [0.0])


def test_the_library_loads_nothing_heavy_and_writes_no_file(tmp_path):
    script = """
import sys, lazytaylor
assert lazytaylor.minimize("alpha_pinene").success
print(*{"hydra", "mlflow", "matplotlib", "sklearn", "jax"} & set(sys.modules))
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert not loaded.strip() and not os.listdir(tmp_path)


def test_a_tensor_that_cannot_fit_is_refused_before_a_call():
    counted = Counted(oracle("rosenbrock", n=100_000))
    with pytest.raises(lt.UsageError, match=r"GB of memory.*method=fast"):
        lt.minimize(counted, method="paper", order=3)
    assert not counted.asked


def test_memory_does_not_grow_beyond_the_budget_of_the_pairs():
    n, peaks = 20_000, []
    for calls in (40, 140):
        tracemalloc.start()
        options = {"max_calls": calls, "approximator": {"max_bytes": 30 * 8 * n}}
        result = lt.minimize(rosen, np.resize(X0, n), jac=rosen_der, **options)
        peaks.append(tracemalloc.get_traced_memory()[1] / (8 * n))
        tracemalloc.stop()
        assert result.ncalls == calls
    assert peaks[1] < peaks[0] + 10 < 200


def test_a_complex_value_with_no_imaginary_part_is_a_number():
    result = lt.minimize(lambda x: complex(rosen(x)), X0, jac=lambda x: rosen_der(x) + 0j)
    assert result.fun == lt.minimize(rosen, X0, jac=rosen_der).fun


def test_iterates_are_kept_on_request():
    result = lt.minimize(rosen, X0, jac=rosen_der, keep_iterates=True)
    np.testing.assert_array_equal(result.history["x"][[0, -1]], [X0, result.x])


@pytest.mark.parametrize("name", ["BFGS", "L-BFGS-B", "trust-exact"])
def test_a_baseline_takes_scipys_own_path_and_stops_by_the_common_test(name):
    points = []

    def fun(x):
        points.append(tuple(x))
        return rosen(x)

    hess = rosen_hess if name == "trust-exact" else None
    options = {"gtol": 1e-12} | ({"ftol": 0} if name == "L-BFGS-B" else {})
    minimize(fun, X0, jac=rosen_der, hess=hess, method=name, options=options)
    path = list(dict.fromkeys(points))
    solved = [np.linalg.norm(rosen_der(np.array(x))) <= 1e-5 for x in path].index(True)
    result = lt.minimize(rosen, X0, jac=rosen_der, hess=rosen_hess, method=name)
    assert result.success
    assert (result.ncalls, tuple(result.x)) == (solved + 1, path[solved])


@pytest.mark.parametrize("name", ["fides", "cobyqa"])
def test_the_other_baselines_are_counted_too(name):
    counted = Counted(oracle("cosine"))
    result = lt.minimize(counted, method=name)
    assert result.success and result.ncalls == counted.points
    assert lt.minimize("rosenbrock", method=name, max_calls=9).status == lt.Status.MAX_CALLS


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize("q", [0, 1, 2])
def test_the_second_order_stop_leaves_a_saddle(q, method):
    options = {"method": method, "oracle_order": q, "order": max(2, q + 1), "tol": 1e-5}
    assert lt.minimize("cosine", [np.pi, 0], **options).fun == pytest.approx(2)
    result = lt.minimize("cosine", [np.pi, 0], curvature_tol=1e-3, **options)
    assert result.success and result.fun < 1e-9
    assert result.min_eigenvalue == pytest.approx(1, abs=1e-3)
