"""Recognizing outputs that were computed in single precision, or printed with few digits."""

import math
from decimal import Decimal

import numpy as np

from lazytaylor._core.sparse import entries
from lazytaylor._core.tensors import EPS, Array
from lazytaylor._evaluation.evaluation import Evaluation, Quantity

_SINGLE_EPS = float(np.finfo(np.float32).eps)
_LAST_BITS = 0xFF  # of a float32. Round numbers such as 24.0 have none set, and prove nothing.
MOST_CANCELLED = _LAST_BITS + 1  # float32 terms, over a result that has such bits set
_LEAST_EVIDENCE = 2  # numbers, since one can fit a float32 by chance

# Significant decimal digits. A value with fewer than the first may well be exact, as 24.2 is.
_LEAST_DIGITS, _ALL_DIGITS, _LEAST_VALUES = 7, 15, 3
_FEWEST_PRINTED = 4


class Rounding:
    """The decimal format of some outputs, such as %.6g or %.4f, as far as their values show it.

    Attributes
    ----------
    has_varied : bool
        Whether there have been two different values, or all digits.
    """

    def __init__(self) -> None:
        self._digits, self._last_place, self.has_varied = 0, math.inf, False
        self._first: Array | None = None

    def observe(self, values: Array) -> None:
        if self._digits >= _ALL_DIGITS or not np.isfinite(values).all():
            return
        for value in values[values != 0].tolist():
            _, digits, place = Decimal(repr(value)).normalize().as_tuple()
            self._digits = max(self._digits, len(digits))
            self._last_place = min(self._last_place, 10.0 ** int(place))
        self._first = values if self._first is None else self._first
        self.has_varied |= self._digits >= _ALL_DIGITS or not np.array_equal(values, self._first)

    @property
    def epsilon(self) -> float:
        is_printed = self.has_varied and _FEWEST_PRINTED <= self._digits < _ALL_DIGITS
        return 10.0**-self._digits if is_printed else EPS

    def errors(self, values: Array) -> Array:
        """Return the standard deviation of each value's rounding, or 0 if it has all digits."""
        if self.epsilon == EPS:
            return np.zeros(values.size)
        with np.errstate(all="ignore"):
            places = 10 ** np.floor(np.log10(np.abs(values)) + 1) * self.epsilon
        return np.asarray(np.fmax(places, self._last_place) / math.sqrt(12))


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
