"""The conformance kit: check a component against its contract, in your own test suite."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lazytaylor._api.layout import ByName, Layout
from lazytaylor._api.minimize import minimize
from lazytaylor._core.box import checked_box
from lazytaylor._core.interfaces import Step, StepSizeAdapter, SubproblemSolver, TensorApproximator
from lazytaylor._core.model import Model, Proposal
from lazytaylor._core.oracle import Oracle, ResidualOracle
from lazytaylor._core.records import Setting
from lazytaylor._core.sparse import densified
from lazytaylor._core.tensors import Array, DenseTensor, Tensor, contract, norm, rescale, symmetrize
from lazytaylor._oracle.answers import JACOBIAN, RESIDUALS, ask, ask_batch, describe
from lazytaylor._oracle.functions import FunctionOracle
from lazytaylor._plugins.hooks import hookimpl

__all__ = ["check"]

_N = 3
_TOL = 1e-3
_ROOM = 0.03  # of a variable's size: what the probes need on each side
_ROUNDING = 1e-9  # relative
_DIFFERENCE_ERROR = 1e-5  # relative; what the best of several central differences must reach


def check(
    component: Any, *, orders: Sequence[int] = (1, 2, 3), x0: ArrayLike | None = None
) -> None:
    """Raise AssertionError, with the reason, if a component breaks its contract.

    Parameters
    ----------
    component : Oracle, TensorApproximator, SubproblemSolver or StepSizeAdapter
    orders : sequence of int
        The orders to try. Those that it refuses are skipped, but it must take one. A component
        that takes only sums of squares is tried on one, with and without its Jacobian; one that
        needs `approx_hess` or `hess_sparsity` gets that.
    x0 : array_like, optional
        Where to check an oracle that has no start point.

    Examples
    --------
    >>> import lazytaylor
    >>> check(lazytaylor.component("approximator", "forward_fd"))
    """
    __tracebackhide__ = True
    if isinstance(component, Oracle):
        with _blaming(type(component).__name__):
            _check_oracle(component, max(orders), component.start_point if x0 is None else x0)
        return
    checks: dict[type, Callable[[Any, Setting], None]] = {
        TensorApproximator: _check_approximator,
        SubproblemSolver: _check_solver,
        StepSizeAdapter: _check_adapter,
    }
    kind = next((kind for kind in checks if isinstance(component, kind)), None)
    _require(kind is not None, f"{component!r} is not an instance of one of the four interfaces")
    assert kind is not None
    start = np.array(_Waves.start_point)
    plain = [Setting(start, p, _Waves.order, _TOL) for p in orders]
    squares = [
        Setting(start, p, q, _TOL, loss=_WaveResiduals(q).loss) for p in orders for q in (1, 0)
    ]
    approximate = [Setting(start, p, 1, _TOL, has_approx_hess=True) for p in orders]
    patterned = [Setting(start, p, 1, _TOL, hess_calls=_N) for p in orders]
    kinds = (_taken(component, settings) for settings in (plain, squares, approximate, patterned))
    taken = next(filter(None, kinds), [])
    _require(bool(taken), f"it refuses every order in {list(orders)}")
    for setting in taken:
        with _blaming(f"{type(component).__name__} at order {setting.order}"):
            checks[kind](component, setting)


def _taken(component: Any, settings: list[Setting]) -> list[Setting]:
    return [setting for setting in settings if component.refusal(setting) is None]


def _require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise AssertionError(otherwise)


@contextmanager
def _blaming(who: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise AssertionError(f"{who}: {error}") from error


def _close(a: Array, b: Array, size: float = 0.0) -> bool:
    return a.shape == b.shape and norm(a - b) <= _ROUNDING * (norm(b) + size)


class _Waves(Oracle):
    """Σ (1 − cos⟨aᵢ, x⟩) with orthonormal aᵢ: nonconvex, not separable, and L = 1 at any order."""

    rows = np.linalg.qr(np.random.default_rng(0).standard_normal((_N, _N)))[0]
    order = 8
    start_point = (1.9, -0.8, 1.1)

    def evaluate(self, x: Array, orders: Sequence[int]) -> dict[int, Array]:
        found = {}
        for order in orders:
            terms = (order == 0) - np.cos(self.rows @ x + order * np.pi / 2)
            for _ in range(order):
                terms = np.einsum("i...,ij->i...j", terms, self.rows)
            found[order] = terms.sum(axis=0)
        return found


@dataclass
class _WaveResiduals(ResidualOracle):
    """The same f, as ½ Σ (2·sin(⟨aᵢ, x⟩/2))²."""

    order: int = 1
    start_point = _Waves.start_point

    def residuals(self, x: Array, orders: Sequence[int]) -> dict[int, Array]:
        halves = _Waves.rows @ x / 2
        found = {0: 2 * np.sin(halves), 1: np.cos(halves)[:, None] * _Waves.rows}
        return {order: found[order] for order in orders}


def _waves_with_gauss_newton(x: Array) -> tuple[Array, Array, Array]:
    residuals, jacobian = _WaveResiduals().residuals(x, [0, 1]).values()
    return residuals @ residuals / 2, residuals @ jacobian, jacobian.T @ jacobian


class _Steps:
    """Listens to a run, and keeps each tensor's entries as they were when it was used."""

    def __init__(self) -> None:
        self.seen: list[tuple[Step, Array]] = []

    @hookimpl
    def lazytaylor_step(self, step: Step | None) -> None:
        if step is not None:
            self.seen.append((step, np.array(step.model.tensor.dense())))


