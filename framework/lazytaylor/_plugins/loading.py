"""Loading the user's own Python files and functions."""

import hashlib
import importlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from lazytaylor._core.status import UsageError


def load_module(source: str) -> ModuleType:
    """Import ``path/to/file.py`` or ``package.module``."""
    if source.endswith(".py"):
        return _load_file(Path(source).expanduser().resolve())
    if not all(part.isidentifier() for part in source.split(".")):
        raise UsageError(f"{source!r} is neither a .py file nor the name of a module")
    _make_importable(Path.cwd())  # an installed command lacks it, unlike `python`
    try:
        return importlib.import_module(source)
    except ModuleNotFoundError as error:
        if error.name and f"{source}.".startswith(f"{error.name}."):
            raise UsageError(f"there is no module {source!r}; a file is given as FILE.py") from None
        raise


def load(reference: str) -> Any:
    """Return what ``path/to/file.py:name`` or ``package.module:name`` refers to."""
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise UsageError(f"{reference!r} must have the form path/to/file.py:name or module:name")
    found: Any = load_module(source)
    for part in name.split("."):
        if not hasattr(found, part):
            public = [known for known in dir(found) if not known.startswith("_")]
            raise UsageError.unknown(f"name in {source}:", part, public)
        found = getattr(found, part)
    return found


def _load_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise UsageError(f"there is no file {path}")
    # Named by path and content: two files called model.py do not clash, and an edit is seen.
    source = path.read_bytes()
    name = f"_lazytaylor_file_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name in sys.modules:
        return sys.modules[name]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    _make_importable(path.parent)
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    cloudpickle.register_pickle_by_value(module)  # worker processes cannot import it
    return module


def _make_importable(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
