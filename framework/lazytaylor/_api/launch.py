"""From an oracle and its options to a result: open what the runs share, and run one or many."""

from collections.abc import Collection
from contextlib import AbstractContextManager, closing, nullcontext
from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult

from lazytaylor._api.catching import failed_point
from lazytaylor._api.features import chosen_features
from lazytaylor._api.options import FitOptions, RunOptions
from lazytaylor._api.problem import Problem, pose
from lazytaylor._api.run import Run
from lazytaylor._api.starts import run_starts
from lazytaylor._core.oracle import Oracle
from lazytaylor._evaluation.journal import Journal
from lazytaylor._evaluation.workers import Workers
from lazytaylor._plugins.assembly import Assembly


def launch(
    oracle: Oracle,
    x0: Any,
    options: RunOptions,
    assembly: Assembly,
    fit: FitOptions | None = None,
) -> OptimizeResult:
    features = chosen_features(assembly.manager, options.features, options.seed or 0)
    problem = pose(oracle, x0, options, features)
    kinds = problem.failures
    on_failure = partial(failed_point, problem.oracle, kinds, problem.starts) if kinds else None
    workers = Workers(
        problem.oracle, options.workers, options.processes, options.max_time, on_failure
    )
    return solve(problem, options, assembly, workers, fit)


def solve(
    problem: Problem,
    options: RunOptions,
    assembly: Assembly,
    workers: Workers,
    fit: FitOptions | None,
) -> OptimizeResult:
    start = options.start
    with closing(workers):
        if options.starts and start is None and options.from_result is None:
            with _journal(problem, options, range(options.starts)) as journal:
                return run_starts(problem, options, assembly, workers, fit, journal)
        run = Run(problem, options, assembly, workers, fit)
        with _journal(problem, options, None if start is None else [start]) as journal:
            return run.go(journal, assembly.manager.hook)


def _journal(
    problem: Problem, options: RunOptions, starts: Collection[int] | None
) -> AbstractContextManager[Journal | None]:
    if options.journal is None:
        return nullcontext()
    terms = problem.x0, problem.oracle, problem.box, starts, options.check_journal
    return closing(Journal(options.journal, *terms))
