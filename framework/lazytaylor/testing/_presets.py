"""Check that a preset's components exist, accept what it chooses them for, and converge."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lazytaylor._core.methods import Preset
from lazytaylor._core.records import Setting
from lazytaylor._plugins import registry
from lazytaylor._plugins.assembly import refusal
from lazytaylor.testing._assertions import attributed_to, require
from lazytaylor.testing._problems import (
    SIZES,
    USUAL_SIZE,
    Cosines,
    bounded,
    describe,
    kinds_of_setting,
    run_twice,
)

_LARGE_SIZE = 1000  # its components are asked, but not run
_ORACLE_ORDERS = (1, 2, 0, 3)  # the most usual first


def check_preset(preset: Preset, orders: Sequence[int]) -> None:
    """Hold a preset to the kinds of problem that it serves at all, since it has no `refusal`.

    One that serves plain functions gets every kind that `preset_for` does not decline.
    """
    kinds = [[_at_default_order(preset, problem) for problem in kind] for kind in _problems()]
    served = [kind for kind in kinds if _serves(preset, kind)]
    require(served, f"{_where(kinds[0][0])}: {_refusal(preset, kinds[0][0])}")
    tried: set[object] = set()
    for kind in kinds:
        is_held_to_it = served[0] is kinds[0] or kind in served
        if kind[0].is_noisy or kind[0].is_constrained:  # any other preset may refuse these
            is_held_to_it = served[0] is kind
        for setting in kind:
            with attributed_to(describe(setting)):
                delegate = preset.preset_for(setting.structure)
                if isinstance(delegate, str):
                    _check_delegate(preset, delegate, setting)
            if isinstance(delegate, Preset) and is_held_to_it:
                _check_choice(preset, setting, tried)
    for order in orders:  # its components may refuse an order that the user has chosen
        setting = replace(served[0][0], order=order)
        if not _refusal(preset, setting):
            _check_choice(preset, setting, tried)


def _problems() -> Iterator[list[Setting]]:
    """Yield the settings for each kind of problem, in all that a preset may choose by."""
    general, *others, _, _ = kinds_of_setting([1], USUAL_SIZE)
    others += kinds_of_setting([2], USUAL_SIZE)[-2:]
    for kind in ([replace(general[0], oracle_order=q) for q in _ORACLE_ORDERS], *others):
        sizes = SIZES if kind[0].is_constrained else (*SIZES, _LARGE_SIZE)
        sized = [_resized(setting, n) for n in sizes for setting in kind]
        parallel = [replace(setting, workers=setting.n + 1) for setting in sized]
        yield [*sized, *map(bounded, sized), *parallel]


def _resized(setting: Setting, n: int) -> Setting:
    hess_calls, jac_calls = setting.hess_calls and n, setting.jac_calls and n
    return replace(setting, x0=np.resize(setting.x0, n), hess_calls=hess_calls, jac_calls=jac_calls)


def _at_default_order(preset: Preset, setting: Setting) -> Setting:
    order = {"sparse_hess": 2, "noisy": 2, "sparse_squares": 1}.get(setting.structure.kind)
    default = preset.default_order(setting.n, setting.oracle_order, setting.workers)
    return replace(setting, order=order or default)


def _where(setting: Setting) -> str:
    return f"{describe(setting)}, at order {setting.order}"


def _choices(preset: Preset, setting: Setting) -> dict[str, str]:
    return {
        "approximator": preset.approximator(setting),
        "solver": preset.solver(setting),
        "adapter": preset.adapter,
    }


def _refusal(preset: Preset, setting: Setting) -> str | None:
    """Return why one of the chosen components refuses the setting, or None."""
    with attributed_to(_where(setting)):
        for kind, name in _choices(preset, setting).items():
            require(isinstance(name, str), f"its {kind} must be a name, not {name!r}")
            if reason := refusal(registry.component(kind, name), setting):
                return f"it chooses {kind}={name}, which refuses: {reason}"
    return None


def _serves(preset: Preset, kind: list[Setting]) -> bool:
    return any(
        isinstance(preset.preset_for(setting.structure), Preset) and not _refusal(preset, setting)
        for setting in kind
    )


def _check_delegate(preset: Preset, name: str, setting: Setting) -> None:
    """Check that the method that `preset_for` names exists, and serves the plainest problems."""
    registry.component("method", name)
    is_plain = not (setting.box or setting.workers > 1 or setting.has_sparse_jacobian)
    if setting.n == USUAL_SIZE and is_plain:
        run_twice(Cosines(setting.n), setting, method=preset, order=None)


def _lacks_only_derivatives(preset: Preset, setting: Setting) -> bool:
    """Return whether its one choice for every oracle would do if the oracle had ∇ᵖf."""
    settings = [replace(setting, oracle_order=q) for q in range(setting.order + 1)]
    choices = {tuple(_choices(preset, other).values()) for other in settings}
    return len(choices) == 1 and not _refusal(preset, settings[-1])


def _check_choice(preset: Preset, setting: Setting, tried: set[object]) -> None:
    """Check the components for a setting, and run them if they have not been `tried`."""
    if reason := _refusal(preset, setting):
        require(_lacks_only_derivatives(preset, setting), f"{_where(setting)}: {reason}")
        return
    choices = _choices(preset, setting)
    case = setting.structure.kind, setting.order, *choices.values()
    if setting.n < _LARGE_SIZE and case not in tried:
        tried.add(case)
        # Unless its approximator is named, a small sparse Jacobian is made dense.
        named = choices["approximator"] if setting.has_sparse_jacobian else None
        with attributed_to(_where(setting)):
            run_twice(Cosines(setting.n), setting, method=preset, approximator=named)
