"""From what the user says of the variables to what the run knows of them."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from lazytaylor._api.catching import catching
from lazytaylor._api.layout import ByName, Layout
from lazytaylor._api.options import RunOptions
from lazytaylor._core.box import Box, checked_box
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array, Mask
from lazytaylor._oracle.variables import Variables, label


def pose(oracle: Oracle, x0: Any, options: RunOptions) -> tuple[Oracle, Layout, Variables]:
    """The oracle that is returned takes flat vectors, and raises nothing that is to be caught."""
    own = None if oracle.start_point is None else Layout(oracle.start_point)
    layout = own if own and x0 is None else Layout(x0)
    if own and own.x0.size != layout.x0.size:
        raise UsageError(f"x0 has {layout.x0.size} entries, but the oracle takes {own.x0.size}")
    if own and own.names and own.names != layout.names:
        names = ", ".join(oracle.start_point)
        raise UsageError(f"x0 must be a dict of the oracle's parameters, in its order: {names}")
    bounds = layout.bounds(oracle.problem_bounds if options.bounds is None else options.bounds)
    box = checked_box(bounds, layout.x0.size, partial(label, layout.names))
    x = _moved_in(layout, box)
    if (fixed := layout.chosen(options.fixed, "fixed")).any():
        box = Box(*(np.where(fixed, x, side) for side in box or (-np.inf, np.inf)))
    fixed = fixed if box is None else box.lower == box.upper
    log_scale = oracle.problem_log_scale if options.log_scale is None else options.log_scale
    variables = Variables(x, box, _logs(layout, log_scale, x, fixed), layout.names)
    if layout.names:
        oracle = oracle.by_name(partial(ByName, layout, fixed))
    return catching(oracle, options.catch, x), layout, variables


def _moved_in(layout: Layout, box: Box | None) -> Array:
    x = layout.x0
    if box is None or box.contains(x):
        return x
    inside = box.clip(x)
    first, *others = np.flatnonzero(inside != x)
    name = layout.names[first] if layout.names else f"x0[{first}]"
    message = f"{name} = {x[first]:g} is outside its bounds, and is moved to {inside[first]:g}"
    more = f"; so are {len(others)} more" if others else ""
    warnings.warn(message + more, OptimizeWarning, stacklevel=5)
    return inside


def _logs(layout: Layout, given: Any, x: Array, fixed: Mask) -> Mask:
    logs = layout.chosen(given, "log_scale") & ~fixed
    for i in np.flatnonzero(logs & (x <= 0)):
        name = label(layout.names, int(i))
        raise UsageError(f"{name} is on a log scale, so it must start above 0, not at {x[i]:g}")
    return logs
