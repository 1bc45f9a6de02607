"""The tables of the benchmark, by the part that makes them."""

from collections.abc import Iterable
from importlib.resources import files
from typing import Any

import yaml

from ._families import FAMILIES
from ._jobs import Problem
from ._tables import Table

# No default was chosen on starts of these seeds; keep it so.
_UNSEEN = range(101, 111)

Rows = dict[str, dict[str, Any]]


def cutest_problems(name: str, seeds: Iterable[int] = (0,)) -> list[Problem]:
    config = yaml.safe_load((files("lazytaylor_conf.problems") / f"{name}.yaml").read_text("utf-8"))
    names = config["hydra"]["sweeper"]["params"]["oracle.name"].split(",")
    return [(name.strip(), seed) for name in names for seed in seeds]


def _halves(name: str) -> dict[str, list[Problem]]:
    tuned, held_out = cutest_problems(f"{name}_tuned"), cutest_problems(f"{name}_held_out")
    return {"all": tuned + held_out, "tuned half": tuned, "held-out half": held_out}


def _families(names: str) -> dict[str, list[Problem]]:
    return {name: [(name, *a) for a in FAMILIES[name].members] for name in names.split()}


def _sized(*sizes: int) -> list[Problem]:
    """The families that come in any size."""
    lines = dict.fromkeys(("line", name) for name, _ in FAMILIES["line"].members)
    return [(*kind, n) for kind in [("phases",), ("counts",), ("pendulum",), *lines] for n in sizes]


def _peers(*names: str) -> Rows:
    return {f"`{name}`": {"method": name} for name in names}


def _named(approximator: str) -> Rows:
    return {f"`approximator={approximator}`": {"approximator": approximator}}


def _without(kind: str, flags: str, **more: Any) -> Rows:
    return {f"`{kind}.{flag}=false`": {kind: {flag: False}, **more} for flag in flags.split()}


_GRADIENTS = {"oracle_order": 1, "tol": 1e-5, "max_calls": 1000}
_HESSIANS = {"tol": 1e-5, "max_calls": 300}
_VALUES = {"oracle_order": 0, "tol": 0, "per_variable": 100}
_FEW_VALUES = _VALUES | {"per_variable": 25}
_JACOBIANS = {"bounds": [[None, None]], "tol": 0, "max_calls": 500}
_RESIDUALS = {"bounds": [[None, None]], **_VALUES}
_LARGER = {"max_calls": 20_000}

_FAST, _SQUARES = _peers("fast"), _peers("fast_squares")
_LBFGSB = _peers("l-bfgs-b") | {"`l-bfgs-b`, 100 pairs": {"method": "l-bfgs-b", "pairs": 100}}
_SPARSE = _peers("l-bfgs-b") | {"`fast` with `hess_sparsity`": {"sparse": True}}
_NOISY = {"`noise=True`": {"noise": True}}
_TRF = {"`trf`": {"method": "least_squares"}}
_WORKERS = {f"`fast`, {n} workers": {"workers": n} for n in (4, 101)}
_SECANT_FLAGS = "absolute hermite rescale_identity use_rejected scale_variables"
_FITS = {"method": "fast_squares"}

_MOVED = {"moved starts": cutest_problems("benchmark", _UNSEEN[:1])}
_UNSIZED = {"moved starts": cutest_problems("unsized", _UNSEEN[:1])}
_SMALL = {"moved starts": cutest_problems("small", _UNSEEN[:1])}
_TUNED_FAMILIES = _families("cluster surface deblur digits")
_TUNED_SQUARES = {"tuned half": cutest_problems("squares_tuned")}


def _rounds(measure: Any) -> Table:
    shared = {"oracle_order": 1, "tol": 1e-5, "per_variable": 1000}
    return Table(
        f"With workers: {measure}", shared, _peers("bfgs") | _WORKERS, _MOVED, None, measure
    )


