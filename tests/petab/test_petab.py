"""A → B → ∅ as a PEtab problem, held against its solution in closed form."""

import csv
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from support import oracle, run, store, tracked

import lazytaylor as lt
from lazytaylor.testing import check
from lazytaylor_plugins.oracles.petab_import import _fingerprint, import_problem
from lazytaylor_plugins.oracles.petab_parameters import read_parameters

CHAIN = Path(__file__).with_name("chain")
PATH = str(CHAIN / "problem.yaml")
DATA = pd.read_csv(CHAIN / "measurements.tsv", sep="\t")
DOSES = DATA.simulationConditionId.map({"low": 1, "high": 3})
CONSTANT = len(DATA) * np.log(0.1 * np.sqrt(2 * np.pi))


def residuals(x):
    uptake, loss, offset = x
    shape = (np.exp(-loss * DATA.time) - np.exp(-uptake * DATA.time)) * uptake / (uptake - loss)
    return np.asarray(2 * DOSES * shape + offset - DATA.measurement) / 0.1


BEST = least_squares(residuals, [1, 0.1, 0], ftol=1e-14)
LOWEST = pytest.approx(BEST.cost + CONSTANT, abs=1e-4)


@pytest.fixture(scope="module", autouse=True)
def cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder))
        yield folder


def edited(folder, name, old, new):
    copy = shutil.copytree(CHAIN, folder / "chain")
    assert old in (copy / name).read_text()
    (copy / name).write_text((copy / name).read_text().replace(old, new))
    return str(copy / "problem.yaml")


def test_the_answers_are_in_the_models_own_units():
    problem = oracle("petab", path=PATH)
    assert problem.start_point == {"uptake": 1, "loss": 0.1, "offset": 0}
    assert problem.problem_log_scale == ["uptake", "loss"]
    check(problem)
    x = np.array([0.5, 0.3, -0.2])
    found, r = problem.evaluate(x, [0, 1]), residuals(x)
    jacobian = np.transpose([residuals(x + h) - residuals(x - h) for h in 1e-6 * np.eye(3)]) / 2e-6
    assert found[0] == pytest.approx(r @ r / 2 + CONSTANT, rel=1e-6)
    assert found[1] == pytest.approx(r @ jacobian, rel=1e-5)
    assert found["approx_hess"] == pytest.approx(jacobian.T @ jacobian, rel=1e-5)


@pytest.mark.parametrize("processes", [False, True])
def test_starts_on_workers(processes):
    problem = oracle("petab", path=PATH)
    result = lt.minimize(problem, starts=6, workers=2, processes=processes)
    assert result.success and result.fun == LOWEST and result.x == pytest.approx(BEST.x, rel=1e-3)
    assert result.ncalls == lt.minimize(problem, starts=6).ncalls


@pytest.mark.parametrize("launcher", ["basic", "joblib"])
def test_from_the_command_to_the_report(folder, launcher):
    oracle("petab", path=PATH)
    done = run(
        "oracle=petab", f"oracle.path={PATH}", "starts=4", f"hydra/launcher={launcher}", cwd=folder
    )
    assert "Compiling" not in done.stderr and "arning" not in done.stderr
    runs = tracked(store(folder))
    assert len(runs) == 4 and min(found.data.metrics["f"] for found in runs) == LOWEST
    assert {found.data.params["approximator"] for found in runs} == {"fisher"}
    assert "uptake" in run("report", cwd=folder).stdout
    with (folder / "report_files/fit.csv").open(encoding="utf-8-sig") as file:
        misses = [float(row["fitted"]) - float(row["measured"]) for row in csv.DictReader(file)]
    assert sorted(misses) == pytest.approx(sorted(0.1 * BEST.fun), abs=1e-3)


def test_as_pypestos_optimizer():
    import pypesto
    from pypesto.optimize import minimize
    from scipy.optimize import rosen

    from lazytaylor.pypesto import LazytaylorOptimizer

    problem, optimizer = import_problem(PATH)[1], LazytaylorOptimizer()
    problem.set_x_guesses([[0.3, 0.3, -1, 0], [-0.5, 0.3, -3, 0.5]])
    for result in minimize(problem, optimizer, n_starts=2, progress_bar=False).optimize_result.list:
        assert (
            result.fval == LOWEST and result.exitflag == 0 and result.n_hess == result.n_fval < 40
        )
        assert 10 ** result.x[:2] == pytest.approx([BEST.x[0], 2], rel=1e-3)

    plain = pypesto.Problem(pypesto.Objective(fun=rosen), [-2, -2], [2, 2], x_guesses=[[0, 0]])
    assert minimize(plain, optimizer, 1, progress_bar=False).optimize_result.fval[0] < 1e-10
    optimizer.set_maxeval(5)
    assert minimize(plain, optimizer, 1, progress_bar=False).optimize_result.n_fval[0] <= 5
    with pytest.raises(TypeError, match="did you mean 'ftol'"):
        LazytaylorOptimizer(ftoll=1e-6)


