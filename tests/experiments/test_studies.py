import csv

import numpy as np
import pytest
from hydra import compose, initialize_config_module
from support import ROOT

from lazytaylor._command.app import _store_components
from lazytaylor.report import Run
from lazytaylor_experiments._common import fit_exponent, size

SMALL = {
    "laziness": ("order=2 oracle.n=4 oracle.seed=0 adapter.block_length=1,4", "paper's m", "5"),
    "dimension": (
        "order=2 oracle.n=2,4,8 oracle.seed=0 adapter.block_length=1",
        "variant",
        "m = 1",
    ),
    "accuracy": (
        "order=2 oracle=slow_tail adapter=fixed tol=5e-3,3e-3,2e-3",
        "bound's exponent",
        "1.5",
    ),
    "approximators": ("order=2 oracle=rosenbrock approximator=quasi_tensor", "status", "converged"),
}


@pytest.mark.parametrize("study", SMALL)
def test_a_study_in_two_commands(command, folder, study):
    overrides, column, expected = SMALL[study]
    command("-m", f"experiment={study}", *overrides.split())
    command("report")
    with (folder / f"report_files/{study}.csv").open(encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    assert row[column] == expected and all(row.values())
    assert (folder / f"report_files/{study}.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    "path", sorted((ROOT / "conf/experiment").glob("*.yaml")), ids=lambda p: p.stem
)
def test_every_experiment_composes(path):
    _store_components()
    with initialize_config_module("lazytaylor_conf", version_base="1.3"):
        config = compose("config", [f"experiment={path.stem}"], return_hydra_config=True)
        first = [
            f"{key}={str(values).split(',')[0]}"
            for key, values in config.hydra.sweeper.params.items()
        ]
        assert first and compose("config", [f"experiment={path.stem}", *first]).method.use


def test_the_fit_finds_a_known_exponent_and_leaves_failures_out():
    runs = [
        Run("", {"n": str(n)}, status, {"oracle_calls": np.array([calls])})
        for n, calls, status in [
            (1, 10, "converged"),
            (4, 20, "converged"),
            (9, 30, "converged"),
            (16, 1, "noise"),
        ]
    ]
    expected = {"exponent": 0.5, "95% from": 0.5, "95% to": 0.5, "failed runs": 1}
    assert fit_exponent(runs, size) == pytest.approx(expected)
