"""What spares an ordinary fit its calls, and the statuses and errors of fits that only look so."""

import numpy as np
import pytest
from parts import complex_step, normal
from scipy import optimize

import lazytaylor as lt

X = np.linspace(0.1, 10, 40)
NOISE = 0.05 * np.random.default_rng(0).standard_normal(X.size)


def errors_at(residuals, p):
    jacobian = complex_step(residuals)(p)
    norms = np.linalg.norm(jacobian, axis=0)
    return np.linalg.norm(np.linalg.pinv(jacobian / norms), axis=1) / norms


def fit_curve(model, truth, start, **options):
    """Return the result, after holding it to 1e-4 standard errors and its errors to 0.1%."""
    y = model(X, *truth) + NOISE

    def residuals(p):
        return model(X, *p) - y

    fit = lt.curve_fit(model, X, y, start, full_output=True, **options)[2]
    variance = np.sum(residuals(fit.x) ** 2) / (X.size - len(start))
    errors = errors_at(residuals, fit.x) * np.sqrt(variance)
    step = np.linalg.lstsq(complex_step(residuals)(fit.x), residuals(fit.x))[0]
    assert np.abs(step / errors).max() < 1e-4 and fit.stderr == pytest.approx(errors, rel=1e-3)
    return fit


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


@pytest.mark.parametrize("sigma", [None, np.full(X.size, 0.1)])
@pytest.mark.parametrize(
    ("model", "truth", "start"),
    [
        (decay, [4, 0.6, 1], [3, 0.5, 0]),
        (lambda x, v, k: v * x / (k + x), [6, 2], [5, 2.5]),
        (lambda x, low, top, m: low + (top - low) / (1 + np.exp(m - x)), [1, 5, 5], [1.2, 4, 4.5]),
    ],
)
def test_linear_parameters_save_probes(model, truth, start, sigma):
    fit = fit_curve(model, truth, start, sigma=sigma)
    plain = lt.least_squares(lambda p: model(X, *p) - model(X, *truth) - NOISE, start)
    assert fit.ncalls <= 0.8 * plain.ncalls


@pytest.mark.parametrize(
    ("model", "truth", "start"),
    [
        (lambda x, a, b: np.exp(a + b * x), [2, -0.3], [1, -0.2]),
        (lambda x, a, b: np.exp(a + b * x), [1.03, -0.3], [1, -0.29]),
        (lambda x, a, k: a * np.exp(-k * x) + (a - 3) ** 3 * x / 9, [4, 0.6], [3, 0.5]),
        (lambda x, a, b, c: np.sqrt((a * x) ** 2 + b * b) + c, [1, 4, 1], [1.2, 3, 1.5]),
        (lambda x, a, c: a * x + c + (c - 1) ** 2 * np.sin(x) / 1e3, [2, 3], [1, 1]),
    ],
)
def test_a_wrong_guess_of_linearity_is_caught(model, truth, start):
    assert fit_curve(model, truth, start).ncalls < 40


def test_a_polynomial_needs_one_jacobian():
    assert (
        fit_curve(lambda x, *p: np.polyval(p, x), [0.1, -1, 3, 2], [0.11, -1.1, 3.1, 2]).ncalls <= 8
    )


def test_only_the_default_ends_without_a_last_jacobian():
    default, given = (
        fit_curve(decay, [4, 0.6, 1], [3.5, 0.55, 1.1], **options)
        for options in ({}, {"ftol": 1e-12})
    )
    assert default.njev < given.njev and default.edm <= default.edm_goal
    assert given.edm <= 1e-12 * given.cost and (given.local_model.x == given.x).all()


@pytest.mark.parametrize(
    ("model", "x", "truth"),
    [
        (lambda x, a, b: a + b * x, 1.6e9 + 600 * X, [-3.2e6, 2e-3]),
        (lambda x, a, b: a + b * x, 1.7e12 + 1e3 * X, [-1.7e8, 1e-4]),
        (lambda x, *p: np.polyval(p, x), 2000 + X, [0, 0.01, -40.2, 40401]),
    ],
)
def test_data_far_from_the_origin_determine_their_parameters(model, x, truth):
    y = model(x, *truth) + NOISE
    cov = lt.curve_fit(model, x, y, np.zeros(len(truth)), absolute_sigma=True)[1]
    expected = errors_at(lambda p: model(x, *p), np.array(truth))
    assert np.sqrt(np.diag(cov)) == pytest.approx(expected, rel=1e-3)


