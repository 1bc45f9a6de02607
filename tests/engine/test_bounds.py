from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, OptimizeWarning, rosen, rosen_der, rosen_hess

import lazytaylor as lt
from lazytaylor._core.box import Box
from lazytaylor._engine.active_set import solve_in_box
from lazytaylor._evaluation.extrapolation import extrapolated
from lazytaylor._inference.summary import summary

# A chain that pulls x[0] onto its upper bound and x[3] onto its lower one. x[2] is fixed.
LOWER, UPPER = np.array([-2, -np.inf, 0.7, 1.5, -1]), np.array([0.2, np.inf, 0.7, 3, 2])
BOX, X0 = Bounds(LOWER, UPPER), np.array([-1.0, 2.0, 0.7, 3.0, -1.0])
CHAIN = np.eye(5) - 0.4 * np.eye(5, k=1)
DERIVATIVES = {
    "jac": lambda x: CHAIN.T @ np.sinh(CHAIN @ x - 0.5),
    "hess": lambda x: CHAIN.T * np.cosh(CHAIN @ x - 0.5) @ CHAIN,
}
every_oracle = pytest.mark.parametrize("q", [0, 1, 2])


def chain(x):
    return np.cosh(CHAIN @ x - 0.5).sum()


def solve(fun=chain, x0=X0, bounds=BOX, derivatives=DERIVATIVES, **options):
    """Also holds every run to the box, and to its count."""
    points = []

    def watched(x):
        points.append(x.copy())
        return fun(x)

    result = lt.minimize(watched, x0, bounds=bounds, **derivatives, **options)
    assert (points >= bounds.lb).all() and (points <= bounds.ub).all()
    assert len({x.tobytes() for x in points}) == len(points) <= result.ncalls
    return result


def assert_solved(result, tol=1e-5):
    gradient = DERIVATIVES["jac"](result.x)
    assert result.success and list(result.x[[0, 2, 3]]) == [0.2, 0.7, 1.5]
    assert np.linalg.norm(gradient[[1, 4]]) <= tol and gradient[0] < 0 < gradient[3]
    assert list(result.active_mask) == [1, 0, -1, -1, 0]


@every_oracle
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("method", ["fast", "paper"])
def test_every_method_order_and_oracle(method, order, q):
    result = solve(method=method, order=order, oracle_order=q, tol=1e-3)
    assert_solved(result, 1e-3)
    assert result.grad_norm <= 1e-3 and result.nuncertified == 0


@every_oracle
@pytest.mark.parametrize(
    "options",
    [{}, {"workers": 2}, {"workers": 6}, {"curvature_tol": 1e-3}, {"x_scale": [1, 2, 3, 4, 5]}],
)
def test_the_default_test_and_other_options(options, q):
    assert_solved(solve(oracle_order=q, **options))


def test_the_result_is_of_all_variables():
    seen = []
    result = solve(oracle_order=1, callback=seen.append, keep_iterates=True, check_gradient=True)
    assert result.jac == pytest.approx(DERIVATIVES["jac"](result.x))
    assert np.shape(seen)[1] == result.history["x"].shape[1] == 5
    assert "x[0] (upper), x[2] (lower), x[3] (lower)" in summary(result)


def test_messages_count_the_fixed_variables_too():
    wrong = {"jac": lambda x: DERIVATIVES["jac"](x) * [1, 1, 1, 1, 2]}
    assert "x[4]" in solve(derivatives=wrong, check_gradient=True).message


def test_a_journal_resumes(tmp_path):
    first = solve(oracle_order=0, journal=tmp_path / "j", max_calls=20)
    again = lt.minimize(chain, X0, bounds=BOX, journal=tmp_path / "j")
    assert_solved(again)
    assert again.nreplayed == first.ncalls


@every_oracle
def test_all_variables_fixed(q):
    result = solve(bounds=Bounds(X0, X0), oracle_order=q)
    assert result.success and result.ncalls == 1 and result.fun == chain(X0)


def test_a_start_outside_is_moved_in():
    with pytest.warns(OptimizeWarning, match=r"x0\[0\] = 5 is outside.*0.2; so are 1 more"):
        assert_solved(solve(x0=[5, 0, 0, 2, 0]))


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ([(0, 1), (2, 1), (0, 1)], r"x\[1\] are \(2, 1\): the lower"),
        ([(0, 1), (0, 1), (np.nan, 1)], r"x\[2\]"),
        ([(0, 1), (np.inf, None), (0, 1)], r"x\[1\]"),
        ([(0, 1), (0, 1)], "each of the 3 variables"),
        (([0, 0, 0], [1, 1, 1]), "Bounds"),
        ((0, 1), "a pair"),
        (Bounds([0, 0], [1, 1]), "2 entries a side"),
        ([(0, "one")] * 3, "real numbers"),
    ],
)
def test_bad_bounds_are_refused_before_any_call(bounds, words):
    with pytest.raises(lt.UsageError, match=words):
        lt.minimize(lambda x: pytest.fail("called"), np.zeros(3), bounds=bounds)


