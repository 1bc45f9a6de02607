"""Columns of a curve's Jacobian J that cost no call.

The residuals are r = model(x) − y. Most models are linear in a set S of their parameters, the
amplitudes and offsets, and then Σ_{i∈S} xᵢ·Jᵢ = model(x) at every x (Euler's identity). A model
with an offset also has J·w = 1 for a fixed w, such as the offset's unit vector. Each identity gives
one column from the others. If S has all parameters, J is kept for as long as r is linear.

They are guessed from one Jacobian, where they may hold by chance. So a guess is dropped when a step
is predicted badly, and the optimality check verifies it.
"""

from typing import NamedTuple, Self

import numpy as np

from lazytaylor._core.tensors import EPS, Array, Mask, Spectrum, norm
from lazytaylor._derivatives.residual_errors import column_norms

_TOLERANCE = 1e-6  # relative: forward differences of exact residuals meet an identity within this


class CurveData(NamedTuple):
    """The data y and the vector of ones, both weighted as the residuals are."""

    y: Array
    ones: Array


class _Linearization(NamedTuple):
    x: Array
    residuals: Array
    jacobian: Array
    errors: Array


class LinearParameters(NamedTuple):
    """S is `linear`, and w is `shift`. Their identities give the columns `amplitude` and `offset`.

    Either may be None. If all parameters are linear, `constant` has the first Jacobian. The columns
    that are `probed` still need differences.
    """

    data: CurveData
    linear: Mask
    shift: Array
    amplitude: int | None
    offset: int | None
    probed: Mask
    constant: _Linearization | None

    @classmethod
    def guess(
        cls, data: CurveData, x: Array, residuals: Array, jacobian: Array, errors: Array
    ) -> Self | None:
        """Return the identities that this Jacobian meets. It has these absolute `errors`."""
        norms = column_norms(jacobian)
        if not np.count_nonzero(norms) == x.size < residuals.size == data.y.size:
            return None
        model, columns = residuals + data.y, jacobian / norms
        values, vectors, _ = Spectrum.of(columns.T.dot(columns))
        inverses = (values > _TOLERANCE**2) / np.maximum(values, EPS)
        pseudo_inverse = (vectors * inverses).dot(vectors.T).dot(columns.T)

        def holds(weights: Array, value: Array) -> bool:
            return norm(jacobian.dot(weights) - value) <= _TOLERANCE * norm(value)

        shift, offset = np.rint(pseudo_inverse.dot(data.ones) / norms), None
        if holds(shift, data.ones) and np.count_nonzero(shift):
            offset = int(shift.nonzero()[0][0])
        else:
            shift = np.zeros(x.size)
        if np.count_nonzero(np.logical_or(x, shift)) < x.size:
            return None  # a term that is switched off here may be of any form
        of_model = pseudo_inverse.dot(model) / norms
        linear = np.logical_or(shift, np.abs(of_model - x) < np.abs(of_model))
        shares = np.abs(_amplitudes(x, linear, shift, offset)[0] * norms)
        amplitude = constant = None
        if np.count_nonzero(shares) and holds(x * linear, model):
            amplitude = int(shares.argmax())
            if np.count_nonzero(linear) == x.size:
                constant = _Linearization(x, residuals, jacobian, errors)
        elif offset is None:
            return None
        probed = np.array([not (constant or i in (amplitude, offset)) for i in range(x.size)])
        return cls(data, linear, shift, amplitude, offset, probed, constant)

    def checked(self, x: Array, residuals: Array) -> Self:
        """Return the guess, without a constant Jacobian that fails to predict these residuals."""
        if first := self.constant:
            change = residuals - first.residuals
            if not norm(first.jacobian.dot(x - first.x) - change) <= _TOLERANCE * norm(change):
                probed = np.array([i not in (self.amplitude, self.offset) for i in range(x.size)])
                return self._replace(probed=probed, constant=None)
        return self

    def fill(self, jacobian: Array, x: Array, residuals: Array) -> None:
        """Write the columns that are not probed into a Jacobian in which they are 0."""
        if self.constant:
            jacobian[:] = self.constant.jacobian
            return
        if (i := self.amplitude) is not None:
            weights, level = _amplitudes(x, self.linear, self.shift, self.offset)
            value = residuals + self.data.y - level * self.data.ones
            jacobian[:, i] = (value - jacobian.dot(weights)) / weights[i]
        if (i := self.offset) is not None:
            jacobian[:, i] = (self.data.ones - jacobian.dot(self.shift)) / self.shift[i]

    def fill_errors(self, errors: Array, x: Array, residual_error: float) -> None:
        """Write the same for the norms of the columns' errors."""
        if self.constant:
            errors[:] = self.constant.errors
            return
        if (i := self.amplitude) is not None:
            weights = _amplitudes(x, self.linear, self.shift, self.offset)[0]
            errors[i] = (residual_error + norm(errors * weights)) / abs(weights[i])
        if (i := self.offset) is not None:
            errors[i] = norm(errors * self.shift) / abs(self.shift[i])


def _amplitudes(x: Array, linear: Mask, shift: Array, offset: int | None) -> tuple[Array, float]:
    """Return a and c in J·a = model − c: Euler's identity, without the offset's column."""
    if offset is None:
        return x * linear, 0.0
    level = x[offset] / shift[offset]
    return x * linear - level * shift, level
