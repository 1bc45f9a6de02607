"""Links into MLflow's dashboard, and the view of the runs that they open."""

import json
import re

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
    "orderByKey": "",  # sorted by date, the jobs are folded away under their sweep
    "selectedColumns": list(_WIDTHS),
    "columnOrder": list(_WIDTHS),
    "columnWidths": _WIDTHS,
}
# An experiment's tag. Newer dashboards read a named view, older ones the bare state.
VIEW = {
    f"mlflow.sharedViewState.{_VIEW}": json.dumps(
        {"name": _VIEW, "createdAt": 0, "state": json.dumps(_STATE), **_STATE}
    )
}


def is_server(uri: str) -> bool:
    return uri.startswith(("http://", "https://"))


def address(uri: str, port: int = LOCAL_PORT) -> str:
    """Where this store's dashboard is, or will be once `lazytaylor ui` runs."""
    if is_server(uri):
        return re.sub(r"://.*@", "://", uri).partition("?")[0].rstrip("/")
    return f"http://127.0.0.1:{port}"


def runs_link(address: str, experiment: str, has_view: bool) -> str:
    view = f"&viewStateShareKey={_VIEW}" if has_view else ""
    return f"{address}/#/experiments/{experiment}/runs?{_CLASSIC}{view}"


def run_link(address: str, experiment: str, run: str, curves: bool = True) -> str:
    tab = "/model-metrics" if curves else ""
    return f"{address}/#/experiments/{experiment}/runs/{run}{tab}?{_CLASSIC}"
