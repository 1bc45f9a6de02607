import itertools
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import Bounds
from support import DECAY

import lazytaylor as lt
from lazytaylor._inference.minima import Endpoint, group

BOX = [(-5, 5)] * 2
MINIMA = [(-3.7793, -3.2832), (-2.8051, 3.1313), (3, 2), (3.5844, -1.8481)]


def himmelblau(x):
    a, b = x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7
    return a * a + b * b, np.array([4 * a * x[0] + 2 * b, 2 * a + 4 * b * x[1]])


def many(fun=himmelblau, x0=None, **options):
    return lt.minimize(fun, x0, **{"jac": True, "bounds": BOX, "starts": 12} | options)


def values(x):
    return himmelblau(x)[0]


@pytest.mark.parametrize("options", [{}, {"tol": 1e-5}, {"fun": values, "jac": None}])
def test_minima_of_one_value_are_told_apart(options):
    result = many(**options)
    assert np.allclose(sorted(tuple(found.x) for found in result.minima), MINIMA, atol=1e-3)
    assert sorted(i for found in result.minima for i in found.found_by) == list(range(12))
    assert result.success and result.fun == min(run.fun for run in result.starts)
    assert "4 distinct minima are equally low" in result.message
    assert result.ncalls == sum(run.ncalls for run in result.starts)


def test_a_valley_of_equal_fits_is_one_minimum():
    def residuals(p):
        return DECAY.residuals([p["a"] * p["b"], p["k"], 1.0])

    bounds = {"a": (0.1, 10), "b": (0.1, 10), "k": (0.1, 3)}
    for fit, fun in (lt.least_squares, residuals), (lt.minimize, lambda p: sum(residuals(p) ** 2)):
        result = fit(fun, bounds=bounds, log_scale=True, starts=6)
        assert np.ptp([run.params["a"] for run in result.starts]) > 1
        assert [found.found_by for found in result.minima] == [list(range(6))]
        assert result.loose.tolist() == [True, True, False]


def test_each_fit_has_scipys_fields():
    fit = lt.least_squares(DECAY.residuals, DECAY.start, bounds=(0, 5), starts=3)
    assert all(run.cost == pytest.approx(run.fun @ run.fun / 2) for run in fit.starts + fit.minima)
    assert (fit.stderr > 0).all() and np.array_equal(fit.starts[0].x0, DECAY.start)


def test_the_starts_fill_the_box_on_each_scale_and_follow_the_seed():
    def drawn(count, **options):
        bounds = Bounds([1e-8, 0, 3], [1, 16, 3])
        result = many(sum, jac=None, bounds=bounds, log_scale=[0], starts=count, **options)
        return np.array([run.x0 for run in result.starts])

    points = drawn(16, max_calls=1)
    assert sorted(np.floor(-2 * np.log10(points[:, 0]))) == list(range(16))
    assert sorted(np.floor(points[:, 1])) == list(range(16)) and (points[:, 2] == 3).all()
    assert np.array_equal(drawn(5, max_calls=1), points[:5])
    assert not np.isin(drawn(5, max_calls=1, seed=1)[:, 1], points).any()
    assert np.array_equal(many(start=7).x, many().starts[7].x)


@pytest.mark.parametrize(
    "options",
    [{"workers": 4}, {"workers": 2, "processes": True}, {"workers": ThreadPoolExecutor(3)}],
)
def test_workers_change_no_start(options):
    def fun(x):
        return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2

    def ends(**more):
        result = many(
            fun, jac=None, starts=5, approximator=lt.component("approximator", "sr1"), **more
        )
        return [(*run.x, run.ncalls) for run in result.starts]

    assert ends(**options) == ends()


def test_the_starts_share_the_workers_and_listeners_hear_one_after_another():
    meeting, inside, counts, heard = threading.Barrier(3, timeout=30), [], [], []

    def fun(x):
        inside.append(1)
        counts.append(len(inside))
        if len(counts) <= 3:
            meeting.wait()
        inside.pop()
        return himmelblau(x)

    class Listener:
        @lt.hookimpl
        def lazytaylor_start(self, config):
            heard.append(config["start"])

        @lt.hookimpl
        def lazytaylor_finish(self, result):
            heard.append(result.start)

    many(fun, workers=3, listeners=[Listener()])
    assert max(counts) == 3
    assert heard[::2] == heard[1::2] and sorted(heard[::2]) == list(range(12))


@pytest.mark.parametrize("workers", [1, 3])
def test_one_journal_resumes_them_all(tmp_path, workers):
    journal, paid, whole = tmp_path / "all.journal", [], many()

    def fun(x, most):
        paid.append(x)
        if len(paid) == most:
            raise MemoryError
        return himmelblau(x)

    with pytest.raises(MemoryError):
        many(fun, args=100, journal=journal, workers=workers)
    kept = lt.read_journal(journal)
    assert len(kept) == len(paid) - 1 and len({point["start"] for point in kept}) > 3
    paid.clear()
    resumed = many(fun, args=None, journal=journal, workers=2)
    assert resumed.nreplayed == len(kept) and resumed.ncalls == whole.ncalls
    assert len(paid) == whole.ncalls - len(kept) + 2  # two check that the problem is the same
    assert many(journal=journal, start=5).nreplayed == whole.starts[5].ncalls
    with pytest.raises(lt.UsageError, match="another problem"):
        many(lambda x: (x @ x, 2 * x), journal=journal)


