"""Verdicts and standard errors of sums of squares, as people bring them."""

import itertools
import tracemalloc

import numpy as np
import pytest
from parts import complex_step
from scipy import optimize
from scipy.integrate import solve_ivp
from support import DECAY, Events

import lazytaylor as lt

T, Y = DECAY.times, DECAY.data
BEST = optimize.least_squares(DECAY.residuals, DECAY.start, DECAY.jacobian, ftol=1e-15, xtol=1e-15)
ERRORS = np.sqrt(np.diag(np.linalg.inv(BEST.jac.T @ BEST.jac)) * 2 * BEST.cost / (T.size - 3))
EITHER = pytest.mark.parametrize("has_jacobian", [True, False])


def fit(residuals, start, has_jacobian, exact=None, **options):
    jacobian = complex_step(exact or residuals) if has_jacobian else None
    return lt.least_squares(residuals, start, jacobian, **options)


def printed(residuals):
    return lambda x: np.array([float(f"{value:.6g}") for value in residuals(x) + Y]) - Y


def noisy(residuals):
    def add(x):
        random = np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32))
        return residuals(x) + 1e-6 * random.standard_normal(T.size)

    return add


def single(residuals):
    return lambda x: residuals(x).astype(np.float32)


@EITHER
@pytest.mark.parametrize(
    ("unit", "shift", "size"),
    [(1, 0, 1), ([1e9, 1e-9, 1], 0, 1), (1, [1e6, 1e3, -1e7], 1), (1, 0, 1e-9), (1, 0, 1e9)],
)
def test_the_errors_are_right_in_any_units(has_jacobian, unit, shift, size):
    start = DECAY.start * unit + shift
    found = fit(lambda x: size * DECAY.residuals((x - shift) / unit), start, has_jacobian)
    assert found.success and found.ncalls <= (20 if has_jacobian else 70)
    assert (found.x - shift) / unit == pytest.approx(BEST.x, rel=1e-5)
    assert found.stderr / unit == pytest.approx(ERRORS, rel=1e-3)


@EITHER
@pytest.mark.parametrize("spoil", [printed, noisy, single])
def test_rough_residuals_are_fitted_in_few_calls(has_jacobian, spoil):
    found = fit(spoil(DECAY.residuals), DECAY.start, has_jacobian, DECAY.residuals)
    assert found.success and found.ncalls <= 100
    assert (np.abs(found.x - BEST.x) < 0.05 * ERRORS).all()
    assert found.stderr == pytest.approx(ERRORS, rel=1e-2)


@EITHER
@pytest.mark.parametrize("spoil", [lambda residuals: residuals, printed, noisy])
@pytest.mark.parametrize(
    ("reduce", "free", "kept"),
    [
        (lambda p: [p[0] * p[3], p[1], p[2]], [0, 3], [1, 2]),
        (lambda p: [p[0], p[1] + p[3] - 1, p[2]], [1, 3], [0, 2]),
        (lambda p: p[:3], [3], [0, 1, 2]),
    ],
    ids=["product", "sum", "unused"],
)
def test_what_the_data_leave_open_is_named(has_jacobian, spoil, reduce, free, kept):
    def residuals(p):
        return DECAY.residuals(reduce(p))

    found = fit(spoil(residuals), [*DECAY.start, 1], has_jacobian, residuals)
    assert found.success and found.ncalls <= 120
    assert np.flatnonzero(np.isinf(found.stderr)).tolist() == free
    assert np.flatnonzero(found.undetermined).tolist() == free
    assert found.stderr[kept] == pytest.approx(ERRORS[kept], rel=1e-2)
    assert ", ".join(f"x[{i}]" for i in free) in found.message


@EITHER
@pytest.mark.parametrize(
    ("residuals", "start", "cost"),
    [
        (lambda x: np.array([x[0] * x[1] - 1, x[0] - x[1]]), [0, 0], 1e-20),
        (lambda x: np.array([x[0] * x[1] - 1, x[1], x[0] ** 2 / 10]), [0, 0], 0.2),
        (lambda x: np.array([x[0] ** 2 - 1, x[0] / 10]), [0], 0.006),
        (lambda x: np.exp(-x[0] * T) + np.exp(-x[1] * T) - np.exp(-T) - 3.0**-T, [2, 2], 1e-18),
    ],
)
def test_a_saddle_is_left(has_jacobian, residuals, start, cost):
    assert fit(residuals, start, has_jacobian, max_calls=300).cost < cost


@EITHER
@pytest.mark.parametrize("pull", [0.3, 0.5])
def test_a_saddle_is_left_where_priors_determine_every_direction(has_jacobian, pull):
    """Two peaks start as one. Their Jacobian has full rank, but f falls as they part."""
    start = np.array([1.0, 2.0, 1.0, 2.0])

    def peaks(p):
        return p[0] * np.exp(-((T - p[1]) ** 2)) + p[2] * np.exp(-((T - p[3]) ** 2))

    def residuals(p):
        return np.append(peaks(p) - peaks([1, 1.65, 1, 2.35]), pull * (p - start))

    found = fit(residuals, start, has_jacobian)
    assert found.success and abs(found.x[1] - found.x[3]) > 0.3


