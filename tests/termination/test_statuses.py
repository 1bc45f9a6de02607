"""The stopping test without units: a success is a minimum, and a minimum is a success."""

import zlib

import numpy as np
import pytest
from parts import complex_step
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import X0

import lazytaylor as lt
from lazytaylor import Status

every_order = pytest.mark.parametrize("q", [0, 1, 2])
values_or_gradients = pytest.mark.parametrize("q", [0, 1])


def solve(fun, x0, q, **options):
    """With a gradient by complex steps, and a Hessian by differences of that."""
    jac = complex_step(fun)

    def hess(x):
        return np.array([jac(x + step) - jac(x - step) for step in 1e-5 * np.eye(x.size)]) / 2e-5

    return lt.minimize(fun, x0, jac=jac, hess=hess, oracle_order=q, **options)


STATIONARY = {
    "maximum": (lambda x: (x[0] ** 2 - 1) ** 2, [0], 0),
    "maximum of three": (lambda x: np.cos(x).sum(), [0, 0, 0], -3),
    "maximum without curvature": (lambda x: 1 - x[0] ** 4 + x[0] ** 6, [0], 23 / 27),
    "saddle on the way": (lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4, [1, 0], -1 / 4),
    "saddle between the axes": (lambda x: x[0] * x[1] + (x @ x) ** 2, [0, 0], -1 / 16),
    "saddle with flat axes": (lambda x: (x[0] * x[1] - 1) ** 2, [0, 0], 0),
    "saddle of a factorization": (
        lambda x: np.sum((np.outer(x[:2], x[2:]) - [[1, -2, 1], [-2, 4, -2]]) ** 2),
        [0] * 5,
        0,
    ),
    "saddle among many": (lambda x: np.sum((x[1:] - 1) ** 2) + (x[0] ** 2 - 1) ** 2, [0] * 45, 0),
    "inflection on the way": (lambda x: 5 + x[0] ** 3 + x[0] ** 4, [1], 5 - 27 / 256),
    "far tail": (lambda x: 1 - np.exp(-(x - 3.3) @ (x - 3.3)), [7, 6], 0),
}
MINIMA = {
    "at the start": (lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, [1, 1], 0),
    "near the start": (lambda x: 3 + (x - 1) @ (x - 1), [1 + 1e-7, 1], 3),
    "at the origin": (lambda x: x @ x, [1, 2, 3], 0),
    "without curvature": (lambda x: np.sum((x - 1) ** 4), [0, 3], 0),
    "of terms that cancel": (lambda x: np.sum(1 - np.cos(x)), [1, -2], 0),
    "along a curve": (lambda x: 1 + (x[0] * x[1] - 2) ** 2, [1, 3], 1),
    "far below the start": (lambda x: np.exp(x[0]) - x[0] + (x[1] - 1) ** 2, [60, 0], 1),
}


@every_order
@pytest.mark.parametrize(
    ("fun", "x0", "least"), (STATIONARY | MINIMA).values(), ids=STATIONARY | MINIMA
)
def test_a_run_ends_at_a_minimum_and_says_so(fun, x0, least, q):
    result = solve(fun, x0, q)
    assert result.success and result.fun == pytest.approx(least, abs=1e-9)
    assert result.fun == fun(result.x) and np.linalg.norm(result.jac) < 1e-3


@every_order
@pytest.mark.parametrize("fun", [lambda x: 0 * x[0], lambda x: 1 - np.exp(-(x @ x))])
def test_a_plateau_is_no_success(fun, q):
    result = solve(fun, [500, 310], q)
    assert result.status == Status.STALLED and "plateau" in result.message


@every_order
@pytest.mark.parametrize("tail", [np.exp, lambda x: 1 / (1 + x * x)])
def test_a_value_that_is_approached_for_ever_is_no_minimum(tail, q):
    result = solve(lambda x: 2 + tail(x[0]) + (x[1] - 1) ** 2, [-1, 0], q)
    assert result.status == Status.NOT_ATTAINED and result.fun == pytest.approx(2, abs=1e-9)
    assert "x[0]" in result.message and "x[1]" not in result.message


