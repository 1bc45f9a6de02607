"""The only way to the oracle: it counts calls, keeps the budget, and never asks twice."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from lazytaylor._core.sparse import densified
from lazytaylor._core.status import RunWarning, Status, Stop, UsageError
from lazytaylor._core.tensors import Array, is_finite
from lazytaylor._evaluation.answers import unknown_jacobian
from lazytaylor._evaluation.cache import Cache
from lazytaylor._evaluation.evaluation import Evaluation, Request, digest
from lazytaylor._evaluation.extrapolation import extrapolated
from lazytaylor._evaluation.features import Features
from lazytaylor._evaluation.journal import Journal
from lazytaylor._evaluation.precision import Precision
from lazytaylor._evaluation.variables import Variables
from lazytaylor._evaluation.workers import Workers


class Counter:
    """An oracle call is one distinct point, whatever is asked there, or a repeat of one.

    Its methods take and return the run's variables. The oracle, the cache and the journal have
    the user's. `with_jacobian` adds the Jacobian to every call, since it cannot be had later
    without computing the residuals again.

    Attributes
    ----------
    lowest_f : float
        The least finite value so far, probes included.
    """

    def __init__(
        self,
        workers: Workers,
        max_calls: int,
        journal: Journal | None,
        variables: Variables,
        max_steps: int | None = None,
        with_jacobian: bool = False,
        features: Features | None = None,
    ) -> None:
        self.workers = workers
        self.variables = variables
        self.box = variables.free_box
        self.precision = Precision()
        self.calls = self.rounds = self.replayed = self.failed = 0
        self.by_order: dict[int, int] = defaultdict(int)
        self.by_purpose = {"step": 0, "probe": 0}
        self.lowest_f = math.inf
        self._lowest: tuple[Array, Evaluation] | None = None
        self._batch: dict[bytes, Array] = {}  # the points being fetched, in the run's variables
        self._jacobians: dict[bytes, Evaluation] = {}  # its answers that the cache may not keep
        self._max_calls = max_calls
        self._max_steps = max_steps
        self._with_jacobian = with_jacobian
        self._residual_count = 0
        self._journal = journal
        self._cache = Cache()
        self.features = features
        self._true_f: dict[bytes, float] = {}
        self._given: dict[bytes, Evaluation] = {}

    @property
    def lowest(self) -> tuple[Array, Evaluation] | None:
        """The point that has `lowest_f`."""
        if self._lowest is None:
            return None
        x, evaluation = self._lowest
        return x, self.variables.to_run(evaluation, x)

    def affords(self, calls: int) -> bool:
        return self.calls + calls <= self._max_calls

    def count_failure(self) -> None:
        """Count a step whose call has raised."""
        self.calls, self.rounds, self.failed = self.calls + 1, self.rounds + 1, self.failed + 1
        self.by_purpose["step"] += 1

    def remember(self, x: Array, derivatives: Sequence[Array]) -> None:
        """Put the derivatives of a point that is still in use back into the cache."""
        key = digest(self.variables.whole(x))
        evaluation = self.variables.to_user(Evaluation(dict(enumerate(derivatives))), x)
        self._cache.add(key, evaluation.updated(self._cache.get(key) or Evaluation()))

    def take(self, evaluations: Iterable[tuple[Array, Evaluation]]) -> None:
        """Replay these, which are in the user's variables, if the run asks for their points."""
        self._given |= {digest(x): evaluation for x, evaluation in evaluations}

    def recall(self, x: Array) -> Evaluation:
        """Return what is still known at a point, in the user's variables."""
        return self._cache.get(digest(self.variables.whole(x))) or Evaluation()

    def true_f(self, x: Array) -> float:
        """Return f at an evaluated point, as it was before the features altered it."""
        return self._true_f.get(digest(self.variables.whole(x)), math.nan)

    def fetch(self, requests: Sequence[Request]) -> list[Evaluation]:
        """Answer independent requests, calling the oracle only for what is new."""
        variables, cache = self.variables, self._cache
        keys, self._batch = [], {}
        missing: dict[bytes, Request] = {}
        for request in requests:
            x = request.x
            if self.box and not self.box.contains(x):
                raise RuntimeError("a point outside the bounds was about to be evaluated")
            if not variables.are_the_users:
                request = Request(variables.whole(x), variables.needs(request.orders), *request[2:])
            keys.append(key := request.key)
            self._batch[key] = x
            if twin := missing.get(key):
                orders = tuple(sorted({*twin.orders, *request.orders}))
                request = twin._replace(orders=orders, needs=twin.needs or request.needs)
            if unanswered := self._unanswered(key, request):
                missing[key] = unanswered
        if missing:
            self._evaluate(missing)
        found = [self._jacobians.get(key) or cache.get(key) or Evaluation() for key in keys]
        self._jacobians.clear()
        if not variables.are_the_users:
            found = list(map(variables.to_run, found, map(self._batch.__getitem__, keys)))
        cache.trim(len(keys))
        return found

    def probe(self, points: Array, orders: tuple[int, ...]) -> list[Array]:
        """Return, for each order, that derivative at every row of `points`.

        It is NaN at a row that is not finite, and extrapolated at one beyond a bound.
        """
        if not is_finite(points):
            rows = np.isfinite(points).all(axis=1)
            stacks = [np.full(points.shape[:1] + points.shape[1:] * k, np.nan) for k in orders]
            for stack, found in zip(stacks, self.probe(points[rows], orders), strict=True):
                stack[rows] = found.reshape(-1, *stack.shape[1:])
            return stacks
        if self.box is not None and not self.box.contains(points):
            degree = 2 if min(orders) == 0 else 1  # exact for a quadratic f
            return extrapolated(self.box, points, degree, lambda xs: self.probe(xs, orders))
        answers = self.fetch([Request(x, orders, "probe") for x in points])
        return [np.array([densified(one.derivatives[k]) for one in answers]) for k in orders]

    def values(self, points: Array) -> Array:
        """Return f at one point or at several rows, as `probe` does."""
        return self.probe(np.array(points, ndmin=2), (0,))[0]

    def residuals(self, points: Array) -> Array:
        """Return the residuals at one point or at several rows, as rows, as `probe` does."""
        points = np.array(points, ndmin=2)
        if not is_finite(points):
            return np.full((len(points), self._residual_count), np.nan)
        if self.box is not None and not self.box.contains(points):
            return extrapolated(self.box, points, 2, lambda xs: [self.residuals(xs)])[0]
        answers = self.fetch([Request(x, (0,), "probe", "residuals") for x in points])
        return np.array([one.residuals for one in answers])

    def product(self, x: Array, gradient: Array, vector: Array) -> Array:
        """Return ∇²f·vector, by `hessp`. It counts as a Hessian, but as no call."""
        self.by_order[2] += 1
        times = partial(self.workers.hessian_times, self.variables.whole(x))
        product = self.variables.product(times, x, gradient, vector)
        return self.features.values(product, 2, x, vector) if self.features else product

    def _unanswered(self, key: bytes, request: Request) -> Request | None:
        """Return the part of a request that the cache cannot answer."""
        if (known := self._cache.get(key)) is None:
            return (
                request._replace(orders=(0, 1))
                if self._with_jacobian and request.orders
                else request
            )
        orders = known.missing_orders(request)
        return request._replace(orders=orders) if orders else None

    def _evaluate(self, missing: dict[bytes, Request]) -> None:
        if message := self._over_budget(missing):
            raise Stop(Status.MAX_CALLS, message)
        self.rounds += self.workers.rounds(len(missing))
        if self._journal or self._given:
            missing = self._replay(missing)
        key_of = {id(request): key for key, request in missing.items()}

        def receive(request: Request, evaluation: Evaluation) -> None:
            if self._journal:
                self._journal.write(request, evaluation)
            self._count(key_of[id(request)], request, evaluation)

        if missing:
            self.workers.run(list(missing.values()), receive)

    def _over_budget(self, missing: dict[bytes, Request]) -> str | None:
        """Part of a tensor is of no use, so a batch that does not fit is not begun."""
        if not self.affords(len(missing) - sum(map(self._cache.is_paid, missing))):
            return f"The budget of {self._max_calls} calls is spent. Raise max_calls to go on."
        if self.by_purpose["step"] == self._max_steps and any(
            request.purpose == "step" for request in missing.values()
        ):
            return f"The budget of max_nfev={self._max_steps} is spent. Raise it to go on."
        return None

    def _replay(self, missing: dict[bytes, Request]) -> dict[bytes, Request]:
        """Take what the journal or the user has, and return what is still missing."""
        left, journal = {}, self._journal
        for key, request in missing.items():
            calls = self.calls
            if journal:
                journal.retry_failure(key, self.workers.evaluate)
            if evaluation := (journal and journal.read(key, request)) or self._given.get(key):
                self._count(key, request, evaluation)
            if unanswered := self._unanswered(key, request):
                left[key] = unanswered
            else:
                self.replayed += self.calls - calls
        return left

    def _count(self, key: bytes, request: Request, evaluation: Evaluation) -> None:
        if evaluation.residuals is not None and evaluation.residuals.size != self._residual_count:
            evaluation = self._resized(evaluation, evaluation.residuals.size)
        if self.features:
            self._true_f |= {key: evaluation.f} if 0 in evaluation.derivatives else {}
            may_fail = key != digest(self.variables.x0)
            evaluation = self.features.altered(evaluation, request.x, self.workers.oracle, may_fail)
        if not self._cache.is_paid(key):
            self.calls += 1
            self.by_purpose[request.purpose] = self.by_purpose.get(request.purpose, 0) + 1
            self.failed += evaluation.has_failed
        for order in evaluation.derivatives:
            self.by_order[order] += 1
        self.precision.observe(request.x, evaluation)
        known = self._cache.add(key, evaluation)
        if request.needs == "jacobian":
            self._jacobians[key] = known
        if -math.inf < (f := known.f) <= self.lowest_f:
            self.lowest_f, self._lowest = f, (self._batch[key], known)

    def _resized(self, evaluation: Evaluation, size: int) -> Evaluation:
        """A model that has failed may return one NaN for all its residuals, or only some."""
        m = self._residual_count = self._residual_count or size
        if size == m:
            return evaluation
        if math.isfinite(evaluation.f):
            message = f"fun returned {m} residuals at first, and now returns {size}"
            if size > m and not self.workers.has_failures:
                raise UsageError(message)
            warnings.warn(f"{message}; such a point has failed", RunWarning, stacklevel=1)
        derivatives = {
            k: np.full_like(array, np.nan) for k, array in evaluation.derivatives.items()
        }
        n = self.variables.x0.size
        jacobian = None if evaluation.jacobian is None else unknown_jacobian(m, n)
        return Evaluation(derivatives, np.full(m, np.nan), jacobian)