@EITHER
def test_a_saddle_is_left_where_singular_values_tie(has_jacobian):
    found = fit(lambda x: np.r_[x - 1, 1 - (x[0] - x[1]) ** 2], [0, 0], has_jacobian)
    assert found.success and found.cost == pytest.approx(7 / 32)


def test_a_refit_of_noisy_data_takes_a_few_jacobians():
    """It has explored no direction, but that is no reason to inspect every pair of them."""
    times, truth = np.linspace(0, 24, 800), np.ravel([[2, 1.5 + 3 * i, 0.4] for i in range(8)])

    def peaks(p):
        return np.exp(-(((times[:, None] - p[1::3]) / p[2::3]) ** 2)) @ p[::3]

    data = peaks(truth) + 0.2 * np.random.default_rng(0).standard_normal(times.size)
    first = lt.least_squares(lambda p: peaks(p) - data, truth)
    again = lt.least_squares(lambda p: peaks(p) - data, first.x)
    assert again.success and again.ncalls < 4 * truth.size


def test_the_last_steps_bear_out_a_jacobian_at_no_call():
    assert fit(DECAY.residuals, DECAY.start, True).calls_by_purpose["probe"] == 0
    assert fit(DECAY.residuals, BEST.x, True).calls_by_purpose["probe"] > 0


@pytest.mark.parametrize("coupling", [0.0, 0.3])
def test_steps_do_not_vouch_for_a_column_that_they_have_not_used(coupling):
    def residuals(x):
        return np.array([x[0] - 1, x[0] - 3, x[1] - 5 + coupling * (x[0] - 2), x[1] - 5])

    slopes = np.array([[1, 0], [1, 0], [coupling, 2], [0, 2]])
    assert lt.least_squares(residuals, [2.5, 5], lambda x: slopes).status is lt.Status.BAD_GRADIENT


@EITHER
@pytest.mark.parametrize("loss", ["cauchy", "arctan"])
@pytest.mark.parametrize("fill", [1e20, 9.97e36])
def test_a_fill_value_that_the_loss_ignores_does_not_end_the_fit(has_jacobian, loss, fill):
    robust, kept = {"loss": loss, "f_scale": 0.5}, np.arange(T.size) != 3
    found = fit(lambda p: DECAY.residuals(p) - fill * ~kept, DECAY.start, has_jacobian, **robust)
    best = optimize.least_squares(lambda p: DECAY.residuals(p)[kept], BEST.x, **robust)
    assert found.success and found.x == pytest.approx(best.x, rel=1e-4)


@pytest.mark.parametrize("start", [[1, 1, 0], [1, 10, 1], [2, 3, 1], [4, 3, 1], [4, 10, 1]])
def test_a_right_jacobian_is_not_blamed_where_the_loss_ignores_most_residuals(start):
    found = fit(DECAY.residuals, start, True, loss="arctan", f_scale=0.003, max_calls=300)
    assert found.status is not lt.Status.BAD_GRADIENT


@EITHER
def test_a_plateau_is_no_success(has_jacobian):
    found = fit(lambda p: p[0] * np.exp(-((T - p[1]) ** 2)) - Y, [1, 1e3], has_jacobian)
    assert found.status is lt.Status.STALLED and "plateau" in found.message


@pytest.mark.parametrize("factors", [[1, 2, 1], [-1, -1, -1], [1, 1, 0]])
def test_a_wrong_jacobian_is_no_success(factors):
    found = lt.least_squares(DECAY.residuals, DECAY.start, lambda x: DECAY.jacobian(x) * factors)
    assert found.status is lt.Status.BAD_GRADIENT


def test_a_jacobian_may_differ_by_a_simulations_tolerance():
    def residuals(x):
        return DECAY.residuals(x) + 1e-5 * np.sin(3 * T * x[1] + x[0])

    found = lt.least_squares(residuals, DECAY.start, DECAY.jacobian)
    assert found.success and found.ncalls <= 20
    assert (np.abs(found.x - BEST.x) < 0.01 * ERRORS).all()


@pytest.mark.parametrize("method", ["RK45", "LSODA"])
def test_the_jumps_of_an_adaptive_solver_are_noise(method):
    def populations(p, rtol):
        def rates(_, y):
            return [y[0] * (p[0] - p[1] * y[1]), y[1] * (p[2] * y[0] - p[3])]

        times = np.linspace(0.5, 12, 20)
        return solve_ivp(rates, (0, 12), [10, 5], method, times, rtol=rtol, atol=1e-9).y.ravel()

    truth = np.array([1, 0.1, 0.075, 1.5])
    data = populations(truth, 1e-10) + 0.5 * np.random.default_rng(0).standard_normal(40)
    rough, fine = (
        lt.least_squares(lambda p, rtol: populations(p, rtol) - data, 0.9 * truth, args=(rtol,))
        for rtol in (1e-6, 1e-10)
    )
    assert rough.success and rough.ncalls < 100
    assert (np.abs(rough.x - fine.x) < 0.05 * fine.stderr).all()


