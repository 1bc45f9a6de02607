"""Calls against the number of variables."""

from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes

from lazytaylor.report import Run, Section, line_style

from ._common import (
    bound_style,
    calls_against,
    fit_exponent,
    given_block_length,
    group,
    log_scales,
    order,
    size,
)


def _variant(run: Run) -> str:
    given = given_block_length(run)
    return "lazy" if given is None else f"m = {given}"


def _exponent(p: int, variant: str) -> float:
    return 1 / p if variant == "lazy" else 1.0


def _draw(p: int, runs: Sequence[Run], variants: list[str], panel: Axes) -> None:
    for variant, same in group(runs, _variant).items():
        (n, calls), index = calls_against(same, size), variants.index(variant)
        panel.plot(n, calls, label=variant, **line_style(index))
        bound = calls[0] * (n / n[0]) ** _exponent(p, variant)
        panel.plot(n, bound, label=f"bound's slope, {variant}", **bound_style(index))
    log_scales(panel, "variables $n$")


def analyse(runs: Sequence[Run]) -> Section:
    panels, table = {}, []
    for p, of_order in group(runs, order).items():
        panels[f"p = {p}"] = partial(_draw, p, of_order, list(group(runs, _variant)))
        for variant, same in group(of_order, _variant).items():
            row: dict[str, object] = {"p": p, "variant": variant}
            row |= {"bound's exponent": _exponent(p, variant)} | fit_exponent(same, size)
            calls = calls_against(same, size)[1]
            table.append(row | {"calls at largest n": float(calls[-1].round())})
    text = (
        "Measured calls (geometric mean over seeds) beside the bound's n^(1/p) for the "
        "paper's m and n for a fixed m, scaled to meet them at the least n (faint). The exponent "
        "is a least-squares fit to the runs that converged."
    )
    return Section("dimension", "Calls against dimension", text, table=table, panels=panels)
