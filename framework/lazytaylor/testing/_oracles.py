"""Check that an oracle is repeatable, and that its derivatives are right near and far from x0."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, minimize

from lazytaylor._api.layout import ByName, Layout
from lazytaylor._core.box import Box, checked_box
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.sparse import densified
from lazytaylor._core.tensors import Array, Mask, symmetrize
from lazytaylor._evaluation.answers import ask, ask_batch
from lazytaylor._evaluation.evaluation import Evaluation
from lazytaylor.testing._assertions import close, require
from lazytaylor.testing._derivatives import DerivativeCheck, OracleOutputs, Region

_ROOM = 0.03  # of a variable's size: what the probes need on each side
_DESCENT = 30  # calls
_FARTHEST = 10.0  # times a variable's size
_GROUPS = 16
# A simulation's derivatives are seldom better than this, and its tolerances suit the start.
_START, _NEAR = Region("at the start", _GROUPS, 1e-4), Region("near the start", 100, 1e-4)
_FAR = Region(
    "away from the start",
    _GROUPS,
    3e-3,
    ". If f is not meant for such a point, return NaN there or set `problem_bounds`",
)
_OTHER_SIGN = _FAR._replace(name=f"{_FAR.name}, where a variable has changed its sign")
_DOWNHILL = _FAR._replace(name=f"{_FAR.name}, downhill")


@dataclass
class _Domain:
    oracle: Oracle
    orders: list[int]
    box: Box
    positive: Mask  # the variables on a log scale

    def answer(self, x: Array, orders: list[int] | None = None) -> Evaluation | None:
        """Return the evaluation, or None if x is outside the domain or the oracle raises there."""
        if not self.box.contains(x):
            return None
        try:
            with warnings.catch_warnings(action="ignore"):
                answer = ask(self.oracle, x, orders or self.orders)
        except Exception:
            return None
        return answer if np.isfinite(answer.f) else None

    def sizes(self, x: Array) -> Array:
        return np.minimum(np.where(x == 0, 1.0, np.abs(x)), self.box.upper - self.box.lower)

    def inside(self, start: Array, target: Array, random: np.random.Generator) -> Array:
        """Return the target, moved inside any bounds that it violates."""
        target = np.where(self.positive, np.abs(target), target)
        edge = self.box.clip(target)
        short = start + random.uniform(0.6, 0.95, start.size) * (edge - start)
        return np.where(edge == target, target, short)

    def towards(self, start: Array, target: Array) -> Array:
        """Return the start with as many variables moved to the target as the domain allows."""
        if self.answer(target) is not None:
            return target
        x = start
        for group in np.array_split(np.arange(x.size), min(x.size, _GROUPS)):
            moved = x.copy()
            moved[group] = target[group]
            x = x if self.answer(moved) is None else moved
        return x

    def downhill(self, start: Array) -> Array:
        """Return the lowest point of a short descent, as an example of where a run goes."""
        sizes, lowest = self.sizes(start), [(np.inf, start)]

        def scaled(u: Array) -> tuple[float, Array]:
            x = self.box.clip(start + sizes * u)
            answer = self.answer(x, [0, 1]) if (x[self.positive] > 0).all() else None
            if answer is None or not np.isfinite(answer.derivatives[1]).all():
                return np.inf, np.zeros(u.size)
            lowest.append((answer.f, x))
            return answer.f, sizes * answer.derivatives[1]

        room = Bounds(*((side - start) / np.where(sizes, sizes, 1) for side in self.box))
        limit = {"maxfun": _DESCENT}
        minimize(scaled, 0 * start, jac=True, method="L-BFGS-B", bounds=room, options=limit)
        return min(lowest, key=lambda pair: pair[0])[1]

    def missing_derivatives(self, x: Array) -> Iterator[str]:
        """Yield a warning if f has a value at x but no derivative, unless that overflows."""
        if (value := self.answer(x, [0])) is None:
            return
        there = f"at x = {x}, where f is {value.f:.6g}; a run cannot go there"
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(over="raise"):
                answer = ask(self.oracle, x, self.orders)
        except (FloatingPointError, OverflowError):
            return
        except Exception as error:
            yield f"its derivatives raise {error!r} {there}"
            return
        for order in self.orders[1:]:
            derivative = densified(answer.derivatives[order])
            for entry in np.argwhere(np.isnan(derivative))[:1]:
                yield f"entry {entry.tolist()} of the derivative of order {order} is NaN {there}"


def check_oracle(oracle: Oracle, highest: int, x0: ArrayLike | None) -> Iterator[str]:
    layout, random = Layout(x0), np.random.default_rng(0)
    n, bounds = layout.x0.size, layout.bounds(oracle.problem_bounds)
    box = checked_box(bounds, n) or Box(np.full(n, -np.inf), np.full(n, np.inf))
    positive = layout.chosen(oracle.problem_log_scale, "log_scale")
    if layout.names:
        oracle = oracle.by_name(partial(ByName, layout, np.zeros(n, bool)))
    domain = _Domain(oracle, list(range(min(oracle.order, highest) + 1)), box, positive)
    sizes = domain.sizes(layout.x0)
    start = np.clip(layout.x0, box.lower + _ROOM * sizes, box.upper - _ROOM * sizes)
    near = np.array([start, start + 0.01 * sizes * random.uniform(0.5, 1, n)])
    for x, in_batch in zip(near, ask_batch(oracle, near, domain.orders), strict=True):
        _check_answer(oracle, x, domain.orders, in_batch)
    if len(domain.orders) == 1:
        return
    product = oracle.hessian_times if oracle.has_hessp and highest > 1 else None
    outputs = OracleOutputs(domain.answer, product, layout.names, ask(oracle, start, domain.orders))
    missing: list[str] = []
    with np.errstate(all="ignore"):
        DerivativeCheck(outputs, near[0], sizes, _START).check()
        DerivativeCheck(outputs, near[1], sizes, _NEAR).check()
        for far in _far_targets(start, random):
            target = domain.inside(start, far, random)
            missing = missing or list(domain.missing_derivatives(target))
            if (x := domain.towards(start, target)) is not start:
                has_other_sign = (x * start < 0) | (x < 0) & (start == 0)
                DerivativeCheck(
                    outputs, x, domain.sizes(x), _OTHER_SIGN if has_other_sign.any() else _FAR
                ).check()
        x = domain.downhill(start)
        x = x + 0.01 * (start - x)  # at a minimum, a gradient with a wrong factor is right
        DerivativeCheck(outputs, x, domain.sizes(x), _DOWNHILL).check()
    yield from missing


def _far_targets(start: Array, random: np.random.Generator) -> Iterator[Array]:
    """Yield points that scale each variable up and down, with either sign.

    A variable that starts small is scaled up much more.
    """
    base = np.where(start == 0, 1.0, start)
    most = np.clip(_FARTHEST / np.abs(base), _FARTHEST, _FARTHEST**3)
    for factors in ([2], [0.2], most, [-1], [0.5, -0.5], [-3, 3], [-10, -10, 0.1, 0.1]):
        yield base * np.resize(factors, start.size) * random.uniform(0.7, 1, start.size)


def _check_answer(oracle: Oracle, x: Array, orders: list[int], in_batch: Evaluation) -> None:
    answer = ask(oracle, x, orders)
    for order in orders:
        derivative, name = densified(answer.derivatives[order]), f"the derivative of order {order}"
        require(np.isfinite(derivative).all(), f"{name} is not finite at {x}")
        alone = densified(ask(oracle, x, [order]).derivatives[order])
        require(close(alone, derivative), f"{name} is not repeatable")
        require(
            close(densified(in_batch.derivatives[order]), derivative), f"{name} differs in a batch"
        )
        require(close(symmetrize(derivative), derivative), f"{name} is not symmetric")
