import csv
import json

import pytest
from support import run, store, tracked

import lazytaylor as lt

MODEL = """
import numpy as np

t = np.linspace(0, 4, 12)
y = 2 * np.sin(3 * t) + 0.05 * np.cos(17 * t)
NAME = "=<b>$w$</b>"
BOUNDS = {"a": [0.5, 5], NAME: [0.5, 6]}


def plot(p):
    return {"=wave": (t, y, p["a"] * np.sin(p[NAME] * t))}


def residuals(p):
    return plot(p)["=wave"][2] - y
"""
SMOOTH = """

def smooth(p):
    grid = np.linspace(0, 4, 50)
    return {"wave": (*plot(p)["=wave"], grid, p["a"] * np.sin(p[NAME] * grid))}


def double(p):
    return 2 * p["a"]
"""
CONFIG = """
defaults: [config, _self_, override oracle: python]
oracle: {residuals: model.py:residuals, plot: model.py:plot}
bounds: {a: [0.5, 5], "=<b>$w$</b>": [0.5, 6]}
starts: 6
journal: all.journal
"""


def table(folder, name):
    with (folder / f"report_files/{name}.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "how", [["workers=2"], ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]]
)
def test_starts_are_one_sweep_with_one_journal_and_a_report(command, folder, how):
    (folder / "model.py").write_text(MODEL)
    (folder / "fit.yaml").write_text(CONFIG)
    run("--config-dir", ".", "--config-name", "fit", *how, cwd=folder)

    residuals, bounds = (lt.load(f"{folder}/model.py:{name}") for name in ("residuals", "BOUNDS"))
    again = lt.least_squares(residuals, bounds=bounds, starts=6, journal=folder / "all.journal")
    assert again.nreplayed == again.ncalls and len(again.minima) > 1
    (sweep,), runs = tracked(store(folder), "sweep"), tracked(store(folder))
    assert {r.data.tags["mlflow.parentRunId"] for r in runs} == {sweep.info.run_id}
    assert {int(r.data.params["start"]): r.data.metrics["f"] for r in runs} == {
        found.start: found.cost for found in again.starts
    }

    command("report")
    assert [int(row["starts"]) for row in table(folder, "waterfall")] == [
        len(found.found_by) for found in again.minima
    ]
    row = table(folder, "parameters")[1]
    assert row["parameter"] == "'=<b>$w$</b>" and "<b>" not in (folder / "report.html").read_text()
    assert (float(row["value"]), float(row["standard error"])) == (again.x[1], again.stderr[1])
    fitted = [float(row["fitted"]) - float(row["measured"]) for row in table(folder, "fit")]
    assert fitted == pytest.approx(again.fun)


def test_intervals_reach_the_files_the_store_and_the_report(command, folder):
    (folder / "model.py").write_text(MODEL + SMOOTH)
    (folder / "fit.yaml").write_text(CONFIG)
    fit = ["--config-dir", ".", "--config-name", "fit", "oracle.plot=model.py:smooth"]
    command(*fit, "hydra.run.dir=first")
    more = ["profiles=true", "+derived.double=model.py:double", "from_result=first"]
    assert "95%, from the profile likelihood" in command(*fit, *more, "hydra.run.dir=later").out
    result = json.loads((folder / "later/result.json").read_text())
    latest = tracked(store(folder))[0].data
    assert latest.metrics["calls_interval"] > 0 and latest.metrics["aic"] == result["aic"]
    assert (
        json.loads(latest.tags["lazytaylor.estimates"])["a"]["interval"] == result["intervals"][0]
    )
    assert len(result["derived"]["fitted curves"]["band"]) == 50
    assert "double = " in (folder / "later/summary.txt").read_text(encoding="utf-8")

    command("report")
    a, _, double = table(folder, "estimates")
    assert [float(a["lower end"]), float(a["upper end"])] == result["intervals"][0]
    assert float(double["standard error"]) == pytest.approx(2 * result["stderr"][0])
    for name in ("profiles", "correlations", "fit", "residuals"):
        assert (folder / f"report_files/{name}.pdf").exists()
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "The band is" in page and "<b>" not in page


def test_methods_are_compared_from_the_same_starts(command, folder):
    problem = ["oracle=rosenbrock", "oracle.n=2", "bounds=[[-2,2]]", "starts=3"]
    command("-m", *problem, "method=fast,l-bfgs-b")
    results = [
        json.loads(path.read_text()) for path in sorted(folder.glob("multirun/*/*/?/*.json"))
    ]
    assert [len(result["starts"]) for result in results] == [3, 3]
    command("report")
    assert [row["starts"] for row in table(folder, "waterfall")] == ["6"]
    assert {row["solver"] for row in table(folder, "summary")} == {"fast", "l-bfgs-b"}
