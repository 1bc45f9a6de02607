"""Checks of what users and components pass, each with an error that names the cause."""

import functools
import math
import numbers
import os
import types
import typing
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array

_KINDS: dict[Any, Any] = {bool: (bool, np.bool_), int: numbers.Integral, float: numbers.Real}
_MAKERS = {"Tensor": "a Tensor, such as DenseTensor(array)", "Proposal": "model.propose(step)"}
_UNDERFLOWING = 1e-150  # a σ below this may well be 0 after one more product
_LEAST_SIGMA = 1e-300  # a solver can still divide it by p!
_Answer = typing.TypeVar("_Answer")


def fits(value: Any, hint: Any) -> bool:
    if type(value) is hint:
        return True
    origin = typing.get_origin(hint)
    if origin in (types.UnionType, typing.Union):
        return any(fits(value, member) for member in typing.get_args(hint))
    if origin is typing.Literal:
        return value in typing.get_args(hint)
    if hint in (int, float) and isinstance(value, bool):
        return False
    if hint in (bool, int, float, str, types.NoneType):
        return isinstance(value, _KINDS.get(hint, hint))
    return origin is not list or isinstance(value, list | tuple | np.ndarray)


def count(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """`value` as a whole number; 1e4 is one."""
    is_whole = fits(value, int) or (fits(value, float) and math.isfinite(value) and not value % 1)
    if not is_whole or value < least:
        raise UsageError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if value > most:
        raise UsageError(f"{name} must be at most {most:,}, not {value!r}")
    return int(value)


def amount(name: str, value: Any) -> float:
    """`value` as a finite number that is not negative."""
    if not fits(value, float) or not 0 <= value < math.inf:
        raise UsageError(f"{name} must be a finite number of at least 0, not {value!r}")
    return float(value)


def length(name: str, value: Any) -> float:
    """`value` as a finite number above 0."""
    if not fits(value, float) or not 0 < value < math.inf:
        raise UsageError(f"{name} must be a finite number above 0, not {value!r}")
    return float(value)


def share(name: str, value: Any) -> float:
    if not fits(value, float) or not 0 <= value < 1:
        raise UsageError(f"{name} must be a number of at least 0 and below 1, not {value!r}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not fits(value, bool):
        raise UsageError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def function(name: str, value: Any) -> Any:
    if not callable(value):
        raise UsageError(f"{name} must be a function, not {value!r}")
    return value


def expect(kind: Any, answer: _Answer) -> _Answer:
    """Catch a component that returns a bare array, or nothing, where it happens."""
    if not isinstance(answer, kind):
        how = _MAKERS.get(kind.__name__, f"lazytaylor.{kind.__name__}(...)")
        raise TypeError(f"a component returned a {type(answer).__name__}; it must return {how}")
    return answer


def checked_sigma(sigma: float | None, last: float, adapter: object) -> float:
    """An adapter's σ. One that has shrunk from `last` until it underflowed is no mistake."""
    if sigma is not None and (sigma > 0 or (sigma == 0 and last < _UNDERFLOWING)):
        return max(sigma, _LEAST_SIGMA)
    name = type(adapter).__name__
    raise UsageError(f"the adapter {name} gave σ = {sigma}; its `sigma` must be above 0")


def checked_start(x0: ArrayLike | None) -> Array:
    if x0 is None:
        raise UsageError("x0 is missing, and this oracle has no start point of its own")
    try:
        x = np.array(x0, ndmin=1).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise UsageError(f"x0 must be real numbers, not {x0!r}") from None
    if x.ndim != 1 or x.size == 0:
        raise UsageError(f"x0 must be a vector with at least one entry, but has shape {x.shape}")
    if not np.isfinite(x).all():
        index = int(np.argmin(np.isfinite(x)))
        raise UsageError(f"x0 must be finite, but x0[{index}] is {x[index]}")
    return x


def checked_scale(given: ArrayLike | None, n: int, name: str = "x_scale") -> Array | None:
    if given is None:
        return None
    try:
        scale = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise UsageError(f"{name} must be real numbers, not {given!r}") from None
    if scale.shape not in ((), (n,)):
        raise UsageError(f"{name} must be one number or {n}, but has shape {scale.shape}")
    if not ((scale > 0) & np.isfinite(scale)).all():
        raise UsageError(f"{name} must be finite and above 0, not {given!r}")
    return np.full(n, scale)


def require_memory(what: str, needed: int, instead: str) -> None:
    """Refuse what cannot be held, before a call is spent on it."""
    available = _machine_memory()
    if needed > available:
        raise UsageError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory and this machine has "
            f"{available / 1e9:,.1f} GB; {instead}"
        )


@functools.cache
def _machine_memory() -> float:
    try:
        memory = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError):  # Windows has no sysconf; assume a large laptop
        return 32e9
    try:
        with open("/sys/fs/cgroup/memory.max") as limit:
            return min(memory, float(limit.read()))
    except (OSError, ValueError):  # no container, or one without a limit
        return memory
