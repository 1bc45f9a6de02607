"""The errors of a noisy fit or likelihood, from the regression that the run has left.

A fit's Jacobian J is itself noisy, which adds Σ bᵢ²·G to JᵀJ on average (kernel_fit.py). Along a
direction in which JᵀJ is not well above that, the noise hides whether the data determine it. They
surely do not if a move by the variables' whole size would change f by less than s²/2, even so.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh

from lazytaylor._core.records import Loss, Point
from lazytaylor._core.regression import Regression
from lazytaylor._core.tensors import EPS, Array, gauss_newton_matrix
from lazytaylor._derivatives.kernel_fit import KernelFit
from lazytaylor._derivatives.noisy import RegressionEvaluator
from lazytaylor._evaluation.variables import Variables, label
from lazytaylor._inference.errors import Errors, Flat
from lazytaylor._inference.inference import Inference
from lazytaylor._termination.decision import Ending

_CLEAR = 3.0  # times what noise adds to a curvature
_SHARE = 0.2  # of a unit vector, or of a variance: a variable's part that counts


class NoisyInference(Inference):
    """It makes no calls, and finds no intervals."""

    _measures_curvature = False

    def _linearized(self, point: Point, ending: Ending) -> tuple[Errors | None, dict[str, Any]]:
        evaluator, options, loss = self._tools.evaluator, self._options, self._tools.setting.loss
        assert isinstance(evaluator, RegressionEvaluator)
        if not (evaluator.latest and (loss or options.errordef)):
            return super()._linearized(point, ending)
        terms = evaluator.latest, evaluator.fit, loss, options.variance, self._variables
        with np.errstate(all="ignore"):
            errors, fields, self._remarks = _errors(point, *terms)
        return errors, fields | errors.fields()

    def _searches(self, *terms: Any) -> None:
        return None


class NoisyErrors(NamedTuple):
    errors: Errors
    fields: dict[str, Any]
    remarks: str


def _errors(
    point: Point,
    model: Regression,
    fit: KernelFit,
    loss: Loss | None,
    variance: float | None,
    variables: Variables,
) -> NoisyErrors:
    """`point` has the model's values, and `variance` is s² if that is known."""
    n, fields = point.x.size, dict[str, Any]()
    rates = model.units * variables.rates(point.x)  # of the user's variables, by the scaled ones
    hessian = model.hessian
    of_noise = np.divide(model.noise, model.least_radius**2 * fit.dof**0.5) * np.eye(n)
    if loss and point.residuals is not None and point.jacobian is not None:
        weights, jacobian = np.maximum(loss(point.residuals)[2], 0), point.jacobian * model.units
        hessian, of_noise = (
            gauss_newton_matrix(jacobian, weights),
            weights @ fit.variances * model.geometry,
        )
        dof = point.residuals.size - n
        variance = variance or (2 * model.value / dof if dof > 0 else np.inf)
        fields = {
            "residuals": point.residuals,
            "jacobian": variables.whole_jacobian(jacobian / rates),
        }
    assert variance is not None
    if fit.dof < 2:
        return NoisyErrors(Errors.unknown(variables), fields, "")
    of_noise = of_noise + EPS * np.trace(np.abs(hessian)) * np.eye(n)
    ratios, vectors = eigh(hessian, of_noise)  # with dᵀ·of_noise·d = 1
    is_clear, lengths = ratios > _CLEAR, np.linalg.norm(vectors, axis=0)
    is_flat = ~is_clear & ((_CLEAR + 1) / lengths**2 < variance)
    flat = (
        Flat(np.linalg.qr(vectors[:, is_flat])[0].T, 1 / rates, _SHARE) if is_flat.any() else None
    )
    steps = (vectors[:, is_clear] / np.sqrt(ratios[is_clear])).T
    errors = Errors.of(variance, steps * rates, flat, variables)

    hidden = np.sum(vectors[:, ~is_clear & ~is_flat] ** 2, axis=1) / _CLEAR
    is_hidden = variables.whole_step(hidden - _SHARE * np.sum(steps**2, axis=0)) > 0
    is_hidden &= np.isfinite(errors.stderr)
    errors = errors._replace(cov=np.where(is_hidden | is_hidden[:, None], np.nan, errors.cov))
    inverse = steps.T @ steps
    scatter = variables.whole_step(np.sqrt(np.diag(inverse @ model.gradient_cov @ inverse)) * rates)
    return NoisyErrors(
        errors, fields | {"x_noise": scatter}, _remarks(errors, scatter, is_hidden, variables)
    )


def _remarks(errors: Errors, scatter: Array, is_hidden: Any, variables: Variables) -> str:
    remarks, is_known = "", (errors.stderr > 0) & (errors.stderr < np.inf)
    if is_known.any():
        more = np.hypot(1, scatter[is_known] / errors.stderr[is_known]).max() - 1
        remarks = f" The simulation's noise adds up to {more:.1%} to the standard errors."
    if is_hidden.any():
        names = ", ".join(label(variables.names, int(i)) for i in np.flatnonzero(is_hidden))
        remarks += f" It is too noisy to tell how well the data determine {names}."
    return remarks
