"""Putting the report together: one page, and each figure and table as a file."""

import base64
import csv
import io
import math
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

import jinja2
import matplotlib

from lazytaylor._core.status import UsageError
from lazytaylor._core.study import Section
from lazytaylor._plugins.registry import plugin_manager
from lazytaylor._report import figures, starts
from lazytaylor._report.comparison import Comparison
from lazytaylor._report.reading import Selection
from lazytaylor._run.summary import inert

Table = Sequence[Mapping[str, object]]

_STYLE = {"font.size": 9, "pdf.fonttype": 42, "axes.spines.top": False, "axes.spines.right": False}
_DIGITS = {"f": 8} | dict.fromkeys(("value", "least", "greatest", "time", "measured", "fitted"), 6)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_report(
    selection: Selection, page: Path, reference: str | None, tau: float | None = None
) -> tuple[Path, str]:
    """Returns the folder of the files, and the summary as plain text."""
    if page.is_dir():
        raise UsageError(f"--out names the page to write, but {page} is a folder")
    comparison = Comparison.of(selection, tau)
    summary = _summary(comparison, comparison.reference(reference))
    folder = page.with_name(f"{page.stem}_files")
    folder.mkdir(parents=True, exist_ok=True)
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        found = list(starts.sections(selection))
        is_alone = found and len(comparison.solvers) == 1  # a calibration, with nothing to compare
        profiles = (figures.performance_profile, figures.data_profile)
        compared = [] if is_alone else [summary, *(profile(comparison) for profile in profiles)]
        sections = [
            *_studies(selection),
            *found,
            *compared,
            figures.convergence(comparison, "oracle_calls", "calls"),
            figures.convergence(comparison, "seconds", "seconds"),
            Section("runs", "Runs", "Every run that counts.", table=comparison.details()),
        ]
        images = {section.name: _save(section, folder) for section in sections}
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["cell"] = _cell
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    html = template.render(
        title=selection.title, comparison=comparison, sections=sections, images=images
    )
    page.write_text(html, encoding="utf-8")
    tables = [part.table for part in found + compared if not part.name.startswith("fit")]
    return folder, "\n\n".join(map(_as_text, filter(None, tables)))


def _studies(selection: Selection) -> list[Section]:
    hook = plugin_manager().hook.lazytaylor_study
    return [part for study in selection.studies for part in hook(study=study, runs=selection.runs)]


def _summary(comparison: Comparison, reference: str) -> Section:
    if comparison.by_value:
        test = (
            "Runs are judged by f, not by their own stopping tests. Solved means "
            f"f ≤ f_low + {comparison.tau:g}·(f(x0) − f_low), where f_low is the lowest value "
            "that any solver found."
        )
    else:
        test = "Solved means that the run met its stopping test with f ≤ f(x0)."
    text = (
        f"{test} A ratio is the geometric mean, relative to {reference}, over the problems that "
        "both solved; the higher and lower minima are counted on the same problems."
    )
    return Section("summary", "Solved counts and ratios", text, table=comparison.summary(reference))


def _save(section: Section, folder: Path) -> str | None:
    """Write the section's files, and return its figure for the page."""
    if section.table:
        # With a byte-order mark, spreadsheets read accents rightly.
        with (folder / f"{section.name}.csv").open("w", newline="", encoding="utf-8-sig") as file:
            writer = csv.writer(file)
            writer.writerow(map(_no_formula, section.table[0]))
            writer.writerows(map(_no_formula, row.values()) for row in section.table)
    if section.figure is None:
        return None
    section.figure.savefig(folder / f"{section.name}.pdf")
    section.figure.set_layout_engine("none")  # it is laid out now, and that is the slow part
    svg = io.BytesIO()
    section.figure.savefig(svg, format="svg")
    return base64.b64encode(svg.getvalue()).decode()


def _no_formula(value: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return "" if isinstance(value, float) and math.isnan(value) else value


def _cell(value: object, column: str = "") -> str:
    if isinstance(value, float):
        return "–" if math.isnan(value) else f"{value:.{_DIGITS.get(column.split(' at ')[0], 3)}g}"
    return str(value)


def _as_text(table: Table) -> str:
    lines = [list(table[0]), *([inert(_cell(row[key], key)) for key in row] for row in table)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