@pytest.mark.parametrize("q", [0, 2])
def test_nor_is_it_if_that_value_is_0(q):
    assert solve(lambda x: np.exp(-x[0]), [1], q).status == Status.NOT_ATTAINED


@values_or_gradients
@pytest.mark.parametrize("depth", [1e-5, 1e-7, 1e-9])
@pytest.mark.parametrize("far", [30, 3000])
def test_a_shallow_minimum_far_away_is_attained(far, depth, q):
    result = solve(lambda x: 2 + x[0] ** 2 + depth * (x[1] / far - 1) ** 2, [0.01, 1], q)
    assert result.success and result.fun == pytest.approx(2, abs=1e-10)


def test_tol_is_below_a_small_error_of_the_gradient():
    """With some processors' rounding, a run calls the gradient wrong instead."""
    options = {"jac": lambda x: rosen_der(x) + 1e-2, "tol": 1e-10}
    runs = [lt.minimize(lambda x: 1 + rosen(x), X0 + k / 100, **options) for k in range(7)]
    assert sum(run.status == Status.NOISE and "below the noise" in run.message for run in runs) > 2


@every_order
def test_a_variable_that_does_not_matter_is_named(q):
    result = solve(lambda x: 1 + (x[0] - 1) ** 2 if x[1] > 0 else np.nan * x[0], [0, 0.5], q)
    assert result.success and "does not depend on x[1]" in result.message


@values_or_gradients
def test_a_loss_that_reaches_0_and_stays_there(q):
    def hinge(x):
        return np.sum(np.maximum(1 - x, 0) ** 2), -2 * np.maximum(1 - x, 0)

    result = lt.minimize(hinge, [-3, 0], jac=True, oracle_order=q)
    assert result.success and result.fun < 1e-20


@pytest.mark.filterwarnings("error")  # a far probe would overflow
@every_order
def test_a_run_does_not_wander_off_along_a_symmetry(q):
    random = np.random.default_rng(3)
    features, labels = random.standard_normal((60, 3)), random.integers(3, size=60)

    def softmax_loss(weights):
        scores = features @ weights.reshape(3, 3)
        return np.sum(np.log(np.exp(scores).sum(axis=1)) - scores[np.arange(60), labels])

    result = solve(softmax_loss, np.zeros(9), q)
    assert result.success and np.abs(result.x).max() < 2 and result.ncalls < (100 if q else 500)


def test_with_many_variables_the_decrease_left_is_still_small():
    random = np.random.default_rng(0)
    design, seen = random.standard_normal((300, 150)), random.standard_normal(300)

    def both(b):
        return np.sum((design @ b - seen) ** 2), 2 * (design @ b - seen) @ design

    result = lt.minimize(both, np.zeros(150), jac=True)
    assert result.success and result.calls_by_purpose["probe"] <= 60
    assert result.fun == pytest.approx(np.linalg.lstsq(design, seen)[1][0], rel=1e-10)


@values_or_gradients
def test_a_narrow_valley_that_the_steps_have_not_explored(q):
    times = np.linspace(0, 1, 30)
    design = np.vander(times, 7)
    seen = np.sin(3 * times) + 1e-3 * np.cos(40 * times)
    result = solve(lambda b: np.sum((design @ b - seen) ** 2), np.zeros(7), q)
    assert result.success
    assert result.fun == pytest.approx(np.linalg.lstsq(design, seen)[1][0], rel=1e-6)


beside_a_kink = pytest.mark.parametrize("x0", [[1.7], [1.0, 5.0], [1.0, 5.0, -2.0]])


