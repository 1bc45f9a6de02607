"""The conformance kit: check a component against its contract, in your own test suite."""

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
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.records import Setting
from lazytaylor.testing._adapters import check_adapter
from lazytaylor.testing._approximators import check_approximator
from lazytaylor.testing._findings import blaming, require
from lazytaylor.testing._oracles import check_oracle
from lazytaylor.testing._problems import SIZES, kinds_of_setting
from lazytaylor.testing._solvers import check_solver

__all__ = ["check"]

# Each raises at a breach of the contract, and yields what is legal but useless.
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
    component : Oracle, TensorApproximator, SubproblemSolver or StepSizeAdapter
    orders : sequence of int
        The orders to try, each with 1, 2, 3 and 10 variables. What it refuses is skipped, but it
        must take something. A component that takes only sums of squares is tried on one, with and
        without its Jacobian; one that needs `approx_hess`, `hess_sparsity` or a sparse Jacobian
        gets that.
    x0 : array_like, optional
        Where to check an oracle that has no start point. An oracle is also asked far from its
        start, at other signs and downhill, as far as its `problem_bounds` allow.

    Warns
    -----
    UserWarning
        At the first thing that is legal but useless, such as a tensor that predicts nothing.

    Examples
    --------
    >>> import lazytaylor
    >>> check(lazytaylor.component("approximator", "forward_fd"))
    """
    __tracebackhide__ = True
    if isinstance(component, Oracle):
        with blaming(name := type(component).__name__):
            start = component.start_point if x0 is None else x0
            remarks = [f"{name}: {found}" for found in check_oracle(component, max(orders), start)]
    else:
        is_known = isinstance(component, tuple(_CHECKS))
        require(is_known, f"{component!r} is not an instance of one of the four interfaces")
        remarks = list(_remarks(component, orders))
    if remarks:
        warnings.warn(remarks[0], stacklevel=2)


def _remarks(component: Component, orders: Sequence[int]) -> Iterator[str]:
    examine = next(found for kind, found in _CHECKS.items() if isinstance(component, kind))
    settings = [setting for n in SIZES for setting in _taken(component, orders, n)]
    require(settings, f"it refuses every order in {list(orders)}")
    for setting in settings:
        who = f"{type(component).__name__} at order {setting.order}"
        if setting.n != settings[0].n:
            who += f" with n = {setting.n} (it passes with n = {settings[0].n})"
        remarks: list[str] = []
        with blaming(who, remarks), np.errstate(all="ignore"):  # as in a run
            remarks.extend(examine(component, setting))
        yield from (f"{who}: {remark}" for remark in remarks)


def _taken(component: Component, orders: Sequence[int], n: int) -> list[Setting]:
    """The settings of the plainest kind that it does not refuse."""
    for settings in kinds_of_setting(orders, n):
        if taken := [setting for setting in settings if component.refusal(setting) is None]:
            return taken
    return []
