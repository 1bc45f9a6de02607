"""Which variables can share a probe, given where a matrix has its entries."""

from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spsolve_triangular

from lazytaylor._core.sparse import Sparse
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array, Mask

Indices: TypeAlias = NDArray[np.intp]

_HUB = 3.0  # times the mean number of neighbours


def checked_pattern(given: Any, name: str, rows: int | None, columns: int) -> Sparse:
    """Return 1 where a matrix is not 0, or where a sparse one stores an entry."""
    try:
        matrix = (
            given if sparse.issparse(given) else np.asarray(given).astype(float, casting="safe")
        )
    except (TypeError, ValueError):
        shown = " ".join(repr(given).split())
        raise UsageError(f"{name} must be a matrix, dense or sparse, not {shown:.80}") from None
    shape = matrix.shape
    if len(shape) != 2 or shape != (rows or shape[0], columns):
        raise UsageError(f"{name} must have shape ({rows or 'm'}, {columns}), but has {shape}")
    # A Hessian at one point is a usual pattern, and may store zeros. A mask means its False.
    found = sparse.csr_array(matrix, copy=True)
    if found.dtype == bool:
        found.eliminate_zeros()
    return sparse.csr_array((np.ones(found.nnz), found.indices, found.indptr), shape)


def column_colours(pattern: Sparse) -> Indices:
    """Colour the columns greedily, so that no two of a colour share a row (Curtis et al., 1974)."""
    columns = sparse.csc_array(pattern)
    rows, ends = columns.indices.tolist(), columns.indptr.tolist()
    taken, colours = [0] * pattern.shape[0], []  # the colours in each row, as bits
    for first, last in pairwise(ends):
        own, forbidden = rows[first:last], 0
        for row in own:
            forbidden |= taken[row]
        bit = ~forbidden & (forbidden + 1)
        for row in own:
            taken[row] |= bit
        colours.append(bit.bit_length() - 1)
    return np.array(colours, np.intp)


def grouped(colours: Indices, steps: Array) -> Array:
    """Return one probe (row) for each colour."""
    return np.where(colours == np.arange(colours.max() + 1)[:, None], steps, 0.0)


class ColumnGroups:
    """A Jacobian's pattern, and a colour for each column."""

    def __init__(self, pattern: Sparse) -> None:
        self.pattern = sparse.csc_array(pattern)
        self.colours = column_colours(self.pattern)
        self.count = int(self.colours.max(initial=0)) + 1

    def probes(self, steps: Array, which: Mask) -> Array:
        """Return one probe (row) for each colour that these columns have."""
        return np.asarray(grouped(self.colours, steps * which)[np.unique(self.colours[which])])

    def with_columns(self, jacobian: Sparse, changes: Array, steps: Array, which: Mask) -> Sparse:
        """Return the Jacobian (or None) with these columns made anew, from J·d for its `probes`."""
        if self.pattern.shape[0] != changes.shape[1]:
            raise UsageError(
                f"jac_sparsity must have a row for each of the {changes.shape[1]} residuals, but "
                f"has {self.pattern.shape[0]}"
            )
        probe_of = np.unique(self.colours[which], return_inverse=True)[1]
        rows, among = self.pattern[:, which].nonzero()
        columns = np.flatnonzero(which)[among]
        quotients = changes[probe_of[among], rows] / steps[columns]
        new = sparse.csc_array((quotients, (rows, columns)), self.pattern.shape)
        if jacobian is None:
            return new
        return new + jacobian[:, ~which] @ sparse.eye_array(steps.size, format="csr")[~which]


class Substitution:
    """A symmetric matrix from few products, after Powell and Toint (1979).

    Only its lower triangle is coloured, so a band of half-width b takes b + 1 probes, and an arrow
    two. The upper entries in a row are known from the rows below, and are taken off.
    """

    def __init__(self, pattern: Sparse) -> None:
        n = pattern.shape[0]
        pattern = sparse.csr_array(pattern + pattern.T + sparse.eye_array(n))
        order, lower, colours = _best_order(pattern)
        self.colours = np.empty(n, np.intp)
        self.colours[order] = colours
        self.count = int(colours.max()) + 1
        self.rows, self.columns = order[lower.row], order[lower.col]  # of one triangle's entries

        # Entry k is the unknown of the equation of its row and its column's colour. Off the
        # diagonal it also stands, mirrored, in that of its column and its row's colour.
        places = np.full((n, self.count), -1, np.intp)
        places[lower.row, colours[lower.col]] = np.arange(lower.nnz)
        mirrors = np.where(lower.row > lower.col, places[lower.col, colours[lower.row]], -1)
        mirrored, shape = np.flatnonzero(mirrors >= 0), (lower.nnz, lower.nnz)
        # With the entries times both their steps as unknowns, every coefficient is 1.
        above = sparse.csr_array((np.ones(mirrored.size), (mirrors[mirrored], mirrored)), shape)
        system = above + sparse.eye_array(lower.nnz)
        indices = system.indices.astype(np.intc), system.indptr.astype(np.intc)  # for older SciPy
        self._system = sparse.csr_array((system.data, *indices), shape)

    def matrix(self, changes: Array, steps: Array) -> Sparse:
        """Return it, given its products (rows) with the `grouped` probes of these steps."""
        right = changes[self.colours[self.columns], self.rows] * steps[self.rows]
        return self.assembled(spsolve_triangular(self._system, right, lower=False), steps)

    def assembled(self, products: Array, steps: Array) -> Sparse:
        """Return it, given the entries at `rows` and `columns`, each times both its steps."""
        rows, columns = self.rows, self.columns
        found = products / steps[rows] / steps[columns] / (1 + (rows == columns))
        half = sparse.csr_array((found, (rows, columns)), (steps.size, steps.size))
        return sparse.csr_array(half + half.T)


def _best_order(pattern: Sparse) -> tuple[Indices, Any, Indices]:
    """Return the order of the variables that needs fewest colours, its triangle and those."""
    degrees = np.diff(pattern.indptr)
    hubs = degrees > _HUB * degrees.mean()
    orders = [np.arange(degrees.size), reverse_cuthill_mckee(pattern, symmetric_mode=True)]
    orders = [order[np.argsort(~hubs[order], kind="stable")] for order in orders]
    best = None
    for order in (*orders, np.argsort(-degrees, kind="stable")):
        lower = sparse.tril(pattern[order][:, order], format="csr")
        if best is None or np.diff(lower.indptr).max() <= best[2].max():  # it might need fewer
            colours = column_colours(lower)
            if best is None or colours.max() < best[2].max():
                best = order.astype(np.intp), lower.tocoo(), colours
    assert best
    return best
