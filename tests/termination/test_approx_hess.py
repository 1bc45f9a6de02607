"""`approx_hess` saves calls when it is good, and decides nothing when it is not."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from support import DECAY, X0

import lazytaylor as lt
from lazytaylor_plugins.approximators.fisher import _Fallback

BEST = lt.least_squares(DECAY.residuals, DECAY.start, DECAY.jacobian)
WRONG = {
    "identity": lambda x, fisher: np.eye(x.size),
    "too large": lambda x, fisher: 1e6 * fisher,
    "far too large": lambda x, fisher: 1e14 * fisher,
    "too small": lambda x, fisher: 1e-6 * fisher,
    "zero": lambda x, fisher: 0 * fisher,
    "negative": lambda x, fisher: -fisher,
    "nan": lambda x, fisher: np.nan * fisher,
    "diagonal": lambda x, fisher: np.diag(np.diag(fisher)),
    "one stiff way": lambda x, fisher: fisher + 1e12 * np.ones_like(fisher),
}


def triple(p):
    r, jacobian = DECAY.residuals(p), DECAY.jacobian(p)
    return r @ r / 2, r @ jacobian, jacobian.T @ jacobian


def pair(p):
    return triple(p)[:2]


def test_it_saves_calls_and_costs_none():
    asked = []

    def fisher(p):
        asked.append(tuple(p))
        return triple(p)[2]

    result = lt.minimize(pair, DECAY.start, jac=True, approx_hess=fisher)
    assert result.success and np.allclose(result.x, BEST.x, rtol=1e-4)
    assert result.ncalls < 0.7 * lt.minimize(pair, DECAY.start, jac=True, ftol=1e-8).ncalls
    assert len(asked) == len(set(asked)) == result.ncalls and result.nhev == 0
    assert np.array_equal(lt.minimize(triple, DECAY.start, jac=True, approx_hess=True).x, result.x)


@pytest.mark.parametrize("bounds", [None, [(0, 10)]])
@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_one_costs_calls_alone(name, bounds):
    result = lt.minimize(
        pair,
        DECAY.start,
        jac=True,
        approx_hess=lambda p: WRONG[name](p, triple(p)[2]),
        bounds=bounds,
    )
    assert result.success and result.fun == pytest.approx(BEST.cost, rel=1e-6)
    assert result.ncalls < 150


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_one_in_a_curved_valley(name):
    def fisher(x):
        jacobian = np.array([[-20 * x[0], 10], [-1, 0]])
        return WRONG[name](x, 2 * jacobian.T @ jacobian)

    result = lt.minimize(rosen, X0, jac=rosen_der, approx_hess=fisher)
    assert result.success and np.allclose(result.x, 1, atol=1e-4) and result.ncalls < 300


@pytest.mark.parametrize("x0", [[0.0, 0.0], [1.0, 0.0]])
def test_a_saddle_that_it_hides_is_left(x0):
    def fun(x):
        return 1 + x[0] ** 2 + np.cos(x[1]), np.array([2 * x[0], -np.sin(x[1])]), np.diag([2.0, 1])

    result = lt.minimize(fun, x0, jac=True, approx_hess=True)
    assert result.success and result.fun < 1e-8


@pytest.mark.parametrize("units", [[1e6, 1e-6, 1.0], [1e-9, 1e-9, 1e-9], [1e9, 1e9, 1e9]])
@pytest.mark.parametrize("has_bounds", [False, True])
def test_units(units, has_bounds):
    units = np.array(units)

    def fun(x):
        f, gradient, fisher = triple(x / units)
        return 1e5 * f, 1e5 * gradient / units, 1e5 * fisher / np.outer(units, units)

    bounds = [(0, 10 * unit) for unit in units] if has_bounds else None
    result = lt.minimize(fun, DECAY.start * units, jac=True, approx_hess=True, bounds=bounds)
    assert result.success and np.allclose(result.x / units, BEST.x, rtol=1e-4)
    assert result.ncalls < 30


@pytest.mark.parametrize("tolerance", [{}, {"tol": 1e-8}])
def test_names_a_bound_a_fixed_parameter_and_a_log_scale(tolerance, tmp_path):
    def fun(p):
        f, gradient, fisher = triple(np.array(list(p.values())))
        return f, dict(zip(p, gradient, strict=True)), fisher

    options = {"bounds": {"a": (0, 2.5)}, "fixed": ["c"], "log_scale": ["k"], **tolerance}
    options |= {"jac": True, "approx_hess": True, "journal": tmp_path / "journal"}
    result, again = (lt.minimize(fun, {"a": 1, "k": 0.1, "c": 1}, **options) for _ in range(2))
    peer = lt.least_squares(lambda k: DECAY.residuals([2.5, k[0], 1]), [1.0])
    assert result.success and result.x == pytest.approx([2.5, peer.x[0], 1], rel=1e-4)
    assert result.x[0] == 2.5 and again.nreplayed == result.ncalls < 20
    assert lt.read_journal(tmp_path / "journal")[0]["approx_hess"].shape == (3, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"approx_hess": np.outer}, "goes with jac"),
        ({"jac": True, "approx_hess": True}, r"must return \(value, gradient, matrix\)"),
        ({"jac": True, "approx_hess": lambda p: np.eye(2)}, r"approx_hess\) must have shape"),
        ({"jac": True, "approximator": "fisher"}, "needs approx_hess"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(lt.UsageError, match=message):
        lt.minimize(pair, DECAY.start, **options)


def test_the_first_step_within_narrow_bounds_is_a_fifth_of_their_width():
    def fun(x):
        return (x[0] - 0.9) ** 2, 2 * (x - 0.9), np.full((1, 1), 2.0)

    options = {"bounds": [(0, 1)], "keep_iterates": True}
    result = lt.minimize(fun, [0.0], jac=True, approx_hess=True, **options)
    assert 0.1 < result.history["x"][1, 0] <= 0.2 and result.x[0] == pytest.approx(0.9)


def test_the_barrier_term_lets_a_step_reach_a_bound():
    def fun(x):
        return x[0] + rosen(x[1:]), np.append(1, rosen_der(x[1:])), np.diag([0.0, 800, 200])

    options = {"bounds": [(0, 10)] + [(-5, 5)] * 2, "max_iter": 12}
    assert lt.minimize(fun, [5, *X0], jac=True, approx_hess=True, **options).x[0] == 0


@np.errstate(divide="ignore")
def test_an_exact_prediction_does_not_shut_out_the_fallback():
    fallback, units = _Fallback(2), np.ones(2)
    for other_error in (1.0, 0.0, 50.0, 50.0, 50.0):
        fallback.learn(np.array([1.0, 0]), np.array([1.0, 0]), units, 1.5, other_error)
    assert fallback.is_used
