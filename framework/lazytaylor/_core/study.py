"""What a study is given, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from lazytaylor._core.tensors import Array

if TYPE_CHECKING:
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


@dataclass(frozen=True)
class Section:
    """A part of the page. The figure is also saved as `name`.pdf, and the table as `name`.csv."""

    name: str
    title: str
    text: str
    figure: "Figure | None" = None
    table: Sequence[Mapping[str, object]] = ()


def literal(text: str) -> str:
    """`text` as matplotlib needs it to show it unchanged: it reads $...$ as mathematics."""
    return text.replace("$", r"\$")
