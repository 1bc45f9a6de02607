"""This module makes Hydra's Optuna sweeper work with the versions that it meets here."""

from importlib.metadata import version
from typing import Any

from lazytaylor._core.status import UsageError


def is_optuna(sweeper: Any) -> bool:
    return bool(sweeper._target_.endswith("OptunaSweeper"))


def prepare(storage: str | None) -> None:
    sweeper, hydra = version("hydra-optuna-sweeper"), version("hydra-core")
    if sweeper.startswith("1.3") and not hydra.startswith("1.3"):
        raise UsageError(
            f"hydra-optuna-sweeper {sweeper} does not work with Hydra {hydra}; run "
            "pip install 'hydra-optuna-sweeper>=1.4.0rc3'"
        )
    if storage and version("optuna").startswith("2."):
        from optuna.storages import RDBStorage

        # Optuna 2 counts on SQLAlchemy 1 to commit the version of a new schema.
        RDBStorage(storage, {"isolation_level": "AUTOCOMMIT"}).engine.dispose()