class OldApproximator(lt.TensorApproximator):
    """It probes where it likes."""

    def build(self, point, block, oracle):
        probes = 1e-4 * np.eye(self.setting.n)
        ahead, behind = (oracle.derivative(point.x + sign * probes, 1) for sign in (1, -1))
        return lt.DenseTensor((ahead - behind) / 2e-4)


class OldSolver(lt.SubproblemSolver):
    """It takes every model to have the run's size."""

    def solve(self, model):
        step = np.zeros(self.setting.n)
        for _ in range(50):
            step -= np.linalg.solve(model.hessian(step), model.gradient(step))
        return model.propose(step)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_plugins_that_know_nothing_of_bounds(method):
    parts = {"approximator": OldApproximator(), "solver": OldSolver()}
    assert_solved(solve(method=method, oracle_order=1, **parts))


@pytest.mark.parametrize("method", ["l-bfgs-b", "slsqp", "fides"])
def test_peers_get_the_bounds(method):
    result = solve(method=method)
    assert result.success and result.fun == pytest.approx(solve().fun, abs=1e-4)


@pytest.mark.parametrize("method", ["bfgs", "trust-exact"])
def test_or_refuse_them(method):
    with pytest.raises(lt.UsageError, match="takes no bounds"):
        solve(method=method)


@every_oracle
@pytest.mark.parametrize("side", [1, -1])
def test_a_maximum_on_a_bound_is_left(side, q):
    derivatives = {"jac": lambda x: -np.sin(x), "hess": lambda x: -np.cos(x)[None]}
    bounds = Bounds(*sorted([0, 5 * side]))
    result = solve(lambda x: np.cos(x[0]), [0.0], bounds, derivatives, oracle_order=q)
    assert result.success and result.x == pytest.approx([np.pi * side])


@every_oracle
def test_a_corner_is_a_minimum_however_far_f_has_fallen(q):
    def fun(x):
        return -np.exp(x.sum())

    derivatives = {"jac": lambda x: np.full(2, fun(x)), "hess": lambda x: np.full((2, 2), fun(x))}
    result = solve(fun, [0, 0], Bounds(0, 99), derivatives, oracle_order=q)
    assert result.success and list(result.x) == [99, 99]


def test_a_wrong_sign_does_not_hold_a_corner():
    result = solve(lambda x: -x.sum(), [0, 0], Bounds(0, 1), {"jac": np.ones_like})
    assert result.status == lt.Status.BAD_GRADIENT


def test_tol_is_not_met_by_the_narrowness_of_a_box():
    result = solve(np.sum, [5e-7], Bounds(0, 1e-6), {"jac": np.ones_like}, tol=1e-5)
    assert result.success and result.x == [0]


@pytest.mark.parametrize("q", [0, 1])
@pytest.mark.parametrize("least", [0, 1e-8])
def test_bounds_where_f_is_singular(least, q):
    rates = np.geomspace(1e-3, 5, 6)

    @np.errstate(all="ignore")
    def poisson(x):
        return np.sum(x - rates * np.log(x))

    jac = {"jac": lambda x: 1 - rates / x}
    result = solve(poisson, np.ones(6), Bounds(least, np.inf), jac, oracle_order=q)
    assert result.success and result.x == pytest.approx(rates, rel=1e-4)
    assert result.ncalls <= (70 if q else 800)


def test_a_near_corner_is_tried_first_and_taken_only_on_merit():
    def run(fun, **options):
        return lt.minimize(fun, [0, 0], jac=True, bounds=[(0, 10)], keep_iterates=True, **options)

    def slope(x):
        return -x.sum(), -np.ones(2)

    def valley_before_a_plateau(x):
        dip, ramp = np.exp(-((x - 1) ** 2)), np.tanh(x / 2) / 2
        return -(dip + ramp).sum(), 2 * (x - 1) * dip - (0.25 - ramp**2)

    assert run(slope, tol=1e-5).ncalls == 2
    assert np.linalg.norm(run(slope, first_step=0.5).history["x"][1]) <= 0.5
    found = run(valley_before_a_plateau)
    assert found.history["x"][1].tolist() == [10, 10] and found.history["f"][1] < -0.99
    assert found.success and found.x == pytest.approx([1.1, 1.1], abs=0.01)


