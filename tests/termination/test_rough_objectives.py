"""Objectives as people write them, and runs that must end without success."""

import time
import zlib

import numpy as np
import pytest
from parts import normal
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import X0, Counted, oracle

import lazytaylor as lt
from lazytaylor import Status
from lazytaylor_experiments.everyday import curve

WAYS = [("fast", 0), ("fast", 1), ("fast", 2), ("paper", 1), ("paper", 2)]
every_way = pytest.mark.parametrize(("method", "q"), WAYS)
with_gradients = pytest.mark.parametrize(("method", "q"), WAYS[1:])


def solve(method, q, fun=rosen, jac=rosen_der, hess=rosen_hess, x0=X0, **options):
    return lt.minimize(fun, x0, jac=jac, hess=hess, method=method, oracle_order=q, **options)


def noise(x, size=None):
    return np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal(size)


@pytest.mark.parametrize("x0", [3, 3.0, [3], np.array([3], dtype=np.int32), np.float32(3)])
@every_way
def test_scalars_integers_and_one_element_arrays(method, q, x0):
    result = solve(method, q, lambda x: (x - 0.5) ** 2, lambda x: 2 * x[0] - 1, lambda x: 2, x0)
    assert result.success and result.x == pytest.approx([0.5], abs=1e-5)


def test_a_sparse_hessian():
    assert solve("fast", 2, hess=lambda x: sparse.csr_array(rosen_hess(x))).success


@every_way
def test_functions_that_overwrite_their_argument_and_reuse_a_buffer(method, q):
    def careless(function, buffer):
        def call(x):
            buffer[...] = function(x)
            x[:] = np.nan
            return buffer

        return call

    shapes = zip((rosen, rosen_der, rosen_hess), ((), (2,), (2, 2)), strict=True)
    result = solve(method, q, *(careless(function, np.empty(shape)) for function, shape in shapes))
    np.testing.assert_array_equal(result.x, solve(method, q).x)


@pytest.mark.parametrize("convert", [lambda value: value, np.float64])
@pytest.mark.parametrize("tol", [None, 1e-5])
@every_way
def test_float32_arithmetic(method, q, tol, convert):
    def single(function):
        return lambda x: convert(function(x.astype(np.float32)).astype(np.float32))

    functions = map(single, (lambda x: rosen(x) + 1, rosen_der, rosen_hess))
    result = solve(method, q, *functions, tol=tol)
    assert result.status in (Status.CONVERGED, Status.NOISE)
    assert result.x == pytest.approx([1, 1], abs=1e-4 if q else 2e-2)
    assert result.ncalls < 1500 and (q or result.success == (tol is None))


@with_gradients
def test_a_constant_of_1e10(method, q):
    result = solve(method, q, lambda x: rosen(x) + 1e10)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_a_constant_of_1e10_from_values_is_right_as_far_as_f_shows(method):
    result = lt.minimize(
        lambda x: np.sum((x - [1, 2]) ** 2) + 1e10, [5, -3], method=method, tol=1e-5
    )
    assert result.status in (Status.CONVERGED, Status.NOISE) and result.ncalls < 500
    assert result.x == pytest.approx([1, 2], abs=1e-2)
    assert not result.success or np.linalg.norm(2 * (result.x - [1, 2])) <= 1e-5


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize(("method", "q"), [("fast", 0), ("fast", 1), ("paper", 1)])
def test_an_ode_solved_to_a_tolerance(method, q, rtol):
    times = np.linspace(0.5, 4, 8)
    data = 2 / (1 + 3 * np.exp(-1.5 * times)) + 0.01 * np.cos(9 * times)

    def fit(k, rtol=rtol):
        """Logistic growth, with forward sensitivities."""

        def rates(t, y):
            slope = k[0] - 2 * k[1] * y[0]
            return [y[0] * (k[0] - k[1] * y[0]), slope * y[1] + y[0], slope * y[2] - y[0] ** 2]

        y = solve_ivp(rates, (0, 4), [0.5, 0, 0], t_eval=times, rtol=rtol, atol=rtol / 1e3).y
        if np.shape(y) != (3, 8):
            return np.inf
        return np.sum((y[0] - data) ** 2), 2 * y[1:] @ (y[0] - data)

    truth = lt.minimize(fit, [1.5, 0.75], 1e-12, jac=True, tol=1e-9).x
    result = lt.minimize(fit, [1, 1], jac=True, method=method, oracle_order=q)
    assert result.status in ((Status.CONVERGED, Status.NOISE) if rtol > 1e-5 else (0,))
    assert result.x == pytest.approx(truth, abs=max(10 * rtol, 1e-5))
    assert result.ncalls < 500


@pytest.mark.parametrize("size", [1e-9, 1e-7])
@with_gradients
def test_random_noise_below_the_tolerance(method, q, size):
    noisy = lambda x: rosen(x) + size * noise(x), lambda x: rosen_der(x) + size * noise(x, 2)
    result = solve(method, q, *noisy)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-4)


