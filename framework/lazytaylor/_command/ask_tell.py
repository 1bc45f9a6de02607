"""`lazytaylor ask` writes the open points as a table, and `lazytaylor tell` reads the answers."""

import argparse
import csv
import hashlib
import math
import re
from collections.abc import Iterator
from contextlib import closing, suppress
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lazytaylor._api.ask_tell import dialogue_for
from lazytaylor._api.options import FILE_KEYS
from lazytaylor._api.problem import Problem
from lazytaylor._api.table import number, read_columns
from lazytaylor._command.console import CONVERGED, NOT_CONVERGED
from lazytaylor._command.yaml_files import read_config
from lazytaylor._core.checks import count, fits
from lazytaylor._core.status import UsageError
from lazytaylor._core.text import no_formula
from lazytaylor._evaluation.evaluation import Request
from lazytaylor._evaluation.variables import label
from lazytaylor._inference.summary import summary
from lazytaylor._tracking.files import save

_FAILED = ("failed", "nan")
_ANSWER = re.compile(r"f|r\d+|df/.*")


class _Answer(NamedTuple):
    line: int
    id: str
    numbers: list[float] | None  # None for a failure
    point: dict[str, str]  # the parameters' cells


class _Session:
    """A config file holds the arguments of `AskTell`, with the number of residuals."""

    def __init__(self, config: Path) -> None:
        options = _options(config)
        m = options.get("residuals") or 0
        if not fits(m, int) or fits(m, bool):
            raise UsageError(f"{config}: residuals must be their number, as in `residuals: 12`")
        if m and options.get("jac"):
            raise UsageError(f"{config}: a table cannot hold Jacobians; use lazytaylor.AskTell")
        journal = (
            config.parent / Path(options.get("journal") or f"{config.stem}.journal").expanduser()
        )
        for key in (key for key in FILE_KEYS if isinstance(options.get(key), str)):
            options[key] = config.parent / Path(options[key]).expanduser()
        options |= {"residuals": bool(m), "journal": journal}
        try:
            self.run = dialogue_for(**options)
        except TypeError as error:
            raise UsageError(f"{config}: {error}") from None
        layout = self.run.problem.layout
        self.names = [label(layout.names, i) for i in range(layout.x0.size)]
        self._is_fit = bool(m)
        self.columns = [f"r{i + 1}" for i in range(count("residuals", m, 0))] or ["f"]
        self.columns += [f"df/{name}" for name in self.names if options.get("jac")]
        self._own, self._outputs = len(self.columns), _output_columns(self.run.problem)
        further = [column for columns in self._outputs.values() for column in columns]
        for name in {"id", *self.columns} & set(further):
            raise UsageError(f"{config}: {name!r} heads a column of its own, so rename that output")
        self.columns += further
        for name in {"id", *self.columns} & set(self.names):
            raise UsageError(
                f"{config}: {name!r} heads a column of its own, so rename that parameter"
            )

    def close(self) -> None:
        self.run.close()

    def answers(self, table: Path) -> Iterator[_Answer]:
        """Yield the rows whose answers are filled in."""
        cells = read_columns(table, lambda name, texts: texts)
        for name in (name for name in ("id", *self.columns) if name not in cells):
            raise UsageError(f"{table} has no column {name!r}")
        for name in cells.keys() - {*self.columns, *self.names}:
            if _ANSWER.fullmatch(name):
                raise UsageError(
                    f"{table} has the column {name!r}, which the config does not ask for"
                )
        for line, name in cells["id"].items():
            texts = {column: cells[column][line] for column in self.columns}
            point = {key: cells[key][line] for key in self.names if key in cells}
            if any(text.lower() in _FAILED for text in texts.values()):
                yield _Answer(line, name, None, point)
            elif any(texts.values()):
                try:
                    numbers = [number(key, line, text) for key, text in texts.items()]
                except UsageError as error:
                    raise UsageError(f"{table}: {error}; write `failed` if there is none") from None
                yield _Answer(line, name, numbers, point)

    def tell(self, request: Request, answer: _Answer, replace: bool) -> None:
        for name, value in zip(self.names, request.x.tolist(), strict=True):
            if (text := answer.point.get(name)) and not _is_rounded(value, text):
                raise UsageError(f"{name} is {text}, but {value:g} was asked for")
        self.run.tell(request, answer.numbers and self._output(answer.numbers), None, replace)

    def _output(self, numbers: list[float]) -> dict[str, Any]:
        """Return a row's numbers as the dict that a function would return."""
        own, further = numbers[: self._own], iter(numbers[self._own :])
        output = {name: list(islice(further, len(keys))) for name, keys in self._outputs.items()}
        return output | (
            {"residuals": own} if self._is_fit else {"value": own[0], "gradient": own[1:]}
        )

    def points(self) -> dict[str, Request]:
        """Return all points that were answered or are open, by their ids."""
        with suppress(UsageError):  # such as a start without a value, which can be corrected
            self.run.open_requests()
        return {_id(request): request for request in self.run.requests.values()}

    def is_answered(self, request: Request) -> bool:
        return request.key in self.run.answers

    def is_told(self, request: Request, answer: _Answer) -> bool:
        """Whether the journal has this very answer, in which case telling it changes nothing."""
        with suppress(UsageError):
            if self.is_answered(request):
                self.tell(request, answer, replace=False)
                return True
        return False