def solve_kinked(floor, x0, q):
    result = lt.minimize(
        lambda x: floor + np.abs(x - 0.3).sum(), x0, jac=lambda x: np.sign(x - 0.3), oracle_order=q
    )
    assert result.x == pytest.approx(0.3, abs=1e-6)
    return result


@beside_a_kink
@pytest.mark.parametrize(("floor", "q"), [(0, 0), (1, 0), (1, 1)])
def test_a_kink_is_not_called_noise(floor, q, x0):
    result = solve_kinked(floor, x0, q)
    assert result.status == Status.STALLED and "kink" in result.message


@beside_a_kink
def test_a_kink_is_a_success_if_and_only_if_f_and_its_gradient_are_0(x0):
    """Whether a step lands exactly on the kink depends on rounding."""
    result = solve_kinked(0, x0, 1)
    is_exact = (result.x == 0.3).all()
    assert result.status == (Status.CONVERGED if is_exact else Status.STALLED)
    assert ("kink" in result.message) != is_exact


def test_a_budget_that_is_spent_along_a_ridge_names_the_kink():
    result = lt.minimize(lambda x: 10 * abs(x[1] - x[0] ** 2) + (1 - x[0]) ** 2, [-1.2, 1])
    assert not result.success and "kink" in result.message
    assert "kink" not in lt.minimize(rosen, [-1.2, 1], max_calls=60).message


def noisy(size):
    def both(x):
        noise = size * np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal(3)
        return rosen(x) + noise[0], rosen_der(x) + noise[1:]

    return both


@values_or_gradients
@pytest.mark.parametrize("size", [1e-12, 1e-8, 1e-5])
def test_a_minimum_as_precise_as_the_noise_allows_is_a_success(size, q):
    result = lt.minimize(noisy(size), X0, jac=True, oracle_order=q)
    assert result.success and rosen(result.x) < 30 * size and result.ncalls < 800


@values_or_gradients
def test_noise_that_hides_the_minimum_is_named(q):
    result = lt.minimize(noisy(0.5), X0, jac=True, oracle_order=q, noise=False)
    assert result.status == Status.NOISE and "more accurately" in result.message


@every_order
def test_a_looser_ftol_stops_sooner_and_holds(q):
    def fun(x):
        return 3 + np.sum((x - 1) ** 4) + np.sum(np.diff(x) ** 2)

    loose, tight = (solve(fun, [-2, 0, 5], q, ftol=ftol) for ftol in (1e-4, None))
    assert loose.success and loose.ncalls < tight.ncalls
    assert tight.fun - 3 < 1e-10 < loose.fun - 3 < 1e-3


def test_a_given_tol_is_the_test_of_the_gradient_alone():
    at_the_top = solve(lambda x: (x[0] ** 2 - 1) ** 2, [0], 1, tol=1e-5)
    assert (at_the_top.success, at_the_top.ncalls) == (True, 1)
    assert solve(lambda x: (x[0] ** 2 - 1) ** 2, [0], 1, method="paper").ncalls == 1
    assert lt.minimize(rosen, X0, jac=rosen_der, tol=1e-5).calls_by_purpose["probe"] == 0


@pytest.mark.parametrize(("tol", "named"), [(1.0, "gradient"), (0.0, "ftol")])
def test_with_both_tests_the_first_that_is_met_stops(tol, named):
    result = lt.minimize(lambda x: 1 + rosen(x), X0, jac=rosen_der, tol=tol, ftol=1e-10)
    assert result.success and named in result.message


@pytest.mark.parametrize("method", ["paper", "bfgs", "l-bfgs-b", "trust-exact"])
def test_other_methods_take_ftol_too(method):
    functions = {"jac": lambda x: 1e-9 * rosen_der(x), "hess": lambda x: 1e-9 * rosen_hess(x)}
    result = lt.minimize(
        lambda x: 1e-9 * (1 + rosen(x)), X0, **functions, method=method, ftol=1e-10
    )
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-4)
