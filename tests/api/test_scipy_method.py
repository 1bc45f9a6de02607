import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import X0

import lazytaylor as lt


def through_scipy(fun=rosen, **arguments):
    return optimize.minimize(fun, X0, method=lt.scipy_method, **arguments)


def directly(fun=rosen, **arguments):
    return lt.minimize(fun, X0, **arguments)


@pytest.mark.parametrize("jac", [None, False, "2-point", "3-point", "cs", rosen_der])
def test_every_form_of_jac(jac):
    result = through_scipy(jac=jac)
    assert result.success and np.linalg.norm(rosen_der(result.x)) <= 1e-5


@pytest.mark.parametrize("workers", [1, 3])
def test_jac_true_with_args_costs_one_call_a_point(workers):
    points = []

    def both(x, shift):
        points.append(tuple(x))
        return rosen(x - shift), rosen_der(x - shift)

    result = through_scipy(both, jac=True, args=(0.5,), options={"workers": workers})
    assert result.x == pytest.approx([1.5, 1.5], abs=1e-4)
    assert len(points) == len(set(points)) == result.ncalls


@pytest.mark.parametrize("hess", [rosen_hess, "2-point", optimize.SR1()])
def test_every_form_of_hess(hess):
    result = through_scipy(jac=rosen_der, hess=hess)
    assert result.success and (result.nhev > 0) == (hess is rosen_hess)


def test_the_options(capsys):
    assert 1e-5 < through_scipy(jac=rosen_der, tol=1.0).grad_norm <= 1.0
    assert through_scipy(jac=rosen_der, tol=1.0, options={"gtol": 1e-9}).grad_norm <= 1e-9
    for limit in (0, 3):
        result = through_scipy(options={"maxiter": limit})
        assert (result.nit, result.status) == (limit, lt.Status.MAX_ITER)
    assert through_scipy(options={"maxfun": 10}).nfev <= 10
    assert not capsys.readouterr().out
    through_scipy(options={"disp": True})
    assert "converged" in capsys.readouterr().out
    with pytest.warns(optimize.OptimizeWarning, match="maxitre"):
        through_scipy(options={"maxitre": 3})


@pytest.mark.parametrize("solve", [through_scipy, directly])
def test_both_callback_signatures(solve):
    xs, states = [], []

    def meddle(xk):
        xs.append(xk.copy())
        xk[:] = 0

    result = solve(jac=rosen_der, callback=meddle)
    solve(jac=rosen_der, callback=lambda intermediate_result: states.append(intermediate_result))
    assert result.success and len(xs) == result.nit
    np.testing.assert_array_equal(xs, [state.x for state in states])
    assert [state.fun for state in states] == [rosen(x) for x in xs]


@pytest.mark.parametrize("solve", [through_scipy, directly])
def test_stop_iteration(solve):
    def stop(intermediate_result):
        if intermediate_result.nit == 4:
            raise StopIteration

    result = solve(jac=rosen_der, callback=stop)
    assert (result.success, result.status, result.nit) == (False, 99, 4)
    assert result.fun < rosen(X0)


@pytest.mark.parametrize(
    "limits",
    [
        {"constraints": {"type": "eq", "fun": sum}},
        {"constraints": [optimize.LinearConstraint([1, 1], 0, 1)]},
    ],
)
def test_other_constraints_are_passed_on(limits):
    result = through_scipy(**limits)
    assert result.success and -1e-8 <= result.x.sum() <= 1 + 1e-8


@pytest.mark.parametrize("bounds", [[(None, 0.5), (-1, None)], optimize.Bounds([-2, 0], [0.5, 2])])
def test_bounds(bounds):
    result = through_scipy(jac=rosen_der, bounds=bounds)
    assert result.success and result.x == pytest.approx([0.5, 0.25])


def test_under_dual_annealing():
    box, results = [(-1.5, 4.0), (0.3, 4.0)], []

    def barrier(x):
        return x @ x / 10 - np.cos(3 * x).sum() - np.log(x[0] + 1) if x[0] > -1 else np.inf

    def local(*args, **kwargs):
        results.append(lt.scipy_method(*args, **kwargs))
        return results[-1]

    local_search = {"method": local, "bounds": box}
    result = optimize.dual_annealing(
        barrier, box, maxiter=100, minimizer_kwargs=local_search, seed=0
    )
    best = optimize.minimize(barrier, [2.0, 2.0], method="L-BFGS-B", bounds=box)
    assert result.fun <= best.fun + 1e-9 and any(found.success for found in results)


def test_under_basinhopping():
    def wavy(x):
        return x @ x / 10 - np.cos(3 * x).sum()

    local = {"method": lt.scipy_method}
    assert optimize.minimize(wavy, [4.0], **local).fun > 0
    result = optimize.basinhopping(wavy, [4.0], 30, stepsize=2, minimizer_kwargs=local, seed=0)
    assert result.fun == pytest.approx(-1) and result.minimization_failures == 0


@pytest.mark.parametrize("outside", [np.inf, np.nan])
def test_basinhopping_goes_on_after_a_hop_out_of_the_domain(outside):
    def barrier(x):
        return np.sum(4 * x - np.log(x)) if (x > 0).all() else outside

    local = {"method": lt.scipy_method}
    failed = optimize.minimize(barrier, [-1.0, 1.0], **local)
    assert (failed.status, failed.fun, failed.nfev) == (lt.Status.NOT_FINITE, np.inf, 1)
    result = optimize.basinhopping(barrier, [2.0, 3.0], 15, minimizer_kwargs=local, seed=0)
    assert result.x == pytest.approx([0.25, 0.25], abs=1e-5) and result.minimization_failures
