"""The listener that writes a run to MLflow."""

import functools
import json
import math
import os
import platform
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from lazytaylor._core.status import RunWarning, Status
from lazytaylor._plugins.assembly import PARTS
from lazytaylor._plugins.hooks import hookimpl
from lazytaylor._tracking import store
from lazytaylor._tracking.files import FORMAT_VERSION, plain, save

_CURVES = (
    "f",
    "grad_norm",
    "oracle_calls",
    "rounds",
    "sigma",
    "lipschitz",
    "fd_step",
    "tensor_error",
)
_METRICS_PER_BATCH = 1000  # MLflow's limits
_PARAMS_PER_BATCH = 100
_VALUE_LENGTH = 6000
_FLUSH_SECONDS = 5.0
_DENSE_ROWS, _THINNING = 100, 1.1  # a metric costs 0.1 ms, which a cheap oracle does not hide
_MLFLOW_STATUS = {Status.INTERRUPTED: "KILLED", Status.FAILED: "FAILED"}


@functools.cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "mlflow")}
    return {"lazytaylor": version("lazytaylor"), "Python": platform.python_version(), **libraries}


def _versions() -> dict[str, str]:
    return {f"version.{name.lower()}": number for name, number in versions().items()}


class Tracker:
    """Log runs to MLflow: pass one in ``minimize(..., listeners=[Tracker()])``.

    A store that fails never stops the optimization: there is a warning, and the result is kept
    in `fallback`.

    Parameters
    ----------
    uri : str, optional
        By default ``MLFLOW_TRACKING_URI``, or else ``sqlite:///mlflow.db``.
    experiment : str
        MLflow's experiment; it is created if need be.
    run_name : str, optional
        By default the method and the problem.
    params, tags : mapping, optional
        More to log.
    every_step : bool
        Log the metrics of every step. By default a long run is thinned after its first 100 steps,
        to one for each 10% more calls; the history artifact always has them all.
    fallback : path, optional
        The folder for a result that could not be logged; by default a new one under outputs/.

    Attributes
    ----------
    run_id : str or None
        MLflow's id of the latest run; None if it could not be logged in full.
    """

    def __init__(
        self,
        uri: str | None = None,
        experiment: str = "lazytaylor",
        *,
        run_name: str | None = None,
        params: Mapping[str, Any] | None = None,
        tags: Mapping[str, str] | None = None,
        every_step: bool = False,
        fallback: str | os.PathLike[str] | None = None,
    ) -> None:
        self.uri = store.resolve_uri(uri)
        self.run_id: str | None = None
        self._experiment = experiment
        self._run_name = run_name
        self._params = dict(params or {})
        self._tags = dict(tags or {})
        self._every_step = every_step
        self._fallback = fallback
        self._pending: list[tuple[str, float, int, int]] = []
        self._reachable = True
        self._last_flush = 0.0
        self._last_stamp = 0

    @hookimpl
    def lazytaylor_start(self, config: Mapping[str, Any]) -> None:
        self.run_id, self._pending, self._reachable = None, [], True
        # A preset may have put another component in the place of the one that was configured.
        replaced = tuple(f"{k}." for k in PARTS if self._params.get(k) not in (None, config.get(k)))
        kept = {key: value for key, value in self._params.items() if not key.startswith(replaced)}
        self._config = {**kept, **config}
        self._rows, self._logged_calls = 0, 0.0
        self._unlogged: Mapping[str, float] | None = None
        if self._params.get("method"):
            derived = [key for key in config if self._params.get(key) is None and key != "start"]
            self._tags[store.DERIVED] = ",".join(derived)
        self._attempt(self._open)
        self._last_flush = time.monotonic()

    @hookimpl
    def lazytaylor_step(self, record: Mapping[str, float]) -> None:
        self._rows += 1
        self._unlogged = record
        due = self._reachable and time.monotonic() - self._last_flush > _FLUSH_SECONDS
        dense = self._every_step or self._rows <= _DENSE_ROWS
        if due or dense or record["oracle_calls"] >= _THINNING * self._logged_calls:
            self._add_curves()
        if due:
            self._attempt(self._flush)
            self._last_flush = time.monotonic()

    @hookimpl
    def lazytaylor_finish(self, result: OptimizeResult) -> None:
        self._add_curves()
        totals = {f"calls_order_{order}": n for order, n in result.calls_by_order.items()}
        totals |= {f"calls_{purpose}": n for purpose, n in result.calls_by_purpose.items()}
        self._add(totals, result.ncalls)
        if not self._attempt(lambda: self._close(result.status, result.message, result)):
            self.run_id = None
            folder = Path(self._fallback or f"outputs/untracked-{time.time_ns()}").resolve()
            save(result, folder)
            message = f"the run is not tracked in full; its result is kept in {folder}"
            warnings.warn(message, RunWarning, stacklevel=2)

    def _log_refusal(self, message: str) -> None:
        """Record a run that failed before it began."""
        self._config = self._params
        self._attempt(lambda: self._close(Status.FAILED, message, None))

    def _add_curves(self) -> None:
        if record := self._unlogged:
            self._logged_calls, self._unlogged = record["oracle_calls"], None
            self._add(
                {name: record[name] for name in _CURVES if name in record}, self._logged_calls
            )

    def _add(self, values: Mapping[str, float], calls: float) -> None:
        # At one step MLflow takes the latest stamp as the last value, so no two may be equal.
        stamp = self._last_stamp = max(int(time.time() * 1000), self._last_stamp + 1)
        known = ((name, value) for name, value in values.items() if math.isfinite(value))
        self._pending += [(name, float(value), stamp, int(calls)) for name, value in known]

    def _attempt(self, action: Callable[[], None]) -> bool:
        try:
            action()
        except Exception as error:  # whatever the store's driver raises
            if self._reachable:
                warnings.warn(store.describe_failure(self.uri, error), RunWarning, stacklevel=2)
            self._reachable = False
            return False
        return True

    def _open(self) -> None:
        client, config = store.connect(self.uri), self._config
        from mlflow.entities import Param

        problem = config.get("oracle.name") or config.get("oracle")
        name = self._run_name or f"{config.get('method')} on {problem}"
        if config.get("start") != self._params.get("start"):
            name += f" start={config['start']}"
        run = client.create_run(
            store.experiment_id(self.uri, self._experiment),
            run_name=name,
            tags={store.FORMAT: str(FORMAT_VERSION), store.ROLE: "run"} | _versions() | self._tags,
        )
        self.run_id = run.info.run_id
        params = [Param(name, str(value)[:_VALUE_LENGTH]) for name, value in config.items()]
        for first in range(0, len(params), _PARAMS_PER_BATCH):
            client.log_batch(run.info.run_id, params=params[first : first + _PARAMS_PER_BATCH])

    def _flush(self) -> None:
        from mlflow.entities import Metric

        assert self.run_id is not None
        while self._pending:
            batch = [Metric(*entry) for entry in self._pending[:_METRICS_PER_BATCH]]
            store.connect(self.uri).log_batch(self.run_id, metrics=batch)
            del self._pending[:_METRICS_PER_BATCH]

    def _close(self, status: Status, message: str, result: OptimizeResult | None) -> None:
        if self.run_id is None:
            self._open()
        from mlflow.entities import RunTag

        assert self.run_id is not None
        client = store.connect(self.uri)
        self._flush()
        tags = {store.STATUS: status.name.lower(), store.MESSAGE: message[:_VALUE_LENGTH]}
        if result is not None and "params" in result:  # as a key, MLflow would refuse some names
            text = json.dumps(plain(result.params), ensure_ascii=False)
            tags[store.PARAMS] = text[:_VALUE_LENGTH]
        client.log_batch(self.run_id, tags=[RunTag(*tag) for tag in tags.items()])
        if result is not None:
            with tempfile.TemporaryDirectory() as folder:
                save(result, Path(folder))
                client.log_artifacts(self.run_id, folder)
        client.set_terminated(self.run_id, _MLFLOW_STATUS.get(status, "FINISHED"))
