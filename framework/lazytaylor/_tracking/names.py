"""This module makes names that MLflow accepts, since one bad name fails a whole batch."""

import posixpath
import re
from collections.abc import Iterable

_LENGTH = 240  # MLflow's limit, less room for a number
_REFUSED = re.compile(r"[^\w./: -]")


def substitutes(names: Iterable[str]) -> dict[str, str]:
    """Return an unused substitute for each of `names` that MLflow would refuse."""
    taken = dict.fromkeys(names)
    found: dict[str, str] = {}
    for name in [name for name in taken if _sanitized(name) != name or len(name) > _LENGTH + 10]:
        stem = substitute = _sanitized(name)[:_LENGTH].rstrip("/.") or "_"
        count = 1
        while substitute in taken:
            count += 1
            substitute = f"{stem} {count}"
        found[name], taken[substitute] = substitute, None
    return found


def _sanitized(name: str) -> str:
    name = _REFUSED.sub("_", name)
    # A name is also a file's path in some stores, and must be the only way to spell it.
    is_plain = posixpath.normpath(name) == name != "." and not name.startswith(("..", "/"))
    return name if is_plain else re.sub(r"[./]", "_", name) or "_"
