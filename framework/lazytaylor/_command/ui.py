"""`lazytaylor ui`."""

import argparse
import os
import sys
from typing import Any

from lazytaylor._command.console import complain
from lazytaylor._core.status import UsageError
from lazytaylor._tracking import dashboard, database, store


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
    print(f"The dashboard will be at {address} (Ctrl-C ends it)", flush=True)
    try:
        _print_links(uri, address)
    except PermissionError:  # of our lock; MLflow can serve a store that is read-only
        pass
    except Exception as error:  # whatever the store's driver raises
        raise UsageError(store.describe_failure(uri, error)) from None
    command = [sys.executable, "-m", "mlflow", "server"]
    command += ["--host", "127.0.0.1", "--port", str(options.port), "--workers", "1"]
    no_jobs = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}  # processes that only GenAI needs
    # Not as an argument, in which every user of the machine could read its password.
    backend = {"MLFLOW_BACKEND_STORE_URI": database.reach(uri) if database.is_sql(uri) else uri}
    os.execve(sys.executable, command, store.ENVIRONMENT | no_jobs | dict(os.environ) | backend)


def _print_links(uri: str, address: str) -> None:
    client, experiments = store.connect(uri), list(store.experiments(uri).values())
    for role, label in (("run", "latest run"), ("sweep", "latest sweep")):
        for run in client.search_runs(
            experiments, f"tags.`{store.ROLE}` = '{role}'", max_results=1
        ):
            experiment = run.info.experiment_id
            if role == "run":
                link = dashboard.runs_link(address, experiment, _has_view(client, experiment))
                print(f"{'all runs':<14}{link}")
            link = dashboard.run_link(address, experiment, run.info.run_id, curves=role == "run")
            print(f"{label:<14}{link}", flush=True)


def _has_view(client: Any, experiment: str) -> bool:
    """An experiment that was made by an earlier release, or by the user, is given it now."""
    ((key, view),) = dashboard.VIEW.items()
    try:
        if key not in client.get_experiment(experiment).tags:
            client.set_experiment_tag(experiment, key, view)
    except Exception:  # the store can only be read
        return False
    return True
