"""Constraints through the command: programs, tables, stored runs and reports."""

import csv
import json
import sys

import numpy as np
import pytest
from support import oracle, store, tracked

import lazytaylor as lt
from lazytaylor import report
from lazytaylor_plugins.oracles.printed import Unreadable, read_named

MODEL = "def f(x): return -x.sum()\ndef disc(x): return x @ x\n"
OWN = ["oracle=python", "oracle.fun=model.py:f", "x0=[0.1,0.3]"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("stress = 1.5\nstress_limit = 9\nmass = 2\n", [1.5]),
        ("stress: 7\nstep 2\nstress:\r\n 1.0D+00 2\r\n 3\r\ndone", [1, 2, 3]),
        ('log\n{"stress": [[1, 2]], "value": 3}', [[1, 2]]),
    ],
)
def test_an_output_is_read_by_its_name(text, expected):
    assert read_named("stress", text).tolist() == expected


@pytest.mark.parametrize("text", ["strain = 1", "stress is high", '{"value": 1}', "stress = 1,5"])
def test_an_output_that_is_not_there_is_unreadable(text):
    with pytest.raises(Unreadable):
        read_named("stress", text)


@pytest.mark.filterwarnings("ignore:failed points are kept")
def test_a_program_that_omits_an_output_fails_at_that_point(tmp_path):
    code = "import sys; a, b = map(float, sys.argv[1:]); c = a * a + b * b\n"
    code += "print('disc', '=', c) if c < 1.2 else 0; print('f =', -a - b)"
    options = {"program": [sys.executable, "-S", "-c", code], "folder": str(tmp_path)}
    program = oracle("command", outputs=["disc"], **options)
    result = lt.minimize(program, [0.6, 0.1], constraints={"fun": "disc", "ub": 1})
    assert result.success and result.nfailed and result.fun == pytest.approx(-(2**0.5))
    reason = json.loads(next(tmp_path.glob("*/failure.json")).read_text())["reason"]
    assert "output 'disc'" in reason


def test_a_table_has_a_column_for_each_entry_of_an_output(command, folder):
    (folder / "lab.yaml").write_text("x0: {a: 1}\nconstraints: [{fun: load, ub: [4, 27]}]\n")
    table = folder / "lab-points.csv"
    while "Open points" in (said := command("ask", "lab.yaml").out):
        heading, (name, a, *_) = csv.reader(table.read_text().splitlines())
        assert heading == ["id", "a", "f", "load1", "load2"]
        table.write_text(
            f"{','.join(heading)}\n{name},{a},{-float(a)},{float(a) ** 2},{float(a) ** 3}"
        )
        command("tell", "lab.yaml")
    result = json.loads((folder / "lab-result/result.json").read_text())
    assert result["x"] == pytest.approx([2]) and "active" in said
    assert result["constraints"][0]["active"] == [True, False]


def test_a_sweep_judges_by_feasibility_and_sees_an_edited_constraint(command, folder):
    (folder / "model.py").write_text(MODEL)
    (folder / "limit.py").write_text("given = {'fun': lambda x: x @ x, 'ub': 1}")
    sweep = ["-m", *OWN, "constraints=limit.py:given", "method=fast,slsqp", "resume=true"]
    command(*sweep)
    command(*sweep)
    runs = tracked(store(folder))
    assert len(runs) == 2 and all(run.data.metrics["feasible"] == 1 for run in runs)
    command("report")
    assert report.load(uri=store(folder)).runs.solved.all()
    (folder / "limit.py").write_text("given = {'fun': lambda x: x @ x, 'ub': -1}")
    command(*sweep, "max_calls=60")
    command("report")
    assert not report.load(uri=store(folder)).runs.solved.any()


def test_a_run_that_ends_above_its_infeasible_start_has_solved(command, folder):
    (folder / "model.py").write_text(MODEL)
    given = "constraints=[{fun:'model.py:disc',ub:0.01}]"
    command("-m", *OWN, given, "starts=3", "bounds=[[-1,1]]")
    command("report")
    assert report.load(uri=store(folder)).runs.solved.all()


def test_infeasible_constraints_end_the_command_with_1(command, folder):
    (folder / "model.py").write_text(MODEL)
    said = command(*OWN, "constraints=[{A:[1,1],lb:3}]", "bounds=[[0,1]]", expect=1)
    assert "infeasible" in said.out and "violated by 1" in said.out
    assert np.isclose(tracked(store(folder))[0].data.metrics["violation"], 1)
