"""`resume=true` reuses the runs of the store, and `repeats` runs each job with several seeds."""

import os
import shlex
import subprocess

import pytest
from support import store, tracked

from lazytaylor._tracking import provenance
from lazytaylor._tracking import store as _store
from lazytaylor.report import load

MODEL = """
import os
import numpy as np
from {helper} import POWER

def loss(x):
    if os.path.exists("interrupt" + str(len(x))):
        raise KeyboardInterrupt
    return np.sum((x - np.loadtxt("target.csv")) ** POWER)
"""
EDITED_MEANWHILE = """
import os
from pathlib import Path

TARGET = float((Path("data") / "target.csv").read_text())

def loss(x):
    Path("calls.log").write_text(str(x))
    os.system("test -e edit && rm edit && echo 2 | tee data/*.csv")
    return (x[0] - TARGET) ** 2
"""
OWN = ["oracle=python", "oracle.fun=model.py:loss", "resume=true", "max_calls=5"]


def edit(path, line="# more"):
    """Another process does it, since a file that this one writes would count as an output."""
    subprocess.run(
        ["tee", "-a", path], input=f"{line}\n", text=True, check=True, capture_output=True
    )


@pytest.fixture
def model(folder):
    helper = f"helper_{folder.name}"  # a module is imported once, so each test needs its own
    (folder / f"{helper}.py").write_text("POWER = 2\n")
    (folder / "model.py").write_text(MODEL.format(helper=helper))
    edit(folder / "target.csv", "1")
    return helper


def test_a_sweep_runs_only_what_is_new_and_its_report_has_all(command, folder):
    sweep = ["-m", "oracle=rosenbrock", "oracle.n=2,3", "order=2", "features.noise=1e-6"]
    sweep += ["repeats=2", "resume=true", "max_calls=20"]
    assert "runs: 0 reused, 8 made" in command(*sweep, "method=bfgs,paper").out
    assert "runs: 8 reused, 0 made" in command(*sweep, "method=bfgs,paper").out
    assert "runs: 8 reused, 4 made" in command(*sweep, "method=bfgs,paper,fast").out
    assert len(tracked(store(folder))) == 12

    results = load()
    runs, last = results.runs, results.histories.groupby("run").last()
    assert runs.groupby("solver", sort=False).size().to_dict() == {"bfgs": 4, "paper": 4, "fast": 4}
    assert runs.problem.nunique() == runs.seed.nunique() == runs.sweep.nunique() == 2
    assert set(runs["params.oracle.n"]) == {2, 3} and runs.f.nunique() == 12
    assert (runs.true_f != runs.f).all() and runs.true_f.tolist() == pytest.approx(runs.f, 1e-5)
    assert last.true_f[runs.run].tolist() == runs.true_f.tolist()


def test_a_run_is_made_again_when_what_it_depends_on_has_changed(
    command, folder, model, monkeypatch
):
    def reason(*more):
        return command(*OWN, "x0=[0]", *more).out.split("1 made\n")[1].splitlines()[0]

    assert "no run with this config" in reason()
    assert "stopping test has changed: tol was null and is 0.1" in reason("tol=0.1")
    edit("target.csv")
    assert "target.csv has changed" in reason()
    edit(f"{model}.py")
    assert f"the source of {model}.py has changed" in reason()
    os.utime(folder / "model.py", (0, 0))
    assert "1 reused" in command(*OWN, "x0=[0]", "tracking.run_name=other").out
    monkeypatch.setattr(provenance, "_version", lambda package: "99")
    assert "version of lazytaylor was" in reason()


def test_an_edit_during_a_sweep_is_told_from_the_models_own_output(command, folder):
    (folder / "data").mkdir()
    edit("data/target.csv", "1")
    (folder / "edit").touch()
    (folder / "model.py").write_text(EDITED_MEANWHILE)
    sweep = ["-m", *OWN, "x0=[0],[0,0]"]
    command(*sweep)
    assert "2 because data/target.csv has changed" in command(*sweep).out
    assert "2 reused" in command(*sweep).out
    with pytest.warns(RuntimeWarning, match="different versions of data/target.csv"):
        load(experiment="lazytaylor")


def test_an_interrupted_sweep_says_how_to_go_on(command, folder, model):
    (folder / "interrupt2").touch()
    said = command("-m", *OWN[:2], "max_calls=5", "x0=[0],[0,0],[0,0,0]", expect=130)
    (folder / "interrupt2").unlink()
    _, *arguments = shlex.split(said.err.split("To go on, run:\n")[1].splitlines()[0])
    said = command(*arguments)
    assert "runs: 1 reused, 2 made" in said.out and "its last run was interrupted" in said.out
    assert len(load().runs) == 3


def test_starts_are_resumed_one_by_one(command, folder):
    sweep = ["oracle=cosine", "bounds=[[-5,5]]", "max_calls=5", "starts=3", "resume=true"]
    command(*sweep)
    _store.connect(store(folder)).delete_run(tracked(store(folder))[0].info.run_id)
    assert "runs: 2 reused, 1 made" in command(*sweep).out


def test_a_score_is_the_same_from_reused_runs(command):
    sweep = ["-m", "score=calls", "oracle=cosine", "oracle.n=2,3", "resume=true", "tol=1e-3"]
    first, second = command(*sweep).out, command(*sweep).out
    assert "2 reused" in second
    scores = [
        [line for line in out.splitlines() if line.startswith("#0")] for out in (first, second)
    ]
    assert scores[0] and scores[0] == scores[1]


def test_without_a_store_nothing_is_run_again_in_silence(command, folder):
    (folder / "broken.db").write_text("no database")
    said = command("resume=true", "tracking.uri=sqlite:///broken.db", expect=2)
    assert "resume: cannot use the MLflow store" in said.err and not list(folder.rglob("*.json"))


def test_each_repetition_gives_its_seed_to_the_components(command, folder):
    (folder / "seeds.py").write_text(
        "import lazytaylor as lt\n"
        "@lt.hookimpl\n"
        "def lazytaylor_start(setting):\n"
        "    print('seeded by', setting.seed)\n"
    )
    said = command("--plugin", "seeds.py", "oracle=cosine", "repeats=2", "seed=7", "max_calls=2")
    assert [line[-1] for line in said.out.splitlines() if "seeded by" in line] == ["7", "8"]
    assert load().runs.solver.nunique() == 1
