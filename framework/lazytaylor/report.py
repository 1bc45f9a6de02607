"""`load` gives a sweep as data frames. The other names let a study add a section to a report."""

from lazytaylor._core.study import Run, Section
from lazytaylor._report.frames import Results, load
from lazytaylor._report.style import line_style, literal

__all__ = ["Results", "Run", "Section", "line_style", "literal", "load"]
