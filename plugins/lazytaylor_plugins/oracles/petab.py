"""This oracle simulates a calibration problem in the PEtab standard with AMICI."""

import copy
import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lazytaylor import Array, Oracle, UsageError
from lazytaylor_plugins.oracles.petab_parameters import LOG_OF_BASE, read_parameters

_CONDITIONS = ("preequilibrationConditionId", "simulationConditionId", "experimentId")


@dataclass
class PEtab(Oracle):
    """f is the negative log-likelihood of the PEtab problem whose YAML file is `path`.

    `cache` is the folder for compiled models, by default ~/.cache/lazytaylor. `rtol`, `atol` and
    `max_steps` are those of AMICI's integrator, whose defaults they keep. Adjoint `sensitivities`
    cost less with many parameters, but give no Fisher matrix. This needs the `petab` extra.
    """

    path: str | None = None
    cache: str | None = None
    rtol: float | None = None
    atol: float | None = None
    max_steps: int | None = None
    sensitivities: Literal["forward", "adjoint"] = "forward"

    def __post_init__(self) -> None:
        from lazytaylor_plugins.oracles.petab_import import import_problem

        if self.path is None:
            raise UsageError("oracle.path is missing: give the problem's YAML file")
        for name in ("rtol", "atol", "max_steps"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise UsageError(f"oracle.{name} must be above 0, not {value}")
        self._importer, problem = import_problem(self.path, self.cache)
        # Not resolved: the tables are beside a link to the YAML file, and not beside its target.
        self._files = [p and str(Path(p).expanduser().absolute()) for p in (self.path, self.cache)]
        self._problem, self._threads = problem, threading.local()
        self._parameters = read_parameters(self._importer.petab_problem)
        self._bases = np.array([LOG_OF_BASE[problem.x_scales[i]] for i in problem.x_free_indices])
        self._has_fisher = self._set_up_solver()

    def __reduce__(self) -> tuple[Any, ...]:
        """Make a worker load the problem again, since AMICI's objects cannot always be pickled."""
        return type(self), (*self._files, self.rtol, self.atol, self.max_steps, self.sensitivities)

    @property
    def order(self) -> int:
        return 1

    @property
    def has_approx_hess(self) -> bool:
        return self._has_fisher

    @property
    def start_point(self) -> dict[str, float]:
        return {name: parameter.start for name, parameter in self._parameters.items()}

    @property
    def problem_bounds(self) -> dict[str, tuple[float, float]]:
        return {name: (p.lower, p.upper) for name, p in self._parameters.items()}

    @property
    def problem_log_scale(self) -> list[str]:
        return [name for name, parameter in self._parameters.items() if parameter.is_log]

    @property
    def problem_errordef(self) -> float:
        return 0.5

    def start_quantiles(self, shares: Array) -> Array:
        starts = np.full(shares.shape, np.nan)
        for i, parameter in enumerate(self._parameters.values()):
            if parameter.quantile:
                starts[:, i] = parameter.quantile(shares[:, i])
        return starts

    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[Any, ArrayLike]:
        """Simulate, always with sensitivities, since they change the integrator's steps and f."""
        value, gradient, *fisher = self._simulate(x, sensi_orders=(0, 1, 2)[: 2 + self._has_fisher])
        rates = np.where(self._bases, self._bases * x, 1.0)
        answer: dict[Any, ArrayLike] = {0: value, 1: gradient / rates}
        return answer | ({"approx_hess": fisher[0] / np.outer(rates, rates)} if fisher else {})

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

    def _set_up_solver(self) -> bool:
        """Return whether there will be a Fisher matrix. AMICI has none for Laplace noise."""
        from amici.sim.sundials import SensitivityMethod
        from petab import v2

        objective = self._problem.objective
        likelihood = getattr(objective, "_objectives", [objective])[0]  # priors are the second
        solver, is_normal = likelihood.amici_solver, likelihood.amici_model.has_quadratic_llh()
        # In version 2, AMICI's forward sensitivities raise if the matrix is missing.
        needs_adjoint = not is_normal and isinstance(self._importer.petab_problem, v2.Problem)
        if self.sensitivities == "adjoint" or needs_adjoint:
            solver.set_sensitivity_method(SensitivityMethod.adjoint)
        if self.rtol:
            solver.set_relative_tolerance(self.rtol)
        if self.atol:
            solver.set_absolute_tolerance(self.atol)
        if self.max_steps:
            solver.set_max_steps(self.max_steps)
        return bool(is_normal and self.sensitivities == "forward")

    def _simulate(self, x: Array, **options: Any) -> Any:
        if not hasattr(self._threads, "objective"):  # one is not safe for several threads
            self._threads.objective = copy.deepcopy(self._problem.objective)
        with np.errstate(all="ignore"):
            scaled = np.where(self._bases, np.log(x) / self._bases, x)
            return self._threads.objective(scaled, **options)
