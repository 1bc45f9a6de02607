"""Which of many starts have ended in the same minimum."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from lazytaylor._core.tensors import Array, Mask

LEVEL = 1e-5  # of |f|: values that differ by less count as one
NEAR = 1e-3  # of the box's width: so do places
_ZERO = 1e-9  # of the fall from the lowest start: a value that is as good as 0


class Ending(NamedTuple):
    """`position` is in the unit cube. A variable is `loose` if f hardly tells where it lies."""

    f: float
    first_f: float
    success: bool
    position: Array
    loose: Mask

    @classmethod
    def of(cls, result: Mapping[str, Any], history: Mapping[str, Array]) -> Self:
        """From a result, or from its file. A start without a value is the worst."""
        values = np.array([result["fun"], *history.get("f", [math.nan])[:1]], float)
        f, first_f = np.where(np.isnan(values), math.inf, values)
        position, loose = np.array(result["position"], float), np.array(result["loose"], bool)
        return cls(f, first_f, result["success"], position, loose)


def group(endings: Sequence[Ending]) -> tuple[int, list[list[int]]]:
    """The best start, and the starts of each minimum, from the lowest up.

    A minimum is led by its lowest success. A start that has failed may join one, and founds none.
    """
    ranked = sorted(range(len(endings)), key=lambda i: endings[i].f)
    zero = _ZERO * (min(ending.first_f for ending in endings) - endings[ranked[0]].f)
    minima: list[list[int]] = []
    for i in sorted(ranked, key=lambda i: not endings[i].success):
        homes = (m for m in minima if any(_is_same(endings[i], endings[j], zero) for j in m))
        if home := next(homes, None):
            home.append(i)
        elif endings[i].success:
            minima.append([i])
    return next((m[0] for m in minima if ranked[0] in m), ranked[0]), minima


def _is_same(one: Ending, other: Ending, zero: float) -> bool:
    is_level = abs(one.f - other.f) <= LEVEL * min(abs(one.f), abs(other.f)) + zero
    apart = np.abs(one.position - other.position) > NEAR
    return bool(is_level and not (apart & ~one.loose & ~other.loose).any())