@every_way
def test_a_tolerance_below_the_noise(method, q):
    size = 1e-4 if q else 1e-8
    noisy = lambda x: rosen(x) + size * noise(x), lambda x: rosen_der(x) + size * noise(x, 2)
    result = solve(method, q, *noisy, tol=1e-10)
    assert result.status == Status.NOISE and "tol" in result.message
    assert result.x == pytest.approx([1, 1], abs=5e-2) and result.ncalls < 2000


@pytest.mark.parametrize(("method", "q"), [("fast", 0), ("fast", 1), ("paper", 1)])
def test_a_tolerance_below_rounding(method, q):
    result = lt.minimize("alpha_pinene", method=method, oracle_order=q, tol=1e-16)
    assert result.status == Status.NOISE and result.ncalls < 800
    assert result.fun == pytest.approx(19.872167, abs=1e-6)


@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("x0", [[5, 0.01], [0.3, 1 - 1e-12]])
@pytest.mark.parametrize(("method", "q"), [*WAYS, ("paper", 0)])
def test_trial_points_and_probes_outside_the_domain(method, q, x0, outside):
    def guarded(function, order):
        return lambda x: function(x) if x[0] > 0 and x[1] < 1 else np.full((2,) * order, outside)

    result = solve(
        method,
        q,
        guarded(lambda x: 10 * x[0] - np.log(x[0]) + (x[1] - 0.9) ** 2, 0),
        guarded(lambda x: np.array([10 - 1 / x[0], 2 * (x[1] - 0.9)]), 1),
        guarded(lambda x: np.diag([x[0] ** -2, 2]), 2),
        x0,
    )
    assert result.success and result.x == pytest.approx([0.1, 0.9], abs=1e-4)


@every_way
def test_a_minimum_on_the_edge_of_the_domain(method, q):
    def fun(x):
        return (x[0] + 1) ** 2 if x[0] >= 0 else np.nan

    result = solve(method, q, fun, lambda x: 2 * (x + 1), lambda x: 2, [3.0])
    assert result.status == Status.NOT_FINITE and result.ncalls < 600
    assert result.x == pytest.approx([0], abs=1e-4)


@pytest.mark.parametrize("x0", [X0, [0.0, 0.0], [1e-9, 1.0]])
@pytest.mark.parametrize("q", [1, 2])
def test_variables_of_very_different_size(q, x0):
    sizes = np.array([1e-5, 1e5])
    result = solve(
        "fast",
        q,
        lambda x: rosen(x / sizes),
        lambda x: rosen_der(x / sizes) / sizes,
        lambda x: rosen_hess(x / sizes) / np.outer(sizes, sizes),
        x0 * sizes,
    )
    assert result.success and result.x / sizes == pytest.approx([1, 1], abs=1e-4)
    assert result.ncalls < 150


def test_variables_of_very_different_size_from_values():
    sizes = np.array([1e-5, 1e5])
    result = lt.minimize(lambda x: rosen(x / sizes), X0 * sizes)
    assert result.success and result.ncalls < 500
    assert np.linalg.norm(rosen_der(result.x / sizes) / sizes) <= 1e-5


@every_way
def test_a_tiny_start_need_not_be_a_tiny_variable(method, q):
    result = solve(method, q, x0=[1e-12, 2.0])
    assert result.success and result.ncalls < 300


@pytest.mark.parametrize("power", [1, 2, 3])
@pytest.mark.parametrize(("method", "q"), [*WAYS, ("paper", 0)])
def test_an_unbounded_objective(method, q, power):
    result = solve(
        method,
        q,
        lambda x: -np.sum(x**power),
        lambda x: -power * x ** (power - 1),
        lambda x: np.diag(-power * (power - 1.0) * x ** (power - 2.0)),
        [1.0, 2.0],
    )
    assert result.status == Status.UNBOUNDED and result.ncalls < 1200


WRONG = {
    "sign": lambda x: -rosen_der(x),
    "one sign": lambda x: rosen_der(x) * [1, -1],
    "offset": lambda x: rosen_der(x) + 0.5,
    "swapped": lambda x: rosen_der(x)[::-1],
}


@pytest.mark.parametrize("tol", [None, 1e-5])
@pytest.mark.parametrize("jac", WRONG.values(), ids=WRONG)
@with_gradients
def test_a_wrong_gradient_is_found_when_progress_stalls(method, q, jac, tol):
    result = solve(method, q, jac=jac, tol=tol)
    assert result.status == Status.BAD_GRADIENT and "jac" in result.message
    assert result.fun <= rosen(X0) and result.ncalls < 1000


@pytest.mark.parametrize("jac", [*WRONG.values(), lambda x: 1.1 * rosen_der(x), np.zeros_like])
def test_a_wrong_gradient_is_found_on_request(jac):
    result = lt.minimize(rosen, X0, jac=jac, check_gradient=True)
    assert result.status == Status.BAD_GRADIENT and result.nit == 0


