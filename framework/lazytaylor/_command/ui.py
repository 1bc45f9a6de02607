"""`lazytaylor ui` serves MLflow's dashboard, and prints links into it."""

import argparse
import os
import sys
from typing import Any

from lazytaylor._command.console import complain
from lazytaylor._core.status import UsageError
from lazytaylor._tracking import dashboard, database, store

_QUIET = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # processes that only GenAI needs
    "UVICORN_LOG_LEVEL": "warning",  # a line for each request would bury the links
}


def ui(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="lazytaylor ui", description="Open MLflow's dashboard on 127.0.0.1."
    )
    parser.add_argument("--port", type=int, default=dashboard.LOCAL_PORT)
    parser.add_argument("--uri", help="the store; by default the one that runs here go to")
    options = parser.parse_args(arguments)
    uri = store.existing_uri(options.uri)
    address = dashboard.address(uri, options.port)
    if dashboard.is_server(uri):
        print(f"The store is a server with a dashboard of its own: {address}")
        try:
            _print_links(uri, address)
        except Exception as error:  # the browser may have a login that we lack
            complain(store.describe_failure(uri, error), "warning")
        return 0
    print(f"The dashboard takes some seconds to start on port {options.port}. Ctrl-C ends it.")
    try:
        _print_links(uri, address)
    except PermissionError:  # of our lock; MLflow can serve a store that is read-only
        print(dashboard.home_link(address))
    except Exception as error:  # whatever the store's driver raises
        raise UsageError(store.describe_failure(uri, error)) from None
    command = [sys.executable, "-m", "mlflow", "server"]
    command += ["--host", "127.0.0.1", "--port", str(options.port), "--workers", "1"]
    # Not as an argument, in which every user of the machine could read its password.
    backend = {
        "MLFLOW_BACKEND_STORE_URI": database.check_connection(uri) if database.is_sql(uri) else uri
    }
    sys.stdout.flush()
    os.execve(sys.executable, command, store.ENVIRONMENT | _QUIET | dict(os.environ) | backend)


def _print_links(uri: str, address: str) -> None:
    client, experiments = store.connect(uri), list(store.experiments(uri).values())
    runs, sweeps = (
        client.search_runs(experiments, f"tags.`{store.ROLE}` = '{role}'", max_results=1)
        for role in ("run", "sweep")
    )
    links = {"all runs": dashboard.home_link(address)}
    for run in runs:
        experiment = run.info.experiment_id
        links["all runs"] = dashboard.runs_link(address, experiment, _has_view(client, experiment))
        links["latest run"] = dashboard.curves_link(
            address, experiment, run.info.run_id, run.data.metrics
        )
    for run in sweeps:
        links["latest sweep"] = dashboard.run_link(address, run.info.experiment_id, run.info.run_id)
    for label, link in links.items():
        print(f"{label:<14}{link}")


def _has_view(client: Any, experiment: str) -> bool:
    """Add our saved view to an experiment that lacks it, and return whether it now has it."""
    ((key, view),) = dashboard.VIEW.items()
    try:
        if key not in client.get_experiment(experiment).tags:
            client.set_experiment_tag(experiment, key, view)
    except Exception:  # the store can only be read
        return False
    return True
