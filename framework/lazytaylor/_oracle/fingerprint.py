"""A digest of an oracle's code and data, the same in every process."""

import functools
import hashlib
import inspect
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_MAX_DEPTH = 12


def fingerprint(oracle: object) -> str:
    """Follow the functions, closures, globals and attributes that the oracle can reach.

    A needless change is cheap, since the journal then checks two answers. Files that the
    oracle reads while it runs, and the insides of installed packages, are not seen.
    """
    hasher = hashlib.sha256()
    seen: dict[int, object] = {}  # holds on to what it names, so that no id is reused

    def visit(thing: Any, depth: int) -> None:
        if isinstance(thing, str | bytes | int | float | complex | types.NoneType):
            hasher.update(repr(thing).encode())
        elif isinstance(thing, np.ndarray | np.generic) and thing.dtype != object:
            hasher.update(repr(thing.shape).encode() + thing.tobytes())
        elif id(thing) not in seen and depth < _MAX_DEPTH:
            seen[id(thing)] = thing
            hasher.update(type(thing).__qualname__.encode())
            for part in _parts(thing):
                visit(part, depth + 1)

    visit(oracle, 0)
    return hasher.hexdigest()


def _parts(thing: Any) -> Iterator[Any]:
    if isinstance(thing, Mapping):
        yield from list(thing.items())
    elif isinstance(thing, list | tuple):
        yield from thing
    elif isinstance(thing, set | frozenset):
        yield from sorted(map(repr, thing))
    elif isinstance(thing, types.CodeType):
        yield from (thing.co_code, thing.co_names, thing.co_consts)
    elif isinstance(thing, types.FunctionType):
        yield from _function_parts(thing)
    elif isinstance(thing, types.MethodType):
        yield from (thing.__func__, thing.__self__)
    elif isinstance(thing, functools.partial):
        yield from (thing.func, thing.args, thing.keywords)
    elif isinstance(thing, types.ModuleType | type):
        yield thing.__name__
        if _is_users(thing):
            own = vars(thing).items()
            yield from (part for name, part in own if name == "__call__" or name[:2] != "__")
    elif hasattr(type(thing), "__array__") and not isinstance(thing, np.ndarray):
        yield np.asarray(thing)  # a data frame, or a JAX array
    else:
        yield from (type(thing), getattr(thing, "__name__", None), getattr(thing, "__dict__", None))
        yield from (getattr(thing, slot, None) for slot in getattr(thing, "__slots__", ()))


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    yield from (function.__qualname__, function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not assigned yet
            continue
    if _is_users(function):
        yield function.__code__
        yield from (function.__globals__.get(name) for name in _names(function.__code__))


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _is_users(thing: Any) -> bool:
    try:
        return not inspect.getfile(thing).startswith(_LIBRARIES)
    except (TypeError, OSError):  # built in, or from a notebook
        return getattr(thing, "__module__", None) == "__main__"
