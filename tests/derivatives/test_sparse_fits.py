"""Sums of squares whose residuals each meet a few variables."""

import tracemalloc

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import OptimizeWarning

import lazytaylor as lt


def chain(x):
    """Broyden's tridiagonal system, and a pull towards 0 that leaves a residual."""
    return np.r_[(3 - x) * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0], x / 10]


def chain_pattern(n):
    return sparse.vstack([sum(sparse.eye_array(n, k=k) for k in (-1, 0, 1)), sparse.eye_array(n)])


@pytest.mark.parametrize("options", [{}, {"bounds": (-1, 0), "fixed": [3]}, {"workers": 4}])
def test_jac_sparsity_gives_the_same_fit_for_a_few_probes(options):
    x0 = np.full(60, -1.0)
    ours = lt.least_squares(chain, x0, jac_sparsity=chain_pattern(60), **options)
    plain = lt.least_squares(chain, x0, **options)
    assert ours.success and ours.ncalls < plain.ncalls / 3
    assert np.allclose(ours.x, plain.x, atol=1e-6) and np.allclose(ours.stderr, plain.stderr, 1e-3)


@pytest.mark.parametrize("start", [0.0, -1.0])
def test_a_jacobians_missing_entry_spoils_neither_the_fit_nor_its_errors(start):
    def coupled(x):  # from 0, the first Jacobian does not show the entry
        return chain(x) + np.eye(40)[25] * x[0] * x[9]

    x0 = np.where(np.isin(np.arange(20), [0, 9]), start, -1.0)
    with pytest.warns(OptimizeWarning, match="jac_sparsity misses entries"):
        ours = lt.least_squares(coupled, x0, jac_sparsity=chain_pattern(20))
    plain = lt.least_squares(coupled, x0)
    assert ours.success and ours.cost == pytest.approx(plain.cost, rel=1e-9)
    assert np.allclose(ours.stderr, plain.stderr, 1e-3)


@pytest.mark.parametrize("shape", [(10, 4), (9, 5), (5,)])
def test_a_jacobians_pattern_of_the_wrong_shape_is_refused(shape):
    with pytest.raises(lt.UsageError, match="jac_sparsity must have"):
        lt.least_squares(chain, -np.ones(5), jac_sparsity=np.ones(shape))


def chain_jacobian(x):
    ones = np.ones(x.size - 1)
    system = sparse.diags_array([-ones, 3 - 2 * x, -2 * ones], offsets=[-1, 0, 1])
    return sparse.vstack([system, sparse.eye_array(x.size) / 10])


def given(how, n):
    return {"jac": chain_jacobian} if how == "jac" else {"jac_sparsity": chain_pattern(n)}


@pytest.mark.parametrize("how", ["jac", "pattern"])
@pytest.mark.parametrize(
    "options", [{}, {"bounds": (-1, -0.9)}, {"loss": "soft_l1", "f_scale": 0.05}]
)
def test_a_large_fit_is_scipys_and_stays_sparse(how, options):
    x0 = np.full(300, -0.95)
    ours = lt.least_squares(chain, x0, **given(how, 300), **options)
    theirs = optimize.least_squares(chain, x0, chain_jacobian, ftol=1e-13, gtol=1e-13, **options)
    assert ours.success and ours.cost == pytest.approx(theirs.cost, rel=1e-8)
    assert sparse.issparse(ours.jac) and abs(ours.jac - theirs.jac).max() < 1e-3
    variances = np.diag(np.linalg.inv((theirs.jac.T @ theirs.jac).toarray()))
    assert np.allclose(ours.stderr, np.sqrt(variances * 2 * theirs.cost / 300), rtol=1e-3)