PARTS: dict[str, list[Table]] = {
    "gradients": [
        Table(
            "From gradients",
            _GRADIENTS,
            _peers("bfgs") | _LBFGSB | _peers("slsqp", "fides") | _FAST,
            {
                "moved starts": cutest_problems("benchmark", _UNSEEN[:3]),
                "own starts": cutest_problems("benchmark"),
            },
        )
    ],
    "rounds": [_rounds("rounds"), _rounds("calls")],
    "hessians": [
        Table(
            "From Hessians",
            _HESSIANS,
            _peers("trust-exact") | _FAST,
            {
                "moved starts": cutest_problems("unsized", _UNSEEN[5:]),
                "own starts": cutest_problems("unsized"),
            },
        )
    ],
    "values": [
        Table("From values", _VALUES, _peers("bfgs", "l-bfgs-b", "newuoa") | _FAST, _UNSIZED, 1e-7),
        Table("From values, n ≤ 12", _VALUES, _peers("bfgs", "cobyqa") | _FAST, _SMALL, 1e-7),
    ],
    "low_accuracy": [
        Table(
            f"From values, τ = {tau}", _FEW_VALUES, _FAST | _peers("newuoa") | _NOISY, _SMALL, tau
        )
        for tau in (0.1, 1e-3)
    ],
    "bounds": [
        Table(
            "With bounds",
            _GRADIENTS,
            _LBFGSB | _peers("slsqp", "fides") | _FAST,
            _halves("bounded"),
        )
    ],
    "jacobians": [Table("With a Jacobian", _JACOBIANS, _TRF | _SQUARES, _halves("squares"), 1e-10)],
    "residuals": [
        Table(
            "From residuals alone",
            _RESIDUALS,
            _TRF | _peers("dfo-ls") | _SQUARES,
            _halves("squares"),
            1e-7,
        )
    ],
    "larger": [
        Table("Larger problems, tuned on", _LARGER, _LBFGSB | _FAST, _TUNED_FAMILIES),
        Table(
            "Larger problems, held out",
            _LARGER,
            _LBFGSB | _FAST,
            _families("thomson sammon phases counts pendulum"),
        ),
    ],
    "sizes": [
        Table(
            "Across the sizes at which the matrix changes",
            _LARGER,
            _LBFGSB | _FAST,
            {f"n = {n}–{n + 2}": _sized(n, n + 1, n + 2) for n in (5, 10, 13, 24, 48, 96, 99)},
        )
    ],
    "sparse": [
        Table("Sparse Hessians, tuned on", _LARGER, _SPARSE, _families("surface line")),
        Table(
            "Sparse Hessians, held out", _LARGER, _SPARSE, _families("beam track chain net grains")
        ),
    ],
    "ablation": [
        Table(
            "Ablation from gradients",
            _GRADIENTS,
            _FAST
            | _without("approximator", _SECANT_FLAGS)
            | _without("adapter", "interpolate")
            | {"`adapter=ratio`": {"adapter": "ratio"}},
            _MOVED,
        ),
        Table(
            "Ablation on larger problems",
            _LARGER,
            _FAST
            | _without("approximator", "diagonal block hermite forget")
            | {"`approximator.pairs=10`": {"approximator": {"pairs": 10}}},
            _TUNED_FAMILIES,
        ),
    ],
    "ablation_hessians": [
        Table(
            "Ablation from Hessians",
            _HESSIANS,
            _FAST
            | _without("solver", "halley absolute")
            | _without("approximator", "hermite")
            | _without("adapter", "interpolate")
            | {f"`approximator.pairs={n}`": {"approximator": {"pairs": n}} for n in (0, 1)},
            {"moved starts": cutest_problems("unsized", _UNSEEN[:2])},
        ),
        Table(
            "What a third derivative is worth, in steps",
            _HESSIANS,
            {"none": {"approximator": {"pairs": 0}, "solver": "newton"}}
            | {
                f"{name}, `solver={solver}`": options | {"solver": solver}
                for name, options in (
                    ("secant", {}),
                    ("accurate", {"approximator": "fresh", "max_iter": 300, "max_calls": 5000}),
                )
                for solver in ("newton", "chebyshev")
            },
            _SMALL,
            measure="steps",
        ),
    ],
    "ablation_bounds": [
        Table(
            "Ablation with bounds",
            _GRADIENTS,
            _FAST | _without("approximator", "block") | _named("sr1"),
            _halves("bounded"),
        ),
        Table("Kriging without bounds", _GRADIENTS, _FAST | _named("kriging"), _SMALL),
        Table("Kriging from values", _VALUES, _FAST | _named("kriging"), _SMALL, 1e-7),
    ],
    "ablation_jacobians": [
        Table(
            "Ablation with a Jacobian",
            _JACOBIANS,
            _SQUARES
            | {"`approximator.pairs=0`": {"approximator": {"pairs": 0}, **_FITS}}
            | _without("approximator", "hermite sparse", **_FITS)
            | {"`adapter=safeguarded_radius`": {"adapter": "safeguarded_radius", **_FITS}},
            _TUNED_SQUARES,
            1e-10,
        )
    ],
    "ablation_residuals": [
        Table(
            "Ablation from residuals alone",
            _RESIDUALS,
            _SQUARES | _without("approximator", "bends sparse", **_FITS),
            _TUNED_SQUARES,
            1e-7,
        )
    ],
}
