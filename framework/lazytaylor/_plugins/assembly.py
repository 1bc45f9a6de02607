"""From names and options to the components of one run, or the reason why they do not fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pluggy

from lazytaylor._core.checks import require_memory
from lazytaylor._core.interfaces import Component
from lazytaylor._core.methods import Baseline, Preset
from lazytaylor._core.records import Setting, Structure
from lazytaylor._core.status import UsageError
from lazytaylor._plugins import registry
from lazytaylor._plugins.options import options_of

PARTS = ("approximator", "solver", "adapter")
NOT_FOR_BASELINES = (*PARTS, "order", "x_scale", "first_step")


@dataclass
class Assembly:
    """Chooses each component, and notes the choice for the listeners in `config`."""

    manager: pluggy.PluginManager
    config: dict[str, Any]

    def choose(self, kind: str, given: Any, default: str | None = None) -> Any:
        """`given` is a name, an object, options for the default, or None."""
        known = registry.offers(self.manager, kind)
        if isinstance(given, str):
            chosen = registry.create(known, kind, given, {})
        elif default and (given is None or isinstance(given, Mapping)):
            chosen = registry.create(known, kind, default, dict(given or {}))
        elif isinstance(given, registry.KINDS[kind]):
            chosen = given
        else:
            wanted = registry.KINDS[kind][0].__name__
            raise UsageError(f"{kind} must be a name or an instance of {wanted}, not {given!r}")
        self.config[kind] = registry.name_of(known, chosen)
        for key, value in options_of(chosen).items():
            self.config[f"{kind}.{key}"] = value
        return chosen

    def method_for(
        self, structure: Structure, given: Mapping[str, Any]
    ) -> tuple[Preset | Baseline, Structure, Mapping[str, Any]]:
        """Return the method that runs, the structure that it uses, and the options that it gets."""
        method = self.choose("method", given["method"])
        if isinstance(method, Baseline):
            return method, structure.densified(), given
        name = method.preset_for(structure)
        is_whole = isinstance(name, str) and self.is_whole(method, given)
        if is_whole or (isinstance(name, str) and structure.kind == "constrained"):
            requested = self.config["method"]
            method, given = (
                self.choose("method", name),
                {**given, "adapter": None} if is_whole else given,
            )
            self.config["requested_method"] = requested
        is_demanded = structure.kind == "sparse_hess" and structure.colours  # by hess_sparsity
        if (
            structure.kind.startswith("sparse")
            and not is_demanded
            and not self._takes_sparse(method, structure, given)
        ):
            structure = structure.densified()
        return method, structure, given

    def is_whole(self, preset: Preset, given: Mapping[str, Any]) -> bool:
        """Return whether the user has left all the choices to this preset."""
        if any(given[name] is not None for name in ("approximator", "solver", "order")):
            return False
        if (adapter := given["adapter"]) in (None, preset.adapter):
            return True
        known = registry.offers(self.manager, "adapter")
        return bool(adapter == registry.create(known, "adapter", preset.adapter, {}))

    def _takes_sparse(self, preset: Preset, structure: Structure, given: Mapping[str, Any]) -> bool:
        if given["approximator"] is None:
            is_free = given["order"] is None and given["solver"] is None
            return is_free and preset.preset_for(structure) is preset
        if isinstance(given["approximator"], Mapping):  # options of the one for dense matrices
            return False
        return bool(self.choose("approximator", given["approximator"]).takes_sparse)

    def start(
        self, method: Preset | Baseline, setting: Setting, given: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Start a method. Returns the engine's components by kind; a baseline has none."""
        if isinstance(method, Baseline):
            self._start_baseline(method, setting, given)
            return {}
        parts = self._start_parts(method, setting, given)
        self.config["order"] = setting.order
        return parts

    def _start_parts(
        self, preset: Preset, setting: Setting, given: Mapping[str, Any]
    ) -> dict[str, Any]:
        defaults = {
            "approximator": preset.approximator(setting),
            "solver": preset.solver(setting),
            "adapter": preset.adapter,
        }
        parts = {kind: self.choose(kind, given[kind], name) for kind, name in defaults.items()}
        for kind, part in parts.items():
            self._require_fit(kind, part, setting)
        n, p, q = setting.n, setting.order, setting.oracle_order
        needed = parts["approximator"].memory(setting)
        if q < max(p - 1, 1) and setting.structure.kind != "sparse_squares":
            needed += 4 * 8 * n ** max(p - q, p - 1, 2)  # the stencils of differences
        require_memory(
            f"approximator={self.config['approximator']} at order={p} with n={n}",
            needed,
            "give jac_sparsity, or a jac that returns a sparse matrix"
            if setting.loss
            else "use method=fast with order=2 and a gradient, which holds only a few vectors",
        )
        for part in parts.values():
            part.setting = setting  # so an override of `start` need not call its base
            part.start(setting)
        return parts

    def _start_baseline(
        self, baseline: Baseline, setting: Setting, given: Mapping[str, Any]
    ) -> None:
        for name in (*NOT_FOR_BASELINES, "curvature_tol"):
            if given[name] is not None:
                raise UsageError(f"method={self.config['method']} is a baseline and has no {name}")
        if setting.box is not None and not baseline.takes_bounds:
            raise UsageError(f"method={self.config['method']} cannot run here: it takes no bounds")
        if baseline.takes_residuals and setting.loss is None:
            raise UsageError(f"method={self.config['method']} cannot run here: it needs residuals")
        self._require_fit("method", baseline, setting)
        baseline.setting = setting
        baseline.start(setting)

    def _require_fit(self, kind: str, part: Any, setting: Setting) -> None:
        if reason := refusal(part, setting):
            raise UsageError(f"{kind}={self.config[kind]} cannot run here: {reason}")


def refusal(part: Component, setting: Setting) -> str | None:
    if setting.is_constrained and not part.takes_constraints:
        return "it takes no constraints other than bounds"
    return part.refusal(setting)
