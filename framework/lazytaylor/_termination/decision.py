"""What the termination check can answer."""

import math
from dataclasses import dataclass
from typing import TypeAlias

from lazytaylor._core.records import Point
from lazytaylor._core.status import Status
from lazytaylor._termination.quadratic import QuadraticModel


@dataclass(frozen=True)
class Ending:
    """Stop with this status. The other fields are the numbers behind it, as far as there are any.

    Attributes
    ----------
    point : Point or None
        The solution of a successful run, or another point that the check has classified.
    model, edm, edm_goal : QuadraticModel or None, float, float
        The last local model, the decrease that it still promised, and how much would be negligible.
    margin : float
        By how much another value would have had to be lower to count.
    min_eigenvalue : float
        Of the Hessian, if `curvature_tol` asked for it.
    """

    status: Status
    message: str
    point: Point | None = None
    model: QuadraticModel | None = None
    edm: float = math.nan
    edm_goal: float = math.nan
    margin: float = 0.0
    min_eigenvalue: float = math.nan

    @property
    def is_success(self) -> bool:
        return self.status is Status.CONVERGED


class Restart:
    """Go on in a new block, and have the adapter forget what it has fitted to noise."""


Reason: TypeAlias = tuple[Status, str]  # the first two fields of an `Ending`

# Stop, go on from this point, or go on. The point is lower, or has better derivatives now.
Decision: TypeAlias = Ending | Point | None