def test_a_start_at_0_with_zero_residuals_has_errors():
    fit = lt.least_squares(lambda p: p[0] + p[1] * np.arange(5), [0, 0], absolute_sigma=True)
    assert fit.stderr**2 == pytest.approx([0.6, 0.1])


@pytest.mark.parametrize("bounds", [None, (1e-12, 100)])
def test_a_logarithm_that_tends_to_0_has_the_errors_of_a_bound(bounds):
    def residuals(p):
        return decay(X, *p) - decay(X, 2, 0.4, -0.1) - NOISE

    fit = lt.least_squares(residuals, [1, 1, 0.1], bounds=bounds, log_scale=True)
    expected = lt.least_squares(residuals, [1, 1, 0.1], bounds=(0, np.inf))
    assert fit.stderr == pytest.approx(expected.stderr, rel=1e-3) and "data" not in fit.message


@pytest.mark.parametrize("offset", [1e7, 1e9])
@pytest.mark.parametrize("has_jacobian", [False, True])
def test_a_large_offset_is_neither_noise_nor_single_precision(offset, has_jacobian):
    def residuals(p):
        return decay(X, *p) - (decay(X, 3, 1, offset) + NOISE)

    jac = complex_step(residuals) if has_jacobian else None
    fit = lt.least_squares(residuals, [2, 0.5, offset + 0.5], jac)
    scalar = lt.minimize(lambda p: residuals(p) @ residuals(p) / 2, [2, 0.5, offset + 0.5])
    assert fit.cost < NOISE @ NOISE / 2 and fit.cost == pytest.approx(scalar.fun, rel=1e-4)
    assert fit.success and scalar.success and "noise" not in fit.message + scalar.message


@pytest.mark.parametrize("has_jacobian", [False, True])
@pytest.mark.parametrize(
    ("model", "y", "start", "names"),
    [
        (decay, np.exp(0.3 * X), [-1, 0.1, 1], "x[0], x[2]"),
        (lambda x, v, k: v * x / (k + x), X**1.3, [3, 2], "x[0], x[1]"),
        (lambda x, a, k: a * np.exp(-k * (x - 0.1)), 3.0 * (X == 0.1) - 0.1, [1, 1], "x[1]"),
    ],
)
def test_a_valley_without_end_is_no_success(model, y, start, names, has_jacobian):
    def residuals(p):
        return model(X, *p) - y - NOISE

    fit = lt.least_squares(residuals, start, complex_step(residuals) if has_jacobian else None)
    assert fit.status == lt.Status.NOT_ATTAINED and f"size of {names} keeps" in fit.message


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("combine", [np.add, np.multiply, np.divide])
def test_a_flat_valley_far_from_the_start_is_a_success(combine, seed):
    y = 1e4 * np.exp(-X / 2) + 30 * np.random.default_rng(seed).standard_normal(X.size)
    fit = lt.least_squares(lambda p: combine(p[0], p[1]) * np.exp(-p[2] * X) - y, [1, 1, 1])
    assert fit.success and np.isinf(fit.stderr).tolist() == [True, True, False]


@pytest.mark.parametrize("seed", [1, 2, 3, 15, 21])
def test_a_kink_is_not_taken_for_noise(seed):
    def hinge(at, level, left, right):
        return level + np.where(x < at, left, right) * (x - at)

    x = np.arange(13.0)
    y = hinge(6, 2, 0.2, 1.5) + 0.3 * np.random.default_rng(seed).standard_normal(13)
    y[6] -= 0.5 * (seed % 2)
    # Rounding decides the path along the kink, and one run in sixty ends 2e-5 above the minimum.
    starts = np.outer(1 + 1e-13 * np.arange(5), [4.5, 1, 0, 1])
    costs = [lt.least_squares(lambda p: hinge(*p) - y, start).cost for start in starts]
    at_the_kink = optimize.least_squares(lambda p: hinge(6, *p) - y, [0, 0, 0])
    assert np.median(costs) == pytest.approx(at_the_kink.cost, rel=1e-7)
    assert max(costs) == pytest.approx(at_the_kink.cost, rel=1e-4)


