import subprocess
import sys

import pytest
from support import COMMAND, RAY_SEEKS_A_ROUTE, ROOT, curve, run, store, tracked

import lazytaylor as lt
from lazytaylor._report.reading import read_runs

PLUGIN = ROOT / "docs/example-plugin/lazytaylor_central.py"
MODEL = """
from scipy.optimize import rosen, rosen_der
from threadpoolctl import threadpool_info

def both(x, fail):
    if fail:
        raise KeyError("mine")
    assert {pool["num_threads"] for pool in threadpool_info()} == {1}
    return rosen(x), rosen_der(x)
"""
SWEEP = [
    *("-m", "--plugin", PLUGIN, "oracle=python", "oracle.fun=model.py:both", "oracle.jac=true"),
    *("x0=[0,0]", "method=paper", "oracle.args=[true],[false]", "approximator=central_fd"),
]
TWO_THREADS = {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}


def sweep_with_one_failure(folder, *launcher, uri=None, env=None, prefix=()):
    (folder / "model.py").write_text(MODEL)
    run(*SWEEP, *launcher, cwd=folder, expect=2, env=TWO_THREADS | (env or {}), prefix=prefix)
    uri = uri or store(folder)
    (parent,) = tracked(uri, "sweep")
    runs = {run.data.params["oracle.args"]: run for run in tracked(uri)}
    assert {key: run.info.status for key, run in runs.items()} == {
        "[True]": "FAILED",
        "[False]": "FINISHED",
    }
    assert {run.data.tags["mlflow.parentRunId"] for run in runs.values()} == {parent.info.run_id}
    assert runs["[False]"].data.metrics["grad_norm"] <= 1e-5


def test_joblib_with_a_real_server_as_the_store(server, folder):
    launcher = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
    sweep_with_one_failure(
        folder, *launcher, uri=server.url, env={"MLFLOW_TRACKING_URI": server.url}
    )
    run("report", "--uri", server.url, cwd=folder)
    assert "paper,2,1," in (folder / "report_files/summary.csv").read_text(encoding="utf-8-sig")


def test_submitit_in_local_mode(folder):
    sweep_with_one_failure(folder, "hydra/launcher=submitit_local")


def test_ray_in_a_network_namespace_with_only_loopback(folder, require):
    isolated = [require("unshare"), "--net", "--map-root-user", "sh", "-c"]
    isolated += [f'{require("ip")} link set lo up && exec "$@"', "sh"]
    if subprocess.run([*isolated, "true"]).returncode:
        require("a system that lets it make a network namespace")
    options = ("include_dashboard=false", "num_cpus=2", "_node_ip_address=127.0.0.1")
    launcher = ["hydra/launcher=ray", *(f"+hydra.launcher.ray.init.{o}" for o in options)]
    env = {"RAY_USAGE_STATS_ENABLED": "0", RAY_SEEKS_A_ROUTE: "0"}
    sweep_with_one_failure(folder, *launcher, env=env, prefix=isolated)


def test_a_refused_job_is_recorded_as_failed_and_peers_run_beside_presets(command, folder):
    done = command("-m", "method=trust-exact,bfgs,paper", "order=2", expect=2)
    runs = {run.data.params["method"]: run for run in tracked(store(folder))}
    assert runs["trust-exact"].info.status == "FAILED" and "Hessians" in done.err
    assert runs["bfgs"].info.status == runs["paper"].info.status == "FINISHED"
    assert {"f", "grad_norm", "oracle_calls", "calls_order_1"} <= runs["bfgs"].data.metrics.keys()
    assert "order" not in runs["bfgs"].data.params


def test_eight_jobs_on_a_store_that_does_not_exist_lose_nothing(tmp_path):
    commands = [[*COMMAND, "oracle=rosenbrock", f"oracle.n={n}"] for n in range(2, 10)]
    jobs = [subprocess.Popen(command, cwd=tmp_path) for command in commands]
    assert [job.wait() for job in jobs] == [0] * 8
    runs = tracked(store(tmp_path))
    assert len(runs) == 8 and len({run.info.experiment_id for run in runs}) == 1
    for tracked_run in runs:
        alone = lt.minimize(
            lt.component("oracle", "rosenbrock", n=int(tracked_run.data.params["n"]))
        )
        assert [f for _, f in curve(store(tmp_path), tracked_run, "f")] == alone.history[
            "f"
        ].tolist()


def test_a_sweeper_gets_the_value(folder):
    script = """
from hydra._internal.callbacks import Callbacks
Callbacks.on_job_end = lambda self, config, job_return: print("returned", job_return.return_value)
from lazytaylor._command.main import main
main()
"""
    shown = subprocess.check_output([sys.executable, "-c", script, "-m"], cwd=folder, text=True)
    assert float(shown.split("returned")[1].split()[0]) == pytest.approx(19.872167)


def test_the_runs_of_one_comparison_stop_by_one_test(command, folder):
    def tests_of(experiment, *sweep):
        command("-m", "oracle=cosine", *sweep, f"tracking.experiment={experiment}")
        runs = tracked(store(folder))[:2]
        return {(found.data.params["tol"], found.data.params["ftol"]) for found in runs}

    assert tests_of("solvers", "method=fast,bfgs", "x_scale=2") == {("1e-05", "None")}
    assert tests_of("problems", "oracle.n=2,3") == {("None", "1e-12")}


def test_a_sweep_whose_overrides_ask_hydra_has_its_run_and_its_summary(folder, command):
    asking = ["journal=${hydra:runtime.output_dir}/calls", "tracking.run_name=job${hydra:job.num}"]
    asking += ["tracking.uri=sqlite:///${hydra:runtime.cwd}/mlflow.db"]
    command("-m", "oracle=cosine", "max_calls=2,500", *asking)
    (sweep,), (long, short) = tracked(store(folder), "sweep"), tracked(store(folder))
    assert (short.info.run_name, long.data.tags["lazytaylor.sweep"]) == ("job0", sweep.info.run_id)
    calls, f = int(long.data.metrics["oracle_calls"]), long.data.metrics["f"]
    assert sweep.data.metrics == {"sweep_runs": 2, "sweep_converged": 1, "sweep_calls": calls + 2}
    table = sweep.data.tags["mlflow.note.content"].replace("&emsp;", "")
    assert f"500 | 1 converged | {calls} | {f:.8g} |" in table

    lt.minimize("cosine", listeners=[lt.Tracker(store(folder), run_name="mine")])
    with pytest.warns(RuntimeWarning, match="the later run 'mine' is in no sweep"):
        assert read_runs(store(folder), None, None, None).sweep_id == sweep.info.run_id


def test_a_folder_that_is_used_again_brings_no_failures_along(command):
    sweep = ["-m", "oracle=cosine", "hydra.sweep.dir=again"]
    for _ in range(2):
        assert "1 of the jobs failed" in command(*sweep, "tol=1,small", expect=2).err
    assert "failed" not in command(*sweep, "tol=1").err


def test_an_interrupt_that_arrives_in_a_finalizer_is_not_lost(folder):
    (folder / "model.py").write_text(
        "import time\n"
        "class Unlucky:\n"
        "    def __del__(self):\n"
        "        raise KeyboardInterrupt\n"
        "def loss(x):\n"
        "    x[0] == 0 and Unlucky()\n"
        "    time.sleep(0.2)\n"
        "    return (x[0] - 1) ** 2\n"
    )
    run("oracle=python", "oracle.fun=model.py:loss", "x0=[0]", cwd=folder, expect=130)
