"""These helpers compare arrays, and report a violated contract."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from lazytaylor._core.tensors import Array, norm

ROUNDING = 1e-9  # relative


def require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise AssertionError(otherwise)


@contextmanager
def attributed_to(who: str, notices: Sequence[str] = ()) -> Iterator[None]:
    """Turn any exception into an AssertionError that names `who`.

    The message includes the first of the `notices`, which may well be the failure's cause.
    """
    try:
        yield
    except Exception as error:
        writes = "it writes to what it is handed: " * (
            isinstance(error, ValueError) and "read-only" in str(error)
        )
        reasons = "; and ".join([*notices[:1], f"{writes}{error}"])
        raise AssertionError(f"{who}: {reasons}") from error


def close(a: Array, b: Array, size: float = 0.0) -> bool:
    return a.shape == b.shape and norm(a - b) <= ROUNDING * (norm(b) + size)
