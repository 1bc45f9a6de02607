"""What holds for every run on a random problem with one minimum."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, lsq_linear

import lazytaylor as lt

KINDS = ["values", "gradients", "residuals", "jacobians"]
every_kind = pytest.mark.parametrize("kind", KINDS)


@dataclass(frozen=True)
class Problem:
    """f = ½‖r‖², with r = (z + cubic·z³, 1) and z = A·(x − centre). It is strictly convex.

    AᵀA has the condition number 10^`digits`.
    """

    n: int
    seed: int
    digits: int
    cubic: float

    def __post_init__(self):
        random = np.random.default_rng(self.seed)
        rotation = np.linalg.qr(random.standard_normal((self.n, self.n)))[0]
        matrix = np.logspace(0, -self.digits / 2, self.n)[:, None] * rotation
        centre, x0 = random.uniform(-2, 2, (2, self.n))
        vars(self).update(matrix=matrix, centre=centre, x0=x0)

    def residuals(self, x):
        z = self.matrix @ (x - self.centre)
        jacobian = (1 + 3 * self.cubic * z**2)[:, None] * self.matrix
        return np.append(z + self.cubic * z**3, 1), np.vstack([jacobian, np.zeros(self.n)])

    def value(self, x):
        return np.sum(self.residuals(x)[0] ** 2) / 2


def problems(most=4, digits=2, cubic=(0.0, 0.3)):
    parts = st.integers(1, most), st.integers(0, 2**32), st.integers(0, digits)
    return st.builds(Problem, *parts, st.sampled_from(cubic))


def vectors(entries, n):
    return st.lists(entries, min_size=n, max_size=n).map(np.array)


def boxes(problem, widths):
    """Each bound lies at one of these distances from x0."""
    side = vectors(st.sampled_from(widths), problem.n)
    return st.builds(
        lambda below, above: Bounds(problem.x0 - below, problem.x0 + above), side, side
    )


def solve(kind, residuals, x0, **options):
    """Minimize ½‖r‖², where `residuals` returns r and J and the run is told only this kind."""

    def objective(x):
        r, jacobian = residuals(x)
        return r @ r / 2, r @ jacobian

    entry, fun = (lt.minimize, objective) if kind in KINDS[:2] else (lt.least_squares, residuals)
    if kind in ("gradients", "jacobians"):
        return entry(fun, x0, jac=True, **options)
    return entry(lambda x: fun(x)[0], x0, **options)


def assert_invariant(kind, problem, *, order=slice(None), shift=0.0, units=1.0, f_unit=1.0):
    """The problem in y, with x = units·(y − shift)[order], has the same minimum and status."""

    def to_x(y):
        return units * (y - shift)[order]

    def residuals(y):
        r, jacobian = problem.residuals(to_x(y))
        return f_unit**0.5 * r, f_unit**0.5 * (jacobian * units)[:, inverse]

    inverse = np.argsort(np.arange(problem.n)[order])
    plain = solve(kind, problem.residuals, problem.x0)
    other = solve(kind, residuals, (problem.x0 / units)[inverse] + shift)
    assert other.status == plain.status == lt.Status.CONVERGED
    assert problem.value(to_x(other.x)) == pytest.approx(problem.value(plain.x), rel=1e-9)
    assert to_x(other.x) == pytest.approx(problem.centre, abs=1e-3)


@every_kind
@given(problem=problems(), data=st.data())
def test_the_order_of_the_variables_does_not_matter(kind, problem, data):
    assert_invariant(kind, problem, order=data.draw(st.permutations(range(problem.n))))


@every_kind
@given(problem=problems(), data=st.data())
def test_a_shift_of_x_does_not_matter(kind, problem, data):
    assert_invariant(kind, problem, shift=data.draw(vectors(st.floats(-1e6, 1e6), problem.n)))


def test_a_shift_of_x_is_not_taken_for_noise():
    assert_invariant("residuals", Problem(2, 1955297, 2, 0.3), shift=np.array([9951.0, 10.0]))


@every_kind
@given(problem=problems(), f_power=st.integers(-12, 12), data=st.data())
def test_the_units_of_x_and_f_do_not_matter(kind, problem, f_power, data):
    powers = data.draw(vectors(st.integers(-6, 6), problem.n))
    assert_invariant(kind, problem, units=10.0**powers, f_unit=10.0**f_power)


@pytest.mark.parametrize("has_gradient", [False, True])
@given(problem=problems(), offset=st.floats(-1e6, 1e6))
def test_a_shift_of_f_does_not_matter(has_gradient, problem, offset):
    def gradient(x):
        return np.matmul(*problem.residuals(x))

    jac = gradient if has_gradient else None
    result = lt.minimize(lambda x: problem.value(x) + offset, problem.x0, jac=jac)
    assert result.success
    assert problem.value(result.x) - 0.5 <= 1e-9 + 100 * np.spacing(abs(offset))


@every_kind
@given(problem=problems(), method=st.sampled_from(["fast", "paper"]), data=st.data())
def test_every_call_is_inside_the_box(kind, problem, method, data):
    box, calls = data.draw(boxes(problem, [1.0, 0.0, 1e-12, 1e-6, 0.1, np.inf])), []

    def residuals(x):
        calls.append(x.copy())
        return problem.residuals(x)

    result = solve(kind, residuals, problem.x0, bounds=box, method=method, max_calls=150)
    points = np.array([*calls, result.x])
    assert calls and (box.lb <= points).all() and (points <= box.ub).all()


@every_kind
@settings(max_examples=15)  # each call waits for the disk
@given(problem=problems(most=3), data=st.data())
def test_a_run_resumes_from_any_prefix_of_its_journal(kind, problem, data):
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder, "run.journal")
        whole = solve(kind, problem.residuals, problem.x0, journal=journal)
        text = journal.read_bytes()
        lines = text.splitlines(keepends=True)
        kept = data.draw(st.integers(0, len(lines)), "whole lines")
        torn = b"".join(lines[kept : kept + 1])[:-1]
        torn = torn[: data.draw(st.sampled_from([0, len(torn)]) | st.integers(0, len(torn)))]
        journal.write_bytes(b"".join(lines[:kept]) + torn)

        resumed = solve(kind, problem.residuals, problem.x0, journal=journal)
        assert resumed.nreplayed == max(kept - 1, 0)  # the first line is the header
        assert (resumed.status, resumed.ncalls) == (whole.status, whole.ncalls)
        np.testing.assert_array_equal(resumed.x, whole.x)
        assert journal.read_bytes() == text


@every_kind
@given(problem=problems(most=8, digits=6, cubic=[0.0]), data=st.data())
def test_a_convex_quadratic_is_solved(kind, problem, data):
    box, best = data.draw(st.none() | boxes(problem, [1.0, 0.1, np.inf])), problem.centre
    if box is not None:
        best = lsq_linear(problem.matrix, problem.matrix @ best, box, "bvls", tol=1e-15).x
    result = solve(kind, problem.residuals, problem.x0, bounds=box)
    assert result.success
    assert problem.value(result.x) == pytest.approx(problem.value(best), rel=1e-9)
