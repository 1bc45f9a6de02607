"""The optimality check at one given point, and the numbers that it leaves on a result."""

import json

import numpy as np
import pytest
from parts import complex_step, normal, toolkit
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import DECAY

import lazytaylor as lt
from lazytaylor import Status
from lazytaylor._termination.optimality import OptimalityCheck
from lazytaylor._tracking.files import save

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
every_order = pytest.mark.parametrize("q", [0, 1, 2])


def derivatives(fun):
    """Return a gradient by complex steps, and a Hessian by differences of that."""
    jac = complex_step(fun)

    def hess(x):
        return np.array([jac(x + step) - jac(x - step) for step in 1e-6 * np.eye(x.size)]) / 2e-6

    return jac, hess


def scalar(fun, q):
    return lt.FunctionOracle(fun, **dict(zip(["jac", "hess"][:q], derivatives(fun), strict=False)))


def check(oracle, x, x0=None, ftol=1e-12):
    """Return the decision at x, in a run from x0."""
    tools, _ = toolkit(oracle, x if x0 is None else x0)
    return OptimalityCheck(tools, ftol).run(tools.evaluator.at(np.array(x, float)))


def finds_lower(oracle, x, **options):
    decision = check(oracle, x, **options)
    return isinstance(decision, lt.Point) and decision.f < oracle.evaluate(np.array(x), [0])[0]


@every_order
@pytest.mark.parametrize(
    ("fun", "status", "words"),
    [
        (lambda x: 1 + x @ x, Status.CONVERGED, "within ftol."),
        (lambda x: 1 + x[0] ** 2, Status.CONVERGED, "does not depend on x[1]"),
        (lambda x: 1 + 0 * x[0], Status.STALLED, "plateau"),
        (lambda x: 1 + np.sqrt(x**2 + 1e-50).sum(), Status.STALLED, "kink"),
    ],
    ids=["minimum", "flat direction", "plateau", "kink"],
)
def test_each_kind_of_point_has_its_status(fun, status, words, q):
    oracle = scalar(fun, q)
    if words == "kink" and q == 2:  # a given Hessian is believed, so it must not show the kink
        oracle = lt.FunctionOracle(fun, jac=derivatives(fun)[0], hess=lambda x: np.zeros((2, 2)))
    ending = check(oracle, [0, 0], x0=[1, 1])
    assert ending.status is status and words in ending.message


@every_order
@pytest.mark.parametrize(
    ("fun", "x"),
    [
        (lambda x: 1 + x[0] ** 2 - x[1] ** 2 + x[1] ** 4, [0.0, 0.0]),
        (lambda x: 1 + x[0] ** 2 + x[0] * np.sin(x[1]), [0.0, 0.0]),
        (lambda x: 1 + x[0] ** 2 + (x[0] ** 2 - 1) * x[1] ** 2 + x[1] ** 4, [3.0, 0.0]),
        (lambda x: 1 + x[0] ** 3 + x[0] ** 4, [5e-5]),
    ],
    ids=["saddle", "saddle with one flat axis", "saddle one step on", "point of inflection"],
)
def test_what_is_no_minimum_gives_a_lower_point(fun, x, q):
    assert finds_lower(scalar(fun, q), x, x0=np.add(x, 2))


def test_a_wrong_gradient_ends_the_check():
    oracle = lt.FunctionOracle(lambda x: 1 + x @ x, jac=lambda x: 2 * x - 1)
    assert check(oracle, [0.5, 0.5], x0=[2, 2]).status is Status.BAD_GRADIENT


def with_approx_hess(matrix, gradient, approximation):
    def fun(x):
        return 1 + gradient @ x + x @ matrix @ x / 2, gradient + matrix @ x, approximation

    return lt.FunctionOracle(fun, jac=True, approx_hess=True)


def test_a_saddle_between_the_eigenvectors_of_approx_hess_is_found():
    oracle = with_approx_hess(np.array([[1.0, 2], [2, 1]]), np.zeros(2), np.eye(2))
    assert finds_lower(oracle, [0.0, 0.0], x0=[1, 1])


