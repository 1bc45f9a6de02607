"""The cutest oracle assembles S2MPJ's problems itself; optiprofiler's numbers are the reference."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from optiprofiler.problem_libs.s2mpj import s2mpj_load
from support import oracle

from lazytaylor_plugins.oracles.s2mpj import S2mpjProblem


def assert_matches(derivatives, reference, x):
    for order, function in enumerate([reference.fun, reference.grad, reference.hess]):
        expected = function(x)
        rounding = 1e-13 * np.abs(expected).max()
        np.testing.assert_allclose(derivatives[order], expected, 1e-10, rounding, strict=True)


@pytest.mark.parametrize(
    "name",
    [
        "ALLINITU",  # groups with and without a function
        "BEALE",  # no linear part; elements with parameters
        "BRYBND",  # weighted elements that groups share
        "HELIX",  # constants that are set apart from the constructor
        "HIMMELBH",  # no group has a function
        "NONCVXUN",  # elements that get one variable twice
        "SCHMVETT",  # elements with internal variables
        "TRIDIA_50",  # a size in the name; scaled groups; no elements
    ],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_same_numbers_as_optiprofiler(name, seed):
    problem = oracle("cutest", name=name, seed=seed)
    x = problem.start_point
    together = problem.evaluate(x, [0, 1, 2])
    assert_matches(together, s2mpj_load(name), x)
    for order in range(3):
        np.testing.assert_equal(problem.evaluate(x, [order]), {order: together[order]})


def test_a_quadratic_term_is_added():
    reference = s2mpj_load("DEGDIAG")
    x = np.linspace(1, 2, reference.n)
    assert_matches(S2mpjProblem(reference).objective(x, 2), reference, x)


@pytest.mark.parametrize("failing_order", [0, 1, 2])
def test_an_arithmetic_error_gives_nan_from_that_order_on(failing_order):
    def square(native, noutputs, t, group):
        if noutputs > failing_order:
            raise ZeroDivisionError
        return t * t if noutputs == 1 else (t * t, 2 * t)

    problem = S2mpjProblem(s2mpj_load("ROSENBR"))
    problem._objective_groups._functions[0] = (0, 0, square)
    for order, derivative in enumerate(problem.objective(problem.x0, 2)):
        assert derivative.shape == (2,) * order
        assert np.all(np.isnan(derivative) == (order >= failing_order))


def test_a_pickled_copy_gives_the_same_answers_in_threads():
    problem = oracle("cutest", name="BRYBND")
    points = np.random.default_rng(0).standard_normal((16, np.size(problem.start_point)))
    expected = [problem.evaluate(x, [0, 2]) for x in points]
    copy = pickle.loads(pickle.dumps(problem))
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_equal(
            list(pool.map(lambda x: copy.evaluate(x, [0, 2]), points)), expected
        )
