import shutil
import sqlite3
import time
import warnings
from contextlib import closing

import pytest
from sqlalchemy import make_url
from support import free_port, store, tracked

import lazytaylor as lt
from lazytaylor._report.reading import read_runs
from lazytaylor._tracking import database
from lazytaylor._tracking import store as _store
from lazytaylor._tracking.passwords import without_password

LOGINS = [
    *(f"me:top{sign}secret@HOST/runs" for sign in ("", "/", "#", "[", "?", ":", "@", "%40")),
    "me@HOST/runs?password=top/secret",
    "HOST/runs?sslmode=disable&password=top%23secret&user=me",
]


def sql_uri(login):
    return "postgresql://" + login.replace("HOST", f"127.0.0.1:{free_port()}")


def track(uri, **keywords):
    tracker = lt.Tracker(uri, **keywords)
    lt.minimize("cosine", listeners=[tracker])
    return tracker.run_id


@pytest.mark.parametrize("login", LOGINS)
def test_a_password_is_not_shown(login):
    uri = sql_uri(login)
    quoting = OSError(f"no route to {uri}, or {make_url(uri).render_as_string(False)}")
    for text in (without_password(uri), _store.describe_failure(uri, quoting)):
        assert "top" not in text and "secret" not in text and "127.0.0.1" in text


@pytest.mark.parametrize("login", ["me:top[/#secret@HOST/runs", "HOST/runs?password=top-secret"])
def test_a_sweep_runs_and_keeps_its_password_to_itself(folder, command, login):
    with pytest.warns(RuntimeWarning) as warned:
        said = command("-m", "oracle=cosine", f"tracking.uri={sql_uri(login)}")
    logs = [path.read_text() for path in folder.rglob("*.log")]
    assert "#0 converged" in said.out and "***" in said.out and "***" in said.err
    assert "secret" not in str([said, logs, [warning.message for warning in warned]])


def test_a_refused_override_keeps_its_password_to_itself(command):
    said = command(f"tracking.uri={sql_uri('me:top,secret@HOST/runs')}", expect=2)
    assert "tracking.uri" in said.err and "secret" not in said.err


def test_a_password_is_not_stored(folder, command, monkeypatch):
    connect = _store.connect
    monkeypatch.setattr(_store, "connect", lambda uri: connect(store(folder)))
    command("-m", "oracle=cosine", f"tracking.uri={sql_uri('me:top/secret@HOST/runs')}")
    assert "me:***@" in tracked(store(folder))[0].data.params["tracking.uri"]
    assert b"top/secret" not in (folder / "mlflow.db").read_bytes()


@pytest.mark.parametrize("spoil", [lambda path: path.mkdir(), lambda path: path.write_text("a,b")])
def test_a_store_that_cannot_be_opened_is_not_waited_for(tmp_path, monkeypatch, spoil):
    spoil(tmp_path / "mlflow.db")
    monkeypatch.setattr(time, "sleep", lambda seconds: pytest.fail("it is tried again"))
    with pytest.warns(RuntimeWarning) as warned:
        assert track(store(tmp_path), fallback=tmp_path / "kept") is None
    assert any("cannot use the MLflow store" in str(warning.message) for warning in warned)
    assert (tmp_path / "kept/result.json").exists()


def test_a_new_store_is_made_in_the_folder_that_was_named(tmp_path, monkeypatch):
    home = tmp_path / "c#1 [50%]?"
    home.mkdir()
    monkeypatch.chdir(home)
    run_id = track("sqlite:///new/mlflow.db")
    assert list(tmp_path.iterdir()) == [home] and (home / "new/mlflow.db").stat().st_size
    assert (home / f"new/mlruns/{run_id}/artifacts/history.csv").exists()


def test_a_store_that_is_interrupted_in_the_making_stays_empty(tmp_path):
    def migrate(uri):
        with closing(sqlite3.connect(uri.removeprefix("sqlite:///"), uri=True)) as draft:
            draft.execute("CREATE TABLE experiments (name)")
        raise KeyboardInterrupt

    (path := tmp_path / "mlflow.db").touch()
    with pytest.raises(KeyboardInterrupt):
        database.create(path, migrate)
    assert not path.read_bytes()


@pytest.mark.parametrize("move", [shutil.move, shutil.copytree])
def test_artifacts_follow_a_stores_folder(folder, move):
    old, new = folder / "old", folder / "new é"
    old.mkdir()
    shutil.copy(folder / "mlflow.db", old)
    # As in the first release, the experiment has no tag.
    _store.connect(store(old)).create_experiment("lazytaylor", (old / "mlruns").as_uri())
    first = track(store(old))
    move(old, new)
    second = track(store(new))
    assert {path.name for path in new.glob("mlruns/*")} == {first, second}
    assert not (old / "mlruns" / second).exists()
    shutil.rmtree(old, ignore_errors=True)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert all("seconds" in run.history for run in read_runs(store(new), None, None, None).runs)

    shutil.rmtree(new / "mlruns" / first)
    with pytest.warns(RuntimeWarning, match="1 of 2 runs are read from their metrics"):
        assert all(run.history for run in read_runs(store(new), None, None, None).runs)


def test_more_than_a_page_of_experiments_is_read(folder):
    run_id = track(store(folder), experiment="oldest")
    with closing(sqlite3.connect(folder / "mlflow.db")) as connection, connection:
        connection.executemany(
            "INSERT INTO experiments (name, lifecycle_stage, creation_time) VALUES (?, ?, ?)",
            [(f"newer {number}", "active", time.time_ns()) for number in range(1000)],
        )
    for experiment in ("oldest", None):
        assert [run.id for run in read_runs(store(folder), None, experiment, None).runs] == [run_id]
