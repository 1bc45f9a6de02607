"""Exceptions that mean "no value here"."""

import builtins
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lazytaylor._api.wrappers import ResidualWrapper, Wrapper
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.answers import unknown, unknown_jacobian
from lazytaylor._evaluation.evaluation import Evaluation, Request
from lazytaylor._plugins.loading import load

Kinds = tuple[type[Exception], ...]
_Output = Mapping[int, ArrayLike]


def caught_kinds(oracle: Oracle, given: Any) -> Kinds:
    """`given` is one class or several, each perhaps as a built-in's name or as module:name."""
    several = [] if given is None else given if isinstance(given, list | tuple) else [given]
    kinds = (*map(_kind, several), *oracle.problem_catch)
    return kinds and (*kinds, BrokenExecutor)  # which is what a crashed worker raises


def catching(oracle: Oracle, kinds: Kinds, starts: Array) -> Oracle:
    """Return the oracle with its failures turned into NaN, except at a row of `starts`."""
    if not kinds:
        return oracle
    squares = oracle.sum_of_squares
    return (_CatchingResiduals if squares else _Catching)(squares or oracle, kinds, starts)


def failed_point(
    oracle: Oracle, kinds: Kinds, starts: Array, request: Request, error: Exception
) -> Evaluation:
    """Return NaN for a call whose worker has failed, or raise as `catching` would."""
    if not is_caught(error, kinds) or (starts == request.x).all(axis=1).any():
        raise error
    n, orders = request.x.size, request.orders
    if not (oracle.sum_of_squares and orders):
        return Evaluation({order: unknown(request.x, order) for order in orders})
    derivatives = {order: unknown(request.x, order) for order in {0, *orders}}
    return Evaluation(
        derivatives, np.full(1, np.nan), unknown_jacobian(1, n) if 1 in orders else None
    )


def is_caught(error: Exception, kinds: Kinds) -> bool:
    """Return whether `catch` covers this error. It covers a `UsageError` only by name."""
    is_mistake = isinstance(error, UsageError)
    return any(
        isinstance(error, kind) and (issubclass(kind, UsageError) or not is_mistake)
        for kind in kinds
    )


def _kind(given: Any) -> type[Exception]:
    kind = given
    if isinstance(given, str):
        kind = load(given) if ":" in given else getattr(builtins, given, None)
    if not (isinstance(kind, type) and issubclass(kind, Exception)):
        raise UsageError(
            f"catch takes classes of exceptions, such as ValueError or module:Name, not {given!r}"
        )
    return kind


@dataclass
class _Catching(Wrapper):
    kinds: Kinds
    starts: Array

    def evaluate(self, x: Array, orders: Sequence[int]) -> _Output:
        return self._one(self.oracle.evaluate, x, orders)

    def evaluate_batch(self, xs: Array, orders: Sequence[int]) -> list[_Output]:
        return self._many(self.oracle.evaluate_batch, self.oracle.evaluate, xs, orders)

    def _one(self, ask: Callable[..., _Output], x: Array, orders: Sequence[int]) -> _Output:
        try:
            return ask(x.copy(), orders)
        except self.kinds as error:
            if not is_caught(error, self.kinds) or (self.starts == x).all(axis=1).any():
                raise
        if self.sum_of_squares:
            return {order: np.full((1, *x.shape * order), np.nan) for order in orders}
        return {order: unknown(x, order) for order in orders}

    def _many(self, ask_all: Any, ask: Any, xs: Array, orders: Sequence[int]) -> list[_Output]:
        try:
            return list(ask_all(xs.copy(), orders))
        except self.kinds:  # it does not say at which point
            return [self._one(ask, x, orders) for x in xs]


class _CatchingResiduals(_Catching, ResidualWrapper):
    def residuals(self, x: Array, orders: Sequence[int]) -> _Output:
        return self._one(self.oracle.residuals, x, orders)

    def residuals_batch(self, xs: Array, orders: Sequence[int]) -> list[_Output]:
        return self._many(self.oracle.residuals_batch, self.oracle.residuals, xs, orders)
