"""This module labels each run's problem and solver by the parameters that varied."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

Params = Mapping[str, str]

START_KEYS = ("starts", "start", "seed")
TEST_KEYS = ("tol", "ftol", "curvature_tol")
PROBLEM_KEYS = (
    "problem_name",
    "oracle",
    "features",
    "x0",
    "bounds",
    "constraints",
    "constraint_count",
    "fixed",
    "n",
    *TEST_KEYS,
    *START_KEYS,
)
_BOOKKEEPING = ("tracking", "journal", "study", "keep_iterates", "tensor_error", "blas_threads")
_FIRST = (
    "method",
    "order",
    "approximator",
    "solver",
    "adapter",
    "oracle",
    "oracle.name",
    "workers",
)
_BARE = ("method", "oracle", "oracle.name", "oracle.fun", "oracle.residuals")  # these need no key


def label_runs(runs: Sequence[Params]) -> tuple[list[str], list[str], list[str]]:
    """Return each run's problem and solver, and the parameters that tell runs apart."""
    keys = {key for run in runs for key in run if key.split(".")[0] not in _BOOKKEEPING}
    # n comes last: it mostly follows from something that says more.
    rest = sorted(keys - set(_FIRST), key=lambda key: (key == "n", key))
    ranked = [key for key in _FIRST if key in keys] + rest
    of_problem = [key for key in ranked if key.split(".")[0] in PROBLEM_KEYS]
    problem_keys = _distinguishing(runs, of_problem, [])
    solver_keys = _distinguishing(
        runs, [key for key in ranked if key not in of_problem], problem_keys
    )
    name = "oracle.name" if all("oracle.name" in run for run in runs) else "oracle"
    return (
        _labels(runs, [name, *problem_keys], short=False),
        _labels(runs, ["method", *solver_keys], short=len(solver_keys) > 3),
        problem_keys + solver_keys,
    )


def function_of(run: Params) -> tuple[tuple[str, str], ...]:
    """Return a key for the run's function, regardless of seed, start, bounds and stopping test."""
    own = (pair for pair in run.items() if pair[0].split(".")[0] in ("oracle", "n", "constraints"))
    return tuple(sorted(pair for pair in own if pair[0].split(".")[-1] not in (*START_KEYS, "x0")))


def _distinguishing(runs: Sequence[Params], candidates: list[str], given: list[str]) -> list[str]:
    """Return the keys that do not follow from earlier ones, as options do from a preset's name."""

    def groups(keys: list[str]) -> int:
        return len({tuple(run.get(key) for key in keys) for run in runs})

    kept: list[str] = []
    for key in candidates:
        if groups([*given, *kept, key]) > groups(given + kept):
            kept.append(key)
    return kept


def _labels(runs: Sequence[Params], keys: list[str], short: bool) -> list[str]:
    """Return a label for each run.

    If `short`, as for an ablation, a label names only what differs from most runs of its method.
    """
    keys = list(dict.fromkeys(keys))
    counts = defaultdict[tuple[str | None, str], Counter[str | None]](Counter)
    for run in runs:
        for key in keys:
            counts[run.get("method"), key][run.get(key)] += 1

    def word(run: Params, key: str) -> str:
        value, count = run.get(key), counts[run.get("method"), key]
        if key in _BARE:
            return value or ""
        if short:
            return "" if value == count.most_common(1)[0][0] else f"{key}={value or 'null'}"
        return f"{key}={value}" if value else ""

    words = ([word(run, key) for key in keys] for run in runs)
    return [" ".join(filter(None, label)) or "unnamed" for label in words]
