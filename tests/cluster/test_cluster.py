"""A sweep is interrupted and resumed on a Ray cluster and on Slurm. `make test-cluster` needs root.

The hosts are network namespaces, which have no route to anything but each other.
"""

import json
import os
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from support import COMMAND, RAY_SEEKS_A_ROUTE, run

BIN = Path(sys.executable).parent
ADDRESSES = ("10.213.0.1", "10.213.0.2")
SERVER = f"http://{ADDRESSES[0]}:5000"
ENVIRONMENT = {
    "MLFLOW_TRACKING_URI": SERVER,
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "RAY_USAGE_STATS_ENABLED": "0",
}
# The last two of the four jobs wait in their first call, until the test lets them go.
MODEL = """
import os, time
from pathlib import Path
from scipy.optimize import rosen

def loss(x):
    here = Path(__file__).parent
    (here / f"job{len(x)}.host").write_text(os.readlink("/proc/self/ns/net"))
    while len(x) > 3 and not any(here.glob("*.go")):
        time.sleep(0.1)
    return rosen(x)
"""
SWEEP = ["-m", "oracle=python", "oracle.fun=model.py:loss", "resume=true"]
SWEEP += ["x0=[0,0],[0,0,0],[0,0,0,0],[0,0,0,0,0]"]
SLURM = """
ClusterName=test
SlurmctldHost={name}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
KillWait=2
NodeName=node NodeHostname={name} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=all Nodes=node Default=YES
"""


def wait_until(condition, seconds=180):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.5)


class Host:
    def __init__(self, name, folder):
        self.name, self.folder = name, folder
        self.prefix = ["ip", "netns", "exec", name]
        subprocess.run(["ip", "netns", "add", name], check=True)
        self.run("ip", "link", "set", "lo", "up")

    def start(self, *arguments, **options):
        return subprocess.Popen([*self.prefix, *arguments], cwd=self.folder, text=True, **options)

    def run(self, *arguments, check=True):
        options = {"cwd": self.folder, "capture_output": True, "text": True, "timeout": 180}
        done = subprocess.run([*self.prefix, *arguments], **options)
        assert not (check and done.returncode), done.stderr
        return done.stdout

    def listens(self, port):
        return f":{port} " in self.run("ss", "-ltn")

    def close(self):
        for pid in subprocess.check_output(["ip", "netns", "pids", self.name]).split():
            with suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
        subprocess.run(["ip", "netns", "delete", self.name], check=True)


@pytest.fixture
def hosts(tmp_path, monkeypatch):
    """Two hosts on one link, the first with an `mlflow server`."""
    for name, value in ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    (tmp_path / "model.py").write_text(MODEL)
    with ExitStack() as stack:
        # Or else a later Ray would look for this cluster. The path of a socket must be short.
        monkeypatch.setenv("RAY_TMPDIR", stack.enter_context(tempfile.TemporaryDirectory()))
        pair = []
        for number in range(2):
            pair.append(Host(f"lazytaylor-{os.getpid()}-{number}", tmp_path))
            stack.callback(pair[-1].close)
        first, second = pair
        link = ["eth0", "type", "veth", "peer", "name", "eth0", "netns", second.name]
        first.run("ip", "link", "add", *link)
        for host, address in zip(pair, ADDRESSES, strict=True):
            host.run("ip", "address", "add", f"{address}/24", "dev", "eth0")
            host.run("ip", "link", "set", "eth0", "up")
        store = ["--backend-store-uri", "sqlite:///server.db", "--workers", "1"]
        first.start(BIN / "mlflow", "server", "--host", ADDRESSES[0], *store)
        wait_until(lambda: first.listens(5000))
        yield pair


def interrupt_and_resume(host, *launcher, after_interrupt=lambda: None):
    sweep = host.start(*COMMAND, *SWEEP, *launcher, stderr=subprocess.PIPE)
    wait_until(lambda: sweep.poll() is not None or len(list(host.folder.glob("*.host"))) == 4)
    places = {path.read_text() for path in host.folder.glob("job[45].host")}
    sweep.send_signal(signal.SIGINT)
    said = sweep.communicate(timeout=120)[1]
    assert sweep.returncode == 130 and "with 2 of its runs finished" in said, said
    after_interrupt()

    (host.folder / "all.go").touch()
    done = run(*SWEEP, *launcher, cwd=host.folder, prefix=host.prefix)
    assert "runs: 2 reused, 2 made" in done.stdout, done.stdout
    script = "from lazytaylor.report import load; print(load().runs.status.to_json())"
    assert list(json.loads(host.run(sys.executable, "-c", script)).values()) == ["converged"] * 4
    return places


def test_ray_on_two_nodes(hosts, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_MODE", "token")
    monkeypatch.setenv("RAY_AUTH_TOKEN", secrets.token_hex())
    head, worker = hosts
    address = f"{ADDRESSES[0]}:6379"
    node = [BIN / "ray", "start", "--num-cpus=1", "--object-store-memory=100000000"]
    first = ["--head", "--include-dashboard=false", f"--node-ip-address={ADDRESSES[0]}"]
    head.run("env", f"{RAY_SEEKS_A_ROUTE}=0", *node, *first)
    worker.run(*node, f"--address={address}", f"--node-ip-address={ADDRESSES[1]}")
    launcher = ["hydra/launcher=ray", "hydra.launcher.ray.init.address=auto"]
    assert len(interrupt_and_resume(head, *launcher)) == 2


def test_slurm_on_loopback(hosts, tmp_path, monkeypatch):
    host, folder = hosts[0], tmp_path / "slurm"
    folder.mkdir()
    name = os.uname().nodename.partition(".")[0]
    (folder / "slurm.conf").write_text(SLURM.format(folder=folder, name=name))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # v2 would need systemd
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    host.run("mungekey", f"--keyfile={folder}/munge.key")
    files = ("key-file", "key"), ("socket", "socket"), ("pid-file", "pid"), ("seed-file", "seed")
    host.start("munged", "-F", "--force", *(f"--{flag}={folder}/munge.{to}" for flag, to in files))
    wait_until((folder / "munge.socket").exists)
    host.start("slurmctld", "-D")
    host.start("slurmd", "-D", "-N", "node")
    wait_until(lambda: "idle" in host.run("sinfo", check=False), 60)

    def cancel_the_jobs():  # they outlive the command
        host.run("scancel", "--me")
        wait_until(lambda: not host.run("squeue", "--noheader"))

    interrupt_and_resume(host, "hydra/launcher=submitit_slurm", after_interrupt=cancel_the_jobs)
