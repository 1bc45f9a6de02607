"""Features alter a problem for any oracle and any method."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from support import DECAY, X0, Counted, oracle

import lazytaylor as lt

START = np.array([-1.2, 1.0, -0.5, 0.8]) / 4 + 0.7
MIXED = {"rotation": True, "units": 10}


class Looks(lt.Baseline):
    """Keeps what a solver sees at some points around its start."""

    def __init__(self, count=200):
        self.count, self.points, self.answers = count, [], []

    def minimize(self, evaluate, x0):
        for i in range(self.count):
            self.points.append(x0 + i / self.count)
            self.answers.append(evaluate(self.points[-1]))


def seen_and_true(features, seed=0):
    looks = Looks()
    lt.minimize(rosen, X0, jac=rosen_der, method=looks, tol=0, features=features, seed=seed)
    seen = np.array([[f, *gradient] for f, gradient in looks.answers])
    return seen, np.array([[rosen(x), *rosen_der(x)] for x in looks.points])


def test_noise_has_the_size_that_was_asked_for_in_every_entry():
    seen, true = seen_and_true({"noise": 1e-3})
    assert (seen / true - 1).std(axis=0) == pytest.approx([1e-3] * 3, rel=0.15)
    seen, true = seen_and_true({"absolute_noise": 0.5})
    assert (seen - true).std(axis=0) == pytest.approx([0.5] * 3, rel=0.15)


def test_digits_are_those_that_a_program_would_print():
    seen, true = seen_and_true({"digits": 3})
    assert seen.tolist() == [[float(f"{value:.3g}") for value in row] for row in true]


def test_a_share_of_the_points_fails_but_never_the_start():
    assert 0.2 < np.mean(~np.isfinite(seen_and_true({"failures": 0.3})[0][:, 0])) < 0.4
    for seed in range(5):
        result = lt.minimize(rosen, X0, features={"failures": 0.99}, seed=seed, max_calls=3)
        assert result.fun == rosen(X0)


@pytest.mark.parametrize(
    "features",
    [{"noise": 1e-6}, {"failures": 0.2}, {"rotation": True}, {"units": 10}, {"perturbed_start": 1}],
    ids=str,
)
def test_the_seed_decides_the_problem(features):
    def path(seed):
        counted = Counted(oracle("rosenbrock"))
        lt.minimize(counted, features=features, seed=seed, max_calls=15, method="bfgs")
        return counted.asked

    assert path(1) == path(1) != path(2)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"jac": rosen_der, "check_gradient": True},
        {"jac": rosen_der, "hess": rosen_hess},
        {"jac": rosen_der, "hessp": rosen_hess_prod},
        {"jac": rosen_der, "hess": lambda x: sparse.csr_array(rosen_hess(x))},
        {"jac": rosen_der, "approx_hess": rosen_hess},
        {"jac": rosen_der, "method": "bfgs"},
        {"jac": rosen_der, "workers": 5},
    ],
    ids=lambda given: ",".join(given),
)
def test_other_variables_lead_to_the_same_minimum(given):
    result = lt.minimize(rosen, START, features=MIXED, **given)
    assert result.success and result.history["f"][0] == pytest.approx(rosen(START))
    assert result.true_x == pytest.approx(1, abs=1e-3) and result.x != pytest.approx(1, abs=0.1)
    assert result.true_fun == result.fun == rosen(result.true_x)


def test_the_hessian_follows_the_chain_rule():
    options = {"jac": rosen_der, "hess": rosen_hess, "order": 2, "tensor_error": True}
    result = lt.minimize(rosen, START, method="paper", features=MIXED, max_iter=1, **options)
    assert result.history["tensor_error"][1] < 0.01


def test_bounds_fixed_variables_and_logarithms_hold_in_the_original_variables():
    asked = []

    def fun(p):
        asked.append([p["low"], p["rate"], p["held"]])
        return (p["low"] + 1) ** 2 + np.log(p["rate"] / 50) ** 2 + rosen(p["free"])

    x0 = {"low": 2.0, "rate": 1.0, "held": 0.3, "free": X0}
    options = {"bounds": {"low": (0.1, 3)}, "log_scale": ["rate"], "fixed": ["held"]}
    result = lt.minimize(fun, x0, features=MIXED | {"perturbed_start": 0.5}, **options)
    low, rate, held = np.transpose(asked)
    assert low.min() >= 0.1 and low.max() <= 3 and rate.min() > 0 and held == pytest.approx(0.3)
    assert result.success and result.true_x == pytest.approx([0.1, 50, 0.3, 1, 1], rel=1e-3)


@pytest.mark.parametrize("jac", [None, DECAY.jacobian])
def test_a_fit_has_noise_in_its_residuals_and_knows_its_true_value(jac):
    given = {"jac": jac} if jac else {}
    fit = lt.least_squares(DECAY.residuals, DECAY.start, features={"noise": 1e-9} | MIXED, **given)
    true = DECAY.residuals(fit.true_x)
    assert 1e-10 < np.std(fit.fun / true - 1) < 1e-8
    assert fit.true_fun == pytest.approx(true @ true / 2, rel=1e-14)
    assert fit.true_x == pytest.approx(lt.least_squares(DECAY.residuals, DECAY.start).x, rel=1e-3)


def test_the_history_is_a_table_with_the_true_value_of_each_best_point():
    result = lt.minimize(rosen, X0, jac=rosen_der, features={"absolute_noise": 0.1}, max_calls=40)
    frame = pd.DataFrame(result.history)
    assert len(frame) > 5 and frame["true_f"].iloc[0] == rosen(X0)
    assert frame["true_f"].iloc[-1] == result.true_fun == rosen(result.x) != result.fun


def test_workers_and_a_journal_change_nothing(tmp_path):
    options = {"jac": rosen_der, "method": "paper", "max_calls": 30, "features": {"noise": 1e-8}}
    alone = lt.minimize(rosen, X0, journal=tmp_path / "calls", **options)
    again = lt.minimize(rosen, X0, journal=tmp_path / "calls", **options)
    threads = lt.minimize(rosen, X0, workers=2, **options)
    assert again.nreplayed == alone.ncalls and alone.fun == again.fun == threads.fun


def test_many_starts_share_one_change_of_variables():
    result = lt.minimize(rosen, X0, bounds=[(-2, 2)] * 2, starts=3, features={"units": 100})
    assert len(result.minima) == 1 and result.true_x == pytest.approx(1, abs=1e-3)


def test_a_plugin_adds_a_feature():
    @dataclass
    class Offset(lt.Feature):
        size: float = 1.0

        def alter(self, values, order, random):
            return values + self.size * (order == 0)

    class Plugin:
        @lt.hookimpl
        def lazytaylor_features(self):
            return {"offset": Offset}

    lt.register(Plugin())
    for given, size in [(True, 1), (5, 5), ({"size": 3}, 3), (Offset(2), 2)]:
        result = lt.minimize(rosen, X0, jac=rosen_der, features={"offset": given})
        assert result.fun - result.true_fun == pytest.approx(size)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"features": {"nois": 1}}, "noise"),
        ({"features": ["noise"]}, "must be a dict"),
        ({"features": {"noise": -1}}, "features.noise must be"),
        ({"features": {"noise": "much"}}, "features.noise"),
        ({"features": {"failures": 1}}, "below 1"),
        ({"features": {"rotation": 0.5}}, "true or false"),
        ({"features": {"rotation": True}, "bounds": [(-2, 2)] * 2}, "no bounds"),
        ({"features": {"rotation": True}, "hess_sparsity": np.eye(2)}, "hess_sparsity"),
    ],
)
def test_a_wrong_feature_is_refused_before_any_call(options, words):
    counted = Counted(oracle("rosenbrock"))
    with pytest.raises(lt.UsageError, match=words):
        lt.minimize(counted, **options)
    assert not counted.asked
