"""Calls that were written for SciPy."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import OptimizeWarning, rosen, rosen_der, rosen_hess
from support import DECAY, X0

import lazytaylor as lt

FROM_VALUES = ["Nelder-Mead", "Powell", "CG", "BFGS", "L-BFGS-B", "TNC", "COBYLA", "SLSQP", "slsqp"]
FROM_HESSIANS = ["Newton-CG", "dogleg", "trust-ncg", "trust-krylov", "trust-exact", "trust-constr"]


def line(x, a, b):
    return a + b * x


def test_the_positional_order():
    seen, bounds = [], [(None, 0.5), (None, None)]
    arguments = (), None, rosen_der, None, None, bounds, (), 1e-6, seen.append, {"maxiter": 99}
    result = lt.minimize(rosen, X0, *arguments)
    assert result.x == pytest.approx([0.5, 0.25]) and len(seen) == result.nit


def test_options(capsys):
    with pytest.warns(OptimizeWarning, match="Unknown solver options: maxls$"):
        result = lt.minimize(rosen, X0, options={"maxiter": 3, "maxls": 9, "disp": True})
    assert result.nit == 3 and "max_iter" in capsys.readouterr().out
    assert lt.minimize(rosen, X0, options={"maxfev": 20, "maxiter": None}).ncalls <= 20
    assert 1e-6 < lt.minimize(rosen, X0, jac=rosen_der, options={"gtol": 0.1}).grad_norm < 0.1
    assert lt.minimize(rosen, X0, constraints={"type": "eq", "fun": sum}).x.sum() == pytest.approx(
        0, abs=1e-9
    )


@pytest.mark.parametrize("tol", [None, 1e-9])
@pytest.mark.parametrize("method", FROM_VALUES + FROM_HESSIANS)
def test_a_method_of_scipys_succeeds(method, tol):
    derivatives = {"jac": rosen_der, "hess": rosen_hess} if method in FROM_HESSIANS else {}
    result = lt.minimize(
        lambda x: 10 + rosen(x), [0.5, 0.5], method=method, tol=tol, options={}, **derivatives
    )
    assert result.success and result.fun < 10 + 1e-9 and result.ncalls < 300


def test_least_squares_unpacks_args():
    def both(x, a, b):
        return x - [a, b]

    assert lt.least_squares(both, [0, 0], args=np.array([1, 2])).x == pytest.approx([1, 2])
    assert lt.least_squares(lambda x, y: x - y, [0, 0], args=X0).x == pytest.approx(X0)


def test_p0_is_flattened():
    assert lt.curve_fit(line, [0, 1, 2], [1, 3, 5], [[0], [0]])[0] == pytest.approx([1, 2])


@pytest.mark.parametrize("has_jacobian", [False, True])
@pytest.mark.parametrize("masked", ["xdata", "ydata", "sigma"])
def test_masked_data_are_left_out(masked, has_jacobian):
    data = {"xdata": np.arange(6.0), "ydata": np.array([1.1, 2.9, 5.2, 7, 9.1, 10.8])}
    data["sigma"], kept = np.linspace(1, 2, 6), np.arange(6) != 3
    expected = optimize.curve_fit(line, **{name: array[kept] for name, array in data.items()})
    data[masked] = np.ma.masked_invalid(np.where(kept, data[masked], np.nan))
    jac = (lambda x, a, b: np.c_[np.ones(6), x]) if has_jacobian else None
    for found, value in zip(lt.curve_fit(line, **data, jac=jac), expected, strict=True):
        assert found == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("jac", [None, DECAY.jacobian])
def test_masked_residuals_are_left_out(jac):
    spoilt = np.ma.masked_greater(np.where(DECAY.times < 9, 0.0, 255), 200)
    fit = lt.least_squares(lambda p: DECAY.residuals(p) + spoilt, DECAY.start, jac)
    expected = lt.least_squares(lambda p: DECAY.residuals(p)[DECAY.times < 9], DECAY.start)
    assert fit.x == pytest.approx(expected.x, 1e-5)
    assert fit.stderr == pytest.approx(expected.stderr, 1e-3)


def test_a_masked_value_is_no_zero():
    result = lt.minimize(lambda x: 5 + x[0] - np.ma.log(x)[0], [4.0], first_step=9)
    assert result.fun == pytest.approx(6)


@pytest.fixture
def swapped(monkeypatch):
    """Return a function that runs a fit with SciPy, and again with lazytaylor under those names."""

    def both(fit, name, target):
        results, ours = [], getattr(lt, name)
        expected = fit()
        monkeypatch.setattr(target, lambda *a, **k: results.append(ours(*a, **k)) or results[-1])
        found = fit()
        assert results and all(result.success for result in results)
        assert found == pytest.approx(expected, rel=5e-3)

    return both


RANDOM = np.random.default_rng(0)
FEATURES = RANDOM.standard_normal((80, 3))
LABELS = (FEATURES @ [1, -2, 1] + RANDOM.logistic(size=80) > 0).astype(int)
unknown_options = pytest.mark.filterwarnings("ignore:Unknown solver options")


@unknown_options
@pytest.mark.parametrize("method", ["nelder", "lbfgsb", "bfgs", "powell", "cg", "least_squares"])
def test_under_lmfit(swapped, method):
    lmfit = pytest.importorskip("lmfit")

    def fit():
        start = lmfit.create_params(a={"value": 2, "min": 0}, k=0.4, c=0.5)
        found = lmfit.minimize(lambda p: DECAY.residuals([*p.valuesdict().values()]), start, method)
        return found.params.valuesdict()

    if method == "least_squares":
        swapped(fit, method, "lmfit.minimizer.least_squares")
    else:
        swapped(fit, "minimize", "lmfit.minimizer.scipy_minimize")


@unknown_options
@pytest.mark.parametrize("name", ["LogisticRegression", "PoissonRegressor", "HuberRegressor"])
def test_under_scikit_learn(swapped, name):
    from sklearn import linear_model

    def fit():
        return getattr(linear_model, name)().fit(FEATURES, LABELS).coef_

    swapped(fit, "minimize", "scipy.optimize.minimize")


@unknown_options
@pytest.mark.parametrize("method", ["BFGS", "Nelder-Mead", "trust-ncg"])
def test_under_statsmodels(swapped, method):
    models = pytest.importorskip("statsmodels.discrete.discrete_model")

    def fit():
        options = {"method": "minimize", "min_method": method, "maxiter": 999, "disp": False}
        return models.Logit(LABELS, FEATURES).fit(**options).params

    swapped(fit, "minimize", "scipy.optimize.minimize")


def test_scipys_own_names_can_be_replaced_before_any_run():
    script = """
import lazytaylor, scipy.optimize as so
so.minimize = lazytaylor.minimize
assert so.minimize(so.rosen, [0, 0], method="BFGS").success
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_callback_of_trust_constr():
    result = lt.minimize(rosen, X0, method="trust-constr", callback=lambda x, state: state.nit > 2)
    assert result.status == lt.Status.CALLBACK and result.nit == 3
