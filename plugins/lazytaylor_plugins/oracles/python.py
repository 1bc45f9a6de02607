"""This oracle calls the user's own Python functions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from lazytaylor import (
    Array,
    FunctionOracle,
    Oracle,
    ResidualFunctionOracle,
    ResidualOracle,
    UsageError,
    load,
)


def resolve(given: Any) -> Any:
    """Load what a string refers to in a file or module, and return anything else as it is."""
    return load(given) if isinstance(given, str) else given


class Delegate(Oracle):
    """This oracle forwards everything to another, which a subclass makes from its options."""

    _oracle: Oracle

    @property
    def sum_of_squares(self) -> ResidualOracle | None:
        return self._oracle.sum_of_squares

    @property
    def order(self) -> int:
        return self._oracle.order

    @property
    def has_approx_hess(self) -> bool:
        return self._oracle.has_approx_hess

    @property
    def may_be_sparse(self) -> bool:
        return self._oracle.may_be_sparse

    @property
    def has_hessp(self) -> bool:
        return self._oracle.has_hessp

    def hessian_times(self, x: Array, vector: Array) -> ArrayLike:
        return self._oracle.hessian_times(x, vector)

    @property
    def batched(self) -> bool:
        return self._oracle.batched

    def abort(self) -> None:
        self._oracle.abort()

    def by_name(self, wrap: Callable[[Any], Callable[..., Any]]) -> Oracle:
        return self._oracle.by_name(wrap)

    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[int, ArrayLike]:
        return self._oracle.evaluate(x, orders)

    def evaluate_batch(self, xs: Array, orders: Sequence[int]) -> list[Mapping[int, ArrayLike]]:
        return self._oracle.evaluate_batch(xs, orders)


@dataclass
class UserOracle(Oracle):
    fun: str | Callable[..., Any] | None = None
    x0: list[float] | dict[str, Any] | float | str | None = None
    args: list[Any] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._load("fun", self.fun)

    def _load(self, key: str, given: Any) -> None:
        if given is None:
            raise UsageError("oracle.fun is missing: give path/to/model.py:name or module:name")
        self._fun, self._x0 = resolve(given), resolve(self.x0)
        if not callable(self._fun):
            raise UsageError(f"oracle.{key}={given} is not a function")

    @property
    def start_point(self) -> Any:
        return self._x0


@dataclass
class Python(UserOracle, Delegate):
    """Call your own `fun`, `jac` and `hess`, each as path/to/model.py:name or module:name.

    `jac=true` means that `fun` returns both, and `hessp` and `approx_hess` are as in `minimize`.
    `x0` is a list, a dict, or such a reference too. For a sum of squares give `residuals` in place
    of `fun`; `jac` is then their Jacobian, and `loss` and `f_scale` are those of `least_squares`.
    `plot` is a function like `fun` that returns ``{name: (times, measured, fitted)}``, for the
    report.
    """

    jac: str | bool | Callable[..., Any] | None = None
    hess: str | Callable[..., Any] | None = None
    vectorized: bool = False
    residuals: str | Callable[..., Any] | None = None
    loss: str = "linear"
    f_scale: float = 1.0
    approx_hess: str | bool | Callable[..., Any] | None = None
    plot: str | Callable[..., Any] | None = None
    hessp: str | Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        self._plot = resolve(self.plot)
        if self.residuals is None:
            if self.loss != "linear":
                raise UsageError("oracle.loss goes with oracle.residuals, not with oracle.fun")
            super().__post_init__()
            keys = "jac", "hess", "hessp", "approx_hess"
            given = {key: resolve(getattr(self, key)) for key in keys}
            self._oracle = FunctionOracle(self._fun, self.args, vectorized=self.vectorized, **given)
            return
        if self.fun is not None or self.hess is not None or self.hessp or self.approx_hess:
            raise UsageError("oracle.residuals takes the place of oracle.fun and of any Hessian")
        self._load("residuals", self.residuals)
        robust: dict[str, Any] = {"loss": self.loss, "f_scale": self.f_scale}
        self._oracle = ResidualFunctionOracle(
            self._fun, self.args, jac=resolve(self.jac), vectorized=self.vectorized, **robust
        )

    def curves(self, params: Any) -> Mapping[str, Sequence[ArrayLike]]:
        return self._plot(params, *self.args) if self._plot else {}
