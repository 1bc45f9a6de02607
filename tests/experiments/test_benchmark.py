import sys

import numpy as np
import pytest

from lazytaylor_experiments import _jobs, benchmark, constrained, everyday, intervals, noisy, warm
from lazytaylor_experiments._families import FAMILIES
from lazytaylor_experiments._jobs import Job, Outcome, Store
from lazytaylor_experiments._parts import PARTS
from lazytaylor_experiments._tables import Table

MEMBERS = [(name, f.members[0]) for name, f in FAMILIES.items() if name != "line"]
MEMBERS += [("line", arguments) for arguments in FAMILIES["line"].members[::2]]


@pytest.mark.parametrize(("name", "arguments"), MEMBERS)
def test_a_family_has_its_gradient_and_its_pattern(name, arguments):
    fun, x0, pattern = FAMILIES[name].make(*arguments)
    x, way = x0 + 1e-3 * np.sin(np.arange(x0.size)), 1e-6 * np.cos(np.arange(x0.size) ** 2)
    assert (fun(x + way)[0] - fun(x - way)[0]) / 2 == pytest.approx(fun(x)[1] @ way, rel=1e-4)
    if pattern is not None:
        axis = np.arange(x.size) == 50
        moved = fun(x + 1e-3 * axis)[1] != fun(x)[1]
        assert np.array_equal(moved, axis | ((pattern + pattern.T) @ axis != 0))


def test_every_solver_of_every_table_runs():
    for table in (table for tables in PARTS.values() for table in tables):
        for job in list(table.jobs())[: len(table.rows)]:
            options = {key: value for key, value in job.options.items() if key != "per_variable"}
            assert 1 < _jobs.run(Job(job.problem, options | {"max_calls": 12})).calls <= 12


def test_a_ratio_is_over_the_problems_that_both_solve():
    costs = {"a": [10, 10, None], "b": [5, 80, 7]}

    class Known:
        def __getitem__(self, job):
            calls = costs[job.options["method"]][job.problem[1]]
            return Outcome(
                bool(calls), calls, 0, 0, [(1, 1.0), (calls, 0.0)] if calls else [(1, 1.0)]
            )

    rows, sets = {name: {"method": name} for name in costs}, {"all": [("P", i) for i in range(3)]}
    for tau in (None, 1e-7):
        text = Table("T", {}, rows, sets, tau).markdown(Known())
        assert "| a | 2; 1.000 | 1.00 |" in text and "| b | 3; 2.000 | 8.00 |" in text


def test_the_everyday_part_sets_each_case_beside_its_peers(capsys):
    everyday.curves(seeds=1)
    everyday.no_signal(count=1)
    everyday.bounded(rounds=1)
    printed = capsys.readouterr().out
    assert printed.count("relative to trf") == printed.count("relative to lm") == 4
    assert "relative to L-BFGS-B" in printed and "nan" not in printed


def test_the_intervals_part_sets_each_case_beside_its_peers(capsys):
    intervals.curves("curves", ["decay"], seeds=1)
    intervals.likelihoods("likelihoods", ["gamma"], seeds=1)
    intervals.coverage("line", fits=5)
    printed = capsys.readouterr().out
    assert "ends: 6 agree\n" in printed and "ends: 4 agree\n" in printed
    assert printed.count("/ MINOS") == 2 and "nan" not in printed and "of 10;" in printed


def test_the_noisy_part_sets_each_case_beside_its_peer(capsys):
    noisy.problems("one", ["HIMMELBD"], 0.01, is_scalar=False, seeds=1)
    noisy.fits("one", ["power"], 0.01, seeds=1)
    printed = capsys.readouterr().out
    assert printed.count("1 solved") == printed.count("1 of 1 succeed") == 2


def test_the_constrained_part_sets_each_case_beside_slsqp(capsys):
    for order in (1, 0):
        constrained.calls("one", ["HS14"], order)
        constrained.defaults("one", ["HS14"], order)
    printed = capsys.readouterr().out
    assert printed.count("fast: 1 solved") == printed.count("fast: 1 of 1 solved") == 2
    assert printed.count("false successes: none; false failures: none") == 4


def test_a_long_chain_is_not_tangled_by_steps_that_stretch_its_links(capsys):
    constrained.size(80)
    printed = capsys.readouterr().out
    assert "success True" in printed and int(printed.split(": ")[1].split()[0]) < 200


def test_the_warm_part_sets_a_warm_start_beside_a_restart(capsys):
    warm.compare("one", ["power"], 0.3, seeds=1)
    assert "1 of 1 succeed" in capsys.readouterr().out


def test_it_goes_on_where_it_was_interrupted(tmp_path, monkeypatch, capsys):
    rows = {"bfgs": {"method": "bfgs"}, "fast": {}}
    table = Table(
        "Two", {"tol": 1e-5, "oracle_order": 1}, rows, {"all": [("BEALE", 0), ("BOX3", 1)]}
    )
    monkeypatch.setitem(PARTS, "gradients", [table])
    monkeypatch.setattr(sys, "argv", ["benchmark", "gradients"])
    monkeypatch.chdir(tmp_path)
    benchmark.main()
    whole, (runs,) = (
        (tmp_path / "results/benchmarks.md").read_text(),
        tmp_path.glob("results/*/*.jsonl"),
    )
    assert "| fast | 2; " in whole and whole in capsys.readouterr().out

    runs.write_text(runs.read_text()[:-9])
    runs.with_name("gradients.md").unlink()
    benchmark.main()
    assert (tmp_path / "results/benchmarks.md").read_text() == whole
    assert len(runs.read_text().split("\n")) == 1 + 4 + 1
    assert all(Store(runs)[job].converged for job in table.jobs())
