"""The local quadratic model as a result keeps it."""

from dataclasses import dataclass

import numpy as np

from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.variables import Variables
from lazytaylor._termination.quadratic import QuadraticModel


@dataclass(frozen=True, eq=False, repr=False)
class LocalModel:
    """The quadratic that a status by `ftol` rests on, in the user's variables::

        f(x + Σ tᵢ·directionsᵢ) ≈ f(x) + Σ tᵢ·derivativesᵢ + curvaturesᵢ·tᵢ²/2

    The directions leave out variables that are fixed or on an active bound, and in a large problem
    they span only a subspace. For a variable on a log scale they are tangents at x.

    Attributes
    ----------
    source : {"hessian", "differences", "gauss_newton", "approx_hess", "regression"}
        Where the curvatures come from. The last two are approximations of the Hessian.
    x : ndarray
        Where it was measured. A few Newton steps in it may lie between there and the result.
    directions, derivatives, curvatures : ndarray
        One row or entry for each direction. The curvatures keep their signs.
    errors : ndarray
        The likely error of each curvature that was measured by differences.
    flat : ndarray
        Further directions (rows), along which f showed no change.
    """

    source: str
    x: Array
    directions: Array
    derivatives: Array
    curvatures: Array
    errors: Array
    flat: Array

    def __repr__(self) -> str:
        return f"<{len(self.directions)} directions from {self.source}, {len(self.flat)} flat>"


def in_user_variables(model: QuadraticModel, variables: Variables) -> LocalModel:
    def converted(rows: Array) -> Array:
        if variables.are_the_users:
            return rows
        whole = np.zeros((len(rows), variables.x0.size))
        whole[:, variables.free] = rows * variables.rates(model.x)
        return whole

    x, directions = variables.whole(model.x).copy(), converted(model.directions)
    terms = model.derivatives, model.curvatures, model.errors
    return LocalModel(model.source, x, directions, *terms, converted(model.flat))
