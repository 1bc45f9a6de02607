"""Storage for many secant pairs (s, y) of many variables, with their Gram matrix kept up to date.

Adding a pair costs O(n · pairs), and a change of the active set O(pairs²) for each variable that
enters or leaves it, as in L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995).
"""

import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from lazytaylor import Array

_PAGE_BYTES, _LEAST_PAGE = 32_000_000, 4  # a page is one product for BLAS, and is freed as a whole
_CHUNK = 100_000  # entries that are copied at a time, and stay in the processor's cache
_CANCELLED = 1e-6  # of a square: with less left after an update, its products are summed anew


@dataclass(eq=False)
class Pairs:
    """Steps s and changes y, oldest first, which count as s / scale and y · scale.

    A new pair is written behind the others and makes a new object, so none is ever copied and
    an older object stays as it was.

    Attributes
    ----------
    pages : list of ndarray
        Each has the axes (s or y, pair, variable).
    gram : ndarray
        All inner products, with the axes (s or y, pair, s or y, pair).
    reduced : (mask, ndarray) or None
        The free variables that were last asked for, and the Gram matrix over them.
    """

    capacity: int
    scale: Array
    pages: list[Array]
    gram: Array
    reduced: tuple[NDArray[np.bool_], Array] | None = None
    _last_page: Array | None = None  # with its unwritten rows
    _written: int = 0

    @classmethod
    def none(cls, capacity: int, scale: Array) -> Self:
        return cls(capacity, scale, [], np.zeros((2, 0, 2, 0)))

    def __len__(self) -> int:
        return int(self.gram.shape[1])

    def __post_init__(self) -> None:
        self._factors = np.array([1 / self.scale, self.scale])

    @property
    def newest(self) -> Array:
        return self.pages[-1][:, -1]

    def products(self, vector: Array) -> Array:
        """Return the inner product of each s and y with the vector."""
        scaled = (self._factors * vector)[:, :, None]
        return np.concatenate([page @ scaled for page in self.pages], axis=1)[:, :, 0]

    def combination(self, weights: Array) -> Array:
        """Return the sum of each s and y times its weight."""
        first, *others = self.pages
        done = first.shape[1]
        total = weights[:, None, :done] @ first
        for page in others:
            total += weights[:, None, done : (done := done + page.shape[1])] @ page
        steps, changes = total[:, 0] * self._factors
        return np.asarray(steps + changes)

    def with_pair(self, pair: Array) -> Self:
        """Return the pairs with one more, in O(n · pairs). The oldest goes if there is no room."""
        new, kept = self._with_rows(pair), slice(int(len(self) == self.capacity), None)

        def bordered(gram: Array, borders: list[Array]) -> Array:
            grown = np.empty((2, size := borders[0].shape[1], 2, size))
            grown[:, :-1, :, :-1] = gram[:, kept, :, kept]
            for kind, border in enumerate(borders):
                grown[:, :, kind, -1] = grown[kind, -1] = border
            return grown

        scaled = pair * self._factors
        borders = [new.products(vector) for vector in scaled]
        new.gram = bordered(self.gram, borders)
        if self.reduced:  # most steps are 0 in the active variables
            free, gram = self.reduced
            for kind, vector in enumerate(scaled):
                if (vector != (masked := vector * free)).any():
                    borders[kind] = new.products(masked)
            new.reduced = free, bordered(gram, borders)
        return new

    def without_oldest(self, count: int) -> Self:
        new = copy.copy(self)
        new.pages, new.gram = _pages_from(self.pages, count), self.gram[:, count:, :, count:]
        if self.reduced:
            new.reduced = self.reduced[0], self.reduced[1][:, count:, :, count:]
        return new

    def rescaled(self, scale: Array) -> Self:
        """Return the same pairs in another scale, in O(n · pairs²)."""
        new = replace(self, scale=scale, reduced=None)
        new.gram = new._gram_of(None)
        return new

    def gram_on(self, free: NDArray[np.bool_]) -> Array:
        """Return the Gram matrix over the free variables, updated from the last such one."""
        was_free, gram = self.reduced or (np.ones(free.size, bool), self.gram)
        entered, left = np.flatnonzero(free & ~was_free), np.flatnonzero(was_free & ~free)
        is_near = entered.size + left.size < int(np.count_nonzero(free))
        if is_near and (entered.size or left.size):
            before, gram = gram, gram + self._gram_of(entered) - self._gram_of(left)
            is_near = bool((_squares(gram) >= _CANCELLED * _squares(before)).all())
        self.reduced = free.copy(), gram if is_near else self._gram_of(np.flatnonzero(free))
        return self.reduced[1]

    def rows(self, variables: NDArray[np.intp] | slice) -> Array:
        """Return a scaled copy of these variables' entries: all s, then all y."""
        block = np.concatenate([page[:, :, variables] for page in self.pages], axis=1)
        block *= self._factors[:, None, variables]
        return block.reshape(2 * len(self), -1)

    def _gram_of(self, variables: NDArray[np.intp] | None) -> Array:
        size = len(self)
        gram, width = np.zeros((2 * size, 2 * size)), _CHUNK // (2 * size + 1)
        count = self.scale.size if variables is None else variables.size
        for first in range(0, count if size else 0, width):
            chunk = slice(first, first + width)
            block = self.rows(chunk if variables is None else variables[chunk])
            gram += block @ block.T
        return gram.reshape(2, size, 2, size)

    def _with_rows(self, pair: Array) -> Self:
        pages, page, written = list(self.pages), self._last_page, self._written
        if page is None or written == page.shape[1]:
            size = min(self.capacity, max(_LEAST_PAGE, _PAGE_BYTES // pair.nbytes))
            page, written = np.empty((2, size, self.scale.size)), 0
        page[:, written] = pair
        in_use = pages.pop().shape[1] if written else 0
        pages.append(page[:, written - in_use : written + 1])
        new, pages = copy.copy(self), _pages_from(pages, int(len(self) == self.capacity))
        new.pages, new._last_page, new._written = pages, page, written + 1
        return new


def _pages_from(pages: list[Array], first: int) -> list[Array]:
    while first >= (size := pages[0].shape[1]):
        pages, first = pages[1:], first - size
    return [pages[0][:, first:], *pages[1:]]


def _squares(gram: Array) -> Array:
    return np.asarray(np.einsum("ijij->ij", gram))
