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
_COMPARED = 16  # starts of one minimum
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
    size: int = 0  # the number of residuals
    violation: float = 0.0

    @classmethod
    def of(cls, result: Mapping[str, Any], history: Mapping[str, Array]) -> Self:
        """Read it from a result or its file. A start without a feasible value is the worst."""
        values = np.array([result["fun"], *history.get("f", [math.nan])[:1]], float)
        f, first_f = np.where(np.isnan(values), math.inf, values)
        f = f if result.get("feasible", True) else math.inf
        position, leeway = (np.array(result[name], float) for name in ("position", "leeway"))
        resolution, loose = result["resolution"] or 0.0, np.array(result["loose"], bool)
        violation = 0.0 if result.get("feasible", True) else result["maxcv"] or math.inf
        size = 0 if result.get("residuals") is None else len(result["residuals"])
        return cls(
            f, first_f, result["success"], resolution, position, leeway, loose, size, violation
        )


class Landscape(NamedTuple):
    """The `best` start; the starts of each minimum, from the lowest up; and how many minima are
    as low as the best start."""

    best: int
    minima: list[list[int]]
    ties: int


def group(ends: Sequence[Endpoint]) -> Landscape:
    """Group the starts by minimum, each with its lowest success first.

    A start that has failed may join a minimum, but does not make one. Nor does one that has fewer
    residuals than another success: its f is lower for the lack of them.
    """
    size = max([end.size for end in ends if end.success], default=0)
    ends = [e._replace(f=math.inf, success=False) if 0 < e.size < size else e for e in ends]
    f, first_f, success, resolution, position, leeway, loose, _, violation = map(
        np.array, zip(*ends, strict=True)
    )
    ranked = np.lexsort((violation, f))
    lowest = ranked[0]
    zero = _ZERO * (first_f.min() - f[lowest]) if np.isfinite(f[lowest]) else 0.0
    widest = np.max(resolution, where=np.isfinite(f), initial=0.0) + zero

    def are_level(i: int, others: Any) -> Any:
        return np.abs(f[others] - f[i]) <= np.maximum(resolution[others], resolution[i]) + zero

    # A start is compared with the first few of each minimum whose f is near its own.
    compared, values, numbers = np.empty(len(f), int), np.empty(len(f)), np.empty(len(f), int)
    minima: list[list[int]] = []
    count = 0
    for i in map(int, sorted(ranked[np.isfinite(f[ranked])], key=lambda i: not success[i])):
        first, last = values[:count].searchsorted(
            [f[i] - widest, np.nextafter(f[i] + widest, np.inf)]
        )
        near = compared[first:last]
        is_apart = np.abs(position[near] - position[i]) > _NEAR + leeway[near] + leeway[i]
        is_same = are_level(i, near) & ~(is_apart & ~loose[near] & ~loose[i]).any(axis=1)
        number, *others = np.unique(numbers[first:last][is_same]).tolist() or [len(minima)]
        if number == len(minima):
            if not success[i]:
                continue
            minima.append([])
        for other in others if success[i] else ():  # this start shows that they are one valley
            minima[number] = sorted(minima[number] + minima[other], key=lambda j: (f[j], j))
            minima[other], numbers[numbers == other] = [], number
        minima[number].append(i)
        if success[i] and len(minima[number]) <= _COMPARED:
            compared[count], values[count], numbers[count], count = i, f[i], number, count + 1
    minima = [starts for starts in minima if starts]
    best = next((m[0] for m in minima if lowest in m), int(lowest))
    return Landscape(best, minima, int(are_level(lowest, [m[0] for m in minima]).sum()))


def describe_ties(ties: int) -> str:
    """Return a sentence if several minima are equally low, or nothing."""
    return f" {ties} distinct minima are equally low, so f cannot choose between them." * (ties > 1)
