"""The noise model: how far the oracle's numbers can be trusted.

ε is the machine epsilon of the oracle's arithmetic, and ε_f the standard deviation of the noise in
f (Moré and Wild, Estimating computational noise, 2011). A value errs by max(ε·|f|, ε_f). ε_f is 0
until it is measured, which happens only when f has not behaved as a smooth function would.
"""

import math
from dataclasses import dataclass

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, norm
from lazytaylor._evaluation.evaluation import Quantity
from lazytaylor._evaluation.precision import Precision

SIGNIFICANT = 4.0  # times an error or a level of noise: what is more stands out from it
LARGE_NOISE = 1e-3  # of f or its variation. With more, probes are so long that they miss valleys.

_LOST_TO_CANCELLATION = 1e3  # sums with cancellation, such as residuals, commonly lose three digits
_FLOOR_DEVIATIONS = 10.0
_DIFFERENCE_DEVIATIONS = 6.0


@dataclass(frozen=True)
class NoiseEstimate:
    """One measurement. What it has not measured is None.

    Attributes
    ----------
    value, residuals, gradient : float or None
        The noise in f, and the norm of that in the residuals and in the gradient.
    relative_gradient : float or None
        `gradient`, divided by the gradient's change over the variables' lengths.
    constraints : ndarray or None
        The noise in each constraint.
    relative : float or None
        The largest noise in f or a constraint, divided by that function's scale.
    bias : float or None
        By how much the values and the gradient disagree about the least value.
    spans_step : bool
        True if it comes from a whole step. An ODE solver with adaptive steps is smooth over short
        distances and jumps between them, so a later estimate on a short line must not lower it.
    """

    value: float | None = None
    residuals: float | None = None
    gradient: float | None = None
    relative_gradient: float | None = None
    constraints: Array | None = None
    relative: float | None = None
    bias: float | None = None
    spans_step: bool = False


class NoiseModel:
    """`value` is ε_f, and `residuals` and `gradient` are the norms of their noise.

    The other attributes are those of `NoiseEstimate` too. Only `update` changes them.
    """

    def __init__(self, precision: Precision) -> None:
        self.value = self.residuals = self.gradient = self.relative = 0.0
        self.constraints: Array | float = 0.0
        self._formats, self._of_f = precision.formats, precision.formats[0]
        self._relative_gradient = self._bias = 0.0
        self.spans_step = False

    def update(self, point: Point, estimate: NoiseEstimate) -> bool:
        """Take in a measurement. Return whether the errors differ significantly from before."""
        error, bias = self.error(point.f), self._bias
        if estimate.bias is not None:
            self._bias = max(bias, estimate.bias)
        if estimate.gradient is not None:
            self.gradient = estimate.gradient
        if estimate.relative_gradient is not None:
            self._relative_gradient = estimate.relative_gradient
        if estimate.constraints is not None:
            self.constraints = estimate.constraints
        if estimate.relative is not None:
            self.relative = estimate.relative
        is_overruled = self.spans_step and (estimate.residuals or 0.0) < self.residuals
        if estimate.value is not None and (estimate.spans_step or not is_overruled):
            self.value = max(estimate.value, self.value * estimate.spans_step)
            self.spans_step |= estimate.spans_step
            if estimate.residuals is not None and (r := point.residuals) is not None:
                self.residuals = estimate.residuals
                if size := norm(r):  # many residuals tell the noise of f better than f does
                    implied = 2 * point.f / size * self.residuals / math.sqrt(r.size)
                    self.value = max(self.value, implied)
        is_same = error / SIGNIFICANT <= self.error(point.f) <= SIGNIFICANT * error
        return not is_same or self._bias > SIGNIFICANT * bias

    def epsilon(self, quantity: Quantity) -> float:
        """Return the relative precision of one of the oracle's outputs."""
        rounding = self._formats[quantity].epsilon
        is_derivative = isinstance(quantity, int) and quantity > 0
        return max(rounding, self._relative_gradient) if is_derivative else rounding

    def error(self, f: float) -> float:
        """Return the likely error of a value, max(ε·|f|, ε_f)."""
        return max(self._of_f.epsilon * abs(f), self.value)

    def least_difference(self, f: float, order: int = 1) -> float:
        """Return the least first or second difference of values that the error cannot explain."""
        return order * _DIFFERENCE_DEVIATIONS * self.error(f)

    def floor(self, f: float) -> float:
        """Return a pessimistic `least_difference`, which allows for rounding not yet measured."""
        rounding = _LOST_TO_CANCELLATION * self._of_f.arithmetic * abs(f)
        return max(rounding, _FLOOR_DEVIATIONS * self.error(f), self._bias)
