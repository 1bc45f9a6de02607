import json
import os
import subprocess
import sys

import pytest
from support import curve, store, tracked

import lazytaylor as lt
from lazytaylor._report.reading import read_runs
from lazytaylor._tracking import store as _store


@pytest.mark.parametrize("every_step", [False, True])
def test_a_long_run_is_logged_in_batches(folder, monkeypatch, every_step):
    uri, batches = store(folder), []
    client = _store.connect(uri)
    log_batch = client.log_batch

    def counting(run_id, metrics=(), **others):
        batches.append(len(metrics))
        log_batch(run_id, metrics=metrics, **others)

    monkeypatch.setattr(client, "log_batch", counting)
    tracker = lt.Tracker(uri, every_step=every_step)
    result = lt.minimize("rosenbrock", method="paper", order=1, max_calls=2000, listeners=[tracker])
    (run,) = tracked(uri)
    rows = list(zip(result.history["oracle_calls"], result.history["f"], strict=True))
    logged = curve(uri, run, "f")
    assert run.info.run_id == tracker.run_id and len(batches) < 15
    assert run.data.metrics["f"] == result.fun
    assert logged[:100] == rows[:100] and logged[-1] == rows[-1]
    assert logged == rows if every_step else len(logged) < len(rows) / 3


def test_a_failure_is_recorded_and_passes_through(folder):
    def fail(x):
        raise KeyError("mine")

    with pytest.raises(KeyError):
        lt.minimize("cosine", callback=fail, listeners=[lt.Tracker(store(folder))])
    (run,) = tracked(store(folder))
    assert run.info.status == "FAILED" and "mine" in run.data.tags["lazytaylor.message"]
    assert len(curve(store(folder), run, "f")) == 2


def test_a_server_that_goes_away_costs_no_result(server, tmp_path):
    tracker = lt.Tracker(server.url, fallback=tmp_path / "kept")
    with pytest.warns(RuntimeWarning) as warned:
        result = lt.minimize("alpha_pinene", callback=lambda x: server.kill(), listeners=[tracker])
    assert result.success and tracker.run_id is None
    assert "kept" in str(warned[-1].message)
    assert json.loads((tmp_path / "kept/result.json").read_text())["x"] == result.x.tolist()


@pytest.mark.parametrize(("given", "expected"), [(None, "true"), ("false", "false")])
def test_telemetry_is_off_unless_the_user_turns_it_on(given, expected):
    # MLflow is kept from loading, so that nothing is ever sent.
    script = """
import contextlib, os, sys
from lazytaylor._tracking import store as _store
sys.modules["mlflow"] = None
with contextlib.suppress(ImportError):
    _store.connect("sqlite:///unused.db")
print(os.environ["MLFLOW_DISABLE_TELEMETRY"])
"""
    env = {k: v for k, v in (os.environ | {"MLFLOW_DISABLE_TELEMETRY": given}).items() if v}
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=env, text=True).strip()
        == expected
    )


def test_a_name_that_mlflow_refuses_costs_no_parameter(folder):
    names = ["rate (1/s)", "rate _1/s_", "../up", "a//b", "", "σ²", "k" * 300]
    params = {name: str(number) for number, name in enumerate(names)}
    tracker = lt.Tracker(store(folder), params=params, tags={"by (whom)": "me"})
    lt.minimize("cosine", listeners=[tracker])
    (run,) = read_runs(store(folder), None, None, None).runs
    assert run.id == tracker.run_id and (params | {"method": "fast"}).items() <= run.params.items()
    assert tracked(store(folder))[0].data.tags["by _whom_"] == "me"


def test_many_named_parameters_are_logged_as_whole_json(folder):
    x0 = {f"rate_of_reaction_{i}": 1 / (i + 3) for i in range(400)}
    tracker = lt.Tracker(store(folder))
    lt.minimize(lambda p: sum(p.values()), x0, max_calls=1, listeners=[tracker])
    tags = tracked(store(folder))[0].data.tags
    parts = [json.loads(text) for name, text in tags.items() if "lazytaylor.params" in name]
    assert len(parts) > 1 and {key: x for part in parts for key, x in part.items()} == x0


def test_runs_are_still_tracked_after_their_experiment_was_deleted(folder):
    uri = store(folder)
    _store.connect(uri).delete_experiment(_store.experiment_id(uri, "gone"))
    with pytest.warns(RuntimeWarning, match="mlflow experiments restore -x 1"):
        lt.minimize("cosine", listeners=[lt.Tracker(uri, "gone")])
    assert len(read_runs(uri, None, "gone (new)", None).runs) == 1
