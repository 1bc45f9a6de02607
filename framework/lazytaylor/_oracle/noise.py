"""How far the oracle's numbers can be trusted."""

import numpy as np

from lazytaylor._core.tensors import EPS
from lazytaylor._oracle.answers import Answer

_SINGLE_EPS = float(np.finfo(np.float32).eps)
_LAST_BITS = 0xFF  # of a float32: round numbers such as 24.0 have none set, and prove nothing
_WITNESSES = 2  # one number can fit a float32 by chance

# Sums with cancellation, such as residuals, commonly lose three digits.
_LOST_TO_CANCELLATION = 1e3
_DEVIATIONS = 10.0


class Noise:
    """Rounding, seen in the outputs, and noise, measured when progress stalls.

    Attributes
    ----------
    value : float
        The measured noise of f.
    relative : float
        The measured noise of the oracle's gradient, relative to how fast it changes with x.
    """

    def __init__(self) -> None:
        self.value = 0.0
        self.relative = 0.0
        self._witnesses: dict[int, int] = {}  # by order; −1 once a number needs a float64

    def observe(self, answer: Answer) -> None:
        """Notice float32 arithmetic, even if its results were converted."""
        for order, array in answer.items():
            witnesses = self._witnesses.get(order, 0)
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
        return max(rounding, self.relative) if order else rounding

    def error(self, f: float) -> float:
        """The likely error of a value."""
        return max(self.epsilon(0) * abs(f), self.value)

    def blur(self, f: float) -> float:
        """The size below which a difference of values is in doubt."""
        return max(_LOST_TO_CANCELLATION * self.epsilon(0) * abs(f), _DEVIATIONS * self.value)
