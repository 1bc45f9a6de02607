import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess
from scipy.stats import gmean
from support import Events

import lazytaylor as lt

WIDE = [(-5, 5)]


def errors_of_the_matrix(approximator, fun, jac, hess, x0):
    """At each step of a run, as a share of the Hessian, in the Hessian's own norm."""
    events = Events()
    chosen = lt.component("approximator", approximator, scale_variables=False, absolute=False)
    assert lt.minimize(fun, x0, jac=jac, tol=1e-6, approximator=chosen, listeners=[events]).success
    ratios = [np.linalg.solve(hess(s.origin.x), s.model.tensor.dense()) for s in events.steps]
    return np.abs(np.linalg.eigvals(ratios) - 1).max(axis=1)


def test_the_matrix_is_nearer_to_the_hessian_in_a_curved_valley():
    plain, kriged = (
        np.median(errors_of_the_matrix(name, rosen, rosen_der, rosen_hess, [-1.2, 1]))
        for name in ("sr1", "kriging")
    )
    assert kriged < plain / 5


def test_a_quadratic_is_still_learnt_exactly():
    random = np.random.default_rng(0)
    root = random.standard_normal((6, 6))
    matrix = root @ root.T + 0.1 * np.eye(6)
    terms = (lambda x: x @ matrix @ x / 2), (lambda x: matrix @ x), (lambda x: matrix)
    errors = errors_of_the_matrix("kriging", *terms, np.ones(6))
    assert len(errors) <= 8 and errors[-1] < 1e-5


def test_it_is_the_default_within_bounds_and_saves_calls():
    def calls(x0, **options):
        found = lt.minimize(rosen, x0, jac=rosen_der, bounds=WIDE, tol=1e-5, **options)
        assert found.success
        return found.ncalls

    starts = [np.resize([-1.2, 1], n) for n in range(2, 7)]
    assert gmean([calls(x0) / calls(x0, approximator="sr1") for x0 in starts]) < 0.85


@pytest.mark.parametrize(("n", "default"), [(6, "kriging"), (7, "sr1")])
def test_it_is_the_default_only_in_a_few_variables(n, default):
    found, named = (
        lt.minimize(rosen, np.zeros(n), jac=rosen_der, bounds=WIDE, **options)
        for options in ({}, {"approximator": default})
    )
    assert found.history["f"].tolist() == named.history["f"].tolist()


@pytest.mark.parametrize("tol", [None, 1e-5])
@pytest.mark.parametrize("offset", [0.02, 0.5])
def test_a_wrong_gradient_is_not_taken_for_curvature(offset, tol):
    found = lt.minimize(rosen, [-1.2, 1], jac=lambda x: rosen_der(x) + offset, bounds=WIDE, tol=tol)
    assert found.status is lt.Status.BAD_GRADIENT and found.ncalls < 300


def test_it_takes_fewer_pairs_than_variables():
    chosen = lt.component("approximator", "kriging", pairs=3)
    assert lt.minimize(rosen, np.full(8, 0.9), jac=rosen_der, approximator=chosen).success


def test_many_variables_are_refused():
    with pytest.raises(lt.UsageError, match="at most 100 variables"):
        lt.minimize(rosen, np.zeros(101), jac=rosen_der, approximator="kriging")
