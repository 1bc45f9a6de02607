"""What a study is given, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from lazytaylor._core.tensors import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Run:
    """A tracked run.

    Attributes
    ----------
    params : mapping
        MLflow's parameters, as text: ``params["adapter.block_length"]``.
    status : str
        The name of its `Status` in lower case, or "unfinished".
    history : mapping
        The columns of its history; empty if it made no call.
    highest_derivative : int or None
        The highest order that the oracle computed, if that was logged.
    """

    id: str
    params: Mapping[str, str]
    status: str
    history: Mapping[str, Array]
    highest_derivative: int | None = None

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def calls(self) -> int:
        return int(self.history["oracle_calls"][-1]) if self.history else 0


def true_values(history: Mapping[str, Array]) -> Array:
    """Return f at the solver's best point so far, as it was before any features altered it.

    It is inf for as long as the solver has found no feasible point.
    """
    values = history["true_f" if "true_f" in history else "f"]
    return np.where(history["feasible"] == 1, values, np.inf) if "feasible" in history else values


@dataclass(frozen=True)
class Section:
    """A part of the page. Its figure is also saved as `name`.pdf, and its table as `name`.csv and
    `name`.tex.

    Attributes
    ----------
    panels : mapping
        For each title, a function that draws on the axes that it is given; it may be called twice.
        The report sets the size, the title and the legend. Of several panels, each is also saved
        alone in the folder `name`.
    figure : Figure or None
        In place of `panels`, a figure that is saved as it is.
    """

    name: str
    title: str
    text: str
    figure: "Figure | None" = None
    table: Sequence[Mapping[str, object]] = ()
    panels: Mapping[str, Callable[["Axes"], object]] = field(default_factory=dict)
