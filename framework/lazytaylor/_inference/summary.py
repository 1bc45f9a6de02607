"""A result as text."""

import html
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import OptimizeResult

from lazytaylor._core.tensors import Array
from lazytaylor._inference import estimates

_MOST_NAMES, _MOST_ROWS, _MOST_MINIMA = 8, 40, 5


def status_name(result: OptimizeResult) -> str:
    return str(result.status.name.lower())


class Summary(str):
    """Text that a notebook shows as a table, and a prompt without quotes."""

    _html: str

    @classmethod
    def of(cls, result: OptimizeResult) -> "Summary":
        text = cls(summary(result))
        text._html = _as_html(result)
        return text

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def summary(result: OptimizeResult) -> str:
    lines = {name: _joined(rows) for name, rows in _lines(result).items()}
    return "\n".join(f"{name:<11}{text}" for name, text in lines.items() if text)


def _lines(result: OptimizeResult) -> dict[str, list[str]]:
    if "cost" in result:  # `least_squares` has SciPy's names
        result = OptimizeResult(result, fun=result.cost, residuals=result.fun)
    lines = {
        "status": [f"{status_name(result)}: {inert(result.message)}"],
        "f": [f"{result.fun:.8g}"],
        "grad_norm": [f"{result.grad_norm:.3g}" + " (estimate)" * result.jac_is_estimate],
    }
    if "true_fun" in result:
        lines["f"][0] += f" ({result.true_fun:.8g} without the features)"
    if not np.isnan(result.get("edm", np.nan)):
        lines["edm"] = [f"{result.edm:.2g} (goal {result.edm_goal:.2g}, noise {result.noise:.2g})"]
    if result.get("residuals") is not None:
        lines["residuals"] = [str(result.residuals.size)]
    lines["fit"] = [estimates.statistics(result)]
    lines["sigmas"] = [f"{inert(str(k))}: {v:.3g}" for k, v in result.get("sigmas", {}).items()]
    if "names" in result or "intervals" in result:
        lines["params"] = _table(estimates.parameters(result))
    else:
        lines["x"] = [_vector(result.x, 6)]
        lines["stderr"] = [_vector(result.stderr, 3)] if _has_errors(result) else []
        lines["on bounds"] = [_on_bounds(result.get("active_mask", np.zeros(result.x.size)))]
    lines["subject to"] = _first([*_constraints(result.get("constraints", ()))], _MOST_ROWS)
    lines["derived"] = _table(list(estimates.derived(result)))
    if "intervals" in result:
        lines["intervals"] = [f"{100 * result.interval_level:g}%, from the profile likelihood"]
    pairs = [
        f"{inert(a)}, {inert(b)}: {r:+.4f}" for a, b, r in estimates.strong_correlations(result)
    ]
    lines["correlated"] = _first(pairs, _MOST_NAMES)
    if "starts" in result:
        lines["starts"] = _minima(result.starts, result.minima)
    return lines | {"calls": [_calls(result)]}


def _constraints(constraints: Sequence[OptimizeResult]) -> Iterator[str]:
    for one in constraints:
        for i, value in enumerate(one.value):
            notes = ["active"] * bool(one.active[i])
            notes += [f"multiplier {one.multiplier[i]:.4g}"] * bool(abs(one.multiplier[i]) > 0)
            notes += [f"violated by {one.violation[i]:.2g}"] * bool(one.violation[i])
            row = f", row {i}" * (one.value.size > 1)
            yield f"{inert(one.name)}{row} = {value:.6g}" + f" ({', '.join(notes)})" * bool(notes)


def _calls(result: OptimizeResult) -> str:
    purposes = result.calls_by_purpose
    more = f", {purposes['interval']} for intervals" if "interval" in purposes else ""
    calls = f"{result.ncalls} ({purposes['step']} steps, {purposes['probe']} probes{more})"
    if result.nrounds < result.ncalls:
        calls += f" in {result.nrounds} rounds"
    if result.nreplayed:
        calls += f", {result.nreplayed} of them replayed from the journal"
    if failed := result.get("nfailed"):
        calls += f", {failed} of them without a value"
    return calls


def _cells(row: estimates.Estimate) -> list[str]:
    def shown(value: float) -> str:
        return f"{value:.{estimates.digits(value, row.stderr, 6)}g}"

    error = f"± {row.stderr:.3g}" if row.stderr > 0 else ""
    interval = f"[{', '.join(map(shown, row.interval))}]" if row.interval else ""
    return [inert(row.name), shown(row.value), error, interval, row.note]


def _table(rows: list[estimates.Estimate]) -> list[str]:
    cells = list(map(_cells, rows))
    width = max((len(name) for name, *_ in cells[:_MOST_ROWS]), default=0)
    starts = [f"{name:<{width}} = {value} {error}".rstrip() for name, value, error, *_ in cells]
    width = max(map(len, starts[:_MOST_ROWS]), default=0)
    lines = [
        (f"{start:<{width}}  {interval}" if interval else start) + f" ({note})" * bool(note)
        for start, (*_, interval, note) in zip(starts, cells, strict=True)
    ]
    return _first(lines, _MOST_ROWS)


def _as_html(result: OptimizeResult) -> str:
    def row(cells: Sequence[str], tag: str = "td") -> str:
        look = 'style="text-align: left; white-space: pre-line"'
        return f"<tr>{''.join(f'<{tag} {look}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    facts = (
        row([name, "\n".join(rows)])
        for name, rows in _lines(result).items()
        if any(rows) and name not in ("params", "x", "stderr", "on bounds", "derived")
    )
    rows = [*estimates.parameters(result)[:_MOST_ROWS], *estimates.derived(result)]
    head = row(["", "value", "standard error", "interval" * ("intervals" in result), ""], "th")
    body = "".join(row(_cells(estimate)) for estimate in rows)
    return f"<table>{head}{body}</table><table>{''.join(facts)}</table>"


def _first(rows: list[str], most: int) -> list[str]:
    return rows[:most] + [f"and {len(rows) - most} more"] * (len(rows) > most)


def _joined(rows: list[str]) -> str:
    return f"\n{'':11}".join(rows)


def _minima(starts: Sequence[OptimizeResult], minima: Sequence[OptimizeResult]) -> list[str]:
    rows = [f"{len(m.found_by)} at the minimum f = {m.get('cost', m.fun):.8g}" for m in minima]
    if others := minima[_MOST_MINIMA:]:
        count = sum(len(found.found_by) for found in others)
        rows[_MOST_MINIMA:] = [f"{count} at {len(others)} more"]
    grouped = {start for found in minima for start in found.found_by}
    ends = Counter(status_name(run) for run in starts if run.start not in grouped)
    rows += [f"{count} ended as {status}" for status, count in ends.items()]
    return rows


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
