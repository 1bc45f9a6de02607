"""One run of the benchmark; and a store that makes those that it lacks, on every core."""

import hashlib
import json
import math
import os
import sys
import warnings
from collections.abc import Iterable
from concurrent.futures import as_completed
from importlib import import_module, metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from loky import ProcessPoolExecutor

import lazytaylor

from ._families import FAMILIES

_OWN = ("lazytaylor", "lazytaylor_plugins", "lazytaylor_experiments")
_PEERS = {"numpy", "scipy", "fides", "dfo-ls", "nlopt", "optiprofiler"}

Problem = tuple[Any, ...]  # a CUTEst name and a seed; or a family and its arguments


class Job(NamedTuple):
    """`options` are those of `minimize`; with ``per_variable``, a budget in units of n + 1 calls;
    ``pairs`` for a peer; and ``sparse`` to give a family's pattern."""

    problem: Problem
    options: dict[str, Any]

    @property
    def key(self) -> str:
        return json.dumps(self, sort_keys=True)


class Outcome(NamedTuple):
    """`descent` has the calls and f whenever f decreased, beginning with the start."""

    converged: bool
    calls: int
    rounds: int
    steps: int
    descent: list[tuple[int, float]]


class _FreshDifferences(lazytaylor.TensorApproximator):
    """As good as the true third derivative, at every step."""

    def build(self, point: Any, block: Any, oracle: Any) -> lazytaylor.Tensor:
        return lazytaylor.DenseTensor(oracle.differences(point, 3))

    def update(self, step: Any, accepted: bool, oracle: Any) -> Any:
        return self.build(step.trial, step.block, oracle) if accepted else step.model.tensor


def run(job: Job) -> Outcome:
    (name, *arguments), options = job.problem, dict(job.options)
    if family := FAMILIES.get(name):
        fun, x0, pattern = family.make(*arguments)
        options |= {"fun": fun, "x0": x0, "jac": True, "tol": family.tol}
        options |= {"hess_sparsity": pattern} if options.pop("sparse", False) else {}
    else:
        options["fun"] = lazytaylor.component("oracle", "cutest", name=name, seed=arguments[0])
        x0 = options["fun"].start_point
    if "per_variable" in options:
        options["max_calls"] = options.pop("per_variable") * (x0.size + 1)
    if "pairs" in options:
        options["method"] = lazytaylor.component(
            "method", options["method"], pairs=options.pop("pairs")
        )
    if options.get("approximator") == "fresh":
        options["approximator"] = _FreshDifferences()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = lazytaylor.minimize(**options)
    except lazytaylor.UsageError as error:
        if "not finite at x0" not in str(error):  # as it may be at a moved start, for every solver
            raise
        return Outcome(False, 1, 1, 1, [(1, math.nan)])
    calls, f = result.history["oracle_calls"], result.history["f"]
    lower = np.flatnonzero(np.diff(f, prepend=math.inf))
    descent = [(int(calls[row]), float(f[row])) for row in lower]
    steps = result.calls_by_purpose["step"]
    return Outcome(result.success and f[-1] <= f[0], result.ncalls, result.nrounds, steps, descent)


def fingerprint() -> str:
    """Of the code and the peers' versions, so that no table mixes runs of two makes."""
    found = {(d.name.lower(), d.version) for d in metadata.distributions()}
    digest = hashlib.sha256(repr(sorted(pair for pair in found if pair[0] in _PEERS)).encode())
    for package in _OWN:
        for path in sorted(Path(import_module(package).__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


class Store:
    """A line for each run as soon as it ends."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._known: dict[str, Outcome] = {}
        for line in path.read_text(encoding="utf-8").splitlines() if path.exists() else []:
            try:
                key, fields = json.loads(line)
            except ValueError:  # torn by an interrupt
                continue
            self._known[key] = Outcome(*fields)

    def __getitem__(self, job: Job) -> Outcome:
        return self._known[job.key]

    def complete(self, jobs: Iterable[Job]) -> None:
        missing = {job.key: job for job in jobs if job.key not in self._known}
        threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        pool = ProcessPoolExecutor(os.cpu_count(), env=threads)
        try:
            futures = {pool.submit(run, job): key for key, job in missing.items()}
            with self._path.open("a", encoding="utf-8") as file:
                for done, future in enumerate(as_completed(futures), 1):
                    outcome = self._known[futures[future]] = future.result()
                    file.write(f"\n{json.dumps([futures[future], outcome], default=bool)}")
                    file.flush()
                    if sys.stderr.isatty():
                        print(f"{done} of {len(missing)} runs", end="\r", file=sys.stderr)
        finally:
            pool.shutdown(kill_workers=True)