def test_only_a_change_to_the_model_needs_a_compiler(tmp_path, monkeypatch):
    oracle("petab", path=PATH)
    monkeypatch.setenv("CXX", "no-such-compiler")
    narrow = edited(tmp_path / "a", "parameters.tsv", "-1\t1", "-1\t0.1")
    assert lt.minimize(oracle("petab", path=narrow)).params["offset"] == 0.1
    with pytest.raises(lt.UsageError, match=r"C\+\+ compiler.*no-such-compiler"):
        oracle("petab", path=edited(tmp_path / "b", "observables.tsv", "* B", "* A"))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("measurements.tsv", "signal\thigh\t16", "signal\thihg\t16", "hihg"),
        ("parameters.tsv", "0.001\t100\t1", "100\t0.001\t1", "lowerBound"),
        ("problem.yaml", "conditions.tsv", "lost.tsv", "lost.tsv"),
    ],
)
def test_an_invalid_problem_gets_one_line(folder, name, old, new, message):
    path = edited(folder, name, old, new)
    (line,) = run("oracle=petab", f"oracle.path={path}", cwd=folder, expect=2).stderr.splitlines()
    assert "not a valid PEtab problem" in line and message in line


def test_version_2_of_the_standard(tmp_path):
    from petab.v2.petab1to2 import petab1to2

    petab1to2(edited(tmp_path, "parameters.tsv", "1\t\t1", "1\t0\t1"), tmp_path / "two")
    problem = oracle("petab", path=str(tmp_path / "two/problem.yaml"))
    result = lt.minimize(problem, workers=2, starts=2)
    assert result.fun == LOWEST and problem.problem_log_scale == ["uptake", "loss"]
    misses = [np.subtract(*columns[1:]) for columns in problem.curves(result.params).values()]
    assert np.sum(np.square(misses)) / 0.02 == pytest.approx(BEST.cost, rel=1e-3)


def test_the_benchmark(tmp_path):
    shutil.copytree(CHAIN, tmp_path / "chain")
    command = [sys.executable, "-m", "lazytaylor_experiments.petab", tmp_path, "--starts", "3"]
    shown = subprocess.check_output(command, text=True)
    assert "fides: 1.000" in shown and int(shown.splitlines()[1].split()[2]) > 0


def with_columns(folder, name, **columns):
    copy = folder / "chain"
    if not copy.exists():
        shutil.copytree(CHAIN, copy)
    table = pd.read_csv(copy / name, sep="\t").assign(**columns)
    table.to_csv(copy / name, sep="\t", index=False)
    return str(copy / "problem.yaml")


def in_version_2(path, folder, **columns):
    from petab.v2.petab1to2 import petab1to2

    petab1to2(path, folder)
    table = pd.read_csv(folder / "parameters.tsv", sep="\t").assign(**columns)
    table.to_csv(folder / "parameters.tsv", sep="\t", index=False)
    return str(folder / "problem.yaml")


@pytest.mark.parametrize("version", [1, 2])
def test_laplace_noise_has_no_fisher_matrix(tmp_path, version):
    with_columns(tmp_path, "parameters.tsv", nominalValue=[1, 2, 0.1, 0])
    path = with_columns(tmp_path, "observables.tsv", noiseDistribution="laplace")
    problem = oracle("petab", path=path if version == 1 else in_version_2(path, tmp_path / "two"))
    result = lt.minimize(problem, max_calls=150)
    assert not problem.has_approx_hess
    assert result.fun == pytest.approx(np.abs(residuals(result.x)).sum() + len(DATA) * np.log(0.2))
    assert np.abs(residuals(result.x)).sum() < np.abs(BEST.fun).sum()


def test_workers_read_the_tables_beside_a_link(tmp_path):
    path = Path(with_columns(tmp_path, "measurements.tsv", measurement=DATA.measurement + 0.5))
    path.unlink()
    path.symlink_to(PATH)
    result = lt.minimize(oracle("petab", path=str(path)), workers=2, processes=True)
    assert result.params["offset"] == pytest.approx(BEST.x[2] + 0.5, abs=1e-3)


