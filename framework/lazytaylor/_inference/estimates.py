"""A result's parameters and derived quantities as rows, and its strong correlations.

It reads a result or the contents of its file, in which NaN and inf have become None.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.variables import label

FITTED = "fitted curves"  # the derived quantity that the command adds, for their band
STRONG = 0.8  # a correlation
_MOST_ENTRIES = 8  # of a derived array that gets a row for each
_ENDS = {"bound": "at a bound", "open": "open", "not_found": "not found"}


class Estimate(NamedTuple):
    """`stderr` is NaN if it is not known, and `interval` is None if there is none."""

    name: str
    value: float
    stderr: float
    interval: tuple[float, float] | None
    note: str


def quantile_of(level: float, dof: int | None) -> float:
    """Return the two-sided normal quantile, or Student's for an estimated variance."""
    share = (1 + level) / 2
    return float(ndtri(share) if dof is None else stdtrit(dof, share))


def digits(value: float, stderr: float, least: int) -> int:
    """Return the significant digits that a value needs to reach the second one of its error."""
    if not (0 < stderr < math.inf and 0 < abs(value) < math.inf):
        return least
    return min(
        max(least, math.floor(math.log10(abs(value))) - math.floor(math.log10(stderr)) + 2), 17
    )


def parameters(result: Mapping[str, Any]) -> list[Estimate]:
    x = np.array(result["x"], float)
    stderr = np.array(result.get("stderr", np.full(x.size, np.nan)), float)
    is_loose = np.array(result.get("undetermined", ()), float).reshape(-1, x.size).any(axis=0)
    stderr = np.where(result["success"], np.where(is_loose, np.inf, stderr), np.nan)
    sides, rows = result.get("active_mask", np.zeros(x.size)), []
    for i, value in enumerate(x.tolist()):
        interval, notes = None, ["on a bound" if stderr[i] else "fixed"] * bool(sides[i])
        notes = (
            notes
            if "stderr" in result and result["success"]
            else ["on a bound, or fixed"] * len(notes)
        )
        if "intervals" in result:
            interval, more = _interval(result["intervals"][i], result["interval_status"][i])
            notes += more
        name = label(result.get("names"), i)
        rows.append(Estimate(name, value, float(stderr[i]), interval, "; ".join(notes)))
    return rows


def derived(result: Mapping[str, Any]) -> Iterator[Estimate]:
    for name, found in result.get("derived", {}).items():
        values, errors = (np.array(found[key], float) for key in ("value", "stderr"))
        for index in (
            np.ndindex(values.shape) if values.size <= _MOST_ENTRIES and name != FITTED else ()
        ):
            interval, notes = None, list[str]()
            if "interval" in found:
                ends, statuses = (
                    np.array(found["interval"], float),
                    np.array(found["interval_status"]),
                )
                interval, notes = _interval(ends[index], statuses[index])
            entry = f"{name}{list(index) or ''}"
            yield Estimate(
                entry, float(values[index]), float(errors[index]), interval, "; ".join(notes)
            )


def _interval(ends: Any, statuses: Any) -> tuple[tuple[float, float] | None, list[str]]:
    if statuses[0] in ("", "fixed"):
        return None, []
    found, notes = np.array(ends, float).tolist(), []
    for i, (side, infinity) in enumerate((("lower", -math.inf), ("upper", math.inf))):
        found[i] = infinity if statuses[i] == "open" and math.isnan(found[i]) else found[i]
        notes += [f"{side} end {_ENDS[statuses[i]]}"] if statuses[i] in _ENDS else []
    return (found[0], found[1]), notes


@np.errstate(all="ignore")
def correlations(result: Mapping[str, Any]) -> tuple[list[str], Array]:
    """Return the parameters that have a finite error above 0, and their correlation matrix."""
    if result.get("cov") is None or not result["success"]:
        return [], np.empty((0, 0))
    cov = np.array(result["cov"], float)
    stderr = np.sqrt(cov.diagonal())
    kept = np.flatnonzero((stderr > 0) & (stderr < math.inf))
    matrix = (cov / stderr / stderr[:, None])[np.ix_(kept, kept)]
    return [label(result.get("names"), int(i)) for i in kept], matrix


def strong_correlations(result: Mapping[str, Any]) -> list[tuple[str, str, float]]:
    """Return the pairs, the strongest first."""
    names, matrix = correlations(result)
    pairs = np.argwhere(np.abs(np.triu(matrix, 1)) >= STRONG)
    return sorted(((names[i], names[j], matrix[i, j]) for i, j in pairs), key=lambda p: -abs(p[2]))


def statistics(result: Mapping[str, Any]) -> str:
    """Return χ² with its degrees of freedom, AIC and BIC, as far as they are known."""
    known = {k: result[k] for k in ("aic", "bic") if result.get(k) is not None}
    parts = [f"{k.upper()} = {value:.6g}" for k, value in known.items() if math.isfinite(value)]
    if result.get("chi2") is not None:  # which means nothing once each set has its own variance
        chi2 = f"χ² = {result['chi2']:.6g} with " * ("sigmas" not in result)
        parts.insert(0, f"{chi2}{result['dof']} degrees of freedom")
    return ", ".join(parts) if result["success"] else ""
