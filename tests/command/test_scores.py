"""Jobs that return a score."""

import json
import math
import re

import pytest
import yaml
from support import ROOT, curve, examples, oracle, store, tracked

import lazytaylor as lt
from lazytaylor._command.scores import Scoring, _Meter

FRAGILE = """
import lazytaylor as lt

class Fragile(lt.Baseline):
    def minimize(self, evaluate, x0):
        evaluate(x0)
        raise ZeroDivisionError

@lt.hookimpl
def lazytaylor_methods():
    return {"fragile": Fragile}
"""


def scores(folder):
    return [json.loads(path.read_text()) for path in sorted(folder.rglob("score.json"))]


@pytest.mark.parametrize(
    ("share", "count", "held"), [(0.5, 6, 3), (0.5, 3, 1), (0.1, 3, 1), (0.9, 2, 1), (0, 5, 0)]
)
def test_a_share_is_held_out_and_never_all(share, count, held):
    assert sum(Scoring("calls", share, 10).are_held_out(count)) == held


def test_workers_do_not_make_a_failure_cheap():
    meter = _Meter()
    result = lt.minimize(
        oracle("rosenbrock", n=10),
        order=2,
        oracle_order=1,
        workers=11,
        max_calls=50,
        listeners=[meter],
    )
    assert result.nrounds < 10 and meter.cost(Scoring("rounds", 0.5, 10), False) == 500


def test_a_score_is_the_mean_cost_and_it_does_not_pay_to_fail_early(command, folder):
    (folder / "fragile.py").write_text(FRAGILE)
    problems = ["oracle=cosine,rosenbrock", "oracle.n=2,3", "max_calls=500"]
    flags = ["-m", "--plugin", "fragile.py", "score=calls", "penalty=3"]
    done = command(*flags, *problems, "method=fragile,fast", expect=2)
    fragile, fast = scores(folder)
    assert fragile["score"] == pytest.approx(1500) and "best: #1 method=fast" in done.out
    assert len({row["problem"] for row in fast["problems"]}) == 4
    for key, held_out in (("score", False), ("score_held_out", True)):
        own = [row["problem"] for row in fast["problems"] if row["held_out"] == held_out]
        named = (re.fullmatch(r"oracle=(\w+) oracle.n=(\d)", text).groups() for text in own)
        calls = [lt.minimize(oracle(name, n=int(n)), tol=1e-5).ncalls for name, n in named]
        assert fast[key] == pytest.approx(math.sqrt(math.prod(calls)))
    (sweep,) = tracked(store(folder), "sweep")
    expected = [(0, fragile["score_held_out"]), (1, fast["score_held_out"])]
    assert curve(store(folder), sweep, "score_held_out") == expected
    assert len({tracked_run.info.run_name for tracked_run in tracked(store(folder))}) == 8


def test_a_config_that_asks_for_a_sweep_takes_swept_values_without_the_flag(command, folder):
    (folder / "configs/experiment").mkdir(parents=True)
    (folder / "configs/experiment/mine.yaml").write_text(
        "# @package _global_\nhydra:\n  mode: MULTIRUN\nscore: calls\n"
    )
    swept = ["oracle=rosenbrock", "oracle.n=2,3", "method=fast,bfgs", "oracle_order=1"]
    assert "add -m" in command(*swept, expect=2).err
    command("--config-dir", "configs", "experiment=mine", *swept)
    assert len(scores(folder)) == 2


def test_optuna_searches_the_option_and_goes_on_after_a_refused_value(command, folder):
    pytest.importorskip("optuna")
    pytest.importorskip("optiprofiler")
    name, _, config = examples(ROOT / "docs/tuning.md")[0]
    (folder / name).parent.mkdir(parents=True)
    (folder / name).write_text(config)
    plugin = ROOT / "docs/example-plugin/lazytaylor_central.py"
    flags = ["--plugin", plugin, "--config-dir", "configs", "experiment=central"]
    search = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.sampler.seed=0"]
    done = command(*flags, *search, "adapter.block_length=5,0,2", expect=2)
    assert "must be at least 1" in done.err and "SweepAgain" not in done.err
    (found,) = (yaml.safe_load(p.read_text()) for p in folder.rglob("optimization_results.yaml"))
    assert list(found["best_params"]) == ["adapter.block_length"]
    assert found["best_value"] == min(job["score"] for job in scores(folder))
    assert [len(job["problems"]) for job in scores(folder)] == [6, 6]


def test_optuna_goes_on_after_a_failed_job_and_keeps_its_search_in_a_database(command, folder):
    optuna = pytest.importorskip("optuna")
    search = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.sampler.seed=0"]
    storage = f"sqlite:///{folder}/search.db"
    search += [f"hydra.sweeper.storage={storage}", "hydra.sweeper.study_name=mine"]
    command("-m", *search, "oracle=cosine", "max_calls=5,0,2", expect=2)
    values = [t.value for t in optuna.load_study(study_name="mine", storage=storage).trials]
    assert len(values) == 3 and min(values) < max(values) == math.inf


def test_a_sweeper_for_another_hydra_is_refused_with_the_remedy(command, monkeypatch):
    pytest.importorskip("optuna")
    versions = {"hydra-optuna-sweeper": "1.3.0", "hydra-core": "1.4.0"}
    monkeypatch.setattr("lazytaylor._command.optuna_sweeper.version", versions.get)
    assert "pip install" in command("-m", "hydra/sweeper=optuna", expect=2).err
