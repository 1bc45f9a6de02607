"""From names and options to the components of one run, or the reason why they do not fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pluggy

from lazytaylor._core.checks import require_memory
from lazytaylor._core.methods import Baseline, Preset
from lazytaylor._core.records import Setting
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
        if isinstance(given, str):
            chosen = registry.create(self.manager, kind, given, {})
        elif default and (given is None or isinstance(given, Mapping)):
            chosen = registry.create(self.manager, kind, default, dict(given or {}))
        elif isinstance(given, registry.KINDS[kind]):
            chosen = given
        else:
            wanted = registry.KINDS[kind][0].__name__
            raise UsageError(f"{kind} must be a name or an instance of {wanted}, not {given!r}")
        self.config |= describe(self.manager, kind, chosen)
        return chosen

    def hand_over(
        self, method: Preset, name: str | None, given: Mapping[str, Any]
    ) -> tuple[Preset, Mapping[str, Any]]:
        """A preset may leave a problem to the one of this name, unless a part has been changed."""
        if name is None:
            return method, given
        own = registry.create(self.manager, "adapter", method.adapter, {})
        untouched = all(given[name] is None for name in ("approximator", "solver", "order"))
        if not (untouched and given["adapter"] in (None, method.adapter, own)):
            return method, given
        other = registry.create(self.manager, "method", name, {})
        return other, {**given, "adapter": None}

    def takes_sparse(self, method: Preset | Baseline, given: Mapping[str, Any]) -> bool:
        """Whether the oracle's Hessian, or its Jacobian, can be left sparse."""
        if isinstance(method, Baseline):
            return False
        if given["approximator"] is None:
            return method.takes_sparse and given["order"] is None and given["solver"] is None
        if isinstance(given["approximator"], Mapping):  # options of the one for dense Hessians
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
        if q < max(p - 1, 1) and not setting.has_sparse_jacobian:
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
        reason = part.refusal(setting)
        if reason:
            raise UsageError(f"{kind}={self.config[kind]} cannot run here: {reason}")


def describe(manager: pluggy.PluginManager, kind: str, chosen: object) -> dict[str, Any]:
    options = {f"{kind}.{key}": value for key, value in options_of(chosen).items()}
    return {kind: registry.name_of(manager, kind, chosen), **options}
