"""Recognizing that there is no minimum to be reached."""

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.status import Status
from lazytaylor._core.tensors import norm
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._termination.decision import Ending

_UNBOUNDED = (
    1e15  # times the start's scale: such a decrease leaves no digit of the problem as posed
)


class DivergenceWatch:
    def __init__(self, tools: Toolkit) -> None:
        self._scale = tools.scale
        self._least_f: float | None = None

    def check(self, origin: Point, best: Point) -> Ending | None:
        """Return an ending if f seems unbounded below. The first step sets the scale for that."""
        if self._least_f is None:
            linear = np.nan_to_num(origin.grad_norm) * max(1.0, norm(origin.x))
            variation = max(1.0, abs(origin.f), linear, origin.f - best.f)
            self._least_f = origin.f - _UNBOUNDED * variation
        if best.f < self._least_f and self._has_no_bound_ahead(best):
            return Ending(
                Status.UNBOUNDED,
                f"f has decreased to {best.f:.3g} and appears to be unbounded below. Check its "
                "sign, or give bounds that keep the variables where the model is meant to be used.",
            )
        return None

    def _has_no_bound_ahead(self, point: Point) -> bool:
        """Return whether the variable that has come furthest can go on for ever."""
        if point.box is None:
            return True
        moves = (point.x - self._scale.x0) / self._scale.max_move(self._scale.x0)
        return bool(np.isinf(point.box.room(point.x, moves)[np.abs(moves).argmax()]))
