"""Constrained problems with awkward units, offsets, poles and degenerate limits."""

import re

import numpy as np
import pytest
from parts import normal
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

from lazytaylor import Status, minimize
from lazytaylor_experiments.constrained import chain

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


INACTIVE = {"type": "ineq", "fun": lambda x: x[1] + 100}


def disc(radius=1.0, factor=1.0):
    return NonlinearConstraint(lambda x: factor * x @ x, -np.inf, factor * radius**2)


@pytest.mark.parametrize("side", [1, -1])
def test_a_saddle_on_a_bound_without_a_multiplier_is_left(side):
    result = minimize(
        lambda x: x[0] ** 2 - x[1] ** 2,
        [1.0, 0],
        jac=lambda x: 2 * x * [1, -1],
        bounds=[(None, None), sorted([0, 5 * side])],
        constraints=disc(2),
    )
    assert result.success and result.fun == pytest.approx(-4)


@pytest.mark.parametrize("x0", [0.9, 0.05])
def test_a_violation_next_to_a_pole_is_not_taken_for_rounding(x0):
    root = NonlinearConstraint(
        lambda x: x[0] ** -0.5, -np.inf, 100, lambda x: [-0.5 * x[0] ** -1.5, 0]
    )
    result = minimize(
        lambda x: x[0] + (x[1] - 1) ** 2,
        [x0, 0.3],
        jac=lambda x: [1, 2 * (x[1] - 1)],
        bounds=[(1e-14, 1), (None, None)],
        constraints=root,
    )
    assert result.success and result.x[0] == pytest.approx(1e-4)


def test_a_constraint_with_a_large_offset_is_met_to_its_rounding():
    limit = 1e9 + 0.9
    circle = NonlinearConstraint(
        lambda x: 1e9 * np.exp(1e-9 * x @ x), limit, limit, lambda x: 2 * x
    )
    for x0 in np.random.default_rng(0).normal(size=(8, 2)):
        result = minimize(np.sum, x0, jac=np.ones_like, constraints=circle)
        assert result.success and result.fun == pytest.approx(-(1.8**0.5), rel=1e-4)


@pytest.mark.parametrize("has_jac", [False, True])
def test_a_variable_may_start_far_below_its_size(has_jac):
    units = np.array([1, 1e10])
    result = minimize(
        lambda x: np.sum((x / units - 2) ** 2),
        [0.3, 1],
        jac=(lambda x: 2 * (x / units - 2) / units) if has_jac else None,
        constraints=NonlinearConstraint(
            lambda x: np.sum((x / units) ** 2), -np.inf, 1, lambda x: 2 * x / units**2
        ),
    )
    assert result.success and result.x / units == pytest.approx([0.5**0.5] * 2, rel=1e-4)


@pytest.mark.parametrize(("tol", "status"), [(1e-3, Status.CONVERGED), (1e-6, Status.NOISE)])
def test_a_large_constant_in_f_neither_traps_the_run_nor_meets_tol_by_rounding(tol, status):
    options = {"tol": tol, "max_iter": 1000, "constraints": INACTIVE}
    result = minimize(lambda x: rosen(x) + 1e6, [-1.2, 1], **options)
    assert result.status is status and rosen(result.x) < 1e-5


def test_a_large_constant_in_f_does_not_end_the_run_early():
    result = minimize(lambda x: rosen(x) + 1e8, [-1.2, 1], constraints=INACTIVE)
    assert rosen(result.x) < 1e-4 or not result.success


@pytest.mark.parametrize(
    ("fun", "options", "status", "words"),
    [
        (lambda x: 1 + np.exp(-x[0]), {}, Status.NOT_ATTAINED, "x[0] keeps growing"),
        (lambda x: -np.log(x[0]), {}, Status.NOT_ATTAINED, "x[0] grows without bound"),
        (lambda x: -x[0], {}, Status.UNBOUNDED, "unbounded below"),
        (lambda x: -x[0], {"bounds": [(None, 1e17), (None, None)]}, Status.CONVERGED, "ftol"),
        (lambda x: (x[0] / 1e16 - 1) ** 2, {"x_scale": [1e16, 1]}, Status.CONVERGED, "ftol"),
    ],
)
def test_a_variable_runs_away_only_beyond_its_bounds_and_its_scale(fun, options, status, words):
    result = minimize(lambda x: fun(x) + (x[1] - 1) ** 2, [1, 2], constraints=INACTIVE, **options)
    assert result.status is status and words in result.message


