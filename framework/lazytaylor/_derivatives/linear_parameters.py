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
from scipy.linalg.lapack import dgelss

from lazytaylor._core.tensors import Array, Mask, norm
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

    Either may be None. If all parameters are linear, `constant` has the first Jacobian.
    """

    data: CurveData
    linear: Mask
    shift: Array
    amplitude: int | None
    offset: int | None
    constant: _Linearization | None = None

    @classmethod
    def guess(
        cls, data: CurveData, x: Array, residuals: Array, jacobian: Array, errors: Array
    ) -> Self | None:
        """Return the identities that this Jacobian meets. It has these absolute `errors`."""
        norms = column_norms(jacobian)
        if not (norms.all() and x.size < residuals.size == data.y.size):
            return None
        model = residuals + data.y
        found = dgelss(jacobian / norms, np.array([model, data.ones]).T, _TOLERANCE)[1]
        of_model, of_ones = found[: x.size].T / norms

        def holds(weights: Array, value: Array) -> bool:
            return norm(jacobian.dot(weights) - value) <= _TOLERANCE * norm(value)

        shift = of_ones.round()
        shift *= holds(shift, data.ones)
        is_shifted = shift != 0
        if not x[~is_shifted].all():  # a term that is switched off here may be of any form
            return None
        linear = is_shifted | (np.abs(of_model - x) < np.abs(of_model))
        offset = int(is_shifted.argmax()) if is_shifted.any() else None
        guess = cls(data, linear, shift, None, offset)
        shares = np.abs(guess._amplitudes(x)[0] * norms)
        if shares.any() and holds(x * linear, model):
            constant = _Linearization(x, residuals, jacobian, errors) if linear.all() else None
            return guess._replace(amplitude=int(shares.argmax()), constant=constant)
        return None if offset is None else guess

    def checked(self, x: Array, residuals: Array) -> Self:
        """Return the guess, without a constant Jacobian that fails to predict these residuals."""
        if first := self.constant:
            change = residuals - first.residuals
            if not norm(first.jacobian.dot(x - first.x) - change) <= _TOLERANCE * norm(change):
                return self._replace(constant=None)
        return self

    @property
    def probed(self) -> Mask:
        """The columns that still need differences."""
        derived = range(self.shift.size) if self.constant else (self.amplitude, self.offset)
        return np.array([i not in derived for i in range(self.shift.size)])

    def fill(self, jacobian: Array, x: Array, residuals: Array) -> None:
        """Write the other columns into a Jacobian in which they are 0."""
        if self.constant:
            jacobian[:] = self.constant.jacobian
            return
        if (i := self.amplitude) is not None:
            weights, level = self._amplitudes(x)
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
            weights = self._amplitudes(x)[0]
            errors[i] = (residual_error + norm(errors * weights)) / abs(weights[i])
        if (i := self.offset) is not None:
            errors[i] = norm(errors * self.shift) / abs(self.shift[i])

    def _amplitudes(self, x: Array) -> tuple[Array, float]:
        """Return a and c in J·a = model − c: Euler's identity, without the offset's column."""
        level = 0.0 if self.offset is None else x[self.offset] / self.shift[self.offset]
        return x * self.linear - level * self.shift, level
