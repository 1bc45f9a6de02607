"""Errors and intervals under constraints, against the same fit with one variable eliminated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

from lazytaylor import curve_fit, least_squares, minimize

T = np.linspace(0, 5, 40)
SUM = LinearConstraint([1, 1, 1, 0], 1, 1)
START = [0.3, 0.3, 0.3, 1.5]


def mixture(t, a, b, c, rate):
    return a * np.exp(-rate * t) + b * np.exp(-0.2 * t) + c * np.exp(-((t - 2) ** 2))


Y = mixture(T, 0.5, 0.3, 0.2, 2) + 0.01 * np.random.default_rng(0).standard_normal(T.size)


def misfit(p):
    return (mixture(T, *p) - Y) / 0.01


def jacobian(p):
    return np.transpose([misfit(p + 1e-20j * unit).imag / 1e-20 for unit in np.eye(4)])


def eliminated(q):
    return misfit([q[0], q[1], 1 - q[0] - q[1], q[2]])


def reference(solve=least_squares, fun=eliminated, **options):
    derived = {"c": lambda q: 1 - q[0] - q[1]}
    return solve(
        fun,
        [0.3, 0.3, 1.5],
        derived=derived,
        intervals_of=[0, 1, 2, "c"],
        intervals=0.95,
        **options,
    )


def assert_same(fit, other):
    assert fit.success
    assert_allclose(fit.x[[0, 1, 3]], other.x, rtol=1e-3)
    assert_allclose(fit.stderr, np.insert(other.stderr, 2, other.derived["c"].stderr), rtol=0.02)
    ends = np.insert(other.intervals, 2, other.derived["c"].interval, axis=0)
    assert (np.abs(fit.intervals - ends) < 0.02 * fit.stderr[:, None]).all()


@pytest.mark.parametrize("jac", ["2-point", jacobian])
@pytest.mark.parametrize("constraint", [SUM, NonlinearConstraint(lambda p: p[:3].sum() ** 3, 1, 1)])
def test_a_fit_has_the_errors_of_the_reduced_model(jac, constraint):
    fit = least_squares(misfit, START, jac, constraints=constraint, intervals=0.95)
    assert_same(fit, other := reference())
    assert fit.dof == other.dof == 37 and fit.optimality < 1


def test_so_has_a_likelihood():
    fit = minimize(
        lambda p: misfit(p) @ misfit(p), START, constraints=SUM, errordef=1, intervals=0.95
    )
    assert_same(fit, reference(minimize, lambda q: eliminated(q) @ eliminated(q), errordef=1))


def test_curve_fit_returns_a_covariance_in_which_the_sum_has_no_error():
    best, cov = curve_fit(mixture, T, Y, START, constraints=SUM, bounds=(0, np.inf))
    assert best[:3].sum() == pytest.approx(1, abs=1e-12)
    assert abs(cov[:3, :3].sum()) < 1e-9 * cov[0, 0]
    assert_allclose(np.sqrt(cov.diagonal())[[0, 1, 3]], reference().stderr, rtol=0.01)


def test_an_active_inequality_is_marked_and_ends_the_interval():
    slow = LinearConstraint([0, 0, 0, 1], ub=1.9)
    fit = least_squares(misfit, START, constraints=[SUM, slow], intervals=0.95)
    assert fit.success and fit.constraints[1].active[0] and fit.constraints[1].multiplier[0] < 0
    assert "active limit of constraints[1]" in fit.message
    assert fit.intervals[3, 1] == pytest.approx(1.9) and fit.intervals[3, 0] < 1.89
    assert list(fit.interval_status[3]) == ["found", "bound"]


def test_a_constraint_can_determine_what_the_data_do_not():
    def scaled(p):
        return misfit([*(p[4] * p[:3]), p[3]])

    assert len(least_squares(scaled, [*START, 1]).undetermined) == 1
    fit = least_squares(scaled, [*START, 1], constraints=LinearConstraint([1, 1, 1, 0, 0], 1, 1))
    assert fit.success and np.isfinite(fit.stderr).all() and not len(fit.undetermined)
    needless = LinearConstraint([0, 0, 0, 1, 0], ub=9)
    fit = least_squares(scaled, [*START, 1], constraints=needless)
    assert fit.success and np.isinf(fit.stderr[4]) and np.isfinite(fit.stderr[3])


W = np.linspace(400, 700, 40)
PEAKS = np.exp(-(((W - [[470], [540], [620]]) / 60) ** 2))
LACKS_ONE = 3e4 * ([0.7, 0.32, -0.02] @ PEAKS) + 300 * np.random.default_rng(2).standard_normal(40)


def test_a_fraction_that_vanishes_on_a_log_scale_leaves_the_other_errors():
    options = {"constraints": SUM, "log_scale": True, "intervals": 0.95}
    fit = least_squares(lambda p: p[3] * p[:3] @ PEAKS - LACKS_ONE, [0.3, 0.3, 0.4, 1e4], **options)
    assert fit.success and list(np.isinf(fit.stderr)) == [False, False, True, False]
    assert np.isnan(fit.intervals).all() and "x[2] tends to 0" in fit.message


def test_an_equality_with_a_kink_gives_no_false_success():
    kinked = {"type": "eq", "fun": lambda p: abs(p[:3].sum() - 1)}
    y = 3e4 * np.array([0.5, 0.3, 0.2]) @ PEAKS + 300 * np.random.default_rng(1).standard_normal(40)
    fit = least_squares(
        lambda p: p[3] * p[:3] @ PEAKS - y,
        [0.3, 0.3, 0.4, 1e4],
        bounds=(0, [1, 1, 1, 1e6]),
        constraints=kinked,
    )
    assert not fit.success and "constraints[0] has a kink" in fit.message


def test_the_same_fit_by_elimination_survives_a_wild_step_in_its_intervals():
    def misfit(p):
        return p[2] * np.array([p[0], 1 - p[0] - p[1], p[1]]) @ PEAKS - LACKS_ONE

    fit = least_squares(misfit, [0.3, 0.4, 1e4], log_scale=True, intervals=0.95)
    assert np.isfinite(fit.intervals[0]).all()


def test_the_budget_holds_for_intervals_too():
    calls = least_squares(misfit, START, constraints=SUM).ncalls + 20
    fit = least_squares(misfit, START, constraints=SUM, intervals=0.95, max_calls=calls)
    assert fit.success and fit.ncalls <= calls and "not_found" in fit.interval_status
