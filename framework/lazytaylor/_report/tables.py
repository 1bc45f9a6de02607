"""This module formats a table for a spreadsheet, a terminal, the page and LaTeX."""

import csv
import io
import math
import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import NamedTuple

from lazytaylor._core.text import no_formula
from lazytaylor._inference import estimates
from lazytaylor._inference.summary import inert
from lazytaylor._report.intervals import FROM, TO
from lazytaylor._report.latex import escape

Table = Sequence[Mapping[str, object]]

_SIX_DIGITS = ("value", "least", "greatest", "time", "measured", "fitted")
_DIGITS = {"f": 8} | dict.fromkeys(_SIX_DIGITS, 6)
_TITLES = {"least": "least over starts", "greatest": "greatest over starts"}  # but for a CSV file
_ROWS_OF_A_PAGE = 45
_UNBROKEN = re.compile(r"(?s).{0,7}?[=._/:, ]|.{1,8}")  # a line may break after each


class Column(NamedTuple):
    title: str
    is_number: bool
    cells: list[str]


def as_csv(table: Table) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(no_formula, table[0]))
    writer.writerows(map(no_formula, row.values()) for row in table)
    return text.getvalue().encode("utf-8-sig")  # with the mark, spreadsheets read accents rightly


class Measured(float):
    """A number that is shown with as many digits as its standard error makes meaningful."""

    text: str

    @classmethod
    def of(cls, value: float, stderr: float) -> "Measured":
        number, count = (
            cls(value),
            estimates.digits(value, stderr, 3 if 0 < stderr < math.inf else 6),
        )
        rounded = float(f"{value:.{count}g}")
        is_whole = 10 ** (count - 1) <= abs(rounded) < 1e6  # 15800 reads better than 1.58e+04
        number.text = f"{rounded:.0f}" if is_whole else f"{value:#.{count}g}".rstrip(".")
        return number


def _cell(value: object, column: str) -> str:
    if isinstance(value, Measured) and not math.isnan(value):
        return value.text
    if isinstance(value, float):
        return "–" if math.isnan(value) else f"{value:.{_DIGITS.get(column.split(' at ')[0], 3)}g}"
    return str(value)


def _latex_cell(value: object, column: str) -> str:
    text = _cell(value, column)
    if not isinstance(value, Real) or text == "–":
        return escape(text)
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text).replace("inf", r"\infty")
    return f"${text}$"


def columns(table: Table, cell: Callable[[object, str], str] = _cell) -> list[Column]:
    """Return the columns as text, rounded and with each interval beside its figure."""

    def shown(row: Mapping[str, object], name: str) -> str:
        text, ends = cell(row.get(name, ""), name), [row.get(name + end) for end in (FROM, TO)]
        if (
            all(isinstance(end, float) and math.isfinite(end) for end in ends)
            and len(set(ends)) > 1
        ):
            text += f" [{cell(ends[0], name)}, {cell(ends[1], name)}]"
        return text

    folded = {name + end for name in table[0] for end in (FROM, TO)}
    return [
        Column(
            _TITLES.get(name, name),
            any(isinstance(row.get(name), Real) for row in table),
            [shown(row, name) for row in table],
        )
        for name in table[0]
        if name not in folded
    ]


def as_text(table: Table) -> str:
    texts = [[inert(text) for text in (title, *cells)] for title, _, cells in columns(table)]
    widths = [max(map(len, column)) for column in texts]
    lines = zip(*texts, strict=True)
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def as_latex(table: Table) -> str:
    """Return the table as LaTeX, without a float or a caption."""
    found = columns(table, _latex_cell)
    return _tabular(found, "".join(map(_side, found)), _rows(found))


def runs_as_latex(table: Table) -> str:
    """Return the table of runs in a form that fits the width of a page, whatever the names are.

    Each problem is a heading above its runs, the solver's name is wrapped, and ids are left out.
    """
    places = {name: i for i, name in enumerate(dict.fromkeys(row["problem"] for row in table))}
    table = sorted(table, key=lambda row: places[row["problem"]])
    problem, *found = (c for c in columns(table, _narrow_cell) if c.title != "run")
    rows = []
    for above, name, row in zip(["", *problem.cells], problem.cells, _rows(found), strict=False):
        heading = (
            rf"\multicolumn{{{len(found)}}}{{@{{}}p{{0.9\linewidth}}@{{}}}}{{\bfseries {name}}}"
        )
        rows += [heading + r" \\*"] * (name != above) + [row]
    sides = r"@{}p{0.18\linewidth}" + "".join(map(_side, found[1:])) + "@{}"
    narrow = r"{\footnotesize\setlength{\tabcolsep}{2.5pt}\noindent"
    return _tabular(found, sides, rows, narrow) + "}\n"


def _narrow_cell(value: object, column: str) -> str:
    if column in ("problem", "solver"):
        words = _UNBROKEN.findall(str(value))
        return r"\raggedright " * (column == "solver") + r"\allowbreak{}".join(map(escape, words))
    return _latex_cell(
        "–" if value == "not solved" else value, "value" if column == "f" else column
    )


def _side(column: Column) -> str:
    return "r" if column.is_number else "l"


def _rows(found: list[Column]) -> list[str]:
    return [" & ".join(row) + r" \\" for row in zip(*(c.cells for c in found), strict=True)]


def _tabular(found: list[Column], sides: str, rows: list[str], before: str = "") -> str:
    head = " & ".join(_heading(column.title, _side(column)) for column in found)
    is_long = len(rows) > _ROWS_OF_A_PAGE
    kind = "longtable" if is_long else "tabular"
    lines = [
        rf"% Needs \usepackage{{booktabs{',longtable' * is_long}}}",
        rf"{before}\begin{{{kind}}}{{{sides}}}",
        r"\toprule",
        rf"{head} \\",
        r"\midrule" + r"\endhead" * is_long,
        *rows,
        r"\bottomrule",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def _heading(title: str, side: str) -> str:
    """Return a heading in two lines, to keep the table narrow."""
    words = list(map(escape, title.split()))
    if len(words) < 2:
        return "".join(words)
    upper, lower = (" ".join(half) for half in (words[: len(words) // 2], words[len(words) // 2 :]))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{upper}\\{lower}\end{{tabular}}"
