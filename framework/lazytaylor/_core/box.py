"""Bounds on the variables, or on a step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds

from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array, Mask


class Box(NamedTuple):
    """lower ≤ x ≤ upper, with ∓inf where a variable has no bound."""

    lower: Array
    upper: Array

    def clip(self, x: Array) -> Array:
        """Return the projection of x onto the box."""
        return np.asarray(np.minimum(np.maximum(x, self.lower), self.upper))

    def contains(self, points: Array) -> bool:
        """Return whether no entry is beyond a bound."""
        return not (np.count_nonzero(points < self.lower) or np.count_nonzero(points > self.upper))

    def room(self, x: Array, direction: Array) -> Array:
        """Return each variable's distance to the bound that `direction` points to."""
        return np.where(direction < 0, x - self.lower, self.upper - x)

    def active(self, x: Array, gradient: Array) -> Mask:
        """Return the active set: the variables on a bound that −∇f points beyond."""
        on_lower, on_upper = x <= self.lower, x >= self.upper
        if not (np.count_nonzero(on_lower) or np.count_nonzero(on_upper)):
            return on_lower
        return on_lower & (gradient > 0.0) | on_upper & (gradient < 0.0)

    def holds(self, x: Array, gradient: Array) -> Mask:
        """Return the same as `active`."""
        return self.active(x, gradient)

    def projected(self, x: Array, gradient: Array) -> Array:
        """Return the projected gradient, whose norm is the distance of −∇f from the normal cone."""
        return np.where(self.active(x, gradient), 0.0, gradient)

    def inward(self, x: Array, steps: Array) -> Array:
        """Return the steps, each reversed or shortened as needed for x + steps to stay inside."""
        ahead, behind = self.room(x, steps), self.room(x, -steps)
        turned = np.where((np.abs(steps) > ahead) & (behind > ahead), -steps, steps)
        return np.where(np.abs(steps) > ahead, self.clip(x + turned) - x, steps)

    def sides(self, x: Array) -> Any:
        """Return SciPy's `active_mask`: −1 on a lower bound, 1 on an upper one, 0 between."""
        return np.where(x <= self.lower, -1, x >= self.upper)


def checked_box(bounds: Any, n: int, name: Callable[[int], str] = "x[{}]".format) -> Box | None:
    """Return the box of a `Bounds`, or of pairs with None for no bound."""
    if bounds is None:
        return None
    sides = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else _unzipped(bounds, n)
    lower, upper = _side(sides[0], -np.inf, n), _side(sides[1], np.inf, n)
    wrong = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    for i in np.flatnonzero(wrong):
        pair = f"the bounds of {name(int(i))} are ({lower[i]:g}, {upper[i]:g})"
        if lower[i] > upper[i]:
            raise UsageError(f"{pair}: the lower one is above the upper one")
        raise UsageError(f"{pair}, which no number lies between; for no bound write None")
    return Box(lower, upper)


def _unzipped(pairs: Any, n: int) -> tuple[list[Any], list[Any]]:
    try:
        rows = [(low, high) for low, high in pairs if not isinstance(low, str) or len(low) > 1]
    except (TypeError, ValueError):
        rows = []
    if len(rows) not in (1, n):
        raise UsageError(
            f"bounds must be a pair (lower, upper) for each of the {n} variables, or "
            f"scipy.optimize.Bounds(lower, upper), not {' '.join(repr(pairs).split()):.80}"
        )
    return [low for low, _ in rows], [high for _, high in rows]


def _side(given: Any, missing: float, n: int) -> Array:
    try:
        entries = np.atleast_1d(np.asarray(given, dtype=object))
        side = np.array([missing if entry is None else float(entry) for entry in entries])
    except (TypeError, ValueError):
        raise UsageError(f"bounds must be real numbers or None, not {given!r:.80}") from None
    if side.size not in (1, n):
        raise UsageError(f"bounds has {side.size} entries a side, but there are {n} variables")
    return np.full(n, side)