def _output_columns(problem: Problem) -> dict[str, list[str]]:
    """Return the columns of each output that a constraint names: one for each of its limits."""
    columns = {}
    for one in problem.constraints:
        if isinstance(one.jac, str):
            raise UsageError("a table cannot hold Jacobians; use lazytaylor.AskTell")
        if isinstance(one.fun, str):
            size = max(one.lower.size, one.upper.size)
            columns[one.fun] = [f"{one.fun}{i + 1}" for i in range(size)] if size > 1 else [one.fun]
    return columns


def _is_rounded(value: float, text: str) -> bool:
    """Whether a cell is within a unit of its last digit of the value, or is no plain number."""
    try:
        shown = Decimal(text)
        unit = 10.0 ** int(shown.as_tuple().exponent)
    except (ArithmeticError, ValueError):
        return True
    return math.isclose(float(shown), value, abs_tol=unit)


def _options(config: Path) -> dict[str, Any]:
    if not config.is_file():
        raise UsageError(f"there is no file {config}")
    try:
        if isinstance(read := read_config(config)[0], DictConfig):
            options: Any = OmegaConf.to_container(read, resolve=True)
            return dict(options)
    except OmegaConfBaseException as error:
        raise UsageError(f"{config}: {error}") from None
    raise UsageError(f"{config} must have lines such as `x0: [1, 2]`")


def _id(request: Request) -> str:
    """Return a name that no spreadsheet takes for a number or a date."""
    return "p-" + hashlib.sha256(request.key).hexdigest()[:8]


def _parser(command: str, description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"lazytaylor {command}", description=description)
    parser.add_argument("config", type=Path, help="a YAML file with x0, bounds and other options")
    parser.add_argument("table", type=Path, nargs="?", help="by default CONFIG-points.csv")
    return parser


def _table(options: argparse.Namespace) -> Path:
    table: Path = options.table or options.config.with_name(f"{options.config.stem}-points.csv")
    if table.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise UsageError(f"{table}: the table is text, so give it a name that ends in .csv")
    return table


def ask(arguments: list[str]) -> int:
    options = _parser("ask", "Write the points to evaluate next, or else the result.").parse_args(
        arguments
    )
    with closing(_Session(options.config)) as session:
        return _ask(session, _table(options), options.config)


def _ask(session: _Session, table: Path, config: Path) -> int:
    _require_told(session, table)
    points = session.run.open_requests()
    try:
        with table.open(
            "w", newline="", encoding="utf-8-sig" if _has_accents(session) else "utf-8"
        ) as file:
            writer = csv.writer(file)
            writer.writerow(map(no_formula, ["id", *session.names, *session.columns]))
            writer.writerows(
                [_id(one), *one.x.tolist(), *[""] * len(session.columns)] for one in points
            )
    except OSError as error:
        raise UsageError(f"{table} cannot be written ({error.strerror})") from None
    if (result := session.run.result) is None:
        print(f"Open points: {len(points)}. Fill in their answers in {table}, and run `tell`.")
        return 0
    save(result, folder := config.with_name(f"{config.stem}-result"))
    print(f"{summary(result)}\n{'files':<11}{folder}")
    return CONVERGED if result.success else NOT_CONVERGED


def _has_accents(session: _Session) -> bool:
    """Spreadsheets then need a byte-order mark, which would trouble a script that does not."""
    return not "".join(session.names).isascii()


def _require_told(session: _Session, table: Path) -> None:
    """Refuse to write over a file with anything that is not in the journal."""
    if not table.is_file() or not table.stat().st_size or _is_only_a_heading(table):
        return
    points = session.points()
    for answer in session.answers(table):
        if answer.id not in points or not session.is_told(points[answer.id], answer):
            raise UsageError(
                f"{table} has an answer on line {answer.line} that is not told yet; run `tell`, "
                "with --replace if it is a correction, or name another file"
            )


def _is_only_a_heading(table: Path) -> bool:
    lines = table.read_bytes().splitlines()
    return len(lines) == 1 and b"id," in lines[0][:6]


def tell(arguments: list[str]) -> int:
    parser = _parser("tell", "Save the answers that are filled in, in the run's journal.")
    parser.add_argument("--replace", action="store_true", help="correct answers that were told")
    options = parser.parse_args(arguments)
    with closing(_Session(options.config)) as session:
        return _tell(session, _table(options), options.replace)


def _tell(session: _Session, table: Path, replace: bool) -> int:
    answers, points = list(session.answers(table)), session.points()
    for answer in (answer for answer in answers if answer.id not in points):
        raise UsageError(
            f"{table}, line {answer.line}: {answer.id!r} is no point of this run. If the config "
            "has changed since `ask`, change it back until this table is told."
        )
    if len({answer.id for answer in answers}) < len(answers):
        raise UsageError(f"{table} has two rows with answers for one id")
    # New answers come first, since a correction may make their points needless.
    for answer in sorted(answers, key=lambda answer: session.is_answered(points[answer.id])):
        try:
            session.tell(points[answer.id], answer, replace)
        except UsageError as error:
            message = str(error).replace("replace=True", "--replace")
            raise UsageError(f"{table}, line {answer.line}: {message}") from None
    print(f"Saved {len(answers)} answer{'s' * (len(answers) != 1)}. Run `ask` for what is next.")
    return 0
