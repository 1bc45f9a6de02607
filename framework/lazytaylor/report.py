"""What a study needs to add its own figure and table to a report: see `lazytaylor_study`."""

from lazytaylor._core.study import Run, Section, literal

__all__ = ["Run", "Section", "literal"]
