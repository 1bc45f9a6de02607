"""Profile-likelihood intervals: the searches for all ends, side by side (ends.py)."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from lazytaylor._core.status import Stop
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.counter import Counter
from lazytaylor._evaluation.evaluation import Evaluation
from lazytaylor._inference.derived import jacobian
from lazytaylor._inference.ends import End, EndSearch, Quantity
from lazytaylor._inference.models import Models, Quadratic, Search

_LOWER = 0.005  # of Δ: a minimum that is lower by less would move the ends by a quarter percent
_MOST_NOISE = 0.05  # of Δ
_WIDEST = 30.0  # times a variable's size: a greater standard error says nothing of its length
_INSENSITIVE = 3.0  # the half width, in a logarithm, beyond which a variable has hardly any effect
STOPS = (0.2, 0.4, 0.6, 0.8, 1.0, 1.2)  # of √Δ: the points of a whole profile


class Interval(NamedTuple):
    """Two ends and their statuses; and rows (φ, f) of the profile, in the order of φ."""

    ends: tuple[float, float]
    statuses: tuple[str, str]
    profile: Array
    reached: tuple[float, float] = (math.nan, math.nan)  # the farthest values that are inside


class Searches(Protocol):
    """Add quantities, `search`, and read each one's `interval`."""

    obstacle: str

    def add_parameter(self, key: object, i: int) -> None: ...
    def add_function(
        self, key: object, function: Callable[[Array], float], width: float
    ) -> None: ...
    def search(self, whole_profiles: bool) -> Array | None: ...
    def interval(self, key: object) -> Interval: ...


@dataclass
class _Side:
    search: EndSearch
    sign: float
    to_user: Callable[[float], float]
    end = End("not_found")


