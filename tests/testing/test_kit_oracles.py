import math
import re

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import approx_fprime, rosen, rosen_der, rosen_hess, rosen_hess_prod
from support import Counted, oracle

import lazytaylor as lt
from lazytaylor.testing import check

pytestmark = pytest.mark.filterwarnings("error")


class Given(lt.Oracle):
    order = start_point = problem_bounds = None

    def __init__(self, start, *functions, bounds=None):
        self.functions, self.order = functions, len(functions) - 1
        self.start_point, self.problem_bounds = start, bounds

    def evaluate(self, x, orders):
        return {order: self.functions[order](x) for order in orders}


def rounded(how):
    functions = [lambda x, f=f: how(f(x)) for f in (rosen, rosen_der, rosen_hess)]
    return Given([-1.2, 1.0, 0.4], *functions)


def jittered(value):
    return value * (1 + 1e-7 * np.sin(1e12 * value))


def decay(x):
    """A value and a sensitivity from an ODE, at a loose tolerance."""
    y, slope = solve_ivp(
        lambda t, y: [-x[0] * y[0], -y[0] - x[0] * y[1]], (0, 1), [1, 0], rtol=1e-5, atol=1e-8
    ).y[:, -1]
    return (y - 0.5) ** 2, [2 * (y - 0.5) * slope]


def peak(x):
    return -np.exp(-((x[0] - 2460.0) ** 2))


UNUSUAL = {
    "raises outside": Given(
        [2.0, 3.0], lambda x: math.log(x[0]) * x[1], lambda x: [x[1] / x[0], math.log(x[0])]
    ),
    "NaN outside": Given([0.5], lambda x: np.sqrt(1 - x @ x), lambda x: -x / np.sqrt(1 - x @ x)),
    "wrong beyond its bounds": Given([1.0], lambda x: abs(x[0]), np.ones_like, bounds=[(0, 5)]),
    "kinks": Given(
        [0.0, 1.0],
        lambda x: np.maximum(x, 0) @ x,
        lambda x: 2 * np.maximum(x, 0),
        lambda x: 2 * np.diag(x > 0),
    ),
    "single precision": rounded(np.float32),
    "six decimals": rounded(lambda value: np.round(value, 6)),
    "jitter": rounded(jittered),
    "a large constant": Given([1.0, 2.0], lambda x: 1e13 + rosen(x), rosen_der),
    "its own differences": Given([1.0, 1.0, 1.0], rosen, lambda x: approx_fprime(x, rosen)),
    "an ODE": Given([0.4], lambda x: decay(x)[0], lambda x: decay(x)[1]),
    "a narrow peak": Given([2460.5], peak, lambda x: -2 * (x - 2460) * peak(x)),
    "a formula that cancels": Given(
        [2.0, 5.0],
        lambda x: np.log(np.cosh(x)).sum(),
        np.tanh,
        lambda x: np.diag(1 - np.tanh(x) ** 2),
    ),
    "an overflow": Given(
        [80.0, 99.0], lambda x: np.logaddexp(0, x).sum(), lambda x: np.exp(x) / (1 + np.exp(x))
    ),
    "no minimum": Given([2.0, 5.0], np.sum, np.ones_like),
    "ripples": Given([1.0], lambda x: np.sin(1e3 * x[0]), lambda x: 1e3 * np.cos(1e3 * x)),
    "many variables": Given(np.linspace(-1, 2, 300), rosen, rosen_der),
}


@pytest.mark.parametrize("name", UNUSUAL)
def test_an_unusual_oracle_passes(name):
    check(UNUSUAL[name])


def test_an_oracle_is_checked_within_its_bounds():
    asked = []

    class Rates(lt.ResidualOracle):
        order, start_point = 1, (1.0, 0.0, 2.0, 3.0)
        problem_bounds, problem_log_scale = ((0, 1), (0, None), (2, 2), (None, None)), (3,)

        def residuals(self, x, orders):
            asked.append(x)
            return {0: x - 3, 1: np.eye(4)}

    check(Rates())
    assert all(0 <= x[0] <= 1 and x[1] >= 0 and x[2] == 2 and x[3] > 0 for x in asked)


WEIGHTS = np.array([1e4, 1.0, 1e-4])


def quartic(slip, start=(1.0, 2.0, 1.5), weights=WEIGHTS, **options):
    return Given(start, lambda x: weights @ x**4, lambda x: slip(4 * weights * x**3, x), **options)


def test_the_entry_and_both_values_are_named():
    with pytest.raises(AssertionError) as caught:
        check(quartic(lambda g, x: g * [1, 1, 2]))
    pattern = r"order 1 .* entry \[2\] is (\S+), and differences give (\S+),"
    values = re.search(pattern, str(caught.value)).groups()
    assert list(map(float, values)) == pytest.approx([27e-4, 13.5e-4], rel=1e-3)


