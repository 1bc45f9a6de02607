"""From a regression of the outputs (kernel_fit.py) to a quadratic model of f."""

import math

import numpy as np

from lazytaylor._core.records import Loss
from lazytaylor._core.regression import Regression
from lazytaylor._core.tensors import Array, gauss_newton_matrix
from lazytaylor._derivatives.kernel_fit import KernelFit

FIRST_RADIUS = 0.25  # of each variable's size: the distance of the first points

_RADIUS = 0.7  # of the distance at which the cubic terms equal the noise, which averaging lowers


def model_of(fit: KernelFit, x: Array, units: Array, loss: Loss | None) -> tuple[Regression, float]:
    """Return the model, and by how much noise in the residuals raises f on average."""
    outputs, jacobian = fit.coefficients[0], fit.coefficients[1:].T
    if loss:
        value, rates, weights = loss(outputs)
        hessian = gauss_newton_matrix(jacobian, weights)
        if np.linalg.eigvalsh(whole := hessian + fit.hessian(rates))[0] > 0:
            hessian = whole
    else:
        value, rates, weights = outputs[0], np.ones(1), np.zeros(1)
        hessian = fit.hessian(rates)
    size, (nu, gamma, _) = math.sqrt(fit.variances @ rates**2), np.exp(fit.logs)
    # g = Jᵀ·∂f/∂y errs through J, and through the outputs.
    cov = size**2 * fit.covariance[1:, 1:]
    cov = cov + fit.covariance[0, 0] * (jacobian.T * (weights**2 * fit.variances)) @ jacobian
    radius = min(_RADIUS * (2 * nu / gamma) ** (1 / 3), 1.0) * (fit.dof > 1)
    squared = weights * fit.variances * nu**2  # the noise's own squares add to f
    bias, noise = (
        float(squared.sum()) / 2,
        math.sqrt((size * nu) ** 2 + squared @ squared / 2),
    )
    model = float(value), rates @ jacobian, hessian, noise, cov
    terms = radius, fit.covariance[1:, 1:], float(nu), fit.data.offsets, fit.dof
    return Regression(x, units, *model, *terms), bias
