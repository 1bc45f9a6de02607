import logging
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
import urllib.request
from contextlib import closing

import pytest
from hydra.core.hydra_config import HydraConfig
from support import COMMAND, ROOT, free_port, store

from lazytaylor._command.main import main
from lazytaylor._plugins import registry as _registry
from lazytaylor._tracking import store as _store

# A shell's background job ignores Ctrl-C, and so would every process that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def isolated(monkeypatch):
    """No test sees the user's store or matplotlibrc, or another test's plugins."""
    monkeypatch.setenv("MATPLOTLIBRC", str(ROOT / "tests/matplotlibrc"))
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.setattr(_registry, "_registered", {})
    monkeypatch.setattr(_registry, "_shared", None)


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("empty")
    _store.connect(store(folder))
    return folder / "mlflow.db"


@pytest.fixture
def folder(tmp_path, empty_store):
    """A folder with an empty store, whose schema would take seconds to create."""
    with (
        closing(sqlite3.connect(empty_store)) as source,
        closing(sqlite3.connect(tmp_path / "mlflow.db")) as copy,
    ):
        source.backup(copy)
    return tmp_path


@pytest.fixture
def command(folder, monkeypatch, capsys):
    """Runs the command in `folder` and in this process, which is many times faster."""
    monkeypatch.chdir(folder)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "0")
    # Hydra points the log at the captured output, which is closed after the test.
    monkeypatch.setattr(logging.root, "handlers", [])
    level, make_record = logging.root.level, logging.getLogRecordFactory()

    def call(*arguments, expect=0):
        HydraConfig.instance().cfg = None  # of the last job
        monkeypatch.setattr(sys, "argv", ["lazytaylor", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_:
            main()
        said = capsys.readouterr()
        assert exit_.value.code == expect, said
        return said

    yield call
    logging.root.setLevel(level)
    logging.setLogRecordFactory(make_record)


@pytest.fixture
def server(folder):
    """A real `mlflow server` on loopback, started by `lazytaylor ui`."""
    port = free_port()
    process = subprocess.Popen(
        [*COMMAND, "ui", "--port", str(port)], cwd=folder, start_new_session=True
    )
    process.url = f"http://127.0.0.1:{port}"

    def kill():
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    process.kill = kill
    try:
        for _ in range(600):
            try:
                urllib.request.urlopen(f"{process.url}/health", timeout=5).close()
                break
            except OSError:
                assert process.poll() is None
                time.sleep(0.2)
        yield process
    finally:
        kill()


@pytest.fixture
def require():
    """Skip for want of a system tool, except in CI, which installs them."""

    def find(*names):
        found = next(filter(None, map(shutil.which, names)), None)
        if found is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {names[0]}")
        return found

    return find
