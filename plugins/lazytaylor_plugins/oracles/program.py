"""This module calls an external program as a function of the parameters."""

import codecs
import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
import uuid
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from lazytaylor import Array, UsageError
from lazytaylor_plugins.oracles import children
from lazytaylor_plugins.oracles.printed import (
    Unreadable,
    is_part_of_a_table,
    read_json,
    read_numbers,
)

JSON_FILE = "parameters.json"
_STREAMS = ("stdout.txt", "stderr.txt")
_PLACEHOLDER = re.compile(r"\{\{\s*([^{}]+?)\s*\}\}")
_STDERR_SHOWN = 600  # its last characters
_warned: dict[Any, Any] = {}


class ProgramFailed(UsageError):
    """This means that a point has no value. At the first point, it is the run's error."""


@dataclass
class Program:
    """This callable runs the program at one point.

    `Command` checks and documents the fields. `template` is a file's name and its text.
    """

    arguments: list[str]
    template: tuple[str, str] | None
    sends_json: bool
    files: list[Path]
    returns: str
    output: str | None
    after: str | None
    timeout: float | None
    folder: Path
    keep: bool
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    size: int = 0  # of the first answer

    def __call__(self, params: Array | Mapping[str, Any]) -> Any:
        named = params if isinstance(params, Mapping) else {"x": params}
        if not self.size:
            self._check_placeholders(named)
        arguments, given = self._arguments(named), self._input(params, named)
        folder = self._new_folder(given)
        try:
            answer = self._answer(self._run(arguments, folder, given), named)
        except Unreadable as reason:
            raise self._failure(str(reason), arguments, folder) from None
        except BaseException:
            self._clear(folder)
            raise
        self._clear(folder)
        return answer

    def abort(self) -> None:
        children.abort(self.name)

    def _check_placeholders(self, named: Mapping[str, Any]) -> None:
        texts = [*self.arguments[1:], *(self.template or ())[1:]]
        used = [name for text in texts for name in _PLACEHOLDER.findall(text)]
        if self.template and not used:
            raise UsageError("oracle.template has no placeholder such as {{name}}; is it UTF-8?")
        for name in named if used and not self.sends_json else ():
            if not any(re.match(re.escape(name) + r"($|[\[:])", found) for found in used):
                _warn(f"{name} has no placeholder, so the program does not get it")

    def _arguments(self, named: Mapping[str, Any]) -> list[str]:
        filled = [self.arguments[0], *(_filled(text, named) for text in self.arguments[1:])]
        is_sent = self.template or self.sends_json or filled != self.arguments
        return filled if is_sent else filled + [repr(x) for x in _flat(named).values()]

    def _input(self, params: Any, named: Mapping[str, Any]) -> tuple[str, str] | None:
        if self.sends_json:
            return JSON_FILE, json.dumps(params, default=lambda array: array.tolist()) + "\n"
        return self.template and (self.template[0], _filled(self.template[1], named))

    def _new_folder(self, given: tuple[str, str] | None) -> Path:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="point_", dir=self.folder))
            for file in self.files:
                (shutil.copytree if file.is_dir() else shutil.copy)(file, folder / file.name)
            if self.output:  # a copy of an old one must not pass for the answer
                (folder / self.output).unlink(missing_ok=True)
            if given:
                (folder / given[0]).write_bytes(given[1].encode(errors="surrogateescape"))
        except OSError as error:
            raise UsageError(f"cannot make a point's folder in {self.folder}: {error}") from None
        return folder

    def _run(self, arguments: list[str], folder: Path, given: tuple[str, str] | None) -> str:
        streams = [folder / given[0] if given else Path(os.devnull)]
        streams += [folder / name for name in _STREAMS]
        try:
            code = children.run(arguments, folder, streams, self.timeout, self.name)
        except subprocess.TimeoutExpired:
            raise Unreadable(f"it ran for longer than oracle.timeout={self.timeout:g} s") from None
        except OSError as error:
            raise UsageError(f"cannot start {arguments[0]}: {error.strerror}") from None
        if code:
            how = f"the signal {signal.strsignal(-code)!r}" if code < 0 else f"exit code {code}"
            raise Unreadable(f"it ended with {how}")
        if not (path := folder / (self.output or _STREAMS[0])).is_file():
            raise Unreadable(f"it wrote no {path.name}")
        raw = path.read_bytes()
        return raw.decode("utf-16" if raw[:2] == codecs.BOM_UTF16_LE else "utf-8-sig", "replace")

    def _answer(self, text: str, named: Mapping[str, Any]) -> Any:
        n = len(_flat(named))
        found = read_json(text) if self.after is None else None
        if found is None:
            count = {"value": 1, "gradient": n + 1}.get(self.returns)
            numbers = np.array(read_numbers(text, count, self.after))
            if count and not (self.size or self.after) and is_part_of_a_table(text, count):
                _warn(
                    f"more numbers end the output than the {count} that are read; if they are "
                    "residuals, set oracle.returns=residuals"
                )
        else:
            numbers = self._from_json(found, named, n)
        if not np.isfinite(numbers).all():
            raise Unreadable("its result is not finite")
        self.size = self.size or numbers.size
        if numbers.size != self.size:
            raise Unreadable(f"it gave {self.size} residuals at first, and now {numbers.size}")
        answers = {"value": numbers[0], "gradient": (numbers[0], numbers[1:])}
        return answers.get(self.returns, numbers)

    def _from_json(self, found: dict[str, Any], named: Mapping[str, Any], n: int) -> Array:
        sizes = {"value": 1, "gradient": n, "residuals": -1}
        keys = ["value", "gradient"] if self.returns == "gradient" else [self.returns]
        try:
            if isinstance(found.get("gradient"), dict) and "gradient" in keys:
                found["gradient"] = np.hstack([np.ravel(found["gradient"][key]) for key in named])
            parts = [np.array(found[key], float).reshape(sizes[key]) for key in keys]
        except KeyError as error:
            raise Unreadable(f"its JSON has no {error}") from None
        except (TypeError, ValueError):
            parts = []
        if not (parts and parts[0].size):
            raise Unreadable(f"its JSON does not have the numbers for {' and '.join(keys)}")
        return np.concatenate(parts)

    def _failure(self, reason: str, arguments: list[str], folder: Path) -> ProgramFailed:
        record = json.dumps({"reason": reason, "arguments": arguments}, indent=1)
        (folder / "failure.json").write_text(record, encoding="utf-8")
        _warn(f"failed points are kept in {self.folder}")
        said = (folder / _STREAMS[1]).read_text("utf-8", errors="replace").strip()[-_STDERR_SHOWN:]
        said = "".join(c if c.isprintable() else " " for c in said)
        message = f"{Path(arguments[0]).name} failed: {reason}."
        return ProgramFailed(f"{message}{f' Its stderr: {said}' * bool(said)} (see {folder})")

    def _clear(self, folder: Path) -> None:
        if not self.keep:
            shutil.rmtree(folder, ignore_errors=True)


def _warn(message: str) -> None:
    warnings.warn_explicit(message, RuntimeWarning, "oracle=command", 0, registry=_warned)


def _flat(named: Mapping[str, Any]) -> dict[str, float]:
    return {
        f"{name}{list(index) if index else ''}": float(value)
        for name, array in named.items()
        for index, value in np.ndenumerate(array)
    }


def _filled(text: str, named: Mapping[str, Any]) -> str:
    """Fill in placeholders like {{k}}, {{k[0]}} and {{k:12.5e}}, with spaces within an array."""
    known = {**_flat(named), **named}

    def value(match: re.Match[str]) -> str:
        name, spec = match[1], ""
        if name not in known and ":" in name:
            name, _, spec = name.rpartition(":")
        if name not in known:
            raise UsageError.unknown("parameter in a placeholder:", name, known)
        try:
            return " ".join(format(entry, spec) for entry in np.ravel(known[name]).tolist())
        except ValueError:
            raise UsageError(f"{match[0]} needs a format such as {name}:.16e") from None

    return _PLACEHOLDER.sub(value, text)
