"""One line of a program's output, as C, Fortran, Python, R and MATLAB print numbers."""

import re
from typing import Literal, NamedTuple

_NUMBER = re.compile(
    r"""[\s,;\[\]()]*+ (?: (?P<times>\d{1,6}) \* )?  # Fortran's 3*0.0
    (?: (?P<odd> [+-]? (?: 1\.\#(?:inf|ind|qnan)\d* | inf(?:inity)? | nan(?:\(\w*\))? )
               | \#?n/?a | <na> | null | none | missing | \*{2,} )  # a full Fortran field
      | (?P<digits> [+-]? (?: \d+\.?\d* | \.\d+ ) )
        (?: [edq] (?P<power> [+-]?\d+ ) | (?P<bare> [+-]\d{3} ) (?![\d.]) )?  # 1.0-100 has no room
    ) (?= [\s,;\])+*-] | $ )""",
    re.IGNORECASE | re.VERBOSE,
)
_MINUS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-"))
_LABEL = re.compile(r".*[=:]")
_R_INDEX = re.compile(r"\[(\d+),?\]\s+(?=\S)")
_FACTOR = re.compile(r"(\d\.\d*e[+-]\d+)\s*\*")
_COLUMNS = re.compile(r"Columns? \d+(?: (?:through|and) \d+)?:?|(?:\[,\d+\]\s*)+")
_DECIMAL_COMMA = re.compile(r"(?<![^\s;])[+-]?\d+,\d+(?:[eE][+-]?\d+)?(?![^\s;])")
_WORD = re.compile(r"[^\W\d_]{2}")
_DAMAGED = re.compile(r"[\d…⋮]|^\.\.\.$")
_CLOCK = re.compile(r"\d:\d\d")


class Line(NamedTuple):
    """A line, and what it holds.

    Attributes
    ----------
    kind : str
        ``"numbers"``; MATLAB's common ``"factor"``; a heading of ``"columns"``; ``"text"``; or
        ``"damaged"``, which has no words and may have been meant as numbers.
    label : str
        What precedes the numbers, without its digits, so that r(1) and r(2) are alike.
    position : int
        That of its first number, as R prints it, or 0.
    """

    text: str
    kind: Literal["numbers", "factor", "columns", "damaged", "text"]
    numbers: tuple[float, ...] = ()
    label: str = ""
    position: int = 0
    may_have_decimal_commas: bool = False

    def __str__(self) -> str:
        return f"{self.text[:80]!r}"

    @property
    def is_heading(self) -> bool:
        return self.kind == "text" and self.text.endswith((":", "="))


def parse_line(printed: str) -> Line:
    text = printed.translate(_MINUS)
    if _COLUMNS.fullmatch(text):
        return Line(printed, "columns")
    if factor := _FACTOR.fullmatch(text):
        return Line(printed, "factor", (float(factor[1]),))
    if not text.strip("* "):  # a number that did not fit, or an ornament
        return Line(printed, "damaged")
    label, index = _LABEL.match(text), _R_INDEX.match(text)
    numbers, place = list[float](), (start := head.end() if (head := label or index) else 0)
    while match := _NUMBER.match(text, place):
        power = match["power"] or match["bare"] or 0
        number = float("nan") if match["odd"] else float(f"{match['digits']}e{power}")
        numbers += [number] * int(match["times"] or 1)
        place = match.end()
    if label and _CLOCK.search(text):
        return Line(printed, "text")
    if text[place:].strip(" \t,;[]()") or not numbers:
        is_damaged = _DAMAGED.search(text) and not (_WORD.search(text) or "%" in text)
        return Line(printed, "damaged" if is_damaged else "text")
    return Line(
        printed,
        "numbers",
        tuple(numbers),
        re.sub(r"[\d\s]", "", label[0]) if label else "",
        int(index[1]) if index else 0,
        _DECIMAL_COMMA.search(text[start:]) is not None,
    )
