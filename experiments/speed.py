"""Speed and memory beside SciPy in one run: `python -m lazytaylor_experiments.speed [PART ...]`."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from statistics import geometric_mean, median
from typing import Any

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

import lazytaylor
from lazytaylor import Array

_CALLS, _FEW_CALLS = 200, 60  # the latter at n = 10, where a run is soon over
_PAIRS = 200  # as many as fast keeps at these sizes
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


def _own_times(n: int, bounds: optimize.Bounds | None) -> tuple[float, float]:
    """Of fast and of its peer, over as many calls, and so as many pairs."""
    peer = partial(optimize.minimize, method="BFGS")
    if n > 10 or bounds is not None:
        peer = partial(peer, method="L-BFGS-B", options={"maxcor": _PAIRS, "ftol": 0, "gtol": 0})
    budget, times = _CALLS if n > 10 else _FEW_CALLS, []
    for solve in (peer, lazytaylor.minimize):
        objective = _Rosenbrock(budget)
        x0 = _start(n) if bounds is None else np.minimum(_start(n), bounds.ub)
        total = _timed(solve, objective, x0, jac=True, bounds=bounds)
        budget = objective.calls
        times.append((total - objective.seconds) / budget)
    return times[1], times[0]


def own_time() -> None:
    """Own time per call, beside L-BFGS-B or a plain BFGS at n = 10, on one BLAS thread (median)."""
    for n, repeats in ((10, 31), (100, 5), (1000, 3), (10_000, 3), (100_000, 1)):
        box = optimize.Bounds(-2.0, np.resize([0.9, 2, 2, 2, 2, 2, 2], n))
        for bounds in (None, box):
            with threadpool_limits(1):
                pairs = [_own_times(n, bounds) for _ in range(repeats)]
            ours, theirs = (1e3 * median(times) for times in zip(*pairs, strict=True))
            case = f"n={n}{', bounds' * bool(bounds)}"
            print(f"{case}: fast {ours:.3g} ms, peer {theirs:.3g} ms, ratio {ours / theirs:.3g}")


def sparse_growth() -> None:
    """Time and peak memory of the process with hess_sparsity, beside one factorization (Linux)."""
    script = """
import sys, time, lazytaylor
from scipy import sparse
from scipy.sparse.linalg import splu
from lazytaylor_experiments import _families
make, size = sys.argv[1], int(sys.argv[2])
fun, x0, pattern = _families.surface(size) if make == "surface" else _families.line(make, size)
lazytaylor.minimize("rosenbrock")
matrix = sparse.csc_array(10 * sparse.eye_array(x0.size) - 1.0 * (pattern + pattern.T != 0))
before, began = peak(), time.perf_counter()
splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
factor, room, began = time.perf_counter() - began, peak() - before, time.perf_counter()
result = lazytaylor.minimize(fun, x0, jac=True, hess_sparsity=pattern)
spent = time.perf_counter() - began
print(
    f"{make}, n={x0.size}: {result.status.name} in {result.ncalls} calls and {spent:.2g} s,",
    f"{spent / result.ncalls / factor:.2g} factorizations a call;",
    f"{peak() - before:.0f} MB more, and {room:.0f} MB for a factorization",
)
"""
    for case in (("bratu", 10_000), ("bratu", 100_000), ("surface", 100), ("surface", 316)):
        _in_a_process(script, *case)


def million() -> None:
    """Peak memory of the process at n = 1,000,000, to the default stop (Linux)."""
    script = """
import sys, lazytaylor, numpy as np, scipy.optimize
random, n = np.random.default_rng(0), 1_000_000
weights, centre = 100 ** random.random(n), random.standard_normal(n)

def fun(x):
    away, rises = x - centre, np.diff(x)
    gradient = away * (weights + away**2) - np.diff(rises, prepend=0, append=0)
    return away**2 @ (weights / 2 + away**2 / 4) + rises @ rises / 2, gradient

bounds = scipy.optimize.Bounds(-1, 1) if sys.argv[1] == "with" else None
result = lazytaylor.minimize(fun, np.zeros(n), jac=True, bounds=bounds)
print(f"{sys.argv[1]} bounds: {result.status.name} in {result.ncalls} calls, {peak():.0f} MB")
"""
    for case in ("without", "with"):
        _in_a_process(script, case)


def _in_a_process(script: str, *arguments: object) -> None:
    """The script may call `peak()`. (getrusage would include the parent.)"""
    peak = """
def peak():
    with open("/proc/self/status") as status:
        return int(status.read().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
"""
    command = [sys.executable, "-c", peak + script, *map(str, arguments)]
    print(subprocess.check_output(command, text=True), end="", flush=True)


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
    """Peak memory of the process at p = 3, n = 200 (Linux)."""
    script = """
import sys, lazytaylor
oracle = lazytaylor.component("oracle", "rosenbrock", n=200)
options = {"adapter": {"block_length": 5}, "max_iter": 20}
lazytaylor.minimize(oracle, order=3, method=sys.argv[1], approximator=sys.argv[2], **options)
print(f"p=3, n=200, {sys.argv[1]} with {sys.argv[2]}: {peak():.0f} MB")
"""
    tensors = ("forward_fd", "symmetrized_fd", "quasi_tensor")
    for choice in (*(("paper", name) for name in tensors), ("fast", "hermite")):
        _in_a_process(script, *choice)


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
    every = own_time, sparse_growth, million, lazy_step, parallel, memory, tracking
    parts = {part.__name__: part for part in every}
    for name in sys.argv[1:] or parts:
        if name not in parts:
            sys.exit(str(lazytaylor.UsageError.unknown("part", name, parts)))
        print(f"\n{parts[name].__doc__}")
        parts[name]()


if __name__ == "__main__":
    main()