@EITHER
@pytest.mark.parametrize(
    ("residuals", "start", "near"),
    [
        (lambda p: p[0] * np.exp(4 * p[1] * T) - 2 * np.exp(0.3 * T) - np.sin(T), [1, 1], [2, 0.1]),
        (lambda p: p[0] * T + p[1] - Y, [5e19, 5e19], [0, 0]),
        (lambda p: np.vander(2000 + T * 3, 4) @ p - Y, [1, 1, 1, 1], [0, 0, 0, 0]),
    ],
    ids=["growth", "line", "cubic in years"],
)
def test_a_wild_start_is_forgotten(has_jacobian, residuals, start, near):
    found = fit(residuals, start, has_jacobian, max_calls=600)
    assert found.success and found.cost <= 1.001 * fit(residuals, near, True).cost


def test_the_bends_save_calls_in_a_curved_valley():
    def calls(**approximator):
        def residuals(x):
            return np.array([1e3 * (x[1] - x[0] ** 2), 1 - x[0]])

        return fit(residuals, [-1.2, 1], True, approximator=approximator).ncalls

    assert calls() < calls(pairs=0) / 3


@EITHER
def test_many_residuals_take_the_memory_of_a_few_jacobians(has_jacobian):
    rows = np.random.default_rng(0).standard_normal((20_000, 50)) / 10
    data = np.tanh(rows @ np.ones(50)) + 0.01 * np.cos(np.arange(len(rows)))
    jac = (lambda x: rows / np.cosh(rows @ x)[:, None] ** 2) if has_jacobian else None
    tracemalloc.start()
    found = lt.least_squares(lambda x: np.tanh(rows @ x) - data, np.zeros(50), jac)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.success and peak < 10 * rows.nbytes


def test_an_error_of_the_jacobian_is_not_taken_for_noise():
    """A drug in two compartments, whose rates are nearly undetermined on the way."""
    times = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24])

    def levels(p):
        uptake, loss, out, back, volume = p
        rates = np.array([[-uptake, 0, 0], [uptake, -loss - out, back], [0, out, -back]])
        found = solve_ivp(
            lambda t, y: rates @ y, (0, 24), [100, 0, 0], "LSODA", times, rtol=1e-8, atol=1e-10
        )
        return found.y[1] / volume

    data = levels([1.5, 0.2, 0.5, 0.3, 10]) + 0.1 * np.random.default_rng(0).standard_normal(10)
    bounds = [0.01, 0.01, 0.01, 0.01, 1], [10, 3, 3, 3, 100]
    fit = lt.least_squares(lambda p: levels(p) - data, bounds=bounds, log_scale=True, starts=6)
    gaps = [run.cost / fit.cost - 1 for run in fit.starts if run.success]
    assert len(gaps) > 3 and not [gap for gap in gaps if 1e-6 < gap < 0.1]


def test_steps_along_a_valley_may_rise_but_no_block_does():
    def residuals(x):
        return np.array([100 * (x[1] - np.sin(3 * x[0])), x[0] - 3])

    def jacobian(x):
        return np.array([[-300 * np.cos(3 * x[0]), 100], [1, 0]])

    events = Events()
    found = lt.least_squares(residuals, [0, 0], jacobian, listeners=[events])
    plain = lt.least_squares(residuals, [0, 0], jacobian, adapter="safeguarded_radius")
    assert found.success and found.x[0] == pytest.approx(3) and found.ncalls < plain.ncalls
    assert any(b.origin.f > a.origin.f for a, b in itertools.pairwise(events.steps))
    assert (np.diff([step.origin.f for step in events.steps if step.index == 0]) <= 0).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bound_that_only_a_wrong_column_holds_is_no_minimum(sign):
    times = np.linspace(0, 5, 20)
    data = 3 * np.exp(-times) + 0.5 + 0.05 * np.cos(9 * times)

    def jacobian(p):
        fall = np.exp(-p[1] * times)
        return np.c_[fall, -p[0] * times * fall, sign * times**0]

    def residuals(p):
        return p[0] * np.exp(-p[1] * times) + p[2] - data

    fit = lt.least_squares(residuals, [1, 1, 0], jacobian, bounds=(0, [9, 9, 0.4]))
    assert fit.status == (lt.Status.CONVERGED if sign > 0 else lt.Status.BAD_GRADIENT)


def test_variables_that_are_all_fixed_have_no_error():
    assert lt.least_squares(lambda p: p - 1, [2, 3], fixed=True).stderr.tolist() == [0, 0]
