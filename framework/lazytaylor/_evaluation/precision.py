"""Recognizing outputs that were computed in single precision, or printed with few digits."""

import numpy as np

from lazytaylor._core.sparse import entries
from lazytaylor._core.tensors import EPS
from lazytaylor._evaluation.evaluation import Evaluation, Quantity

_SINGLE_EPS = float(np.finfo(np.float32).eps)
_LAST_BITS = 0xFF  # of a float32. Round numbers such as 24.0 have none set, and prove nothing.
MOST_CANCELLED = _LAST_BITS + 1  # float32 terms, over a result that has such bits set
_LEAST_EVIDENCE = 2  # numbers, since one can fit a float32 by chance

# Significant decimal digits. A value with fewer than the first may well be exact, as 24.2 is.
_LEAST_DIGITS, _ALL_DIGITS, _LEAST_VALUES = 7, 15, 3


class Precision:
    def __init__(self) -> None:
        self._double: set[Quantity] = set()
        self._evidence: dict[Quantity, int] = {}  # numbers that fill a float32, and no more
        self._digits, self._rounded = 0, set[float]()  # the most in a value; values that show it

    def observe(self, evaluation: Evaluation) -> None:
        if self._digits < _ALL_DIGITS:
            digits = len(repr(evaluation.f).partition("e")[0].replace(".", "").strip("-0"))
            self._digits = max(self._digits, digits)
            if digits >= _LEAST_DIGITS and len(self._rounded) < _LEAST_VALUES:
                self._rounded.add(evaluation.f)
        for quantity, array in evaluation.quantities():
            if quantity in self._double or not np.isfinite(numbers := entries(array).ravel()).all():
                continue
            with np.errstate(all="ignore"):
                single = numbers.astype(np.float32)
            if (single == numbers).all():
                found = int(np.count_nonzero(single.view(np.uint32) & _LAST_BITS))
                self._evidence[quantity] = self._evidence.get(quantity, 0) + found
            else:
                self._double.add(quantity)
                self._evidence.pop(quantity, None)

    def epsilon(self, quantity: Quantity) -> float:
        """Return the machine epsilon of the arithmetic that this output seems to come from."""
        if quantity == 0 and self._digits < _ALL_DIGITS and len(self._rounded) == _LEAST_VALUES:
            return 10.0**-self._digits
        return _SINGLE_EPS if self._evidence.get(quantity, 0) >= _LEAST_EVIDENCE else EPS
