"""What can follow `method=`: a choice of components for the engine, or a baseline."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, Self

from lazytaylor._core.constraints import Constraints
from lazytaylor._core.interfaces import Component
from lazytaylor._core.records import Setting, Structure
from lazytaylor._core.tensors import Array

PAPER_TOL = 1e-5


class Preset(ABC):
    """A method that is a choice of components for the engine.

    Attributes
    ----------
    adapter : str
        The name of its adapter, whose options the command then offers as ``adapter.*``.
    default_tol : float or None
        The `tol` of a run that is given neither `tol` nor `ftol`. With None it is `default_ftol`
        that holds.
    for_squares, for_approx_hess, for_noise, for_constraints, takes_sparse
        Short forms of `preset_for`: the names that it returns for those kinds of problem, and
        whether it returns this preset for sparse ones.
    """

    adapter: ClassVar[str]
    default_tol: ClassVar[float | None] = PAPER_TOL
    default_ftol: ClassVar[float] = 1e-12
    for_squares: ClassVar[str | None] = None
    for_approx_hess: ClassVar[str | None] = None
    for_noise: ClassVar[str | None] = None
    for_constraints: ClassVar[str | None] = None
    takes_sparse: ClassVar[bool] = False

    def preset_for(self, structure: Structure) -> Self | str | None:
        """Return the preset that makes use of this structure: this one, or the name of another.

        Another takes its place only if the user has chosen neither a component nor the order. None
        declines a sparse structure, and the problem is then run with dense matrices.
        """
        if structure.kind in ("squares", "sparse_squares") and self.for_squares:
            return self.for_squares
        if structure.kind == "approx_hess" and self.for_approx_hess:
            return self.for_approx_hess
        if structure.kind == "noisy" and self.for_noise:
            return self.for_noise
        if structure.kind == "constrained" and self.for_constraints:
            return self.for_constraints
        return self if self.takes_sparse or not structure.kind.startswith("sparse") else None

    def default_order(self, n: int, oracle_order: int, workers: int) -> int:
        """Return the order p when the user names none: one above the oracle's, up to 3."""
        return min(oracle_order + 1, 3)

    @abstractmethod
    def approximator(self, setting: Setting) -> str:
        """Return the name of its approximator for this run."""

    @abstractmethod
    def solver(self, setting: Setting) -> str:
        """Return the name of its solver for this run."""


class Baseline(Component):
    """A method from elsewhere, run through the same counting oracle and stopping test.

    Attributes
    ----------
    uses : int
        The highest derivative that it can use. ``setting.oracle_order`` is what it gets.
    takes_bounds : bool
        Whether it keeps within ``setting.box``. If not, it is refused a problem with bounds.
    takes_residuals : bool
        Whether `evaluate` is to return (r, J) in place of (f, ∇f). It is then refused other
        problems than plain sums of squares.
    """

    uses: ClassVar[int] = 1
    takes_bounds: ClassVar[bool] = False
    takes_residuals: ClassVar[bool] = False

    @abstractmethod
    def minimize(self, evaluate: Callable[[Array], Sequence[Array]], x0: Array) -> None:
        """Minimize with its own stopping tests switched off.

        ``evaluate(x)`` returns (f, ∇f, ...) up to ``setting.oracle_order``, and ends the run by
        an exception that must be let through. Asking again at a recent point is free.
        """

    def minimize_constrained(
        self,
        evaluate: Callable[[Array], Sequence[Array]],
        constraints: Callable[[Array], Constraints],
        x0: Array,
    ) -> None:
        """Do the same subject to ``constraints(x)``, if it `takes_constraints`.

        Both functions at one point are one call.
        """
        raise NotImplementedError
