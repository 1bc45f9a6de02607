"""Worker processes of our own. Each gets the oracle once, when it starts."""

import functools
import os
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any

from lazytaylor._core.oracle import Oracle
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.answers import ask
from lazytaylor._evaluation.evaluation import Evaluation

_BLAS_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_parcels: list[bytes] = []  # in a worker: the pickled oracle


def usable_cores() -> int:
    """Return the cores that CPU affinity and a container's quota leave this process."""
    from loky import cpu_count

    return int(cpu_count())


class Pool(Executor):
    """Each worker is an executor of its own, so that its crash takes down no other call."""

    def __init__(self, oracle: Oracle, width: int) -> None:
        import cloudpickle  # unlike the standard pickle, it can send closures
        from loky import ProcessPoolExecutor

        try:
            parcel = cloudpickle.dumps(oracle)
        except Exception as error:
            raise pickle.PicklingError(
                f"Worker processes need an objective that can be pickled ({error}); try threads."
            ) from error
        threads = str(max(1, usable_cores() // width))
        limits = {name: os.environ.get(name, threads) for name in _BLAS_VARIABLES}
        self._new_worker = functools.partial(
            ProcessPoolExecutor, 1, initializer=_settle, initargs=(parcel, os.getpid()), env=limits
        )
        self._threads = ThreadPoolExecutor(width, thread_name_prefix="lazytaylor")
        self._workers: dict[int, Any] = {}  # by the thread that waits for it
        self._lock, self._is_closed = threading.Lock(), False

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        return self._threads.submit(self._run, functools.partial(task, *arguments, **named))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Kill the workers, whatever they are doing."""
        with self._lock:
            self._is_closed, workers = True, list(self._workers.values())
        for worker in workers:
            worker.shutdown(kill_workers=True)
        self._threads.shutdown(wait, cancel_futures=cancel_futures)

    def _run(self, task: Callable[[], Any]) -> Any:
        thread = threading.get_ident()
        with self._lock:
            if self._is_closed:
                raise CancelledError
            worker = self._workers[thread] = self._workers.get(thread) or self._new_worker()
            future = worker.submit(task)
        try:
            return future.result()
        except BrokenExecutor:
            with self._lock:
                del self._workers[thread]
            raise


def ask_resident(x: Array, orders: Sequence[int]) -> Evaluation:
    return ask(_resident(), x, orders)


@functools.cache
def _resident() -> Oracle:
    """Unpacked by the first call, which can report a failure as an initializer cannot."""
    oracle: Oracle = pickle.loads(_parcels[0])
    _parcels.clear()
    return oracle


def _settle(parcel: bytes, parent: int) -> None:
    _parcels.append(parcel)
    if os.name == "posix":  # elsewhere a launcher may stand between the two
        threading.Thread(target=_follow, args=(parent,), daemon=True).start()


def _follow(parent: int) -> None:
    """After kill -9 nobody is left to end a worker process, so it watches for that itself."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