@pytest.mark.parametrize("fun", [rosen, lambda x: rosen(x) + 1e10])
@pytest.mark.parametrize("x0", [X0, [1, 1], [0, 0]])
def test_a_right_gradient_passes_the_check(fun, x0):
    assert lt.minimize(fun, x0, jac=rosen_der, check_gradient=True).success


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_a_kink_ends_without_success(method):
    result = lt.minimize(
        lambda x: 1 + np.abs(x - np.pi).sum(),
        [1.0, 5.0],
        jac=lambda x: np.where(x < np.pi, -1, 1),
        method=method,
    )
    assert result.status == Status.STALLED and result.ncalls < 1500


def test_a_fixed_lipschitz_constant_that_is_too_small_ends_the_run():
    adapter = lt.component("adapter", "fixed", lipschitz=1e-6)
    result = lt.minimize(rosen, X0, jac=rosen_der, method="paper", adapter=adapter)
    assert result.status == Status.STALLED and "Lipschitz" in result.message


@pytest.mark.parametrize("workers", [1, 7])
@pytest.mark.parametrize(("method", "q"), [*WAYS, ("paper", 0), ("bfgs", 0)])
def test_the_budget_of_calls_is_never_exceeded_and_the_best_point_is_returned(method, q, workers):
    for budget in (1, 2, 5, 6, 7, 8, 13):
        counted = Counted(oracle("rosenbrock", n=5))
        options = {"method": method, "oracle_order": q, "workers": workers}
        result = lt.minimize(counted, max_calls=budget, **options)
        assert result.status == Status.MAX_CALLS and not result.success
        assert result.ncalls == counted.points <= budget
        values = [rosen(np.array(x)) for x, order in counted.asked if order == 0]
        assert result.fun == min(values) == rosen(result.x) == result.history["f"][-1]


def test_the_budget_of_time_holds_in_the_middle_of_a_tensor(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])

    def slow(x):
        clock[0] += 3600
        return rosen(x), rosen_der(x)

    result = lt.minimize(slow, np.zeros(20), jac=True, method="paper", max_time=5.5 * 3600)
    assert (result.status, result.ncalls) == (Status.MAX_TIME, 5)


@pytest.mark.parametrize("rate", [1e-4, 1e-5, 1e-6])
def test_a_tiny_variable_that_starts_at_0_from_values(rate):
    times = np.linspace(0, 3 / rate, 20)

    def misfit(p):
        with np.errstate(over="ignore"):
            return np.sum((p[0] * np.exp(-p[1] * times) - 2 * np.exp(-rate * times)) ** 2)

    result = lt.minimize(misfit, [1, 0])
    assert result.status in (Status.CONVERGED, Status.NOISE) and result.ncalls < 500
    assert result.x == pytest.approx([2, rate], rel=1e-6)


def test_a_minimum_close_to_the_edge_from_values():
    assert lt.minimize(
        lambda p: np.sum((p - [1e-6, 1]) ** 2) if p[0] >= 0 else np.inf, [1, 0]
    ).success


@pytest.mark.parametrize("spike", [np.abs, lambda t: np.log(t * t + 1e-300)])
@pytest.mark.parametrize("x0", [[1, 1], [0.3, -2], [-4, 0.5]])
def test_a_kink_or_pole_between_central_probes_is_no_success(spike, x0):
    result = lt.minimize(lambda x: spike(x[0]) + x[1] ** 2, x0, tol=1e-5)
    assert not result.success and result.ncalls < 2000


@pytest.mark.parametrize("digits", [5, 6, 8])
def test_values_read_from_a_text_file(digits):
    result = lt.minimize(lambda x: float(f"{rosen(x) + 100:.{digits}g}"), X0, jac=rosen_der)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-4)


def test_a_right_gradient_is_not_blamed_at_a_pole():
    result = lt.minimize(lambda x: np.log(x[0] ** 2), [0.7], jac=lambda x: 2 / x)
    assert result.status not in (Status.CONVERGED, Status.BAD_GRADIENT) and result.ncalls < 1000


@pytest.mark.parametrize("name", ["peak", "hill", "parabola"])
def test_noise_is_measured_again_when_the_checks_own_steps_have_lowered_f(name):
    model, (x, y, start) = curve(name, 0, noise=1e-5)

    def fun(p):
        return np.sum(((model(x, *p) - y) * (1 + 1e-6 * normal(p, x.size))) ** 2) / 2

    result, best = lt.minimize(fun, start), lt.least_squares(lambda p: model(x, *p) - y, start)
    assert result.success and result.fun == pytest.approx(best.cost, rel=1e-4, abs=0)


@pytest.mark.parametrize(("n", "has_pattern"), [(30, True), (60, False)])
@pytest.mark.parametrize(("smoothing", "status"), [(1, Status.CONVERGED), (0, Status.STALLED)])
def test_a_large_problem_from_far_away_tells_a_smoothed_kink_from_a_true_one(
    n, has_pattern, smoothing, status
):
    def fun(x):
        terms = np.sqrt(smoothing + x * x)
        return 1 + terms.sum(), x / (terms + 1e-300)

    pattern = sparse.eye_array(n) if has_pattern else None
    assert lt.minimize(fun, np.full(n, 1e4), jac=True, hess_sparsity=pattern).status is status
