"""Variables that run off to where f hardly depends on them."""

import numpy as np
import pytest
from scipy.optimize import nnls

import lazytaylor as lt

TIMES = np.linspace(0, 5, 20)


def decay(seed, floor):
    data = 3 * np.exp(-TIMES) + floor + 0.05 * np.random.default_rng(seed).normal(size=20)
    return lambda p: p[0] * np.exp(-p[1] * TIMES) + p[2] - data


@pytest.mark.parametrize("bounds", [None, (0, 10)])
@pytest.mark.parametrize(("seed", "floor"), [(2, -0.03), (4, -0.03), (4, -0.5)])
def test_a_logarithm_that_tends_to_minus_infinity_is_no_kink_or_edge(seed, floor, bounds):
    residuals, asked = decay(seed, floor), []
    best = lt.least_squares(residuals, [1, 1, 1], bounds=(0, 10))
    fit = lt.least_squares(
        lambda p: asked.append(p[2]) or residuals(p), [1, 1, 1], bounds=bounds, log_scale=True
    )
    assert fit.success and fit.cost == pytest.approx(best.cost, rel=1e-9)
    assert max(asked) < 1e6


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("n", "seed"), [(15, 0), (15, 2), (60, 2)])
def test_a_logarithm_that_has_collapsed_on_the_way_comes_back(n, seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(2 * n, n))
    data = matrix @ np.maximum(random.normal(size=n), 0) + 0.3 * random.normal(size=2 * n)

    def fun(x):
        errors = matrix @ x - data
        return errors @ errors / 2, errors @ matrix

    result = lt.minimize(fun, np.full(n, 1e-3), jac=True, log_scale=True)
    assert result.success
    assert result.fun == pytest.approx(nnls(matrix, data)[1] ** 2 / 2, rel=1e-8)


@pytest.mark.parametrize("has_gradient", [False, True])
def test_a_collapse_of_any_depth_is_undone(has_gradient):
    """At first f wants x[1] at 0, and is made to take it there in one step."""

    def fun(x):
        wanted = 1e-2 * (1 - 100 * x[0] ** 2)
        gradient = np.array([2 * x[0] + 4 * x[0] * (x[1] - wanted), 2 * (x[1] - wanted)])
        value = 1 + x[0] ** 2 + (x[1] - wanted) ** 2
        return (value, gradient) if has_gradient else value

    class Plunge(type(lt.component("solver", "cubic"))):
        is_first = True

        def solve(self, model):
            if not self.is_first:
                return super().solve(model)
            self.is_first = False
            return lt.Proposal(np.array([-1.0, -600.0]), 1.0, certified=False)

    class Trusting(type(lt.component("adapter", "safeguarded"))):
        def admits(self, model, proposal):
            return True

    parts = {"solver": Plunge(), "adapter": Trusting(), "keep_iterates": True}
    result = lt.minimize(fun, [1.0, 1.0], jac=has_gradient, log_scale=[1], **parts)
    assert result.history["x"][:, 1].min() < 1e-200
    assert result.success and result.x == pytest.approx([0, 1e-2], abs=1e-5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_right_jacobian_is_not_blamed_for_a_peak_that_has_left_the_data():
    times = np.linspace(0.1, 10, 30)
    data = 4 * np.exp(-((times - 5) ** 2)) + 0.5

    def jacobian(p):
        away = (times - p[1]) / p[2]
        peak = np.exp(-(away**2))
        return np.c_[
            peak, 2 * p[0] * peak * away / p[2], 2 * p[0] * peak * away**2 / p[2], times**0
        ]

    def residuals(p):
        return p[0] * np.exp(-(((times - p[1]) / p[2]) ** 2)) + p[3] - data

    for x0 in ([2.8, 12.7, 1.8, 0.4], [2.5, 14.6, 0.7, 0.5]):
        fit = lt.least_squares(residuals, x0, jacobian, bounds=(0, 30), max_calls=40)
        assert fit.status != lt.Status.BAD_GRADIENT


@pytest.mark.parametrize("fun", [lambda x: -np.log(x[0]), lambda x: 1 / x[0]])
def test_a_variable_that_grows_without_bound_is_named(fun):
    result = lt.minimize(fun, [1.0], bounds=[(0.5, None)])
    assert result.status is lt.Status.NOT_ATTAINED and "x[0] grows" in result.message


def test_a_minimum_may_be_forty_orders_of_magnitude_from_the_start():
    assert lt.minimize(lambda x: (np.log10(x[0]) - 40) ** 2, [1.0], bounds=[(0.5, None)]).success
