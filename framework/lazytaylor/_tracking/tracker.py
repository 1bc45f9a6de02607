"""`Tracker` is the listener that writes a run to MLflow."""

import math
import os
import tempfile
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from lazytaylor._core.status import RunWarning, Status
from lazytaylor._inference import estimates
from lazytaylor._plugins.assembly import PARTS
from lazytaylor._plugins.hooks import hookimpl
from lazytaylor._tracking import store
from lazytaylor._tracking.files import FORMAT_VERSION, plain, save
from lazytaylor._tracking.tags import to_tags
from lazytaylor._tracking.writer import Beginning, Ending, Metric, Place, Writer, now

_CURVES = (
    "f",
    "true_f",
    "grad_norm",
    "violation",
    "feasible",
    "oracle_calls",
    "rounds",
    "sigma",
    "lipschitz",
    "fd_step",
    "tensor_error",
)
_FLUSH_SECONDS = 5.0
_DENSE_ROWS, _THINNING = 100, 1.1  # a metric costs 0.1 ms, which shows with a cheap oracle
_MLFLOW_STATUS = {Status.INTERRUPTED: "KILLED", Status.FAILED: "FAILED"}


class Tracker:
    """Log runs to MLflow: pass one in ``minimize(..., listeners=[Tracker()])``.

    A store that fails never stops the optimization: there is a warning, and the result is kept
    in `fallback`.

    Parameters
    ----------
    uri : str, optional
        The store. The default is ``MLFLOW_TRACKING_URI``, or else ``sqlite:///mlflow.db``.
    experiment : str
        MLflow's experiment; it is created if need be.
    run_name : str, optional
        The default is made of the method and the problem.
    params, tags : mapping, optional
        Further parameters and tags to log.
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
        self._writer = Writer()
        self._place: Place | None = None
        self._pending: list[Metric] = []
        self._last_flush = 0.0
        self._last_stamp = 0
        self._folder, self._since = Path.cwd(), math.inf  # the command sets its own

    @hookimpl
    def lazytaylor_start(self, config: Mapping[str, Any]) -> None:
        self._pending = []
        # A preset may have put another component in the place of the one that was configured.
        replaced = tuple(f"{k}." for k in PARTS if self._params.get(k) not in (None, config.get(k)))
        kept = {key: value for key, value in self._params.items() if not key.startswith(replaced)}
        self._rows, self._logged_calls = 0, 0.0
        self._unlogged: Mapping[str, float] | None = None
        if self._params.get("method"):
            derived = [key for key in config if self._params.get(key) is None and key != "start"]
            self._tags[store.DERIVED] = ",".join(derived)
        self._begin({**kept, **config})
        self._last_flush = time.monotonic()

    @hookimpl
    def lazytaylor_step(self, record: Mapping[str, float]) -> None:
        self._rows += 1
        self._unlogged = record
        due = time.monotonic() - self._last_flush > _FLUSH_SECONDS
        dense = self._every_step or self._rows <= _DENSE_ROWS
        if due or dense or record["oracle_calls"] >= _THINNING * self._logged_calls:
            self._add_curves()
        if due:
            self._writer.add(self._pending)
            self._pending = []
            self._last_flush = time.monotonic()

    @hookimpl
    def lazytaylor_finish(self, result: OptimizeResult) -> None:
        self._add_curves()
        totals = {f"calls_order_{order}": n for order, n in result.calls_by_order.items()}
        totals |= {f"calls_{purpose}": n for purpose, n in result.calls_by_purpose.items()}
        tags = _status_tags(result.status, result.message)
        if "aic" in result and result.success:
            totals |= {name: result[name] for name in ("chi2", "aic", "bic") if name in result}
            tags |= to_tags(store.ESTIMATES, _estimates(result))
        self._add(totals, result.ncalls)
        if "params" in result:  # as a key, MLflow would refuse some names
            tags |= to_tags(store.PARAMS, plain(result.params))
        with tempfile.TemporaryDirectory() as folder:
            save(result, Path(folder))
            files = {path.name: path.read_bytes() for path in Path(folder).iterdir()}
        status = _MLFLOW_STATUS.get(result.status, "FINISHED")
        self._end(Ending(status, tags, self._pending, files), result)

    def _begin(self, config: Mapping[str, Any]) -> None:
        problem = config.get("oracle.name") or config.get("oracle")
        name = self._run_name or f"{config.get('method')} on {problem}"
        if config.get("start") != self._params.get("start"):
            name += f" start={config['start']}"
        tags = {store.FORMAT: str(FORMAT_VERSION), store.ROLE: "run"}
        texts = _texts(tags | self._tags), _texts(config)
        self._writer.begin(
            Beginning(self.uri, self._experiment, name, *texts, self._folder, self._since)
        )
        self._note(self._writer.place)

    def _end(self, ending: Ending, result: OptimizeResult) -> None:
        self._note(self._writer.end(ending))
        if self.run_id is None:
            folder = Path(self._fallback or f"outputs/untracked-{time.time_ns()}").resolve()
            save(result, folder)
            message = f"the run is not tracked in full; its result is kept in {folder}"
            warnings.warn(message, RunWarning, stacklevel=3)

    def _note(self, place: Place | None) -> None:
        self._place, self.run_id = place, place.run if place else None

    def _log_refusal(self, message: str) -> None:
        """Record a run that failed before it began."""
        if self._writer.place is None:
            self._begin(self._params)
        self._writer.end(Ending("FAILED", _status_tags(Status.FAILED, message), self._pending))

    def _add_curves(self) -> None:
        if record := self._unlogged:
            self._logged_calls, self._unlogged = record["oracle_calls"], None
            self._add(
                {name: record[name] for name in _CURVES if name in record}, self._logged_calls
            )

    def _add(self, values: Mapping[str, float], calls: float) -> None:
        # At one step MLflow takes the latest stamp as the last value, so no two may be equal.
        stamp = self._last_stamp = max(now(), self._last_stamp + 1)
        known = ((name, value) for name, value in values.items() if math.isfinite(value))
        self._pending += [(name, float(value), stamp, int(calls)) for name, value in known]


def _status_tags(status: Status, message: str) -> dict[str, str]:
    return {store.STATUS: status.name.lower(), store.MESSAGE: message}


def _estimates(result: OptimizeResult) -> dict[str, Any]:
    found = {}
    for row in (*estimates.parameters(result), *estimates.derived(result)):
        found[row.name] = plain({"value": row.value, "stderr": row.stderr})
        found[row.name] |= {"interval": list(map(plain, row.interval))} if row.interval else {}
        found[row.name] |= {"note": row.note} if row.note else {}
    return found


def _texts(values: Mapping[Any, Any]) -> dict[str, str]:
    return {str(name): str(value) for name, value in values.items()}
