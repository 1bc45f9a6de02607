"""What a study needs to add its own figure and table to a report: see `lazytaylor_study`."""

from lazytaylor._core.study import Run, Section
from lazytaylor._report.style import line_style, literal

__all__ = ["Run", "Section", "line_style", "literal"]
