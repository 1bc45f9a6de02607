"""This module calls an external program as a function of the parameters."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import uuid
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lazytaylor import Array, UsageError
from lazytaylor_plugins.oracles import children
from lazytaylor_plugins.oracles.output_file import last_characters, read_output
from lazytaylor_plugins.oracles.printed import (
    Unreadable,
    is_part_of_a_table,
    read_json,
    read_named,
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
    count: int | None = None
    outputs: list[str] = field(default_factory=list)
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    size: int = 0  # of the first answer
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)  # of its further outputs

    def __call__(self, params: Array | Mapping[str, Any]) -> Any:
        named = params if isinstance(params, Mapping) else {"x": params}
        if not self.size:
            self._check_placeholders(named)
        arguments, given = self._arguments(named), self._input(params, named)
        folder = self._new_folder(given)
        try:
            output = self._run(arguments, folder, given)
            answer = self._answer(read_output(output, self.after, partial(self._read, named)))
            if self.outputs:
                parts = answer if self.returns == "gradient" else [answer]
                answer = {key: self._further(output, key) for key in self.outputs}
                answer |= zip(self._keys, parts, strict=True)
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
        filled = [self.arguments[0], *(_filled(t, named, _argument) for t in self.arguments[1:])]
        is_sent = self.template or self.sends_json or filled != self.arguments
        return filled if is_sent else filled + list(map(_argument, _flat(named).values()))

    def _input(self, params: Any, named: Mapping[str, Any]) -> tuple[str, str] | None:
        if self.sends_json:
            return JSON_FILE, json.dumps(params, default=lambda array: array.tolist()) + "\n"
        return self.template and (self.template[0], _filled(self.template[1], named, repr))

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

    def _run(self, arguments: list[str], folder: Path, given: tuple[str, str] | None) -> Path:
        """Return the file that has the result."""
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
        return path

    def _read(self, named: Mapping[str, Any], text: str) -> Array:
        n, is_vector = len(_flat(named)), self.returns == "residuals"
        if self.after is None and (found := read_json(text)) is not None:
            numbers = self._from_json(found, named, n)
        else:
            count = {"value": 1, "gradient": n + 1}.get(self.returns, self.count)
            numbers = np.array(self._numbers(text, count))
            if not (is_vector or self.size or self.after) and is_part_of_a_table(
                text, len(numbers)
            ):
                _warn(
                    f"more numbers end the output than the {count} that are read; if they are "
                    "residuals, set oracle.returns=residuals"
                )
        return numbers

    def _numbers(self, text: str, count: int | None) -> list[float]:
        """What is in doubt can be read if it has as many numbers as the first answer."""
        is_vector = self.returns == "residuals"
        if self.size and not count:
            with suppress(Unreadable):
                return read_numbers(text, self.size, self.after, is_vector, is_count_sure=True)
        return read_numbers(text, count, self.after, is_vector, bool(self.size or self.count))

    def _answer(self, numbers: Array) -> Any:
        if not (is_finite := np.isfinite(numbers)).all():
            which = f"number {is_finite.argmin() + 1} of {numbers.size}"
            raise Unreadable(f"its result is not finite: {which} is NaN, inf, NA or a row of stars")
        if self.count not in (None, numbers.size):
            raise Unreadable(f"its result has {numbers.size} numbers, not {self.count}")
        # A longer answer is no fault: the first may have been cut short, at another start.
        if numbers.size < self.size:
            raise Unreadable(f"it gave {self.size} residuals at first, and now {numbers.size}")
        if not self.size:
            self.size = numbers.size
            what = {"residuals": f"{numbers.size} residuals", "gradient": "value and gradient"}
            print(
                f"First point: read {what.get(self.returns, 'value')} {_shown(numbers)}",
                file=sys.stderr,
            )
        answers = {"value": numbers[0], "gradient": (numbers[0], numbers[1:])}
        return answers.get(self.returns, numbers)

    def _further(self, output: Path, key: str) -> Array:
        try:
            numbers = read_output(output, None, partial(read_named, key))
        except Unreadable as reason:
            raise Unreadable(f"for the output {key!r}, {reason}") from None
        if not np.isfinite(numbers).all():
            raise Unreadable(f"its output {key!r} is not finite")
        if key not in self.shapes:
            print(f"First point: read {key} {_shown(numbers)}", file=sys.stderr)
        if numbers.shape != (shape := self.shapes.setdefault(key, numbers.shape)):
            raise Unreadable(
                f"its output {key!r} had shape {shape} at first, and now {numbers.shape}"
            )
        return numbers

    @property
    def _keys(self) -> list[str]:
        return ["value", "gradient"] if self.returns == "gradient" else [self.returns]

    def _from_json(self, found: dict[str, Any], named: Mapping[str, Any], n: int) -> Array:
        sizes = {"value": 1, "gradient": n, "residuals": -1}
        keys = self._keys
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
        said = last_characters(folder / _STREAMS[1], _STDERR_SHOWN)
        said = "".join(c if c.isprintable() else " " for c in said)
        message = f"{Path(arguments[0]).name} failed: {reason}."
        return ProgramFailed(f"{message}{f' Its stderr: {said}' * bool(said)} (see {folder})")

    def _clear(self, folder: Path) -> None:
        if not self.keep:
            shutil.rmtree(folder, ignore_errors=True)


def _warn(message: str) -> None:
    warnings.warn_explicit(message, RuntimeWarning, "oracle=command", 0, registry=_warned)


def _shown(numbers: Array) -> str:
    return np.array2string(numbers.ravel(), 1000, threshold=6, formatter={"all": "{:.6g}".format})


def _flat(named: Mapping[str, Any]) -> dict[str, float]:
    return {
        f"{name}{list(index) if index else ''}": float(value)
        for name, array in named.items()
        for index, value in np.ndenumerate(array)
    }


def _argument(value: float) -> str:
    """Return all digits. A negative number has no exponent, or argparse would see a flag."""
    return np.format_float_positional(value, trim="0") if value < 0 else repr(value)


def _filled(text: str, named: Mapping[str, Any], plain: Callable[[float], str]) -> str:
    """Fill in placeholders like {{k}}, {{k[0]}} and {{k:12.5e}}, with spaces within an array."""
    known = {**_flat(named), **named}

    def value(match: re.Match[str]) -> str:
        name, spec = match[1], ""
        if name not in known and ":" in name:
            name, _, spec = name.rpartition(":")
        if name not in known:
            raise UsageError.unknown("parameter in a placeholder:", name, known)
        try:
            entries = np.ravel(known[name]).tolist()
            return " ".join(format(entry, spec) if spec else plain(entry) for entry in entries)
        except ValueError:
            raise UsageError(f"{match[0]} needs a format such as {name}:.16e") from None

    return _PLACEHOLDER.sub(value, text)
