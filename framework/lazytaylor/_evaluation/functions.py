"""The oracle made of functions in SciPy's style."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lazytaylor._core.checks import function
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.answers import real_array, unknown
from lazytaylor._evaluation.outputs import Unpacking, separated

_KEYS = ("value", "gradient")


def asks_for_differences(given: object) -> bool:
    return isinstance(given, str | bool | None) and given in (
        None,
        False,
        "2-point",
        "3-point",
        "cs",
    )


def unstacked(stacks: Mapping[Any, Any], rows: int) -> list[Mapping[int, ArrayLike]]:
    """One answer for each point, from what vectorized functions have returned."""
    if "outputs" in stacks:
        raise UsageError("with vectorized=True, fun cannot return a dict")
    for shape in map(np.shape, stacks.values()):
        if shape[:1] != (rows,):
            raise UsageError(
                f"with vectorized=True the functions must return one answer for each of "
                f"the {rows} rows, but one returned shape {shape}"
            )
    return [{i: stack[row] for i, stack in stacks.items()} for row in range(rows)]


class FunctionOracle(Oracle):
    """An oracle from `fun`, `jac`, `hess`, `hessp` and `approx_hess`, as `minimize` takes them.

    If `vectorized`, each takes a matrix with one point a row, and returns one answer a row.
    """

    _tripled = False  # also for a pickle of release 77477a0
    _approx_hess: Callable[..., Any] | None = None
    _hessp: Callable[..., Any] | None = None

    def __init__(
        self,
        fun: Callable[..., Any],
        args: Sequence[Any] = (),
        *,
        jac: Callable[..., Any] | bool | str | None = None,
        hess: Callable[..., Any] | str | None = None,
        hessp: Callable[..., Any] | None = None,
        approx_hess: Callable[..., Any] | bool | None = None,
        vectorized: bool = False,
    ) -> None:
        if not callable(fun):
            raise UsageError(f"fun must be a function, not {fun!r}")
        for name, given in (("jac", False if jac is True else jac), ("hess", hess)):
            if not (callable(given) or asks_for_differences(given)):
                raise UsageError(f"{name} must be a function or None, not {given!r}")
        self._paired = jac is True
        if callable(hess) and not (self._paired or callable(jac)):
            raise UsageError("hess is given without jac; give both")
        self._functions = [fun] + [f for f in (fun if self._paired else jac, hess) if callable(f)]
        self._tripled = approx_hess is True
        self._approx_hess = approx_hess if callable(approx_hess) else None
        if not (self.has_approx_hess or approx_hess is None or approx_hess is False):
            raise UsageError(f"approx_hess must be a function or True, not {approx_hess!r:.80}")
        if self.has_approx_hess and self.order != 1:
            raise UsageError("approx_hess goes with jac, and takes the place of hess")
        if self._tripled and not self._paired:
            raise UsageError("approx_hess=True means that fun returns all three; add jac=True")
        if hessp is not None and self.order < 2:  # as in SciPy, hess takes its place
            self._hessp = function("hessp", hessp)
            if not self.order:
                raise UsageError("hessp is given without jac; give both")
            if self.has_approx_hess or vectorized:
                raise UsageError("hessp does not go with approx_hess or vectorized")
        self._args = tuple(args)
        self._vectorized = vectorized

    @property
    def order(self) -> int:
        return len(self._functions) - 1

    @property
    def has_approx_hess(self) -> bool:
        return self._tripled or self._approx_hess is not None

    @property
    def may_be_sparse(self) -> bool:
        return self.order == 2 and not self._vectorized

    @property
    def has_hessp(self) -> bool:
        return self._hessp is not None

    def hessian_times(self, x: Array, vector: Array) -> Any:
        assert self._hessp
        return self._hessp(x, vector, *self._args)

    @property
    def batched(self) -> bool:
        return self._vectorized

    def by_name(self, wrap: Callable[[Any], Callable[..., Any]]) -> Oracle:
        named = copy.copy(self)
        named._functions = list(map(wrap, self._functions))
        named._functions[0] = wrap(Unpacking(self._functions[0], _KEYS))
        named._approx_hess = self._approx_hess and wrap(self._approx_hess)
        named._hessp = self._hessp and wrap(self._hessp)
        return named

    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[int, ArrayLike]:
        if self._vectorized:
            return self.evaluate_batch(x[None], orders)[0]
        return self._call(x, orders)

    def evaluate_batch(self, xs: Array, orders: Sequence[int]) -> list[Mapping[int, ArrayLike]]:
        if not self._vectorized:
            return super().evaluate_batch(xs, orders)
        return unstacked(self._call(xs, orders), len(xs))

    def _call(self, x: Array, orders: Sequence[int]) -> dict[Any, Array]:
        # Each function gets its own x and is copied at once: they may overwrite and share arrays.
        found: dict[Any, Array] = {}
        for order in orders:
            if order in found:
                continue
            if order and _is_outside(found):
                found[order] = unknown(x, order)
            elif order < 1 + self._paired:
                output = self._functions[0](x.copy(), *self._args)
                output, outputs = separated(output, _KEYS, self._paired)
                found |= self._parts(output, x) if self._paired else {0: real_array(output, 0)}
                found |= outputs
            else:
                found[order] = real_array(self._functions[order](x.copy(), *self._args), order)
        if self._approx_hess and 1 in found and not _is_outside(found):
            found["approx_hess"] = real_array(
                self._approx_hess(x.copy(), *self._args), "approx_hess"
            )
        return found

    def _parts(self, output: Any, x: Array) -> dict[Any, Array]:
        if isinstance(output, tuple | list) and len(output) == 2 + self._tripled:
            found: dict[Any, Array] = {0: real_array(output[0], 0), 1: real_array(output[1], 1)}
            if self._tripled and not _is_outside(found):
                found["approx_hess"] = real_array(output[2], "approx_hess")
            return found
        if np.isscalar(output) and not np.isfinite(real_array(output, 0)):
            return {0: real_array(output, 0), 1: np.full(x.shape, np.nan)}
        if self._tripled:
            raise UsageError("with approx_hess=True, fun must return (value, gradient, matrix)")
        raise UsageError("with jac=True, fun must return a pair (value, gradient)")


def _is_outside(found: Mapping[Any, Array]) -> bool:
    """Outside f's domain the derivatives are of no use, and might well raise."""
    return 0 in found and not any(map(math.isfinite, found[0].flat))
