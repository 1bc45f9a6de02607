"""Worker processes of our own. Each gets the oracle once, when it starts."""

import functools
import os
import pickle
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Executor

from lazytaylor._core.oracle import Oracle
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.answers import ask
from lazytaylor._evaluation.evaluation import Evaluation

_BLAS_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_parcels: list[bytes] = []  # in a worker: the pickled oracle


def pool(oracle: Oracle, width: int) -> Executor:
    import cloudpickle  # unlike the standard pickle, it can send closures
    from loky import ProcessPoolExecutor

    try:
        parcel = cloudpickle.dumps(oracle)
    except Exception as error:
        raise pickle.PicklingError(
            f"Worker processes need an objective that can be pickled ({error}); try threads."
        ) from error
    threads = str(max(1, (os.cpu_count() or 1) // width))
    limits = {name: os.environ.get(name, threads) for name in _BLAS_VARIABLES}
    executor: Executor = ProcessPoolExecutor(
        width, initializer=_settle, initargs=(parcel, os.getpid()), env=limits
    )
    return executor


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
