"""A config lists solvers and problems by name."""

import pytest
import yaml
from support import store, tracked

from lazytaylor.report import load

ODD = "σ's, ${x} (m = 2)"
SOLVERS = {
    "BFGS": "bfgs",
    ODD: {"method": "paper", "adapter.block_length": 2},
    "few pairs": {"approximator": {"use": "sr1", "pairs": 3}},
}
PROBLEMS = {"banana": {"oracle": "rosenbrock", "x0": [0, 0]}, "wave": "cosine"}


@pytest.fixture
def sweep(command, folder):
    def with_config(config, *more, **options):
        path = folder / "configs/experiment/mine.yaml"
        path.parent.mkdir(parents=True, exist_ok=True)
        text = yaml.safe_dump(config | {"order": 2, "max_calls": 8}, sort_keys=False)
        path.write_text(f"# @package _global_\n{text}")
        return command("--config-dir", "configs", "experiment=mine", *more, **options)

    return with_config


def test_each_solver_has_its_own_options_on_each_problem(sweep):
    sweep({"solvers": SOLVERS, "problems": PROBLEMS})
    runs = load().runs.set_index(["problem", "solver"])
    assert set(runs.index) == {(problem, solver) for problem in PROBLEMS for solver in SOLVERS}
    assert runs["params.oracle"]["wave", "BFGS"] == "cosine"
    assert runs["params.adapter.block_length"]["banana"].dropna().to_dict() == {ODD: 2}
    assert runs["params.approximator.pairs"]["wave"].dropna().to_dict() == {"few pairs": 3}


def test_one_solver_is_chosen_by_name_and_other_keys_are_swept(sweep, folder):
    sweep({"solvers": SOLVERS}, "-m", "solver_name=BFGS", "oracle=cosine,rosenbrock")
    assert [run.data.params["method"] for run in tracked(store(folder))] == ["bfgs"] * 2


@pytest.mark.parametrize(
    ("config", "more", "words"),
    [
        ({"solvers": {"A": {"metod": "bfgs"}}}, [], "method"),
        ({"solvers": {"A": "bgfs"}}, [], "bfgs"),
        ({"solvers": {"A": {"tol": 1}}}, [], "must be the same for all solvers"),
        ({"solvers": {"A": "bfgs"}}, ["method=paper"], "method has no effect"),
        ({"solvers": {"A": "bfgs"}}, ["solver_name=B"], "solver_name 'B'"),
        ({"problems": {"A": "cosine"}}, ["problems=quick"], "oracle.name has no effect"),
        ({"solvers": ["bfgs", "fast"]}, [], "solvers must map names"),
        ({"oracle.n": 2}, [], "`oracle: {n: ...}`"),
        ({"problems": {"A": 3}}, [], "must have its settings"),
    ],
)
def test_a_mistake_is_named(sweep, config, more, words):
    assert words in sweep(config, *more, expect=2).err
