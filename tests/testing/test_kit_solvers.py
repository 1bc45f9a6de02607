from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

import lazytaylor as lt
from lazytaylor.testing import check

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
exact = lt.component("solver", "cubic").solve


@dataclass
class Solver(lt.SubproblemSolver):
    solve: Callable = exact
    certifies: bool = True


def cauchy(model):
    way = -model.slope / np.linalg.norm(model.slope)
    far = 1e-8
    while model.gradient(far * way) @ way < 0:
        far *= 2
    found = minimize_scalar(lambda t: model.value(t * far * way), bounds=(0, 1))
    return model.propose(found.x * far * way)


def caching(model):
    vars(model.tensor).setdefault("my_factor", model.tensor.dense().copy())
    return exact(model)


def bfgs(model):
    """With its default tolerance, it does not stir where the slope is small."""
    return model.propose(minimize(model.value, 0 * model.slope, jac=model.gradient).x)


def backtracking(model):
    length = 2.0
    while model.value(-length * model.slope) > -length * (model.slope @ model.slope) / 4:
        length /= 2
    return model.propose(-length * model.slope)


def predicting(rule):
    def solve(model):
        found = exact(model)
        return found._replace(predicted=rule(model, found))

    return Solver(solve)


@pytest.mark.parametrize(
    ("solver", "order"),
    [
        *((Solver(cauchy, certifies=False), order) for order in (1, 2, 3)),
        (Solver(lambda model: model.propose(0.6 * exact(model).step), certifies=False), 2),
        (Solver(lambda model: exact(model)._replace(certified=True)), 2),
        (Solver(caching), 2),
        (Solver(bfgs), 2),
        (Solver(backtracking, certifies=False), 1),
        (predicting(lambda model, found: -model.value(found.step)), 2),
    ],
)
def test_an_unusual_solver_passes(solver, order):
    check(solver, orders=[order])


def absolute_tolerance(model):
    """It is done on a benign model, and stops early only where the slope is small."""
    start = cauchy(model).step
    found = minimize(model.value, start, jac=model.gradient, tol=1e-6)
    return model.propose(found.x)._replace(certified=True)


def few_variables(model):
    found = exact(model)
    return found._replace(step=found.step * (np.arange(found.step.size) < 3))


def writing(write):
    def solve(model):
        found = exact(model)
        write(model)
        return found

    return Solver(solve)


def shift_spectrum(model):
    model.tensor.spectrum.values[:] += 1e-3


def shift_entries(model):
    model.tensor.dense()[0, 0] += 1e-3


def shift_if_allowed(model):
    if model.tensor.dense().flags.writeable:
        model.tensor.dense()[0, 0] += 1e-3


def swap_slope(model):
    model.derivatives[0] = -model.slope


@pytest.mark.parametrize(
    ("broken", "reason"),
    [
        (Solver(lambda m: m.propose(-1e-3 * m.slope)._replace(certified=True)), "certifies a step"),
        (Solver(lambda m: cauchy(m)._replace(certified=True), False), "certifies a step"),
        (Solver(absolute_tolerance), "certifies a step .* ‖∇M‖ is"),
        (Solver(few_variables), "n = 10 .* certifies a step"),
        (Solver(cauchy), "misses the paper's conditions"),
        (Solver(lambda m: m.propose(1e-3 * m.slope)), "no decrease"),
        (Solver(lambda m: exact(m).step), "must return"),
        (predicting(lambda _, found: 100 * found.predicted), "`predicted` .* 100 times"),
        (predicting(lambda _, found: found.predicted / 10), "`predicted` .* 0.1 times"),
        (predicting(lambda _, found: max(found.predicted, 1e-8)), "`predicted` is 1e-08"),
        (predicting(lambda _, found: np.linalg.norm(found.step)), "`predicted`"),
        (predicting(lambda *_: 1.0), "`predicted` is constant"),
        (writing(shift_spectrum), "writes to the tensor's spectrum"),
        (writing(shift_entries), "writes to what it is handed"),
        (writing(shift_if_allowed), "writes to the tensor"),
        (writing(swap_slope), "writes to the derivative of order 1"),
    ],
)
def test_a_broken_solver_fails(broken, reason):
    with pytest.raises(AssertionError, match=reason):
        check(broken, orders=[2])


def test_a_solver_for_sparse_jacobians_is_held_to_its_predictions():
    class Boastful(type(lt.component("solver", "levenberg"))):
        def solve(self, model):
            found = super().solve(model)
            return found._replace(predicted=100 * found.predicted)

    with pytest.raises(AssertionError, match=r"`predicted` .* 100 times"):
        check(Boastful())


def test_a_prediction_from_the_slope_alone_is_reported():
    with pytest.warns(UserWarning, match="`predicted` .* times the decrease"):
        check(predicting(lambda model, found: -model.slope @ found.step), orders=[2])
