"""Where and when oracle calls run: in turn, in one batch, on an executor or through a map."""

import copy
import math
import operator
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from functools import cache, partial
from numbers import Real
from typing import Any

import numpy as np

from lazytaylor._core.checks import count
from lazytaylor._core.oracle import Oracle
from lazytaylor._core.status import Status, Stop, UsageError
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation import processes
from lazytaylor._evaluation.answers import ask, ask_batch, describe, real_array
from lazytaylor._evaluation.evaluation import Evaluation, Request
from lazytaylor._evaluation.processes import usable_cores

Receiver = Callable[[Request, Evaluation], None]
_POLL_SECONDS = 0.1
MapLike = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@cache
def _caller(**errors: Any) -> Callable[..., Any]:
    """Return a function that makes a call with these settings for floating-point errors."""
    return np.errstate(**errors)(operator.call)


def _answer(oracle: Oracle, request: Request) -> Evaluation:
    return ask(oracle, request.x, request.orders)


def _answers(map_like: MapLike, oracle: Oracle, requests: Sequence[Request]) -> list[Evaluation]:
    return list(map_like(partial(_answer, oracle), requests))


def _is_dask_client(workers: object) -> bool:
    return hasattr(workers, "get_executor") and hasattr(workers, "nthreads")


def _width_of(pool: object) -> float:
    sizes = (getattr(pool, name, None) for name in ("_max_workers", "num_workers", "_processes"))
    return next((size for size in sizes if isinstance(size, int)), math.inf)


