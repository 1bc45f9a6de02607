"""What the tests of each release's stored files share."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np

import lazytaylor as lt


class Revisit(lt.TensorApproximator):
    """Asks for the points of a journal, so that no test depends on the path of today's run."""

    def __init__(self, points):
        self.points = points

    def build(self, point, block, oracle):
        first = next(old for old in self.points if np.array_equal(old["x"], self.setting.x0))
        xs = [old["x"] for old in self.points if old.get("start") == first.get("start")]
        oracle.derivative(np.array(xs), int("jac" in first))
        return lt.DenseTensor(np.eye(self.setting.n))


def revisiting(points):
    """Return the options of a run that asks for all these points, and ends after one step."""
    return {"method": "paper", "order": 2, "approximator": Revisit(points), "max_iter": 1}


def restore(stored, folder):
    """Put a release's store and artifacts in place of the folder's store."""
    dump = (stored / "mlflow.sql").read_text(encoding="utf-8")
    (folder / "mlflow.db").unlink()
    with closing(sqlite3.connect(folder / "mlflow.db")) as database:
        database.executescript(dump.replace("FOLDER", str(folder)))
    shutil.copytree(stored / "artifacts", folder / "mlruns")


def header(text):
    return text.splitlines()[0].split(",")
