"""The analysis of each study, as a plugin of the report; and the speed benchmarks."""

from collections.abc import Sequence
from importlib import import_module

from lazytaylor import hookimpl
from lazytaylor.report import Run, Section

_STUDIES = ("laziness", "sigma_growth", "dimension", "accuracy", "holder", "approximators")


@hookimpl
def lazytaylor_study(study: str, runs: Sequence[Run]) -> Section | None:
    runs = [run for run in runs if run.params.get("study") == study and run.history]
    runs = [run for run in runs if "adapter" in run.params]  # a baseline has no p, m or tensor
    if study not in _STUDIES or not runs:
        return None
    # Imported late: every run loads this plugin, and only a report needs matplotlib.
    section: Section = import_module(f"{__name__}._{study}").analyse(runs)
    return section
