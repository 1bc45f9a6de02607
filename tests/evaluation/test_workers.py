import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from pickle import PicklingError
from unittest.mock import patch

import numpy as np
import pytest
from scipy.optimize import Bounds, rosen, rosen_der

import lazytaylor as lt

X0 = np.resize([-1.2, 1.0], 4)


def iterates(fun=rosen, jac=rosen_der, **options):
    result = lt.minimize(fun, X0, jac=jac, method="paper", keep_iterates=True, **options)
    assert result.success
    return result.history["x"]


@pytest.mark.parametrize("order", [2, 3])
def test_paper_has_the_same_iterates_whatever_the_workers(order):
    alone = iterates(order=order)
    np.testing.assert_array_equal(iterates(order=order, workers=3), alone)
    np.testing.assert_array_equal(iterates(order=order, workers=5), alone)
    for executor in (
        ThreadPoolExecutor(2),
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
    ):
        with executor:
            np.testing.assert_array_equal(iterates(order=order, workers=executor), alone)
            assert executor.submit(abs, -1).result() == 1


def test_processes_take_closures():
    here = os.getpid()

    def elsewhere(x):
        assert os.getpid() != here
        return rosen_der(x)

    in_processes = iterates(lambda x: rosen(x), elsewhere, workers=2, processes=True)
    np.testing.assert_array_equal(in_processes, iterates())
    assert not multiprocessing.active_children()


def test_the_objective_goes_to_the_processes_once():
    class Heavy:
        sent = 0

        def __call__(self, x):
            return rosen(x)

        def __getstate__(self):
            Heavy.sent += 1

    assert iterates(Heavy(), workers=2, processes=True).size and Heavy.sent == 1


def test_an_objective_that_cannot_be_sent_says_so():
    lock = threading.Lock()
    with pytest.raises(PicklingError, match="try threads"):
        lt.minimize(lambda x: lock.locked() + rosen(x), X0, workers=2, processes=True)


def test_workers_may_be_none_or_like_map():
    alone = iterates()
    with multiprocessing.get_context("spawn").Pool(2) as pool, ThreadPoolExecutor(3) as threads:
        for workers in (None, map, pool.map, threads.map, lambda f, xs: [f(x) for x in xs]):
            np.testing.assert_array_equal(iterates(workers=workers), alone)
    with pytest.raises(ValueError, match="workers returned 0 answers"):
        iterates(workers=lambda f, xs: [])


@pytest.mark.parametrize("gradient", [True, False])
def test_fast_sends_a_trial_point_with_its_probes(gradient):
    everyone = threading.Barrier(X0.size + 1, timeout=30)  # breaks unless all are in at once

    def together(x):
        everyone.wait()
        return (rosen(x), rosen_der(x)) if gradient else rosen(x)

    result = lt.minimize(together, X0, jac=gradient, workers=X0.size + 1, max_iter=10, tol=0)
    assert result.ncalls == result.nrounds * (X0.size + 1) and result.nit == 10


@pytest.mark.parametrize("workers", [5, 11])
def test_spare_workers_save_rounds(workers):
    options = {"oracle_order": 1, "tol": 1e-5}
    alone, parallel = (lt.minimize("log_sum_exp", workers=w, **options) for w in (1, workers))
    assert alone.nrounds == alone.ncalls
    assert parallel.success and parallel.nrounds < 0.7 * alone.nrounds
    assert parallel.ncalls == workers * parallel.nrounds - (workers - 1) * (parallel.order == 2)


def test_a_vectorized_oracle_gets_the_probes_as_one_batch():
    batches = []

    def jac(xs):
        batches.append(len(xs))
        return np.array([rosen_der(x) for x in xs])

    batched = iterates(lambda xs: [rosen(x) for x in xs], jac, vectorized=True)
    np.testing.assert_array_equal(batched, iterates())
    assert set(batches) == {1, X0.size}
    with pytest.raises(ValueError, match="vectorized"):
        lt.minimize(np.sum, X0, vectorized=True)


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("processes", [False, True])
def test_an_exception_leaves_no_worker_behind(processes, error):
    def fun(x):
        if x[0] != X0[0]:
            raise error("mine")
        if (x != X0).any():
            time.sleep(1000 if processes else 0.2)
        return rosen(x)

    with pytest.raises(error, match="mine"):
        lt.minimize(fun, X0, workers=3, processes=processes)
    assert not multiprocessing.active_children()
    assert not [t for t in threading.enumerate() if t.name.startswith("lazytaylor")]


def test_worker_processes_do_not_outlive_kill_9():
    script = """
import os, time, lazytaylor
parent = os.getpid()
lazytaylor.minimize(lambda x: os.kill(parent, 9) or time.sleep(100), [1], workers=2, processes=True)
"""
    # The output ends only when the last process that holds it open has gone.
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert done.returncode == -signal.SIGKILL


@pytest.mark.parametrize("solve", [lt.minimize, lt.least_squares])
def test_with_catch_a_crashed_worker_is_one_failed_point(solve):
    def simulate(x):
        if x[0] < 0.9:
            os._exit(1)
        time.sleep(0.02)  # so that the other start's call is in flight
        residuals = np.array([np.arctan(4 * (x[0] - 1)), 1.0])
        return residuals if solve is lt.least_squares else residuals @ residuals

    options = {"bounds": Bounds(0, 3), "starts": 2, "catch": ValueError}
    crashing = solve(simulate, [1.7], workers=2, processes=True, **options)
    with patch("os._exit", side_effect=ValueError):
        raising = solve(simulate, [1.7], **options)
    assert crashing.success and crashing.ncalls == raising.ncalls
    assert crashing.nfailed == raising.nfailed > 0


def test_without_catch_a_crashed_worker_ends_the_run():
    with pytest.raises(BrokenExecutor):
        lt.minimize(lambda x: os._exit(1), X0, workers=2, processes=True)


def test_all_workers_are_those_that_the_affinity_allows():
    cores, listener = os.sched_getaffinity(0), []

    class Listener:
        @lt.hookimpl
        def lazytaylor_start(self, setting):
            listener.append(setting.workers)

    os.sched_setaffinity(0, {min(cores)})
    try:
        lt.minimize(rosen, X0, workers=-1, max_calls=1, listeners=[Listener()])
    finally:
        os.sched_setaffinity(0, cores)
    assert listener == [1]


def test_a_dask_client():
    from distributed import Client

    options = {"n_workers": 1, "threads_per_worker": 5, "dashboard_address": None}
    with Client(processes=False, protocol="tcp://", host="127.0.0.1", **options) as client:
        result = lt.minimize(rosen, X0, jac=rosen_der, workers=client)
    expected = lt.minimize(rosen, X0, jac=rosen_der, workers=5)
    assert result.success and (result.nrounds, result.fun) == (expected.nrounds, expected.fun)
