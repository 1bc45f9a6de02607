"""A result as text."""

import numpy as np
from scipy.optimize import OptimizeResult

from lazytaylor._core.tensors import Array

_MOST_NAMES = 8


def status_name(result: OptimizeResult) -> str:
    return str(result.status.name.lower())


def summary(result: OptimizeResult) -> str:
    purposes = result.calls_by_purpose
    calls = f"{result.ncalls} ({purposes['step']} steps, {purposes['probe']} probes)"
    if result.nrounds < result.ncalls:
        calls += f" in {result.nrounds} rounds"
    if result.nreplayed:
        calls += f", {result.nreplayed} of them replayed from the journal"
    lines = {
        "status": f"{status_name(result)}: {result.message}",
        "f": f"{result.fun:.8g}",
        "grad_norm": f"{result.grad_norm:.3g}" + " (estimate)" * result.jac_is_estimate,
        "x": _vector(result.x, 6),
        "stderr": _vector(result.stderr, 3) if _has_errors(result) else "",
        "on bounds": _on_bounds(result.get("active_mask", np.zeros(0))),
        "calls": calls,
    }
    return "\n".join(f"{name:<11}{text}" for name, text in lines.items() if text)


def _vector(entries: Array, digits: int) -> str:
    return np.array2string(
        entries, precision=digits, threshold=20, max_line_width=88, prefix=" " * 11
    )


def _has_errors(result: OptimizeResult) -> bool:
    return bool(result.success and not np.isnan(result.get("stderr", np.nan)).all())


def _on_bounds(sides: Array) -> str:
    held = np.flatnonzero(sides)
    named = [f"x[{i}] ({'lower' if sides[i] < 0 else 'upper'})" for i in held[:_MOST_NAMES]]
    return ", ".join(named) + (f" and {len(held) - len(named)} more" * (len(held) > len(named)))
