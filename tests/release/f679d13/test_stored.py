"""What release f679d13 wrote opens whole. write.py says how it was written."""

import csv
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from f679d13 import problems
from f679d13.problems import RUNS
from scipy import sparse
from scipy.optimize import rosen
from stored import header, restore, revisiting
from support import curve, store, tracked

import lazytaylor as lt

STORED = Path(__file__).parent / "stored"


def recorded(group):
    return json.loads((STORED / f"{group}.json").read_text(encoding="utf-8"))


def unpickle(group, name):
    """Return a pickled object, having checked it against what the release read from it."""
    thing = pickle.loads(pickle.loads((STORED / f"{group}.pickle").read_bytes())[name])
    assert_holds(thing, recorded(group)[name], name)
    return thing


def dense(array):
    return array.toarray() if sparse.issparse(array) else array


def assert_holds(thing, expected, where):
    """A key that begins with a dot names an attribute."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            part = getattr(thing, key[1:]) if key.startswith(".") else thing[key]
            assert_holds(part, value, f"{where} {key}")
    elif isinstance(expected, list):
        for part, value in zip(dense(thing), expected, strict=True):
            assert_holds(part, value, where)
    elif isinstance(expected, float):
        assert thing == pytest.approx(expected, rel=1e-12, abs=0, nan_ok=True), where
    else:
        assert thing == expected, where


@pytest.mark.parametrize("name", recorded("results"))
def test_a_pickled_result(name):
    result, today = unpickle("results", name), RUNS[name]()
    assert result.status is lt.Status.CONVERGED and "rows of" in repr(result)
    assert_holds(pickle.loads(pickle.dumps(result)), recorded("results")[name], name)
    assert result.keys() <= today.keys() and result.history.keys() <= today.history.keys()
    assert today.x == pytest.approx(result.x, rel=1e-3, abs=1e-6)


# Whole runs of these would be slow.
CUT_SHORT = dict.fromkeys(["method=dfo-ls", "method=cobyqa"], lt.Status.MAX_CALLS)
CUT_SHORT["oracle"] = lt.Status.MAX_ITER


@pytest.mark.parametrize("name", recorded("components"))
def test_a_pickled_component_runs_as_a_new_one_does(name):
    component, name = unpickle("components", name), name.split()[0]
    options = {key[1:]: value for key, value in recorded("components")[name].items()}
    kind, registered = name.split("=")
    new = lt.component(kind, registered, **options)
    assert type(component) is type(new)
    result, expected = problems.run_with(name, component), problems.run_with(name, new)
    assert result.status == CUT_SHORT.get(name, CUT_SHORT.get(kind, lt.Status.CONVERGED))
    assert result.ncalls == expected.ncalls
    np.testing.assert_array_equal(result.history["f"], expected.history["f"])


def test_pickled_oracles():
    assert lt.minimize(unpickle("objects", "oracle"), problems.X0).x == pytest.approx([1, 1])
    fit = lt.least_squares(unpickle("objects", "robust oracle"), [4, 1])
    assert fit.cost == pytest.approx(unpickle("results", "fit_robust").cost, rel=1e-9)


@pytest.mark.parametrize("name", ["dense tensor", "spectral tensor"])
def test_a_pickled_tensor(name):
    tensor = unpickle("objects", name)
    np.testing.assert_allclose(tensor.dense(), [[1, 2], [2, 3]])
    assert tensor.spectrum.values == pytest.approx([2 - 5**0.5, 2 + 5**0.5])


def test_a_pickled_verdict():
    assert unpickle("objects", "verdict") == lt.Verdict(True, "halt")


@pytest.mark.parametrize("run", ["bounds", "fit_robust", "fit_jacobian", "approx_hess"])
def test_a_pickled_setting_point_and_step(run):
    setting, point, step = (
        unpickle("objects", f"{kind} of {run}") for kind in ("setting", "point", "step")
    )
    assert lt.component("adapter", "safeguarded").refusal(setting) is None
    if run == "bounds":
        assert setting.box.contains(point.x) and not setting.box.contains(point.x + 9)
    if run.startswith("fit"):
        assert setting.loss(point.residuals)[0] == pytest.approx(point.f)
    assert step.model.propose(step.proposal.step).predicted == pytest.approx(
        step.proposal.predicted, rel=1e-6
    )


def squares(residuals, jacobian=None):
    def answers(x):
        found = {"fun": residuals(x) @ residuals(x) / 2, "residuals": residuals(x)}
        if jacobian:
            found |= {"jac": residuals(x) @ jacobian(x), "jacobian": jacobian(x)}
        return found

    return answers


def named(function):
    return lambda x: dict(zip(("fun", "jac", "approx_hess"), function(x), strict=False))


JOURNALS = {
    "fit": squares(problems.decay),
    "fit_jacobian": squares(problems.decay, problems.decay_jacobian),
    "fit_sparse": squares(problems.chain_residuals, problems.chain_hessian),
    "bounds": named(problems.rosenbrock),
    "starts": named(problems.two_wells),
    "approx_hess": named(problems.poisson),
    "sparse_hess": lambda x: named(problems.chain)(x) | {"hess": problems.chain_hessian(x)},
}


@pytest.mark.parametrize(("name", "answers"), JOURNALS.items(), ids=JOURNALS)
def test_a_journal_is_read_and_replayed_in_full(tmp_path, name, answers):
    journal = Path(shutil.copy(STORED / f"{name}.journal", tmp_path))
    records = [json.loads(line) for line in journal.read_text().splitlines()[1:]]
    points = lt.read_journal(journal)
    assert len(points) == len({(record.get("start"), record["x"]) for record in records}) > 3
    assert points[0].keys() >= answers(points[0]["x"]).keys()
    for point in points:
        truth = answers(point["x"])
        for key in point.keys() - {"x", "start"}:
            np.testing.assert_allclose(dense(point[key]), dense(truth[key]), 1e-12, 1e-12)
            assert sparse.issparse(point[key]) == sparse.issparse(truth[key])

    visit = RUNS[name](**revisiting(points), journal=journal)
    assert visit.nreplayed == len(points)

    shutil.copy(STORED / journal.name, journal)
    resumed = RUNS[name](journal=journal)
    assert resumed.success and resumed.nreplayed >= 1
    assert resumed.x == pytest.approx(RUNS[name]().x, rel=1e-3)


def test_a_journal_of_another_objective_is_refused(tmp_path):
    journal = shutil.copy(STORED / "bounds.journal", tmp_path)
    with pytest.raises(lt.UsageError, match="another problem"):
        lt.minimize(lambda x: 2 * rosen(x), problems.X0, journal=journal)


def written(runs, artifacts):
    """Return the name of each metric, parameter, tag, file, and key or column in a file."""
    readers, found = {".json": json.loads, ".csv": header}, set()
    for run in runs:
        for part in ("metrics", "params", "tags"):
            found |= {(part, key) for key in getattr(run.data, part)}
        for path in (artifacts / run.info.run_id / "artifacts").iterdir():
            read = readers.get(path.suffix)
            keys = read(path.read_text(encoding="utf-8")) if read else []
            found |= {path.name, *((path.name, key) for key in keys)}
    return found


def test_a_store_is_reported_and_takes_new_runs(tmp_path, command):
    restore(STORED, tmp_path)
    uri, artifacts = store(tmp_path), tmp_path / "mlruns"
    old = tracked(uri)
    assert len(old) == 5
    for run in old:
        result = json.loads((artifacts / run.info.run_id / "artifacts/result.json").read_bytes())
        assert curve(uri, run, "f")[-1][1] == result["fun"]

    command("report")  # of the last sweep
    with (tmp_path / "report_files/summary.csv").open(encoding="utf-8-sig") as file:
        ratios = {row["solver"]: float(row["calls ratio"]) for row in csv.DictReader(file)}
    assert ratios == pytest.approx({"bfgs": 1, "fast": 1.25})
    starts = next(run.data.tags["lazytaylor.sweep"] for run in old if "start" in run.info.run_name)
    command("report", "--sweep", starts, "--out", "starts.html")
    figures = {path.stem for path in tmp_path.glob("starts_files/*.pdf")}
    assert figures >= {"waterfall", "parameters", "fit"}

    # Today's runs hold all that a reader of the old ones looks for.
    shutil.copy(problems.__file__, tmp_path)
    for line in problems.COMMANDS.values():
        command(*line.split())
    ids = {run.info.run_id for run in old}
    new = [run for run in tracked(uri) if run.info.run_id not in ids]
    assert len(new) == 5 and written(old, artifacts) <= written(new, artifacts)
