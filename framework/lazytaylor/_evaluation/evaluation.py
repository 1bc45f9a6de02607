"""What is asked of the oracle at a point, and what it answers."""

import hashlib
import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.sparse import entries
from lazytaylor._core.tensors import Array, is_finite

# A derivative of f by its order, or another output of the oracle by its name.
Quantity: TypeAlias = (
    int
    | Literal[
        "residuals",
        "jacobian",
        "approx_hess",
        "constraints",
        "constraint_sizes",
        "constraint_jacobian",
    ]
)
Purpose: TypeAlias = Literal["step", "probe", "interval"]

_LONGEST_UNHASHED = 16  # variables


class Request(NamedTuple):
    """The derivatives of f of these `orders` at x.

    A sum of squares gives its residuals with order 0 and its Jacobian with order 1. The cache may
    have dropped them since, so a request that `needs` one says so. Each `repeat` of a noisy
    evaluation is a call of its own. Without any orders, only the constraints are asked for.
    """

    x: Array
    orders: tuple[int, ...]
    purpose: Purpose
    needs: Literal["residuals", "jacobian", "constraints"] | None = None
    repeat: int = 0

    @property
    def key(self) -> bytes:
        return digest(self.x, self.repeat)


class ConstraintOutput(NamedTuple):
    """The values of all costly constraints in a row, and how many each has.

    The Jacobian comes with order 1. Its rows are NaN for a constraint that has none.
    """

    values: Array
    sizes: Array
    jacobian: Array | None = None


@dataclass(slots=True)
class Evaluation:
    """What is known at one point: ``derivatives[i]`` is ∇ⁱf(x). It is never written to."""

    derivatives: dict[int, Array] = field(default_factory=dict)
    residuals: Array | None = None
    jacobian: Array | None = None
    approx_hess: Array | None = None
    constraints: ConstraintOutput | None = None

    @property
    def f(self) -> float:
        """The value, or NaN if it was not asked for."""
        return float(self.derivatives.get(0, math.nan))

    @property
    def has_failed(self) -> bool:
        """Whether the value is not finite; or if it was not asked for, the highest derivative."""
        if 0 in self.derivatives:
            return not math.isfinite(self.derivatives[0])
        if not self.derivatives:
            return self.constraints is None or not is_finite(self.constraints.values)
        return not is_finite(entries(self.derivatives[max(self.derivatives)]))

    def quantities(self) -> list[tuple[Quantity, Array]]:
        found: list[tuple[Quantity, Array]] = [*self.derivatives.items()]
        if self.residuals is not None:
            found.append(("residuals", self.residuals))
        if self.jacobian is not None:
            found.append(("jacobian", self.jacobian))
        if self.approx_hess is not None:
            found.append(("approx_hess", self.approx_hess))
        if (constraints := self.constraints) is not None:
            found += ("constraints", constraints.values), ("constraint_sizes", constraints.sizes)
            if constraints.jacobian is not None:
                found.append(("constraint_jacobian", constraints.jacobian))
        return found

    def updated(self, newer: "Evaluation") -> "Evaluation":
        """Return both together, with `newer` prevailing."""
        return Evaluation(
            self.derivatives | newer.derivatives,
            self.residuals if newer.residuals is None else newer.residuals,
            self.jacobian if newer.jacobian is None else newer.jacobian,
            self.approx_hess if newer.approx_hess is None else newer.approx_hess,
            self.constraints
            if newer.constraints is None or (self.constraints and 1 in self.derivatives)
            else newer.constraints,
        )

    def missing_orders(self, request: Request) -> tuple[int, ...]:
        """Return the orders that the oracle must still be asked for to meet this request."""
        orders = [order for order in request.orders if order not in self.derivatives]
        if request.needs == "constraints" and 0 in self.derivatives and self.has_failed:
            return ()
        if request.needs and getattr(self, request.needs) is None:
            orders = sorted({*orders, int(request.needs == "jacobian")})
        return tuple(orders)


def outputs_of(found: Evaluation | Point) -> Array:
    """Return the residuals, or else f as a vector."""
    return np.array([found.f]) if found.residuals is None else found.residuals


def digest(x: Array, repeat: int = 0) -> bytes:
    """Return a short key for a point, or for a repeat of it. −0 and 0 have the same."""
    key = (x + 0.0).tobytes() + (repeat.to_bytes(8) if repeat else b"")
    return key if x.size <= _LONGEST_UNHASHED else hashlib.sha1(key, usedforsecurity=False).digest()
