"""Many starts. Each runs on a thread of its own, and their calls share the workers."""

import collections
import copy
import dataclasses
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np
import pluggy
from scipy.optimize import OptimizeResult

from lazytaylor._api.options import FitOptions, RunOptions
from lazytaylor._api.problem import Problem
from lazytaylor._api.result import Result, wrap_callback
from lazytaylor._api.run import Run
from lazytaylor._evaluation.journal import Journal
from lazytaylor._evaluation.workers import Workers
from lazytaylor._inference.minima import Endpoint, Landscape, describe_ties, group
from lazytaylor._plugins.assembly import PARTS, Assembly
from lazytaylor._plugins.hooks import hookimpl
from lazytaylor._plugins.registry import new_manager

_MOST_THREADS = 256  # for an executor that does not tell its size
_COUNTS = ("nfev", "njev", "nhev", "njacobians", "ncalls", "nrounds", "nfailed", "nreplayed")


class _Candidate(NamedTuple):
    rank: tuple[int, float, int]  # as in `group`, a fit with fewer residuals does not count
    run: Run
    tape: "_Tape"


def run_starts(
    problem: Problem,
    options: RunOptions,
    assembly: Assembly,
    workers: Workers,
    fit: FitOptions | None,
    journal: Journal | None,
) -> OptimizeResult:
    count, hooks = len(problem.starts), assembly.manager.hook
    failures: dict[int, Exception] = {}
    turn = threading.RLock()  # listeners and callbacks need not be safe for threads

    lanes = int(min(workers.lanes, count, _MOST_THREADS))
    # Only the best start gets intervals, so the listeners hear of it once it is known to be that.
    leader: list[_Candidate] = []

    def go(start: int, lane: Workers) -> OptimizeResult:
        own = dataclasses.replace(assembly, config=dict(assembly.config))
        run = Run(problem, _options_of(start, options, turn), own, lane, fit)
        tape = _Tape(hears_steps=bool(hooks.lazytaylor_step.get_hookimpls()))
        is_live = lanes == 1 and not run.inference_options.is_costly
        try:
            result = run.go(journal, hooks if is_live else tape.hooks, infers=False)
            if result.success and run.inference_options.is_costly:
                with turn:
                    size = np.size(result.get("residuals"))
                    leader.append(_Candidate((-size, result.fun, start), run, tape))
                    leader.sort()
                    tape = leader.pop().tape if len(leader) > 1 else _Tape(False)
        finally:
            with turn:
                tape.play(hooks)
        failures.update({start: run.failure} if run.failure else {})
        return result

    try:
        if lanes == 1:
            results = [go(start, workers) for start in range(count)]
        else:
            results = _side_by_side(go, count, workers, lanes)
        for (*_, start), run, tape in leader:
            if start == _landscape(results).best:
                tape.forget_finish()
                results[start] = run.infer(workers)
    finally:
        for candidate in leader:
            candidate.tape.play(hooks)
    if len(failures) == count:
        failures[0].add_note(f"None of the {count} starts has a value.")
        raise failures[0]
    return _together(results)


def _options_of(start: int, options: RunOptions, turn: Any) -> RunOptions:
    """Components keep a run's state, so each start gets its own."""
    parts = {kind: copy.deepcopy(getattr(options, kind)) for kind in ("method", *PARTS)}
    own = dataclasses.replace(options, start=start, **parts)
    if options.callback:
        callback = wrap_callback(options.callback)

        def in_turn(intermediate_result: OptimizeResult) -> object:
            with turn:
                return callback(OptimizeResult(intermediate_result, start=start))

        own.callback = in_turn
    return own


def _side_by_side(
    go: Callable[[int, Workers], OptimizeResult], count: int, workers: Workers, lanes: int
) -> list[OptimizeResult]:
    """An interrupt, or an error in one start, ends them all."""
    halted = threading.Event()
    threads = ThreadPoolExecutor(lanes, thread_name_prefix="lazytaylor-start")
    try:
        futures = [threads.submit(go, start, workers.lane(halted)) for start in range(count)]
        for future in wait(futures, return_when=FIRST_EXCEPTION).done:
            future.result()
        return [future.result() for future in futures]
    finally:
        halted.set()
        threads.shutdown(cancel_futures=True)


class _Tape:
    """Keeps what a run announces, so that listeners hear one run after another."""

    def __init__(self, hears_steps: bool) -> None:
        self._events: list[tuple[str, Mapping[str, Any]]] = []
        self._hears_steps = hears_steps
        manager = new_manager()
        manager.register(self)
        self.hooks = manager.hook

    def forget_finish(self) -> None:
        self._events.pop()

    def play(self, hooks: pluggy.HookRelay) -> None:
        for name, arguments in self._events:
            getattr(hooks, f"lazytaylor_{name}")(**arguments)

    @hookimpl
    def lazytaylor_start(self, setting: Any, config: Any) -> None:
        self._events.append(("start", {"setting": setting, "config": config}))

    @hookimpl
    def lazytaylor_step(self, record: Any, step: Any) -> None:
        if self._hears_steps:  # a step holds on to its tensor
            self._events.append(("step", {"record": record, "step": step}))

    @hookimpl
    def lazytaylor_block_end(self, block: Any, outcome: Any) -> None:
        self._events.append(("block_end", {"block": block, "outcome": outcome}))

    @hookimpl
    def lazytaylor_finish(self, result: Any) -> None:
        self._events.append(("finish", {"result": result}))


def _landscape(results: list[OptimizeResult]) -> Landscape:
    return group([Endpoint.of(result, result.history) for result in results])


def _together(results: list[OptimizeResult]) -> OptimizeResult:
    """The best start's result, with the counts of all."""
    best, minima, ties = _landscape(results)
    whole = Result(results[best], starts=Results(results))
    whole.message += describe_ties(ties)
    whole.minima = Results(Result(results[m[0]], found_by=sorted(m)) for m in minima)
    whole.update({name: sum(r[name] for r in results) for name in _COUNTS if name in whole})
    for name in ("calls_by_order", "calls_by_purpose"):
        tally = collections.Counter[str]()
        for result in results:
            tally.update(result[name])
        whole[name] = dict(tally)
    return whole


class Results(list[OptimizeResult]):
    """A list that a printed result does not spell out."""

    def __repr__(self) -> str:
        return f"<{len(self)} results>"
