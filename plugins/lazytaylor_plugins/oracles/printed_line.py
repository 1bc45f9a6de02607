"""One line of a program's output, as C, Fortran, Python, R and MATLAB print numbers."""

import re
from typing import Literal, NamedTuple

_NUMBER = re.compile(
    r"""[\s,;\[\]()]*+ (?: (?P<times>\d{1,6}) \* )?  # Fortran's 3*0.0
    (?: (?P<odd> [+-]? (?: 1\.\#(?:inf|ind|qnan)\d* | inf(?:inity)? | nan[qs]?(?:\(\w*\))? )
               | \#?n/?a | <na> | null | none | missing | err(?:or)? | \#[a-z/0]+[!?]
               | \*{2,} )  # a Fortran field that is too narrow
      | (?P<digits> [+-]? (?: \d+\.?\d* | \.\d+ ) )
        (?: [edq] (?P<power> [+-]?\d+ ) | (?P<bare> [+-]\d{3} ) (?![\d.]) )?  # 1.0-100 has no room
    ) (?= [\s,;\])+*-] | $ )""",
    re.IGNORECASE | re.VERBOSE,
)
_MINUS = re.compile("[\u2212\u2010-\u2013\ufe63\uff0d]")
_DECORATION = re.compile(r"\x1b\[[\d;]*m|(?:np\.)?(?:array|tensor|float64)(?=\()")
_LABEL = re.compile(r".*[=:]")
_R_INDEX = re.compile(r"\[(\d+),?\]\s+(?=\S)")
_FACTOR = re.compile(r"(\d\.\d*e[+-]\d+)\s*\*")
_COLUMNS = re.compile(r"Columns? \d+(?: (?:through|and) \d+)?:?|(?:\[,\d+\]\s*)+|\[\[\d+\]\]")
# 1,25 between other separators; and 1,234.5 or 1.234,5.
_DECIMAL_COMMA = re.compile(r"(?<![^\s;\[(])[+-]?\d+,\d+(?:[eE][+-]?\d+)?(?=,?\s|;|[\])]?$)")
_THOUSANDS = re.compile(r"(?<![^\s;])[+-]?[1-9]\d{0,2}(?:,\d{3}\.|\.\d{3},)\d+(?![^\s;])")
# Digits without words, or a number with a remark in brackets.
_DAMAGED = re.compile(r"(?=.*[\d…⋮])[^a-cf-hk-wyz%/]*|[+-]?\d*\.\d+\s*\(.*", re.IGNORECASE)
_TIME = re.compile(r"\d:\d\d|^\d{4}-\d\d-\d\d$")
_HEADING = re.compile(r"resid|result|^\w+ =$", re.IGNORECASE)
_WARNING = re.compile(r"warn|error|note|caution|fail", re.IGNORECASE)
_WIDEST_FIELD = 25  # characters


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
    body : str
        The text of its numbers.
    """

    text: str
    kind: Literal["numbers", "factor", "columns", "damaged", "text"]
    numbers: tuple[float, ...] = ()
    label: str = ""
    position: int = 0
    body: str = ""

    def __str__(self) -> str:
        return f"{self.text[:80]!r}"

    @property
    def is_heading(self) -> bool:
        return self.kind == "text" and not self.is_warning and bool(_HEADING.search(self.text))

    @property
    def is_warning(self) -> bool:
        return bool(_WARNING.search(self.text))

    @property
    def has_doubtful_comma(self) -> bool:
        """Whether a comma between digits may be part of a number."""
        is_decimal = "." not in self.body and _DECIMAL_COMMA.search(self.body)
        return bool(is_decimal or _THOUSANDS.search(self.body))


def parse_line(printed: str) -> Line:
    text = _DECORATION.sub("", _MINUS.sub("-", printed))
    if _COLUMNS.fullmatch(text):
        return Line(printed, "columns")
    if factor := _FACTOR.fullmatch(text):
        return Line(printed, "factor", (float(factor[1]),))
    if _TIME.search(text):
        return Line(printed, "text")
    if text and not text.strip("* "):  # a number that did not fit, or an ornament
        return Line(printed, "damaged" if len(text) <= _WIDEST_FIELD else "text")
    label, index = _LABEL.match(text), _R_INDEX.match(text)
    numbers, place = list[float](), (start := head.end() if (head := label or index) else 0)
    while match := _NUMBER.match(text, place):
        power = match["power"] or match["bare"] or 0
        number = float("nan") if match["odd"] else float(f"{match['digits']}e{power}")
        numbers += [number] * int(match["times"] or 1)
        place = match.end()
    if text[place:].strip(" \t,;[]()") or not numbers:
        return Line(printed, "damaged" if _DAMAGED.fullmatch(text) else "text")
    return Line(
        printed,
        "numbers",
        tuple(numbers),
        re.sub(r"[\d\s]", "", label[0]) if label else "",
        int(index[1]) if index else 0,
        text[start:],
    )
