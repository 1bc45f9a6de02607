"""A result as text."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.optimize import OptimizeResult

from lazytaylor._core.tensors import Array

_MOST_NAMES, _MOST_ROWS, _MOST_MINIMA = 8, 40, 5


def status_name(result: OptimizeResult) -> str:
    return str(result.status.name.lower())


def summary(result: OptimizeResult) -> str:
    purposes = result.calls_by_purpose
    calls = f"{result.ncalls} ({purposes['step']} steps, {purposes['probe']} probes)"
    if result.nrounds < result.ncalls:
        calls += f" in {result.nrounds} rounds"
    if result.nreplayed:
        calls += f", {result.nreplayed} of them replayed from the journal"
    if failed := result.get("nfailed"):
        calls += f", {failed} of them without a value"
    errors = result.stderr if _has_errors(result) else None
    sides = result.get("active_mask", np.zeros(result.x.size))
    lines = {
        "status": f"{status_name(result)}: {inert(result.message)}",
        "f": f"{result.fun:.8g}",
        "grad_norm": f"{result.grad_norm:.3g}" + " (estimate)" * result.jac_is_estimate,
    }
    if "true_fun" in result:
        lines["f"] += f" ({result.true_fun:.8g} without the features)"
    if not np.isnan(result.get("edm", np.nan)):
        lines["edm"] = f"{result.edm:.2g} (goal {result.edm_goal:.2g}, noise {result.noise:.2g})"
    if result.get("residuals") is not None:
        lines["residuals"] = str(result.residuals.size)
    if "names" in result:
        lines["params"] = _table(result.names, result.x, errors, sides)
    else:
        lines["x"] = _vector(result.x, 6)
        lines["stderr"] = "" if errors is None else _vector(errors, 3)
        lines["on bounds"] = _on_bounds(sides)
    if "starts" in result:
        lines["starts"] = _minima(result.starts, result.minima)
    lines["calls"] = calls
    return "\n".join(f"{name:<11}{text}" for name, text in lines.items() if text)


def _table(names: Sequence[str], x: Array, errors: Array | None, sides: Array) -> str:
    shown = [inert(name) for name in names[:_MOST_ROWS]]
    width = max(map(len, shown))
    rows = [
        f"{name:<{width}} = {x[i]:.6g}"
        + (f" ± {errors[i]:.3g}" if errors is not None and errors[i] else "")
        + " (on a bound, or fixed)" * bool(sides[i])
        for i, name in enumerate(shown)
    ]
    rows += [f"and {len(names) - len(shown)} more"] * (len(names) > len(shown))
    return f"\n{'':11}".join(rows)


def _minima(starts: Sequence[OptimizeResult], minima: Sequence[OptimizeResult]) -> str:
    rows = [f"{len(found.found_by)} at the minimum f = {found.fun:.8g}" for found in minima]
    if others := minima[_MOST_MINIMA:]:
        count = sum(len(found.found_by) for found in others)
        rows[_MOST_MINIMA:] = [f"{count} at {len(others)} more"]
    grouped = {start for found in minima for start in found.found_by}
    ends = Counter(status_name(run) for run in starts if run.start not in grouped)
    rows += [f"{count} ended as {status}" for status, count in ends.items()]
    return f"\n{'':11}".join(rows)


def inert(text: str) -> str:
    """Return the text with control characters escaped, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _vector(entries: Array, digits: int) -> str:
    return np.array2string(
        entries, precision=digits, threshold=20, max_line_width=88, prefix=" " * 11
    )


def _has_errors(result: OptimizeResult) -> bool:
    return bool(result.success and not np.isnan(result.get("stderr", np.nan)).all())


def _on_bounds(sides: Array) -> str:
    active = np.flatnonzero(sides)
    named = [f"x[{i}] ({'lower' if sides[i] < 0 else 'upper'})" for i in active[:_MOST_NAMES]]
    return ", ".join(named) + (f" and {len(active) - len(named)} more" * (len(active) > len(named)))
