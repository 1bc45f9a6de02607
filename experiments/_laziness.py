"""Calls against the block length m."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from lazytaylor.report import Run, Section, line_style

from ._common import block_length, bound_style, calls_against, group, log_scales, order, size


def _draw(p: int, runs: Sequence[Run], sizes: list[int], panel: Axes) -> None:
    for n, same in group(runs, size).items():
        (m, calls), index = calls_against(same, block_length), sizes.index(n)
        look, factor = line_style(index), (m + n) / m ** ((p - 1) / p)
        panel.plot(m, calls, label=f"n = {n}", **look)
        panel.plot(m, factor * calls[0] / factor[0], **bound_style(index))
        look.update(marker="", linewidth=0.6, alpha=0.6)
        panel.axvline((p - 1) * n + 1, **look)
    log_scales(panel, "block length $m$")


def _row(p: int, n: int, runs: Sequence[Run]) -> dict[str, object]:
    m, calls = calls_against(runs, block_length)
    chosen = (p - 1) * n + 1
    best = int(np.argmin(np.nan_to_num(calls, nan=math.inf)))
    nearest = int(np.argmin(np.abs(np.log(m / chosen))))
    return {
        "p": p,
        "n": n,
        "paper's m": chosen,
        "best m": int(m[best]),
        "calls at best m": float(calls[best].round()),
        "calls near paper's m": float(calls[nearest].round()),
        "calls at least m": float(calls[0].round()),
        "failed runs": sum(not run.converged for run in runs),
    }


def analyse(runs: Sequence[Run]) -> Section:
    panels, table = {}, []
    for p, of_order in group(runs, order).items():
        panels[f"p = {p}"] = partial(_draw, p, of_order, list(group(runs, size)))
        table += [_row(p, n, same) for n, same in group(of_order, size).items()]
    text = (
        "Measured calls (geometric mean over seeds, left out if any failed) beside the "
        "bound's factor (m + n)/m^((p−1)/p), scaled to meet them at the least m (faint). "
        "Vertical lines mark the paper's m = (p − 1)n + 1."
    )
    return Section("laziness", "Calls against laziness", text, table=table, panels=panels)