class Tampered(Counted):
    def __init__(self, order, change):
        super().__init__(oracle("rosenbrock", n=3))
        self.target, self.change = order, change

    def evaluate(self, x, orders):
        answer = super().evaluate(x, orders)
        return {i: self.change(d) if i == self.target else d for i, d in answer.items()}


class WrongRow(lt.ResidualOracle):
    """It hides in the gradient, since its residual is small."""

    order, start_point = 1, (1.0, 1.0)

    def residuals(self, x, orders):
        return {0: [x[0] - 1e9, x[1] - 1], 1: np.diag([1.0, 2.0])}


class WrongSparseEntry(lt.ResidualOracle):
    order, start_point = 1, np.ones(200)

    def residuals(self, x, orders):
        return {0: x**2, 1: sparse.diags_array(np.where(np.arange(200) == 77, x, 2 * x))}


class WrongProduct(Given):
    has_hessp = True

    def hessian_times(self, x, vector):
        return rosen_hess_prod(np.abs(x), vector)


def with_logarithm(x):
    return math.log(x[0]) + math.log(x[2]) + x[1] ** 2


@pytest.mark.parametrize(
    ("broken", "reason"),
    [
        (Tampered(1, lambda d: 1.001 * d), "order 1 disagrees"),
        (Tampered(3, lambda d: 0 * d), "order 3 disagrees"),
        (Tampered(2, lambda d: d + 1e-5 * np.eye(3)[::-1]), r"order 2 .* entry \[2, 0\]"),
        (Tampered(2, np.triu), "not symmetric"),
        (Tampered(1, lambda d: d[:2]), "shape"),
        (Tampered(0, lambda d: d + np.random.default_rng().random()), "not repeatable"),
        (WrongRow(), r"the Jacobian .* entry \[1, 1\] is 2, and differences give 1,"),
        (WrongSparseEntry(), r"the Jacobian .* entry \[77, 77\] is 1, and differences give 2,"),
        (Given([0.1, 0.1], lambda x: x @ x, lambda x: np.clip(2 * x, -5, 5)), "is 5, and"),
        (
            Given([5.0], lambda x: (x - 3) ** 2, lambda x: (x - 3) * (2 + (abs(x - 3) < 0.1))),
            "downhill",
        ),
        (WrongProduct([1.0, 2.0], rosen, rosen_der), "hessp"),
        (quartic(lambda g, x: g * [1, 1, 0]), r"entry \[2\] is 0,"),
        (quartic(lambda g, x: g * [1, 1.01, 1]), r"entry \[1\]"),
        (quartic(lambda g, x: np.abs(g)), "changed its sign"),
        (quartic(lambda g, x: np.abs(g), start=(0.0,) * 3, bounds=[(-1, 1)]), "changed its sign"),
        (quartic(lambda g, x: g * [1, 1 + (x[1] > 5), 1]), r"away from the start: entry \[1\]"),
        (quartic(lambda g, x: g * [1, 1 + (x[1] < 1), 1]), r"away from the start: entry \[1\]"),
        (quartic(lambda g, x: g * (1 + (x[0] * x[1] < 0))), "away from the start"),
        (
            quartic(
                lambda g, x: g * (1 + (np.arange(500) == 321) * (x < 0)), np.ones(500), np.ones(500)
            ),
            r"entry \[321\]",
        ),
        (
            Given([1.0] * 3, with_logarithm, lambda x: [1 / x[0], 2 * abs(x[1]), 1 / x[2]]),
            r"entry \[1\]",
        ),
        (
            Given([1.0, 2.0], lambda x: np.float32(rosen(x)), lambda x: 1.1 * rosen_der(x)),
            "disagrees",
        ),
        (Given({"a": 1.0, "k": 2.0}, rosen, lambda x: rosen_der(x) * [1, 2]), r"\(by k\)"),
    ],
)
def test_a_broken_oracle_fails(broken, reason):
    with pytest.raises(AssertionError, match=reason):
        check(broken)


@pytest.mark.parametrize(
    ("gradient", "reason"),
    [
        (lambda x: 2.5 * x**1.5, r"entry \[0\] of the derivative of order 1 is NaN at x = \[-"),
        (lambda x: [2.5 * math.pow(x[0], 1.5)], "its derivatives raise ValueError"),
    ],
)
def test_a_derivative_that_is_missing_where_f_is_not_is_reported(gradient, reason):
    with pytest.warns(UserWarning, match=reason):
        check(Given([1.0], lambda x: abs(x[0]) ** 2.5, gradient))
