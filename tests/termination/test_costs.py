"""Cases that fail, or take half as many calls again, without one mechanism of the run."""

import numpy as np
import pytest
from parts import complex_step, normal
from support import DECAY, Events

import lazytaylor as lt

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
T, K = np.linspace(0.1, 10, 30), np.arange(1, 11)
Y = np.sin(T / 3) + 0.05 * np.random.default_rng(0).standard_normal(T.size)


# Problems 1, 4, 6, 12, 13 and 30 of Moré, Garbow and Hillstrom (1981), and a linear fit.
def rosenbrock(x):
    return np.r_[10 * (x[1] - x[0] ** 2), 1 - x[0]]


def brown(x):
    return np.r_[x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2]


def jennrich(x):
    return 2 + 2 * K - np.exp(K * x[0]) - np.exp(K * x[1])


def box(x):
    return np.exp(-K / 10 * x[0]) - np.exp(-K / 10 * x[1]) - x[2] * (np.exp(-K / 10) - np.exp(-K))


def singular(x):
    a, b, c, d = x
    return np.r_[a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2]


def tridiagonal(x):
    return (3 - 2 * x) * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0]


def cubic(x):
    return np.polyval(x, T) - Y


def noisy(residuals, size, seed=0):
    def spoilt(x):
        r = residuals(x)
        return r + size * normal(x + seed, r.size) * (np.abs(r) + 0.1)

    return spoilt


def minimize(residuals, x0, given, unit=1.0, shift=0.0, noise=0.0, **options):
    """Minimize ‖r‖² in y = shift + unit·x. The noise is in r, and not in its Jacobian."""
    jacobian, seen, unit = complex_step(residuals), noisy(residuals, noise), np.array(unit)

    def exact_gradient(x):
        return 2 * residuals(x) @ jacobian(x)

    def hess(x):
        steps = np.diag(1e-6 * np.maximum(np.abs(x), 1e-3))
        rows = [(exact_gradient(x + h) - exact_gradient(x - h)) / (2 * h.sum()) for h in steps]
        return (rows + np.transpose(rows)) / 2 / np.outer(unit, unit)

    functions = {
        "fun": lambda x: seen(x) @ seen(x),
        "jac": lambda x: 2 * seen(x) @ jacobian(x) / unit,
        "hess": hess,
        "approx_hess": lambda x: 2 * (jacobian(x) / unit).T @ (jacobian(x) / unit),
    }
    chosen = {k: lambda y, k=k: functions[k]((y - shift) / unit) for k in ["fun", *given.split()]}
    result = lt.minimize(x0=shift + unit * np.array(x0, float), **chosen, **options)
    assert result.success
    return result


def test_a_start_in_the_units_of_the_problem_scales_it():
    assert minimize(jennrich, [0.3, 0.4], "jac", unit=[1e-6, 1e5]).ncalls <= 15


def test_but_not_a_start_whose_sizes_do_not_explain_the_gradient():
    result = minimize(brown, [1, 1], "jac hess", unit=[1e4, 1e-4])
    assert result.ncalls <= 21 and result.x == pytest.approx([1e10, 2e-10])


def test_a_far_minimum_is_not_taken_for_an_endless_valley():
    assert minimize(brown, [1, 1], "jac", unit=[1e4, 1e-4]).x == pytest.approx([1e10, 2e-10])


def test_lengths_that_are_alike_scale_all_variables_alike():
    assert minimize(rosenbrock, [1 - 2.2e-5, 1], "jac hess").ncalls <= 6


def test_a_smooth_function_is_known_by_one_line_of_probes():
    assert minimize(rosenbrock, [1 - 2.2e-5, 1], "jac approx_hess").ncalls <= 30


def test_an_early_check_is_not_repeated_at_every_step():
    assert minimize(singular, [3, -1, 0, 1], "jac hess", shift=1e6).ncalls <= 100


def test_newton_steps_end_at_the_noise_of_the_gradient():
    runs = [minimize(cubic, np.full(4, 1e-9 * k), "jac hess", noise=1e-5) for k in range(9)]
    assert np.median([run.ncalls for run in runs]) <= 60


