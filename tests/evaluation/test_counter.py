"""No point is paid for twice, and the count is that of an observer outside."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from support import X0

import lazytaylor as lt
from lazytaylor._evaluation.counter import Counter
from lazytaylor._evaluation.evaluation import Request
from lazytaylor._evaluation.variables import Variables
from lazytaylor._evaluation.workers import Workers


@pytest.mark.parametrize("max_calls", [37, 150, 3000])
@pytest.mark.parametrize("workers", [1, 2, 5])
@pytest.mark.parametrize("gradient", [False, True])
@pytest.mark.parametrize("method", ["fast", "paper", "bfgs"])
def test_a_run_that_goes_round_on_rounded_values(method, gradient, workers, max_calls):
    points = []

    def printed(x):
        points.append(x.tobytes())
        value = float(f"{1 + rosen(x):.6g}")
        return (value, rosen_der(x).round(3)) if gradient else value

    options = {"method": method, "workers": workers, "max_calls": max_calls}
    result = lt.minimize(printed, X0, jac=gradient, **options)
    assert len(points) == len(set(points)) == result.ncalls <= max_calls


def counting(n):
    asked = []
    oracle = lt.FunctionOracle(lambda x: 0.0, jac=lambda x: asked.append(x[0]) or np.zeros(n))
    return Counter(Workers(oracle, 1, False, None), 1000, None, Variables(np.zeros(n), None)), asked


def test_one_point_twice_in_a_batch_gets_both_its_orders():
    counter, _ = counting(2)
    answers = counter.fetch([Request(X0, (1,), "probe"), Request(X0.copy(), (0,), "probe")])
    assert counter.calls == 1 and [set(answer.derivatives) for answer in answers] == [{0, 1}] * 2


def test_a_gradient_that_was_too_large_to_keep_is_counted_again():
    counter, asked = counting(100_000)
    for start in (*range(20), 19, 0):
        counter.fetch([Request(np.full(100_000, float(start)), (0, 1), "step")])
    assert asked == [*range(20), 0] and counter.calls == len(asked)
