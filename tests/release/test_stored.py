"""What release 77477a0 wrote opens whole. All of it is about Rosenbrock's function or `cosine`."""

import csv
import json
import pickle
import shutil
import sqlite3
from base64 import b64decode
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from support import X0, run, store, tracked

import lazytaylor as lt
from lazytaylor._evaluation.answers import digest
from lazytaylor._evaluation.journal import Journal

STORED = Path(__file__).parent / "77477a0/stored"


def unpickle(name):
    return pickle.loads((STORED / name).read_bytes())


def test_a_pickled_result():
    result = unpickle("result.pickle")
    assert result.status is lt.Status.MAX_CALLS and result.ncalls == 12
    assert result.fun == rosen(result.x) == result.history["f"][-1] == 2.032984273768611
    assert result.history["x"].shape == (12, 2)
    assert "12 rows" in repr(result)


def test_pickled_objects():
    found = unpickle("objects.pickle")
    assert isinstance(found["error"], lt.UsageError) and found["block"].length == 3
    np.testing.assert_array_equal(found["tensor"].dense(), [[1, 2], [2, 3]])
    for kind in ("adapter", "approximator"):
        assert lt.minimize(found["oracle"], X0, **{kind: found[kind]}).success


@pytest.mark.parametrize(("method", "calls"), [("fast", 12), ("paper", 29)])
def test_a_journal_is_replayed_in_full(tmp_path, method, calls):
    """The points are asked for by name, since the last bits of a path depend on the processor."""
    journal = Path(shutil.copy(STORED / f"{method}.journal", tmp_path))
    records = [json.loads(line) for line in journal.read_text().splitlines()]
    points = [np.frombuffer(b64decode(record["x"])) for record in records if "x" in record]
    with closing(Journal(journal, X0, lt.FunctionOracle(rosen, jac=rosen_der))) as opened:
        for x in points:
            assert opened.read(digest(x), [1])[1] == pytest.approx(rosen_der(x), rel=1e-12)
    result = lt.minimize(rosen, X0, jac=rosen_der, method=method, journal=journal)
    assert len(points) == calls and result.success and result.nreplayed >= 1


def test_a_store_is_reported_and_takes_new_runs(tmp_path):
    dump = (STORED / "mlflow.sql").read_text(encoding="utf-8")
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as database:
        database.executescript(dump.replace("FOLDER", str(tmp_path)))
    shutil.copytree(STORED / "artifacts", tmp_path / "mlruns")
    run("report", cwd=tmp_path)
    with next(tmp_path.glob("report*/summary.csv")).open(encoding="utf-8-sig") as file:
        ratios = {row["solver"]: float(row["calls ratio"]) for row in csv.DictReader(file)}
    assert ratios == pytest.approx({"bfgs": 1, "fast": 1.25})

    old = tracked(store(tmp_path))[0].data
    run("oracle=cosine", "oracle_order=1", cwd=tmp_path)
    new, *others = tracked(store(tmp_path))
    assert len(others) == 2
    assert old.metrics.keys() <= new.data.metrics.keys()
    assert old.params.keys() <= new.data.params.keys()

    # Today's files hold all that a reader of the old ones looks for.
    for name, keys in (("result.json", json.loads), ("history.csv", header)):
        written = next(tmp_path.glob(f"outputs/*/*/{name}")).read_text(encoding="utf-8")
        for path in STORED.rglob(name):
            assert set(keys(path.read_text(encoding="utf-8"))) <= set(keys(written))


def header(text):
    return text.splitlines()[0].split(",")
