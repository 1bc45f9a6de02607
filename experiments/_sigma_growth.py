"""Calls against the block length m, with a σ that grows with m and with ones that do not."""

import math
from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes

from lazytaylor.report import Run, Section, line_style

from ._common import (
    block_length,
    calls_against,
    given_block_length,
    group,
    log_scales,
    mean_calls,
    order,
    size,
)

_PAPERS = 0  # in place of a factor or an m that is not given


def _factor(run: Run) -> float:
    given = run.params.get("adapter.sigma_factor", "None")
    return _PAPERS if given == "None" else float(given)


def _choice(run: Run) -> tuple[float, int]:
    return _factor(run), given_block_length(run) or _PAPERS


def _seed(run: Run) -> int:
    return int(run.params.get("oracle.seed", 0))


def _name(value: float) -> str:
    return "paper's" if value == _PAPERS else f"{value:g}"


def _draw(runs: Sequence[Run], factors: list[float], panel: Axes) -> None:
    for factor, same in group(runs, _factor).items():
        label = rf"$\sigma/L$ = {_name(factor)}"
        panel.plot(
            *calls_against(same, block_length), label=label, **line_style(factors.index(factor))
        )
    log_scales(panel, "block length $m$")


def _rows(p: int, runs: Sequence[Run]) -> list[dict[str, object]]:
    seeds = list(group(runs, _seed))
    tuning_seeds = seeds[: (len(seeds) + 1) // 2]
    tuning, held_out = {}, {}
    for choice, same in group(runs, _choice).items():
        halves = group(same, lambda run: _seed(run) in tuning_seeds)
        tuning[choice], held_out[choice] = (
            mean_calls(halves[half]) if half in halves else math.nan for half in (True, False)
        )
    solved = [choice for choice, calls in tuning.items() if not math.isnan(calls)]
    chosen = min(solved, key=tuning.__getitem__, default=None)
    return [
        {
            "p": p,
            "sigma_factor": _name(choice[0]),
            "m": _name(choice[1]),
            "calls on tuning seeds": round(tuning[choice], 0),
            "calls on held-out seeds": round(held_out[choice], 0),
            "chosen": "yes" if choice == chosen else "no",
        }
        for choice in tuning
    ]


def analyse(runs: Sequence[Run]) -> Section:
    factors = list(group(runs, _factor))
    panels = {
        f"p = {p}, n = {n}": partial(_draw, same, factors)
        for (p, n), same in group(runs, lambda run: (order(run), size(run))).items()
    }
    table = [row for p, same in group(runs, order).items() for row in _rows(p, same)]
    text = (
        "Measured calls (geometric mean, left out if any run failed) with the paper's "
        "σ/L = 11(p + 1)m, and with a constant in its place. The curves are over all seeds. The "
        "table is over all n; its choice is made on the first half of the seeds alone."
    )
    return Section("sigma_growth", "Laziness and the size of σ", text, table=table, panels=panels)