def _run_twice(setting: Setting, **choices: Any) -> list[tuple[Step, Array]]:
    steps = _Steps()
    oracle: Oracle = _WaveResiduals(setting.oracle_order) if setting.loss else _Waves()
    if setting.has_approx_hess:
        oracle = FunctionOracle(_waves_with_gauss_newton, jac=True, approx_hess=True)
    if setting.hess_calls:
        choices["hess_sparsity"] = np.ones((_N, _N))
    first, second = (
        minimize(oracle, setting.x0, order=setting.order, tol=_TOL, listeners=listeners, **choices)
        for listeners in ([steps], [])
    )
    _require(first.success, f"a run on an easy function failed: {first.message}")
    same = first.ncalls == second.ncalls and np.array_equal(first.x, second.x)
    _require(same, "a second run differs from the first; `start` must forget the last run")
    return steps.seen


def _check_oracle(oracle: Oracle, highest: int, x0: ArrayLike | None) -> None:
    layout, random = Layout(x0), np.random.default_rng(0)
    start, bounds = layout.x0, layout.bounds(oracle.problem_bounds)
    if layout.names:
        oracle = oracle.by_name(partial(ByName, layout, np.zeros(start.size, bool)))
    orders = list(range(min(oracle.order, highest) + 1))
    sizes = np.where(start == 0, 1.0, np.abs(start))
    if (box := checked_box(bounds, start.size)) is not None:
        sizes = np.minimum(sizes, box.upper - box.lower)
        start = np.clip(start, box.lower + _ROOM * sizes, box.upper - _ROOM * sizes)
    points = np.array([start, start + 0.01 * sizes * random.uniform(0.5, 1, start.size)])
    for x, in_batch in zip(points, ask_batch(oracle, points, orders), strict=True):
        answer, direction = ask(oracle, x, orders), sizes * random.uniform(0.5, 1, start.size)
        for order in orders:
            derivative, name = densified(answer[order]), f"the derivative of order {order}"
            _require(np.isfinite(derivative).all(), f"{name} is not finite at {x}")
            _require(
                _close(densified(ask(oracle, x, [order])[order]), derivative),
                f"{name} is not repeatable",
            )
            _require(_close(densified(in_batch[order]), derivative), f"{name} differs in a batch")
            _require(_close(symmetrize(derivative), derivative), f"{name} is not symmetric")
            if order:
                _check_slope(oracle, x, direction, derivative, order - 1, name)
        if JACOBIAN in answer:  # a wrong row hides in the gradient where its residual is small
            _check_slope(oracle, x, direction, answer[JACOBIAN], RESIDUALS, describe(JACOBIAN))


