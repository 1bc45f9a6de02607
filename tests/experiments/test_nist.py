"""The NIST benchmark, on a made-up file in NIST's layout."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import curve_fit

from lazytaylor_experiments.nist import Regression, judge_fits, judge_runs

X = np.arange(1.0, 9.0)
Y = 3 * (1 - np.exp(-0.4 * X)) + 0.01 * np.cos(5 * X)
LAYOUT = """Data:          1 Response  (y)
Model:         Exponential Class
               y = {model}  +  e

  b1 =   1     2.5      3.0E+00  1.0E-02
  b2 =   1     0.5      4.0E-01  1.0E-02

Residual Sum of Squares:    {squares!r}

Data:   y      x
{rows}
"""


def write(folder, model="b1*(1 -\n exp[-b2*x])", squares=0.0):
    rows = "\n".join(f"{y:.17g} {x}" for x, y in zip(X, Y, strict=True))
    path = folder / "Rise.dat"
    path.write_text(LAYOUT.format(model=model, squares=squares, rows=rows))
    return path


@pytest.fixture
def problem(tmp_path):
    least = Regression(write(tmp_path)).polished(np.array([3, 0.4]))
    return Regression(write(tmp_path, squares=least))


def test_the_file_is_read(problem):
    np.testing.assert_array_equal(problem.starts, [[1, 1], [2.5, 0.5]])
    assert problem.residuals([3, 0.4]) == pytest.approx(-0.01 * np.cos(5 * X))
    assert problem.jacobian(np.array([3, 0.4]))[:, 1] == pytest.approx(3 * X * np.exp(-0.4 * X))


@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        ({}, "true success"),
        ({"tol": 1e3}, "false success"),
        ({"tol": 1e-30}, "false failure"),
        ({"max_calls": 2}, "true failure"),
    ],
)
def test_each_verdict_is_recognized(problem, options, verdict):
    assert {found.verdict for found in judge_runs(problem, **options)} == {verdict}


@pytest.mark.parametrize("with_jacobian", [True, False])
def test_standard_errors_are_held_to_three_digits(problem, with_jacobian):
    _, cov = curve_fit(lambda x, a, b: a * (1 - np.exp(-b * x)), X, Y, [3, 0.4])
    for factor, is_right in ((1, True), (1.002, False)):
        problem.stderr = factor * np.sqrt(np.diag(cov))
        fits = list(judge_fits(problem, with_jacobian))
        assert [fit.has_right_errors for fit in fits] == [is_right] * 2
        assert all(fit.peer_calls > 1 for fit in fits)


def test_a_model_is_arithmetic_and_nothing_else(tmp_path):
    with pytest.raises(ValueError, match="no arithmetic"):
        Regression(write(tmp_path, model="b1*open('x')")).fun(np.ones(2))


def test_the_command(problem, tmp_path):
    command = [sys.executable, "-m", "lazytaylor_experiments.nist", tmp_path]
    assert "true success: 4" in subprocess.check_output(command, text=True)