def test_a_journal_is_checked_within_the_new_bounds(tmp_path):
    def fun(x):
        assert x[0] <= upper
        return (x[0] - 5) ** 2

    for upper in (9, 3):
        result = lt.minimize(fun, [1], bounds=[(0, upper)], journal=tmp_path / "j")
    assert result.x == [3]


@pytest.mark.parametrize("seed", range(6))
def test_a_pole_on_a_bound_is_no_noise(seed):
    data = 1e-5 * np.random.default_rng(seed).normal(3, 2, 200)

    def likelihood(p):
        with np.errstate(all="ignore"):
            return 100 * np.log(p[1]) + np.sum((data - p[0]) ** 2) / (2 * p[1])

    result = lt.minimize(likelihood, [0, 1], bounds=[(None, None), (0, None)])
    assert result.success and result.x == pytest.approx([data.mean(), data.var()], rel=1e-3)


def test_many_variables():
    n = 5000
    aim, weights = np.sin(np.arange(n)), np.linspace(1, 20, n)
    jac = {"jac": lambda x: weights * np.sinh(x - aim)}
    result = solve(lambda x: weights @ (np.cosh(x - aim) - 1), np.zeros(n), Bounds(-0.5, 0.5), jac)
    assert result.success and result.x == pytest.approx(np.clip(aim, -0.5, 0.5), abs=1e-4)


def test_bounds_that_are_never_met_change_nothing():
    derivatives = {"jac": rosen_der, "hess": rosen_hess}
    free = lt.minimize(rosen, [-1.2, 1], tol=1e-5, **derivatives)
    bounded = solve(rosen, [-1.2, 1], Bounds(-50, 50), derivatives, tol=1e-5)
    np.testing.assert_array_equal(free.history["f"], bounded.history["f"])


@pytest.mark.parametrize("width", [5.0, 0.1])
def test_a_mirrored_probe_is_exact_for_a_parabola(width):
    box, matrix = Box(np.zeros(2), np.full(2, width)), np.array([[2.0, 1], [1, -3]])

    def probe(points):
        assert box.contains(points)
        return [np.vecdot(points @ matrix, points) + points.sum(axis=1), points @ matrix]

    points = np.array([[-0.3, 0.05], [0.05, 0.05], [-0.2, width + 0.4]])
    values, gradients = extrapolated(box, points, 2, probe)
    assert values == pytest.approx(np.vecdot(points @ matrix, points) + points.sum(axis=1))
    assert gradients == pytest.approx(points @ matrix)


@pytest.mark.parametrize(("order", "solver"), [(1, "closed_form"), (2, "cubic"), (3, "newton")])
def test_a_step_meets_the_papers_conditions_with_the_normal_cone(order, solver):
    random, p = np.random.default_rng(0), order
    for _ in range(40):
        parts = [lt.DenseTensor(random.standard_normal((6,) * i)) for i in range(1, p + 1)]
        box = Box(-random.choice([0, 0.1, np.inf], 6), random.choice([0.05, 1, np.inf], 6))
        model = lt.Model([part.dense() for part in parts[:-1]], parts[-1], 3.0, box)
        models = model, replace(model, box=None)
        step = solve_in_box(lt.component("solver", solver), *models, is_free=False).step
        gradient = model.gradient(step)
        gradient[(step == box.lower) & (gradient > 0) | (step == box.upper) & (gradient < 0)] = 0
        assert box.contains(step) and model.value(step) < 0
        assert np.linalg.norm(gradient) <= 3 * np.linalg.norm(step) ** p / (2 * [1, 2, 6][p - 1])


def test_an_obstacle_problem_gains_from_meeting_all_pairs_at_once():
    def calls(m, **options):
        line = 2 * np.eye(m) - np.eye(m, k=1) - np.eye(m, k=-1)
        hessian = np.kron(line, np.eye(m)) + 2 * np.kron(np.eye(m), line)
        places = np.linspace(0, 1, m + 2)[1:-1]
        roof = np.minimum.outer(*[np.minimum(places, 1 - places)] * 2).ravel()
        result = lt.minimize(
            lambda x: (x @ hessian @ x / 2 - 10 / m**2 * x.sum(), hessian @ x - 10 / m**2),
            roof,
            jac=True,
            bounds=Bounds(-roof, roof),
            tol=1e-6,
            approximator=options,
        )
        assert result.success
        return result.ncalls

    assert sum(map(calls, (5, 7, 9))) < sum(calls(m, block=False) for m in (5, 7, 9))
