"""A peer does no worse here than it does by itself."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize
from support import oracle

import lazytaylor as lt


def test_cobyqa_is_credited_with_a_solution_that_it_goes_round():
    problem = oracle("cutest", name="HIMMELBH")
    result = lt.minimize(problem, method="cobyqa")
    assert result.success
    assert np.linalg.norm(problem.evaluate(result.x, [1])[1]) <= 1e-5


def repeat(evaluate, x):
    while True:
        evaluate(x)


@pytest.mark.parametrize(
    "end", [repeat, lambda evaluate, x: evaluate(x * np.nan), lambda *_: 1 / 0]
)
@pytest.mark.parametrize(("last", "status"), [(1.0, "CONVERGED"), (1.1, "STALLED")])
def test_the_best_point_is_judged_however_a_peer_ends(end, last, status):
    class Peer(lt.Baseline):
        uses = 0

        def minimize(self, evaluate, x0):
            evaluate(np.array([last]))
            end(evaluate, x0)

    assert lt.minimize(lambda x: (x[0] - 1) ** 2, [3.0], method=Peer()).status.name == status


@pytest.mark.parametrize("outside", [math.inf, math.nan])
def test_trust_exact_steps_back_into_the_domain_as_in_scipy(outside):
    def fun(x, outside):
        return x[0] - 2 * math.log(x[0]) + (x[1] - 1) ** 2 if x[0] > 0 else outside

    given = {
        "jac": lambda x, _: np.array([1 - 2 / x[0], 2 * (x[1] - 1)]),
        "hess": lambda x, _: np.diag([2 / x[0] ** 2, 2]),
        "method": "trust-exact",
    }
    plain = minimize(fun, [40, 3], (math.inf,), tol=1e-5, **given)
    result = lt.minimize(fun, [40, 3], args=(outside,), **given)
    assert result.success and result.nfailed > 0
    assert (result.ncalls, *result.x) == (plain.nfev, *plain.x)


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_peer_that_ends_short_is_checked_again_from_each_lower_point():
    k = np.arange(1, 11)

    def jennrich_sampson(x):
        terms = np.exp(np.outer(x, k))
        residuals = 2 + 2 * k - terms.sum(axis=0)
        return residuals @ residuals, -2 * k * terms @ residuals

    result = lt.minimize(jennrich_sampson, [0.3, 0.4], jac=True, method="l-bfgs-b")
    assert result.success and result.fun == pytest.approx(124.362, abs=1e-3)
