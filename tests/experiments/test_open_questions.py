"""What the `holder` and `sigma_growth` studies say, on runs made here and on runs made up."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import oracle

import lazytaylor as lt
from lazytaylor.report import Run
from lazytaylor_experiments import lazytaylor_study


def table(study, runs):
    section = lazytaylor_study(study, runs)
    for draw in section.panels.values():
        draw(Figure().subplots())
    return section.table


def holder_run(nu, tol, status, history, near_tol=None, p=2):
    params = {"study": "holder", "oracle": "holder", "order": 2, "tol": tol, "adapter": "paper"}
    params |= {"oracle.p": p, "oracle.nu": nu, "oracle.near_tol": near_tol, "approximator": "fd"}
    return Run("", {key: str(value) for key, value in params.items()}, status, history)


def made_up(calls):
    columns = {"oracle_calls": [1, 2, 3, calls], "f": [1] * 4, "sigma": [np.nan, 1, 1, np.nan]}
    return {name: np.array(column) for name, column in columns.items()}


@pytest.mark.parametrize("nu", [0.25, 1.0])
def test_the_papers_rule_has_the_exponent_of_a_nu_that_it_is_not_told(nu):
    runs = []
    for tol in (1e-6, 1e-7, 1e-8):
        problem = oracle("holder", nu=nu, near_tol=tol)
        result = lt.minimize(problem, method="paper", order=2, tol=tol, max_iter=500)
        runs.append(holder_run(nu, tol, result.status.name.lower(), result.history, tol))
    (row,) = table("holder", runs)
    assert row["bound's exponent"] == {0.25: 1.8, 1.0: 1.5}[nu]
    assert row["exponent"] == pytest.approx(row["bound's exponent"], abs=0.15)
    assert (row["runs"], row["failed runs"]) == ("stretches", 0)


def test_only_the_runs_that_the_exponent_is_for_are_fitted():
    runs = [holder_run(0.5, 1 / k, "converged", made_up(k * k)) for k in (10, 20, 40)]
    runs += [
        holder_run(0.5, 1e-3, "max_calls", made_up(7)),
        holder_run(0.5, 1e-3, "converged", made_up(7), p=3),
        holder_run(0.5, None, "converged", made_up(7)),
        holder_run(0.5, 1e-3, "noise", made_up(7), near_tol=1e-3),
        holder_run(0.5, 1e-4, "max_iter", made_up(7), near_tol=1e-4),  # f has not fallen
    ]
    whole, stretches = table("holder", runs)
    assert (whole["exponent"], whole["exponent of σ"]) == pytest.approx((2, 0))
    assert (whole["calls at least ε"], whole["failed runs"]) == (1600, 1)
    assert math.isnan(stretches["exponent"]) and stretches["failed runs"] == 2


def test_the_held_out_seeds_have_no_say_in_the_choice():
    calls = {None: (40, 10, 1, 1), 3.0: (10, 10, 90, 10), 1.0: (1, None, 1, 1)}
    params = {"study": "sigma_growth", "adapter": "paper", "order": "2", "n": "4"}
    runs = [
        Run(
            "",
            params | {"adapter.sigma_factor": str(factor), "oracle.seed": str(seed)},
            "converged" if count else "max_calls",
            made_up(count or 1),
        )
        for factor, counts in calls.items()
        for seed, count in enumerate(counts)
    ]
    paper, failed, best = (list(row.values()) for row in table("sigma_growth", runs))
    assert paper == [2, "paper's", "paper's", 20, 1, "no"]
    assert best == [2, "3", "paper's", 10, 30, "yes"]
    assert math.isnan(failed[3]) and failed[5] == "no"


def test_laziness_pays_at_order_2_once_sigma_does_not_grow_with_m():
    def calls(**options):
        problem = oracle("log_sum_exp", dataset="random", n=16, seed=7)
        adapter = lt.component("adapter", "paper", **options)
        result = lt.minimize(problem, method="paper", order=2, tol=1e-3, adapter=adapter)
        assert result.success
        return result.ncalls

    assert calls(sigma_factor=33) < 0.7 * calls(block_length=1) < calls()
