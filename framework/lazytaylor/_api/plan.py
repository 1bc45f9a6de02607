"""What is decided before a run's first call: its method, components, tolerances and budget."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

from lazytaylor._api.features import switched_on
from lazytaylor._api.options import FILE_KEYS, RunOptions
from lazytaylor._api.problem import Problem
from lazytaylor._api.setting import as_noisy, make_setting, require_fit
from lazytaylor._core.methods import PAPER_TOL, Baseline, Preset
from lazytaylor._core.records import Structure
from lazytaylor._evaluation.variables import Variables
from lazytaylor._evaluation.workers import Workers
from lazytaylor._plugins.assembly import Assembly
from lazytaylor._termination.termination import Tolerances

_CALLS_PER_VARIABLE = 2000  # ten times the iterations that SciPy's BFGS allows itself
_MOST_UNASKED = 30  # variables, up to which a run changes over to the method for noise by itself


class Plan:
    """The plan for a problem that offers this structure. Making one refuses what does not fit.

    Attributes
    ----------
    parts : dict
        The engine's components by kind, started.
    config : dict
        What the listeners are told of the run.
    """

    def __init__(
        self,
        problem: Problem,
        variables: Variables,
        options: RunOptions,
        assembly: Assembly,
        workers: Workers,
        offered: Structure,
    ) -> None:
        self._options = options
        self._assembly = assembly = Assembly(assembly.manager, dict(assembly.config))
        method, structure, given = assembly.method_for(offered, vars(options))
        if problem.oracle.has_hessp and structure.kind != offered.kind:
            message = "this method, order or approximator does not use hessp"
            warnings.warn(message, RuntimeWarning, stacklevel=6)
        self.method, self.tolerances = method, _tolerances(method, options)
        self.setting = setting = make_setting(
            structure, problem, variables, method, workers, options
        )
        self.parts = assembly.start(method, setting, given) if setting.n else {}
        require_fit(problem.oracle, variables, setting, options)
        self.budget = options.max_calls or _CALLS_PER_VARIABLE * (setting.n + 1)
        config = options.changed() | assembly.config | self.tolerances._asdict()
        config |= {"n": variables.x0.size, "max_calls": self.budget}
        config |= {"oracle_order": setting.oracle_order, "workers": workers.width}
        self.config = _for_the_record(config, problem)

    @property
    def may_change_for_noise(self) -> bool:
        """Whether the user has left it open if there is noise, and the method knows one for it."""
        options, method, structure = self._options, self.method, self.setting.structure
        if options.noise is not None or structure.order or options.curvature_tol is not None:
            return False
        if structure.kind not in ("general", "squares") or structure.n > _MOST_UNASKED:
            return False
        if not isinstance(method, Preset) or not isinstance(
            method.preset_for(as_noisy(structure)), str
        ):
            return False
        return "requested_method" in self.config or self._assembly.is_whole(method, vars(options))


def _for_the_record(config: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """Return the config with short descriptions in place of functions and data."""
    for name, value in switched_on(config.pop("features", None)).items():
        config[f"features.{name}"] = value
    if isinstance(config.get("derived"), Mapping):
        config["derived"] = list(config["derived"])
    if problem.grouped:
        config["sigma_groups"] = problem.grouped.labels
    for name in config.keys() & FILE_KEYS:
        config[name] = config[name] if isinstance(config[name], str | os.PathLike) else True
    config.pop("constraints", None)  # the command logs its own text
    if problem.constraints:
        config["constraint_count"] = len(problem.constraints)
    if problem.pattern:
        config["hess_sparsity"] = f"{problem.pattern.count} colours"
    return config


def _tolerances(method: Preset | Baseline, options: RunOptions) -> Tolerances:
    tol, ftol = options.tol, options.ftol
    if tol is None and ftol is None:
        if isinstance(method, Baseline):
            tol = PAPER_TOL
        elif (tol := method.default_tol) is None:
            ftol = method.default_ftol
    return Tolerances(tol, ftol, options.curvature_tol)
