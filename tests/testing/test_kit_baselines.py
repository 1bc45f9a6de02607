from contextlib import suppress
from itertools import count

import numpy as np
import pytest
from scipy.optimize import Bounds, least_squares, minimize

import lazytaylor as lt
from lazytaylor.testing import check

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def baseline(run, needs=1, **attributes):
    def refusal(self, setting):
        return "it needs more derivatives" if setting.oracle_order < needs else None

    return type("Peer", (lt.Baseline,), {"minimize": run, "refusal": refusal, **attributes})()


def descent(self, evaluate, x, rate=0.5, steps=10**9):
    for _ in range(steps):
        x = x - rate * evaluate(x)[1]


def projected_descent(self, evaluate, x):
    while True:
        x -= 0.5 * evaluate(x)[1]
        x = self.setting.box.clip(x) if self.setting.box else x


def scipys(method, **options):
    def run(self, evaluate, x0):
        jac = (lambda x: evaluate(x)[1]) if self.setting.oracle_order else None
        bounds = self.setting.box and Bounds(*self.setting.box)
        minimize(lambda x: evaluate(x)[0], x0, (), method, jac, bounds=bounds, options=options)

    return run


def random_search(seeds):
    def run(self, evaluate, x):
        random, radius, f = np.random.default_rng(seeds()), 1.0, evaluate(x)[0]
        while True:
            trial = x + radius * random.standard_normal(x.size)
            value = evaluate(trial)[0]
            x, f, radius = (trial, value, 1.5 * radius) if value < f else (x, f, 0.9 * radius)

    return run


def guarded(kind):
    def run(self, evaluate, x0):
        with suppress(kind):
            descent(self, evaluate, x0)

    return run


def retrying(self, evaluate, x):
    while True:
        with suppress(BaseException):
            _, gradient = evaluate(x)
        x = x - 0.5 * gradient


def fitting(self, evaluate, x0):
    least_squares(lambda x: evaluate(x)[0], x0, ftol=None, xtol=1e-15, gtol=None)


@pytest.mark.parametrize(
    "peer",
    [
        baseline(lambda *given: descent(*given, rate=0.03)),
        baseline(projected_descent, takes_bounds=True),
        baseline(guarded(Exception)),
        baseline(random_search(lambda: 0), needs=0, uses=0),
    ],
)
def test_an_unusual_baseline_passes(peer):
    check(peer)


@pytest.mark.parametrize(
    ("broken", "reason"),
    [
        (baseline(scipys("BFGS")), "ends by itself .* own stopping tests"),
        (baseline(scipys("L-BFGS-B", gtol=0)), "ends by itself .* own stopping tests"),
        (baseline(scipys("Nelder-Mead"), needs=0, uses=0), "ends by itself"),
        (baseline(lambda *given: descent(*given, steps=5)), "ends by itself after 5 calls"),
        (baseline(guarded(BaseException)), "swallows the exception"),
        (baseline(retrying), "swallows the exception"),
        (baseline(lambda self, evaluate, x: descent(self, evaluate, 0 * x + 1)), "ignores x0"),
        (baseline(descent, takes_bounds=True), "within bounds: .* outside `setting.box`"),
        (baseline(descent, needs=0), r"from values: .*IndexError.* returns \[f\]"),
        (baseline(lambda _, evaluate, x: float(evaluate(x))), r"TypeError.* returns \[f, ∇f\]"),
        (baseline(descent, takes_residuals=True), r"shape \(3, 3\), not \(3,\)"),
        (baseline(fitting), r"easy function .* returns \[f, ∇f\]"),
        (baseline(lambda *given: descent(*given, rate=-0.5)), "easy function fails"),
        (baseline(random_search(count().__next__)), "second run .*`setting.seed`"),
        (baseline(lambda *_: None), "never calls `evaluate`"),
        (baseline(descent, needs=2), "refuses every problem: it needs more"),
    ],
)
def test_a_broken_baseline_fails(broken, reason):
    with pytest.raises(AssertionError, match=f"Peer: .*{reason}"):
        check(broken)