@pytest.mark.parametrize(
    ("spoilt", "most"),
    [
        (lambda x, seed: np.float32(cubic(x)).astype(float), 30),
        (lambda x, seed: noisy(cubic, 1e-9, seed)(x), 55),
    ],
    ids=["single precision", "noise"],
)
def test_a_jacobians_steps_are_made_long_enough_at_once(spoilt, most):
    fits = [lt.least_squares(spoilt, np.zeros(4), args=(seed,)) for seed in range(9)]
    assert all(fit.success for fit in fits) and np.median([fit.ncalls for fit in fits]) <= most
    assert all((np.abs(fit.x - np.polyfit(T, Y, 3)) < 0.01 * fit.stderr).all() for fit in fits)


def test_a_jacobians_steps_stay_above_the_noise_of_vanishing_residuals():
    fits = [lt.least_squares(noisy(box, 1e-5, seed), [0, 10, 20]) for seed in range(5)]
    assert np.median([np.linalg.norm(box(fit.x)) for fit in fits]) < 1e-3


def test_noise_is_not_measured_far_above_the_minimum():
    assert minimize(brown, [1, 1], "jac hess").fun < 1e-12


def test_a_large_eigenvalue_is_not_probed_again_for_its_noise():
    starts = np.outer(1 + 0.01 * np.arange(3), -np.ones(30))
    assert np.median([minimize(tridiagonal, x0, "jac", noise=1e-5).ncalls for x0 in starts]) < 220


def test_values_that_have_lost_digits_to_cancellation_do_not_reject_the_last_steps():
    starts = np.outer(1 + 0.01 * np.arange(5), [0.3, 0.4])
    runs = [minimize(jennrich, x0, "jac", unit=[1e4, 1e-4], tol=1e-5) for x0 in starts]
    assert np.median([run.ncalls for run in runs]) <= 18


def test_central_steps_are_shortened_where_the_curvature_has_no_bound():
    assert lt.minimize(lambda x: np.sum(np.abs(x - 0.3) ** 1.5), [0.8, 0.5], tol=1e-5).success


def test_small_units_do_not_call_in_the_safeguard():
    minimize(rosenbrock, [-1.2, 1], "jac", unit=1e-6, listeners=[events := Events()])
    assert all(block.free for block, _ in events.blocks)


def test_steps_that_stay_above_the_best_point_are_soon_given_up():
    minimize(brown, [1, 1], "jac approx_hess", unit=[1e4, 1e-4], listeners=[events := Events()])
    values = np.array([step.origin.f for step in events.steps])
    at_best = np.flatnonzero(values <= np.minimum.accumulate(values))
    assert np.diff(at_best).max() <= 6


def test_the_residuals_curvature_is_fitted_beside_a_variable_on_its_bound():
    fit = lt.least_squares(
        lambda x: np.r_[rosenbrock(x), x[2] + 1],
        [-1.2, 1, 0],
        bounds=([-np.inf, -np.inf, 0], np.inf),
    )
    assert fit.success and fit.ncalls <= 30


def test_an_outlier_does_not_hide_the_decrease_of_a_robust_model():
    def solve(outlier):
        def residuals(p):
            return DECAY.residuals(p) - 1e9 * (np.arange(40) == outlier)

        options = {"loss": "huber", "f_scale": 0.1, "tol": 1e-8}
        return lt.least_squares(residuals, DECAY.start, DECAY.jacobian, **options)

    fits = [solve(outlier) for outlier in range(5)]
    assert all(fit.success for fit in fits) and np.median([fit.ncalls for fit in fits]) <= 7


@pytest.mark.parametrize("digits", [4, 6])
def test_printed_values_cost_a_run_with_gradients_no_measurement_of_noise(digits):
    def exact(p):
        residuals = DECAY.residuals(p)
        return residuals @ residuals / 2, residuals @ DECAY.jacobian(p)

    def printed(p):
        value, gradient = exact(p)
        return float(f"{value:.{digits}g}"), [float(f"{entry:.{digits}g}") for entry in gradient]

    results = [lt.minimize(fun, DECAY.start, jac=True) for fun in (exact, printed)]
    assert results[1].success and results[1].ncalls <= 1.3 * results[0].ncalls
