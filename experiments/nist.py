"""Verdicts on NIST's certified regressions: `python -m lazytaylor_experiments.nist FOLDER`.

FOLDER holds the .dat files of NIST's Statistical Reference Datasets for nonlinear regression.
Each is solved at all defaults, from both starts, with and without derivatives: as a scalar
objective by `minimize`, and from its residuals by `least_squares`, beside SciPy's.
"""

import ast
import math
import operator
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, least_squares
from scipy.stats import gmean

import lazytaylor
from lazytaylor import Array

_IMPROVABLE = 0.01  # of f: a success is false if a tight local solve lowers it by more
_CERTIFIED = 1e-6  # relative; f is at the certified value if it is this close
_THREE_DIGITS = 1e-3
_COMPLEX_STEP = 1e-100

_FUNCTIONS = {"exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "arctan": np.arctan}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}


def _value(node: ast.expr, names: Mapping[str, Any]) -> Any:
    """Arithmetic alone, since the formula comes from a file."""
    match node:
        case ast.Constant(value=int() | float()):
            return node.value
        case ast.Name(id=name) if name in names:
            return names[name]
        case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(node.operand, names))
        case ast.BinOp(op=op) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(node.left, names), _value(node.right, names))
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument, names))
    raise ValueError(f"the model has {ast.unparse(node)!r}, which is no arithmetic")


class Regression:
    def __init__(self, path: Path) -> None:
        text = path.read_text(encoding="ascii")
        model = re.search(r"^ *(y|log\[y\]) *=(.*?)\+\s*e\s*$", text, re.DOTALL | re.MULTILINE)
        squares = re.search(r"Residual Sum of Squares: *(\S+)", text)
        if not (model and squares):
            raise ValueError("it has no model, or no certified sum of squares")
        formula = " ".join(f"({model[2]}) - {model[1]}".split())
        self._residual = ast.parse(formula.replace("[", "(").replace("]", ")"), mode="eval").body
        heading, *rows = text.rpartition("Data:")[2].splitlines()
        self._data = dict(zip(heading.split(), np.loadtxt(rows).T, strict=True)) | {"pi": np.pi}
        table = np.array(re.findall(r"^ *b\d+ *=" + r" +(\S+)" * 4, text, re.MULTILINE), float).T
        self.starts, self.stderr = table[:2], table[3]
        self.name, self.certified = path.stem, float(squares[1])

    def residuals(self, b: Any) -> Any:
        with np.errstate(all="ignore"):
            return _value(self._residual, self._data | {f"b{i}": v for i, v in enumerate(b, 1)})

    def jacobian(self, b: Array) -> Array:
        """By complex steps, which lose no digits."""
        columns = [self.residuals(z).imag for z in b + 1j * _COMPLEX_STEP * np.eye(b.size)]
        return np.asarray(np.transpose(columns) / _COMPLEX_STEP)

    @np.errstate(all="ignore")
    def fun(self, b: Array) -> float:
        return float(np.sum(self.residuals(b) ** 2))

    @np.errstate(all="ignore")
    def gradient(self, b: Array) -> Array:
        return np.asarray(2 * self.residuals(b) @ self.jacobian(b))

    def is_certified(self, b: Array) -> bool:
        """Up to the rounding of the residuals, which shows in Lanczos1."""
        rounding = 2 * np.finfo(float).eps * np.linalg.norm(self._data["y"]) * self.certified**0.5
        return bool(self.fun(b) <= (1 + _CERTIFIED) * self.certified + rounding)

    def polished(self, b: Array) -> float:
        """f after a tight local solve from b, by Levenberg–Marquardt on the residuals."""
        tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
        fit = least_squares(self.residuals, b, self.jacobian, method="lm", max_nfev=5000, **tight)
        return self.fun(fit.x)


class Finding(NamedTuple):
    run: str
    verdict: str
    status: str
    calls: int
    f: float
    at_certified: bool


class Fit(NamedTuple):
    """`peer_calls` is NaN unless SciPy's trf and this fit both end at the certified value."""

    finding: Finding
    has_right_errors: bool
    peer_calls: float