def test_so_is_a_narrow_valley():
    matrix, gradient = np.array([[1, 1 - 1e-6], [1 - 1e-6, 1]]), np.array([3e-8, -3e-8])
    oracle = with_approx_hess(matrix, gradient, 0.01 * np.eye(2))
    assert finds_lower(oracle, [0.0, 0.0], x0=[1, 1])


@pytest.mark.parametrize(("curvature", "derivative"), [(-1, 0), (1e-3, 1e-6)])
def test_so_is_a_decrease_along_an_axis_that_it_makes_too_steep(curvature, derivative):
    oracle = with_approx_hess(np.diag([1, curvature]), np.array([0, derivative]), np.eye(2))
    assert finds_lower(oracle, [0.0, 0.0], x0=[1, 1])


def test_a_wrong_gradient_that_agrees_with_approx_hess_ends_the_check():
    options = {"jac": True, "approx_hess": True}
    oracle = lt.FunctionOracle(lambda x: (1 + x @ x / 2, x - 0.01, np.eye(2)), **options)
    assert check(oracle, [0.01, 0.01], x0=[1, 1]).status is Status.BAD_GRADIENT


def test_the_probes_for_approx_hess_count_as_probes():
    def triple(p):
        r, jacobian = DECAY.residuals(p), DECAY.jacobian(p)
        return r @ r / 2, r @ jacobian, jacobian.T @ jacobian

    result = lt.minimize(triple, DECAY.start, jac=True, approx_hess=True)
    assert result.local_model.source == "approx_hess" and result.calls_by_purpose["probe"] >= 2


def test_few_saddles_of_a_sum_of_squares_hide_from_its_probes():
    """JᵀJ is the identity, and the residuals' own curvature is indefinite."""
    missed = 0
    for seed in range(100):
        rotation = np.linalg.qr(np.random.default_rng(seed).standard_normal((2, 2)))[0]
        matrix = rotation * [-1.2, 1.2] @ rotation.T

        def residuals(x, matrix=matrix):
            return np.append(x * [1, 1.01], 1 + x @ matrix @ x / 2)

        oracle = lt.ResidualFunctionOracle(residuals, jac=derivatives(residuals)[0])
        missed += not finds_lower(oracle, [0.0, 0.0])
    assert missed <= 1


@pytest.mark.parametrize(
    "residuals",
    [
        lambda x: [np.tanh(100 * x[0]) / 100, 1e3],
        lambda x: [x[0] - np.sin(1e3 * x[0]) / 1e3, 1],
        lambda x: [x[0] - np.sin(10 * x[0]) / 10, 1e3],
    ],
    ids=["right over short probes", "right over long probes", "right over the longest alone"],
)
def test_a_jacobian_is_blamed_only_if_it_is_wrong_at_every_length(residuals):
    oracle = lt.ResidualFunctionOracle(residuals, jac=lambda x: [[1.0], [0.0]])
    assert check(oracle, [0.0]).is_success


@pytest.mark.parametrize("q", [1, 2])
def test_a_small_term_is_minimized_after_a_huge_one_has_vanished(q):
    oracle = scalar(lambda x: 1e14 * x[0] ** 2 + 1e-18 * (x[1] - 1) ** 2, q)
    result = lt.minimize(oracle, [1, 0.5])
    assert result.success and result.x == pytest.approx([0, 1], abs=1e-3)


@pytest.mark.parametrize("has_jacobian", [False, True])
def test_a_fit_whose_minimum_is_not_attained_ends_soon_and_names_the_cause(has_jacobian):
    def residuals(p):  # it tends to an exponential as `top` grows, and the data are steeper still
        return p[0] / (1 + np.exp(p[1] * (p[2] - times))) - np.exp(times**2 / 4)

    times = np.linspace(0, 3, 15)
    jac = derivatives(residuals)[0] if has_jacobian else None
    fit = lt.least_squares(residuals, [10, 1, 2], jac)
    assert fit.status is Status.NOT_ATTAINED and "x[0]" in fit.message and fit.ncalls < 2000
    assert "x[1]" not in fit.message
    bounded = lt.least_squares(residuals, [10, 1, 2], jac, bounds=(0, 1e4))
    assert bounded.success and bounded.x[0] == 1e4


