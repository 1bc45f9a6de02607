"""`lazytaylor ui`."""

import argparse
import os
import sys

from lazytaylor._tracking import store
from lazytaylor._tracking.passwords import without_password


def ui(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="lazytaylor ui", description="Open MLflow's dashboard on 127.0.0.1."
    )
    parser.add_argument("--port", type=int, default=5000)
    parser.add_argument("--uri", help="the store; by default the one that runs here go to")
    options = parser.parse_args(arguments)
    uri = store.existing_uri(options.uri)
    if uri.startswith(("http://", "https://")):
        print(f"The store is a server with a dashboard of its own: {without_password(uri)}")
        return 0
    print(f"The dashboard will be at http://127.0.0.1:{options.port} (Ctrl-C ends it)", flush=True)
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", uri]
    command += ["--host", "127.0.0.1", "--port", str(options.port), "--workers", "1"]
    no_jobs = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}  # processes that only GenAI needs
    os.execve(sys.executable, command, store.ENVIRONMENT | no_jobs | dict(os.environ))
