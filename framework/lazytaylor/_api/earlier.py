"""What a run takes from an earlier result, with `from_result` or with `warm_start`."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.linalg import null_space

from lazytaylor._api.layout import Layout
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array, Mask
from lazytaylor._core.text import read_text
from lazytaylor._derivatives.noise import SIGNIFICANT
from lazytaylor._evaluation.variables import Variables


@dataclass(frozen=True)
class Earlier:
    """`params` is x by name, if it had names. The rows dᵢ of `directions` have dᵢᵀHdⱼ = δᵢⱼ."""

    x: Array
    f: float
    noise: float
    success: bool
    params: Mapping[str, Any] | None
    directions: Array

    @classmethod
    def read(cls, given: Any, option: str) -> Self:
        """Read a result, its result.json or that file's folder."""
        result = given
        if isinstance(given, str | os.PathLike):
            path = Path(given).expanduser()
            try:
                result = json.loads(read_text(path / "result.json" if path.is_dir() else path))
            except (OSError, ValueError) as error:
                raise UsageError(f"{option}: cannot read {path}: {error}") from None
        if not (isinstance(result, Mapping) and {"x", "fun", "success"} <= result.keys()):
            raise UsageError(f"{option} must be a result or its file, not {given!r:.80}")
        x, noise = np.array(result["x"], float), result.get("noise") or 0.0
        f = float(np.array(result.get("cost", result["fun"]), float))
        terms = noise if math.isfinite(noise) else 0.0, result["success"], result.get("params")
        return cls(x, f, *terms, _directions(result.get("local_model"), x.size))

    def start_point(self) -> Any:
        return self.params or self.x

    def places(self, layout: Layout) -> Any:
        """Return for each variable its index in the earlier x, or −1 for a new one."""
        if layout.names and self.params:
            old = {name: i for i, name in enumerate(Layout(self.params).names or ())}
            if old.keys() & layout.names:
                return np.array([old.get(name, -1) for name in layout.names])
        elif layout.x0.size == self.x.size:
            return np.arange(self.x.size)
        raise UsageError("warm_start has other parameters than this problem")

    def moved(self, layout: Layout, x: Array, fixed: Mask) -> Array:
        """Return x with the earlier values, except in the variables that are new or fixed."""
        places = self.places(layout)
        return np.where((places < 0) | fixed, x, self.x[places])

    def directions_in(self, layout: Layout, variables: Variables) -> Array:
        """Return the directions in the run's variables. They leave out those that it lacks."""
        places = self.places(layout)[variables.free]
        directions, is_lost = self.directions, ~np.isin(np.arange(self.x.size), places)
        if is_lost.any() and len(directions):
            lost = directions[:, is_lost]
            directions = null_space((lost / (np.abs(lost).max(axis=0) + 1e-300)).T).T @ directions
        return np.asarray(directions[:, places] * (places >= 0) / variables.rates(variables.start))


def _directions(model: Any, n: int) -> Array:
    if not model:
        return np.empty((0, n))
    fields = model if isinstance(model, Mapping) else vars(model)
    rows, curvatures, errors = (
        np.array(fields[name], float) for name in ("directions", "curvatures", "errors")
    )
    is_convex = curvatures > SIGNIFICANT * errors
    return np.asarray(rows.reshape(-1, n)[is_convex] / np.sqrt(curvatures[is_convex, None]))
