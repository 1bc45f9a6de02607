"""The answer, the verdict and the cost do not depend on where x lies or on the units."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import X0

import lazytaylor as lt
from lazytaylor import Status

CENTRE, BOWL = np.array([1, -2, 0.5]), np.array([[3, 1, 0], [1, 2, 0.5], [0, 0.5, 1]])
PROBLEMS = {
    "rosenbrock": (rosen, rosen_der, rosen_hess, X0, [1, 1]),
    "rosenbrock from 0": (rosen, rosen_der, rosen_hess, np.zeros(2), [1, 1]),
    "cosh": (
        lambda x: np.cosh(BOWL @ (x - CENTRE) / 3).sum(),
        lambda x: BOWL @ np.sinh(BOWL @ (x - CENTRE) / 3) / 3,
        lambda x: BOWL * np.cosh(BOWL @ (x - CENTRE) / 3) @ BOWL / 9,
        np.array([0, 0.5, 2]),
        CENTRE,
    ),
}
CHANGES = {
    "shift 1e4": {"shift": 1e4},
    "shift 1e9": {"shift": 1e9},
    "x 1e-9": {"unit": 1e-9},
    "x 1e9": {"unit": 1e9},
    "one x 1e-9": {"unit": [1e-9, 1]},
    "one x 1e9": {"unit": [1e9, 1]},
    "f 1e-9": {"worth": 1e-9},
    "f 1e9": {"worth": 1e9},
}
every_change = pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
every_order = pytest.mark.parametrize("q", [0, 1, 2])


def solve(problem, shift=0.0, unit=1.0, worth=1.0, wrong=1.0, **options):
    """The result, and its x in the problem's own terms."""
    fun, jac, hess, x0, _ = problem
    unit = np.resize(unit, x0.size)
    with np.errstate(all="ignore"):
        result = lt.minimize(
            lambda x: worth * fun((x - shift) / unit),
            shift + unit * x0,
            jac=lambda x: wrong * worth * jac((x - shift) / unit) / unit,
            hess=lambda x: worth * hess((x - shift) / unit) / np.outer(unit, unit),
            **options,
        )
    return result, (result.x - shift) / unit


@every_change
@every_order
@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_neither_the_verdict_nor_the_calls_change(problem, q, change):
    plain, _ = solve(problem, oracle_order=q)
    changed, x = solve(problem, oracle_order=q, **change)
    assert plain.success and changed.success
    assert x == pytest.approx(problem[-1], abs=2e-4 if "shift" in change else 1e-5)
    assert 0.5 <= changed.ncalls / plain.ncalls <= 2


@pytest.mark.parametrize("shift", [1e4, 1e8])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_papers_differences_do_not_grow_with_a_shift(order, shift):
    options = {"method": "paper", "order": order, "oracle_order": order - 1, "tol": 1e-3}
    plain, changed = (solve(PROBLEMS["cosh"], s, **options)[0] for s in (0.0, shift))
    assert changed.success and 0.5 <= changed.ncalls / plain.ncalls <= 2


@pytest.mark.parametrize(("unit", "size"), [(1e-9, 1e9), (1e9, 1), (1, 1e-9)])
@pytest.mark.parametrize(("order", "q"), [(1, 0), (2, 0), (2, 1), (3, 2)])
def test_nor_with_other_units_if_its_constants_are_given_in_them(order, q, unit, size):
    def run(unit, size):
        constants = {
            "tol": 1e-3 * size / unit,
            "adapter": {"lipschitz": size / unit ** (order + 1)},
        }
        options = {"method": "paper", "order": order, "oracle_order": q, **constants}
        return solve(PROBLEMS["cosh"], 0.0, unit, size, **options)[0]

    plain, changed = run(1, 1), run(unit, size)
    assert changed.success and 0.5 <= changed.ncalls / plain.ncalls <= 2


@every_change
@pytest.mark.parametrize("wrong", [[1, 1], [1.01, 1], [1, 1.01]])
def test_the_check_of_the_gradient(change, wrong):
    options = {"oracle_order": 1, "check_gradient": True, "wrong": np.array(wrong)}
    result, _ = solve(PROBLEMS["rosenbrock"], **options, **change)
    if max(wrong) == 1:
        assert result.success
    else:
        assert result.status == Status.BAD_GRADIENT and f"x[{np.argmax(wrong)}]" in result.message


@pytest.mark.parametrize(
    ("fun", "x0", "best", "error"),
    [
        (lambda x: 1e-6 * (x[0] - 3) ** 2, 0.0, 3, 1e-6),
        (lambda x: (x[0] / 1e6 - 3) ** 2, 1e6, 3e6, 1),
        (lambda x: np.exp(x[0] - 20000.4) - (x[0] - 20000.4), 2e4, 20000.4, 1e-5),
        (lambda x: -1e-4 * np.exp(-200 * (x[0] - 2460000.5) ** 2), 2460000.55, 2460000.5, 1e-6),
    ],
)
def test_one_variable_from_values(fun, x0, best, error):
    result = lt.minimize(fun, x0)
    assert result.success and abs(result.x[0] - best) <= error and result.ncalls <= 60


def test_a_variable_that_must_change_by_1e18_times_its_start_is_no_plateau():
    result = lt.minimize(lambda x: 1 + (x[0] / 1e18 - 3) ** 2, [1.0])
    assert result.success and result.x[0] == pytest.approx(3e18, rel=1e-5)


