"""What release 77477a0 wrote opens whole. All of it is about Rosenbrock's function or `cosine`."""

import csv
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from stored import header, restore, revisiting
from support import X0, store, tracked

import lazytaylor as lt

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
    journal = Path(shutil.copy(STORED / f"{method}.journal", tmp_path))
    points = lt.read_journal(journal)
    assert len(points) == calls
    for point in points:
        assert point["jac"] == pytest.approx(rosen_der(point["x"]), rel=1e-12)
    options = {"jac": rosen_der, "journal": journal}
    assert lt.minimize(rosen, X0, **revisiting(points), **options).nreplayed == calls
    result = lt.minimize(rosen, X0, method=method, **options)
    assert result.success and result.nreplayed >= 1


def test_a_store_is_reported_and_takes_new_runs(tmp_path, command):
    restore(STORED, tmp_path)
    command("report")
    with next(tmp_path.glob("report*/summary.csv")).open(encoding="utf-8-sig") as file:
        ratios = {row["solver"]: float(row["calls ratio"]) for row in csv.DictReader(file)}
    assert ratios == pytest.approx({"bfgs": 1, "fast": 1.25})

    old = tracked(store(tmp_path))[0].data
    command("oracle=cosine", "oracle_order=1")
    new, *others = tracked(store(tmp_path))
    assert len(others) == 2
    assert old.metrics.keys() <= new.data.metrics.keys()
    assert old.params.keys() <= new.data.params.keys()

    # Today's files hold all that a reader of the old ones looks for.
    for name, keys in (("result.json", json.loads), ("history.csv", header)):
        written = next(tmp_path.glob(f"outputs/*/*/{name}")).read_text(encoding="utf-8")
        for path in STORED.rglob(name):
            assert set(keys(path.read_text(encoding="utf-8"))) <= set(keys(written))
