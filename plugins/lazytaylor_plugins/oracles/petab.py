"""This oracle simulates a calibration problem in the PEtab standard with AMICI."""

import copy
import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lazytaylor import Array, Oracle, UsageError

_LOG_OF_BASE = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}
_WIDE = 100.0  # upper over lower bound: version 2 has no scales, so such a range gets a log scale
_CONDITIONS = ("preequilibrationConditionId", "simulationConditionId", "experimentId")


@dataclass
class PEtab(Oracle):
    """f is the negative log-likelihood of the PEtab problem whose YAML file is `path`.

    `cache` is the folder for compiled models, by default ~/.cache/lazytaylor. This needs the
    `petab` extra.
    """

    path: str | None = None
    cache: str | None = None

    def __post_init__(self) -> None:
        from lazytaylor_plugins.oracles.petab_import import import_problem

        if self.path is None:
            raise UsageError("oracle.path is missing: give the problem's YAML file")
        self._importer, problem = import_problem(self.path, self.cache)
        self._files = [p and str(Path(p).expanduser().resolve()) for p in (self.path, self.cache)]
        self._problem, self._threads = problem, threading.local()
        self._names = problem.get_reduced_vector(np.array(problem.x_names, object)).tolist()
        self._bases = np.array([_LOG_OF_BASE[problem.x_scales[i]] for i in problem.x_free_indices])
        if not self._names:
            raise UsageError(f"{self.path} has no parameter to estimate")

    def __reduce__(self) -> tuple[Any, ...]:
        """Make a worker load the problem again, since AMICI's objects cannot always be pickled."""
        return type(self), tuple(self._files)

    @property
    def order(self) -> int:
        return 1

    @property
    def has_approx_hess(self) -> bool:
        return True

    @property
    def start_point(self) -> dict[str, float]:
        """Return the nominal values, or the middle of the bounds where there is none."""
        middle = np.nan_to_num((self._problem.lb + self._problem.ub) / 2)
        middle = np.where(self._bases, np.exp(self._bases * middle), middle)
        nominal = self._column("nominalValue")
        return dict(zip(self._names, np.where(np.isnan(nominal), middle, nominal), strict=True))

    @property
    def problem_bounds(self) -> dict[str, tuple[float, float]]:
        pairs = zip(self._column("lowerBound"), self._column("upperBound"), strict=True)
        return dict(zip(self._names, pairs, strict=True))

    @property
    def problem_log_scale(self) -> list[str]:
        lower, upper = self._column("lowerBound"), self._column("upperBound")
        has_scales = "parameterScale" in self._importer.petab_problem.parameter_df
        logs = self._bases > 0 if has_scales else (lower > 0) & (upper >= _WIDE * lower)
        return [name for name, is_log in zip(self._names, logs, strict=True) if is_log]

    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[Any, ArrayLike]:
        """Simulate, always with sensitivities, since they change the integrator's steps and f."""
        value, gradient, fisher = self._simulate(x, sensi_orders=(0, 1, 2))
        rates = np.where(self._bases, self._bases * x, 1.0)
        return {0: value, 1: gradient / rates, "approx_hess": fisher / np.outer(rates, rates)}

    def curves(self, params: Any) -> Mapping[str, Sequence[ArrayLike]]:
        found = self._simulate(np.array(list(params.values())), return_dict=True)
        creator = self._importer.objective_constructor
        simulated = creator.rdatas_to_simulation_df(found["rdatas"], creator.create_model())
        measured = self._importer.petab_problem.measurement_df
        keys = ["observableId", *(key for key in _CONDITIONS if key in measured)]

        def by_series(table: Any) -> dict[str, Any]:
            groups = table.groupby(table[keys].fillna("").astype(str).agg(" ".join, axis=1))
            return {name: rows.sort_values("time") for name, rows in groups}

        fits = by_series(simulated)
        return {
            " ".join(name.split()): (rows["time"], rows["measurement"], fits[name]["simulation"])
            for name, rows in by_series(measured).items()
        }

    def _column(self, name: str) -> Array:
        table = self._importer.petab_problem.parameter_df.reindex(self._names, columns=[name])
        return np.asarray(table[name], dtype=float)

    def _simulate(self, x: Array, **options: Any) -> Any:
        if not hasattr(self._threads, "objective"):  # one is not safe for several threads
            self._threads.objective = copy.deepcopy(self._problem.objective)
        with np.errstate(all="ignore"):
            scaled = np.where(self._bases, np.log(x) / self._bases, x)
            return self._threads.objective(scaled, **options)