@pytest.mark.parametrize("how", ["jac", "pattern"])
@pytest.mark.parametrize("options", [{}, {"tol": 1e-6}, {"max_calls": 2}])
def test_a_large_fit_holds_nothing_dense(how, options):
    n = 5000
    tracemalloc.start()
    fit = lt.least_squares(chain, -np.ones(n), **given(how, n), **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * n / 10 and fit.cov is None and np.isnan(fit.stderr).all()
    assert fit.success == ("max_calls" not in options)
    if "tol" in options:
        assert np.linalg.norm(chain(fit.x) @ chain_jacobian(fit.x)) <= 1e-6


@pytest.mark.parametrize("how", ["jac", "pattern"])
def test_a_large_fit_takes_fixed_variables_logarithms_and_a_journal(how, tmp_path):
    n = 150
    jac = {"jac": lambda y: -chain_jacobian(-y)} if how == "jac" else given(how, n)
    options = {"fixed": [3], "log_scale": [5], "journal": tmp_path / "journal"} | jac
    first, again = (lt.least_squares(lambda y: chain(-y), np.ones(n), **options) for _ in "12")
    assert first.success and first.x[3] == 1 and first.stderr[3] == 0
    assert np.abs(np.delete(chain(-first.x) @ chain_jacobian(-first.x), 3)).max() < 1e-4
    assert again.nreplayed == again.ncalls and np.array_equal(again.x, first.x)


def test_a_dense_jacobian_of_many_variables_is_still_dense():
    fit = lt.least_squares(chain, -np.ones(101), lambda x: chain_jacobian(x).toarray(), max_calls=2)
    assert fit.order == 2 and isinstance(fit.jac, np.ndarray)


def test_laziness_saves_probes_where_the_residuals_vanish():
    n = 400
    pattern = sparse.csr_array(chain_pattern(n))[:n]
    lazy, fresh = (
        lt.least_squares(
            lambda x: chain(x)[:n], -np.ones(n), jac_sparsity=pattern, approximator=approximator
        )
        for approximator in (None, lt.component("approximator", "sparse_jacobian", lazy=False))
    )
    assert lazy.success and fresh.success and lazy.ncalls < 0.8 * fresh.ncalls


def products(k):
    """aᵢ·bⱼ against noisy data, which leaves a factor between a and b open."""
    random, i = np.random.default_rng(0), np.tile(np.arange(k), 3)
    j = k + (i + np.repeat([0, 1, 7], k)) % k
    truth = 1 + random.random(2 * k)
    data = truth[i] * truth[j] + 0.05 * random.standard_normal(3 * k)
    pattern = sparse.coo_array((np.ones(6 * k), (np.tile(np.arange(3 * k), 2), np.r_[i, j])))
    return lambda x: x[i] * x[j] - data, pattern


def test_a_large_fit_tells_a_symmetry_from_a_saddle():
    residuals, pattern = products(60)
    fit = lt.least_squares(residuals, np.ones(120), jac_sparsity=pattern)
    assert fit.success and len(fit.undetermined) == 1
    saddle = lt.least_squares(residuals, np.zeros(120), jac_sparsity=pattern)
    assert saddle.status == lt.Status.STALLED and "saddle" in saddle.message


def test_a_large_fit_never_succeeds_on_wrong_slopes():
    n = 4000
    diagonal = sparse.vstack([sparse.eye_array(n)] * 2)
    fit = lt.least_squares(chain, -np.ones(n), jac_sparsity=diagonal)
    assert fit.status == lt.Status.BAD_GRADIENT and "jac_sparsity misses" in fit.message
    fit = lt.least_squares(chain, -np.ones(150), lambda x: 1.5 * chain_jacobian(x))
    assert fit.status == lt.Status.BAD_GRADIENT


def smoothing(n, weight):
    bends = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))
    matrix = sparse.vstack([sparse.eye_array(n), weight * bends], format="csr")
    data = np.sin(np.linspace(0, 8, n)) + 0.1 * np.random.default_rng(0).standard_normal(n)
    return matrix, lambda x: matrix @ x - np.r_[data, np.zeros(n - 2)]


def test_soft_directions_of_a_large_fit_are_determined():
    matrix, residuals = smoothing(150, 1e4)
    fit = lt.least_squares(residuals, np.zeros(150), jac_sparsity=matrix)
    exact = np.linalg.lstsq(matrix.toarray(), -residuals(np.zeros(150)))[0]
    assert fit.success and "combination" not in fit.message and np.allclose(fit.x, exact, atol=1e-6)


def test_a_column_that_jac_leaves_out_is_found_among_many():
    matrix, residuals = smoothing(1500, 10)
    wrong = matrix @ sparse.diags_array(np.r_[0.0, np.ones(1499)])
    fit = lt.least_squares(residuals, np.zeros(1500), lambda x: wrong)
    assert fit.status == lt.Status.BAD_GRADIENT


def test_a_robust_step_is_reweighted_only_while_that_gains(monkeypatch):
    factorized = []

    def damped_solver(matrix, damping):
        factorized.append(damping)
        return lt.damped_solver(matrix, damping)

    monkeypatch.setattr("lazytaylor_plugins.solvers.levenberg.damped_solver", damped_solver)
    fit = lt.least_squares(
        chain, -np.ones(150), **given("pattern", 150), loss="soft_l1", f_scale=0.2
    )
    assert fit.success and len(factorized) <= 15
