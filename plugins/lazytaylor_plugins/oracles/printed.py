"""This module reads numbers as programs print them."""

import json
import re
from itertools import takewhile
from typing import Any, NamedTuple

_NUMBER = re.compile(
    r"""[\s,;\[\]()]* (?: (?P<times>\d{1,6}) \* )?  # Fortran's 3*0.0
    (?: (?P<odd> [+-]? (?: 1\.\#(?:inf|ind|qnan)\d* | inf(?:inity)? | nan(?:\(\w*\))? ) )
      | (?P<digits> [+-]? (?: \d+\.?\d* | \.\d+ ) )
        (?: [edq] (?P<power> [+-]?\d+ ) | (?P<bare> [+-]\d{3} ) (?![\d.]) )?  # 1.0-100 has no room
    ) (?= [\s,;\])+-] | $ )""",
    re.IGNORECASE | re.VERBOSE,
)
_LABEL = re.compile(r".*[=:]")


class Unreadable(ValueError):
    pass


class _Line(NamedTuple):
    label: str  # without its digits, so that r(1) and r(2) are alike
    numbers: list[float]


def read_json(text: str) -> dict[str, Any] | None:
    """Return the JSON object that ends the text, or None."""
    starts = [match.start() for match in re.finditer(r"(?m)^\s*\{", text)]
    for start in reversed(starts) if text.rstrip().endswith("}") else ():
        try:
            found: dict[str, Any] = json.loads(text[start:])
        except ValueError:
            continue
        return found
    return None


def read_numbers(text: str, count: int | None, after: str | None) -> list[float]:
    """Return the numbers that end the text or follow the last `after`; `count` of them if given."""
    if after is not None:
        if after not in text:
            raise Unreadable(f"{after!r} is not in its output")
        text = text.rpartition(after)[2].lstrip(" \t=:")
    texts = [line for line in text.splitlines() if line.strip(" \t[]")]
    if not texts:
        raise Unreadable("its output is empty" if after is None else f"nothing follows {after!r}")
    texts = texts[::-1] if after is None else texts
    lines = [line for line in takewhile(bool, map(_line, texts)) if line]
    if not lines:
        hint = "; oracle.after names a text that the result follows" * (after is None)
        raise Unreadable(f"{texts[0].strip()!r:.80} is not a line of numbers{hint}")
    lines = _with_same_label(lines, after is None) if count is None else _first(lines, count)
    return [number for line in lines[:: -1 if after is None else 1] for number in line.numbers]


def is_part_of_a_table(text: str, count: int) -> bool:
    """Return whether more numbers precede the last `count`, in lines with the same label."""
    try:
        return len(read_numbers(text, None, None)) > count
    except Unreadable:
        return False


def _first(lines: list[_Line], count: int) -> list[_Line]:
    found = 0
    for taken, line in enumerate(lines, 1):
        found += len(line.numbers)
        if found == count:
            return lines[:taken]
        if found > count:
            break
    raise Unreadable(f"its result has {found} numbers, not {count}")


def _with_same_label(lines: list[_Line], is_upward: bool) -> list[_Line]:
    """Return the leading lines that share a label, which sets them apart from a log's numbers."""
    alike = list(takewhile(lambda line: line.label == lines[0].label, lines))
    above = lines[len(alike) :] if is_upward and not lines[0].label else []
    if above and len(above[0].numbers) > 1:
        raise Unreadable(
            f"the result may or may not begin at {above[0].label!r}; say where with oracle.after"
        )
    return alike


def _line(text: str) -> _Line | None:
    label = _LABEL.match(text)
    numbers, place = list[float](), label.end() if label else 0
    while match := _NUMBER.match(text, place):
        power = match["power"] or match["bare"] or 0
        number = float("nan") if match["odd"] else float(f"{match['digits']}e{power}")
        numbers += [number] * int(match["times"] or 1)
        place = match.end()
    is_clock = label and re.search(r"\d:\d\d", text)
    if text[place:].strip(" \t,;[]()") or not numbers or is_clock:
        return None
    return _Line(re.sub(r"[\d\s]", "", label[0]) if label else "", numbers)
