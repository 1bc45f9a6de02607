"""Compare each entry of an oracle's derivatives with central differences of the order below.

An entry is right if the difference at any step size agrees with it. It is wrong only if the
differences agree with each other far better than with it, so that noise, a kink or the edge of the
domain raises no false alarm.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lazytaylor._core.sparse import densified
from lazytaylor._core.tensors import EPS, Array
from lazytaylor._evaluation.answers import describe
from lazytaylor._evaluation.evaluation import Evaluation, Quantity
from lazytaylor.testing._assertions import ROUNDING

_STEPS = 10.0 ** -np.array([5, 3, 7, 4, 6, 2, 8, 1])  # of the sizes; the likeliest to agree first
_SHIFT = 1e-5  # of the sizes: an entry may be that of a point this far away, which matters near 0
_CANCELLED = 1000 * EPS  # of a derivative's largest entry
_CLEARLY = 10.0  # times an uncertainty
_SPACINGS = (1e-2, 1e-4, 1e-6)  # of the sizes, for measuring the noise
_ABSCISSAE = np.array([-1, -0.81, -0.47, -0.29, 0, 0.19, 0.53, 0.73, 1])  # uneven, to vary rounding
_SINGLE = float(np.finfo(np.float32).eps)

_Checked: TypeAlias = Quantity | Literal["hessp"]
_Outputs: TypeAlias = dict[_Checked, Array]


def _below(derivative: _Checked) -> _Checked:
    """Return what this is the derivative of."""
    if isinstance(derivative, int):
        return derivative - 1
    return "residuals" if derivative == "jacobian" else 1


@dataclass
class OracleOutputs:
    """This gives access to everything that an oracle returns.

    `answer` returns None outside f's domain, and `product` is the oracle's `hessian_times`.
    """

    answer: Callable[[Array], Evaluation | None]
    product: Callable[[Array, Array], ArrayLike] | None
    names: list[str] | None
    at_start: Evaluation

    def at(self, x: Array) -> _Outputs | None:
        found = self.answer(x)
        return None if found is None else dict(found.quantities())

    def rounding(self, key: _Checked, direction: Array) -> Array | float:
        """Return a directional derivative's cancellation error, from the sizes at the start."""
        at_start: _Outputs = dict(self.at_start.quantities())
        if key not in at_start:
            return 0.0
        sizes = abs(at_start[key])
        return np.asarray(
            ROUNDING * (sizes @ direction) + _CANCELLED * sizes.max() * direction.sum()
        )


class Region(NamedTuple):
    """This says how strictly the points of one region are checked.

    If there are more variables than `groups`, several share a difference. `agreement` is a relative
    tolerance.
    """

    name: str
    groups: int
    agreement: float
    advice: str = ""


