"""Cases that take half as many calls again, or more, without one mechanism of the run."""

import numpy as np
import pytest
from parts import complex_step, normal

import lazytaylor as lt

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
T, K = np.linspace(0.1, 10, 30), np.arange(1, 11)
Y = np.sin(T / 3) + 0.05 * np.random.default_rng(0).standard_normal(T.size)


# Problems 1, 4, 6 and 13 of Moré, Garbow and Hillstrom (1981), and a linear fit.
def rosenbrock(x):
    return np.r_[10 * (x[1] - x[0] ** 2), 1 - x[0]]


def brown(x):
    return np.r_[x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2]


def jennrich(x):
    return 2 + 2 * K - np.exp(K * x[0]) - np.exp(K * x[1])


def singular(x):
    a, b, c, d = x
    return np.r_[a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2]


def cubic(x):
    return np.polyval(x, T) - Y


def noisy(residuals, size, seed=0):
    def spoilt(x):
        r = residuals(x)
        return r + size * normal(x + seed, r.size) * (np.abs(r) + 0.1)

    return spoilt


def minimize(residuals, x0, given, unit=1.0, shift=0.0, noise=0.0):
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
    result = lt.minimize(x0=shift + unit * np.array(x0, float), **chosen)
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
