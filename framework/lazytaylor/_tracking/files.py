"""This module saves a result as files, whose format docs/tracking.md describes."""

import csv
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from lazytaylor._inference.local_model import LocalModel
from lazytaylor._inference.summary import status_name, summary

FORMAT_VERSION = 1
FIT_FILE = "fit.json"
_TOO_LARGE = ("history", "jacobian", "starts", "minima")
_MOST_ENTRIES = 10_000  # of a local model
_OF_OTHERS = ("start", "found_by", "fun", "success", "x", "params", "ncalls")


def save(result: OptimizeResult, folder: Path) -> None:
    """Write result.json and history.csv; summary.txt for a fit, and any iterates.npy."""
    folder.mkdir(parents=True, exist_ok=True)
    fields = {name: plain(value) for name, value in result.items() if name not in _TOO_LARGE}
    fields |= {"format_version": FORMAT_VERSION, "status": status_name(result)}
    for name in ("starts", "minima") if "starts" in result else ():
        fields[name] = [_brief(other) for other in result[name]]
    (folder / "result.json").write_text(json.dumps(fields, indent=1), encoding="utf-8")
    if "aic" in result:
        (folder / "summary.txt").write_text(f"{summary(result)}\n", encoding="utf-8")
    columns = dict(result.history)
    if "x" in columns:
        np.save(folder / "iterates.npy", columns.pop("x"))
    with (folder / "history.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))


def _brief(result: OptimizeResult) -> dict[str, Any]:
    fields = {name: plain(result[name]) for name in _OF_OTHERS if name in result}
    return fields | {"status": status_name(result)}


def plain(value: Any) -> Any:
    """Return the value in JSON's types, with lists for arrays and None for NaN and inf."""
    if isinstance(value, LocalModel):
        return (
            plain(vars(value)) if value.directions.size + value.flat.size <= _MOST_ENTRIES else None
        )
    if isinstance(value, dict):
        return {name: plain(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return list(map(plain, value))
    if isinstance(value, np.ndarray):
        return [plain(entry) for entry in (value if value.ndim > 1 else value.tolist())]
    return None if isinstance(value, float) and not math.isfinite(value) else value
