"""This module assembles the report: one page, and a file for each figure and table."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path, PurePosixPath

import jinja2
from matplotlib import rcParams

from lazytaylor._core.status import UsageError
from lazytaylor._core.study import Section
from lazytaylor._plugins.registry import plugin_manager
from lazytaylor._report import figures, fits, origin, starts, tables
from lazytaylor._report.comparison import Comparison
from lazytaylor._report.intervals import FEWEST_UNITS
from lazytaylor._report.reading import Selection
from lazytaylor._report.saving import as_pdfs, as_svg
from lazytaylor._report.sheets import Sheets
from lazytaylor._report.style import styled


@dataclass(frozen=True)
class Request:
    """These are the user's options for a report."""

    reference: str | None = None
    tau: float | None = None
    styles: Sequence[str] = ()
    names: Mapping[str, str] = field(default_factory=dict)  # the user's name for each default one
    command: str = ""
    made_by: Sequence[origin.Fact] = ()  # what the store says of the runs


def write_report(selection: Selection, page: Path, request: Request) -> tuple[list[Path], str]:
    """Write the report, and return the files in its folder and the summary as plain text.

    Nothing is written until everything is drawn, so that an error leaves the last report intact.
    """
    if page.is_dir():
        raise UsageError(f"--out names the page to write, but {page} is a folder")
    comparison = Comparison.of(selection, request.tau)
    with styled(request.styles):
        sections, printed = _sections(selection, comparison, request)
        contents, images = _draw(sections, comparison, request.names)
    names = dict(request.names)
    for instance, (problem, seed) in comparison.instances.items():
        if problem in names:
            names.setdefault(instance, f"{names[problem]} seed={seed}")
    named = {part.name: _renamed(part.table, names) for part in sections if part.table}
    for name, table in named.items():
        contents[PurePosixPath(f"{name}.csv")] = tables.as_csv(table)
        as_latex = tables.runs_as_latex if name == "runs" else tables.as_latex
        contents[PurePosixPath(f"{name}.tex")] = as_latex(table).encode()

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    html = template.render(
        title=selection.title,
        comparison=comparison,
        facts=[
            *request.made_by,
            *origin.of_stopping(comparison.grid.values()),
            *origin.of_page(request.command),
        ],
        sections=sections,
        images=images,
        tables={name: tables.columns(table) for name, table in named.items()},
        files=contents,
        folder=folder_of(page).name,
    )
    written = [folder_of(page) / name for name in contents]
    for path, content in zip(written, contents.values(), strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    page.write_text(html, encoding="utf-8", errors="backslashreplace")
    return written, "\n\n".join(tables.as_text(named[name]) for name in printed if name in named)


def folder_of(page: Path) -> Path:
    return page.with_name(f"{page.stem}_files")


def _sections(
    selection: Selection, comparison: Comparison, request: Request
) -> tuple[list[Section], list[str]]:
    """Return the sections, and the names of those that are also printed."""
    ours = {new: old for old, new in request.names.items() if old in comparison.solvers}
    given = request.reference
    reference = comparison.reference(given and ours.get(given, given))
    found, compared = [*starts.sections(selection), *fits.of_single_runs(selection)], []
    is_calibration = any(part.name.startswith("waterfall") for part in found)
    has_several_solvers = len(comparison.solvers) > 1
    if has_several_solvers or not is_calibration:
        compared = [
            _summary(comparison, reference, request.names.get(reference, reference)),
            *([_ranking(comparison)] if has_several_solvers else []),
            figures.performance_profile(comparison),
            figures.data_profile(comparison),
        ]
    hook = plugin_manager().hook.lazytaylor_study
    sections = [
        *(part for study in selection.studies for part in hook(study=study, runs=selection.runs)),
        *found,
        *compared,
        *figures.convergence(comparison),
        Section("runs", "Runs", "Every run that counts.", table=comparison.details()),
    ]
    long = ("fit", "correlations")
    return sections, [part.name for part in found + compared if not part.name.startswith(long)]


def _summary(comparison: Comparison, reference: str, its_name: str) -> Section:
    if comparison.by_value:
        test = (
            "Runs are judged by f, not by their own stopping tests. Solved means "
            f"f ≤ f_low + {comparison.tau:g}·(f(x0) − f_low), where f_low is the lowest value "
            "that any solver found."
        )
    else:
        test = "Solved means that the run met its stopping test with f ≤ f(x0)."
    if any("true_f" in run.history for run in comparison.grid.values()):
        test += (
            " The solvers saw a problem that features had altered. In the tables and figures, f is "
            "the true value at the solver's best point, and the gradient is the one that it saw."
        )
    if comparison.is_one_function:
        units, drawn = "runs", "runs of this one function, and so says nothing of others"
    else:
        units, drawn = "functions", "functions, each with all of its seeds and starts"
    text = (
        f"{test} A ratio is the geometric mean, relative to {its_name}, over the problems that "
        "both solved; the higher and lower minima are counted on the same problems. In brackets "
        f"is a 95% bootstrap interval, if both solved at least {FEWEST_UNITS} {units}. It "
        f"resamples the {drawn}."
    )
    return Section("summary", "Solved counts and ratios", text, table=comparison.summary(reference))


def _ranking(comparison: Comparison) -> Section:
    text = (
        "By the number of problems solved, and then by the mean place. On each problem the "
        "solvers are placed by their calls, and those that failed or were not run share the last "
        "places. The last column counts the problems on which none needed fewer calls."
    )
    return Section("ranking", "Ranking", text, table=comparison.ranking())


def _draw(
    sections: list[Section], comparison: Comparison, names: Mapping[str, str]
) -> tuple[dict[PurePosixPath, bytes], dict[str, tuple[str, float]]]:
    """Return each PDF by its path, and each section's SVG with its width in inches."""
    sheets, images = Sheets(names), {}
    try:
        drawn = {section.name: sheets.draw(section) for section in sections}
        sheets.check_names(comparison.solvers, comparison.problems, list(comparison.pooled))
        by_path = {path: figure for by_file in drawn.values() for path, figure in by_file.items()}
        pdfs = dict(zip(by_path, as_pdfs(by_path.values()), strict=True))
        for name, by_file in drawn.items():
            if whole := next(iter(by_file.values()), None):
                images[name] = base64.b64encode(as_svg(whole)).decode(), whole.get_figwidth()
    except RuntimeError as error:
        if not rcParams["text.usetex"]:
            raise
        lines = str(error).splitlines()
        cause = next((line for line in lines if line.startswith("!")), lines[0])
        raise UsageError(f"the style sets text.usetex, but LaTeX failed: {cause}") from None
    return pdfs, images


def _renamed(table: tables.Table, names: Mapping[str, str]) -> tables.Table:
    def renamed(value: object) -> object:
        return names.get(value, value) if isinstance(value, str) else value

    return [{column: renamed(value) for column, value in row.items()} for row in table]
