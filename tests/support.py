"""What several test modules share."""

import os
import re
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np

import lazytaylor as lt
from lazytaylor._tracking import store as _store

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "lazytaylor"]
# Unless this variable is 0, Ray finds its own address by looking up the route to a public one.
RAY_SEEKS_A_ROUTE = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
X0 = np.array([-1.2, 1.0])
RELEASES = sorted(path.parent for path in ROOT.glob("tests/release/*/surface.json"))
_EXAMPLE = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(python|bash|yaml|csv)\n(.*?)```", re.DOTALL)


class Counted(lt.Oracle):
    """Counts from outside the engine."""

    def __init__(self, oracle):
        self.oracle = oracle
        self.asked = []

    @property
    def order(self):
        return self.oracle.order

    @property
    def start_point(self):
        return self.oracle.start_point

    @property
    def points(self):
        return len({x for x, _ in self.asked})

    def evaluate(self, x, orders):
        self.asked += [(tuple(x), order) for order in orders]
        return self.oracle.evaluate(x, orders)


class DECAY:
    """a·exp(−k·t) + c, against 40 measurements."""

    times = np.linspace(0.1, 10, 40)
    data = 3 * np.exp(-0.7 * times) + 1 + 0.05 * np.random.default_rng(0).standard_normal(40)
    start = np.array([2.0, 0.4, 0.5])

    @staticmethod
    def residuals(p):
        return p[0] * np.exp(-p[1] * DECAY.times) + p[2] - DECAY.data

    @staticmethod
    def jacobian(p):
        decay = np.exp(-p[1] * DECAY.times)
        return np.column_stack([decay, -p[0] * DECAY.times * decay, np.ones(decay.size)])


class Events:
    """Keeps what a run announces."""

    def __init__(self):
        self.steps, self.blocks, self.result = [], [], None

    @lt.hookimpl
    def lazytaylor_step(self, step):
        if step is not None:
            self.steps.append(step)

    @lt.hookimpl
    def lazytaylor_block_end(self, block, outcome):
        self.blocks.append((block, outcome))

    @lt.hookimpl
    def lazytaylor_finish(self, result):
        self.result = result


def oracle(name, /, **options):
    return lt.component("oracle", name, **options)


def run(*arguments, cwd, expect=0, env=None, prefix=()):
    done = subprocess.run(
        [*prefix, *COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == expect, done.stdout + done.stderr
    return done


def examples(page):
    return _EXAMPLE.findall(page.read_text(encoding="utf-8"))


def run_examples(page, folder, command):
    """Files are written, `bash` blocks are run, and the `python` blocks form one script.

    `command` is the fixture, which works in `folder`. The script gets a fresh interpreter.
    """
    script = ""
    for name, language, text in examples(page):
        if name:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")
        elif language == "python":
            script += text
        elif language == "bash":
            for line in text.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "lazytaylor"
                command(*arguments)
    if script:
        subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)


def store(folder):
    return _store.resolve_uri(f"sqlite:///{folder}/mlflow.db")


def tracked(uri, role="run"):
    ids = [experiment.experiment_id for experiment in _store.connect(uri).search_experiments()]
    return _store.search(uri, ids, f"tags.`lazytaylor.role` = '{role}'")


def curve(uri, run, name):
    points = _store.connect(uri).get_metric_history(run.info.run_id, name)
    return [(p.step, p.value) for p in sorted(points, key=lambda p: (p.step, p.timestamp))]


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]
