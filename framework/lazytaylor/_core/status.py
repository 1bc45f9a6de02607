"""How a run ends, and how a mistake is reported."""

from collections.abc import Iterable
from difflib import get_close_matches
from enum import IntEnum
from textwrap import shorten


class Status(IntEnum):
    """The ``status`` of a result. Only ``CONVERGED`` is a success."""

    CONVERGED = 0
    MAX_CALLS = 1
    NOISE = 2
    BAD_GRADIENT = 3
    UNBOUNDED = 4
    MAX_TIME = 5
    MAX_ITER = 6
    NOT_FINITE = 7
    STALLED = 8
    INTERRUPTED = 9
    FAILED = 10
    NOT_ATTAINED = 11
    INFEASIBLE = 12
    CALLBACK = 99  # SciPy's number for the same event


class Stop(BaseException):
    """Ends a run from any depth. Not an Exception, so that no baseline swallows it."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status
        self.message = message


class RunWarning(RuntimeWarning):
    """Something beside the optimization has failed, such as a plugin or the tracking."""


class UsageError(ValueError):
    """A mistake in the input. The command prints it as one line, without a traceback."""

    @classmethod
    def unknown(cls, what: str, name: str, known: Iterable[str]) -> "UsageError":
        """The error for a misspelt name, with the nearest valid one."""
        by_lower = {option.lower(): option for option in known}
        shortened = [option for option in by_lower if len(option) > 2 and name.startswith(option)]
        nearest = get_close_matches(name.lower(), by_lower, n=1, cutoff=0.7) or shortened
        if nearest:
            return cls(f"unknown {what} {name!r}; did you mean {by_lower[nearest[0]]!r}?")
        choices = shorten(", ".join(sorted(by_lower.values())), 300) or "(there are none)"
        return cls(f"unknown {what} {name!r}; choose from {choices}")
