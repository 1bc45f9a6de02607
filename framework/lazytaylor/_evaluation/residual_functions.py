"""The oracle made of a residual function in SciPy's style."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lazytaylor._core.checks import function, length
from lazytaylor._core.oracle import ResidualOracle
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.answers import real_array, unknown_jacobian
from lazytaylor._evaluation.functions import asks_for_differences, unstacked
from lazytaylor._evaluation.losses import Rho, checked_loss, robust_loss
from lazytaylor._evaluation.outputs import Unpacking, separated

_KEYS = ("residuals", "jacobian")


class ResidualFunctionOracle(ResidualOracle):
    """An oracle from `fun` and `jac`, with a `loss`, as `least_squares` takes them."""

    def __init__(
        self,
        fun: Callable[..., Any],
        args: Sequence[Any] = (),
        *,
        jac: Callable[..., Any] | bool | str | None = None,
        loss: str | Rho = "linear",
        f_scale: float = 1.0,
        vectorized: bool = False,
    ) -> None:
        self._fun, self._args, self._vectorized = function("fun", fun), tuple(args), vectorized
        if not (callable(jac) or jac is True or asks_for_differences(jac)):
            raise UsageError(f"jac must be a function, True, '2-point' or None, not {jac!r}")
        self._jac, self._paired = jac if callable(jac) else None, jac is True
        self._rho, self._f_scale = checked_loss(loss), length("f_scale", f_scale)

    @property
    def order(self) -> int:
        return int(self._paired or self._jac is not None)

    @property
    def batched(self) -> bool:
        return self._vectorized

    def by_name(self, wrap: Callable[[Any], Callable[..., Any]]) -> ResidualOracle:
        named = copy.copy(self)
        named._fun, named._jac = wrap(Unpacking(self._fun, _KEYS)), self._jac and wrap(self._jac)
        return named

    def loss(self, residuals: Array) -> tuple[float, Array, Array]:
        if self._rho is None:
            return super().loss(residuals)
        return robust_loss(self._rho, self._f_scale, residuals)

    def residuals(self, x: Array, orders: Sequence[int]) -> Mapping[int, ArrayLike]:
        return self.residuals_batch(x[None], orders)[0] if self.batched else self._call(x, orders)

    def residuals_batch(self, xs: Array, orders: Sequence[int]) -> list[Mapping[int, ArrayLike]]:
        if not self._vectorized:
            return super().residuals_batch(xs, orders)
        return unstacked(self._call(xs, orders), len(xs))

    def _call(self, x: Array, orders: Sequence[int]) -> dict[Any, Any]:
        output, outputs = separated(self._fun(x.copy(), *self._args), _KEYS, self._paired)
        return self._parts(output, x, orders) | outputs

    def _parts(self, output: Any, x: Array, orders: Sequence[int]) -> dict[int, Any]:
        if self._paired and isinstance(output, tuple | list) and len(output) == 2:
            return dict(enumerate(output))
        if 1 not in orders and not self._paired:
            return {0: output}
        found = {0: output.copy() if np.ma.is_masked(output) else real_array(output, "residuals")}
        if not (np.isfinite(found[0]).all() or self._vectorized):
            # Outside the domain the Jacobian is of no use, and might well raise.
            return found | {1: unknown_jacobian(found[0].size or 1, x.size)}
        if self._jac is None:
            raise UsageError("with jac=True, fun must return a pair (residuals, Jacobian)")
        return found | {1: self._jac(x.copy(), *self._args)}
