"""Which of many starts have ended in the same minimum."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array, Mask
from lazytaylor._evaluation.variables import Variables
from lazytaylor._termination.decision import Ending

_MARGINS = 10.0  # times `Ending.margin`: by how much a success may lie above the minimum
_LEVEL = 1e-5  # of |f|: by how much it may in a curved valley
_NEAR = 1e-3  # of the box's width: places that differ by less count as one
_ZERO = 1e-9  # of the decrease from the lowest start: a value that is as good as 0
_FLAT = 10.0  # times a probe that has shown nothing


def location(variables: Variables, point: Point, ending: Ending) -> dict[str, Any]:
    """Return the fields of a start's result that say where it has ended, and how precisely."""
    n, free = variables.x0.size, variables.free
    model, margin = (ending.model, ending.margin) if ending.is_success else (None, 0.0)
    position, leeway, loose = np.full(n, np.nan), np.zeros(n), np.zeros(n, bool)
    resolution = _MARGINS * margin + _LEVEL * abs(point.f)
    if box := variables.free_box:
        widths = box.upper - box.lower
        position[free] = (point.x - box.lower) / widths
        if model:
            # Negative curvature along which f did not decrease is a flat valley too.
            valleys = np.vstack([model.flat, model.directions[model.curvatures < 0]])
            flat = _FLAT * np.abs(valleys).max(axis=0, initial=0.0)
            leeway[free] = (model.half_widths(resolution) + flat) / widths
            loose[free] = model.half_widths(_MARGINS * margin) + flat > _NEAR * widths
    fields = {"x0": variables.x0, "position": position, "resolution": resolution}
    return fields | {"leeway": leeway, "loose": loose}


class Endpoint(NamedTuple):
    """Where one start has ended. docs/starts.md describes the fields."""

    f: float
    first_f: float
    success: bool
    resolution: float
    position: Array
    leeway: Array
    loose: Mask

    @classmethod
    def of(cls, result: Mapping[str, Any], history: Mapping[str, Array]) -> Self:
        """Read it from a result or its file. A start without a value counts as the worst."""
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


def group(ends: Sequence[Endpoint]) -> Landscape:
    """Group the starts by minimum, each with its lowest success first.

    A start that has failed may join a minimum, but does not make one.
    """
    ranked = sorted(range(len(ends)), key=lambda i: ends[i].f)
    lowest = ends[ranked[0]]
    zero = _ZERO * (min(end.first_f for end in ends) - lowest.f)

    def is_level(one: Endpoint, other: Endpoint) -> bool:
        return bool(abs(one.f - other.f) <= max(one.resolution, other.resolution) + zero)

    def is_same(one: Endpoint, other: Endpoint) -> bool:
        apart = np.abs(one.position - other.position) > _NEAR + one.leeway + other.leeway
        return is_level(one, other) and not (apart & ~one.loose & ~other.loose).any()

    minima: list[list[int]] = []
    for i in sorted(ranked, key=lambda i: not ends[i].success):
        matches = (m for m in minima if any(is_same(ends[i], ends[j]) for j in m))
        if minimum := next(matches, None):
            minimum.append(i)
        elif ends[i].success:
            minima.append([i])
    best = next((m[0] for m in minima if ranked[0] in m), ranked[0])
    return Landscape(best, minima, sum(is_level(lowest, ends[m[0]]) for m in minima))


def describe_ties(ties: int) -> str:
    """Return a sentence if several minima are equally low, or nothing."""
    return f" {ties} distinct minima are equally low, so f cannot choose between them." * (ties > 1)
