"""A function that returns a dict: what it would return anyway, and further outputs by name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from lazytaylor._core.status import UsageError


class _Outputs(dict[str, Any]):
    """It marks the end of a tuple that `Unpacking` has made."""


@dataclass
class Unpacking:
    """`function`, with a dict turned into (value, derivative, outputs). `keys` name the first two.

    So the dict is not taken for derivatives by name.
    """

    function: Callable[..., Any]
    keys: tuple[str, str]

    def __call__(self, *arguments: Any) -> Any:
        return _unpacked(self.function(*arguments), self.keys)


def separated(output: Any, keys: tuple[str, str], is_paired: bool) -> tuple[Any, dict[str, Any]]:
    """Return what a function without further outputs would have, and ``{"outputs": ...}`` or {}."""
    output = _unpacked(output, keys)
    if not (type(output) is tuple and output and type(output[-1]) is _Outputs):
        return output, {}
    if is_paired and output[1] is None:
        raise UsageError(f"with jac=True, the dict that fun returns needs the key {keys[1]!r}")
    return output[:2] if is_paired else output[0], {"outputs": output[2]}


def _unpacked(output: Any, keys: tuple[str, str]) -> Any:
    if not isinstance(output, dict):
        return output
    if keys[0] not in output:
        raise UsageError(f"a dict that fun returns needs the key {keys[0]!r}")
    return output[keys[0]], output.get(keys[1]), _Outputs(output)
