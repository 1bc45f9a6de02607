"""This module lays out a section's panels as figures for a paper, with titles and a legend."""

import math
import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import PurePosixPath
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import TightLayoutEngine

from lazytaylor._core.status import UsageError
from lazytaylor._core.study import Section
from lazytaylor._report.style import literal

_MOST_LEGEND_ENTRIES = 45
_MOST_LEGEND_COLUMNS = 5
_MOST_LINES = 4
_LETTER = 0.58  # the width of an average letter, in units of the font's size
_LONGEST_STEM = 60


def fitted(text: str, share: float = 0.8, is_title: bool = False) -> str:
    """Return the text escaped for matplotlib, and wrapped to this share of a figure's width."""
    size = rcParams["axes.titlesize" if is_title else "legend.fontsize"]
    points = FontProperties(size=size).get_size_in_points()
    letters = max(8, int(share * rcParams["figure.figsize"][0] * 72 / (_LETTER * points)))
    lines = textwrap.wrap(text, letters, break_on_hyphens=False)
    if len(lines) > _MOST_LINES:  # similar names differ at the end as often as at the start
        lines[_MOST_LINES - 2 : -1] = ["..."]
    shown = literal("\n".join(lines))
    return " " * shown.startswith("_") + shown  # matplotlib hides a label that starts with _


class Sheets:
    """This draws sections, with the user's `names` in place of the default ones."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self._names = names
        self._written = {form(old): old for old in names for form in (str, literal, fitted)}
        self._seen: set[str] = set()  # every title and label that could have been given a name

    def check_names(self, *kinds: list[str]) -> None:
        """Check, after drawing, that renamed labels exist and stay distinct in each kind."""
        known = self._seen.union(*kinds) - {""}
        for old in self._names:
            if old not in known:
                raise UsageError.unknown("name for --label:", old, known)
        for kind in kinds:
            for new, times in Counter(self._names.get(old, old) for old in kind).items():
                if times > 1:
                    raise UsageError(f"--label gives {times} solvers or problems the name {new!r}")

    def draw(self, section: Section) -> dict[PurePosixPath, Figure]:
        """Return the section's figures by their paths. The first shows the whole section."""
        whole = PurePosixPath(f"{section.name}.pdf")
        if section.figure is not None:
            legends = [*section.figure.legends, *(a.get_legend() for a in section.figure.axes)]
            for text in (text for legend in legends if legend for text in legend.get_texts()):
                text.set_text(self._label(text.get_text()))
            return {whole: section.figure}
        figures = {whole: self._figure(section.panels)} if section.panels else {}
        if len(section.panels) > 1:
            for stem, (title, draw) in zip(
                _stems(section.panels), section.panels.items(), strict=True
            ):
                figures[PurePosixPath(section.name, f"{stem}.pdf")] = self._figure({title: draw})
        return figures

    def _figure(self, panels: Mapping[str, Callable[[Axes], object]]) -> Figure:
        """Return a figure that is one column wide for one panel, and two for several."""
        columns = 2 if len(panels) == 4 else min(len(panels), 3)
        rows, span = math.ceil(len(panels) / columns), min(columns, 2)
        width, height = rcParams["figure.figsize"]
        figure = Figure((span * width, rows * height * math.sqrt(span / columns)))
        figure.set_layout_engine("none")  # a style's own would measure all ticks again at each save
        FigureCanvasAgg(figure)  # or else each measurement of a text makes a renderer
        entries: dict[str, Any] = {}
        for index, (title, draw) in enumerate(panels.items(), 1):
            panel = figure.add_subplot(rows, columns, index)
            draw(panel)
            self._seen.add(title)
            title = self._names.get(title, title)
            panel.set_title(fitted(title, 0.75 * span / columns, is_title=True), y=1.0)
            for handle, label in zip(*panel.get_legend_handles_labels(), strict=True):
                entries.setdefault(label, handle)
        TightLayoutEngine(pad=0.5, w_pad=1.2).execute(figure)
        if entries:
            _add_legend(figure, list(entries.values()), list(map(self._label, entries)))
        return figure

    def _label(self, label: str) -> str:
        old = self._written.get(label, label)
        self._seen.add(old)
        return fitted(self._names[old]) if old in self._names else label


def _add_legend(figure: Figure, handles: list[Any], labels: list[str]) -> None:
    """Add a legend below the panels, where it hides nothing, and enlarge the figure to fit."""
    left_out = len(labels) - _MOST_LEGEND_ENTRIES
    title = f"the first {_MOST_LEGEND_ENTRIES} of {len(labels)}" if left_out > 0 else None
    entries = handles[:_MOST_LEGEND_ENTRIES], labels[:_MOST_LEGEND_ENTRIES]
    even = {math.ceil(len(entries[1]) / rows) for rows in range(1, len(entries[1]) + 1)}
    for columns in sorted((n for n in even if n <= _MOST_LEGEND_COLUMNS), reverse=True):
        legend = figure.legend(*entries, loc="lower center", ncols=columns, title=title)
        box = legend.get_window_extent()
        if box.width <= figure.bbox.width or columns == 1:
            break
        legend.remove()
    height, more = figure.get_figheight(), box.y1 / figure.dpi
    edges = figure.subplotpars.bottom, figure.subplotpars.top
    bottom, top = ((edge * height + more) / (height + more) for edge in edges)
    figure.set_figheight(height + more)
    figure.subplots_adjust(bottom=bottom, top=top)


def _stems(titles: Iterable[str]) -> list[str]:
    r"""Return distinct file names that every file system and \includegraphics accept."""
    stems: dict[str, str] = {}
    for title in titles:
        spelt = re.sub("[α-ω]", lambda m: f" {unicodedata.name(m[0]).split()[-1].lower()} ", title)
        plain = unicodedata.normalize("NFKD", spelt).encode("ascii", "ignore").decode()
        words = re.findall(r"[A-Za-z0-9][A-Za-z0-9-]*", plain)
        stem = base = "_".join(words)[:_LONGEST_STEM] or "panel"
        number = 1
        while stem.lower() in stems:
            stem = f"{base}_{(number := number + 1)}"
        stems[stem.lower()] = stem
    return list(stems.values())
