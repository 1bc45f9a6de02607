"""This module imports a PEtab problem through pyPESTO, and compiles its AMICI model once."""

import hashlib
import io
import logging
import os
import shutil
import sys
import sysconfig
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from importlib.util import find_spec
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any
from urllib.request import urlopen

from filelock import FileLock

from lazytaylor import UsageError
from lazytaylor_plugins.oracles.petab_parameters import read_parameters

_PACKAGES = ("petab", "amici", "pypesto")
_COMPILERS = ("c++", "g++", "clang++", "cl")
_NOT_COMPILED = ["measurement", "lowerBound", "upperBound"]  # columns that may change freely


def import_problem(path: str | Path, cache: str | Path | None = None) -> Any:
    """Return pyPESTO's importer, and the problem that it has made."""
    path = Path(path).expanduser()
    if missing := [name for name in _PACKAGES if find_spec(name) is None]:
        raise UsageError(f"{missing[0]} is not installed; install lazytaylor's `petab` extra")
    if not path.is_file() or path.suffix in (".xml", ".tsv"):
        raise UsageError(f"oracle.path must name the problem's YAML file, and {path} is none")
    from pypesto.petab import PetabImporter

    for handler in logging.getLogger("amici").handlers:
        handler.setLevel(logging.CRITICAL)  # failed simulations are common, and are counted
    with _explained(f"{path} is not a valid PEtab problem"):
        tables, name = _read(path), f"model_{_fingerprint(path)}"
        if not read_parameters(tables):  # which refuses what it can before anything is compiled
            raise UsageError(f"{path} has no parameter to estimate")
        folder = Path(cache or _default_cache()).expanduser().resolve() / name
        importer = PetabImporter(tables, str(folder), name)
    importer.validate_petab = False  # it has just been done
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"cannot keep compiled models in {folder.parent}: {error}") from None
    with FileLock(f"{folder}.lock"), _explained(f"AMICI cannot build the model of {path}"):
        if not (folder / "complete").exists():
            _compile(importer, folder)
        # A guess from the call before would make an answer depend on the order of the calls.
        return importer, importer.create_problem(verbose=False, guess_steadystate=False)


def _default_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "lazytaylor"


def _read(path: Path) -> Any:
    from petab import v1, v2
    from petab.versions import get_major_version

    if get_major_version(path) > 1:
        return v2.Problem.from_yaml(path)
    tables = v1.Problem.from_yaml(path)
    if v1.lint_problem(tables):
        raise ValueError("its tables have errors")
    if v1.measurement_table_has_timepoint_specific_mappings(
        tables.measurement_df, allow_scalar_numeric_noise_parameters=True
    ):
        v1.flatten_timepoint_specific_output_overrides(tables)  # AMICI cannot take them
    return tables


def _fingerprint(path: Path) -> str:
    import pandas
    import yaml

    digest = hashlib.sha256(f"{sys.implementation.cache_tag} {version('amici')}".encode())
    for key, text in _entries("", yaml.safe_load(path.read_bytes())):
        content = _content(path.parent, key, text)
        if content is not None and text.endswith(".tsv"):
            table = pandas.read_csv(io.BytesIO(content), sep="\t", dtype=str)
            content = table.drop(columns=_NOT_COMPILED, errors="ignore").to_csv().encode()
        digest.update(text.encode() if content is None else content)
    return digest.hexdigest()[:16]


def _entries(key: str, node: Any) -> Iterator[tuple[str, str]]:
    if isinstance(node, dict):
        for name, child in node.items():
            yield from _entries(str(name), child)
    elif isinstance(node, list):
        for child in node:
            yield from _entries(key, child)
    else:
        yield key, str(node)


def _content(folder: Path, key: str, text: str) -> bytes | None:
    """Return the file that an entry of the YAML file names, by its path or its URL."""
    if "://" in text and key.endswith(("file", "files", "location")):
        with urlopen(text) as file:
            return bytes(file.read())
    return (folder / text).read_bytes() if os.path.isfile(folder / text) else None


def _compile(importer: Any, folder: Path) -> None:
    named = os.environ.get("CXX", "").split()[:1]
    if not any(map(shutil.which, named or _COMPILERS)):
        raise UsageError(
            f"AMICI needs a C++ compiler to build the model, and {(named or _COMPILERS)[0]} is not "
            "found; install g++ or clang++, or name yours in CXX"
        )
    print(f"Compiling the model into {folder}; this is done once ...", file=sys.stderr, flush=True)
    before = dict(os.environ)
    # pip has put swig and cmake beside this Python, whose environment may not be activated.
    os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.getenv("PATH", "")])
    os.environ.setdefault("CMAKE_UNITY_BUILD", "ON")
    try:
        importer.create_objective_creator().create_model(force_compile=True, verbose=False)
    finally:
        os.environ.clear()
        os.environ.update(before)
    (folder / "complete").touch()


@contextmanager
def _explained(failure: str) -> Iterator[None]:
    """Raise a UsageError with the logged errors, since petab's own exceptions give no cause."""
    errors, loggers = BufferingHandler(10**6), [logging.getLogger(name) for name in _PACKAGES]
    errors.setLevel(logging.ERROR)
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [errors], False
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except UsageError:
        raise
    except Exception as error:
        causes = [record.getMessage() for record in errors.buffer if record.msg != "Not OK"]
        cause = "; ".join(causes) or f"{type(error).__name__}: {error}"
        raise UsageError(f"{failure}: {cause:.2000}") from error
    finally:
        for logger, (handlers, propagate) in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = handlers, propagate