class Workers:
    """Runs requests, hands over each answer as it arrives, and keeps the budget of time.

    `width` is the number of calls that can run at once, inf if the executor does not tell.
    `on_failure` is for a run with `catch`. It gets an error of a worker itself, such as a crash,
    and returns the failed point's answer or raises.
    """

    def __init__(
        self,
        oracle: Oracle,
        workers: int | Executor | MapLike | None,
        processes: bool,
        max_time: float | None,
        on_failure: Callable[[Request, Exception], Evaluation] | None = None,
    ) -> None:
        self.oracle, self._on_failure = oracle, on_failure
        self._processes = processes
        self._max_time = math.inf if max_time is None else max_time
        self._began = time.monotonic()
        self._last_duration = 0.0
        self._as_user = _caller(**np.geterr())  # the engine silences NumPy; the oracle must not be
        self._running: dict[Future[Evaluation], tuple[Request, float]] = {}
        self._owned = workers is None or isinstance(workers, Real)
        self._executor: Executor | None = None
        self._map: MapLike | None = None
        self._halted: threading.Event | None = None
        self.width: float
        if self._owned:
            number = usable_cores() if workers == -1 else workers
            self.width = 1 if number is None else count("workers", number, 1)
        elif _is_dask_client(client := getattr(workers, "__self__", workers)):
            # Its own futures are not the standard library's, and it would reuse equal calls.
            self._executor = client.get_executor(pure=False)  # type: ignore[union-attr]
            self.width = sum(client.nthreads().values()) or math.inf  # type: ignore[union-attr]
        elif hasattr(workers, "submit"):
            self._executor = workers  # type: ignore[assignment]
            self.width = _width_of(workers)
        elif callable(workers):
            self._map = workers
            self.width = 1 if workers is map else _width_of(getattr(workers, "__self__", None))
        else:
            raise UsageError(
                "workers must be a number, a concurrent.futures executor or a function like map, "
                f"not {workers!r}"
            )

    @property
    def has_failures(self) -> bool:
        """Whether the user expects points to fail."""
        return self._on_failure is not None

    @property
    def lanes(self) -> float:
        """How many runs can share these workers. A batch, or a map of unknown make, is for one."""
        return 1 if self.oracle.batched or (self._map and self.width == math.inf) else self.width

    @property
    def own_width(self) -> float:
        """How many calls at once a run may plan for. Beside other runs it has none to spare."""
        return 1 if self._halted else self.width

    def lane(self, halted: threading.Event) -> "Workers":
        """Return the same workers for a run on a thread of its own, which `halted` interrupts."""
        if not self._map:
            self._executor = self._executor or self._new_executor()
        lane = copy.copy(self)
        lane._running, lane._halted = {}, halted
        return lane

    def start_clock(self, at: float = 0.0) -> None:
        self._began = time.monotonic() - at

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def rounds(self, calls: int) -> int:
        """Return the number of rounds that this many independent calls take."""
        return 1 if calls <= self.width or self.oracle.batched else math.ceil(calls / self.width)

    def run(self, requests: Sequence[Request], receive: Receiver) -> None:
        is_plain = self._owned and not (self._processes or self._halted)
        if len(requests) > 1 and self.oracle.batched:
            self._run_batch(requests, receive)
        elif self._map:
            self._run_through_map(self._map, requests, receive)
        elif is_plain and (self.width == 1 or len(requests) == 1):
            self._run_in_turn(requests, receive)
        else:
            self._run_on_executor(requests, receive)

    def evaluate(self, request: Request) -> Evaluation:
        answers: list[Evaluation] = []
        self.run([request], lambda _, answer: answers.append(answer))
        return answers[0]

    def hessian_times(self, x: Array, vector: Array) -> Array:
        """Return the product by `hessp`, in this process: each one depends on the last."""
        self._check_time()
        product = real_array(
            self._as_user(self.oracle.hessian_times, x.copy(), vector.copy()), "hessp"
        )
        if product.size != x.size:
            raise UsageError(f"{describe('hessp')} must have shape {x.shape}, not {product.shape}")
        return product.ravel()

    def close(self) -> None:
        """Leave no worker behind. The user's own executor stays open."""
        if self._owned and self._executor is not None:
            self._executor.shutdown()

    def _check_halt(self) -> None:
        if self._halted and self._halted.is_set():
            raise KeyboardInterrupt

    def _check_time(self) -> float:
        """A call cannot be cut short, so none starts that is expected to end too late."""
        self._check_halt()
        now = self.seconds
        if now + self._last_duration > self._max_time and self._last_duration:
            message = f"The budget of {self._max_time:g} s is spent. Raise max_time to go on."
            raise Stop(Status.MAX_TIME, message)
        return now

    def _run_in_turn(self, requests: Sequence[Request], receive: Receiver) -> None:
        for request in requests:
            began = self._check_time()
            answer = self._as_user(ask, self.oracle, request.x, request.orders)
            self._last_duration = self.seconds - began
            receive(request, answer)

    def _run_batch(self, requests: Sequence[Request], receive: Receiver) -> None:
        began = self._check_time()
        orders = sorted({order for request in requests for order in request.orders})
        answers = self._as_user(ask_batch, self.oracle, np.array([r.x for r in requests]), orders)
        self._last_duration = self.seconds - began
        for request, answer in zip(requests, answers, strict=True):
            receive(request, answer)

    def _run_through_map(
        self, map_like: MapLike, requests: Sequence[Request], receive: Receiver
    ) -> None:
        size = int(min(self.width, len(requests)))  # a round at a time, for journal and clock
        for first in range(0, len(requests), size):
            began, chunk = self._check_time(), requests[first : first + size]
            answers = self._as_user(_answers, map_like, self.oracle, chunk)
            if len(answers) != len(chunk):
                raise UsageError(f"workers returned {len(answers)} answers for {len(chunk)} points")
            self._last_duration = self.seconds - began
            for request, answer in zip(chunk, answers, strict=True):
                receive(request, answer)

    def _run_on_executor(self, requests: Sequence[Request], receive: Receiver) -> None:
        executor = self._executor = self._executor or self._new_executor()
        resident = self._owned and self._processes
        task = processes.ask_resident if resident else partial(ask, self.oracle)
        try:
            for request in requests:
                while len(self._running) >= self.width:
                    self._collect(receive)
                began = self._check_time()
                self._running[executor.submit(task, request.x, request.orders)] = (request, began)
            while self._running:
                self._collect(receive)
        except BaseException as error:
            self._salvage(receive, error)
            raise

    def _collect(self, receive: Receiver) -> None:
        self._check_halt()
        for future in wait(self._running, _POLL_SECONDS, FIRST_COMPLETED).done:
            request, began = self._running.pop(future)
            self._last_duration = self.seconds - began
            error = future.exception()
            if self._on_failure and isinstance(error, Exception):
                receive(request, self._on_failure(request, error))
            else:
                receive(request, future.result())

    def _salvage(self, receive: Receiver, cause: BaseException) -> None:
        """Keep what the calls in flight return. Only our own processes can be killed."""
        running, self._running = self._running, {}
        if self._owned and self._processes and not isinstance(cause, Stop):
            running = {future: task for future, task in running.items() if future.done()}
        running = {future: task for future, task in running.items() if not future.cancel()}
        while isinstance(cause, KeyboardInterrupt | SystemExit):
            self.oracle.abort()
            if not wait(running, _POLL_SECONDS).not_done:
                break
        for future, (request, _) in running.items():
            if future.exception() is None:
                receive(request, future.result())

    def _new_executor(self) -> Executor:
        if self._processes:
            return processes.Pool(self.oracle, int(self.width))
        return ThreadPoolExecutor(int(self.width), thread_name_prefix="lazytaylor")