def test_a_jacobian_is_found_in_a_domain_that_is_narrower_than_its_first_steps():
    with np.errstate(invalid="ignore"):
        fit = lt.least_squares(lambda x: np.r_[np.arcsin(x / 1e-10) - 0.5, 1], [0.0])
    assert fit.success and fit.x[0] / 1e-10 == pytest.approx(np.sin(0.5), rel=1e-3)


def test_a_count_regression_on_an_unscaled_covariate():
    random = np.random.default_rng(5)
    design = np.c_[np.ones(60), random.uniform(0, 3000, 60)]
    counts = random.poisson(np.exp(design @ [2, 8e-4]))
    with np.errstate(over="ignore"):
        result = lt.minimize(lambda b: np.sum(np.exp(design @ b) - counts * (design @ b)), [0, 0])
    means = np.exp(design @ result.x)
    score = design.T @ (means - counts)
    assert result.success and score @ np.linalg.solve(design.T * means @ design, score) < 1e-7


@pytest.mark.parametrize("digits", [4, 6, 8, 12])
def test_a_value_with_few_digits(digits):
    def is_solved(x0):
        result = lt.minimize(lambda x: float(f"{1 + rosen(x):.{digits}g}"), x0)
        return result.success and rosen(result.x) < 30 * 10.0**-digits and result.ncalls < 600

    # With four digits one start in twenty misses, and which one depends on the processor.
    solved = sum(is_solved(np.multiply(X0, 1 + 1e-3 * k)) for k in range(9))
    assert solved >= (7 if digits == 4 else 9)


def test_the_digits_of_printed_values_are_counted_and_need_not_be_measured():
    def fun(x):
        return 1 + np.sum([1, 7] * (x - 1) ** 2) + np.sum((x - 1) ** 4) / 10

    printed = lt.minimize(lambda x: float(f"{fun(x):.10g}"), X0)
    assert printed.success and printed.noise == pytest.approx(1e-10, rel=0.1)
    assert printed.ncalls < 1.5 * lt.minimize(fun, X0).ncalls


def test_outputs_with_few_digits_inside_a_sum_of_squares():
    times = np.array([0.25, 0.5, 1, 2, 3, 5, 8, 12, 24])

    def level(p):
        return 300 * p[0] / (p[2] * (p[0] - p[1])) * (np.exp(-p[1] * times) - np.exp(-p[0] * times))

    def misfit(p):
        return np.sum((np.array([float(f"{v:.4g}") for v in level(p)]) - level([2, 0.1, 30])) ** 2)

    result = lt.minimize(misfit, [1, 0.3, 12])
    assert result.success and result.x == pytest.approx([2, 0.1, 30], rel=2e-3)


def gaussian_process(n, seed):
    """The negative log likelihood in log amplitude, length and noise. Far out, Cholesky raises."""
    random = np.random.default_rng(seed)
    times = np.sort(random.uniform(0, 10, n))
    seen, squares = np.sin(times) + 0.1 * random.standard_normal(n), (times[:, None] - times) ** 2

    def both(logs):
        amplitude, length, noise = np.exp(logs)
        signal = amplitude**2 * np.exp(-squares / (2 * length**2))
        factor = np.linalg.cholesky(signal + noise**2 * np.eye(n))
        inverse = np.linalg.inv(factor).T @ np.linalg.inv(factor)
        weights = inverse - np.outer(inverse @ seen, inverse @ seen)
        parts = (signal, signal * squares / (2 * length**2), noise**2 * np.eye(n))
        value = seen @ inverse @ seen / 2 + np.log(np.diag(factor)).sum()
        return value, np.array([np.sum(weights * part) for part in parts])

    return both


@pytest.mark.parametrize("x0", [[0, 0, 0], [1e-3, 0.01, -1e-6]])
@pytest.mark.parametrize("q", [0, 1])
@pytest.mark.parametrize(("n", "seed"), [(30, 0), (60, 1), (120, 2)])
def test_a_good_first_step_is_not_followed_by_a_wild_one(n, seed, q, x0):
    result = lt.minimize(
        gaussian_process(n, seed), x0, jac=True, oracle_order=q, keep_iterates=True
    )
    assert result.success and np.exp(result.x[2]) == pytest.approx(0.1, rel=0.4)
    assert np.abs(result.history["x"]).max() < 10


@pytest.mark.parametrize("x_scale", [None, [1e3, 1e3], [10, 1e4]])
@pytest.mark.parametrize("first_step", [1e-3, 0.5])
@every_order
def test_the_first_step_is_as_long_as_the_user_says(q, first_step, x_scale):
    options = {"x_scale": x_scale, "first_step": first_step, "keep_iterates": True}
    result, _ = solve(PROBLEMS["rosenbrock"], unit=1e4, oracle_order=q, **options)
    step = np.diff(result.history["x"][:2], axis=0)[0] / (x_scale or 1)
    assert result.success and 0.3 * first_step <= np.linalg.norm(step) <= first_step * (1 + 1e-9)


def test_a_given_scale_is_used_and_costs_no_probe():
    unit = np.array([1e-7, 1e5])
    options = {"oracle_order": 1, "max_iter": 10, "keep_iterates": True}
    plain, _ = solve(PROBLEMS["rosenbrock"], x_scale=1, **options)
    scaled, _ = solve(PROBLEMS["rosenbrock"], unit=unit, x_scale=unit, **options)
    np.testing.assert_allclose(scaled.history["x"][:4] / unit, plain.history["x"][:4], rtol=1e-8)
    assert scaled.calls_by_purpose["probe"] == 0
