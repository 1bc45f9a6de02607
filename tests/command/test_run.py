import csv
import inspect
import io
import json
import os
import pty
import re
import select
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from support import COMMAND, curve, free_port, run, store, tracked
from yaml import safe_load

import lazytaylor as lt
from lazytaylor._command.app import HYDRA_FLAGS
from lazytaylor._command.main import main
from lazytaylor._plugins.registry import KINDS
from lazytaylor._tracking import store as _store

MODEL = """\
# modèle
def loss(x): return (x[0] - 1) ** 2 + (x[1] - 2) ** 4
def grad(x): return [2 * (x[0] - 1), 4 * (x[1] - 2) ** 3]
def broken(x): return {}["missing"]
"""


def test_the_default_job_is_solved_and_tracked(tmp_path):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with FileLock(tmp_path / "mlflow.db.lock"):  # the result does not wait for the store
        job = subprocess.Popen(COMMAND, cwd=tmp_path, **pipes)
        assert select.select([job.stdout], [], [], 200)[0]
    shown, progress = map(bytes.decode, job.communicate())
    assert job.returncode == 0 and "19.872167" in shown and "lazytaylor ui" in shown
    assert "calls" in progress and "\r" not in progress and "INFO" not in progress
    uri = store(tmp_path)
    (tracked_run,) = tracked(uri)
    data, expected = tracked_run.data, lt.minimize("alpha_pinene")
    assert (tracked_run.info.status, tracked_run.info.run_name) == (
        "FINISHED",
        "fast on alpha_pinene",
    )
    chosen = {"order": "2", "approximator": "residual_secants", "adapter": "safeguarded_valley"}
    chosen |= {"method": "fast_squares", "requested_method": "fast"}
    assert chosen.items() <= data.params.items()
    assert data.tags["version.numpy"] and data.tags["lazytaylor.status"] == "converged"
    assert data.metrics["f"] == expected.fun
    assert data.metrics["calls_order_0"] == expected.ncalls
    assert data.metrics["calls_order_1"] == expected.njev
    assert "adapter.interpolate" not in data.params  # of the adapter that has been replaced
    for purpose, calls in expected.calls_by_purpose.items():
        assert data.metrics[f"calls_{purpose}"] == calls
    for name in ("f", "grad_norm", "oracle_calls", "sigma", "lipschitz", "fd_step"):
        last = np.flatnonzero(np.isfinite(expected.history[name]))[-1]  # the last row has no step
        calls, value = expected.history["oracle_calls"][last], expected.history[name][last]
        assert curve(uri, tracked_run, name)[-1] == (calls, value)
    assert curve(uri, tracked_run, "f")[-1] == (expected.ncalls, expected.fun)
    artifacts = Path(_store.connect(uri).download_artifacts(tracked_run.info.run_id, ""))
    assert json.loads((artifacts / "result.json").read_text())["x"] == expected.x.tolist()
    rows = list(csv.DictReader(io.StringIO((artifacts / "history.csv").read_text())))
    assert [float(row["f"]) for row in rows] == expected.history["f"].tolist()


def test_progress_is_redrawn_on_a_terminal_and_a_spent_budget_exits_with_1(folder):
    ours, theirs = pty.openpty()
    arguments = ["method=paper", "adapter.block_length=2", "max_calls=30"]
    arguments += ["workers={_target_:concurrent.futures.ThreadPoolExecutor,max_workers:5}"]
    assert subprocess.run([*COMMAND, *arguments], cwd=folder, stderr=theirs).returncode == 1
    os.close(theirs)
    assert os.read(ours, 1000).startswith(b"\rcalls")
    os.close(ours)
    data = tracked(store(folder))[0].data
    assert data.params["adapter.block_length"] == "2" and data.metrics["rounds"] < 15


