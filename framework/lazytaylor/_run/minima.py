"""Which of many starts have ended in the same minimum."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from lazytaylor._core.tensors import Array, Mask

MARGINS = 10.0  # of a verdict: by how much it may have missed the bottom
NEAR = 1e-3  # of the box's width: places that differ by less count as one
_LEVEL = 1e-5  # of |f|: so do values, whatever the verdicts have resolved
_ZERO = 1e-9  # of the fall from the lowest start: a value that is as good as 0


class Ending(NamedTuple):
    """`position` is in the unit cube. A variable is `loose` if f hardly tells where it lies."""

    f: float
    first_f: float
    success: bool
    position: Array
    loose: Mask
    resolution: float

    @classmethod
    def of(cls, result: Mapping[str, Any], history: Mapping[str, Array]) -> Self:
        """From a result, or from its file. A start without a value is the worst."""
        values = np.array([result["fun"], *history.get("f", [math.nan])[:1]], float)
        f, first_f = np.where(np.isnan(values), math.inf, values)
        position, loose = np.array(result["position"], float), np.array(result["loose"], bool)
        return cls(f, first_f, result["success"], position, loose, result["resolution"])


class Landscape(NamedTuple):
    """The `best` start; the starts of each minimum, from the lowest up; and how many minima are
    as low as the best start."""

    best: int
    minima: list[list[int]]
    ties: int


def group(endings: Sequence[Ending]) -> Landscape:
    """A minimum is led by its lowest success. A start that has failed may join one, but founds
    none."""
    ranked = sorted(range(len(endings)), key=lambda i: endings[i].f)
    lowest = endings[ranked[0]]
    zero = _ZERO * (min(ending.first_f for ending in endings) - lowest.f)

    def is_level(one: Ending, other: Ending) -> bool:
        doubt = _LEVEL * min(abs(one.f), abs(other.f)) + max(one.resolution, other.resolution)
        return bool(abs(one.f - other.f) <= doubt + zero)

    def is_same(one: Ending, other: Ending) -> bool:
        apart = np.abs(one.position - other.position) > NEAR
        return is_level(one, other) and not (apart & ~one.loose & ~other.loose).any()

    minima: list[list[int]] = []
    for i in sorted(ranked, key=lambda i: not endings[i].success):
        homes = (m for m in minima if any(is_same(endings[i], endings[j]) for j in m))
        if home := next(homes, None):
            home.append(i)
        elif endings[i].success:
            minima.append([i])
    best = next((m[0] for m in minima if ranked[0] in m), ranked[0])
    return Landscape(best, minima, sum(is_level(lowest, endings[m[0]]) for m in minima))


def describe_ties(ties: int) -> str:
    """A sentence, or nothing."""
    return f" {ties} distinct minima are equally low, so f cannot choose between them." * (ties > 1)