@pytest.mark.parametrize("n", [2, 4])
def test_creeping_along_a_region_without_values_ends_soon(n):
    result = lt.minimize(lambda x: optimize.rosen(x) if x @ x < n / 2 else np.nan, np.zeros(n))
    assert result.status == lt.Status.NOT_FINITE and result.ncalls < 600


def test_no_wild_step_is_accepted_for_its_merit():
    times, y = np.array([1, 2, 3, 5, 7, 10]), np.array([110, 150, 150, 190, 215, 225])

    def residuals(p):
        return p[0] * (1 - np.exp(-p[1] * times)) - y

    costs = []
    for start in 1 + 0.01 * np.arange(20):
        lt.least_squares(
            residuals,
            [start, 1],
            complex_step(residuals),
            callback=lambda intermediate_result: costs.append(intermediate_result.cost),
        )
    assert max(costs) < 1e10


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("log_scale", [None, True])
def test_a_valley_whose_end_is_lost_in_rounding_is_no_success(log_scale, seed):
    y = 2 * X + 0.02 * X**2 + 0.05 * np.random.default_rng(seed).standard_normal(X.size)
    fit = lt.least_squares(
        lambda p: p[0] * (1 - np.exp(-X / p[1])) - y, [10, 3], log_scale=log_scale
    )
    assert fit.status == lt.Status.NOT_ATTAINED


def test_a_plateau_that_the_data_never_reach_is_a_success():
    x = np.linspace(0, 5, 15)
    y = 1 + 2 * x + 0.05 * np.random.default_rng(9).standard_normal(15)
    fit = lt.least_squares(lambda p: p[0] + p[1] * np.minimum(x, p[2]) - y, [1, 1, 2])
    assert fit.success and 2 * fit.cost <= np.polyfit(x, y, 1, full=True)[1][0] * (1 + 1e-9)


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_rate_that_has_jumped_onto_its_plateau_comes_back():
    x = np.linspace(0, 100, 30)
    y = decay(x, 1000, 0.02, 50) + 5 * np.random.default_rng(2).standard_normal(30)
    assert lt.curve_fit(decay, x, y)[0] == pytest.approx([1000, 0.02, 50], rel=0.2)


def test_noise_does_not_tilt_a_flat_valley_far_from_the_start():
    def solve(seed):
        y = 90 * np.exp(-0.7 * X) + 1.5 * np.random.default_rng(seed).standard_normal(X.size)

        def exact(p):
            return (p[0] + p[1]) * np.exp(-p[2] * X) - y

        return lt.least_squares(
            lambda p: exact(p) + 3e-8 * normal(p, X.size), [2, 0.3, 0.5], complex_step(exact)
        )

    assert all(solve(seed).success for seed in range(8))


def test_a_far_parameter_takes_no_part_in_a_flat_valley_of_others():
    def solve(seed):
        y = 50 + np.exp(-0.7 * X) + 0.02 * np.random.default_rng(seed).standard_normal(X.size)

        def residuals(p):
            return (p[0] + p[1]) * np.exp(-p[2] * X) + p[3] - y

        return lt.least_squares(residuals, [0.6, 0.3, 0.7, 9], complex_step(residuals))

    assert all(solve(seed).success for seed in range(10))


def test_a_fit_that_still_gains_much_is_not_given_up_as_endless():
    def model(p):
        return p[0] * np.exp(p[1] / (np.linspace(1, 10, 20) + p[2]))

    y = model([0.01, 6e4, 1e4]) * (1 + 1e-5 * np.random.default_rng(2).standard_normal(20))
    fit = lt.least_squares(lambda p: model(p) - y, np.ones(3), complex_step(model), max_calls=90)
    assert fit.status != lt.Status.NOT_ATTAINED


def test_a_jump_as_large_as_the_residuals_is_not_taken_for_noise():
    def residuals(p):
        return p[0] + p[1] * X + (p[1] > 0.295) * np.cos(X) - (1 + 0.3 * X + NOISE)

    assert lt.least_squares(residuals, [0.5, 0.1], max_calls=150).status != lt.Status.NOISE