@pytest.mark.parametrize("arguments", [["--help"], ["list"]])
def test_help_and_list_do_not_load_mlflow(tmp_path, arguments):
    done = run(*arguments, cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "numpy" in done.stderr and "mlflow" not in done.stderr
    assert "quasi_tensor" in done.stdout and not os.listdir(tmp_path)


def test_the_help_on_its_own_agrees_with_hydras(command):
    def parts(*arguments):
        return re.split(r"Groups \(.*|Config \(.*", command("--help", *arguments).out)

    (usage, groups, keys), theirs = parts(), parts("tol=null")
    assert [usage, groups.strip()] == [theirs[0], theirs[1].strip()]
    assert safe_load(keys) == {k: v for k, v in safe_load(theirs[2]).items() if k not in KINDS}


def test_a_crash_is_recorded(folder):
    (folder / "model.py").write_text("import os\ndef loss(x): os.kill(os.getpid(), 9)")
    run("oracle=python", "oracle.fun=model.py:loss", "x0=[0,0]", cwd=folder, expect=-9)
    (crashed,) = tracked(store(folder))
    assert crashed.info.status == "KILLED" and "crashed" in crashed.data.tags["lazytaylor.message"]


def test_list_shows_options_and_packages(tmp_path):
    shown = run("list", "adapter", cwd=tmp_path).stdout
    assert "adapter=paper    from lazytaylor" in shown and "adapter.lipschitz=1.0" in shown


def test_the_commands_defaults_are_the_librarys(tmp_path):
    config = safe_load(run("--cfg", "job", cwd=tmp_path).stdout)
    keywords = inspect.signature(lt.minimize).parameters
    assert set(config.pop("features").values()) == {keywords["features"].default}
    shared = config.keys() & keywords.keys() - {"method", "adapter"}
    assert len(shared) > 10
    assert {key: config[key] for key in shared} == {key: keywords[key].default for key in shared}


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("oracle=rosenbrok", "did you mean 'rosenbrock'"),
        ("ordr=3", "did you mean 'order'"),
        ("+ordr=3", "did you mean 'order'"),
        ("adapter.lipshitz=3", "did you mean 'adapter.lipschitz'"),
        ("oracle.n=3", "oracle=rosenbrock"),
        ("experiment=lazyness", "did you mean 'laziness'"),
        ("+tolerance=3", "did you mean 'tol'"),
        ("--tol 3", "write tol=VALUE"),
        ("--multirn", "did you mean '--multirun'"),
        ("--config-dir . experiment=headless", "@package _global_"),
        ("--config-dir . experiment=short", "@package _global_"),
        ("report --out page.pdf", "report.html"),
        ("tracking=false", "tracking must hold"),
        ("lst", "did you mean 'list'"),
        ("order=1,2", "add -m"),
        ("-m score=calls max_calls=5,50", "grows with the budget"),
        ("score=call", "did you mean 'calls'"),
        ("score=calls penalty=0.5", "pay to fail"),
        ("-m score=calls held_out=1", "held_out must be"),
        ("-m score=calls oracle=cosine,rosenbrok", "did you mean 'rosenbrock'"),
        ("-m score=calls tol=interval(0,1)", "list its values"),
        ("tol=small", "tol must be"),
        ("oracle=rosenbrock oracle.n=many", "oracle.n must be int"),
        ("x0=[1,2]", "x0 has 2 entries"),
        ("x0=[1,2", "x0"),
        ("solver=closed_form", "needs order=1"),
        ("oracle=python", "oracle.fun is missing"),
        ("oracle=python oracle.fun=nowhere.py:f", "no file"),
        ("oracle=python oracle.fun=model.py:los", "did you mean 'loss'"),
        ("oracle=python oracle.fun=model.py:loss", "x0 is missing"),
        ("--config-dir nowhere", "nowhere"),
        ("--plugin nowhere.py", "no file"),
        ("report", "no store"),
    ],
)
def test_a_mistake_is_one_line(tmp_path, monkeypatch, capsys, arguments, said):
    (tmp_path / "model.py").write_text(MODEL, encoding="utf-8")
    (tmp_path / "experiment").mkdir()
    for name in ("headless.yaml", "short.yml"):
        (tmp_path / "experiment" / name).write_text("tol: 1")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "0")
    monkeypatch.setattr(sys, "argv", ["lazytaylor", *arguments.split()])
    with pytest.raises(SystemExit) as exit_:
        main()
    (line,) = capsys.readouterr().err.splitlines()
    assert exit_.value.code == 2 and said in line
    assert not (tmp_path / "mlflow.db").exists()


