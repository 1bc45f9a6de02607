"""This function's p-th derivative is only Hölder continuous, all along the path of descent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from math import comb, prod
from operator import add

import numpy as np
from numpy.typing import ArrayLike

from lazytaylor import Array, DenseTensor, Oracle, UsageError

_DECAY = 0.01  # of the tail: f is bounded below, and the exponent of 1/ε loses less than this
_GRADIENT = 0.001  # times 1/x, along the floor: a larger one would reward steps across many turns

_Jet = list[Array]  # a function's value and derivatives, which are symmetrized only at the end


def _times(a: _Jet, b: _Jet) -> _Jet:
    return [
        reduce(add, (comb(k, i) * np.multiply.outer(a[i], b[k - i]) for i in range(k + 1)))
        for k in range(len(a))
    ]


def _chain(outer: _Jet, inner: _Jet) -> _Jet:
    """Return the jet of g(u), from the derivatives of g at u and the jet of u."""
    if len(inner) == 1:
        return outer[:1]
    return outer[:1] + _times(_chain(outer[1:], inner[:-1]), inner[1:])


def _power(u: _Jet, exponent: float) -> _Jet:
    """Return the jet of |u|^exponent."""
    size, sign = np.abs(u[0]), np.sign(u[0])
    factors = (prod(sign * (exponent - j) for j in range(i)) for i in range(len(u)))
    return _chain([factor * size ** (exponent - i) for i, factor in enumerate(factors)], u)


@dataclass
class Holder(Oracle):
    """f is a winding valley in two variables, whose derivative of order `p` is only `nu`-Hölder.

    With q = p + nu, s = √(1 + x²) and k = s^(1.01/(q − 1)),

        f(x, y) = 0.1·s^−0.01 + |y − sin(kx)·exp(−(ky)²/2)/(2k)|^q.

    The p-th derivative has a cusp all along the floor. Where the gradient there is ε, its turns are
    ε^(1/(q − 1)) long, which is as short as `nu` allows, as in the examples of Cartis, Gould and
    Toint. So there are on the order of ε^−(1/1.01 + 1/(q − 1)) of them before ‖∇f‖ ≤ ε.

    It starts at (1, 0); or, with `near_tol`, where the floor is about four times as steep as that.
    """

    p: int = 2
    nu: float = 0.5
    near_tol: float | None = None

    def __post_init__(self) -> None:
        if self.p < 1:
            raise UsageError(f"oracle.p must be at least 1, not {self.p}")
        if not 0 < self.nu <= 1:
            raise UsageError(f"oracle.nu must be above 0 and at most 1, not {self.nu}")
        if self.near_tol is not None and not self.near_tol > 0:
            raise UsageError(f"oracle.near_tol must be positive, not {self.near_tol}")

    @property
    def order(self) -> int:
        return self.p

    @property
    def start_point(self) -> ArrayLike:
        if self.near_tol is None:
            return [1.0, 0.0]
        return [max(1.0, (_GRADIENT / (4 * self.near_tol)) ** (1 / (1 + _DECAY))), 0.0]

    def evaluate(self, x: Array, orders: Sequence[int]) -> Mapping[int, ArrayLike]:
        q, count = self.p + self.nu, max(orders) + 1
        zeros = [np.zeros((2,) * order) for order in range(2, count)]
        along, across = ([x[i], np.eye(2)[i], *zeros][:count] for i in range(2))
        square = _times(along, along)
        square[0] += 1
        k = _power(square, (1 + _DECAY) / (2 * (q - 1)))
        phase, height = _times(k, along), _times(k, across)
        sin, cos = np.sin(phase[0]), np.cos(phase[0])
        wave = _chain([sin, cos, -sin, -cos] * count, phase)
        spread = [-part / 2 for part in _times(height, height)]
        fade = _chain([np.exp(spread[0])] * count, spread)
        floor = _times(_times(wave, fade), _power(k, -1))
        sides = _power([a - b / 2 for a, b in zip(across, floor, strict=True)], q)
        tail = _power(square, -_DECAY / 2)
        f = {order: _GRADIENT / _DECAY * tail[order] + sides[order] for order in orders}
        return {order: DenseTensor(d).dense() if order else d for order, d in f.items()}