TIMES = np.linspace(1, 10, 20)
LINE = 2 * TIMES + 0.3 * np.random.default_rng(11).standard_normal(20)


@pytest.mark.parametrize(
    ("residuals", "x0", "best"),
    [
        (lambda p: p[0] * (1 - np.exp(-p[1] * TIMES)) - LINE, [1, 1], [4679, 4.298e-4]),
        (lambda x: [1000 * (x[1] - x[0] ** 2), 10 - x[0], 1000], [-1.2, 1], [10, 100]),
    ],
    ids=["nearly a line", "a long valley beside a large residual"],
)
def test_a_far_minimum_that_gains_little_is_still_attained(residuals, x0, best):
    fit = lt.least_squares(residuals, x0)
    assert fit.success and fit.x == pytest.approx(best, rel=1e-2)


@every_order
def test_a_success_shows_its_numbers_and_keeps_the_hessian(q):
    functions = {"jac": rosen_der, "hess": rosen_hess, "oracle_order": q}
    result = lt.minimize(lambda x: 3 + rosen(x), [-1.2, 1], **functions)
    assert 0 <= result.edm <= result.edm_goal == pytest.approx(3e-12)
    assert result.noise < 1e-14
    model = result.local_model
    assert model.source == ("hessian" if q == 2 else "differences")
    inverse = model.directions.T / model.curvatures @ model.directions
    assert inverse == pytest.approx(np.linalg.inv(rosen_hess(result.x)), rel=0.02)


def test_the_model_keeps_the_sign_of_a_curvature_too_faint_to_follow():
    oracle = scalar(lambda x: 1 + x[0] ** 2 - 1e-9 * np.sin(x[1]) ** 2, 1)
    model = lt.minimize(oracle, [1, 0], ftol=1e-6).local_model
    assert sorted(np.sign(model.curvatures)) == [-1, 1]


def test_the_model_is_in_the_users_variables_and_in_the_result_file(tmp_path):
    options = {"fixed": [2], "log_scale": [1], "absolute_sigma": True}
    fit = lt.least_squares(DECAY.residuals, [2, 0.4, 1], **options)
    model = fit.local_model
    assert model.source == "gauss_newton" and model.x == pytest.approx(fit.x, rel=1e-4)
    assert model.directions.T / model.curvatures @ model.directions == pytest.approx(fit.cov, 1e-4)
    save(fit, tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text())
    assert stored["local_model"]["directions"] == model.directions.tolist()
    assert (stored["edm"], stored["edm_goal"]) == (fit.edm, fit.edm_goal)


def test_a_stop_by_tol_has_no_model():
    result = lt.minimize(rosen, [-1.2, 1], jac=rosen_der, tol=1e-5)
    assert result.local_model is None and np.isnan([result.edm, result.edm_goal]).all()


def test_a_success_says_which_goal_it_has_met():
    x0, sooner = [-1.2, 1], lt.least_squares(DECAY.residuals, DECAY.start)
    assert "fraction of a standard error" in sooner.message and sooner.edm > 1e-12 * sooner.cost
    tight = lt.least_squares(DECAY.residuals, DECAY.start, ftol=1e-12)
    assert "within ftol." in tight.message and tight.edm <= 1e-12 * tight.cost
    assert "tends to 0" in lt.minimize(lambda x: np.sum(x**4), x0).message
    assert "rounding errors" in lt.minimize(lambda x: rosen(x) + 1e8, x0).message
    printed = lt.minimize(lambda x: float(f"{rosen(x) + 1:.4e}"), x0)
    assert f"within the {printed.edm_goal:.2g} that the noise of f" in printed.message


@pytest.mark.parametrize("level", [1e-10, 1e-8])
def test_noise_that_was_measured_far_above_the_minimum_is_measured_again(level):
    def brown(x):
        return np.array([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2]) * (1 + level * normal(x, 3))

    result = lt.least_squares(brown, [1, 1])
    assert result.success and result.cost < 1e-12
