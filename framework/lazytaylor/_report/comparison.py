"""This module finds which solver solved which problem, and at what cost."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from lazytaylor._core.status import UsageError
from lazytaylor._core.study import Run, true_values
from lazytaylor._core.tensors import Array
from lazytaylor._report.intervals import FROM, TO, interval_of_mean
from lazytaylor._report.labels import function_of, label_runs
from lazytaylor._report.reading import Selection

VALUE_TOLERANCE = 1e-7  # Moré and Wild's τ, where runs are judged by f
_DISTINCT_MINIMA = 1e-3  # relative to max(1, |f|); closer values may be one flat minimum
_BROKEN = ("failed", "interrupted", "unfinished")


@dataclass
class Comparison:
    """This is a grid of runs by problem and solver. Of repeated runs, the latest that ended counts.

    With several seeds, a problem with each seed is one of the `problems`. For each of these,
    `instances` has the problem's name without the seed, and the seed.
    """

    problems: list[str]
    solvers: list[str]
    varied: list[str]
    grid: dict[tuple[str, str], Run]
    repeats: int
    by_value: bool
    tau: float
    instances: dict[str, tuple[str, int]]

    @classmethod
    def of(cls, selection: Selection, tau: float | None = None) -> "Comparison":
        runs = selection.runs
        chosen = [selection.chosen[run.id] for run in runs]
        problems, solvers, varied = label_runs(chosen)
        pooled = label_runs([{k: v for k, v in own.items() if k != "seed"} for own in chosen])[0]
        seeds = [int(own["seed"]) if own.get("seed", "").isdecimal() else 0 for own in chosen]
        instances = dict(zip(problems, zip(pooled, seeds, strict=True), strict=True))
        grid: dict[tuple[str, str], Run] = {}
        for place, run in zip(zip(problems, solvers, strict=True), runs, strict=True):
            if place not in grid or run.status not in _BROKEN or grid[place].status in _BROKEN:
                grid[place] = run
        # Solvers without true gradients, or with different stopping tests, can be compared only by
        # f. That needs two solvers, since a single one always attains its own lowest value.
        values_only = any(
            r.params.get("oracle_order") == "0" or "true_f" in r.history for r in runs
        )
        tests = {
            (run.params.get("tol") == "None", p) for run, p in zip(runs, problems, strict=True)
        }
        by_value = (values_only or len(tests) > len(set(problems))) and len(set(solvers)) > 1
        unique = [list(dict.fromkeys(labels)) for labels in (problems, solvers)]
        test = (by_value, VALUE_TOLERANCE) if tau is None else (True, tau)
        return cls(unique[0], unique[1], varied, grid, len(runs) - len(grid), *test, instances)

    def __post_init__(self) -> None:
        functions = {p: function_of(run.params) for (p, _), run in self.grid.items()}
        self.is_one_function = len(set(functions.values())) == 1
        # The bootstrap resamples whole functions, since the seeds of one function are correlated.
        self._unit = {p: p if self.is_one_function else str(f) for p, f in functions.items()}
        self.lowest = dict.fromkeys(self.problems, math.inf)
        for (problem, _), run in self.grid.items():
            if run.history:
                self.lowest[problem] = min(self.lowest[problem], true_values(run.history).min())

    @property
    def seeds(self) -> list[int]:
        """The seed of each of the `problems`."""
        return [self.instances[problem][1] for problem in self.problems]

    @property
    def pooled(self) -> dict[str, list[str]]:
        """For each problem without its seed, the `problems` that repeat it."""
        found: dict[str, list[str]] = {}
        for problem in self.problems:
            found.setdefault(self.instances[problem][0], []).append(problem)
        return found

    def cost(self, problem: str, solver: str, column: str = "oracle_calls") -> float:
        """Return the calls, rounds or seconds that solving it took, or inf for a failure."""
        if self.by_value:
            return self.cost_to_reach(problem, solver, self.tau, column)
        run = self.grid.get((problem, solver))
        if run is None or not run.converged:
            return math.inf
        f = true_values(run.history)
        return math.inf if f[-1] > f[0] else float(run.history[column][-1])

    def costs(self) -> Array:
        """Return the calls, with a row for each solver and a column for each problem."""
        return np.array([[self.cost(p, s) for p in self.problems] for s in self.solvers])

    def cost_to_reach(self, problem: str, solver: str, tau: float, column: str) -> float:
        """Return the cost until f ≤ f_low + τ·(f(x0) − f_low)."""
        run = self.grid.get((problem, solver))
        if run is None or run.status in _BROKEN or not run.history:
            return math.inf
        f, low = true_values(run.history), self.lowest[problem]
        # From an infeasible start f may rise, so there is no decrease to go by.
        scale = max(1.0, abs(low)) if "feasible" in run.history else f[0] - low
        reached = np.flatnonzero(np.isfinite(f) & (f <= low + tau * scale))
        return float(run.history[column][reached[0]]) if reached.size else math.inf

    def reference(self, name: str | None) -> str:
        """Return the solver that ratios refer to, by default the first baseline with a solution.

        If no baseline has solved anything, it is the first solver that has.
        """
        if name is not None and name not in self.solvers:
            raise UsageError.unknown("solver for --reference:", name, self.solvers)
        baselines = (s for (_, s), run in self.grid.items() if "adapter" not in run.params)
        solving = {s for p, s in self.grid if self.cost(p, s) < math.inf}
        return name or next(
            (s for s in (*baselines, *self.solvers) if s in solving), self.solvers[0]
        )

    def summary(self, reference: str) -> list[dict[str, object]]:
        parallel = any(
            run.history["rounds"][-1] < run.calls for run in self.grid.values() if run.history
        )
        ratios = {"calls ratio": "oracle_calls"} | ({"rounds ratio": "rounds"} if parallel else {})
        # A ratio between solvers that had different derivatives must not pass for a fair one.
        unequal = len({run.highest_derivative for run in self.grid.values()} - {None}) > 1
        rows = []
        for solver in self.solvers:
            runs = {p: self.grid[p, solver] for p in self.problems if (p, solver) in self.grid}
            solved = [p for p in runs if math.isfinite(self.cost(p, solver))]
            both = [p for p in solved if math.isfinite(self.cost(p, reference))]
            gaps = [self._gap(p, solver, reference) for p in both]
            failures = Counter(_failure(run) for p, run in runs.items() if p not in solved)
            row: dict[str, object] = {"solver": solver, "runs": len(runs), "solved": len(solved)}
            if unequal:
                orders = {run.highest_derivative for run in runs.values()} - {None}
                row["highest derivative"] = ", ".join(sorted(map(str, orders)))
            row["both solved"] = len(both)
            ends = {}
            for name, column in ratios.items():
                row[name], *interval = self._ratio(both, solver, reference, column)
                ends[name + FROM], ends[name + TO] = interval
            row["higher minimum"] = sum(gap > _DISTINCT_MINIMA for gap in gaps)
            row["lower minimum"] = sum(gap < -_DISTINCT_MINIMA for gap in gaps)
            row["not solved"] = ", ".join(f"{n} {why}" for why, n in failures.most_common())
            rows.append(row | ends)  # last, so that the older columns keep their places
        return rows

    def ranking(self) -> list[dict[str, object]]:
        """Rank the solvers by the number of problems solved, and then by their mean place.

        Ratios would not do: they leave out the problems that a solver fails, so giving up early
        improves them.
        """
        costs = self.costs()
        solved, places = np.isfinite(costs), rankdata(costs, axis=0).mean(axis=1)
        wins = (solved & (costs == costs.min(axis=0))).sum(axis=1)
        scores = list(zip(-solved.sum(axis=1), places, strict=True))
        return [
            {
                "rank": 1 + sum(other < scores[i] for other in scores),
                "solver": self.solvers[i],
                "solved": int(solved[i].sum()),
                "mean place": float(places[i]),
                "fewest calls": int(wins[i]),
            }
            for i in sorted(range(len(scores)), key=scores.__getitem__)
        ]

    def details(self) -> list[dict[str, object]]:
        has_constraints = any("violation" in run.history for run in self.grid.values())
        rows: list[dict[str, object]] = []
        for (problem, solver), run in self.grid.items():
            cost = self.cost(problem, solver)
            last = {name: float(column[-1]) for name, column in run.history.items()}
            last |= {"f": last["true_f"]} if "true_f" in last else {}
            row: dict[str, object] = {"problem": problem, "solver": solver, "status": run.status}
            row["calls to solve"] = int(cost) if math.isfinite(cost) else "not solved"
            row["calls"] = run.calls
            row |= {name: last.get(name, math.nan) for name in ("f", "grad_norm", "seconds")}
            if has_constraints:
                row["violation"] = last.get("violation", 0.0)
            rows.append(row | {"run": run.id})
        return rows

    def _ratio(self, problems: list[str], solver: str, reference: str, column: str) -> list[float]:
        """Return the geometric mean of the cost ratios, and the ends of its interval."""
        if not problems:
            return [math.nan] * 3
        logs = np.log(
            [self.cost(p, solver, column) / self.cost(p, reference, column) for p in problems]
        )
        ends = interval_of_mean(logs, [self._unit[p] for p in problems])
        return [float(np.exp(log)) for log in (logs.mean(), *ends)]

    def _gap(self, problem: str, solver: str, reference: str) -> float:
        ours, theirs = (true_values(self.grid[problem, s].history)[-1] for s in (solver, reference))
        return float((ours - theirs) / max(1.0, abs(theirs)))


def _failure(run: Run) -> str:
    if run.history and run.history.get("feasible", [1])[-1] == 0:
        return "infeasible"
    return "converged higher" if run.converged else run.status
