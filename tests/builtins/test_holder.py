"""The p-th derivative of `holder` is as rough as it says, where a run goes, and no rougher."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import Events, oracle

import lazytaylor as lt
from lazytaylor.testing import check

CASES = [(1, 0.8), (2, 0.25), (2, 0.5), (2, 1.0), (3, 0.25), (3, 0.75)]


def change(problem, a, b):
    first, second = (problem.evaluate(np.array(x), [problem.p])[problem.p] for x in (a, b))
    return np.linalg.norm(first - second)


def slope(xs, ys):
    return np.polyfit(np.log(xs), np.log(ys), 1)[0]


def wavenumber(problem, x):
    return (1 + x * x) ** (1.01 / 2 / (problem.p + problem.nu - 1))


@pytest.mark.parametrize(("p", "nu"), [*CASES, (4, 0.5)])
def test_it_passes_the_kit(p, nu):
    for x0 in (None, [2.0, 0.3], [-3.0, -0.4]):
        check(oracle("holder", p=p, nu=nu), orders=range(1, p + 1), x0=x0)


@pytest.mark.parametrize(("p", "nu"), CASES)
def test_the_exponent_across_the_floor(p, nu):
    problem, gaps = oracle("holder", p=p, nu=nu), np.logspace(-9, -5, 5)
    changes = [change(problem, [0.0, 0.0], [0.0, gap]) for gap in gaps]
    assert slope(gaps, changes) == pytest.approx(nu, abs=1e-3)


@pytest.mark.parametrize(("p", "nu"), [(2, 0.25), (2, 0.75), (3, 0.5)])
def test_a_run_keeps_crossing_the_cusp_and_sees_its_exponent(p, nu):
    lengths, constants = [], []
    for tol in (1e-5, 1e-8):
        problem, events = oracle("holder", p=p, nu=nu, near_tol=tol), Events()
        lt.minimize(problem, method="paper", order=p, tol=tol, max_iter=150, listeners=[events])
        pairs = [(step.origin, step.trial) for step in events.steps[-100:]]
        # ∂f/∂y has the sign of the height above the floor.
        assert np.mean([a.gradient[1] * b.gradient[1] < 0 for a, b in pairs]) > 0.1
        moves = np.array([np.linalg.norm(a.x - b.x) for a, b in pairs])
        changes = np.array([change(problem, a.x, b.x) for a, b in pairs])
        lengths.append(np.median(moves))
        constants.append(np.quantile(changes / moves**nu, 0.9))
    assert slope(lengths, constants) == pytest.approx(0, abs=0.15)  # 1 − ν if it were Lipschitz


@pytest.mark.parametrize(("p", "nu"), CASES)
def test_one_constant_holds_at_every_scale(p, nu):
    problem, largest = oracle("holder", p=p, nu=nu), []
    for x in (10.0, 1e3):
        random, bend = np.random.default_rng(0), 1 / wavenumber(problem, x)
        starts = [x, 0] + bend * random.normal(size=(60, 2)) * [5, 1]
        moves = bend * random.normal(size=(60, 2)) * 10 ** random.uniform(-2, 2, (60, 1))
        pairs = zip(starts, moves, strict=True)
        largest.append(max(change(problem, a, a + d) / np.linalg.norm(d) ** nu for a, d in pairs))
    assert 0.5 < largest[1] / largest[0] < 2


@pytest.mark.parametrize("tol", [1e-5, 1e-8])
def test_it_starts_near_a_tolerance(tol):
    problem = oracle("holder", near_tol=tol)
    start = problem.start_point[0]
    bend = 1 / wavenumber(problem, start)
    y = brentq(lambda y: problem.evaluate(np.array([start, y]), [1])[1][1], -bend, bend)
    x = np.array([start, y])
    assert np.linalg.norm(problem.evaluate(x, [1])[1]) == pytest.approx(4 * tol, rel=0.01)


@pytest.mark.parametrize(
    "options", [{"p": 0}, {"nu": 0}, {"nu": 1.5}, {"nu": float("nan")}, {"near_tol": 0}]
)
def test_bad_options_are_named(options):
    with pytest.raises(lt.UsageError, match=f"oracle.{next(iter(options))} must"):
        oracle("holder", **options)