def test_the_users_own_error_has_its_traceback(folder):
    (folder / "model.py").write_text(MODEL, encoding="utf-8")
    done = run("oracle=python", "oracle.fun=model.py:broken", "x0=[0,0]", cwd=folder, expect=2)
    assert 'model.py", line 4' in done.stderr and "KeyError" in done.stderr
    assert tracked(store(folder))[0].info.status == "FAILED"


def test_files_from_windows_in_a_folder_with_spaces_and_accents(folder):
    home = folder / "Zoë's études (2%)"
    (home / "conf/experiment").mkdir(parents=True)
    (folder / "mlflow.db").rename(home / "mlflow.db")
    config = (
        "---\n# @package _global_\ndefaults:\n  - override /oracle: python\ntol: 1e-6\nx0: [0, 0]\n"
    )
    for name, text in (("mon modèle.py", MODEL), ("conf/experiment/mine.yaml", config)):
        (home / name).write_text(text, encoding="utf-8-sig", newline="\r\n")
    functions = [f"oracle.fun={home}/mon modèle.py:loss", "oracle.jac=mon modèle.py:grad"]
    done = run("experiment=mine", "--config-dir", home / "conf", *functions, cwd=home)
    assert "warning" not in done.stderr
    (tracked_run,) = tracked(_store.resolve_uri(f"sqlite:///{home}/mlflow.db".replace("%", "%25")))
    assert (
        tracked_run.data.params["tol"] == "1e-06" and tracked_run.data.metrics["grad_norm"] <= 1e-6
    )
    assert list(home.glob("mlruns/*/artifacts/result.json"))


def test_a_users_config_is_never_silently_hidden(tmp_path):
    (tmp_path / "config.yaml").write_text("tol: 1")
    assert "rename" in run("--config-dir", ".", cwd=tmp_path, expect=2).stderr


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_the_metrics_and_the_same_command_resumes(folder, sent):
    (folder / "model.py").write_text(
        "import os, time\nfrom scipy.optimize import rosen, rosen_der\ncalls = []\n"
        "def both(x):\n    calls.append(x)\n"
        "    if len(calls) == int(os.environ['AT']):\n"
        f"        os.kill(os.getpid(), {int(sent)})\n        time.sleep(60)\n"
        "    return rosen(x), rosen_der(x)\n"
    )
    arguments = [
        "oracle=python",
        "oracle.fun=model.py:both",
        "oracle.jac=true",
        "x0=[-1.2,1]",
        "journal=j",
    ]
    done = run(*arguments, cwd=folder, env={"AT": "11"}, expect=128 + sent)
    (killed,) = tracked(store(folder))
    assert killed.info.status == "KILLED" and len(curve(store(folder), killed, "f")) == 10
    assert f"{killed.data.metrics['f']:.8g}" in done.stdout and "Traceback" not in done.stderr
    assert "10 of them replayed" in run(*arguments, cwd=folder, env={"AT": "0"}).stdout


def test_without_its_server_a_run_finishes_and_is_kept_on_disk(tmp_path):
    done = run(cwd=tmp_path, env={"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{free_port()}"})
    assert "19.872167" in done.stdout and "lazytaylor: warning" in done.stderr
    assert list(tmp_path.rglob("result.json")) and not (tmp_path / "mlflow.db").exists()


def test_every_flag_of_hydras_is_let_through(tmp_path):
    listed = re.findall(r"^(--[a-z-]+)", run("--hydra-help", cwd=tmp_path).stdout, re.MULTILINE)
    assert set(listed) == set(HYDRA_FLAGS)
