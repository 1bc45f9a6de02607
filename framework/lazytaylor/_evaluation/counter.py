"""The one door to the oracle: it counts, keeps the budget, and never asks twice."""

import collections
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from lazytaylor._core.sparse import densified, entries
from lazytaylor._core.status import Status, Stop, UsageError
from lazytaylor._core.tensors import Array, Mask, is_finite
from lazytaylor._evaluation.answers import JACOBIAN, RESIDUALS, Answer, digest, unknown_jacobian
from lazytaylor._evaluation.cache import Cache
from lazytaylor._evaluation.extrapolation import extrapolated
from lazytaylor._evaluation.journal import Journal
from lazytaylor._evaluation.noise import Noise
from lazytaylor._evaluation.variables import Variables
from lazytaylor._evaluation.workers import Request, Workers


class Counter:
    """An oracle call is one distinct point, whatever is asked there.

    It speaks to the run of the free variables, and to the oracle and the journal of all.
    """

    def __init__(
        self,
        workers: Workers,
        max_calls: int,
        journal: Journal | None,
        variables: Variables,
        max_steps: int | None = None,
    ) -> None:
        self.workers = workers
        self.variables = variables
        self.box = variables.free_box
        self.noise = Noise()
        self.calls = self.rounds = self.replayed = self.failed = 0
        self.by_order = collections.Counter[int]()
        self.by_purpose = {"step": 0, "probe": 0}
        self.always_sloped = False  # a Jacobian cannot be had later without its residuals again
        self._lowest: tuple[Array, Answer] | None = None
        self._lowest_value = math.inf
        self._asked: dict[bytes, Array] = {}  # the latest points, as the run has them
        self._max_calls = max_calls
        self._max_steps = max_steps
        self._residuals = 0  # how many there are
        self._journal = journal
        self._cache = Cache()

    @property
    def lowest(self) -> tuple[Array, Answer] | None:
        """Of all points so far, probes included."""
        if self._lowest is None:
            return None
        x, answer = self._lowest
        return x, self.variables.narrowed(answer, x)

    def affords(self, calls: int) -> bool:
        return self.calls + calls <= self._max_calls

    def count_failure(self) -> None:
        """Of a step whose call has raised."""
        self.calls, self.rounds, self.failed = self.calls + 1, self.rounds + 1, self.failed + 1
        self.by_purpose["step"] += 1

    def remember(self, x: Array, answer: Answer) -> None:
        """Keep what a point that is still in use already knows."""
        key = digest(self.variables.whole(x))
        self._cache.add(key, self.variables.widened(answer, x) | self._cache.get(key))

    def recall(self, x: Array) -> Answer:
        """What is still known at a point, of all variables."""
        return self._cache.get(digest(self.variables.whole(x)))

    def fetch(self, requests: Sequence[Request]) -> list[Answer]:
        """Answer independent requests, calling the oracle only for what is new."""
        variables, points = self.variables, [request.x for request in requests]
        if self.box and not all(map(self.box.contains, points)):
            raise RuntimeError("a point outside the bounds was about to be evaluated")
        if not variables.are_the_users:
            requests = [
                Request(variables.whole(x), variables.needs(orders), purpose)
                for x, orders, purpose in requests
            ]
        keys = [digest(request.x) for request in requests]
        self._asked = dict(zip(keys, points, strict=True))
        missing: dict[bytes, Request] = {}
        for key, request in zip(keys, requests, strict=True):
            if twin := missing.get(key):
                request = twin._replace(orders=tuple(sorted({*twin.orders, *request.orders})))
            if lacking := self._lacking(key, request):
                missing[key] = lacking
        if missing:
            self._evaluate(missing)
        answers = [variables.narrowed(self._cache.get(key), self._asked[key]) for key in keys]
        self._cache.trim(len(keys))
        return answers

    def probe(self, points: Array, orders: tuple[int, ...]) -> list[Array]:
        """For each order, that derivative at every row of `points`."""
        if not is_finite(points):  # such a point is in no domain
            return self._probe_some(points, np.asarray(np.isfinite(points).all(axis=1)), orders)
        if self.box is not None and not self.box.contains(points):
            degree = 2 if min(orders) <= 0 else 1  # as exact as a parabola in f
            return extrapolated(self.box, points, degree, lambda xs: self.probe(xs, orders))
        answers = self.fetch([Request(x, orders, "probe") for x in points])
        return [np.array([densified(answer[order]) for answer in answers]) for order in orders]

    def product(self, x: Array, gradient: Array, vector: Array) -> Array:
        """∇²f·vector, by `hessp`. It counts as a Hessian, but as no call."""
        self.by_order[2] += 1
        variables = self.variables
        return variables.product(
            partial(self.workers.hessian_times, variables.whole(x)), x, gradient, vector
        )

    def _probe_some(self, points: Array, rows: Mask, orders: tuple[int, ...]) -> list[Array]:
        stacks = [np.full(points.shape[:1] + points.shape[1:] * order, np.nan) for order in orders]
        if rows.any():
            for stack, found in zip(stacks, self.probe(points[rows], orders), strict=True):
                stack[rows] = found
        return stacks

    def _lacking(self, key: bytes, request: Request) -> Request | None:
        known = self._cache.get(key)
        if not known:
            return request._replace(orders=(*request.orders, 1)) if self.always_sloped else request
        orders = tuple(order for order in request.orders if order not in known)
        return request._replace(orders=orders) if orders else None

    def _evaluate(self, missing: dict[bytes, Request]) -> None:
        # Part of a tensor is of no use, so a batch that does not fit is not begun.
        if not self.affords(len(missing) - sum(map(self._cache.is_paid, missing))):
            message = f"The budget of {self._max_calls} calls is spent. Raise max_calls to go on."
            raise Stop(Status.MAX_CALLS, message)
        if self.by_purpose["step"] == self._max_steps and any(
            request.purpose == "step" for request in missing.values()
        ):
            message = f"The budget of max_nfev={self._max_steps} is spent. Raise it to go on."
            raise Stop(Status.MAX_CALLS, message)
        self.rounds += self.workers.rounds(len(missing))
        if self._journal:
            missing = self._replay(self._journal, missing)
        key_of = {id(request): key for key, request in missing.items()}

        def receive(request: Request, answer: Answer) -> None:
            if self._journal:
                self._journal.write(request.x, answer)
            self._count(key_of[id(request)], request, answer)

        if missing:
            self.workers.run(list(missing.values()), receive)

    def _replay(self, journal: Journal, missing: dict[bytes, Request]) -> dict[bytes, Request]:
        """Take what the journal has, and return what is still missing."""
        left = {}
        for key, request in missing.items():
            calls = self.calls
            if answer := journal.read(key, request.orders):
                self._count(key, request, answer)
            if lacking := self._lacking(key, request):
                left[key] = lacking
            else:
                self.replayed += self.calls - calls
        return left

    def _of_one_size(self, answer: Answer) -> Answer:
        """A model that has failed may return one NaN for all its residuals."""
        size = answer[RESIDUALS].size
        m = self._residuals = self._residuals or size
        if size == m:
            return answer
        if math.isfinite(answer[0]):
            raise UsageError(f"fun returned {m} residuals at first, and now returns {size}")
        blank = {
            RESIDUALS: np.full(m, np.nan),
            JACOBIAN: unknown_jacobian(m, self.variables.x0.size),
        }
        return {key: blank.get(key, array) for key, array in answer.items()}

    def _count(self, key: bytes, request: Request, answer: Answer) -> None:
        if not self._cache.is_paid(key):
            self.calls += 1
            self.by_purpose[request.purpose] += 1
            self.failed += not (
                math.isfinite(answer[0]) if 0 in answer else is_finite(entries(answer[max(answer)]))
            )
        for order in answer:
            if order >= 0:
                self.by_order[order] += 1
        answer = self._of_one_size(answer) if RESIDUALS in answer else answer
        self.noise.observe(answer)
        known = self._cache.add(key, answer)
        if 0 in known and -math.inf < float(known[0]) <= self._lowest_value:
            self._lowest_value = float(known[0])
            self._lowest = (self._asked[key], known)
            self.noise.follow(self._lowest_value)