def _check_slope(
    oracle: Oracle, x: Array, direction: Array, derivative: Array, below: int, name: str
) -> None:
    def at(t: float) -> Array:
        return densified(ask(oracle, x + t * direction, [below])[below])

    steps = 10.0 ** -np.arange(2, 8)
    errors = [norm((at(h) - at(-h)) / (2 * h) - derivative @ direction) for h in steps]
    size = norm(derivative) * norm(direction) + _DIFFERENCE_ERROR * norm(at(0.0))
    fits = np.nanmin(errors) <= _DIFFERENCE_ERROR * size + _ROUNDING
    _require(fits, f"{name} disagrees with differences of the one below, at {x}")


def _check_approximator(approximator: TensorApproximator, setting: Setting) -> None:
    method, p = "paper" if approximator.accurate else "fast", setting.order
    for step, entries in _run_twice(setting, method=method, approximator=approximator):
        tensor = step.model.tensor
        _require(entries.shape == (_N,) * p, f"the tensor has shape {entries.shape}")
        _require(np.isfinite(entries).all(), "the tensor is not finite")
        _require(
            np.array_equal(tensor.dense(), entries), "a tensor changed after it was handed out"
        )
        _check_tensor(tensor, entries)
        if approximator.accurate and step.index == 0:
            unscaled = entries if tensor.scale is None else rescale(entries, 1 / tensor.scale)
            error = norm(unscaled - _Waves().evaluate(step.origin.x, [p])[p])
            # The lemma's bound, carried from the operator norm to the Frobenius norm.
            allowed = _N ** (p / 2) * step.block.fd_step / 2 + 1e-6
            _require(
                error <= allowed,
                f"a new tensor is off by {error:.2g}, where h allows {allowed:.2g}; if that is by "
                "design, set `accurate = False`",
            )


def _check_tensor(tensor: Tensor, entries: Array) -> None:
    vector, size = np.array([0.3, -1.1, 0.7]), norm(entries)
    _require(_close(symmetrize(entries), entries), "`dense` is not symmetric")
    for times in range(1, entries.ndim + 1):
        product = np.asarray(tensor.contract(vector, times))
        expected = contract(entries, vector, times)
        _require(_close(product, expected, size), f"`contract` is wrong for times={times}")
    if entries.ndim == 2:
        values, vectors, rest = tensor.spectrum
        rebuilt = vectors * (values - rest) @ vectors.T + rest * np.eye(_N)
        _require(_close(rebuilt, entries, rest), "`spectrum` is not that of `dense`")


def _check_solver(solver: SubproblemSolver, setting: Setting) -> None:
    p, random = setting.order, np.random.default_rng(0)
    solver.setting = setting
    solver.start(setting)
    for sigma in np.repeat([0.1, 1.0, 100.0], 10):
        parts = [symmetrize(random.standard_normal((_N,) * order)) for order in range(1, p + 1)]
        for part in parts:
            part.flags.writeable = False
        model = Model(parts[:-1], DenseTensor(parts[-1], symmetric=True), float(sigma))
        proposal = solver.solve(model)
        _require(isinstance(proposal, Proposal), "`solve` must return `model.propose(step)`")
        step = proposal.step
        _require(step.shape == (_N,) and np.isfinite(step).all(), f"the step is {step}")
        _require(proposal.predicted > 0, "the step promises no decrease")
        flat = (
            norm(model.gradient(step)) <= sigma / (2 * factorial(p)) * norm(step) ** p + _ROUNDING
        )
        meets = flat and model.value(step) <= 0
        _require(meets or not proposal.certified, "it certifies a step that fails the conditions")
        _require(
            proposal.certified or not solver.certifies,
            "it misses the paper's conditions on a benign model; if that is by design, set "
            "`certifies = False`",
        )
    _run_twice(setting, method="paper", solver=solver)


def _check_adapter(adapter: StepSizeAdapter, setting: Setting) -> None:
    for step, _ in _run_twice(setting, method="paper", adapter=adapter):
        _require(0 < step.model.sigma < np.inf, f"σ is {step.model.sigma}")
