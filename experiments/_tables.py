"""A table of solvers on sets of problems, and how it is scored."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import geometric_mean
from typing import Any, Literal

from ._jobs import Job, Problem, Store

_DISTINCT_MINIMA = 1e-3  # relative to max(1, |f|)


@dataclass
class Table:
    """Each row's cost relative to the first row's, over the problems that both solve.

    Attributes
    ----------
    shared, rows
        The options of every run; and each solver's label and own options.
    sets
        A column for each of these sets of problems.
    tau : float or None
        If set, solved means f ≤ f_low + τ·(f(x0) − f_low), where f_low is the lowest of any row.
    """

    title: str
    shared: dict[str, Any]
    rows: dict[str, dict[str, Any]]
    sets: dict[str, list[Problem]]
    tau: float | None = None
    measure: Literal["calls", "rounds", "steps"] = "calls"

    def jobs(self) -> Iterator[Job]:
        return (self._job(problem, row) for problem in self._problems for row in self.rows)

    def markdown(self, store: Store) -> str:
        headings = [f"{name} ({len(problems)})" for name, problems in self.sets.items()]
        lines = [["solver", *headings, "worst", "higher", "lower"], ["---"] * (len(headings) + 4)]
        for row in self.rows:
            cells = [self._cell(store, row, problems) for problems in self.sets.values()]
            ratios = self._ratios(store, row, self._problems)
            gaps = [self._gap(store, row, problem) for problem in ratios]
            others = [sum(sign * gap > _DISTINCT_MINIMA for gap in gaps) for sign in (1, -1)]
            worst = max(ratios.values(), default=math.nan)
            lines.append([row, *cells, f"{worst:.2f}", *map(str, others)])
        return f"### {self.title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)

    @property
    def _problems(self) -> list[Problem]:
        return list(dict.fromkeys(p for problems in self.sets.values() for p in problems))

    def _job(self, problem: Problem, row: str) -> Job:
        return Job(problem, self.shared | self.rows[row])

    def _cell(self, store: Store, row: str, problems: list[Problem]) -> str:
        solved = sum(self._cost(store, row, problem) < math.inf for problem in problems)
        ratios = self._ratios(store, row, problems).values()
        return f"{solved}; {geometric_mean(ratios) if ratios else math.nan:.3f}"

    def _ratios(self, store: Store, row: str, problems: list[Problem]) -> dict[Problem, float]:
        rows = row, next(iter(self.rows))
        costs = {problem: [self._cost(store, one, problem) for one in rows] for problem in problems}
        return {p: own / first for p, (own, first) in costs.items() if own + first < math.inf}

    def _cost(self, store: Store, row: str, problem: Problem) -> float:
        outcome = store[self._job(problem, row)]
        if self.tau is None:
            return getattr(outcome, self.measure) if outcome.converged else math.inf
        low = min(f for one in self.rows for _, f in store[self._job(problem, one)].descent)
        goal = low + self.tau * (outcome.descent[0][1] - low)
        return next((calls for calls, f in outcome.descent if f <= goal), math.inf)

    def _gap(self, store: Store, row: str, problem: Problem) -> float:
        rows = row, next(iter(self.rows))
        own, first = (store[self._job(problem, one)].descent[-1][1] for one in rows)
        return (own - first) / max(1.0, abs(first))
