"""Speed and memory beside SciPy in one run: `python -m lazytaylor_experiments.speed [PART ...]`."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from statistics import geometric_mean, median
from typing import Any

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

import lazytaylor
from lazytaylor import Array

_CALLS = 60
_WAIT = 0.03


class _Done(Exception):
    pass


class _Rosenbrock:
    """Counts its calls and its own time, and ends any solver by the same rule."""

    def __init__(self, budget: float = np.inf, wait: float = 0.0) -> None:
        self.calls, self.seconds, self._budget, self._wait = 0, 0.0, budget, wait

    def __call__(self, x: Array) -> tuple[float, Array]:
        if self.calls >= self._budget:
            raise _Done
        began = time.perf_counter()
        if self._wait:
            time.sleep(self._wait)
        answer = optimize.rosen(x), optimize.rosen_der(x)
        self.calls += 1
        self.seconds += time.perf_counter() - began
        return answer


def _start(n: int) -> Array:
    return np.resize([-1.2, 1.0], n)


def _timed(solve: Callable[..., Any], *args: Any, **options: Any) -> float:
    began = time.perf_counter()
    with suppress(_Done):
        solve(*args, **options)
    return time.perf_counter() - began


def _own_time(solve: Callable[..., Any], n: int, **options: Any) -> float:
    objective = _Rosenbrock(_CALLS)
    total = _timed(solve, objective, _start(n), jac=True, **options)
    return (total - objective.seconds) / objective.calls


def own_time() -> None:
    """Own time per call of fast, over 60 calls, with one BLAS thread (median of the repeats)."""
    cases = ((10, "BFGS", 31), (500, "BFGS", 5), (2000, "BFGS", 1), (100_000, "L-BFGS-B", 5))
    with threadpool_limits(1):
        for n, peer, repeats in cases:
            pairs = [
                (_own_time(lazytaylor.minimize, n), _own_time(optimize.minimize, n, method=peer))
                for _ in range(repeats)
            ]
            ours, theirs = (1e3 * median(times) for times in zip(*pairs, strict=True))
            print(f"n={n}: fast {ours:.3g} ms, {peer} {theirs:.3g} ms, ratio {ours / theirs:.3g}")


def lazy_step() -> None:
    """paper at p = 2: a lazy step beside the block's one factorization, with one BLAS thread."""
    with threadpool_limits(1):
        for n in (500, 1000, 2000):
            oracle = lazytaylor.component("oracle", "rosenbrock", n=n)
            history = lazytaylor.minimize(oracle, method="paper", order=2, max_iter=30).history
            step = np.median(np.diff(history["seconds"][1:]))
            whole = _timed(np.linalg.eigh, optimize.rosen_hess(_start(n)))
            print(f"n={n}: step {1e3 * step:.3g} ms, ratio to one eigh {step / whole:.3g}")


def parallel() -> None:
    """Wall time to a gradient norm of 1e-5 with n + 1 workers, on an oracle that waits 30 ms."""
    ratios = []
    for n in (2, 5, 10, 20, 40):
        peer_options = {"method": "BFGS", "options": {"gtol": 1e-5, "norm": 2}}
        options = {"jac": True, "tol": 1e-5, "workers": n + 1}
        ours = _timed(lazytaylor.minimize, _Rosenbrock(wait=_WAIT), _start(n), **options)
        theirs = _timed(
            optimize.minimize, _Rosenbrock(wait=_WAIT), _start(n), jac=True, **peer_options
        )
        ratios.append(ours / theirs)
        print(f"n={n}: fast {ours:.2f} s, BFGS {theirs:.2f} s, ratio {ratios[-1]:.2f}")
    print(f"geometric mean {geometric_mean(ratios):.2f}")


def memory() -> None:
    """Peak memory: of the arrays at n = 100,000, and of the process at p = 3, n = 200 (Linux)."""
    peaks = []
    for solve, options in ((lazytaylor.minimize, {}), (optimize.minimize, {"method": "L-BFGS-B"})):
        tracemalloc.start()
        _own_time(solve, 100_000, **options)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    print(f"fast {peaks[0]:.0f} MB, L-BFGS-B {peaks[1]:.0f} MB, ratio {peaks[0] / peaks[1]:.2f}")
    script = """
import pathlib, sys, lazytaylor
oracle = lazytaylor.component("oracle", "rosenbrock", n=200)
options = {"adapter": {"block_length": 5}, "max_iter": 20}
lazytaylor.minimize(oracle, order=3, method=sys.argv[1], approximator=sys.argv[2], **options)
status = pathlib.Path("/proc/self/status").read_text()  # getrusage would include the parent
print(int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6)
"""
    tensors = ("forward_fd", "symmetrized_fd", "quasi_tensor")
    for choice in (*(("paper", name) for name in tensors), ("fast", "hermite")):
        peak = float(subprocess.check_output([sys.executable, "-c", script, *choice]))
        print(f"p=3, n=200, {' with '.join(choice)}: {peak:.0f} MB")


def tracking() -> None:
    """What tracking to SQLite adds to a run after the first (median of 9)."""
    with tempfile.TemporaryDirectory() as folder:
        tracker = lazytaylor.Tracker(f"sqlite:///{folder}/mlflow.db")
        lazytaylor.minimize("alpha_pinene", listeners=[tracker])
        for options in (
            {},
            {"method": "paper"},
            {"method": "paper", "order": 1, "max_calls": 9000},
        ):
            steps = len(lazytaylor.minimize("rosenbrock", **options).history["f"])
            added = median(
                _timed(lazytaylor.minimize, "rosenbrock", listeners=[tracker], **options)
                - _timed(lazytaylor.minimize, "rosenbrock", **options)
                for _ in range(9)
            )
            print(f"{steps} steps: {added:.3f} s")


def main() -> None:
    parts = {part.__name__: part for part in (own_time, lazy_step, parallel, memory, tracking)}
    for name in sys.argv[1:] or parts:
        if name not in parts:
            sys.exit(str(lazytaylor.UsageError.unknown("part", name, parts)))
        print(f"\n{parts[name].__doc__}")
        parts[name]()


if __name__ == "__main__":
    main()
