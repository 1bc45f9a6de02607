"""The regularized model M that each step minimizes (Doikov and Grapiglia, arXiv:2510.07992).

s is the step, p the order, T the approximation of ∇ᵖf(x), and σ the regularization weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import factorial, isfinite, prod, sqrt
from typing import NamedTuple

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.tensors import EPS, Array, Mask, Tensor, contract, norm, rescale

# The model's gradient is a sum of terms that cancel; this much of their size is rounding.
_ROUNDING = 64 * EPS


class Proposal(NamedTuple):
    """A solver's answer: the step s, the predicted decrease of f, and whether s meets the
    paper's two inexactness conditions."""

    step: Array
    predicted: float
    certified: bool


@dataclass(frozen=True, eq=False)
class Model:
    """The paper's M(x + s) − f(x), as a function of the step s::

        Σ_{i<p} ∇ⁱf(x)[s]ⁱ / i!  +  T[s]ᵖ / p!  +  σ ‖s‖ᵖ⁺¹ / (p + 1)!

    f(x) is left out so that a large constant costs no digits.

    Attributes
    ----------
    derivatives : sequence of ndarray
        ∇f(x), ..., ∇ᵖ⁻¹f(x); empty at p = 1.
    tensor : Tensor
        T.
    sigma : float
        σ.
    box : Box or None
        The bounds on s. A solver gets none, unless it `takes_bounds`.
    """

    derivatives: Sequence[Array]
    tensor: Tensor
    sigma: float
    box: Box | None = None

    @property
    def order(self) -> int:
        return self.tensor.order

    @property
    def slope(self) -> Array:
        """The gradient at s = 0."""
        return self.derivatives[0] if self.derivatives else self.tensor.dense()

    @property
    def projected_slope(self) -> Array:
        """`slope`, with 0 for the variables on an active bound."""
        slope = self.slope
        return slope if self.box is None else self.box.projected(np.zeros(slope.size), slope)

    def value(self, step: Array) -> float:
        square = float(step.dot(step))
        return self.smooth_value(step) + self._weight(sqrt(square)) * (square / (self.order + 1))

    def gradient(self, step: Array) -> Array:
        return self.smooth_gradient(step) + self._weight(norm(step)) * step

    def hessian(self, step: Array) -> Array:
        length = norm(step)
        unit = step / length if length else step
        shape = np.eye(step.size) + (self.order - 1) * np.outer(unit, unit)
        return np.asarray(self.smooth_hessian(step) + self._weight(length) * shape)

    def smooth_value(self, step: Array) -> float:
        """Return `value` without the regularizer; the next two methods leave it out too."""
        return float(sum(self._taylor_terms(step, 0)))

    def smooth_gradient(self, step: Array) -> Array:
        first, *others = self._taylor_terms(step, 1)
        return sum(others, first) if others else first.copy()

    def smooth_hessian(self, step: Array) -> Array:
        return np.asarray(sum(self._taylor_terms(step, 2), np.zeros((step.size, step.size))))

    def propose(self, step: Array) -> Proposal:
        """Return a step's proposal, certified if M ≤ f(x) and ‖∇M‖ ≤ σ‖s‖ᵖ/(2·p!) + rounding."""
        terms, p, length = self._taylor_terms(step, 1), self.order, norm(step)
        weight = self._weight(length)
        predicted, gradient = 0.0, weight * step
        for i, term in enumerate(terms, 1):
            predicted -= float(term.dot(step)) / i
            gradient += term
        if self.box is not None:
            gradient = self.box.projected(step, gradient)
        descends = isfinite(predicted) and predicted >= weight * length * length / (p + 1)
        excess = norm(gradient) - weight * length / 2
        is_stationary = excess <= 0 or excess <= _ROUNDING * sum(map(norm, terms))
        return Proposal(step, predicted, descends and is_stationary)

    def on_face(self, free: Mask, corner: Array) -> "Model":
        """Return the reduced model of a further step from `corner` in the free variables.

        It keeps all n variables, but the others have a zero gradient and are decoupled.
        """
        lower = list(self.derivatives)
        if np.count_nonzero(corner):
            lower = [np.asarray(sum(self._taylor_terms(corner, i))) for i in range(1, self.order)]
        lower = [rescale(derivative, free) for derivative in lower]
        if len(lower) > 1:
            lower[1] += np.diag(~free * np.abs(lower[1]).max())
        return Model(lower, self.tensor.on_face(free), self.sigma)

    def _taylor_terms(self, step: Array, depth: int) -> list[Array]:
        """Return the depth-th derivative of each term of the polynomial part."""
        terms, p = [], self.tensor.order
        for i in range(max(depth, 1), p + 1):
            k = i - depth
            term = (
                contract(self.derivatives[i - 1], step, k)
                if i < p
                else self.tensor.contract(step, k)
            )
            terms.append(term / factorial(k) if k > 1 else term)
        return terms

    def _weight(self, length: float) -> float:
        """Return σ‖s‖ᵖ⁻¹/p!, the regularizer's gradient over s. (`**` would raise on overflow.)"""
        return self.sigma / factorial(self.order) * prod([length] * (self.order - 1))


def taylor_derivatives(derivatives: Sequence[Array], tensor: Tensor) -> list[Array]:
    """Return ∇f, ..., ∇ᵖ⁻¹f out of (f, ∇f, ...), in the tensor's variables."""
    lower = derivatives[1 : tensor.order]
    return list(lower) if tensor.scale is None else [rescale(d, tensor.scale) for d in lower]
