"""Finding the result in a program's output. What could be read in two ways is refused."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from lazytaylor import Array
from lazytaylor_plugins.oracles.printed_line import Line, parse_line

CUT = "\0cut"  # the line that stands for a part of the output that has not been read

_NOT_BLANK = re.compile(r"[^\s\[\]][^\r\n]*|\[[ \t\[]*+[^\s\]][^\r\n]*")
_PIECE = re.compile(r"(?s:.{1,10000})[^\r\n]*")
_LONGEST_INTERRUPTION = 20  # lines
_JSON_TRIES = 20
_REMEDY = "give oracle.count, or name a text that the result follows as oracle.after"


class Unreadable(ValueError):
    pass


class TooShort(Unreadable):
    """The result may go on where the output was cut."""


def read_json(text: str) -> dict[str, Any] | None:
    """Return the JSON object that ends the text, or None."""
    if not text.rstrip().endswith("}"):
        return None
    starts = [match.start() for match in re.finditer(r"(?m)^[ \t]*+\{", text)]
    decode = json.JSONDecoder().raw_decode
    failures, length = 0, len(text.rstrip())
    for start in reversed(starts):
        try:
            found, end = decode(text, text.index("{", start))
        except ValueError:
            if (failures := failures + 1) > _JSON_TRIES:
                return None
        else:
            if end == length:
                return dict(found)
    if text.startswith(CUT):
        raise TooShort("its JSON is too long")
    return None


def read_numbers(
    text: str,
    count: int | None,
    after: str | None,
    is_vector: bool = False,
    is_count_sure: bool = False,
) -> list[float]:
    """Return the numbers that end the text or follow the last `after`.

    With a `count` they are that many, under any labels. Without one, or with `is_vector`, they are
    all those in the lines that share a label. With `is_count_sure`, a count that matches
    settles what a comma or a first column means.
    """
    if after is not None:
        if after not in text:
            raise Unreadable(f"{after!r} is not in its output")
        text = text.rpartition(after)[2].lstrip(" \t=:")
    is_upward = after is None
    lines = _lines(text, is_upward)
    block, beyond = _block(lines, None if is_vector else count, is_upward)
    if not any(line.kind == "numbers" for line in block):
        if beyond is None:
            raise Unreadable("its output is empty" if is_upward else f"nothing follows {after!r}")
        hint = "; oracle.after names a text that the result follows" * is_upward
        raise Unreadable(f"{beyond} is not a line of numbers{hint}")
    in_order = block[::-1] if is_upward else block
    numbers = _numbers(in_order)
    if len(numbers) != count or not is_count_sure:
        _refuse_misreadings([line for line in in_order if line.kind == "numbers"])
    if count is None and beyond:
        _refuse_interruption(block, beyond, lines, is_upward)
    if count not in (None, len(numbers)):
        next_to = f", next to {beyond}" * bool(beyond)
        raise Unreadable(f"its result has {len(numbers)} numbers, not {count}{next_to}")
    return numbers


def read_named(name: str, text: str) -> Array:
    """Return this entry of the JSON, or the numbers that follow the name's last whole mention."""
    if (found := read_json(text)) is not None:
        try:
            return np.array(found[name], float, ndmin=1)
        except (KeyError, TypeError, ValueError):
            raise Unreadable("its JSON does not have the numbers") from None
    ends = [match.end() for match in re.finditer(rf"(?<!\w){re.escape(name)}(?!\w)", text)]
    if not ends:
        raise (TooShort if text.startswith(CUT) else Unreadable)("that name is not in its output")
    block, _ = _block(_lines(text[ends[-1] :].lstrip(" \t=:"), False), None, False)
    if not (rows := [line for line in block if line.kind == "numbers"]):
        raise Unreadable("no numbers follow that name")
    _refuse_misreadings(rows)
    return np.array(_numbers(block))


def is_part_of_a_table(text: str, count: int) -> bool:
    """Return whether more numbers precede the last `count`, in lines with the same label."""
    block, _ = _block(islice(_lines(text.removeprefix(CUT), True), count + 1), None, True)
    return len(_numbers(block[::-1])) > count


