"""How long the command keeps a user waiting: `python -m lazytaylor_experiments.startup`."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from statistics import median

_COMMAND = ("-m", "lazytaylor")
_SCIPY, _STORE = "scipy.optimize", "mlflow.store.tracking.sqlalchemy_store"
# A user's Python keeps its bytecode, and a new user has no store.
_UNSET = ("PYTHONDONTWRITEBYTECODE", "MLFLOW_TRACKING_URI")


def _wait(*arguments: str) -> tuple[float, float]:
    """In an empty folder, the seconds until Python's first line of output, and until its end."""
    environment = {name: value for name, value in os.environ.items() if name not in _UNSET}
    environment["MLFLOW_DISABLE_TELEMETRY"] = "true"
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, *arguments],
            cwd=folder,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=errors,
        ) as process:
            assert process.stdout is not None
            process.stdout.readline()
            first = time.perf_counter() - began
            process.stdout.read()
        last = time.perf_counter() - began
        errors.seek(0)
        said = errors.read()
    if process.returncode or "lazytaylor: warning" in said:  # a job that is not tracked is quick
        raise SystemExit(f"python {' '.join(arguments)} failed:\n{said}")
    return first, last


def _round() -> dict[tuple[str, str], tuple[float, float]]:
    """Each wait, and the import that it is set against, measured next to each other."""
    helped = _wait(*_COMMAND, "--help")[1]
    scipy = _wait("-c", f"import {_SCIPY}")[1]
    result, job = _wait(*_COMMAND)
    store = _wait("-c", f"import {_STORE}")[1]
    return {
        ("`lazytaylor --help`", "`scipy.optimize`"): (helped, scipy),
        ("the default job's result on the screen", "`scipy.optimize`"): (result, scipy),
        ("that whole job, which makes the store", "MLflow's SQL store"): (job, store),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    count = parser.parse_args().rounds
    if count < 1:
        parser.error("--rounds must be at least 1")
    _round()  # fills the caches
    rounds = [_round() for _ in range(count)]
    print("| wait | seconds | relative to the import of | median ratio | range |")
    print("| --- | --- | --- | --- | --- |")
    for wait, peer in rounds[0]:
        pairs = [found[wait, peer] for found in rounds]
        ratios = [ours / theirs for ours, theirs in pairs]
        seconds, spread = median(p[0] for p in pairs), f"{min(ratios):.2f} to {max(ratios):.2f}"
        print(f"| {wait} | {seconds:.1f} | {peer} | {median(ratios):.2f} | {spread} |")


if __name__ == "__main__":
    main()
