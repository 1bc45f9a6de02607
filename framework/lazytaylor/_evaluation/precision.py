"""Recognizing outputs that were computed in single precision, or printed with few digits."""

import math
from collections import defaultdict
from decimal import Decimal

import numpy as np

from lazytaylor._core.sparse import entries
from lazytaylor._core.tensors import EPS, Array, is_finite
from lazytaylor._evaluation.evaluation import Evaluation, Quantity

_SINGLE_EPS = float(np.finfo(np.float32).eps)
_LAST_BITS = 0xFF  # of a float32. Round numbers such as 24.0 have none set, and prove nothing.
MOST_CANCELLED = _LAST_BITS + 1  # float32 terms, over a result that has such bits set
_LEAST_EVIDENCE = 2  # numbers, since one can fit a format by chance
_FEWEST_DIGITS, _ALL_DIGITS = 4, 15  # significant ones, of a printed number
_MOST_READ = 100  # entries of an array whose digits are counted

_VALUES: tuple[Quantity, ...] = (0, "residuals", "constraints")  # derivatives are often round


class Format:
    """How one output is computed or printed (as by %.6g or %.4f), as far as its numbers show it.

    Attributes
    ----------
    arithmetic, epsilon : float
        The machine epsilon that it is computed with, and its relative precision once printed.
    is_settled : bool
        Whether it has shown full precision, so that further outputs can tell nothing.
    """

    def __init__(self) -> None:
        self.arithmetic = self.epsilon = EPS
        self.is_settled = False
        self._may_be_single, self._singles = True, 0  # the numbers that need all of a float32
        self._digits, self._last_place = 0, math.inf
        self._printed: set[bytes] = set()

    @property
    def has_varied(self) -> bool:
        """Whether it has shown all digits, or enough different values with fewer."""
        return self._digits >= _ALL_DIGITS or len(self._printed) >= _LEAST_EVIDENCE

    def observe(self, output: Array, x: Array, may_be_printed: bool) -> None:
        """Take in the output at x. Its decimal digits are counted if it `may_be_printed`."""
        may_be_printed = may_be_printed and self._digits < _ALL_DIGITS
        self.is_settled = not (may_be_printed or self._may_be_single)
        if self.is_settled or not is_finite(numbers := entries(output).ravel()):
            return
        if self._may_be_single:
            self._count_singles(numbers)
        if may_be_printed:
            self._count_digits(numbers[numbers != 0][:_MOST_READ], x)
        self.arithmetic = _SINGLE_EPS if self._singles >= _LEAST_EVIDENCE else EPS
        self.epsilon = 10.0**-self._digits if self._is_printed else self.arithmetic

    def errors(self, values: Array) -> Array:
        """Return the standard deviation of each value's rounding, or 0 if it has all digits."""
        if not self._is_printed:
            return np.zeros(values.size)
        with np.errstate(all="ignore"):
            places = 10 ** np.floor(np.log10(np.abs(values)) + 1) * self.epsilon
        return np.asarray(np.fmax(places, self._last_place) / math.sqrt(12))

    @property
    def _is_printed(self) -> bool:
        return self.has_varied and _FEWEST_DIGITS <= self._digits < _ALL_DIGITS

    @np.errstate(all="ignore")
    def _count_singles(self, numbers: Array) -> None:
        single = numbers.astype(np.float32)
        if np.count_nonzero(single != numbers):
            self._may_be_single, self._singles = False, 0
        else:
            self._singles += int(np.count_nonzero(single.view(np.uint32) & _LAST_BITS))

    def _count_digits(self, numbers: Array, x: Array) -> None:
        for number in numbers.tolist():
            self._digits = max(self._digits, _digits(number))
            if self._digits >= _ALL_DIGITS:
                return
            place = Decimal(repr(number)).normalize().as_tuple().exponent
            self._last_place = min(self._last_place, 10.0 ** int(place))
        # At a round x even an exact value is round, as 24.2 is at (−1.2, 1).
        if not self.has_varied and max(map(_digits, x[:_MOST_READ].tolist())) >= _ALL_DIGITS:
            self._printed.add(numbers.tobytes())


class Precision:
    """The `Format` of each of the oracle's outputs."""

    def __init__(self) -> None:
        self.formats: dict[Quantity, Format] = defaultdict(Format)

    def observe(self, x: Array, evaluation: Evaluation) -> None:
        for quantity, output in evaluation.quantities():
            if not (its_format := self.formats[quantity]).is_settled:
                its_format.observe(output, x, quantity in _VALUES)


def _digits(number: float) -> int:
    """Return the number of significant digits in the shortest decimal form."""
    return len(repr(number).partition("e")[0].replace(".", "").strip("-0"))
