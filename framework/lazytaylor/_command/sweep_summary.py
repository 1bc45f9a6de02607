"""This module logs a summary of a sweep's jobs to the sweep's own run."""

import re
from collections import Counter, defaultdict
from typing import Any

from lazytaylor._inference.summary import inert
from lazytaylor._report.labels import label_runs
from lazytaylor._report.reading import chosen_params
from lazytaylor._tracking import store
from lazytaylor._tracking.writer import now

_DESCRIPTION = "mlflow.note.content"
_LENGTH = 4500  # some stores take 5,000 characters in a tag


def summarize(client: Any, sweep_id: str, runs: list[Any]) -> None:
    from mlflow.entities import Metric, RunTag

    if not runs:
        return
    # Names of their own, so that a search by f or by calls still finds only runs.
    totals = {"sweep_runs": len(runs), "sweep_converged": _statuses(runs)["converged"]}
    totals["sweep_calls"] = _calls(runs)
    client.log_batch(
        sweep_id,
        metrics=[Metric(name, value, now(), 0) for name, value in totals.items()],
        tags=[RunTag(_DESCRIPTION, _table(runs))],
    )


def describe_reuse(sweep_id: str, runs: list[Any]) -> str:
    """Return how many of a sweep's runs were reused, and why the others were made."""
    made = [run.data.tags for run in runs if run.data.tags.get(store.SWEEP) == sweep_id]
    reasons = Counter(tags.get(store.NOT_REUSED, "the job was refused") for tags in made)
    lines = [f"  {count} because {inert(reason)}" for reason, count in reasons.most_common()]
    return "\n".join([f"runs: {len(runs) - len(made)} reused, {len(made)} made", *lines])


def log_scores(client: Any, sweep_id: str, scores: list[dict[str, Any]]) -> None:
    """Log the scores as curves against the job's number."""
    from mlflow.entities import Metric

    for name in ("score", "score_held_out"):
        metrics = [Metric(name, job[name], now(), job["job"]) for job in scores if job[name]]
        if metrics:
            client.log_batch(sweep_id, metrics=metrics)


def _table(runs: list[Any]) -> str:
    """Return a Markdown table with a row for each solver."""
    by_solver = defaultdict[str, list[Any]](list)
    for solver, run in zip(label_runs([chosen_params(run) for run in runs])[1], runs, strict=True):
        by_solver[solver].append(run)
    text = _row("solver", "runs", "calls in all", "lowest f") + "| :-- " * 4 + "|\n"
    for solver, own in by_solver.items():
        statuses = ", ".join(f"{count} {name}" for name, count in _statuses(own).most_common())
        values = [run.data.metrics["f"] for run in own if "f" in run.data.metrics]
        lowest = f"{min(values):.8g}" if values else ""
        row = _row(_literal(solver), _literal(statuses), str(_calls(own)), lowest)
        if len(text + row) > _LENGTH:
            return f"{text}\n`lazytaylor report` has all {len(by_solver)} solvers."
        text += row
    return text


def _row(*cells: str) -> str:
    return "".join(f"| {cell}&emsp; " for cell in cells) + "|\n"  # MLflow pads no cell


def _statuses(runs: list[Any]) -> Counter[str]:
    return Counter(run.data.tags.get(store.STATUS, "unfinished") for run in runs)


def _calls(runs: list[Any]) -> int:
    return int(sum(run.data.metrics.get("oracle_calls", 0) for run in runs))


def _literal(text: str) -> str:
    return re.sub(r"[^\w ,.=-]|_", lambda match: f"&#{ord(match[0])};", text)
