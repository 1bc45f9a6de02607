"""Names that MLflow accepts. It refuses a whole batch for one that it does not."""

import posixpath
import re
from collections.abc import Iterable

_LENGTH = 240  # MLflow's limit, less room for a number
_REFUSED = re.compile(r"[^\w./: -]")


def substitutes(names: Iterable[str]) -> dict[str, str]:
    """A free name for each of `names` that MLflow would refuse."""
    taken = dict.fromkeys(names)
    found: dict[str, str] = {}
    for name in [name for name in taken if _tame(name) != name or len(name) > _LENGTH + 10]:
        stem = substitute = _tame(name)[:_LENGTH].rstrip("/.") or "_"
        count = 1
        while substitute in taken:
            count += 1
            substitute = f"{stem} {count}"
        found[name], taken[substitute] = substitute, None
    return found


def _tame(name: str) -> str:
    name = _REFUSED.sub("_", name)
    # A name is also a file's path in some stores, and must be the only way to spell it.
    is_plain = posixpath.normpath(name) == name != "." and not name.startswith(("..", "/"))
    return name if is_plain else re.sub(r"[./]", "_", name) or "_"
