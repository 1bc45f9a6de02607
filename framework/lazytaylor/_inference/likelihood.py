"""The covariance 2·errordef·H⁻¹ of a likelihood, from a Hessian H that is right to about 1%.

The optimality check has usually measured H well enough. If not, it is measured here: first as that
check does, and then, if noise calls for it, with central steps that are a fair share of a standard
error. It is never taken from a secant or a Fisher matrix.

H is measured a distance of d standard errors from the minimum. That changes its entries by a share
δ of about d times the variables' relative errors. A flat valley that is curved, as for a product of
two parameters, then shows a false curvature of that size. So with H scaled to a diagonal of 1, an
eigenvalue that is not well above δ counts as 0.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from lazytaylor._core.records import Point
from lazytaylor._core.tensors import EPS, Array, is_finite, norm, symmetrize
from lazytaylor._derivatives.noise import SIGNIFICANT
from lazytaylor._derivatives.scale import generic_weights
from lazytaylor._derivatives.toolkit import Toolkit
from lazytaylor._evaluation.variables import Variables
from lazytaylor._inference.errors import Errors, Flat
from lazytaylor._termination.decision import Ending
from lazytaylor._termination.differences import MeasuredHessian
from lazytaylor._termination.goal import Goal
from lazytaylor._termination.quadratic import QuadraticModel

NEAR_ENOUGH = 3e-3  # standard errors: the distance from the minimum at which a run may end

_ACCURACY = 0.01  # of a curvature, and of an entry of a flat direction
_SHORTEST, _LONGEST = 0.02, 0.3  # standard errors, in a step of the second measurement


@dataclass(frozen=True)
class Curvature:
    """H in the run's variables. It is 0 for a variable on a bound, whose gradient is in `active`.

    `shift` is δ.
    """

    hessian: Array
    active: Array
    shift: float

    @classmethod
    def at(cls, tools: Toolkit, point: Point, ending: Ending, errordef: float) -> Self | None:
        """Return None if f is not finite around the point."""
        model: QuadraticModel | Ending | None = ending.model
        if not _will_do(tools, point, ending.model, errordef):
            source = MeasuredHessian(tools, Goal(tools.scale, EPS), is_full_space=True)
            model = source.estimate(point, is_early=False)
        if not (isinstance(model, QuadraticModel) and model.is_complete) or model.meets_edge:
            return None
        is_seen = model.curvatures > SIGNIFICANT * model.errors
        free, units = model.active == 0, np.sqrt(np.abs(model.curvatures[is_seen]))
        steps = model.directions[is_seen] / units[:, None]
        matrix = np.eye(len(steps))
        # Along a direction whose error exceeds the variables, longer probes would leave the valley.
        is_short = tools.scale.move_ratio(point.x, steps) <= 1
        noise = _hidden_noise(tools, point, steps[is_short], errordef)
        is_rough = model.errors[is_seen] > _ACCURACY / 2 * model.curvatures[is_seen]
        if is_short.any() and (noise or is_rough.any()):
            noise = max(noise, tools.noise.error(point.f))
            again = _measured_again(tools, point, steps[is_short], errordef, noise)
            matrix[np.ix_(is_short, is_short)] = again
        basis = np.vstack([steps, model.directions[~is_seen], model.flat])[:, free]
        sizes = np.abs(basis).max(axis=0, initial=0.0)
        dual = np.zeros((point.x.size, len(steps)))
        dual[free] = (np.linalg.pinv(basis / sizes) / sizes[:, None])[:, : len(steps)]
        dual[model.flat_variables] = 0.0
        hessian = dual @ matrix @ dual.T
        derivatives = model.derivatives[is_seen] / units
        distance = math.sqrt(derivatives @ derivatives / (2 * errordef))
        widths = np.sqrt(2 * errordef / np.diag(hessian)) / tools.scale.max_move(point.x)
        shift = distance * min(widths[np.isfinite(widths)].max(initial=0.0), 1.0)
        return cls(hessian, model.active, shift) if is_finite(hessian) else None

    @property
    def needs_a_closer_point(self) -> bool:
        """Whether the distance from the minimum spoils the least curvature."""
        values = self._spectrum()[0]
        return bool(values.size and _ACCURACY * values[0] < self.shift)

    def errors(self, variables: Variables, x: Array, errordef: float) -> Errors:
        """A variable on a bound is held there, and its own errors are NaN."""
        values, vectors, norms = self._spectrum()
        norms = norms / variables.rates(x)
        kept = values > SIGNIFICANT * (self.shift + values.size * EPS)
        steps = vectors[kept] / np.sqrt(values[kept, None]) / norms
        flat = None if kept.all() else Flat(vectors[~kept], norms, _ACCURACY)
        found = Errors.of(2 * errordef, steps, flat, variables)
        is_held = variables.whole_step(self.active) != 0
        return found._replace(cov=np.where(is_held | is_held[:, None], np.nan, found.cov))

    def _spectrum(self) -> tuple[Array, Array, Array]:
        """Return the eigenvalues and eigenvectors (rows) in the variables x·norms; and `norms`."""
        free, diagonal = self.active == 0, np.diag(self.hessian)
        norms = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        values, found = np.linalg.eigh((self.hessian / norms / norms[:, None])[np.ix_(free, free)])
        vectors = np.zeros((values.size, free.size))
        vectors[:, free] = found.T
        return values, vectors, norms


def _will_do(tools: Toolkit, point: Point, model: QuadraticModel | None, errordef: float) -> bool:
    """Return whether this model has a whole Hessian, from near enough to the point."""
    if model is None or model.source not in ("hessian", "differences") or not model.is_complete:
        return False
    rise = tools.counter.values(model.x)[0] - point.f
    return bool(rise <= errordef * _ACCURACY**2)


def _hidden_noise(tools: Toolkit, point: Point, steps: Array, errordef: float) -> float:
    """Return by how much f misses the model over a longer probe, or 0 if that is within 1%.

    An ODE solver with adaptive steps is smooth over short probes, but has another curvature there.
    """
    if not len(steps):
        return 0.0
    weights = generic_weights(len(steps))
    weights = weights * _SHORTEST * math.sqrt(2 * errordef) / norm(weights)
    (found,), expected = (
        tools.prober.central(point, (weights @ steps)[None]).curvatures,
        weights @ weights,
    )
    return abs(found - expected) if abs(found - expected) > _ACCURACY * expected else 0.0


def _measured_again(
    tools: Toolkit, point: Point, steps: Array, errordef: float, noise: float
) -> Array:
    """Return H between these steps, whose curvatures are about 1, by central differences.

    Over h standard errors they err by about h²/10 + 2ε/(errordef·h²), for the noise ε in f.
    """
    share = (20 * noise / errordef) ** (1 / 4)
    length = float(np.clip(share, _SHORTEST, _LONGEST)) * math.sqrt(2 * errordef)
    probes, k = length * steps, len(steps)
    if tools.setting.oracle_order:
        gradients = tools.counter.probe(point.x + np.vstack([probes, -probes]), (1,))[0]
        matrix = (gradients[:k] - gradients[k:]) @ probes.T / 2
    else:
        i, j = np.triu_indices(k, 1)
        curvatures = tools.prober.central(
            point, np.vstack([probes, probes[i] + probes[j]])
        ).curvatures
        matrix = np.diag(curvatures[:k])
        matrix[i, j] = matrix[j, i] = (curvatures[k:] - curvatures[i] - curvatures[j]) / 2
    return symmetrize(matrix / length**2)