def test_priors_give_the_starts_and_tighten_the_bounds(tmp_path):
    priors = {
        "initializationPriorType": ["parameterScaleNormal", None, None, None],
        "initializationPriorParameters": ["1;0.01", None, None, None],
        "objectivePriorType": [None, None, "uniform", "parameterScaleUniform"],
        "objectivePriorParameters": [None, None, "0.03;0.11", "-0.5;0.5"],
    }
    problem = oracle("petab", path=with_columns(tmp_path, "parameters.tsv", **priors))
    result = lt.minimize(problem, starts=4)
    uptake, loss, offset = np.transpose([start.x0 for start in result.starts])
    assert uptake == pytest.approx(np.full(4, 10), rel=0.1) and np.ptp(uptake) > 0
    assert ((loss > 0.03) & (loss < 0.11) & (np.abs(offset) < 0.5)).all()
    assert BEST.x[1] > 0.11 == pytest.approx(result.params["loss"])
    assert result.success and not result.nfailed


def test_an_unsupported_prior_is_refused_before_compiling(tmp_path, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    prior = {"objectivePriorType": ["logLaplace", None, None, None]}
    prior["objectivePriorParameters"] = ["0;1", None, None, None]
    with pytest.raises(lt.UsageError, match=r"^the prior logLaplace of uptake"):
        oracle("petab", path=with_columns(tmp_path, "parameters.tsv", **prior))


def test_a_model_behind_a_url_is_cached_by_its_content(tmp_path):
    model = shutil.copy(CHAIN / "model.xml", tmp_path)
    path = Path(edited(tmp_path, "problem.yaml", "model.xml", Path(model).as_uri()))
    before = _fingerprint(path)
    assert before == _fingerprint(Path(PATH))
    Path(model).write_text(Path(model).read_text().replace("uptake", "intake"))
    assert _fingerprint(path) != before


@pytest.mark.parametrize("scales", [{}, {"parameterScale": ["log10", "lin", "log", "lin"]}])
def test_starts_and_scales_in_version_2(tmp_path, scales):
    from petab import v2

    path = with_columns(tmp_path, "parameters.tsv", nominalValue=[1, 2, 0.1, 0])
    columns = {"nominalValue": [None, 2, None, None], "upperBound": [10, 10, 100, np.inf]}
    path = in_version_2(path, tmp_path / "two", **columns, **scales)
    found = read_parameters(v2.Problem.from_yaml(path))
    assert [parameter.is_log for parameter in found.values()] == [True, True, False]
    assert [parameter.start for parameter in found.values()] == pytest.approx([0.1, 0.1**0.5, 1])


def test_the_integrators_options_reach_the_workers():
    x = np.array([0.5, 0.3, -0.2])

    def error(**options):
        problem = pickle.loads(pickle.dumps(oracle("petab", path=PATH, **options)))
        return abs(problem.evaluate(x, [0])[0] - CONSTANT - residuals(x) @ residuals(x) / 2)

    assert error(rtol=1e-2, atol=1e-2) > 1e3 * error() > 0 and error(max_steps=2) == np.inf
    adjoint = oracle("petab", path=PATH, sensitivities="adjoint")
    assert not adjoint.has_approx_hess and lt.minimize(adjoint).fun == LOWEST


@pytest.mark.parametrize("kind", ["values", "residuals", "jacobian"])
@pytest.mark.parametrize(
    "options", [{}, {"processes": True, "workers": 2}, {"journal": "run.journal"}], ids=str
)
def test_pypesto_gets_every_starts_result(kind, options, tmp_path, monkeypatch):
    import pypesto
    from pypesto.optimize import minimize

    from lazytaylor.pypesto import LazytaylorOptimizer

    monkeypatch.chdir(tmp_path)
    matrix, data = np.array([[1.0, 0], [0, 2], [1, 1]]), np.array([1, 1, 0])
    functions = {"res": lambda x: matrix @ x - data}
    if kind == "jacobian":
        functions["sres"] = lambda x: matrix
    if kind == "values":
        functions = {"fun": lambda x: np.sum((matrix @ x - data) ** 2) / 2}
    starts = [[0, 0], [1, -1]]
    problem = pypesto.Problem(pypesto.Objective(**functions), [-2, -2], [2, 2], x_guesses=starts)
    optimizer = LazytaylorOptimizer(**options)
    for set_limit in (optimizer.set_maxeval, optimizer.set_maxtime, optimizer.set_maxiter):
        set_limit(np.inf)
    for _ in range(1 + ("journal" in options)):
        found = minimize(problem, optimizer, 2, progress_bar=False).optimize_result
        assert found.exitflag == [0, 0] and found.fval == pytest.approx([0.5, 0.5])
    assert len(list(tmp_path.glob("*.journal"))) == 2 * ("journal" in options)
