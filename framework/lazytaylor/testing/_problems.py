"""This module has the test functions for components, and runs methods on them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult

from lazytaylor._api.least_squares import least_squares
from lazytaylor._api.minimize import minimize
from lazytaylor._core.box import Box
from lazytaylor._core.interfaces import Step
from lazytaylor._core.model import Model
from lazytaylor._core.oracle import Oracle, ResidualOracle
from lazytaylor._core.records import Setting
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.functions import FunctionOracle
from lazytaylor._plugins.hooks import hookimpl
from lazytaylor.testing._assertions import require

USUAL_SIZE = 3  # only here is a run taken to its end
SIZES = (USUAL_SIZE, 1, 2, 10)
_TOL = 1e-3
_HIGHEST = 8
_NOISE = 1e-4
_KINDS = {
    "noisy": "a noisy problem",
    "constrained": "a problem with constraints",
    "general": "a function",
    "squares": "a sum of squares",
    "approx_hess": "a function that has `approx_hess`",
    "sparse_hess": "a function that has a sparse Hessian",
    "sparse_squares": "a sparse sum of squares",
}
NOT_REPEATABLE = (
    "a second run differs from the first; `start` must forget the last run, and random numbers "
    "must come from `setting.seed`"
)


class RidgeSum(ABC):
    """f = Σ φ(⟨aᵢ, x⟩) with orthonormal rows aᵢ is not separable, and has known derivatives.

    Attributes
    ----------
    offset : float
        A constant that is added to f, so that a step can be made to fail.
    calls : int
        How often an oracle has evaluated it.
    """

    rows: Array
    start: Array
    offset = 0.0
    calls = 0

    @abstractmethod
    def terms(self, y: Array, order: int) -> Array:
        """Return the derivative of φ of this order."""

    @abstractmethod
    def roots(self, y: Array) -> tuple[Array, Array]:
        """Return √(2φ) and its derivative, which give f as a sum of squares."""

    def derivative(self, x: Array, order: int) -> Array:
        terms = self.terms(self.rows @ x, order)
        if not order:
            return np.asarray(terms.sum() + self.offset)
        for _ in range(order):
            terms = terms[..., None] * self.rows.reshape(x.size, *(1,) * (terms.ndim - 1), x.size)
        return np.asarray(terms.sum(axis=0))

    def residuals(self, x: Array) -> tuple[Array, Array]:
        roots, derivatives = self.roots(self.rows @ x)
        if self.offset:
            roots = roots * np.sqrt(1 + 2 * self.offset / (roots @ roots))
        return roots, derivatives[:, None] * self.rows

    def with_gauss_newton(self, x: Array) -> tuple[Array, Array, Array]:
        self.calls += 1
        jacobian = self.residuals(x)[1]
        return self.derivative(x, 0), self.derivative(x, 1), jacobian.T @ jacobian


class Cosines(RidgeSum):
    """φ = height·(1 − cos y − tilt·y) is nonconvex, with L = height at every order.

    Without a tilt, f is a sum of squares.
    """

    def __init__(self, n: int, tilt: float = 0.0, height: float = 1.0) -> None:
        self.rows = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
        self.start, self._tilt, self._height = np.resize([1.9, -0.8, 1.1], n), tilt, height

    def terms(self, y: Array, order: int) -> Array:
        line = {0: 1 - self._tilt * y, 1: -self._tilt}.get(order, 0.0)
        return np.asarray(self._height * (line - np.cos(y + order * np.pi / 2)))

    def roots(self, y: Array) -> tuple[Array, Array]:
        root = np.sqrt(self._height)
        return 2 * root * np.sin(y / 2), root * np.cos(y / 2)


class Exponentials(RidgeSum):
    """φ = exp y is convex, and the derivatives of f are large and dominated by their diagonals.

    So any sensible approximator does well on it, but no constant tensor does.
    """

    def __init__(self, n: int) -> None:
        rotation = np.random.default_rng(0).standard_normal((n, n)) / np.sqrt(n)
        self.rows = np.linalg.qr(np.eye(n) + 0.15 * rotation)[0]
        self.rows *= np.sign(np.diag(self.rows))[:, None]
        self.start = np.linspace(6.5, 7.2, n) @ self.rows

    def terms(self, y: Array, order: int) -> Array:
        return np.exp(y)

    def roots(self, y: Array) -> tuple[Array, Array]:
        roots = np.sqrt(2 * np.exp(y))
        return roots, roots / 2


class Quartics(Cosines):
    """φ = y⁴/2 has a singular minimum, so that no method leaps past a tolerance."""

    def terms(self, y: Array, order: int) -> Array:
        return np.asarray(math.perm(4, order) * y ** max(4 - order, 0) / 2)

    def roots(self, y: Array) -> tuple[Array, Array]:
        return y**2, 2 * y


@dataclass
class _Derivatives(Oracle):
    function: RidgeSum
    order: int = _HIGHEST

    def evaluate(self, x: Array, orders: Sequence[int]) -> dict[int, Array]:
        self.function.calls += 1
        return {order: self.function.derivative(x, order) for order in orders}


@dataclass
class _Residuals(ResidualOracle):
    function: RidgeSum
    order: int = 1
    is_sparse: bool = False

    def residuals(self, x: Array, orders: Sequence[int]) -> dict[int, Any]:
        self.function.calls += 1
        residuals, jacobian = self.function.residuals(x)
        found = residuals, sparse.csr_array(jacobian) if self.is_sparse else jacobian
        return {order: found[order] for order in orders}


def kinds_of_setting(orders: Sequence[int], n: int) -> list[list[Setting]]:
    """Return the settings for each kind of problem, the simplest kind first.

    The kinds are plain functions, sums of squares, and problems with `approx_hess`, with
    `hess_sparsity`, with a sparse Jacobian, with noise and with constraints.
    """
    cosines = Cosines(n)
    start, loss = cosines.start, _Residuals(cosines).loss
    return [
        [Setting(start, p, _HIGHEST, _TOL) for p in orders],
        [Setting(start, p, q, _TOL, loss=loss) for p in orders for q in (1, 0)],
        [Setting(start, p, 1, _TOL, has_approx_hess=True) for p in orders],
        [Setting(start, p, 1, _TOL, hess_calls=n) for p in orders],
        [
            Setting(start, 1, q, _TOL, loss=loss, jac_calls=calls, has_sparse_jacobian=True)
            for q, calls in ((1, None), (0, n))
            if 1 in orders
        ],
        [
            Setting(start, 2, 0, _TOL, loss=own, is_noisy=True)
            for own in (None, loss)
            if 2 in orders
        ],
        [
            Setting(start, p, p - 1, _TOL, loss=own, is_constrained=True)
            for own in (None, loss)
            for p in (2, 1)
            if p in orders
        ],
    ]


def describe(setting: Setting) -> str:
    """Return the problem in words, as in "on a sum of squares with n = 3, from values"."""
    kind = _KINDS[setting.structure.kind]
    given = ("values", "gradients", "Hessians", "higher derivatives")[min(setting.oracle_order, 3)]
    if setting.loss:
        given = "a Jacobian" if setting.oracle_order else "residuals alone"
    extras = ", within bounds" * bool(setting.box)
    extras += f", with {setting.workers} workers" * (setting.workers > 1)
    return f"on {kind} with n = {setting.n}, from {given}{extras}"


def bounded(setting: Setting) -> Setting:
    """Return the setting with a box that holds the start of `Cosines`, but not its minimum."""
    lower, upper = np.resize([0.5, -4.0, -4.0], setting.n), np.resize([4.0, -0.3, 4.0], setting.n)
    return replace(setting, box=Box(lower, upper))


def run(function: RidgeSum, setting: Setting, **choices: Any) -> OptimizeResult:
    """Minimize the function in the form that the setting describes.

    With ``order=None`` among the choices, the order is left to the method.
    """
    oracle: Oracle = _Derivatives(function, setting.oracle_order)
    if setting.loss:
        oracle = _Residuals(function, setting.oracle_order, setting.has_sparse_jacobian)
    if setting.has_approx_hess:
        oracle = FunctionOracle(function.with_gauss_newton, jac=True, approx_hess=True)
    if setting.hess_calls:
        choices["hess_sparsity"] = np.ones((setting.n, setting.n))
    if setting.has_sparse_jacobian:
        choices.setdefault("approximator", "sparse_jacobian")
    if setting.is_noisy:
        choices = {"noise": True, "features": {"absolute_noise": _NOISE}, "tol": None} | choices
    if setting.is_constrained:  # a ball round the start, short of the minimum
        ball = NonlinearConstraint(lambda x: np.sum((x - function.start) ** 2), -np.inf, 1.0)
        choices = {"constraints": ball, "tol": None} | choices
    if setting.box:
        choices["bounds"] = Bounds(*setting.box)
    choices = {"order": setting.order, "tol": setting.tol, "workers": setting.workers} | choices
    if setting.jac_calls:
        pattern = np.ones((setting.n, setting.n))
        return least_squares(oracle, function.start, jac_sparsity=pattern, **choices)
    return minimize(oracle, function.start, **choices)


class _Steps:
    """This listener keeps each step, with its tensor's entries at the time of the step."""

    def __init__(self) -> None:
        self.seen: list[tuple[Step, Array]] = []

    @hookimpl
    def lazytaylor_step(self, step: Step | None) -> None:
        if step is not None:
            self.seen.append((step, np.array(step.model.tensor.dense())))


def models_of_a_run(setting: Setting) -> list[Model]:
    steps = _Steps()
    run(Exponentials(setting.n), setting, method="fast_squares", max_iter=6, listeners=[steps])
    return [step.model for step, _ in steps.seen]


def run_twice(cosines: Cosines, setting: Setting, **choices: Any) -> list[tuple[Step, Array]]:
    """Check that a run converges and is repeatable, and return its steps with their tensors."""
    steps = _Steps()
    first = run(cosines, setting, listeners=[steps], **choices)
    require(first.success, f"a run on an easy function failed: {first.message}")
    second = run(cosines, setting, **choices)
    same = first.ncalls == second.ncalls and np.array_equal(first.x, second.x)
    require(same, NOT_REPEATABLE)
    return steps.seen
