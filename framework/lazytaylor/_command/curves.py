"""This module asks an oracle for its fitted curves, which the report draws."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from lazytaylor._core.oracle import Oracle
from lazytaylor._core.tensors import Array
from lazytaylor._inference.estimates import FITTED


def curves_of(oracle: Oracle, params: Any) -> dict[str, list[Array]]:
    """Return (times, measured, fitted) by name, and after them any grid with the model on it."""
    found = oracle.curves(params).items()
    curves = {str(name): [np.array(part, float) for part in parts] for name, parts in found}
    for parts in curves.values():
        shapes = [{part.shape for part in some} for some in (parts[:3], parts[3:]) if some]
        if len(parts) not in (3, 5) or any(len(s) > 1 or len(s.pop()) != 1 for s in shapes):
            raise ValueError(
                "each must be (times, measured, fitted), all of one length, which a grid and the "
                "model's values on it may follow"
            )
    return curves


def with_band(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of `minimize`. With intervals, the curves become a derived quantity."""
    oracle, derived = arguments["fun"], arguments.get("derived") or {}
    wants = any(arguments.get(key) for key in ("intervals", "intervals_of", "profiles"))
    has_curves = type(oracle).curves is not Oracle.curves and not arguments.get("features")
    if not (wants and has_curves and isinstance(derived, Mapping)):
        return dict(arguments)
    sizes: list[int] = []

    def values(params: Any) -> Array:
        try:
            found = np.concatenate([parts[-1] for parts in curves_of(oracle, params).values()])
        except Exception:  # of the user's code, which is reported when the curves are kept
            found = np.empty(0)
        sizes.append(found.size)
        return found if found.size == sizes[0] else np.full(sizes[0], math.nan)

    return {**arguments, "derived": {**derived, FITTED: values}}
