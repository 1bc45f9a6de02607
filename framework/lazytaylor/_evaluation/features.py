"""The features of a run, applied to the oracle's answers after the journal has the true ones."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lazytaylor._core.feature import Feature
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.sparse import entries, is_sparse
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array, symmetrize
from lazytaylor._evaluation.answers import of_residuals
from lazytaylor._evaluation.evaluation import Evaluation


@dataclass(frozen=True)
class Features:
    """The chosen features by name, in the order in which they apply."""

    chosen: Mapping[str, Feature]
    seed: int

    def random(self, name: str, purpose: str, *arrays: Array) -> np.random.Generator:
        """Return a generator that depends on nothing but these, whatever the order of the calls."""
        key = f"{self.seed} {name} {purpose}".encode()
        key += b"".join((array + 0.0).tobytes() for array in arrays)
        return np.random.default_rng(int.from_bytes(hashlib.sha256(key).digest()))

    @np.errstate(all="ignore")
    def altered(self, true: Evaluation, x: Array, oracle: Oracle, may_fail: bool) -> Evaluation:
        """Return what the solver sees at x."""
        fails = may_fail and any(
            feature.fails(x.copy(), self.random(name, "fails", x))
            for name, feature in self.chosen.items()
        )

        def seen(array: Array, order: int) -> Array:
            copy = array.copy()
            values = entries(copy)
            values[...] = np.nan if fails else self.values(values, order, x)
            if order > 1:
                copy = sparse.csr_array(copy + copy.T) / 2 if is_sparse(copy) else symmetrize(copy)
            entries(copy).setflags(write=False)
            return copy

        if (squares := oracle.sum_of_squares) and true.residuals is not None:
            output = {0: seen(true.residuals, 0)}
            output |= {} if true.jacobian is None else {1: seen(true.jacobian, 1)}
            found = of_residuals(output, list(output), squares, x.size)
            return replace(found, constraints=true.constraints)
        return Evaluation(
            {order: seen(array, order) for order, array in true.derivatives.items()},
            approx_hess=None if true.approx_hess is None else seen(true.approx_hess, 2),
            constraints=true.constraints,
        )

    def values(self, values: Array, order: int, *place: Array) -> Array:
        """Return the entries of one derivative, as all features have altered them."""
        for name, feature in self.chosen.items():
            if type(feature).alter is not Feature.alter:  # a generator takes 20 µs to make
                random = self.random(name, f"order {order}", *place)
                found = np.asarray(feature.alter(values, order, random), float)
                values = checked_shape(found, name, "alter", values.shape)
        return values


def checked_shape(array: Array, name: str, method: str, *shapes: tuple[int, ...]) -> Array:
    if array.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise UsageError(f"`{method}` of features.{name} gave shape {array.shape}, not {wanted}")
    return array
