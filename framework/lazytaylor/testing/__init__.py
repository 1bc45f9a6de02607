"""This module lets your own test suite check a component against its contract."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lazytaylor._core.interfaces import (
    Component,
    StepSizeAdapter,
    SubproblemSolver,
    TensorApproximator,
)
from lazytaylor._core.methods import Baseline, Preset
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.records import Setting
from lazytaylor._plugins.assembly import refusal
from lazytaylor._plugins.registry import KINDS
from lazytaylor.testing._adapters import check_adapter
from lazytaylor.testing._approximators import check_approximator
from lazytaylor.testing._assertions import attributed_to, require
from lazytaylor.testing._baselines import check_baseline
from lazytaylor.testing._oracles import check_oracle
from lazytaylor.testing._presets import check_preset
from lazytaylor.testing._problems import SIZES, Cosines, kinds_of_setting, run_twice
from lazytaylor.testing._solvers import check_solver

__all__ = ["check"]

# Each raises if the contract is violated, and yields a warning for what is legal but useless.
_CHECKS: dict[type, Callable[[Any, Setting], Iterable[str]]] = {
    TensorApproximator: check_approximator,
    SubproblemSolver: check_solver,
    StepSizeAdapter: check_adapter,
}


def check(
    component: Any, *, orders: Sequence[int] = (1, 2, 3), x0: ArrayLike | None = None
) -> None:
    """Raise AssertionError, with the reason, if a component breaks its contract.

    Parameters
    ----------
    component : Oracle, TensorApproximator, SubproblemSolver, StepSizeAdapter, Preset or Baseline
    orders : sequence of int
        The orders to try, each with 1, 2, 3 and 10 variables. Cases that the component refuses
        are skipped, but it must accept at least one. A component that takes only sums of squares is
        tried on one, with and without its Jacobian. One that needs `approx_hess`, `hess_sparsity`
        or a sparse Jacobian is given that, and one for noise or constraints is only run. A preset
        is also tried at the orders that it chooses itself, and a baseline has no order.
    x0 : array_like, optional
        Where to check an oracle that has no start point. An oracle is also checked far from its
        start, with other signs and after a short descent, as far as its `problem_bounds` allow.

    Warns
    -----
    UserWarning
        For the first behaviour that is legal but useless, such as a tensor that predicts nothing.

    Examples
    --------
    >>> import lazytaylor
    >>> check(lazytaylor.component("approximator", "forward_fd"))
    """
    __tracebackhide__ = True
    name, notices = type(component).__name__, []
    if isinstance(component, Oracle):
        with attributed_to(name):
            start = component.start_point if x0 is None else x0
            notices = [f"{name}: {found}" for found in check_oracle(component, max(orders), start)]
    elif isinstance(component, Baseline):
        with attributed_to(name):
            check_baseline(component)
    elif isinstance(component, Preset):
        with attributed_to(name):
            check_preset(component, orders)
    else:
        is_known = isinstance(component, tuple(_CHECKS))
        require(is_known, f"{component!r} is not an instance of a component, preset or baseline")
        notices = list(_notices(component, orders))
    if notices:
        warnings.warn(notices[0], stacklevel=2)


def _notices(component: Component, orders: Sequence[int]) -> Iterator[str]:
    base = next(base for base in _CHECKS if isinstance(component, base))
    examine, kind = _CHECKS[base], next(name for name, bases in KINDS.items() if base in bases)
    settings = [setting for n in SIZES for setting in _accepted_settings(component, orders, n)]
    require(settings, f"it refuses every order in {list(orders)}")
    for setting in settings:
        who = f"{type(component).__name__} at order {setting.order}"
        if setting.n != settings[0].n:
            who += f" with n = {setting.n} (it passes with n = {settings[0].n})"
        notices: list[str] = []
        with attributed_to(who, notices), np.errstate(all="ignore"):  # as in a run
            if setting.is_noisy or setting.is_constrained:  # no derivative to compare a model with
                method = "fast_noisy" if setting.is_noisy else "fast_constrained"
                run_twice(Cosines(setting.n), setting, method=method, **{kind: component})
            else:
                notices.extend(examine(component, setting))
        yield from (f"{who}: {notice}" for notice in notices)


def _accepted_settings(component: Component, orders: Sequence[int], n: int) -> list[Setting]:
    """Return the settings of the simplest kind of problem that the component accepts."""
    for settings in kinds_of_setting(orders, n):
        if taken := [setting for setting in settings if refusal(component, setting) is None]:
            return taken
    return []
