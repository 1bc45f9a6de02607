"""The functions that components are tried on, and runs on them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from lazytaylor._api.least_squares import least_squares
from lazytaylor._api.minimize import minimize
from lazytaylor._core.interfaces import Step
from lazytaylor._core.model import Model
from lazytaylor._core.oracle import Oracle, ResidualOracle
from lazytaylor._core.records import Setting
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.functions import FunctionOracle
from lazytaylor._plugins.hooks import hookimpl
from lazytaylor.testing._findings import require

USUAL_SIZE = 3  # only here is a run taken to its end
SIZES = (USUAL_SIZE, 1, 2, 10)
_TOL = 1e-3
_HIGHEST = 8


class Ridges(ABC):
    """f = Σ φ(⟨aᵢ, x⟩) with orthonormal rows aᵢ: not separable, and known to any order.

    Attributes
    ----------
    lift : float
        Is added to f, so that a step can be made to fail.
    """

    rows: Array
    start: Array
    lift = 0.0

    @abstractmethod
    def terms(self, y: Array, order: int) -> Array:
        """This derivative of φ."""

    @abstractmethod
    def roots(self, y: Array) -> tuple[Array, Array]:
        """√(2φ) and its slope."""

    def derivative(self, x: Array, order: int) -> Array:
        terms = self.terms(self.rows @ x, order)
        for _ in range(order):
            terms = terms[..., None] * self.rows.reshape(x.size, *(1,) * (terms.ndim - 1), x.size)
        return np.asarray(terms.sum(axis=0) + (0.0 if order else self.lift))

    def residuals(self, x: Array) -> tuple[Array, Array]:
        roots, slopes = self.roots(self.rows @ x)
        if self.lift:
            roots = roots * np.sqrt(1 + 2 * self.lift / (roots @ roots))
        return roots, slopes[:, None] * self.rows

    def with_gauss_newton(self, x: Array) -> tuple[Array, Array, Array]:
        jacobian = self.residuals(x)[1]
        return self.derivative(x, 0), self.derivative(x, 1), jacobian.T @ jacobian


class Waves(Ridges):
    """φ = height·(1 − cos y − tilt·y): nonconvex, and L is the height at any order. Without a tilt
    it is a sum of squares."""

    def __init__(self, n: int, tilt: float = 0.0, height: float = 1.0) -> None:
        self.rows = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
        self.start, self._tilt, self._height = np.resize([1.9, -0.8, 1.1], n), tilt, height

    def terms(self, y: Array, order: int) -> Array:
        line = {0: 1 - self._tilt * y, 1: -self._tilt}.get(order, 0.0)
        return np.asarray(self._height * (line - np.cos(y + order * np.pi / 2)))

    def roots(self, y: Array) -> tuple[Array, Array]:
        root = np.sqrt(self._height)
        return 2 * root * np.sin(y / 2), root * np.cos(y / 2)


class Hillside(Ridges):
    """φ = exp y: convex, with derivatives that are far from 1, nowhere small, and led by their
    diagonals. So any sensible tensor does well on it, and no fixed one."""

    def __init__(self, n: int) -> None:
        turn = np.random.default_rng(0).standard_normal((n, n)) / np.sqrt(n)
        self.rows = np.linalg.qr(np.eye(n) + 0.15 * turn)[0]
        self.rows *= np.sign(np.diag(self.rows))[:, None]
        self.start = np.linspace(6.5, 7.2, n) @ self.rows

    def terms(self, y: Array, order: int) -> Array:
        return np.exp(y)

    def roots(self, y: Array) -> tuple[Array, Array]:
        roots = np.sqrt(2 * np.exp(y))
        return roots, roots / 2


@dataclass
class _Derivatives(Oracle):
    function: Ridges
    order = _HIGHEST

    def evaluate(self, x: Array, orders: Sequence[int]) -> dict[int, Array]:
        return {order: self.function.derivative(x, order) for order in orders}


@dataclass
class _Residuals(ResidualOracle):
    function: Ridges
    order: int = 1
    is_sparse: bool = False

    def residuals(self, x: Array, orders: Sequence[int]) -> dict[int, Any]:
        residuals, jacobian = self.function.residuals(x)
        found = residuals, sparse.csr_array(jacobian) if self.is_sparse else jacobian
        return {order: found[order] for order in orders}


def kinds_of_setting(orders: Sequence[int], n: int) -> list[list[Setting]]:
    """Plain functions, sums of squares, with `approx_hess`, with `hess_sparsity`, and with a sparse
    Jacobian."""
    waves = Waves(n)
    start, loss = waves.start, _Residuals(waves).loss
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
    ]


def run(function: Ridges, setting: Setting, **choices: Any) -> OptimizeResult:
    """A run on the function in the form that the setting describes."""
    oracle: Oracle = _Derivatives(function)
    if setting.loss:
        oracle = _Residuals(function, setting.oracle_order, setting.has_sparse_jacobian)
    if setting.has_approx_hess:
        oracle = FunctionOracle(function.with_gauss_newton, jac=True, approx_hess=True)
    if setting.hess_calls:
        choices["hess_sparsity"] = np.ones((setting.n, setting.n))
    if setting.has_sparse_jacobian:
        choices.setdefault("approximator", "sparse_jacobian")
    choices |= {"order": setting.order, "tol": _TOL}
    if setting.jac_calls:
        pattern = np.ones((setting.n, setting.n))
        return least_squares(oracle, function.start, jac_sparsity=pattern, **choices)
    return minimize(oracle, function.start, **choices)


class _Steps:
    """Listens to a run, and keeps each tensor's entries as they were when it was used."""

    def __init__(self) -> None:
        self.seen: list[tuple[Step, Array]] = []

    @hookimpl
    def lazytaylor_step(self, step: Step | None) -> None:
        if step is not None:
            self.seen.append((step, np.array(step.model.tensor.dense())))


def models_of_a_run(setting: Setting) -> list[Model]:
    steps = _Steps()
    run(Hillside(setting.n), setting, method="fast_squares", max_iter=6, listeners=[steps])
    return [step.model for step, _ in steps.seen]


def run_twice(waves: Waves, setting: Setting, **choices: Any) -> list[tuple[Step, Array]]:
    """To the minimum. Returns the steps, each with its tensor's entries."""
    steps = _Steps()
    first = run(waves, setting, listeners=[steps], **choices)
    require(first.success, f"a run on an easy function failed: {first.message}")
    second = run(waves, setting, **choices)
    same = first.ncalls == second.ncalls and np.array_equal(first.x, second.x)
    require(same, "a second run differs from the first; `start` must forget the last run")
    return steps.seen
