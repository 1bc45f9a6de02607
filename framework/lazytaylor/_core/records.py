"""What is known of a run before it begins, and of a point."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

from lazytaylor._core.box import Box
from lazytaylor._core.constraints import Constraints
from lazytaylor._core.tensors import Array, norm

Loss: TypeAlias = Callable[[Array], tuple[float, Array, Array]]
Kind: TypeAlias = Literal[
    "general", "approx_hess", "sparse_hess", "squares", "sparse_squares", "noisy", "constrained"
]


@dataclass(frozen=True, eq=False)
class Structure:
    """What a problem offers a method.

    Attributes
    ----------
    kind : str
        What it has beside its derivatives:

        - ``"general"``: nothing.
        - ``"approx_hess"``: each point comes with an `approx_hess`.
        - ``"sparse_hess"``: `Evaluator.hessian` gives a Hessian that is never dense.
        - ``"squares"``: residuals, and `Evaluator.jacobian`.
        - ``"sparse_squares"``: the same, with Jacobians as SciPy's sparse arrays.
        - ``"noisy"``: noisy values or residuals, and `Evaluator.regression`.
        - ``"constrained"``: `Point.constraints`, `Evaluator.linearize`, and perhaps residuals.
    n : int
        The number of variables that are not fixed.
    order : int
        The highest derivative that the oracle has.
    box : Box or None
        The bounds.
    loss : callable or None
        `ResidualOracle.loss`, if f is a sum of squares.
    colours : int or None
        The calls that one Hessian or Jacobian with a known pattern costs. It is 0 for the oracle's
        own sparse Hessian.
    """

    kind: Kind
    n: int
    order: int
    box: Box | None = None
    loss: Loss | None = None
    colours: int | None = None

    def densified(self) -> "Structure":
        """Return the same problem for a method that holds its matrices dense."""
        if self.kind == "sparse_hess":
            return replace(self, kind="squares" if self.loss else "general", colours=None)
        return replace(self, kind="squares") if self.kind == "sparse_squares" else self


@dataclass(frozen=True, eq=False)
class Setting:
    """What a component may know of a run before the first call.

    Attributes
    ----------
    x0 : ndarray
        The start. Variables that equal bounds fix are left out, here and wherever a component
        looks.
    order : int
        The paper's p.
    oracle_order : int
        The highest derivative that the oracle has, q.
    tol : float
        The paper's ε. It is 1e-5 in a run that stops by `ftol` alone.
    workers : int
        How many calls can run at once, as far as that is known.
    x_scale : ndarray or None
        The user's unit for each variable.
    first_step : float or None
        The user's bound on the first step's length, in those units.
    box : pair of ndarray, or None
        The lower and the upper bounds. The framework keeps steps and probes within them.
    loss : callable or None
        `ResidualOracle.loss`, if f is a sum of squares.
    has_approx_hess, hess_calls, jac_calls, has_sparse_jacobian
        The `structure`, as separate fields: its kind, and its colours for each kind of matrix.
    seed : int
        The run's seed, for a randomized component: ``np.random.default_rng(setting.seed)``.
    is_noisy : bool
        Whether the user has said so, or the run has found it.
    is_constrained : bool
        Whether there are constraints other than bounds.
    """

    x0: Array
    order: int
    oracle_order: int
    tol: float
    workers: int = 1
    x_scale: Array | None = None
    first_step: float | None = None
    box: Box | None = None
    loss: Loss | None = None
    has_approx_hess: bool = False
    hess_calls: int | None = None
    jac_calls: int | None = None
    has_sparse_jacobian: bool = False
    seed: int = 0
    is_noisy: bool = False
    is_constrained: bool = False

    @cached_property
    def n(self) -> int:
        return self.x0.size

    @cached_property
    def structure(self) -> Structure:
        """What this run uses of the problem. p is 2 with a sparse Hessian."""
        terms = self.n, self.oracle_order, self.box, self.loss
        if self.is_constrained:
            return Structure("constrained", *terms)
        if self.is_noisy:
            return Structure("noisy", *terms)
        if self.hess_calls is not None:
            return Structure("sparse_hess", *terms, self.hess_calls)
        if self.loss:
            kind: Kind = "sparse_squares" if self.has_sparse_jacobian else "squares"
            return Structure(kind, *terms, self.jac_calls)
        return Structure("approx_hess" if self.has_approx_hess else "general", *terms)


@dataclass(eq=False)
class Point:
    """A point and what is known there: ``derivatives[i]`` is ∇ⁱf(x). Do not write to it.

    The point of an accepted step has all derivatives below the order p. That of a rejected step
    may lack those that are made by differences.
    """

    x: Array
    derivatives: list[Array]
    finite: bool = True
    estimate: Array | None = None  # of the gradient, at p = 1 from values
    revision: int = -1  # of the differences that completed it
    box: Box | None = None
    residuals: Array | None = None  # of a sum of squares
    jacobian: Array | None = None  # the oracle's, or a fresh one by differences
    approx_hess: Array | None = None  # the oracle's Gauss–Newton or Fisher matrix, unchecked
    constraints: Constraints | None = None  # other than bounds

    @cached_property
    def f(self) -> float:
        return float(self.derivatives[0])

    @property
    def gradient(self) -> Array | None:
        """∇f(x) or its estimate; None if there is neither."""
        return self.derivatives[1] if len(self.derivatives) > 1 else self.estimate

    @property
    def projected_gradient(self) -> Array | None:
        """`gradient`, or the Lagrangian's, with 0 for the variables on an active bound."""
        gradient, constraints = self.gradient, self.constraints
        if gradient is not None and constraints is not None:
            if constraints.multipliers is None:
                return None
            gradient = gradient - constraints.multipliers @ constraints.jacobian
        if gradient is None or self.box is None:
            return gradient
        return self.box.projected(self.x, gradient)

    @property
    def grad_norm(self) -> float:
        """The norm of the projected gradient."""
        of, size = vars(self).get("_grad_norm", (None, math.nan))
        if of is not (gradient := self.gradient):  # several parts ask at every step
            if (projected := self.projected_gradient) is None:
                return math.nan
            vars(self)["_grad_norm"] = _, size = gradient, norm(projected)
        return float(size)
