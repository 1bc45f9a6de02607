"""Every hook of lazytaylor. A plugin marks its implementations with ``@lazytaylor.hookimpl``,
and may leave out any argument that it does not need."""

# mypy: disable-error-code="empty-body"

from collections.abc import Mapping, Sequence
from typing import Any

import pluggy
from scipy.optimize import OptimizeResult

from lazytaylor._core.feature import Feature
from lazytaylor._core.interfaces import (
    Block,
    Outcome,
    Step,
    StepSizeAdapter,
    SubproblemSolver,
    TensorApproximator,
)
from lazytaylor._core.methods import Baseline, Preset
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.records import Setting
from lazytaylor._core.study import Run, Section

hookspec = pluggy.HookspecMarker("lazytaylor")
hookimpl = pluggy.HookimplMarker("lazytaylor")


class Hooks:
    # What a plugin offers: classes by name. The name is what follows `approximator=`, and so on.

    @hookspec
    def lazytaylor_oracles(self) -> Mapping[str, type[Oracle]]:
        """Offer problems."""

    @hookspec
    def lazytaylor_approximators(self) -> Mapping[str, type[TensorApproximator]]:
        """Offer tensor approximators."""

    @hookspec
    def lazytaylor_solvers(self) -> Mapping[str, type[SubproblemSolver]]:
        """Offer subproblem solvers."""

    @hookspec
    def lazytaylor_adapters(self) -> Mapping[str, type[StepSizeAdapter]]:
        """Offer step-size adapters."""

    @hookspec
    def lazytaylor_methods(self) -> Mapping[str, type[Preset] | type[Baseline]]:
        """Offer presets and baselines."""

    @hookspec
    def lazytaylor_features(self) -> Mapping[str, type[Feature]]:
        """Offer changes of a problem. The name is what follows ``features.``."""

    # What a run announces. Listeners must not change what they are given.

    @hookspec
    def lazytaylor_start(self, setting: Setting, config: Mapping[str, Any]) -> None:
        """The run is about to make its first call. `config` is flat: ``adapter.lipschitz``."""

    @hookspec
    def lazytaylor_step(self, record: Mapping[str, float], step: Step | None) -> None:
        """A row was added to the history. `step` is None at the start, at the end, and for a
        baseline."""

    @hookspec
    def lazytaylor_block_end(self, block: Block, outcome: Outcome) -> None:
        """Algorithm 1 has returned."""

    @hookspec
    def lazytaylor_finish(self, result: OptimizeResult) -> None:
        """The run is over, also if by an exception or an interrupt, which is raised next."""

    # What a report asks.

    @hookspec
    def lazytaylor_study(self, study: str, runs: Sequence[Run]) -> Section | None:
        """Return the figure and table of the study with this name, or None if it is another's."""
