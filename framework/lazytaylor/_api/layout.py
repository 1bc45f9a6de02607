"""Parameters by name: from the user's dicts to flat vectors, and back."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from lazytaylor._core.checks import checked_start, fits
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array, Mask


class Layout:
    """Where each parameter lies in x: in the dict's order, and each array row by row.

    Attributes
    ----------
    names : list of str or None
        Of each entry of x, such as ``k[0]``. None if x0 is a vector.
    """

    def __init__(self, x0: Any) -> None:
        self._places: dict[str, tuple[slice, tuple[int, ...]]] = {}
        self.names: list[str] | None = None
        if not isinstance(x0, Mapping):
            self.x0 = checked_start(x0)
            return
        self.names = []
        entries: list[float] = []
        for name, value in x0.items():
            array = _start_of(name, value)
            self._places[name] = slice(len(entries), len(entries) + array.size), array.shape
            self.names += [f"{name}{list(i) if i else ''}" for i in np.ndindex(array.shape)]
            entries += array.ravel().tolist()
        self.x0 = checked_start(entries)

    def unpack(self, x: Any) -> dict[str, Any]:
        """Views of x, or of each of its rows."""
        return {
            name: x[..., place].reshape(x.shape[:-1] + shape)[()]
            for name, (place, shape) in self._places.items()
        }

    def pack(self, derivatives: Mapping[str, Any], may_lack: Mask) -> Array:
        """Flatten a dict of derivatives, whose entries end with the shapes of their parameters."""
        columns = {}
        for name, given in derivatives.items():
            array, (_, shape) = np.asarray(given), self._place(name, "the derivative")
            rows = array.shape[: max(array.ndim - len(shape), 0)]
            if array.shape != rows + shape:
                raise UsageError(
                    f"the derivative by {name!r} must end with the shape {shape}, "
                    f"but has shape {array.shape}"
                )
            columns[name] = array.reshape((*rows, math.prod(shape)))
        rows = max((column.shape[:-1] for column in columns.values()), key=len, default=())
        for name, (place, shape) in self._places.items():
            if name not in columns and not may_lack[place].all():
                raise UsageError(f"the derivative by {name!r} is missing")
            column = columns.get(name, np.full(math.prod(shape), np.nan))
            if column.shape[:-1] not in ((), rows):
                raise UsageError(f"the derivative by {name!r} has other rows than the rest")
            columns[name] = np.broadcast_to(column, (*rows, math.prod(shape)))
        return np.concatenate([columns[name] for name in self._places], axis=-1)

    def bounds(self, given: Any) -> Any:
        """Return a dict of pairs as `Bounds`."""
        if not isinstance(given, Mapping):
            return given
        for name, pair in given.items():
            if not (isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2):
                raise UsageError(f"the bounds of {name!r} must be (lower, upper), not {pair!r}")
            if isinstance(pair, list) and all(isinstance(side, tuple) for side in pair):
                raise UsageError(
                    f"the bounds of {name!r} look like a pair for each entry; write them as "
                    "([lower, ...], [upper, ...])"
                )
        sides = ({name: pair[i] for name, pair in given.items()} for i in (0, 1))
        return Bounds(*(self.spread(side, "bounds", None) for side in sides))

    def spread(self, given: Any, option: str, default: Any) -> Any:
        """Return a dict of numbers or arrays as one entry for each variable."""
        if not isinstance(given, Mapping):
            return given
        entries = np.full(self.x0.size, default, object)
        for name, value in given.items():
            place, shape = self._place(name, option)
            try:
                entries[place] = np.broadcast_to(np.array(value, object), shape).ravel()
            except ValueError:
                raise UsageError(f"{option} of {name!r} must fit its shape {shape}") from None
        return entries.tolist()

    def chosen(self, given: Any, option: str) -> Mask:
        """The variables that these names or indices mean. True means all."""
        mask, n = np.zeros(self.x0.size, bool), self.x0.size
        if given is None:
            return mask
        if fits(given, bool):
            return mask | bool(given)
        if isinstance(given, Mapping):
            raise UsageError(f"{option} takes a list of names; the values belong in x0")
        for key in (
            given if isinstance(given, Collection) and not isinstance(given, str) else [given]
        ):
            if fits(key, int) and -n <= key < n:
                mask[key] = True
            elif not isinstance(key, str):
                raise UsageError(f"{option} takes names, or indices below {n}, not {key!r}")
            elif key not in self._places and self.names and key in self.names:
                mask[self.names.index(key)] = True
            else:
                mask[self._place(key, option)[0]] = True
        return mask

    def _place(self, name: Any, where: str) -> tuple[slice, tuple[int, ...]]:
        if self.names is None:
            raise UsageError(f"{where} names {name!r}, but x0 is not a dict of parameters")
        if name not in self._places:
            raise UsageError.unknown(f"parameter in {where}:", str(name), self._places)
        return self._places[name]


@dataclass
class ByName:
    """The user's function of a dict, as one of x."""

    layout: Layout
    fixed: Mask
    function: Callable[..., Any]

    def __call__(self, x: Any, *args: Any) -> Any:
        output = self.function(self.layout.unpack(x), *args)
        if isinstance(output, tuple | list) and len(output) > 1 and isinstance(output[1], Mapping):
            return output[0], self.layout.pack(output[1], self.fixed), *output[2:]
        return self.layout.pack(output, self.fixed) if isinstance(output, Mapping) else output


def _start_of(name: Any, value: Any) -> Array:
    if not isinstance(name, str):
        raise UsageError(f"the names in x0 must be text, not {name!r}")
    try:
        array = np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise UsageError(f"x0[{name!r}] must be finite real numbers, not {value!r:.80}")
    return array
