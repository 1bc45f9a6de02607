"""Loading the user's own Python files and functions."""

import hashlib
import importlib.util
import linecache
import re
import sys
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from lazytaylor._core.status import UsageError
from lazytaylor._core.text import read_text


def is_file_name(source: str) -> bool:
    return source.lower().endswith(".py")


def load_module(source: str) -> ModuleType:
    """Import ``path/to/file.py`` or ``package.module``."""
    if is_file_name(source):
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
    except (SyntaxError, ValueError) as error:
        spec = importlib.util.find_spec(source) if "null bytes" in str(error) else None
        if spec is None or spec.origin is None:
            raise
    return _load_file(Path(spec.origin))  # Python does not import UTF-16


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
    raw = path.read_bytes()
    name = f"_lazytaylor_file_{hashlib.sha256(bytes(path) + raw).hexdigest()[:16]}"
    if name in sys.modules:
        return sys.modules[name]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    _make_importable(path.parent)
    try:
        exec(_compiled(path, raw), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    cloudpickle.register_pickle_by_value(module)  # worker processes cannot import it
    return module


def _compiled(path: Path, raw: bytes) -> CodeType:
    """Python itself knows UTF-8 and the encoding that a file declares, but not UTF-16."""
    try:
        return compile(raw, path, "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        if re.match(rb"(.*\n)?[ \t]*#.*coding[:=]", raw):
            raise
    source = read_text(path)
    lines = source.splitlines(keepends=True)
    linecache.cache[str(path)] = len(source), None, lines, str(path)  # for tracebacks
    return compile(source, path, "exec", dont_inherit=True)


def _make_importable(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