def _lines(text: str, is_upward: bool) -> Iterator[Line]:
    pieces = _PIECE.findall(text)  # so that a long log is not split into all its lines at once
    for piece in reversed(pieces) if is_upward else pieces:
        found = _NOT_BLANK.findall(piece)
        for line in reversed(found) if is_upward else found:
            if line == CUT:
                raise TooShort("its result is too long")
            yield parse_line(line.rstrip())


def _block(
    lines: Iterator[Line], count: int | None, is_upward: bool
) -> tuple[list[Line], Line | None]:
    """Return the lines of the result as they were met, and the one that has ended it."""
    block, rows, size = list[Line](), list[Line](), 0
    for line in lines:
        if line.kind in ("text", "damaged"):
            return block, line
        if line.kind == "numbers":
            is_full = (
                line.label != rows[0].label if count is None and rows else size >= (count or 1)
            )
            if is_full:
                return block, line
            rows.append(line)
            size += len(line.numbers)
        block.append(line)
    return block, None


def _numbers(block: list[Line]) -> list[float]:
    numbers, factor = list[float](), 1.0
    for line in block:
        if line.kind == "factor":
            (factor,) = line.numbers
        else:
            numbers += [factor * number for number in line.numbers]
    return numbers


def _refuse_misreadings(rows: list[Line]) -> None:
    doubtful = [row for row in rows if row.has_doubtful_comma]
    if doubtful and not any("." in row.body for row in rows if row not in doubtful):
        raise Unreadable(
            f"{doubtful[0]} seems to have a decimal comma; print points, as with LC_ALL=C, or give "
            "oracle.count if the comma separates two numbers"
        )
    column = [row.numbers[0] for row in rows if len(row.numbers) > 1 and not row.position]
    is_numbered = len(column) == len(rows) and _counts_up(column)
    has_names = len(rows[0].numbers) > 2 and _counts_up(rows[0].numbers)  # as R prints them
    is_plain = rows[0].body.split()[0].isdigit() and any("." in row.body for row in rows[1:])
    if is_plain and (is_numbered or has_names):
        raise Unreadable(f"from {rows[0]} on, the numbers seem to be numbered; print only them")
    starts = [row.position for row in rows]
    if max(starts) > 1 and (starts[0] > 1 or starts != sorted(set(starts))):
        raise Unreadable(f"the lines from {rows[0]} on are not one whole vector")


def _counts_up(numbers: Sequence[float]) -> bool:
    return len(numbers) > 1 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _refuse_interruption(
    block: list[Line], beyond: Line, others: Iterator[Line], is_upward: bool
) -> None:
    """Refuse a result that may go on beyond the line that has ended it, as around a warning."""
    rows = [line for line in block if line.kind == "numbers"]
    label, width = rows[0].label, len(rows[-1].numbers)
    remedy = _REMEDY if is_upward else "give oracle.count"
    if beyond.kind == "damaged":
        raise Unreadable(f"{beyond} is next to the result and cannot be read; {remedy}")
    if is_upward and beyond.kind == "numbers":
        may_begin = len(beyond.numbers) > 1 or ("resid" in beyond.label and "." in beyond.body)
        if may_begin and not label:
            raise Unreadable(f"the result may or may not begin at {beyond}; {remedy}")
        if label and len(rows) == width == 1:
            raise Unreadable(f"{rows[0]} may be the result, or a remark below it; {remedy}")
    has_warned, distance = False, 0
    for line in chain([beyond], others):
        has_warned |= line.is_warning
        distance += not line.is_warning
        if line.is_heading or distance > _LONGEST_INTERRUPTION:
            return
        if line.kind == "factor" or (line.kind == "numbers" and line.label == label):
            # Only the last line of a vector can be shorter than the others.
            other = len(line.numbers)
            is_last_shorter = len(rows) == 1 and other > width if is_upward else other < width
            if has_warned or other == width or is_last_shorter:
                raise Unreadable(
                    f"{beyond} stands between lines of numbers; print it to stderr, or {remedy}"
                )
            return
