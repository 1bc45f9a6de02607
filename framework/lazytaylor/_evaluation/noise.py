"""How far the oracle's numbers can be trusted."""

import math

import numpy as np

from lazytaylor._core.sparse import entries
from lazytaylor._core.tensors import EPS, Array, norm
from lazytaylor._evaluation.answers import Answer

_SINGLE_EPS = float(np.finfo(np.float32).eps)
_LAST_BITS = 0xFF  # of a float32: round numbers such as 24.0 have none set, and prove nothing
_WITNESSES = 2  # one number can fit a float32 by chance

# Sums with cancellation, such as residuals, commonly lose three digits.
_LOST_TO_CANCELLATION = 1e3
_DEVIATIONS = 10.0
_DEVIATIONS_EACH = 6.0  # for each difference taken, before values are said to differ
_MOST_RELATIVE = 1e-5  # beyond it, longer differences of the gradient would be no derivative


class Noise:
    """Rounding, seen in the outputs, and noise, measured when they are not those of a smooth f.

    Attributes
    ----------
    value : float
        The measured noise of f.
    of_residuals : float
        The norm of their measured noise, if f is a sum of squares.
    slack : float
        By how much f and its gradient disagree about the least value, as a simulation's do.
    """

    def __init__(self) -> None:
        self.value = self.slack = self.of_residuals = 0.0
        self.is_coarse = False
        self._relative = self._level = 0.0
        self._witnesses: dict[int, int] = {}  # by order; −1 once a number needs a float64

    def of_gradient(self, relative: float) -> None:
        """Learn the gradient's noise, relative to its change over the variables' lengths."""
        self._relative = min(relative, _MOST_RELATIVE)

    def of_squares(self, error: float, residuals: Array, f: float) -> None:
        """Learn the norm of the residuals' noise. Many of them tell f's better than f does."""
        self.of_residuals, self._level = error, f
        if size := norm(residuals):
            self.value = max(self.value, 2 * f / size * error / math.sqrt(residuals.size))

    def of_steps(self, error: float, residuals: Array, f: float, value: float) -> None:
        """The same from a whole step, which no shorter ray can overrule."""
        self.value, self.is_coarse = max(self.value, value), True
        self.of_squares(error, residuals, f)

    def follow(self, f: float) -> None:
        """The noise of a sum of squares falls with its root."""
        if 0 <= f < self._level:
            self.value, self._level = self.value * math.sqrt(f / self._level), f

    def observe(self, answer: Answer) -> None:
        """Notice float32 arithmetic, even if its results were converted."""
        for order, array in answer.items():
            witnesses, array = self._witnesses.get(order, 0), entries(array)
            if witnesses < 0 or not np.isfinite(array).all():
                continue
            single = array.astype(np.float32).ravel()
            if (single == array.ravel()).all():
                witnesses += int(np.count_nonzero(single.view(np.uint32) & _LAST_BITS))
            else:
                witnesses = -1
            self._witnesses[order] = witnesses

    def epsilon(self, order: int) -> float:
        """The relative precision of the oracle's derivative of this order."""
        rounding = _SINGLE_EPS if self._witnesses.get(order, 0) >= _WITNESSES else EPS
        return max(rounding, self._relative) if order > 0 else rounding

    def error(self, f: float) -> float:
        """The likely error of a value."""
        return max(self.epsilon(0) * abs(f), self.value)

    def least_difference(self, f: float, order: int = 1) -> float:
        """The least first or second difference of values that is no error."""
        return order * _DEVIATIONS_EACH * self.error(f)

    def is_above_rounding(self, f: float) -> bool:
        return self.value > _DEVIATIONS * self.epsilon(0) * abs(f)

    def blur(self, f: float) -> float:
        """The size below which a difference of values is in doubt."""
        rounding = _LOST_TO_CANCELLATION * self.epsilon(0) * abs(f)
        return max(rounding, _DEVIATIONS * self.value, self.slack)
