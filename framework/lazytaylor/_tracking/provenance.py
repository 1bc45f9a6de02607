"""This module finds the packages, the source code and the data that a run depends on.

It begins with the modules of the run's components and the files that its config names. From there
it follows imports, and the strings in Python and YAML files that name other files. It runs none.
"""

import ast
import functools
import hashlib
import importlib.util
import os
import platform
import re
import sys
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from itertools import islice, product
from pathlib import Path
from typing import Any

import yaml

from lazytaylor._core.text import read_text
from lazytaylor._plugins.registry import GROUPS, offers, plugin_manager

# In place of a digest, since the old contents may be loaded.
EDITED = "edited while the command ran"

_FRAMEWORK = Path(__file__).parents[1]
_NAME_NO_INPUT = ("tracking", "journal")
_MOST_FILES = 1000  # of a folder
_QUOTED = re.compile(r"'([^']*)'|\"([^\"]*)\"")


_written: set[str] = set()


@functools.cache
def note_written_files() -> None:
    """From now on, tell the outputs of the user's code from files that are edited meanwhile."""

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
            with suppress(TypeError, OSError):  # a descriptor, or a folder that is gone
                _written.add(os.path.abspath(os.fsdecode(arguments[0])))

    sys.addaudithook(note)


@functools.cache
def versions() -> dict[str, str]:
    """Return the versions that every run depends on."""
    ours = {"lazytaylor": metadata.version("lazytaylor"), "Python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in ("numpy", "scipy", "mlflow")}


class Provenance:
    """What a run with these logged parameters depends on.

    Paths are relative to `folder`, and the command began at the time `since`.

    Attributes
    ----------
    versions : dict
        The version of each package that supplies a component, or is imported by one.
    code, data : dict
        A digest for each Python file or package, and for each other file.
    """

    def __init__(self, params: Mapping[str, str], folder: Path, since: float) -> None:
        self.versions = {name.lower(): number for name, number in versions().items()}
        self._folder, self._since = folder, since
        self._sources = defaultdict[str, set[Path]](set, lazytaylor={*_FRAMEWORK.rglob("*.py")})
        self._followed: set[tuple[str, Path]] = set()
        self._data: dict[str, Path] = {}
        for key, text in params.items():
            root, _, feature = key.partition(".")
            if key in GROUPS:
                self._add_component(key, text)
            elif root == "features" and text != "None":
                self._add_component("feature", feature)
            if key not in GROUPS and root not in _NAME_NO_INPUT:
                self._add_value(text)
        self.code = {name: _digest(paths, since) for name, paths in self._sources.items()}
        self.data = self.inputs()

    def inputs(self) -> dict[str, str]:
        """Return `data` as it is now, without the files that this process has written."""
        own = {name: set(_files_of(path)) for name, path in sorted(self._data.items())}
        read = {
            name: [p for p in ps if os.path.abspath(p) not in _written] for name, ps in own.items()
        }
        return {name: _digest(paths, self._since) for name, paths in read.items() if paths}

    def _add_component(self, kind: str, name: str) -> None:
        if (offer := offers(plugin_manager(), kind).get(name)) is None:
            return
        if " (" in offer.origin:  # an entry point's
            with suppress(metadata.PackageNotFoundError):
                package = offer.origin.partition(" (")[0]
                self.versions[package.lower()] = _version(package)
        for module in dict.fromkeys(cls.__module__ for cls in offer.cls.__mro__):
            if module.startswith("_lazytaylor_file_"):
                self._add_file(Path(str(sys.modules[module].__file__)))
            else:
                self._add_module(module, self._folder, module.partition(".")[0])

    def _add_value(self, text: str) -> None:
        items = [single or double for single, double in _QUOTED.findall(text)]
        for item in items:
            if os.path.isdir(path := self._folder / os.path.expanduser(item)) and item.strip("./"):
                self._data[self._name(path)] = path
        for word in {text, *items, *re.split(r"[\s=]", text)}:
            source, _, name = word.rpartition(":")
            self._add_named(word, self._folder)
            if name.replace(".", "").isidentifier():  # a reference, as in model.py:loss
                self._add_named(source, self._folder)
                self._add_module(source, self._folder, source.partition(".")[0])

    def _add_named(self, text: str, folder: Path) -> None:
        with suppress(ValueError):  # text that can be no path
            if os.path.isfile(path := folder / os.path.expanduser(text)):
                self._add_file(path)

    def _add_file(self, path: Path) -> None:
        name, suffix = self._name(path), path.suffix.lower()
        if suffix == ".py":
            self._add_source(name, path, "")
        elif name not in self._data:
            self._data[name] = path
            for text in _scalars(path, _stamp(path)) if suffix in (".yaml", ".yml") else ():
                self._add_named(text, path.parent)

    def _add_module(self, module: str, beside: Path, own: str) -> None:
        """Add a library by its version, but the package `own` and the user's by their source."""
        top, *rest = module.split(".")
        if top == "lazytaylor" or (root := _locate(top, (beside, self._folder))) is None:
            return
        if top != own and {"site-packages", "dist-packages"} & set(root.parts):
            self.versions |= _distribution(top)
        elif path := _source_at(root.with_suffix("").joinpath(*rest)):
            if root.is_dir() and root.name not in self._sources:
                self._sources[root.name].update(_files_of(root, "*.py"))
            self._add_source(root.name, path, module)

    def _add_source(self, name: str, path: Path, module: str) -> None:
        if (name, path) in self._followed:
            return
        self._followed.add((name, path))
        self._sources[name].add(path)
        imports, strings = _parsed(path, _stamp(path))
        package = module if path.stem == "__init__" else module.rpartition(".")[0]
        for imported in imports:
            with suppress(ImportError):  # a relative import outside any package
                absolute = importlib.util.resolve_name(imported, package)
                self._add_module(absolute, path.parent, module.partition(".")[0])
        is_users = not package or path.is_relative_to(self._folder)  # or else a library's
        folders = {self._folder, path.parent} if is_users else set()
        # A path may be joined from the name of a folder and that of a file.
        folders |= {f / text for text, f in product(strings, folders) if os.path.isdir(f / text)}
        for text, folder in product(strings, folders):
            self._add_named(text, folder)

    def _name(self, path: Path) -> str:
        """Return a name that stays the same when the whole folder is moved."""
        path = Path(os.path.abspath(path))
        is_inside = path.is_relative_to(self._folder)
        return (path.relative_to(self._folder) if is_inside else path).as_posix()


def _locate(top: str, folders: Iterable[Path]) -> Path | None:
    """Return the file of a module or the folder of a package, unless it is Python's own."""
    if not top.isidentifier() or top in sys.stdlib_module_names or top == "__main__":
        return None
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(top):
            places = [*(spec.submodule_search_locations or ()), spec.origin]
            return Path(places[0]) if places[0] else None
    beside = (folder / name for folder in folders for name in (f"{top}.py", top))
    return next(filter(os.path.exists, beside), None)


def _source_at(stem: Path) -> Path | None:
    return next(filter(os.path.isfile, (stem / "__init__.py", Path(f"{stem}.py"))), None)


_version = functools.cache(metadata.version)
_packages = functools.cache(metadata.packages_distributions)


@functools.cache
def _distribution(top: str) -> dict[str, str]:
    with suppress(metadata.PackageNotFoundError):
        return {top.lower(): _version(top)}
    return {name.lower(): _version(name) for name in _packages().get(top, ())}  # this is slow


def _stamp(path: Path) -> tuple[float, int]:
    """Return what tells that a file must be read again."""
    try:
        status = path.stat()
    except OSError:
        return 0.0, 0
    return status.st_mtime, status.st_size


@functools.lru_cache(maxsize=1024)
def _parsed(path: Path, stamp: object) -> tuple[list[str], set[str]]:
    """Return the modules that a Python file may import, and its strings."""
    imports, strings = [], set()
    with suppress(SyntaxError, ValueError, OSError):  # which the run itself will report
        for node in ast.walk(ast.parse(read_text(path))):
            if isinstance(node, ast.Import):
                imports += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = "." * node.level + (node.module or "")
                imports += [base, *(base + "." * bool(node.module) + a.name for a in node.names)]
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                strings.add(node.value)
    return imports, strings


@functools.lru_cache(maxsize=64)
def _scalars(path: Path, stamp: object) -> set[str]:
    try:
        return {t.value for t in yaml.scan(read_text(path)) if isinstance(t, yaml.ScalarToken)}
    except (yaml.YAMLError, ValueError, OSError):
        return set()


def _files_of(path: Path, pattern: str = "*") -> Iterator[Path]:
    found = (file for file in path.rglob(pattern) if "__pycache__" not in file.parts)
    return islice(filter(os.path.isfile, found), _MOST_FILES) if path.is_dir() else iter([path])


def _digest(paths: Iterable[Path], since: float = float("inf")) -> str:
    stamps, now = {path: _stamp(path) for path in sorted(paths)}, time.time()
    if any(since < modified <= now for modified, _ in stamps.values()):
        return EDITED
    return hashlib.sha256(b"".join(_file_digest(*item) for item in stamps.items())).hexdigest()[:12]


@functools.lru_cache(maxsize=4096)
def _file_digest(path: Path, stamp: object) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
    return b""
