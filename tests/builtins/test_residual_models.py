import numpy as np
import pytest
from scipy.optimize import approx_fprime
from support import DECAY, Events

import lazytaylor as lt
from lazytaylor_plugins.approximators.residual_model import (
    DenseHessians,
    FactoredHessians,
    ResidualModel,
    ResidualTensor,
)

M, N, TERMS = 7, 3, 2


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def steps_of(*arguments, **options):
    events = Events()
    assert lt.least_squares(*arguments, listeners=[events], **options).success
    return events.steps


@pytest.mark.parametrize("loss", ["linear", "cauchy"])
@pytest.mark.parametrize("is_dense", [False, True])
@pytest.mark.parametrize("rows", [(M, 1, 1), (1, M, 1), (1, M, M), (M, M, M)])
def test_the_model_has_its_value_and_its_derivatives(rows, is_dense, loss):
    normal = np.random.default_rng(0).standard_normal
    c, a, v = normal((TERMS, rows[0])), normal((TERMS, rows[1], N)), normal((TERMS, rows[2], N))
    hessians = FactoredHessians(c, a, v)
    hessians = hessians.expanded_if_small() if is_dense else hessians
    assert isinstance(hessians, DenseHessians) == is_dense
    loss = lt.ResidualFunctionOracle(rosenbrock, loss=loss).loss
    residuals, jacobian, units, step = normal(M), normal((M, N)), np.array([1, 2, 0.5]), normal(N)
    model = ResidualModel([], ResidualTensor(1, loss, residuals, jacobian, hessians, units), 1.0)

    move = units * step
    moved = residuals + jacobian @ move + (c * (a @ move) * (v @ move)).sum(axis=0) / 2
    assert model.smooth_value(step) == pytest.approx(loss(moved)[0] - loss(residuals)[0])
    gradient, hessian = model.tensor.derivatives(step)
    np.testing.assert_allclose(gradient, model.smooth_gradient(step))
    np.testing.assert_allclose(gradient, approx_fprime(step, model.smooth_value), atol=1e-4)
    np.testing.assert_allclose(hessian, approx_fprime(step, model.smooth_gradient), atol=1e-4)


def test_an_easy_fit_keeps_the_gauss_newton_model():
    steps = steps_of(DECAY.residuals, [2.7, 0.6, 0.9])
    assert len(steps) > 2 and all(step.model.tensor.is_quadratic for step in steps)


def test_a_badly_predicted_step_brings_in_the_residuals_curvature():
    with_it, without = (
        steps_of(rosenbrock, [-1.2, 1], method="fast_squares", approximator={"bends": bends})
        for bends in (True, False)
    )
    assert not all(step.model.tensor.is_quadratic for step in with_it)
    assert len(with_it) < 0.75 * len(without)


def test_rounding_is_not_taken_for_a_third_derivative():
    def residuals(x):
        return np.append(rosenbrock(x), x[0] * x[1] - 1.7)

    def jacobian(x):
        return np.array([[-20 * x[0], 10], [-1, 0], [x[1], x[0]]])

    corrected, plain = (
        steps_of(residuals, [-1.2, 1], jacobian, method="fast_squares", approximator=options)
        for options in ({}, {"hermite": False})
    )
    assert [step.trial.f for step in corrected] == [step.trial.f for step in plain]


def test_approx_hess_gives_a_variable_its_small_unit():
    def calls(unit):
        units = np.array([1, unit, 1])
        residuals, jacobian = DECAY.residuals, lambda x: DECAY.jacobian(x / units) / units
        result = lt.minimize(
            lambda x: residuals(x / units) @ residuals(x / units) / 2,
            np.array([1, 3, 0]) * units,
            jac=lambda x: residuals(x / units) @ jacobian(x),
            approx_hess=lambda x: jacobian(x).T @ jacobian(x),
        )
        assert result.success
        return result.ncalls

    assert calls(1e-12) <= 1.2 * calls(1e-4)
