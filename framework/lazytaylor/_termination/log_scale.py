"""A variable on a log scale is flat near 0, whatever f does there. So its own units must tell."""

import math

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import Array
from lazytaylor._derivatives.evaluator import CountedEvaluator

_COLLAPSED = 1e-3  # of its start
_CLEAR = 100.0  # margins: what the first probe promises
_GROWTH = 30.0


def revived(
    oracle: CountedEvaluator, point: Point, has_gradient: bool, margin: float
) -> Point | None:
    """A lower point, at which variables that had all but vanished are on their way back."""
    shares = oracle.variables.shares(point.x)
    if not (margin and (collapsed := shares < _COLLAPSED).any()):
        return None

    def raised(by: Array) -> Array:
        return oracle.inside(np.where(by > 0, 1 + np.log(shares + by), point.x))

    if has_gradient:  # by how much f falls, at its present slope, on the whole way back
        pulls = -point.derivatives[1] / shares * collapsed
    else:
        size, pulls = math.sqrt(margin / max(abs(point.f), margin)), np.zeros(shares.size)
        probes = [raised(size * (np.arange(shares.size) == i)) for i in np.flatnonzero(collapsed)]
        pulls[collapsed] = (point.f - oracle.derivative(np.array(probes), 0) - margin) / size
    pulls = np.fmax(pulls, 0.0)
    if not pulls.max() > margin:
        return None
    lowest, way = point, pulls / pulls.max()
    size = min(_CLEAR * margin / (pulls @ way), 1.0)
    while size <= 1 and oracle.decrease(lowest, trial := oracle.at(raised(size * way))) > margin:
        lowest, size = trial, _GROWTH * size
    return None if lowest is point else lowest
