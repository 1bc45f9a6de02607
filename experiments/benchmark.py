"""The whole CUTEst benchmark: `python -m lazytaylor_experiments.benchmark [PART ...]`.

It only issues the `lazytaylor` commands below. The store and the reports go to results/.
"""

import subprocess
import sys
from pathlib import Path

from lazytaylor import UsageError

_SR1_PARTS = (
    "hermite",
    "rescale_identity",
    "absolute",
    "use_rejected",
    "scale_variables",
)
_FROM_GRADIENTS = "experiment=cutest method=fast"
_FROM_HESSIANS = "experiment=cutest_hessians method=fast"

_BOUNDED = ("bounded_tuned", "bounded_held_out")
_SQUARES = ("squares_tuned", "squares_held_out")
_FROM_JACOBIANS = "experiment=cutest_jacobians problems=squares_tuned method=fast_squares"
_FROM_RESIDUALS = "experiment=cutest_residuals problems=squares_tuned method=fast_squares"
_IN_HALVES = ("bounds", "jacobians", "residuals")  # each half gets a report of its own too
_REPORT_FLAGS = {"jacobians": "--tau 1e-10"}

# Each part is an MLflow experiment, and the sweeps that add to it.
_PARTS = {
    "gradients": ("gradients", ["experiment=cutest"]),
    "hessians": (
        "hessians",
        ["experiment=cutest_hessians", f"{_FROM_HESSIANS} +approximator.pairs=0"],
    ),
    "values": (
        "values",
        ["experiment=cutest_values", "experiment=cutest_values problems=small method=cobyqa"],
    ),
    "rounds": ("gradients", ["experiment=cutest_rounds"]),
    "bounds": ("bounds", [f"experiment=cutest_bounds problems={half}" for half in _BOUNDED]),
    "jacobians": (
        "jacobians",
        [f"experiment=cutest_jacobians problems={half}" for half in _SQUARES],
    ),
    "residuals": (
        "residuals",
        [f"experiment=cutest_residuals problems={half}" for half in _SQUARES],
    ),
    "ablation": (
        "gradients",
        [f"{_FROM_GRADIENTS} +approximator.{part}=false" for part in _SR1_PARTS]
        + [f"{_FROM_GRADIENTS} adapter.interpolate=false", f"{_FROM_GRADIENTS} adapter=ratio"],
    ),
    "ablation_hessians": (
        "hessians",
        [
            f"{_FROM_HESSIANS} +approximator.hermite=false",
            f"{_FROM_HESSIANS} +approximator.pairs=1",
            f"{_FROM_HESSIANS} solver=newton",
            f"{_FROM_HESSIANS} adapter.interpolate=false",
        ],
    ),
    "ablation_bounds": (
        "bounds",
        ["experiment=cutest_bounds problems=bounded_tuned method=fast +approximator.block=false"],
    ),
    "ablation_jacobians": (
        "jacobians",
        [
            f"{_FROM_JACOBIANS} +approximator.{off}"
            for off in ("pairs=0", "sparse=false", "hermite=false")
        ]
        + [f"{_FROM_JACOBIANS} adapter=safeguarded_radius"],
    ),
    "ablation_residuals": (
        "residuals",
        [f"{_FROM_RESIDUALS} +approximator.{part}=false" for part in ("bends", "sparse")],
    ),
}


def _lazytaylor(arguments: str, quiet: bool) -> None:
    print(f"lazytaylor {arguments}", flush=True)
    command = [sys.executable, "-m", "lazytaylor", *arguments.split()]
    subprocess.run(command, cwd="results", stdout=subprocess.DEVNULL if quiet else None, check=True)


def main() -> None:
    names = sys.argv[1:] or list(_PARTS)
    for name in set(names) - _PARTS.keys():
        sys.exit(str(UsageError.unknown("part", name, _PARTS)))
    Path("results").mkdir(exist_ok=True)
    for name in names:
        experiment, sweeps = _PARTS[name]
        flags = _REPORT_FLAGS.get(experiment, "")
        for sweep in sweeps:
            _lazytaylor(f"-m {sweep} tracking.experiment={experiment} hydra/launcher=joblib", True)
            if name in _IN_HALVES:
                _lazytaylor(f"report {flags} --out {sweep.rpartition('=')[2]}-{name}.html", False)
        _lazytaylor(f"report {flags} --experiment {experiment} --out {experiment}.html", False)


if __name__ == "__main__":
    main()
