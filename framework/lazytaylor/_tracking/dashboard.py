"""This module makes links into MLflow's dashboard, and the saved view that they open."""

import json
import math
import re
from collections.abc import Mapping
from urllib.parse import urlencode

LOCAL_PORT = 5000
_VIEW = "lazytaylor"
_CLASSIC = "workflowType=machine_learning"  # else the dashboard asks for traces
# MLflow cuts off a number's end, where its exponent is, so those columns are wide.
_WIDTHS = {
    "tags.`lazytaylor.status`": 125,
    "metrics.`oracle_calls`": 110,
    "metrics.`f`": 190,
    "metrics.`grad_norm`": 190,
}
_STATE = {
    "searchFilter": "tags.`lazytaylor.role` = 'run'",
    # Without the quotes, jobs are folded away under their sweep.
    "orderByKey": "attributes.`start_time`",
    "selectedColumns": list(_WIDTHS),
    "columnOrder": list(_WIDTHS),
    "columnWidths": _WIDTHS,
    # Older dashboards have no defaults for the rest, and crash without them.
    "orderByAsc": False,
    "startTime": "ALL",
    "lifecycleFilter": "Active",
    "modelVersionFilter": "All Runs",
    "runsHiddenMode": "FIRST_10_RUNS",
    **{key: [] for key in ("datasetsFilter", "runsPinned", "runsHidden")},
    **{key: {} for key in ("runsExpanded", "groupsExpanded", "runsVisibilityMap")},
}
# An experiment's tags. The kind says that it holds runs, not traces.
KIND = {"mlflow.experimentKind": "custom_model_development"}
# Newer dashboards read a named view, older ones the bare state.
VIEW = {
    f"mlflow.sharedViewState.{_VIEW}": json.dumps(
        {"name": _VIEW, "createdAt": 0, "state": json.dumps(_STATE), **_STATE}
    )
}


def is_server(uri: str) -> bool:
    return uri.startswith(("http://", "https://"))


def address(uri: str, port: int = LOCAL_PORT) -> str:
    """Return the address of this store's dashboard, which may need `lazytaylor ui` running."""
    if is_server(uri):
        return re.sub(r"://.*@", "://", uri).partition("?")[0].rstrip("/")
    return f"http://127.0.0.1:{port}"


def home_link(address: str) -> str:
    return f"{address}/#/experiments?{_CLASSIC}"


def runs_link(address: str, experiment: str, has_view: bool) -> str:
    view = f"&viewStateShareKey={_VIEW}" if has_view else ""
    return f"{address}/#/experiments/{experiment}/runs?{_CLASSIC}{view}"


def run_link(address: str, experiment: str, run: str) -> str:
    return f"{address}/#/experiments/{experiment}/runs/{run}?{_CLASSIC}"


def curves_link(address: str, experiment: str, run: str, last: Mapping[str, float]) -> str:
    """Return a link to the run's curves, since its own tab of metrics would open on the totals.

    `last` has the final f and grad_norm, as far as they are known.
    """
    known = [name for name in ("f", "grad_norm") if math.isfinite(last.get(name, math.nan))]
    if "f" not in known:
        return run_link(address, experiment, run)
    curves, scale = (known, "log") if last["f"] >= 0 else (["f"], "linear")
    lists = {"runs": [run], "experiments": [experiment], "metric": "f", "plot_metric_keys": curves}
    query = urlencode({key: json.dumps(v, separators=(",", ":")) for key, v in lists.items()})
    return f"{address}/#/metric?{query}&x_axis=step&y_axis_scale={scale}&{_CLASSIC}"
