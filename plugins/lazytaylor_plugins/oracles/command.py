"""This oracle runs the user's own program."""

import math
import os
import shlex
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from lazytaylor import FunctionOracle, ResidualFunctionOracle, UsageError
from lazytaylor_plugins.oracles.program import JSON_FILE, Program, ProgramFailed
from lazytaylor_plugins.oracles.python import Delegate, resolve

_TEMPLATE_SUFFIXES = (".template", ".tmpl", ".tpl")


class _Abortable:
    program: Program

    def abort(self) -> None:
        self.program.abort()


class _Values(_Abortable, FunctionOracle):
    pass


class _Residuals(_Abortable, ResidualFunctionOracle):
    pass


@dataclass
class Command(Delegate):
    """Run your own `program` once for each point, in a new folder; see docs/programs.md.

    The program gets the parameters as arguments, as `json`, or in a filled-in `template`, and it
    gets a copy of `files`. It `returns` a value, a value and the gradient, or residuals. These are
    read from the end of its stdout or of the file `output`, or `after` a given text. `timeout` is
    in seconds. The points' folders are made under `folder`. Those of failed points are kept, and
    with `keep` all are. `count` is the number of residuals to expect. `outputs` names further
    results for the constraints: each is a key of the JSON, or a text that its numbers follow.
    """

    program: str | list[Any] | None = None
    x0: list[float] | dict[str, Any] | float | str | None = None
    json: bool = False
    template: str | None = None
    files: list[str] = field(default_factory=list)
    returns: Literal["value", "gradient", "residuals"] = "value"
    output: str | None = None
    after: str | None = None
    timeout: float | None = None
    folder: str = "outputs/points"
    keep: bool = False
    count: int | None = None
    outputs: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.json and self.template:
            raise UsageError("give oracle.json or oracle.template, not both")
        if self.timeout is not None and not 0 < self.timeout < math.inf:
            raise UsageError(f"oracle.timeout must be seconds above 0, not {self.timeout}")
        if self.count is not None and (self.count < 1 or self.returns != "residuals"):
            raise UsageError("oracle.count must be 1 or more, with oracle.returns=residuals")
        if self.output and (Path(self.output).anchor or ".." in Path(self.output).parts):
            raise UsageError("oracle.output must be a file within the point's own folder")
        template, files = self._template(), [_existing(name, "files") for name in self.files]
        local = {JSON_FILE, self.output, template and template[0], *(file.name for file in files)}
        program = Program(
            *(self._arguments(local), template, self.json, files),
            *(self.returns, self.output, self.after, self.timeout),
            folder=Path(self.folder).expanduser().resolve(),
            keep=self.keep,
            count=self.count,
            outputs=list(map(str, self.outputs)),
        )
        oracle = (
            _Residuals(program)
            if self.returns == "residuals"
            else _Values(program, jac=self.returns == "gradient")
        )
        oracle.program = program
        self._oracle, self._x0 = oracle, resolve(self.x0)

    @property
    def start_point(self) -> Any:
        return self._x0

    @property
    def problem_catch(self) -> tuple[type[Exception]]:
        return (ProgramFailed,)

    def _template(self) -> tuple[str, str] | None:
        if self.template is None:
            return None
        if not (path := _existing(self.template, "template")).is_file():
            raise UsageError(f"oracle.template must be a file, and {path} is a folder")
        name = path.stem if path.suffix in _TEMPLATE_SUFFIXES else path.name
        return name, path.read_bytes().decode(errors="surrogateescape")  # all else stays as it is

    def _arguments(self, local: set[str | None]) -> list[str]:
        """Return the program's words, with a full path for each file that is not `local`."""
        try:
            words = shlex.split(self.program) if isinstance(self.program, str) else self.program
        except ValueError as error:
            raise UsageError(f"cannot split oracle.program into words: {error}") from None
        if words is None or not len(words):
            raise UsageError("oracle.program is missing: give a program and its arguments")
        if isinstance(self.program, str) and os.path.isfile(self.program):
            words = [self.program]  # a path with spaces
        first, *rest = map(str, words)
        first = os.path.expanduser(first)
        if not (found := shutil.which(first) or shutil.which(os.path.abspath(first))):
            why = "is not executable" if os.path.exists(first) else "is not found"
            raise UsageError(f"the program {first} {why}")
        is_here = [word not in local and os.path.isfile(word) for word in rest]
        rest = [os.path.abspath(w) if here else w for w, here in zip(rest, is_here, strict=True)]
        return [os.path.abspath(found), *rest]


def _existing(name: str, option: str) -> Path:
    if not (path := Path(os.path.abspath(os.path.expanduser(str(name))))).exists():
        raise UsageError(f"oracle.{option} names {name}, which does not exist")
    return path