def test_an_interrupt_ends_every_start():
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) == 10:
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.02)
        return himmelblau(x)

    with pytest.raises(KeyboardInterrupt):
        many(fun, workers=3)
    assert not [thread for thread in threading.enumerate() if "lazytaylor" in thread.name]
    assert len(calls) < many().ncalls / 2


@pytest.mark.parametrize("catch", [None, ArithmeticError])
def test_a_start_without_a_value_costs_only_itself(catch):
    def residuals(x, edge=0):
        if x[0] < edge and catch:
            raise FloatingPointError("diverged")
        return np.nan if x[0] < edge else np.array([x[0] - 3, x[1] - 2, 0.1])

    options = {"bounds": ([-5, -5], [5, 5]), "starts": 8, "catch": catch}
    result = lt.least_squares(residuals, **options)
    failed = [run for run in result.starts if run.x0[0] < 0]
    assert result.success and len(result.minima[0].found_by) == len(failed) == 4
    assert {(run.status, run.ncalls, run.nfailed) for run in failed} == {
        (lt.Status.NOT_FINITE, 1, 1)
    }
    with pytest.raises(FloatingPointError if catch else lt.UsageError, match="None of the 8"):
        lt.least_squares(residuals, args=(9,), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": None, "x0": [0, 0]}, r"x\[0\] needs two finite"),
        ({"bounds": {"a": (0, 1), "b": (0, None)}, "x0": {"a": 1, "b": 1}}, "b needs two finite"),
        ({"bounds": [(0, 1)] * 2, "log_scale": [1]}, r"x\[1\] needs .*above 0"),
        ({"start": 12}, "starts=13 or more"),
        ({"starts": 0}, "starts must be"),
        ({"fixed": [0]}, "needs its value in x0"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(lt.UsageError, match=message):
        many(**options)


def test_a_guess_may_leave_out_what_is_drawn():
    def residuals(p):
        return DECAY.residuals([p["a"], p["k"], p["c"]])

    bounds = {"a": (0, 5), "k": (0, 5)}
    fit = lt.least_squares(residuals, {"c": 1, "k": 2}, bounds=bounds, fixed=["c"], starts=2)
    first, second = (run.x0 for run in fit.starts)
    assert fit.success and fit.names == ["a", "k", "c"] and second[2] == 1
    assert first[1:].tolist() == [2, 1] and 0 < first[0] < 5
    with pytest.raises(lt.UsageError, match="needs its value"):
        lt.least_squares(residuals, {"c": 1}, bounds=bounds, fixed=["a"], starts=2)
    with pytest.raises(lt.UsageError, match="needs its value"):
        lt.curve_fit(lambda t, a: a * t, [1, 2], [1, 2], bounds=(0, 5), fixed=[0])


def test_neither_noise_nor_a_constant_changes_the_minima():
    fit = lt.least_squares(lambda p: DECAY.residuals(p).round(3), bounds=([1, 0.1, 0], 4), starts=6)
    assert [len(found.found_by) for found in fit.minima] == [6]
    result = lt.minimize(lambda x: 1500 + 200 * (x[0] - 1) ** 2, bounds=[(0, 2)], starts=2)
    assert result.success and not result.loose.any()


def test_a_variable_that_drifts_along_a_flat_valley_splits_no_minimum():
    def fun(x):
        across = x[1] - 0.02 * x[0] ** 2
        gradient = [-0.04 * x[0] * across - 1e-7, across]
        slopes = np.array([-0.04 * x[0], 1])
        return 20 + across**2 / 2 - 1e-7 * x[0], gradient, np.outer(slopes, slopes)

    result = lt.minimize(fun, jac=True, approx_hess=True, bounds=[(0, 1), (-4, 4)], starts=8)
    assert np.ptp([run.position[1] for run in result.starts]) > 1e-3 and len(result.minima) == 1


def test_a_partial_guess_keeps_the_order_of_the_bounds():
    bounds = dict.fromkeys("abc", (-1, 1))
    result = lt.minimize(lambda p: p["a"] ** 2, {"c": 0.5}, bounds=bounds, starts=2)
    assert result.names == ["a", "b", "c"] and result.starts[0].x0[2] == 0.5


def test_a_fit_without_a_guess_needs_bounds_that_show_its_size():
    with pytest.raises(lt.UsageError, match="how many variables"):
        lt.least_squares(lambda p: p[1] - p[0], bounds=(0, 9), starts=2)


def test_an_absurd_number_of_starts_is_refused():
    with pytest.raises(lt.UsageError, match="starts must be at most 1,000,000"):
        lt.minimize(lambda x: x @ x, bounds=[(0, 1)], starts=10**9)


@pytest.mark.parametrize("kinds", [2, 20_000])
def test_many_starts_are_grouped_by_few_comparisons(kinds):
    """Comparing each with all would take hours."""
    unit = np.zeros(1), np.zeros(1, bool)
    ends = [
        Endpoint(i % kinds // 2, 1e6, True, 1e-9, np.array([i % 2.0]), *unit) for i in range(20_000)
    ]
    assert group(ends).minima == [list(range(i, 20_000, kinds)) for i in range(kinds)]


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_start_that_sees_a_valley_joins_those_that_did_not(order):
    places = [(0.2, False), (1.0, False), (0.6, True)]
    ends = [
        Endpoint(1.0, 9.0, True, 1e-9, np.array([at]), np.zeros(1), np.array([is_loose]))
        for at, is_loose in (places[i] for i in order)
    ]
    assert group(ends) == (0, [[0, 1, 2]], 1)
