"""Constraints other than bounds: their forms, what a run promises, and how it ends."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import lazytaylor
from lazytaylor import Status, UsageError, minimize

# Problem 71 of Hock and Schittkowski, with its published solution and multipliers.
X0, BOUNDS = [1.0, 5, 5, 1], [(1, 5)] * 4
SOLUTION, LEAST, MULTIPLIERS = [1, 4.7429996, 3.8211500, 1.3794083], 17.0140173, [0.55229, -0.16147]
DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)


def cost(x):
    return x[0] * x[3] * x[:3].sum() + x[2]


def gradient(x):
    return np.array([x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()])


def limits(*has_jac):
    jacs = [
        jac if has else "2-point"
        for jac, has in zip(
            (lambda x: x.prod() / x, lambda x: 2 * x), has_jac or (0, 0), strict=True
        )
    ]
    return [
        NonlinearConstraint(np.prod, 25, np.inf, jacs[0]),
        NonlinearConstraint(lambda x: x @ x, 40, 40, jacs[1]),
    ]


def simulation(x):
    return {"value": cost(x), "product": x.prod(), "square": x @ x}


BY_OUTPUT = [{"fun": "product", "lb": 25}, {"fun": "square", "lb": 40, "ub": 40}]


def solve(fun=cost, **options):
    return minimize(fun, X0, **{"bounds": BOUNDS, "constraints": limits()} | options)


def assert_solved(result):
    assert result.success and result.feasible and result.maxcv < 1e-8, result.message
    assert result.fun == pytest.approx(LEAST, rel=1e-7)
    assert_allclose(result.x, SOLUTION, rtol=1e-3)


def watched(fun, points):
    return lambda x: (points.append(x.copy()), fun(x))[1]


@pytest.mark.parametrize("jac", [None, gradient])
@pytest.mark.parametrize("has_jac", [(0, 0), (0, 1), (1, 1)])
def test_a_solution_comes_with_its_multipliers_whichever_derivatives_are_given(jac, has_jac):
    points = []
    assert_solved(result := solve(watched(cost, points), jac=jac, constraints=limits(*has_jac)))
    assert_allclose([one.multiplier[0] for one in result.constraints], MULTIPLIERS, rtol=1e-3)
    assert all(one.active[0] for one in result.constraints)
    assert np.min(points) >= 1 and np.max(points) <= 5
    assert len(points) == len({x.tobytes() for x in points}) <= (12 if jac else 45)
    assert "multiplier 0.552" in str(result.summary())


def test_scipys_dicts_work_also_through_its_own_minimize():
    given = (
        {"type": "ineq", "fun": lambda x, least: x.prod() - least, "args": (25,)},
        {"type": "eq", "fun": lambda x: x @ x - 40},
    )
    assert_solved(
        optimize.minimize(
            cost, X0, bounds=BOUNDS, constraints=given, method=lazytaylor.scipy_method
        )
    )


def test_one_simulation_gives_f_and_all_constraints_in_the_same_calls():
    points = []
    result = solve(watched(simulation, points), constraints=BY_OUTPUT)
    assert len(points) == result.ncalls == solve().ncalls
    assert [one.name for one in result.constraints] == [
        "constraints[0] (product)",
        "constraints[1] (square)",
    ]


def test_an_output_can_be_a_jacobian():
    def both(x):
        return simulation(x) | {"gradient": gradient(x), "dp": x.prod() / x, "ds": 2 * x}

    given = [BY_OUTPUT[0] | {"jac": "dp"}, BY_OUTPUT[1] | {"jac": "ds"}]
    assert_solved(result := solve(both, jac=True, constraints=given))
    assert result.ncalls <= 12


def test_named_parameters_reach_the_constraints_as_a_dict():
    result = minimize(
        lambda p: -p["a"] - p["b"].sum(),
        {"a": 0.1, "b": [0.2, 0.3], "c": 0.5},
        fixed=["c"],
        constraints=[
            {"fun": lambda p: p["b"] @ p["b"], "ub": 2, "jac": lambda p: {"b": 2 * p["b"]}},
            {"A": {"a": 1, "c": 1}, "ub": 2},
        ],
    )
    assert result.success
    assert_allclose(result.x, [1.5, 1, 1, 0.5], rtol=1e-4)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_unit_of_a_constraint_does_not_matter(factor):
    product = NonlinearConstraint(lambda x: factor * x.prod(), 25 * factor, np.inf)
    result = solve(constraints=[product, limits()[1]])
    assert result.success and abs(result.ncalls - solve().ncalls) <= 5
    assert_allclose(result.x, SOLUTION, rtol=1e-3)
    assert result.constraints[0].multiplier[0] * factor == pytest.approx(MULTIPLIERS[0], rel=1e-3)


def test_the_units_of_the_variables_do_not_matter():
    units = np.array([1e-7, 1, 1e6, 1e-3])
    bounds = list(zip(units, 5 * units, strict=True))
    result = minimize(
        lambda x: simulation(x / units), X0 * units, bounds=bounds, constraints=BY_OUTPUT
    )
    assert result.success and result.ncalls <= 45
    assert_allclose(result.x / units, SOLUTION, rtol=1e-3)


def test_with_a_gradient_no_point_leaves_the_linear_constraints():
    points, target = [], np.array([0.9, 0.5, -0.3])
    given = [
        LinearConstraint([1, 1, 1], 1, 1, keep_feasible=True),
        LinearConstraint([[1, -1, 0]], ub=0.1),
    ]
    result = minimize(
        watched(lambda x: np.cosh(x - target).sum(), points),
        [3, 0, 1],
        jac=lambda x: np.sinh(x - target),
        bounds=[(0, None)] * 3,
        constraints=given,
    )
    assert result.success
    assert_allclose(result.x, [0.55, 0.45, 0], atol=1e-6)
    assert_allclose(np.sum(points, axis=1), 1, atol=1e-12)
    assert (np.array(points) @ [1, -1, 0] <= 0.1 + 1e-12).all()


def test_redundant_and_degenerate_constraints_do_no_harm():
    assert_solved(solve(constraints=[*limits(), *limits(), LinearConstraint([1, 0, 0, 0], 1)]))
    corner = LinearConstraint([[1, 0], [0, 1], [1, 1], [2, 2]], ub=[1, 1, 2, 4])
    result = minimize(lambda x: -x.sum(), [0, 0], constraints=corner)
    assert result.success and result.constraints[0].active.all()
    assert_allclose(result.x, 1)


@pytest.mark.parametrize("has_jac", [False, True])
def test_a_stationary_point_that_is_no_minimum_is_left(has_jac):
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1, (lambda x: 2 * x) if has_jac else "2-point")
    result = minimize(
        lambda x: x[0], [1, 0], jac=(lambda x: [1, 0]) if has_jac else None, constraints=circle
    )
    assert result.success and result.fun == pytest.approx(-1)


def test_a_start_where_the_constraint_is_flat_is_left():
    result = minimize(
        lambda x: x @ x + x[0] ** 2, [0, 0], constraints={"fun": lambda x: x @ x, "lb": 1}
    )
    assert result.success and result.fun == pytest.approx(1)


@pytest.mark.parametrize(
    "other", [LinearConstraint([1, 1], 3), NonlinearConstraint(lambda x: x @ x, 4, np.inf)]
)
def test_constraints_that_cannot_be_met_are_named(other):
    result = minimize(
        optimize.rosen, [0.3, 0.2], constraints=[{"fun": lambda x: x[0], "ub": 50}, DISC, other]
    )
    assert (result.status, result.success, result.feasible) == (Status.INFEASIBLE, False, False)
    assert "constraints[1]" in result.message and "constraints[0]" not in result.message
    assert result.ncalls < 250


def test_linear_constraints_that_contradict_the_bounds_are_infeasible():
    result = minimize(
        optimize.rosen, [0.3, 0.2], bounds=[(0, 1)] * 2, constraints=LinearConstraint([1, 1], 3)
    )
    assert result.status == Status.INFEASIBLE and result.ncalls < 30
    assert result.maxcv == pytest.approx(1)


def test_fixed_variables_may_violate_a_constraint():
    assert (
        minimize(np.sum, [1, 1], bounds=[(1, 1)] * 2, constraints=DISC).status == Status.INFEASIBLE
    )
    assert minimize(np.sum, [0, 0], bounds=[(0, 0)] * 2, constraints=DISC).success


def test_a_constant_objective_seeks_a_feasible_point():
    result = minimize(lambda x: 1.0, [3, 2], constraints=DISC)
    assert result.success and result.feasible and result.ncalls < 50


def test_scipys_spelling_of_a_method_means_the_default():
    assert np.array_equal(solve(method="SLSQP", options={"maxiter": 50}).x, solve().x)


def test_a_peer_that_ends_infeasible_is_helped_on():
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = minimize(np.sum, [0, 0], constraints=circle, method="slsqp")
    assert result.feasible and result.status != Status.INFEASIBLE


def test_an_unbounded_problem_says_so():
    result = minimize(
        lambda x: -x[0], [1, 1], constraints={"type": "eq", "fun": lambda x: x[0] - x[1]}
    )
    assert result.status == Status.UNBOUNDED


@pytest.mark.parametrize("budget", [1, 4, 7, 10, 13])
def test_a_budget_ends_at_the_best_feasible_point(budget):
    result = minimize(lambda x: -x.sum(), [0.1, 0.5], constraints=DISC, max_calls=budget)
    assert result.status == Status.MAX_CALLS and result.feasible
    assert result.x @ result.x <= 1 + 1e-8 and result.fun <= -0.6


def test_a_budget_without_a_feasible_point_says_so():
    result = solve(max_calls=6)
    assert not result.feasible and "No point so far is feasible" in result.message


def test_many_starts_rank_feasible_ends_first():
    wells = {"fun": lambda x: (x[0] ** 2 - 1) ** 2 - 0.3 * x[0], "ub": 0}  # met only near 1
    result = minimize(lambda x: x[0], [1], bounds=[(-2, 2)], constraints=wells, starts=8)
    assert result.success and result.feasible and 0 < result.x[0] < 1
    assert all(one.x[0] > 0 for one in result.minima)


@pytest.mark.parametrize("where", ["f", "constraint"])
def test_a_point_that_fails_is_stepped_back_from(where):
    failures = []

    def guarded(name, value, x):
        if name == where and x @ x > 1.2:
            failures.append(x)
            raise ArithmeticError
        return value

    disc = {"fun": lambda x: guarded("constraint", x @ x, x), "ub": 1}
    result = minimize(
        lambda x: guarded("f", -x.sum(), x), [0.6, 0.1], constraints=disc, catch=ArithmeticError
    )
    assert failures and result.success and result.fun == pytest.approx(-(2**0.5))


@pytest.mark.parametrize("jac", [None, lambda x: -1 / x])
def test_a_log_scale_bends_a_linear_constraint_but_keeps_it(jac):
    result = minimize(
        lambda x: -np.log(x).sum(),
        [1e-4, 5],
        jac=jac,
        log_scale=True,
        constraints=LinearConstraint([1e3, 1], 2, 2),
    )
    assert result.success
    assert_allclose(result.x, [1e-3, 1], rtol=1e-3)


def test_workers_share_the_probes():
    assert_solved(result := solve(workers=5))
    assert result.nrounds <= solve().ncalls / 3


@pytest.mark.parametrize("digits", [4, 6, 8, 10])
def test_outputs_may_be_printed_with_few_digits(digits):
    result = solve(
        lambda x: {key: float(f"{value:.{digits}g}") for key, value in simulation(x).items()},
        constraints=BY_OUTPUT,
    )
    assert result.success and result.ncalls < (100 if digits > 4 else 200), result.message
    assert result.fun == pytest.approx(LEAST, rel=10 ** (2.0 - digits) + 1e-7)


@pytest.mark.parametrize(("level", "calls"), [(1e-10, 150), (1e-8, 200), (1e-6, 800)])
def test_outputs_may_have_the_noise_of_a_solver(level, calls):
    random = np.random.default_rng(0)

    def noisy(x):
        return {key: one * (1 + level * random.normal()) for key, one in simulation(x).items()}

    results = [solve(noisy, constraints=BY_OUTPUT) for _ in range(5)]
    assert all(one.success for one in results)
    assert np.median([one.ncalls for one in results]) < calls  # a single count hangs on rounding
    assert_allclose([cost(one.x) for one in results], LEAST, rtol=100 * level + 1e-7)


def test_a_start_far_away_does_not_make_long_steps_look_short():
    result = minimize(
        lambda x: x[2:] @ x[2:],
        [-1.2, 1, 1e10, 1e10],
        constraints=NonlinearConstraint(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], 0, 0),
    )
    assert result.success and result.fun < 1e-2


def test_a_singular_minimum_is_confirmed_by_central_differences():
    """This is problem 46 of Hock and Schittkowski."""

    def fun(x):
        return (x[0] - x[1]) ** 2 + (x[2] - 1) ** 2 + (x[3] - 1) ** 4 + (x[4] - 1) ** 6

    def rows(x):
        return [x[0] ** 2 * x[3] + np.sin(x[3] - x[4]), x[1] + x[2] ** 4 * x[3] ** 2]

    starts = [0.5**0.5, 1.75, 0.5, 2, 2] + 0.01 * np.random.default_rng(0).normal(size=(6, 5))
    equalities = NonlinearConstraint(rows, [1, 2], [1, 2])
    results = [minimize(fun, x0, constraints=equalities) for x0 in starts]
    assert all(one.success and one.fun < 1e-9 for one in results)


def test_a_constraint_that_starts_next_to_0_does_not_shrink_the_units():
    def calls(offset):
        ball = {"fun": lambda x: x @ x - x.sum() + offset, "ub": 0}
        return minimize(lambda x: (x - 2) @ (x - 2), [0, 0], constraints=ball).ncalls

    assert calls(1e-12) <= calls(0) + 5


@pytest.mark.parametrize("jac", [None, gradient])
def test_a_journal_resumes_with_the_constraints_answers(tmp_path, jac):
    points, options = [], {"journal": tmp_path / "run.journal", "jac": jac}
    given = [limits()[0], NonlinearConstraint(watched(lambda x: x @ x, points), 40, 40)]
    whole, count = solve(constraints=given, jac=jac), len(points)
    solve(constraints=given, max_calls=15, **options)
    result = solve(constraints=given, check_journal=False, **options)
    assert np.array_equal(result.x, whole.x) and len(points) == 2 * count


def test_a_journal_survives_new_constraints_and_limits_but_not_other_answers(tmp_path):
    journal = tmp_path / "run.journal"
    solve(constraints=None, journal=journal)
    assert_solved(solve(journal=journal))
    assert solve(journal=journal, constraints=[{"fun": np.prod, "lb": 26}, limits()[1]]).success
    with pytest.raises(UsageError, match="another problem"):
        solve(journal=journal, constraints=[{"fun": np.sum, "lb": 5}, limits()[1]])
    assert "constraints" in json.loads(journal.read_text().splitlines()[-1])


@pytest.mark.parametrize(("fun", "given"), [(simulation, BY_OUTPUT), (cost, limits())])
def test_ask_and_tell_take_the_same_path(tmp_path, fun, given):
    options = {"bounds": BOUNDS, "constraints": given, "journal": tmp_path / "run.journal"}
    while points := (run := lazytaylor.AskTell(X0, **options)).ask():
        run.tell(points[0], fun(points[0]))
    assert np.array_equal(run.result.x, solve().x)


def test_a_callback_and_the_history_see_the_violation():
    seen = []
    result = solve(callback=lambda intermediate_result: seen.append(intermediate_result.maxcv))
    assert seen[0] > 1e-3 and seen[-1] < 1e-6
    assert list(result.history["feasible"][[0, -1]]) == [0, 1]


def test_a_warm_start_and_a_tolerance_work():
    assert_solved(minimize(cost, bounds=BOUNDS, constraints=limits(), warm_start=solve()))
    result = solve(jac=gradient, constraints=limits(1, 1), tol=1e-9)
    assert result.success and result.grad_norm <= 1e-9


def test_a_wrong_jacobian_is_no_success():
    wrong = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, lambda x: [2 * x[0], 4 * x[1]])
    result = minimize(lambda x: -x.sum(), [0.1, 0.2], jac=lambda x: [-1, -1], constraints=wrong)
    assert result.status == Status.BAD_GRADIENT and "each constraint" in result.message


@pytest.mark.parametrize(
    ("method", "jac"),
    [("slsqp", None), ("slsqp", gradient), ("cobyqa", None), ("trust-constr", gradient)],
)
def test_peers_run_through_the_same_count(method, jac):
    points = []
    result = solve(
        watched(cost, points),
        jac=jac,
        constraints=limits(1, 1),
        method=lazytaylor.component("method", method),
        max_calls=300,
    )
    assert result.feasible and result.fun == pytest.approx(LEAST, rel=1e-5)
    assert len(points) == result.ncalls


def test_a_components_options_reach_the_method_for_constraints():
    assert solve(approximator={"hermite": False}).ncalls != solve().ncalls


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": LinearConstraint([1, 1], 0)}, r"A has shape \(1, 2\), but there are 4"),
        ({"constraints": {"fun": np.sum, "lb": [0, 0], "ub": [1, 1, 1]}}, "lb has 2 entries"),
        ({"constraints": {"fun": np.sum, "lb": 2, "ub": 1}}, "no number lies between"),
        ({"constraints": {"fun": np.sum, "type": "inequality"}}, "unknown type"),
        ({"constraints": {"fun": np.sum}}, "either the key 'type', or limits"),
        ({"constraints": np.sum}, "must be a LinearConstraint"),
        ({"constraints": {"fun": np.sum, "lb": 0, "keep_feasible": True}}, "has keep_feasible"),
        ({"noise": True}, "noise does not go with constraints"),
        ({"method": "paper"}, "approximator=.* takes no constraints"),
        ({"solver": "cubic"}, "solver=cubic .* takes no constraints"),
        ({"method": "l-bfgs-b"}, "method=l-bfgs-b .* takes no constraints"),
    ],
)
def test_what_cannot_run_is_refused_before_any_call(options, message):
    with pytest.raises(UsageError, match=message):
        solve(lambda x: pytest.fail("called"), **options)


def test_too_many_variables_are_refused_before_any_call():
    with pytest.raises(UsageError, match="at most 200 variables"):
        minimize(lambda x: pytest.fail("called"), np.ones(5000), constraints=DISC)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": {"fun": np.abs, "lb": [0, 0]}}, "has 4 rows, but its limits have 2"),
        ({"constraints": {"fun": lambda x: x[0] < 1, "type": "ineq"}}, "not a comparison"),
        ({"constraints": {"fun": "stress", "ub": 1}}, "needs the output 'stress'"),
        ({"constraints": {"fun": lambda x: np.nan, "ub": 1}}, "a constraint is not finite at x0"),
        (
            {"constraints": {"fun": np.abs, "lb": 0, "jac": np.abs}, "jac": gradient},
            r"shape \(4, 4\)",
        ),
    ],
)
def test_a_wrong_answer_is_refused_at_the_first_point(options, message):
    points = []
    with pytest.raises(UsageError, match=message):
        solve(watched(cost, points), **options)
    assert len(points) <= 1
