"""A scored job runs a set of problems, and returns their cost for a sweeper to minimize."""

import json
import math
import statistics
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf
from scipy.optimize import OptimizeResult

from lazytaylor._command.axes import Problem, key_of
from lazytaylor._command.invocation import Invocation
from lazytaylor._command.job import job_number, overrides_of, run_problem, seeds_of
from lazytaylor._command.outcome import Outcome
from lazytaylor._core.checks import amount, share
from lazytaylor._core.status import UsageError
from lazytaylor._core.study import Run, true_values
from lazytaylor._inference.summary import status_name
from lazytaylor._plugins.hooks import hookimpl
from lazytaylor._report.reading import read_all

SCORE_FILE = "score.json"
_UNITS = {"calls": "calls", "rounds": "rounds", "time": "s"}


class Scoring(NamedTuple):
    score: str
    held_out: float
    penalty: float

    @classmethod
    def of(cls, config: DictConfig) -> "Scoring":
        if config.score not in list(_UNITS):
            raise UsageError.unknown("score", str(config.score), _UNITS)
        held_out = share("held_out", config.get("held_out"))
        penalty = amount("penalty", config.get("penalty"))
        if not 1 <= penalty < math.inf:
            raise UsageError(f"penalty must be 1 or more, or it would pay to fail; not {penalty}")
        return cls(config.score, held_out, penalty)

    def are_held_out(self, count: int) -> list[bool]:
        """Return which problems are held out, which is the same for every job.

        They are drawn at random, since alternating ones would follow the sweep's last key.
        """
        held = min(max(int(self.held_out * count), self.held_out > 0), count - 1)
        return [bool(place < held) for place in np.random.default_rng(0).permutation(count)]


class _Meter:
    """This listener measures the cost of a problem's runs, without tracking and saving files."""

    def __init__(self) -> None:
        self.spent, self.budget, self._begun = dict.fromkeys(_UNITS, 0.0), 0, time.perf_counter()

    @hookimpl(trylast=True)
    def lazytaylor_start(self, config: Mapping[str, Any]) -> None:
        self.budget += config["max_calls"]
        self._begun = time.perf_counter()

    @hookimpl(wrapper=True, tryfirst=True)
    def lazytaylor_finish(self, result: OptimizeResult):  # type: ignore[no-untyped-def]
        self.spent["time"] += time.perf_counter() - self._begun
        self.spent["calls"] += result.ncalls
        self.spent["rounds"] += result.nrounds
        return (yield)

    def add_stored(self, run: Run) -> None:
        self.budget += int(run.params["max_calls"])
        for name, column in (("calls", "oracle_calls"), ("rounds", "rounds"), ("time", "seconds")):
            self.spent[name] += run.history[column][-1] if run.history else 0

    def cost(self, scoring: Scoring, is_solved: bool) -> float:
        """Return the cost. A failure is charged by its budget, so failing early gains nothing."""
        if is_solved:
            return self.spent[scoring.score]
        each = self.spent["time"] / max(self.spent["rounds"], 1) if scoring.score == "time" else 1
        return scoring.penalty * self.budget * each


def score_job(invocation: Invocation, raw_config: DictConfig) -> float:
    """Return the score, or inf if a run was refused, since NaN would end Optuna's search."""
    hydra, scoring, rows = HydraConfig.get(), Scoring.of(raw_config), []
    folder, problems = Path(hydra.runtime.output_dir), invocation.problems or [Problem([], {})]
    taken = set(map(key_of, problems[0].overrides))
    own = [override for override in overrides_of(hydra) if key_of(override) not in taken]
    for number, is_held_out in enumerate(scoring.are_held_out(len(problems))):
        config = _on_problem(raw_config, problems[number])
        for seed in seeds_of(config):
            outcome, meter = Outcome(folder / f"problem_{number}", job_number(), seed), _Meter()
            overrides = problems[number].overrides
            has_ended = run_problem(invocation, config, own + overrides, outcome, [meter])
            if outcome.result is None and not outcome.reused:
                return math.inf
            status, first_f = _ending(outcome, meter)
            is_solved = has_ended and status == "converged" and outcome.f <= first_f
            row: dict[str, Any] = {
                "problem": " ".join(overrides + [f"seed={seed}"] * (seed is not None))
            }
            row |= {"held_out": is_held_out, "solved": bool(is_solved), "status": status}
            rows.append(row | {"cost": meter.cost(scoring, is_solved)})
    record = {"job": job_number() or 0, "overrides": own, "measure": scoring.score}
    record |= {"score": _mean(rows, False), "score_held_out": _mean(rows, True), "problems": rows}
    (folder / SCORE_FILE).write_text(json.dumps(record, indent=2), encoding="utf-8")
    print(f"#{record['job']} {_line(record)}", flush=True)
    return _mean(rows, False) or math.inf


def _ending(outcome: Outcome, meter: _Meter) -> tuple[str, float]:
    """Return the status and f(x0) of the best start. Reused runs are charged to the meter."""
    if (result := outcome.result) is not None:
        return status_name(result), true_values(result.history)[0]
    assert outcome.tracker
    runs = read_all(outcome.tracker.uri, outcome.reused)
    for run in runs:
        meter.add_stored(run)
    if not (valued := [run for run in runs if run.history]):
        return runs[0].status, math.nan
    best = min(valued, key=lambda run: run.history["f"][-1])
    return best.status, true_values(best.history)[0]


def _on_problem(raw_config: DictConfig, problem: Problem) -> DictConfig:
    whole: Any = OmegaConf.to_container(raw_config)
    config = OmegaConf.create({**whole, **problem.config})
    OmegaConf.copy_cache(raw_config, config)  # ${now:...} must stay what it was
    return config


def _mean(rows: list[dict[str, Any]], held_out: bool) -> float | None:
    costs = [row["cost"] for row in rows if row["held_out"] == held_out]
    return statistics.geometric_mean(costs) if costs else None


def _line(record: Mapping[str, Any]) -> str:
    parts = []
    for key, name, held_out in (("score", "score", False), ("score_held_out", "held out", True)):
        if solved := [row["solved"] for row in record["problems"] if row["held_out"] == held_out]:
            mean = f"{record[key]:.4g} {_UNITS[record['measure']]}"
            parts.append(f"{name} {mean} ({sum(solved)} of {len(solved)} solved)")
    return ", ".join(parts)


def read_scores(files: Iterable[Path]) -> list[dict[str, Any]]:
    records = (json.loads(file.read_text(encoding="utf-8")) for file in files)
    return sorted(records, key=lambda record: record["job"])


def best_of(records: list[dict[str, Any]]) -> str:
    """Describe the job with the best score. The held-out problems play no part in the choice."""
    best = min(records, key=lambda record: record["score"])
    own = [o for o in best["overrides"] if not all(o in other["overrides"] for other in records)]
    return " ".join(["best:", f"#{best['job']}", *own]) + f": {_line(best)}"