class DerivativeCheck:
    def __init__(self, outputs: OracleOutputs, x: Array, sizes: Array, region: Region) -> None:
        self._answer, self._product = outputs.at, outputs.product
        self._names, self._rounding = outputs.names, outputs.rounding
        self._x, self._sizes, self._region = x, sizes, region
        self._weights = sizes * np.random.default_rng(0).uniform(0.5, 1, x.size)
        self._centre = self._answer(x) or {}
        known = {key for key in self._centre if isinstance(key, int)}
        orders = sorted(order for order in known if order - 1 in known)
        # A Jacobian comes first, since the gradient is made of it.
        self._keys: list[_Checked] = ["jacobian"] if "jacobian" in self._centre else []
        self._keys += orders
        if self._product is not None and 1 in orders:
            self._keys.append("hessp")

    def check(self) -> None:
        free = np.flatnonzero(self._sizes)
        for group in np.array_split(free, min(self._region.groups, free.size)) if free.size else ():
            if error := self._find_error(group):
                raise AssertionError(error)

    def _find_error(self, group: NDArray[np.intp]) -> str | None:
        """Describe a wrong entry among these variables, found by bisection, or return None."""
        direction = np.zeros(self._x.size)
        direction[group] = self._weights[group]
        if (found := self._disagreement(direction)) is None:
            return None
        if group.size > 1:
            for half in np.array_split(group, 2):
                if error := self._find_error(half):
                    return error
        key, index, claimed, measured = found
        length, entry = np.linalg.norm(direction), [*map(int, index), int(group[0])]
        what = f"entry {entry}" if group.size == 1 else f"its value along the variables {group}"
        if self._names and group.size == 1:
            what += f" (by {self._names[group[0]]})"
        name = f"the derivative of order {key}" if isinstance(key, int) else describe(key)
        return (
            f"{name} disagrees with differences of the one below {self._region.name}: {what} is "
            f"{claimed / length:.6g}, and differences give {measured / length:.6g}, at x = "
            f"{self._x}{self._region.advice}"
        )

    def _claim(self, key: _Checked, x: Array, answer: _Outputs, direction: Array) -> Array:
        if self._product and key == "hessp":
            return np.asarray(self._product(x.copy(), direction.copy()), float)
        return np.asarray(answer[key] @ direction)

    def _disagreement(
        self, direction: Array
    ) -> tuple[_Checked, tuple[int, ...], float, float] | None:
        """Return the wrong derivative and its worst entry, claimed and measured; or None."""
        claims = {key: self._claim(key, self._x, self._centre, direction) for key in self._keys}
        lines = {
            key: _Differences(
                claim, self._region.agreement * np.abs(claim) + self._rounding(key, direction)
            )
            for key, claim in claims.items()
        }
        for step in _STEPS:
            ends = self._x + step * direction, self._x - step * direction
            ahead, behind = map(self._answer, ends)
            if ahead is None or behind is None:
                continue
            for key, line in lines.items():
                below = _below(key)
                first, second = (
                    self._claim(key, x, answer, direction)
                    for x, answer in zip(ends, (ahead, behind), strict=True)
                )
                line.add(step, densified(ahead[below]) - densified(behind[below]), first, second)
            if not any(line.is_unconfirmed.any() for line in lines.values()):
                return None
        for key, line in lines.items():
            if line.is_unconfirmed.any() and (found := line.worst(self._noise[_below(key)])):
                return key, *found
        return None

    @cached_property
    def _noise(self) -> _Outputs:
        """Estimate each entry's noise by its deviation from a cubic fit along a line.

        The shortest line is used on which the entry takes more than a few rounded values. The
        estimate is infinite if no line lies in the domain.
        """
        keys = {_below(key) for key in self._keys}
        noise = {key: np.full(self._centre[key].shape, np.inf) for key in keys}
        powers = np.vander(_ABSCISSAE, 4)
        projector = np.eye(_ABSCISSAE.size) - powers @ np.linalg.pinv(powers)
        for spacing in _SPACINGS:
            line = [self._answer(self._x + spacing * t * self._weights) for t in _ABSCISSAE]
            answers = [answer for answer in line if answer is not None]
            for key in keys if len(answers) == len(line) else ():
                values = np.array([densified(answer[key]) for answer in answers])
                size, jumps = np.abs(values).max(axis=0), np.diff(values, axis=0)
                found = np.abs(np.tensordot(projector, values - values[0], 1)).max(axis=0)
                is_stuck = (jumps == 0).any(axis=0)
                found = found + np.where(is_stuck, _SINGLE, EPS) * size
                noise[key] = np.where(is_stuck & np.isfinite(noise[key]), noise[key], found)
        return noise


class _Differences:
    """This compares one directional derivative with its central differences."""

    def __init__(self, claimed: Array, tolerance: Array) -> None:
        self._claimed, self._tolerance = claimed, tolerance
        self._found: dict[float, tuple[Array, Array]] = {}
        self.is_unconfirmed = np.isfinite(claimed)

    def add(self, step: float, change: Array, ahead: Array, behind: Array) -> None:
        """Add a difference. `ahead` and `behind` are the claims at its ends, which show noise."""
        measured = change / (2 * step)
        self.is_unconfirmed &= ~(np.abs(measured - self._claimed) <= self._tolerance)
        drift, jitter = (ahead - behind) / (2 * step), ahead + behind - 2 * self._claimed
        self._found[step] = measured, _SHIFT * np.abs(drift) + _CLEARLY * np.abs(jitter)

    def worst(self, noise: Array) -> tuple[tuple[int, ...], float, float] | None:
        """Return the entry that is most clearly wrong, claimed and measured; or None."""
        steps = sorted(self._found)
        if len(steps) < 2:
            return None
        measured = np.array([self._found[step][0] for step in steps])
        roundings = np.array([noise / step for step in steps])
        allowed = []
        for k in range(1, len(steps)):
            # A long step may skip a feature of f, so it must agree with all shorter ones.
            apart = np.abs(measured[:k] - measured[k])
            unexplained = np.maximum(apart - _CLEARLY * roundings[:k], 0).max(axis=0)
            uncertainty = apart[-1] + unexplained + roundings[k]
            allowed.append(_CLEARLY * uncertainty + self._found[steps[k]][1])
        best = np.nan_to_num(allowed, nan=np.inf).argmin(axis=0)[None]
        value, room = (np.take_along_axis(np.array(a), best, 0)[0] for a in (measured[1:], allowed))
        gap = np.abs(value - self._claimed)
        is_wrong = self.is_unconfirmed & (gap > room + self._tolerance)
        if not is_wrong.any():
            return None
        shares = np.where(is_wrong, gap / (np.abs(value) + np.abs(self._claimed)), 0)
        index = tuple(map(int, np.unravel_index(shares.argmax(), shares.shape)))
        return index, float(self._claimed[index]), float(value[index])