def _judge(problem: Regression, run: str, result: OptimizeResult) -> Finding:
    f = problem.fun(result.x)
    at_certified = problem.is_certified(result.x)
    if result.success:
        improvable = problem.polished(result.x) < (1 - _IMPROVABLE) * f
        verdict = "false success" if improvable else "true success"
    else:
        verdict = "false failure" if at_certified else "true failure"
    name = f"{problem.name}, {run}"
    return Finding(name, verdict, result.status.name.lower(), result.ncalls, f, at_certified)


def judge_runs(problem: Regression, **options: Any) -> Iterator[Finding]:
    for number, start in enumerate(problem.starts, 1):
        for given, jac in (("gradient", problem.gradient), ("values", None)):
            result = lazytaylor.minimize(problem.fun, start, jac=jac, **options)
            yield _judge(problem, f"start {number}, {given}", result)


def judge_fits(problem: Regression, with_jacobian: bool, **options: Any) -> Iterator[Fit]:
    jac: Any = problem.jacobian if with_jacobian else "2-point"
    for number, start in enumerate(problem.starts, 1):
        result = lazytaylor.least_squares(problem.residuals, start, jac, **options)
        finding = _judge(problem, f"start {number}", result)
        # Terms of one form may come out in another order.
        errors, certified = np.sort(result.stderr), np.sort(problem.stderr)
        is_right = finding.at_certified and np.allclose(errors, certified, _THREE_DIGITS, 0)
        peer_calls = _calls_of_trf(problem, start, jac) if finding.at_certified else math.nan
        yield Fit(finding, is_right, peer_calls)


def _calls_of_trf(problem: Regression, start: Array, jac: Any) -> float:
    points = set()

    def residuals(b: Array) -> Any:
        points.add(b.tobytes())
        return problem.residuals(b)

    with np.errstate(all="ignore"):
        fit = least_squares(residuals, start, jac)
    return len(points) if problem.is_certified(fit.x) else math.nan


def _read(path: Path) -> Regression:
    try:
        problem = Regression(path)
        problem.fun(problem.starts[0])
    except (ValueError, SyntaxError, IndexError) as error:
        sys.exit(f"{path} is not one of NIST's regressions: {error}")
    return problem


def _show(title: str, findings: Sequence[Finding]) -> None:
    print(f"\n{title}\n")
    for found in findings:
        print(f"{found.run:30}{found.verdict:15}{found.status:12}{found.calls:6} {found.f:.8g}")
    verdicts = Counter(found.verdict for found in findings)
    print(f"\n{len(findings)} runs")
    for verdict in ("true success", "true failure", "false success", "false failure"):
        print(f"{verdict}: {verdicts[verdict]}")
    print(f"at the certified value: {sum(found.at_certified for found in findings)}")
    print(f"median calls: {np.median([found.calls for found in findings]):g}")


def _show_fits(title: str, by_problem: list[list[Fit]]) -> None:
    fits = [fit for both in by_problem for fit in both]
    _show(title, [fit.finding for fit in fits])
    print(f"with standard errors right to 3 digits: {sum(fit.has_right_errors for fit in fits)}")
    halves = {"all": slice(None), "1st, 3rd, ...": slice(0, None, 2), "others": slice(1, None, 2)}
    for name, half in halves.items():
        ratios = [fit.finding.calls / fit.peer_calls for both in by_problem[half] for fit in both]
        if ratios := [ratio for ratio in ratios if not math.isnan(ratio)]:
            print(f"calls relative to trf, {name}: {gmean(ratios):.3f} over {len(ratios)} runs")


def main() -> None:
    paths = sorted(Path(sys.argv[1]).glob("*.dat")) if len(sys.argv) == 2 else []
    if not paths:
        sys.exit(f"Name a folder with .dat files.\n\n{__doc__}")
    problems = [_read(path) for path in paths]
    _show("minimize", [found for problem in problems for found in judge_runs(problem)])
    for title, with_jacobian in (("with the Jacobian", True), ("from residuals alone", False)):
        fits = [list(judge_fits(problem, with_jacobian)) for problem in problems]
        _show_fits(f"least_squares {title}", fits)


if __name__ == "__main__":
    main()
