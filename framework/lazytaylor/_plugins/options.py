"""A component's options: its dataclass fields."""

import dataclasses
import functools
import typing
from collections.abc import Mapping
from typing import Any

from lazytaylor._core.checks import fits
from lazytaylor._core.status import UsageError


def options_of(component: Any) -> dict[str, Any]:
    """The options of a component, or the defaults of a component's class."""
    if isinstance(component, type):
        return {field.name: _default(field) for field in _fields(component)}
    cls: type = type(component)
    return {field.name: getattr(component, field.name) for field in _fields(cls)}


@functools.lru_cache(maxsize=64)  # every run asks
def _fields(cls: type) -> "list[dataclasses.Field[Any]]":
    return [f for f in dataclasses.fields(cls) if f.init] if dataclasses.is_dataclass(cls) else []


def _default(field: "dataclasses.Field[Any]") -> Any:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return None if field.default is dataclasses.MISSING else field.default


def construct(kind: str, cls: type, options: Mapping[str, Any]) -> Any:
    """Make a component, refusing options that it lacks or that have the wrong type."""
    if not options:
        return cls()
    known = options_of(cls)
    try:
        hints = typing.get_type_hints(cls)
    except NameError:  # annotations that name what is imported only for type checkers
        hints = {}
    for key, value in options.items():
        if key not in known:
            raise UsageError.unknown(
                "option", f"{kind}.{key}", [f"{kind}.{name}" for name in known]
            )
        if not fits(value, hints.get(key)):
            wanted = hints[key].__name__ if isinstance(hints[key], type) else hints[key]
            if typing.get_origin(wanted) is typing.Literal:
                wanted = " or ".join(map(str, typing.get_args(wanted)))
            raise UsageError(f"{kind}.{key} must be {wanted}, not {value!r}")
    return cls(**options)
