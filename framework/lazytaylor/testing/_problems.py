"""The functions that components are tried on, and runs on them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from lazytaylor._api.minimize import minimize
from lazytaylor._core.interfaces import Step
from lazytaylor._core.oracle import Oracle, ResidualOracle
from lazytaylor._core.records import Setting
from lazytaylor._core.tensors import Array
from lazytaylor._oracle.functions import FunctionOracle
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
    """φ = 1 − cos y − tilt·y: nonconvex, and L = 1 at any order. Only the plain one is a sum of
    squares."""

    def __init__(self, n: int, tilt: float = 0.0) -> None:
        self.rows = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
        self.start, self._tilt = np.resize([1.9, -0.8, 1.1], n), tilt

    def terms(self, y: Array, order: int) -> Array:
        line = {0: 1 - self._tilt * y, 1: -self._tilt}.get(order, 0.0)
        return np.asarray(line - np.cos(y + order * np.pi / 2))

    def roots(self, y: Array) -> tuple[Array, Array]:
        return 2 * np.sin(y / 2), np.cos(y / 2)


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

    def residuals(self, x: Array, orders: Sequence[int]) -> dict[int, Array]:
        found = self.function.residuals(x)
        return {order: found[order] for order in orders}


def kinds_of_setting(orders: Sequence[int], n: int) -> list[list[Setting]]:
    """Plain functions, sums of squares, with `approx_hess`, and with `hess_sparsity`."""
    waves = Waves(n)
    start, loss = waves.start, _Residuals(waves).loss
    return [
        [Setting(start, p, _HIGHEST, _TOL) for p in orders],
        [Setting(start, p, q, _TOL, loss=loss) for p in orders for q in (1, 0)],
        [Setting(start, p, 1, _TOL, has_approx_hess=True) for p in orders],
        [Setting(start, p, 1, _TOL, hess_calls=n) for p in orders],
    ]


def run(function: Ridges, setting: Setting, **choices: Any) -> OptimizeResult:
    """A run on the function in the form that the setting describes."""
    oracle: Oracle = _Derivatives(function)
    if setting.loss:
        oracle = _Residuals(function, setting.oracle_order)
    if setting.has_approx_hess:
        oracle = FunctionOracle(function.with_gauss_newton, jac=True, approx_hess=True)
    if setting.hess_calls:
        choices["hess_sparsity"] = np.ones((setting.n, setting.n))
    return minimize(oracle, function.start, order=setting.order, tol=_TOL, **choices)


class _Steps:
    """Listens to a run, and keeps each tensor's entries as they were when it was used."""

    def __init__(self) -> None:
        self.seen: list[tuple[Step, Array]] = []

    @hookimpl
    def lazytaylor_step(self, step: Step | None) -> None:
        if step is not None:
            self.seen.append((step, np.array(step.model.tensor.dense())))


def run_twice(setting: Setting, **choices: Any) -> list[tuple[Step, Array]]:
    """On `Waves`, to its minimum. Returns the steps, each with its tensor's entries."""
    steps, waves = _Steps(), Waves(setting.n)
    first = run(waves, setting, listeners=[steps], **choices)
    require(first.success, f"a run on an easy function failed: {first.message}")
    second = run(waves, setting, **choices)
    same = first.ncalls == second.ncalls and np.array_equal(first.x, second.x)
    require(same, "a second run differs from the first; `start` must forget the last run")
    return steps.seen
