"""The noise model, its measurement, and the difference steps that follow from it."""

import numpy as np
import pytest
from parts import normal, toolkit

import lazytaylor as lt
from lazytaylor._derivatives.noise import NoiseEstimate
from lazytaylor._derivatives.steps import difference_steps

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
EPS, X = np.finfo(float).eps, np.array([0.3, -1.1])


def smooth(x):
    return 2 + np.exp(x[0]) + np.sin(x[1])


def measured(fun, x=X):
    tools, point = toolkit(lt.FunctionOracle(fun), x)
    return tools.prober.measure_noise(point), tools.noise.error(point.f), tools.counter.calls - 1


@pytest.mark.parametrize("size", [1e-12, 1e-8, 1e-4])
def test_random_noise_is_measured_to_a_small_factor(size):
    found = [measured(lambda x: smooth(x) + size * normal(x), X + i / 20) for i in range(20)]
    is_news, errors, calls = np.transpose(found)
    assert is_news.mean() >= 0.9 and np.median(calls) <= 16
    assert 0.7 * size < np.median(errors) < 1.3 * size and errors.max() < 3 * size


@pytest.mark.parametrize("decimals", [3, 6, 9])
def test_rounded_values_count_as_noise(decimals):
    is_news, error, _ = measured(lambda x: round(smooth(x), decimals))
    assert is_news and 0.1 < error * 10**decimals < 0.6  # uniform rounding has 0.29


@pytest.mark.parametrize(
    "fun",
    [smooth, lambda x: smooth(x) + abs(x[0] - 0.3 - 2e-7), lambda x: 1e8 + smooth(x)],
    ids=["smooth", "a kink nearby", "a large constant"],
)
def test_an_exact_function_has_only_its_rounding(fun):
    is_news, error, _ = measured(fun)
    assert not is_news and error <= 4 * EPS * fun(X)


def test_a_point_is_measured_once():
    tools, point = toolkit(lt.FunctionOracle(lambda x: smooth(x) + 1e-6 * normal(x)), X)
    assert tools.evaluator.noise(point) == EPS * point.f
    noise, calls = tools.evaluator.noise(point, measure=True), tools.counter.calls
    assert 1e-7 < noise < 3e-6 and calls > 1
    assert tools.evaluator.noise(point, measure=True) == noise and tools.counter.calls == calls


@pytest.mark.parametrize(
    ("fun", "epsilon"),
    [(smooth, EPS), (lambda x: float(np.float32(smooth(x))), 2.0**-23), (lambda x: 24.0, EPS)],
    ids=["double", "single", "a round number"],
)
def test_single_precision_is_seen_in_the_outputs(fun, epsilon):
    tools, _ = toolkit(lt.FunctionOracle(fun), X)
    tools.counter.values(X + np.eye(2))
    assert tools.noise.epsilon(0) == epsilon


@pytest.mark.parametrize("digits", [4, 6, 12])
def test_printed_digits_are_counted_and_lose_nothing_to_cancellation(digits):
    tools, point = toolkit(lt.FunctionOracle(lambda x: float(f"{smooth(x):.{digits}g}")), X)
    tools.counter.values(X + np.eye(2) / 3)
    assert tools.noise.epsilon(0) == 10.0**-digits
    assert 1 <= tools.noise.floor(point.f) / 10.0 ** (1 - digits) < 10  # units of the last place


def test_round_values_at_round_points_are_taken_to_be_exact():
    tools, _ = toolkit(lt.FunctionOracle(lambda x: x @ x + 1000), [0.5, 1.0])
    tools.counter.values(np.array([[1.5, 1], [2.25, 3], [0.5, 7]]))
    assert tools.noise.epsilon(0) == EPS


def test_an_update_says_whether_it_is_news():
    tools, point = toolkit(lt.FunctionOracle(smooth), X)
    sizes = [1e-6, 2e-6, 1e-4, 1e-9]
    news = [tools.noise.update(point, NoiseEstimate(value=size)) for size in sizes]
    assert news == [True, False, True, True] and tools.noise.error(point.f) == 1e-9
    assert tools.noise.update(point, NoiseEstimate(bias=1e-3))
    assert not tools.noise.update(point, NoiseEstimate(bias=1e-5))
    assert (tools.noise.error(point.f), tools.noise.floor(point.f)) == (1e-9, 1e-3)


def test_a_short_line_does_not_lower_the_noise_of_a_whole_step():
    tools, point = toolkit(lt.ResidualFunctionOracle(lambda x: np.full(4, 3.0)), X)
    tools.noise.update(point, NoiseEstimate(0.0, residuals=1e-4, spans_step=True))
    assert not tools.noise.update(point, NoiseEstimate(1e-12, residuals=1e-12))
    assert not tools.prober.measure_noise(point)
    assert (tools.noise.residuals, tools.counter.calls) == (1e-4, 1)
    assert tools.noise.value == pytest.approx(3 * 1e-4)  # r·δr, for δr of this norm


@pytest.mark.parametrize("central", [False, True])
@pytest.mark.parametrize("noise", [1e-12, 1e-6])
@pytest.mark.parametrize("length", [1e-3, 1e3])
def test_the_difference_step_is_nearly_the_best(length, noise, central):
    def error(h):
        ahead, behind = np.exp(np.array([[h], [-h * central]]) / length)
        jitter = noise * np.random.default_rng(0).standard_normal(200)
        return np.linalg.norm((ahead - behind + jitter) / (h * (1 + central)) - 1 / length)

    (h,) = difference_steps(np.zeros(1), np.array([length]), noise, central=central)
    assert error(h) < min(error(10 * h), error(h / 10))
