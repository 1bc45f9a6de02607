"""Each entry of an oracle's derivatives at one point, against differences of the one below.

An entry is right if any step size agrees with it. It is wrong only if the differences agree with
each other far better than with it, so that noise, a kink or the domain's edge is no alarm.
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
from lazytaylor.testing._findings import ROUNDING

_STEPS = 10.0 ** -np.array([5, 3, 7, 4, 6, 2, 8, 1])  # of the sizes; the likeliest to agree first
_SHIFT = 1e-5  # of the sizes: near its zero, an entry may be that of a point so far off
_CANCELLED = 1000 * EPS  # of a derivative's largest entry
_CLEARLY = 10.0  # times a doubt
_SPACINGS = (1e-2, 1e-4, 1e-6)  # of the sizes, for measuring the noise
_PLACES = np.array([-1, -0.81, -0.47, -0.29, 0, 0.19, 0.53, 0.73, 1])  # uneven, as rounding is not
_SINGLE = float(np.finfo(np.float32).eps)

_Checked: TypeAlias = Quantity | Literal["hessp"]
_Outputs: TypeAlias = dict[_Checked, Array]


def _below(derivative: _Checked) -> _Checked:
    """Return what this is the derivative of."""
    if isinstance(derivative, int):
        return derivative - 1
    return "residuals" if derivative == "jacobian" else 1


@dataclass
class Subject:
    """`answer` gives None outside f's domain; `product` is the oracle's `hessian_times`."""

    answer: Callable[[Array], Evaluation | None]
    product: Callable[[Array, Array], ArrayLike] | None
    names: list[str] | None
    at_start: Evaluation

    def outputs(self, x: Array) -> _Outputs | None:
        found = self.answer(x)
        return None if found is None else dict(found.quantities())

    def rounding(self, key: _Checked, direction: Array) -> Array | float:
        """What a formula that cancels may lose of a slope, judged by its size at the start."""
        at_start: _Outputs = dict(self.at_start.quantities())
        if key not in at_start:
            return 0.0
        sizes = abs(at_start[key])
        return np.asarray(
            ROUNDING * (sizes @ direction) + _CANCELLED * sizes.max() * direction.sum()
        )


class Place(NamedTuple):
    """With more variables than `groups`, some share a probe. `agreement` is relative."""

    name: str
    groups: int
    agreement: float
    advice: str = ""


class Slopes:
    def __init__(self, subject: Subject, x: Array, sizes: Array, place: Place) -> None:
        self._answer, self._product = subject.outputs, subject.product
        self._names, self._rounding = subject.names, subject.rounding
        self._x, self._sizes, self._place = x, sizes, place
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
        for group in np.array_split(free, min(self._place.groups, free.size)) if free.size else ():
            if fault := self._fault(group):
                raise AssertionError(fault)

    def _fault(self, group: NDArray[np.intp]) -> str | None:
        """Along these variables at once; and if that shows something, along each half."""
        direction = np.zeros(self._x.size)
        direction[group] = self._weights[group]
        if (found := self._disagreement(direction)) is None:
            return None
        if group.size > 1:
            for half in np.array_split(group, 2):
                if fault := self._fault(half):
                    return fault
        key, index, claimed, measured = found
        length, entry = np.linalg.norm(direction), [*map(int, index), int(group[0])]
        what = f"entry {entry}" if group.size == 1 else f"its slope along the variables {group}"
        if self._names and group.size == 1:
            what += f" (by {self._names[group[0]]})"
        name = f"the derivative of order {key}" if isinstance(key, int) else describe(key)
        return (
            f"{name} disagrees with differences of the one below {self._place.name}: {what} is "
            f"{claimed / length:.6g}, and differences give {measured / length:.6g}, at x = "
            f"{self._x}{self._place.advice}"
        )

    def _claim(self, key: _Checked, x: Array, answer: _Outputs, direction: Array) -> Array:
        if self._product and key == "hessp":
            return np.asarray(self._product(x.copy(), direction.copy()), float)
        return np.asarray(answer[key] @ direction)

    def _disagreement(
        self, direction: Array
    ) -> tuple[_Checked, tuple[int, ...], float, float] | None:
        """The derivative, the worst entry of its slope, and that entry's two values."""
        claims = {key: self._claim(key, self._x, self._centre, direction) for key in self._keys}
        lines = {
            key: _Line(
                claim, self._place.agreement * np.abs(claim) + self._rounding(key, direction)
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
            if not any(line.is_open.any() for line in lines.values()):
                return None
        for key, line in lines.items():
            if line.is_open.any() and (found := line.worst(self._noise[_below(key)])):
                return key, *found
        return None

    @cached_property
    def _noise(self) -> _Outputs:
        """Of each entry: its scatter about a cubic, on the shortest line where it is not stuck at
        a few rounded values. Infinite if no line lies in the domain."""
        keys = {_below(key) for key in self._keys}
        noise = {key: np.full(self._centre[key].shape, np.inf) for key in keys}
        powers = np.vander(_PLACES, 4)
        scatter = np.eye(_PLACES.size) - powers @ np.linalg.pinv(powers)
        for spacing in _SPACINGS:
            line = [self._answer(self._x + spacing * t * self._weights) for t in _PLACES]
            answers = [answer for answer in line if answer is not None]
            for key in keys if len(answers) == len(line) else ():
                values = np.array([densified(answer[key]) for answer in answers])
                size, jumps = np.abs(values).max(axis=0), np.diff(values, axis=0)
                found = np.abs(np.tensordot(scatter, values - values[0], 1)).max(axis=0)
                is_stuck = (jumps == 0).any(axis=0)
                found = found + np.where(is_stuck, _SINGLE, EPS) * size
                noise[key] = np.where(is_stuck & np.isfinite(noise[key]), noise[key], found)
        return noise


class _Line:
    """One derivative's slope along one direction, and its central differences."""

    def __init__(self, claimed: Array, tolerance: Array) -> None:
        self._claimed, self._tolerance = claimed, tolerance
        self._found: dict[float, tuple[Array, Array]] = {}
        self.is_open = np.isfinite(claimed)

    def add(self, step: float, change: Array, ahead: Array, behind: Array) -> None:
        """`ahead` and `behind` are what it claims at the probes. They show its own noise."""
        measured = change / (2 * step)
        self.is_open &= ~(np.abs(measured - self._claimed) <= self._tolerance)
        drift, jitter = (ahead - behind) / (2 * step), ahead + behind - 2 * self._claimed
        self._found[step] = measured, _SHIFT * np.abs(drift) + _CLEARLY * np.abs(jitter)

    def worst(self, noise: Array) -> tuple[tuple[int, ...], float, float] | None:
        """The entry that is most clearly wrong, if any is, with its two values."""
        steps = sorted(self._found)
        if len(steps) < 2:
            return None
        measured = np.array([self._found[step][0] for step in steps])
        roundings = np.array([noise / step for step in steps])
        allowed = []
        for k in range(1, len(steps)):
            # A long step may pass over what shorter ones see, so it must fit them all.
            apart = np.abs(measured[:k] - measured[k])
            unexplained = np.maximum(apart - _CLEARLY * roundings[:k], 0).max(axis=0)
            doubt = apart[-1] + unexplained + roundings[k]
            allowed.append(_CLEARLY * doubt + self._found[steps[k]][1])
        best = np.nan_to_num(allowed, nan=np.inf).argmin(axis=0)[None]
        value, room = (np.take_along_axis(np.array(a), best, 0)[0] for a in (measured[1:], allowed))
        gap = np.abs(value - self._claimed)
        is_wrong = self.is_open & (gap > room + self._tolerance)
        if not is_wrong.any():
            return None
        shares = np.where(is_wrong, gap / (np.abs(value) + np.abs(self._claimed)), 0)
        index = tuple(map(int, np.unravel_index(shares.argmax(), shares.shape)))
        return index, float(self._claimed[index]), float(value[index])
