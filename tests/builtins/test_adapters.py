from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from support import Events

import lazytaylor as lt
from lazytaylor_plugins.adapters.search import SigmaSearch
from lazytaylor_plugins.solvers import solver_for


def search(solve, derivatives, tensor, sigma, radius):
    """The length of the admitted step over the radius, and the number of tries."""
    found = SigmaSearch()
    for tries in range(1, 100):
        model = lt.Model(derivatives, tensor, found.sigma or sigma)
        proposal = solve(model)
        excess = np.linalg.norm(proposal.step) / radius
        if found.admits(model, proposal, excess):
            return excess, tries
    raise AssertionError("the search does not end")


@pytest.mark.parametrize("sigma", [1e-30, 1e-3, 1e3, 1e30])
@pytest.mark.parametrize("p", [1, 2, 3])
def test_the_search_ends_just_within_the_radius_in_a_few_tries(p, sigma):
    solve, counts = lt.component("solver", solver_for(p)).solve, []
    for seed in range(20):
        random = np.random.default_rng(seed)
        terms = [random.standard_normal(5), np.diag(10 ** random.uniform(-4, 1, 5))]
        *derivatives, last = [*terms, np.zeros((5, 5, 5))][:p]
        excess, tries = search(solve, derivatives, lt.DenseTensor(last), sigma, radius=0.5)
        assert 0.5 <= excess <= 1
        counts.append(tries)
    assert np.mean(counts) < 10


def test_the_search_keeps_a_short_step_that_sigma_does_not_limit():
    terms = [np.ones(2)], lt.DenseTensor(np.eye(2))
    assert search(lt.component("solver", "cubic").solve, *terms, 1e-12, radius=100)[1] == 1


def test_the_search_ends_within_the_radius_where_the_length_jumps_across_it():
    def solve(model):
        return model.propose(np.array([-10.0 if model.sigma < 1e6 else -0.01]))

    excess, tries = search(solve, [], lt.DenseTensor([1.0]), 1e-20, radius=1)
    assert excess == 0.01 and tries <= 14


def test_a_large_offset_does_not_widen_the_first_radius():
    events = Events()
    assert lt.least_squares(lambda x: x - 1.001e6, [1e6], x_scale=1, listeners=[events]).success
    assert abs(events.steps[0].trial.x[0] - 1e6) <= 10


def test_a_step_that_meets_the_papers_conditions_needs_no_claim():
    @dataclass
    class Modest(lt.SubproblemSolver):
        def solve(self, model):
            return lt.component("solver", "cubic").solve(model)._replace(certified=False)

    result = lt.minimize(rosen, [0.5, 0.5], jac=rosen_der, method="paper", solver=Modest())
    assert result.success and result.nuncertified == 0


@pytest.mark.parametrize(
    ("constant", "width"),
    [(-10, 1e6), (0, 50)],
    ids=["a far one", "where a loss would be negative"],
)
def test_the_first_step_does_not_go_to_an_unlikely_corner(constant, width):
    options = {"jac": True, "bounds": [(-width, width)] * 2, "listeners": [events := Events()]}
    assert lt.minimize(lambda x: (constant + x @ x, 2 * x), [1, 2], **options).success
    assert np.abs(events.steps[0].trial.x).max() < 5


def test_a_step_is_at_most_three_times_as_long_as_the_longest_before():
    def fun(x):
        return np.exp(x[0]) - x[0], np.exp(x) - 1

    events = Events()
    assert lt.minimize(fun, [-9.0], jac=True, listeners=[events]).success
    lengths = np.array([abs(step.trial.x[0] - step.origin.x[0]) for step in events.steps])
    assert (lengths[1:] <= 3.01 * np.maximum.accumulate(lengths)[:-1]).all()


def test_negative_curvature_does_not_lengthen_the_first_step():
    given = {"jac": lambda x: -np.sin(x), "hess": lambda x: np.diag(-np.cos(x))}
    options = {"order": 2, "approximator": "exact", "listeners": [events := Events()]}
    assert lt.minimize(lambda x: np.cos(x[0]), [0.01], **given, **options).success
    assert abs(events.steps[0].trial.x[0]) <= 2.01
