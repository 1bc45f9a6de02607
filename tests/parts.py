"""The parts of a run, put together without an engine, for the tests of one of them."""

import zlib

import numpy as np

import lazytaylor as lt
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._evaluation.counter import Counter
from lazytaylor._evaluation.variables import Variables
from lazytaylor._evaluation.workers import Workers


def toolkit(oracle, x0, order=2, tol=1e-5):
    """Return the toolkit of a run, and its first point."""
    x0 = np.array(x0, float)
    counter = Counter(Workers(oracle, 1, False, None), 10_000, None, Variables(x0, None))
    loss = oracle.sum_of_squares and oracle.loss
    offers = {"loss": loss, "has_approx_hess": oracle.has_approx_hess}
    tools = Toolkit.of(counter, lt.Setting(x0, order, oracle.order, tol, **offers))
    start = tools.evaluator.at(x0)
    tools.scale.begin(start)
    return tools, start


def normal(x, size=None):
    """Return standard normal noise that is the same whenever x is."""
    return np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal(size)


def complex_step(fun):
    """Return a gradient or Jacobian that is exact to rounding."""
    return lambda x: 1e30 * np.array([fun(z).imag for z in x + 1e-30j * np.eye(len(x))]).T
