"""Reading measurements from a table as spreadsheets save it."""

import codecs
import csv
import io
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from lazytaylor._core.status import UsageError

_DELIMITERS = ";\t|,"  # where several fit, a comma is likelier to be a decimal one
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_Column = TypeVar("_Column")


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def size(self) -> int:
        return sum(map(bool, self.cells))


def read_table(path: str | os.PathLike[str]) -> dict[str, NDArray[Any]]:
    """Return the columns of a CSV or TSV file by their headings.

    The delimiter, the encoding and a decimal comma are recognized. A title above the headings and
    empty rows are skipped. An empty cell or ``NA`` becomes NaN, and a column without any number
    stays text.

    Raises
    ------
    UsageError
        For any other cell among numbers, with its line and column.
    """
    return read_columns(path, _column)


def read_columns(
    path: str | os.PathLike[str], convert: Callable[[str, dict[int, str]], _Column]
) -> dict[str, _Column]:
    """`convert` takes a column's heading, and its text on each line."""
    path = Path(path).expanduser()
    try:
        cells = _columns(*_rows(_text(path.read_bytes())))
        return {name: convert(name, texts) for name, texts in cells.items()}
    except OSError as error:
        raise UsageError(f"{path} cannot be read ({error.strerror})") from None
    except csv.Error as error:
        raise UsageError(f"{path}: a quotation mark is out of place ({error})") from None
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _text(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if b"\0" in raw:
        raise UsageError("it is no text file; save it as CSV")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def _rows(text: str) -> tuple[_Row, list[_Row], str]:
    """Return the headings, the rows below them, and the delimiter that splits most rows alike."""

    def split(delimiter: str, is_strict: bool = False) -> list[_Row]:
        lines = io.StringIO(text, newline="")
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=is_strict)
        rows = (_Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
        return [row for row in rows if row.size and not row.cells[0].startswith("# ")]

    def most_alike(delimiter: str) -> int:
        widths = [len(row.cells) for row in split(delimiter) if len(row.cells) > 1]
        return int(np.bincount(widths or [0]).max()) * bool(widths)

    rows = split(delimiter := max(_DELIMITERS, key=most_alike), is_strict=True)
    width = np.median([row.size for row in rows] or [0])
    sizes = (row.size + (not row.cells[0]) for row in rows)  # R and pandas leave a corner empty
    first = next((i for i, size in enumerate(sizes) if size >= width), len(rows))
    if len(rows) < first + 2 or _is_all_numbers(rows[first]):
        raise UsageError("it needs a line of headings, with rows below")
    return rows[first], rows[first + 1 :], delimiter


def _is_all_numbers(row: _Row) -> bool:
    return all(_NUMBER.fullmatch(_plain(cell)) for cell in row.cells if cell)


def _plain(cell: str) -> str:
    return cell.replace("\N{MINUS SIGN}", "-")


def _columns(headings: _Row, rows: list[_Row], delimiter: str) -> dict[str, dict[int, str]]:
    names = headings.cells
    width = 1 + max(i for i, name in enumerate(names) if name)
    for row in rows:
        if len(row.cells) < width or any(row.cells[width:]):
            sizes = f"{len(row.cells)} cells, and the headings have {width}"
            raise UsageError(f"line {row.line} has {sizes}")
    _refuse_doubtful_commas(rows, delimiter)
    columns = {}
    for i, name in enumerate(names):
        if name in columns:
            raise UsageError(f"the heading {name!r} stands twice")
        if name:
            columns[name] = {row.line: row.cells[i] for row in rows}
    return columns


def _refuse_doubtful_commas(rows: list[_Row], delimiter: str) -> None:
    """A comma in a number may also separate thousands."""
    numbers = [
        (row.line, c) for row in rows for c in map(_plain, row.cells) if _NUMBER.fullmatch(c)
    ]
    if not (with_comma := [(line, cell) for line, cell in numbers if "," in cell]):
        return
    may_be_thousands = delimiter != ";" and all(_THOUSANDS.fullmatch(c) for _, c in with_comma)
    if may_be_thousands or any("." in cell for _, cell in numbers):
        line, cell = with_comma[0]
        raise UsageError(
            f"line {line}: the comma in {cell!r} may or may not be a decimal one; save all numbers "
            "with the same decimal mark, and without separators of thousands"
        )


def number(name: str, line: int, cell: str) -> float:
    if not _NUMBER.fullmatch(text := _plain(cell)):
        raise UsageError(f"line {line}, column {name!r}: {cell!r} is not a number")
    return float(text.replace(",", "."))


def _column(name: str, cells: dict[int, str]) -> NDArray[Any]:
    """`cells` has the text on each line."""
    present = {line: _plain(cell) for line, cell in cells.items() if cell.lower() not in _MISSING}
    others = [line for line, cell in present.items() if not _NUMBER.fullmatch(cell)]
    if others and len(others) == len(present):
        return np.array(list(cells.values()))
    numbers = {line: number(name, line, cells[line]) for line in present}
    return np.array([numbers.get(line, math.nan) for line in cells])