class Intervals:
    """The `Searches` within bounds.

    f may `rise` by Δ above the `best` fit, and errs by `noise`. `widths` are the half widths that
    the covariance predicts, in the run's variables.
    """

    def __init__(
        self,
        counter: Counter,
        order: int,
        best: Quadratic,
        widths: Array,
        rise: float,
        noise: float,
    ) -> None:
        self._counter, self._variables = counter, counter.variables
        self._best, self._rise, self._noise = best, rise, noise
        loss = squares.loss if (squares := counter.workers.oracle.sum_of_squares) else None
        self._models = Models(order, loss, counter.box, 2 * math.sqrt(noise))
        start, is_log = self._variables.start, self._variables.is_log
        sizes = np.where(is_log, 1.0, np.maximum(np.abs(best.x), np.abs(start) + (start == 0)))
        self._is_undetermined = widths == math.inf
        is_insensitive = np.where(is_log, ~(widths <= _INSENSITIVE), widths > _WIDEST * sizes)
        self._insensitive = np.flatnonzero(is_insensitive)
        widths = np.where((widths > 0) & (widths < math.inf), widths, sizes)
        self._lengths = np.minimum(widths, np.where(is_log, sizes, _WIDEST * sizes))
        self._sizes = np.maximum(widths, sizes)
        self._sides: dict[object, list[_Side]] = {}
        self.obstacle = ""  # why no further end could be sought

    def add_parameter(self, key: object, i: int) -> None:
        """Add the run's variable i."""
        variables, x = self._variables, self._best.x
        axis = np.eye(x.size)[i]

        def to_user(value: float) -> float:
            found = float(variables.whole(np.where(axis, value, x))[variables.free[i]])
            if math.isinf(value) and variables.is_log[i]:
                return max(value, 0.0)
            return found + 0.0  # and not −0

        self._sides[key] = []
        for sign in (-1.0, 1.0):
            growth = partial(_linear_growth, sign * x[i], self._sizes[i])
            if variables.is_log[i]:
                growth = partial(_log_growth, max(sign * x[i], sign * variables.start[i]))
            a, is_undetermined = sign * axis, bool(self._is_undetermined[i])
            quantity = Quantity(a.dot, partial(_constant, a), growth, True, is_undetermined)
            self._sides[key].append(_Side(self._search(quantity, self._best), sign, to_user))

    def add_function(self, key: object, function: Callable[[Array], float], width: float) -> None:
        """Add a function of the user's variables, whose predicted half width may be infinite."""
        known: dict[bytes, float] = {}

        def value(sign: float, x: Array) -> float:
            if (point := x.tobytes()) not in known:
                known[point] = function(self._variables.whole(x))
            return sign * known[point]

        def gradient(sign: float, x: Array, lengths: Array) -> Array:
            return jacobian(lambda x: np.asarray(value(sign, x)), x, lengths, self._counter.box)

        x, self._sides[key] = self._best.x, []
        change = float(np.abs(gradient(1, x, self._lengths)) @ self._lengths)
        size = max(abs(value(1, x)), change) or 1.0
        size = max(size, width) if math.isfinite(width) else size
        for sign in (-1.0, 1.0):
            growth = partial(_linear_growth, value(sign, x), size)
            quantity = Quantity(partial(value, sign), partial(gradient, sign), growth)
            self._sides[key].append(_Side(self._search(quantity, self._best), sign, float))

    def search(self, whole_profiles: bool) -> Array | None:
        """Find the ends. If a lower point turns up, stop and return it."""
        if not self._noise < _MOST_NOISE * self._rise < math.inf:
            self.obstacle = "The residuals are too few or too small, or f is too noisy."
            return None
        counter, lower = self._counter, self._best.f - max(_LOWER * self._rise, 10 * self._noise)
        try:
            for searches in self._stages(STOPS if whole_profiles else (1.0,)):
                for _ in _in_rounds(counter, searches):
                    if counter.lowest and counter.lowest_f < lower:
                        return counter.lowest[0]
        except Stop as stop:
            self.obstacle = stop.message
        return None

    def interval(self, key: object) -> Interval:
        sides = low, high = self._sides[key]
        points = {
            side.to_user(side.sign * value): f for side in sides for value, f in side.search.path
        }
        ends = low.to_user(-low.end.value), high.to_user(high.end.value)
        reached = low.to_user(-low.search.reached), high.to_user(high.search.reached)
        profile = np.array(sorted(points.items())).reshape(-1, 2)
        return Interval(ends, (low.end.status, high.end.status), profile, reached)

    def _stages(self, stops: Sequence[float]) -> Iterator[list[Search[None]]]:
        """Yield the searches from the best fit, and then those from other starts.

        A variable that has no effect at the best fit, such as a rate that has vanished on a log
        scale, has no gradient by which a search could bring it into play. It does have an effect
        at an end of its own interval, so every other end is sought from there too.
        """
        wanted = [side for pair in self._sides.values() for side in pair]
        for i in map(int, self._insensitive):
            if (key := int(self._variables.free[i])) not in self._sides:
                self.add_parameter(key, i)
        yield [self._follow(side, stops) for pair in self._sides.values() for side in pair]
        insensitive = [
            side for i in self._insensitive for side in self._sides[int(self._variables.free[i])]
        ]
        restarts = [
            (side, replace(side, search=self._search(side.search.quantity, other.search.here)))
            for other in insensitive
            for side in wanted
            if other is not side and other.end.status == side.end.status == "found"
        ]
        yield [self._follow(restart, (1.0,)) for _, restart in restarts]
        improved = {}
        for side, restart in restarts:
            if restart.end.value > side.end.value:
                best = side.search.quantity.value(self._best.x)
                side.search, side.end, improved[id(side)] = restart.search, restart.end, side
                side.search.path[:] = [(best, self._best.f), *side.search.path[-1:]]
        others = [stop for stop in reversed(stops) if stop != 1]
        yield [self._trace(side.search, others) for side in improved.values()]

    def _search(self, quantity: Quantity, start: Quadratic) -> EndSearch:
        return EndSearch(self._models, self._best, start, self._lengths, self._noise, quantity)

    def _follow(self, side: _Side, stops: Sequence[float]) -> Search[None]:
        for stop in stops:
            end = yield from side.search.run(stop**2 * self._rise, len(stops) > 1)
            if stop == 1 or (stop < 1 and end.status in ("bound", "open")):
                side.end = end
            if end.status in ("bound", "open"):
                return

    def _trace(self, search: EndSearch, stops: Sequence[float]) -> Search[None]:
        for stop in stops:
            yield from search.run(stop**2 * self._rise, follows_profile=True)


def _linear_growth(best: float, size: float, value: float) -> float:
    return (value - best) / size


def _log_growth(largest: float, value: float) -> float:
    return float(np.exp(value - largest))


def _constant(gradient: Array, x: Array, lengths: Array) -> Array:
    return gradient


def _in_rounds(counter: Counter, searches: Iterable[Search[None]]) -> Iterable[None]:
    """Advance all searches, with their requests in one batch. Yield after each batch."""
    answers: dict[Search[None], list[Evaluation] | None] = dict.fromkeys(searches)
    while answers:
        asked = {}
        for search, found in answers.items():
            with suppress(StopIteration):
                asked[search] = next(search) if found is None else search.send(found)
        batch = iter(
            counter.fetch([request for requests in asked.values() for request in requests])
        )
        answers = {search: [next(batch) for _ in requests] for search, requests in asked.items()}
        yield
