"""Quadratic models of f along the way to an interval's end, from whatever the oracle has.

A trial point costs one call, which updates the model: by Broyden's formula for a Jacobian, and by
BFGS's or by interpolation for a Hessian. Differences are taken only once a point is kept.

Nothing here calls the oracle. Each function yields its requests and is sent the answers, so that
the searches for all ends can share each round of calls.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar

import numpy as np

from lazytaylor._core.box import Box
from lazytaylor._core.records import Loss
from lazytaylor._core.sparse import densified
from lazytaylor._core.tensors import Array, bfgs, gauss_newton_matrix, is_finite, norm
from lazytaylor._derivatives.steps import least_steps
from lazytaylor._evaluation.evaluation import Evaluation, Request

_Returned = TypeVar("_Returned")
Search: TypeAlias = Generator[list[Request], list[Evaluation], _Returned]


@dataclass(frozen=True)
class Quadratic:
    """f + gᵀs + ½·sᵀHs around x. Unless it `is_fresh`, g comes from an update."""

    x: Array
    f: float
    gradient: Array
    hessian: Array
    is_fresh: bool = True
    residuals: Array | None = None
    jacobian: Array | None = None

    @classmethod
    def of_squares(
        cls, loss: Loss, x: Array, residuals: Array, jacobian: Array, is_fresh: bool = True
    ) -> "Quadratic":
        """Return the Gauss–Newton model."""
        f, loss_gradient, weights = loss(residuals)
        hessian = gauss_newton_matrix(jacobian, weights)
        return cls(x, f, loss_gradient @ jacobian, hessian, is_fresh, residuals, jacobian)

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.f) and is_finite(self.gradient) and is_finite(self.hessian)

    def change(self, step: Array) -> float:
        return float(step @ (self.gradient + self.hessian @ step / 2))


def conjugate_directions(hessian: Array, damping: Array) -> Array:
    """Return rows dᵢ with dᵢᵀBdⱼ = δᵢⱼ for B = H + diag(damping), without H's negative part."""
    units = 1 / np.sqrt(damping)
    values, vectors = np.linalg.eigh(hessian * units * units[:, None])
    return np.asarray((vectors / np.sqrt(np.maximum(values, 0) + 1)).T * units)


@dataclass(frozen=True)
class Models:
    """The oracle has derivatives up to `order`. A difference step has dᵀBd = `probe_length`²."""

    order: int
    loss: Loss | None
    box: Box | None
    probe_length: float

    def moved(self, origin: Quadratic, x: Array) -> Search[Quadratic | None]:
        """Return the model at x for one call, or None if f has no value there."""
        if self.loss:
            needs = "jacobian" if self.order else "residuals"
            (found,) = yield [Request(x, (0,), "interval", needs)]  # type: ignore[arg-type]
        else:
            (found,) = yield [Request(x, tuple(range(min(self.order, 2) + 1)), "interval")]
        if not math.isfinite(found.f):
            return None
        model = self._updated(origin, x, found)
        return model if model.is_finite else None

    def refreshed(
        self, origin: Quadratic, model: Quadratic, damping: Array
    ) -> Search[Quadratic | None]:
        """Return the model with a gradient by forward differences. It has come from `origin`."""
        if model.is_fresh:
            return model
        x, needs = model.x, "residuals" if self.loss else None
        points = self._probes(model, damping)
        answers = yield [Request(p, (0,), "interval", needs) for p in points]  # type: ignore[arg-type]
        probes = points - x
        sizes = np.abs(probes).max(axis=0)
        inverse = np.linalg.pinv(probes / sizes) / sizes[:, None]
        if self.loss and model.residuals is not None:
            changes = np.array([answer.residuals for answer in answers]) - model.residuals
            fresh = Quadratic.of_squares(self.loss, x, model.residuals, (inverse @ changes).T)
        else:
            curved = np.vecdot(probes @ model.hessian, probes) / 2
            gradient = inverse @ (np.array([answer.f for answer in answers]) - model.f - curved)
            fresh = _with_secant(origin, x, model.f, gradient)
        return fresh if fresh.is_finite else None

    def _updated(self, origin: Quadratic, x: Array, found: Evaluation) -> Quadratic:
        step, old = x - origin.x, origin.hessian
        if self.loss and origin.residuals is not None and origin.jacobian is not None:
            assert found.residuals is not None
            if self.order:
                jacobian = densified(found.jacobian)
                return Quadratic.of_squares(self.loss, x, found.residuals, jacobian)
            remainder = found.residuals - origin.residuals - origin.jacobian @ step
            jacobian = origin.jacobian + np.outer(remainder, _dual(old, step))
            return Quadratic.of_squares(self.loss, x, found.residuals, jacobian, is_fresh=False)
        if not self.order:
            gradient = origin.gradient + old @ step
            gradient += 2 * (found.f - origin.f - origin.change(step)) * _dual(old, step)
            hessian = bfgs(old, step, gradient - origin.gradient)
            return Quadratic(x, found.f, gradient, hessian, is_fresh=False)
        given = found.derivatives.get(2) if self.order > 1 else found.approx_hess
        if given is None:
            return _with_secant(origin, x, found.f, found.derivatives[1])
        return Quadratic(x, found.f, found.derivatives[1], densified(given))

    def _probes(self, model: Quadratic, damping: Array) -> Array:
        """Return n points along conjugate directions, so that correlations amplify no error.

        A variable near a bound is probed alone, since only one side may be open to it.
        """
        x, hessian = model.x, model.hessian
        length = max(self.probe_length, norm(least_steps(x) * np.sqrt(np.abs(np.diag(hessian)))))
        probes = length * conjugate_directions(hessian, damping)
        if self.box is None:
            return x + probes
        is_far = np.linalg.norm(probes, axis=0) < np.minimum(x - self.box.lower, self.box.upper - x)
        probes = np.diag(self.box.inward(x, length / np.sqrt(np.abs(np.diag(hessian)) + damping)))
        far = np.ix_(is_far, is_far)
        probes[far] = length * conjugate_directions(hessian[far], damping[is_far])
        return self.box.clip(x + probes)


def _dual(hessian: Array, step: Array) -> Array:
    """Return v with vᵀs = 1, along Hs, which makes a rank-one update independent of the units."""
    product = hessian @ step
    return np.asarray(product / curvature if (curvature := step @ product) > 0 else 0 * step)


def _with_secant(origin: Quadratic, x: Array, f: float, gradient: Array) -> Quadratic:
    hessian = bfgs(origin.hessian, x - origin.x, gradient - origin.gradient)
    return replace(origin, x=x, f=f, gradient=gradient, hessian=hessian, is_fresh=True)
