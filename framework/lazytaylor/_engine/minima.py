"""Which of many starts have ended in the same minimum."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, Mask
from lazytaylor._evaluation.variables import Variables
from lazytaylor._termination.quadratic import Bowl

_MARGINS = 10.0  # of a verdict: by how much it may have missed the bottom
_LEVEL = 1e-5  # of |f|: by how much it may have in a curved valley
_NEAR = 1e-3  # of the box's width: places that differ by less count as one
_ZERO = 1e-9  # of the fall from the lowest start: a value that is as good as 0


def whereabouts(
    variables: Variables, point: Point, evidence: tuple[Bowl, float] | None
) -> dict[str, Any]:
    """The fields of a start's result, from the bowl and the margin of its verdict."""
    n, free, (bowl, margin) = variables.x0.size, variables.free, evidence or (None, 0.0)
    position, leeway, loose = np.full(n, np.nan), np.zeros(n), np.zeros(n, bool)
    resolution = _MARGINS * margin + _LEVEL * abs(point.f)
    if box := variables.free_box:
        widths = box.upper - box.lower
        position[free] = (point.x - box.lower) / widths
        if bowl:
            leeway[free] = bowl.leeway(resolution) / widths
            loose[free] = bowl.leeway(_MARGINS * margin) > _NEAR * widths
    fields = {"x0": variables.x0, "position": position, "resolution": resolution}
    return fields | {"leeway": leeway, "loose": loose}


class Ending(NamedTuple):
    """docs/starts.md describes the fields."""

    f: float
    first_f: float
    success: bool
    resolution: float
    position: Array
    leeway: Array
    loose: Mask

    @classmethod
    def of(cls, result: Mapping[str, Any], history: Mapping[str, Array]) -> Self:
        """From a result, or from its file. A start without a value is the worst."""
        values = np.array([result["fun"], *history.get("f", [math.nan])[:1]], float)
        f, first_f = np.where(np.isnan(values), math.inf, values)
        position, leeway = (np.array(result[name], float) for name in ("position", "leeway"))
        resolution, loose = result["resolution"] or 0.0, np.array(result["loose"], bool)
        return cls(f, first_f, result["success"], resolution, position, leeway, loose)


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
        return bool(abs(one.f - other.f) <= max(one.resolution, other.resolution) + zero)

    def is_same(one: Ending, other: Ending) -> bool:
        apart = np.abs(one.position - other.position) > _NEAR + one.leeway + other.leeway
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