def test_the_probes_of_a_flat_valley_keep_to_a_linear_constraint():
    def fun(x):
        assert x[0] + x[1] <= 30 + 1e-9
        return 1 + np.exp(-x[0]) + (x[1] - 1) ** 2, np.array([-np.exp(-x[0]), 2 * (x[1] - 1)])

    limit = LinearConstraint([1, 1], -np.inf, 30, keep_feasible=True)
    result = minimize(fun, [1, 2], jac=True, constraints=limit)
    assert result.success and result.fun == pytest.approx(1, rel=1e-10)


def test_a_success_on_a_plateau_says_so():
    result = minimize(lambda x: 1 - np.exp(-x @ x), [30, 30], constraints=INACTIVE)
    assert "f is flat here" in result.message


def test_a_start_next_to_0_does_not_hide_a_variable():
    result = minimize(lambda x: (x[0] - 2) ** 2 + (x[1] - 2) ** 2, [0.3, 1e-12], constraints=disc())
    assert result.success and result.x == pytest.approx([0.5**0.5] * 2, rel=1e-5)


def test_a_solution_meets_its_constraints_to_rounding():
    for x0 in np.random.default_rng(0).normal(size=(8, 3)):
        result = minimize(lambda x: np.exp(x) @ [1, 2, 3], x0, constraints=disc(factor=1e6))
        assert result.success and result.maxcv < 1e-8


def test_on_a_log_scale_every_step_meets_a_linear_constraint():
    result = minimize(
        lambda x: np.sum((x - [0.9, 0.01, 0.3]) ** 2),
        [5, 3, 0.1],
        log_scale=True,
        constraints=LinearConstraint(np.ones(3), 1, 1),
        keep_iterates=True,
    )
    assert result.success and result.history["x"].sum(axis=1) == pytest.approx(1, abs=1e-12)


def test_a_long_hanging_chain_takes_about_a_call_for_each_variable():
    """With many curved equalities, the iteration on the models often diverges."""
    assert minimize(**chain(100), max_calls=200).success


@pytest.mark.parametrize("digits", [6, 7, 8])
def test_with_printed_values_the_message_covers_the_decrease_that_is_left(digits):
    result = minimize(
        lambda x: float(f"{rosen(x) + 1:.{digits}g}"), [-1.2, 1], constraints=INACTIVE
    )
    hidden = float(re.search(r"or the (\S+) that noise may hide", result.message)[1])
    assert result.success and rosen(result.x) < hidden


def test_a_very_low_f_at_infeasible_points_is_not_unbounded():
    never = {"fun": lambda x: (x[0] - 50) ** 2 + 1, "ub": 0}
    result = minimize(lambda x: -np.exp(x[0]), [1.0], constraints=never, bounds=[(0, None)])
    assert result.status is Status.INFEASIBLE and result.fun < -1e20


def test_noise_that_begins_near_the_solution_is_measured_there():
    def fun(x):
        return rosen(x) + 1 + 1e-9 * normal(x) * (rosen(x) < 1e-3)

    starts = np.random.default_rng(0).normal(size=(6, 2))
    results = [minimize(fun, x0, constraints=INACTIVE) for x0 in starts]
    assert all(one.success and rosen(one.x) < 1e-5 and one.noise > 1e-10 for one in results)


def test_a_success_says_so_if_rounding_has_decided():
    result = minimize(lambda x: np.cosh(x - 2).sum() + 1e8, [0.1, 0.3], constraints=disc())
    assert result.success and f"{result.edm_goal:.2g} that rounding errors" in result.message


def test_rounding_at_the_tip_of_a_cone_is_not_taken_for_noise():
    """This is problem 13 of Boggs and Tolle."""

    def cone(x):
        return x[0] ** 2 + np.sum((x[:3] - np.arange(2, 5) * x[1:4]) ** 2) - x[4] ** 2

    options = {
        "bounds": [(None, None)] * 4 + [(0, None)],
        "constraints": {"type": "eq", "fun": cone},
    }
    result = minimize(lambda x: x[4], [1, 2, 3, 3, 228], **options)
    assert result.success and result.fun < 1e-5
