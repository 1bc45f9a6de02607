"""How the kit compares, and how it fails."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from lazytaylor._core.tensors import Array, norm

ROUNDING = 1e-9  # relative


def require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise AssertionError(otherwise)


@contextmanager
def blaming(who: str, remarks: Sequence[str] = ()) -> Iterator[None]:
    """A remark that was made on the way may well be the failure's cause."""
    try:
        yield
    except Exception as error:
        writes = "it writes to what it is handed: " * (
            isinstance(error, ValueError) and "read-only" in str(error)
        )
        reasons = "; and ".join([*remarks[:1], f"{writes}{error}"])
        raise AssertionError(f"{who}: {reasons}") from error


def close(a: Array, b: Array, size: float = 0.0) -> bool:
    return a.shape == b.shape and norm(a - b) <= ROUNDING * (norm(b) + size)
