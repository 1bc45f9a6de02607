"""From the user's `features` to a problem with a moved start and other variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pluggy
from numpy.typing import ArrayLike

from lazytaylor._api.wrappers import ResidualWrapper, Wrapper
from lazytaylor._core.box import Box
from lazytaylor._core.feature import Feature
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.sparse import densified, is_sparse, rescaled, times_columns
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array, Mask, rescale
from lazytaylor._evaluation.answers import ask, ask_batch
from lazytaylor._evaluation.evaluation import Evaluation
from lazytaylor._evaluation.features import Features, checked_shape
from lazytaylor._plugins.options import construct, options_of
from lazytaylor._plugins.registry import offers


def switched_on(given: Any) -> dict[str, Any]:
    """Return the entries of `features` that are neither None nor False."""
    if not isinstance(given, Mapping | None):
        raise UsageError(f"features must be a dict, such as {{'noise': 1e-6}}, not {given!r:.80}")
    return {k: v for k, v in (given or {}).items() if v is not None and v is not False}


def chosen_features(manager: pluggy.PluginManager, given: Any, seed: int) -> Features | None:
    """Make the features. They apply in the order in which they are offered, and objects last."""
    if given is None or not (values := switched_on(given)):
        return None
    known, chosen = offers(manager, "feature"), {}
    for name in dict.fromkeys([*(name for name in known if name in values), *values]):
        if isinstance(value := values[name], Feature):
            chosen[name] = value
            continue
        if name not in known:
            raise UsageError.unknown("feature", str(name), known)
        if not isinstance(value, Mapping):
            first = list(options_of(known[name].cls))[:1]
            if not first and value is not True:
                raise UsageError(f"features.{name} must be true or false, not {value!r}")
            value = {} if value is True else {first[0]: value}
        chosen[name] = construct(f"features.{name}", known[name].cls, value)
    return Features(chosen, seed)


def moved_start(features: Features, x0: Array, box: Box | None, logs: Mask) -> Array:
    x = x0
    for name, feature in features.chosen.items():
        moved = feature.move_start(x.copy(), features.random(name, "start", x0))
        x = checked_shape(np.asarray(moved, float), name, "move_start", x0.shape)
    x = x if box is None else box.clip(x)
    return np.where(logs & (x <= 0), x0, x)


@dataclass(frozen=True)
class LinearMap:
    """x = A·y, from the solver's variables to the oracle's. A vector stands for a diagonal A."""

    matrix: Array
    box: Box | None  # in x

    @classmethod
    def of(cls, features: Features, x0: Array, box: Box | None, logs: Mask) -> "LinearMap | None":
        is_bounded = logs if box is None else logs | np.isfinite(box).any(axis=0)
        whole: Array | None = None
        for name, feature in features.chosen.items():
            random = features.random(name, "variables", x0)
            if (given := feature.change_variables(is_bounded.copy(), random)) is None:
                continue
            shapes = x0.shape, x0.shape * 2
            part = checked_shape(np.asarray(given, float), name, "change_variables", *shapes)
            if not _keeps_the_box(part, is_bounded):
                raise UsageError(f"features.{name} mixes or reverses variables that have bounds")
            whole = part if whole is None else _product(whole, part)
        return None if whole is None else cls(whole, box)

    @property
    def is_diagonal(self) -> bool:
        return self.matrix.ndim == 1

    def to_x(self, y: Array) -> Array:
        """Map a point, or each row. Rounding must not take it across a bound."""
        x = self.times(y)
        return x if self.box is None else self.box.clip(x)

    def to_y(self, xs: Array) -> Array:
        ys: Any = xs / self.matrix if self.is_diagonal else np.linalg.solve(self.matrix, xs.T).T
        return np.asarray(ys) if (box := self.box_in_y) is None else box.clip(ys)

    @property
    def box_in_y(self) -> Box | None:
        if self.box is None:
            return None
        diagonal = self.matrix if self.is_diagonal else np.diag(self.matrix)
        factors = np.where(diagonal > 0, diagonal, 1.0)  # the others have no bounds
        return Box(self.box.lower / factors, self.box.upper / factors)

    def times(self, y: Array) -> Array:
        return y * self.matrix if self.is_diagonal else y @ self.matrix.T

    def derivative(self, array: Array) -> Array:
        """Apply the chain rule along every axis."""
        if self.is_diagonal:
            return (rescaled if is_sparse(array) else rescale)(array, self.matrix)
        array = densified(array)
        for _ in range(array.ndim):
            array = np.tensordot(array, self.matrix, (0, 0))
        return array

    def jacobian(self, array: Array) -> Array:
        return times_columns(array, self.matrix) if self.is_diagonal else array @ self.matrix

    def around(self, oracle: Oracle) -> Oracle:
        squares = oracle.sum_of_squares
        return (_MappedResiduals if squares else _Mapped)(squares or oracle, self)


def _keeps_the_box(part: Array, is_bounded: Mask) -> bool:
    if part.ndim == 1:
        return bool((part > 0).all())
    is_alone = np.count_nonzero(part, axis=1) == 1
    return bool((is_alone & (np.diag(part) > 0))[is_bounded].all())


def _product(left: Array, right: Array) -> Array:
    if right.ndim == 1:
        return left * right
    return left[:, None] * right if left.ndim == 1 else left @ right


@dataclass
class _Mapped(Wrapper):
    linear: LinearMap

    def hessian_times(self, x: Array, vector: Array) -> ArrayLike:
        product = self.oracle.hessian_times(self.linear.to_x(x), self.linear.times(vector))
        return self.linear.derivative(np.asarray(product, float))

    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[Any, ArrayLike]:
        return self._output(ask(self.oracle, self.linear.to_x(x), orders))

    def evaluate_batch(self, xs: Array, orders: Sequence[int]) -> list[Mapping[int, ArrayLike]]:
        return list(map(self._output, ask_batch(self.oracle, self.linear.to_x(xs), orders)))

    def _output(self, found: Evaluation) -> Mapping[Any, ArrayLike]:
        if found.residuals is None:
            return {key: self.linear.derivative(array) for key, array in found.quantities()}
        jacobian = {} if found.jacobian is None else {1: self.linear.jacobian(found.jacobian)}
        return {0: found.residuals, **jacobian}


class _MappedResiduals(_Mapped, ResidualWrapper):
    residuals, residuals_batch = _Mapped.evaluate, _Mapped.evaluate_batch
