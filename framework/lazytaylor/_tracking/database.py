"""This module lets an SQL store fail fast, be created atomically, and be moved."""

import sqlite3
import uuid
import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import quote, urlsplit
from urllib.request import url2pathname

SQLITE = "sqlite:///"
ARTIFACTS = "mlruns"  # the folder beside an SQLite file

_DIALECTS = ("sqlite", "postgresql", "mysql", "mssql")
_DRIVERS_WITH_TIMEOUT = ("psycopg", "psycopg2", "pymysql", "mysqldb")
_CONNECT_SECONDS = 10


def is_sql(uri: str) -> bool:
    return uri.partition(":")[0].partition("+")[0] in _DIALECTS


def sqlite_uri(path: Path) -> str:
    return SQLITE + "".join(quote(c) if c in "%?#[]" else c for c in path.as_posix())


def check_connection(uri: str) -> str:
    """Try to connect once, and return the URI with its password escaped.

    MLflow would keep trying for minutes. It also reads the URI with `urlsplit`, which needs the
    escapes.
    """
    import sqlalchemy

    url = sqlalchemy.make_url(uri)
    has_timeout = url.get_driver_name() in _DRIVERS_WITH_TIMEOUT
    timeouts = {"connect_timeout": _CONNECT_SECONDS} if has_timeout else {}
    timeouts = {key: value for key, value in timeouts.items() if key not in url.query}
    engine = sqlalchemy.create_engine(url, connect_args=timeouts, poolclass=sqlalchemy.NullPool)
    engine.connect().close()
    if not uri.startswith(SQLITE):
        return url.render_as_string(hide_password=False)
    # Older MLflow makes the file's folder under its escaped name, unless it can see no folder.
    path, mark, query = uri.removeprefix(SQLITE).partition("?")
    return SQLITE + (path.replace("/", "%2F") if "%" in path else path) + mark + query


def create(path: Path, migrate: Callable[[str], object]) -> None:
    """Fill an empty file in one transaction, from a draft in memory.

    On a disk, MLflow's migrations would sync a hundred times, and an interrupt would leave a store
    that never opens again.
    """
    draft = f"file:{uuid.uuid4().hex}?mode=memory&cache=shared"
    with closing(sqlite3.connect(draft, uri=True)) as source:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of its pool
            migrate(f"{SQLITE}{draft}&uri=true")
        with closing(sqlite3.connect(path)) as target:
            source.backup(target)


def follow_move(path: Path, tag: str) -> None:
    """Point the artifact paths of a store that has moved at the folder beside its file.

    This affects the experiments that have a run with `tag`. MLflow stores these paths as absolute
    ones, and has no call that changes them.
    """
    here = path.parent / ARTIFACTS
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(path)) as database, database:
        ours = database.execute(  # the error is that of a store that can only be read
            "SELECT experiment_id, artifact_location FROM experiments"
            " WHERE artifact_location LIKE ? AND artifact_location != ? AND EXISTS ("
            "SELECT 1 FROM runs JOIN tags USING (run_uuid)"
            " WHERE runs.experiment_id = experiments.experiment_id AND key = ?)",
            (f"file:%/{ARTIFACTS}", here.as_uri(), tag),
        )
        for experiment, location in ours.fetchall():
            _move(database, experiment, local_path(location), here)


def _move(database: sqlite3.Connection, experiment: int, old: Path, here: Path) -> None:
    runs = database.execute(
        "SELECT run_uuid, artifact_uri FROM runs WHERE experiment_id = ?", (experiment,)
    ).fetchall()
    arrived = {run for run, _ in runs if (here / run).is_dir()}
    if old.is_dir() and not arrived:  # only the file has moved, or the place was a user's choice
        return
    database.execute(
        "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
        (here.as_uri(), experiment),
    )
    moved = [run for run, place in runs if run in arrived or not local_path(place).is_dir()]
    database.executemany(
        "UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?",
        [((here / run / "artifacts").as_uri(), run) for run in moved],
    )


def local_path(location: str) -> Path:
    return Path(url2pathname(urlsplit(location).path))
