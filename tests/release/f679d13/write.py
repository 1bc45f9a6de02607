"""How this folder was written: `python -m f679d13.write CHECKOUT`, with that release installed.

It needs tests/ and tests/release/ on PYTHONPATH. Later code must not write these files again.
"""

import dataclasses
import inspect
import json
import pickle
import shutil
import sqlite3
import sys
import tempfile
from collections.abc import Mapping
from contextlib import closing
from functools import cached_property
from pathlib import Path

import numpy as np
import surface
from f679d13 import problems
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import RELEASES, Events, examples, run

import lazytaylor as lt

HERE = Path(__file__).parent
STORED = HERE / "stored"
JOURNALS = "fit fit_jacobian bounds starts approx_hess sparse_hess fit_sparse"
RESULTS = "bounds starts approx_hess fit fit_robust fit_starts fit_named fit_sparse"
# After a run, sparse_secants cannot be pickled: a sparse factorization is kept.
USED = {
    "approximator": "sr1 kriging lbfgs hermite residual_secants lazy_jacobian "
    "sparse_jacobian fisher forward_fd",
    "adapter": "safeguarded safeguarded_valley paper",
}
OPTIONS = {
    "oracle=python": {"fun": "scipy.optimize:rosen"},
    "oracle=jax": {"fun": "f679d13.problems:sphere"},
    "oracle=log_sum_exp": {"dataset": "random", "n": 2},
}
# The pickles of the first two hold paths of one machine, and the third holds its whole data set.
LEFT_OUT = ("oracle=command", "oracle=petab", "oracle=logistic")


def contents(thing):
    """Return as plain data what the public attributes, keys and entries of an object hold."""
    if sparse.issparse(thing):
        thing = thing.toarray()
    if isinstance(thing, np.ndarray | np.generic):
        return thing.tolist()
    if isinstance(thing, Mapping):
        return {key: contents(value) for key, value in thing.items()}
    if thing is None or isinstance(thing, str | int | float):
        return thing
    if isinstance(thing, list | tuple) and not hasattr(thing, "_fields"):
        return [contents(entry) for entry in thing]
    return {f".{name}": contents(getattr(thing, name)) for name in attributes(thing)}


def attributes(thing):
    if isinstance(thing, lt.Tensor):
        return ["order", "n", "scale", "is_implicit"]
    if isinstance(thing, tuple):
        return thing._fields
    kind = next((cls for cls in type(thing).__mro__ if cls.__name__ in lt.__all__), object)
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    names = [field.name for field in fields]
    if kind is type(thing) or kind is lt.Model:
        found = inspect.getmembers(kind, lambda m: isinstance(m, property | cached_property))
        names = [field.name for field in dataclasses.fields(kind)] if fields else []
        names += [name for name, _ in found if name != "sum_of_squares"]
    return [name for name in names if not name.startswith("_")]


def write_pickles(name, things):
    """Pickle each object on its own, so that one that fails to load does not hide the others."""
    pickles = {key: pickle.dumps(thing) for key, thing in things.items()}
    (STORED / f"{name}.pickle").write_bytes(pickle.dumps(pickles))
    lines = [f"{json.dumps(key)}: {json.dumps(contents(thing))}" for key, thing in things.items()]
    (STORED / f"{name}.json").write_text("{" + ",\n".join(lines) + "}\n", encoding="utf-8")


def objects():
    class Start(Events):
        @lt.hookimpl
        def lazytaylor_start(self, setting):
            self.setting = setting

    matrix = np.array([[1.0, 2], [2, 3]])
    found = {
        "oracle": lt.FunctionOracle(rosen, jac=rosen_der, hess=rosen_hess),
        "robust oracle": lt.ResidualFunctionOracle(
            problems.decay, jac=problems.decay_jacobian, loss="soft_l1", f_scale=0.1
        ),
        "dense tensor": lt.DenseTensor(matrix),
        "spectral tensor": lt.SpectralTensor(lt.Spectrum(*np.linalg.eigh(matrix)), np.ones(2)),
        "verdict": lt.Verdict(True, "halt"),
    }
    for name in ("bounds", "fit_robust", "fit_jacobian", "approx_hess"):
        problems.RUNS[name](listeners=[events := Start()])
        step = events.steps[2]
        found |= {f"setting of {name}": events.setting, f"point of {name}": step.origin}
        found[f"step of {name}"] = step
    return found


def components():
    names = [name for name in surface.components() if " " not in name and name not in LEFT_OUT]
    found = {name: lt.component(*name.split("="), **OPTIONS.get(name, {})) for name in names}
    for kind, used in USED.items():
        for name in used.split():
            found[f"{kind}={name} after a run"] = component = lt.component(kind, name)
            assert problems.run_with(f"{kind}={name}", component).success
    return found


def write_store(folder):
    shutil.copy(HERE / "problems.py", folder)
    for command in problems.COMMANDS.values():
        run(*command.split(), cwd=folder)
    with closing(sqlite3.connect(folder / "mlflow.db")) as database:
        dump = "\n".join(database.iterdump()) + "\n"
    (STORED / "mlflow.sql").write_text(dump.replace(str(folder), "FOLDER"), encoding="utf-8")
    shutil.copytree(folder / "mlruns", STORED / "artifacts")


def write_manual(checkout):
    older = [examples(p) for r in RELEASES if r.name != HERE.name for p in r.glob("manual/*.md")]
    for page in [checkout / "README.md", *checkout.glob("docs/*.md")]:
        if examples(page) not in ([], *older):
            blocks = [
                f"<!-- file: {name} -->\n" * bool(name) + f"```{language}\n{text}```\n"
                for name, language, text in examples(page)
            ]
            (HERE / "manual" / page.name).write_text("\n".join(blocks), encoding="utf-8")
    shutil.copy(checkout / "docs/example-plugin/lazytaylor_central.py", HERE / "example-plugin")


if __name__ == "__main__":
    for folder in (STORED, HERE / "manual", HERE / "example-plugin"):
        folder.mkdir()
    write_manual(Path(sys.argv[1]))
    for name in JOURNALS.split():
        assert problems.RUNS[name](journal=STORED / f"{name}.journal").success
        (STORED / f"{name}.journal.lock").unlink(missing_ok=True)
    write_pickles("results", {name: problems.RUNS[name]() for name in RESULTS.split()})
    write_pickles("objects", objects())
    write_pickles("components", components())
    with tempfile.TemporaryDirectory() as temporary:
        write_store(Path(temporary))
