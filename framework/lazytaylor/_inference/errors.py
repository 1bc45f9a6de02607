"""Standard errors, from the directions that the data determine and those that they do not."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import qr

from lazytaylor._core.tensors import Array, Mask
from lazytaylor._core.text import MOST_NAMES, shortened
from lazytaylor._evaluation.variables import Variables, label


class Flat(NamedTuple):
    """The undetermined directions, as orthonormal `vectors` (rows) in the variables x·`norms`.

    An entry below `error` counts as 0.
    """

    vectors: Array
    norms: Array
    error: float

    @property
    def variables(self) -> Mask:
        return np.asarray(np.linalg.norm(self.vectors, axis=0) > self.error)

    def sparse_steps(self) -> Array:
        """Return steps that span these directions, each with few variables."""
        vectors = self.vectors * self.variables
        pivots = qr(vectors, pivoting=True)[2][: len(vectors)]
        reduced = np.linalg.lstsq(vectors[:, np.sort(pivots)], vectors)[0]
        return np.asarray(np.where(np.abs(reduced) > self.error, reduced, 0.0) / self.norms)


class Errors(NamedTuple):
    """All in the user's variables.

    Attributes
    ----------
    rank : int
        The number of directions that the data determine.
    finite_cov : ndarray
        The covariance within those directions.
    cov : ndarray
        The same, but infinite for each variable that is part of another direction.
    undetermined : ndarray
        Those other directions, as rows.
    """

    rank: int
    finite_cov: Array
    cov: Array
    undetermined: Array

    @classmethod
    def of(cls, variance: float, steps: Array, flat: Flat | None, variables: Variables) -> Self:
        """`variance` is s². `steps` have the curvature 1, are conjugate, and lack fixed ones."""
        n = variables.x0.size
        cov = steps.T.dot(steps)
        cov = finite_cov = cov * variance if variance < np.inf else cov + np.inf
        undetermined = np.empty((0, n))
        if flat:
            cov = np.where(flat.variables | flat.variables[:, None], np.inf, cov)
            whole = np.array([variables.whole_step(step) for step in flat.sparse_steps()])
            undetermined = whole / np.abs(whole).max(axis=1, keepdims=True)
        if variables.free.size < n:
            both = np.zeros((2, n, n))
            both[:, variables.free[:, None], variables.free] = finite_cov, cov
            finite_cov, cov = both
        return cls(len(steps), finite_cov, cov, undetermined)

    @classmethod
    def unknown(cls, variables: Variables) -> Self:
        n = variables.x0.size
        cov = np.broadcast_to(np.nan if variables.free.size else 0.0, (n, n))
        return cls(variables.free.size, cov, cov, np.empty((0, n)))

    @property
    def stderr(self) -> Array:
        return np.asarray(np.sqrt(self.cov.diagonal()))

    def fields(self, has_cov: bool = True) -> dict[str, Any]:
        cov = self.cov.copy() if has_cov else None
        return {"cov": cov, "stderr": self.stderr, "undetermined": self.undetermined}


def describe_undetermined(directions: Array, all_names: Sequence[str] | None) -> str:
    """Return a sentence that names the variables in these directions, or nothing."""
    groups = []
    for direction in directions[:MOST_NAMES]:
        names = [label(all_names, int(i)) for i in np.flatnonzero(direction)]
        groups.append(names[0] if len(names) == 1 else f"a combination of {shortened(names)}")
    more = f"; nor {len(directions) - len(groups)} more" * (len(directions) > len(groups))
    return f" The data do not determine {'; nor '.join(groups)}{more}." if groups else ""
