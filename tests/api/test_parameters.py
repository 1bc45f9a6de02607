"""Parameters by name, fixed or on a log scale; and exceptions that mean no value."""

import json
import sys

import cloudpickle
import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import DECAY, oracle, run, store, tracked

import lazytaylor as lt

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # workers cannot import a test

START = {"a": 0.5, "grid": [[0.6, 0.7], [0.8, 0.9]]}
PLAIN = lt.least_squares(DECAY.residuals, DECAY.start, DECAY.jacobian)
NAMES = ("size", "rate", "floor")


def flat(p):
    return np.concatenate([np.ravel(value) for value in p.values()])


def gradient_by_name(p):
    gradient = rosen_der(flat(p))
    return {"grid": gradient[1:].reshape(2, 2), "a": gradient[0]}


def named_residuals(p):
    return DECAY.residuals(flat(p))


def jacobian_by_name(p):
    return dict(zip(NAMES, DECAY.jacobian(flat(p)).T, strict=True))


@pytest.mark.parametrize(
    "functions",
    [
        {"fun": lambda p: rosen(flat(p)), "jac": gradient_by_name},
        {"fun": lambda p: rosen(flat(p)), "jac": lambda p: rosen_der(flat(p))},
        {"fun": lambda p: (rosen(flat(p)), gradient_by_name(p)), "jac": True},
    ],
)
def test_names_change_nothing_of_a_run(functions):
    seen = []
    bounds = {"grid": (None, [[2, 2], [2, 0.9]])}
    named = lt.minimize(x0=START, bounds=bounds, callback=seen.append, **functions)
    plain = lt.minimize(
        rosen, flat(START), jac=rosen_der, bounds=[(None, None)] + [(None, 2)] * 3 + [(None, 0.9)]
    )
    assert named.x.tolist() == plain.x.tolist() == flat(named.params).tolist()
    assert named.names == ["a", "grid[0, 0]", "grid[0, 1]", "grid[1, 0]", "grid[1, 1]"]
    assert isinstance(named.params["a"], float) and seen[-1]["grid"].shape == (2, 2)


@pytest.mark.parametrize("jac", [jacobian_by_name, None])
@pytest.mark.parametrize("options", [{}, {"workers": 2, "processes": True}, {"workers": 5}])
def test_a_log_scale_gives_the_same_fit_in_the_users_units(jac, options):
    start = dict(zip(NAMES, DECAY.start, strict=True))
    fit = lt.least_squares(named_residuals, start, jac, log_scale=NAMES[:2], **options)
    assert fit.success
    for field in ("x", "cov", "jac"):
        np.testing.assert_allclose(fit[field], PLAIN[field], rtol=1e-3)


@pytest.mark.parametrize("q", [0, 1, 2])
def test_a_log_scale_keeps_to_bounds_exactly(q):
    points = []

    def fun(x):
        points.append(x)
        return rosen(x)

    derivatives = {"jac": rosen_der, "hess": rosen_hess, "oracle_order": q}
    bounds = [(0, 0.7), (1e-3, None), (None, None)]
    plain = lt.minimize(rosen, [0.3, 0.3, 0.3], bounds=bounds, **derivatives)
    found = lt.minimize(fun, [0.3, 0.3, 0.3], bounds=bounds, log_scale=[0, 1], **derivatives)
    assert found.success and found.x[0] == 0.7 and found.active_mask.tolist() == [1, 0, 0]
    assert found.x == pytest.approx(plain.x, rel=1e-5)
    assert found.jac == pytest.approx(plain.jac, abs=1e-3)
    assert points[0].tolist() == [0.3] * 3 and all(0 < x[0] <= 0.7 for x in points)


def test_the_hessian_of_the_logarithms_is_exact():
    options = {"jac": rosen_der, "hess": rosen_hess, "log_scale": True, "tensor_error": True}
    found = lt.minimize(rosen, [0.3, 2], method="paper", order=2, max_iter=1, **options)
    assert found.history["tensor_error"][1] < 1e-3


def test_a_log_scale_finds_a_rate_of_unknown_magnitude():
    found = lt.minimize(lambda x: np.log(x[0] / 1e-12) ** 2, [1e6], log_scale=True)
    assert (
        found.success and found.x == pytest.approx([1e-12], rel=1e-5, abs=0) and found.ncalls < 50
    )


def test_a_fixed_parameter_needs_no_derivative_and_an_unused_one_is_named():
    def jacobian(p):
        return {name: column for name, column in jacobian_by_name(p).items() if name != "floor"}

    start = {"size": 2, "rate": 1, "floor": 1}
    fit = lt.least_squares(named_residuals, start, jacobian, fixed="floor", log_scale=True)
    assert fit.success and fit.params["floor"] == 1 and fit.stderr[2] == 0
    fit = lt.least_squares(named_residuals, start | {"spare": [1, 1]}, fixed=["spare[0]"])
    assert "do not determine spare[1]." in fit.message


def test_batches_and_jax_get_names_too():
    def bowl(p):
        return (p["a"] - 2) ** 2 + ((p["grid"] - 3) ** 2).sum(axis=(-1, -2))

    for found in (
        lt.minimize(bowl, START, vectorized=True),
        lt.minimize(oracle("jax", fun=bowl, x0=START)),
    ):
        assert found.x == pytest.approx([2, 3, 3, 3, 3], rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"bounds": {"grud": (0, 1)}}, "did you mean 'grid'"),
        ({"fixed": ["gird"]}, "in fixed: 'gird'"),
        ({"x_scale": {"b": 1}}, "in x_scale: 'b'"),
        ({"bounds": {"a": 1}}, r"of 'a' must be \(lower, upper\)"),
        ({"bounds": {"a": (1, 0)}}, "bounds of a are"),
        ({"bounds": {"grid": ([1, 2, 3], None)}}, "fit its shape"),
        ({"x0": {"a": 0, "grid": 1}, "log_scale": "a"}, "a is on a log scale"),
        ({"x0": {"a": "1"}}, r"x0\['a'\]"),
        ({"x0": {1: 1}}, "must be text"),
        ({"x0": {}}, "at least one"),
        ({"x0": [1, 2], "fixed": "a"}, "not a dict"),
        ({"fun": oracle("python", fun=flat, x0=dict(reversed(START.items())))}, "in its order"),
        ({"fixed": [5]}, "indices below 5"),
        ({"jac": lambda p: {"a": 1}}, "by 'grid' is missing"),
        ({"jac": lambda p: {"a": 1, "grid": np.ones(4)}}, "end with the shape"),
        ({"catch": "Oops"}, "classes of exceptions"),
        ({"catch": KeyboardInterrupt}, "classes of exceptions"),
    ],
)
def test_bad_input_is_named(arguments, named):
    with pytest.raises(lt.UsageError, match=named):
        lt.minimize(**{"fun": lambda p: rosen(flat(p)), "x0": START} | arguments)


@pytest.mark.parametrize("options", [{}, {"workers": 2, "processes": True}])
@pytest.mark.parametrize("entry", [lt.minimize, lt.least_squares])
@pytest.mark.parametrize("has_jac", [True, False])
def test_a_caught_exception_is_as_nan(entry, has_jac, options):
    def model(x, fails):
        if x[0] < 0.9:
            return fails()
        r = np.array([np.arctan(5 * (x[0] - 1)), x[1] - x[0], 0.1])
        return r if entry is lt.least_squares else r @ r

    def jac(x, fails):
        matrix = np.array([[5 / (1 + 25 * (x[0] - 1) ** 2), 0], [-1, 1], [0, 0]])
        r = np.array([np.arctan(5 * (x[0] - 1)), x[1] - x[0], 0.1])
        return matrix if entry is lt.least_squares else 2 * r @ matrix

    def solve(fails, x0=(1.5, 1.5), **more):
        return entry(model, x0, jac=jac if has_jac else None, args=(fails,), **options, **more)

    caught, plain = solve(lambda: 1 / 0, catch=ArithmeticError), solve(lambda: np.nan)
    assert caught.success and caught.nfailed == plain.nfailed > 0
    assert caught.x.tolist() == plain.x.tolist()
    for more in ({"catch": KeyError}, {"catch": ArithmeticError, "x0": [0, 0]}):
        with pytest.raises(ZeroDivisionError):
            solve(lambda: 1 / 0, **more)


def test_a_journal_is_read_while_its_run_goes_on_and_after_a_crash(tmp_path):
    path, counts, points = tmp_path / "j", [], []

    def residuals(x):
        counts.append(len(lt.read_journal(path)))
        points.append(x)
        return DECAY.residuals(x)

    fit = lt.least_squares(residuals, DECAY.start, DECAY.jacobian, journal=path, log_scale=True)
    assert counts == list(range(fit.ncalls))
    torn = path.read_bytes()[:-20]
    path.write_bytes(torn)
    read = lt.read_journal(path)
    assert len(read) == fit.ncalls - 1 and path.read_bytes() == torn
    for point, x in zip(read, points, strict=False):
        assert point["x"].tolist() == x.tolist()
        assert point["jacobian"].tolist() == DECAY.jacobian(x).tolist()
        assert point["fun"] == pytest.approx(sum(point["residuals"] ** 2) / 2)
    with pytest.raises(lt.UsageError, match="cannot be opened"):
        lt.read_journal(tmp_path / "none")


def test_names_stay_text_from_a_config_to_the_store(folder):
    odd = "=k (1/s) α\x1b[2J"
    (folder / "model.py").write_text(
        f"def r(p):\n    return [p[{odd!r}] - 1, p[{odd!r}] - 3, p['use'][0]]\n", encoding="utf-8"
    )
    (folder / "configs/experiment").mkdir(parents=True)
    config = {"x0": {odd: 1, "use": [2]}, "bounds": {"use": [1, None]}, "log_scale": [odd]}
    text = f"# @package _global_\n{json.dumps(config)}"
    (folder / "configs/experiment/mine.yaml").write_text(text)
    arguments = "--config-dir", "configs", "experiment=mine", "oracle=python"
    done = run(*arguments, "oracle.residuals=model.py:r", "catch=[ValueError]", cwd=folder)
    assert "=k (1/s) α\\x1b[2J = 2 ± 1.22" in done.stdout and "warning" not in done.stderr
    saved = json.loads(next(folder.glob("outputs/*/*/result.json")).read_text())
    (logged,) = tracked(store(folder))
    assert saved["params"] == json.loads(logged.data.tags["lazytaylor.params"])
    assert (
        saved["params"] == {odd: pytest.approx(2), "use": [1]} and "use" in logged.data.params["x0"]
    )


def test_a_simulation_that_stops_early_has_failed():
    def residuals(x):
        return np.array([np.arctan(4 * (x[0] - 1)), 1, 1])[: 2 if x[0] < 0.9 else 3]

    with pytest.warns(RuntimeWarning, match="3 residuals at first, and now returns 2"):
        fit = lt.least_squares(residuals, [1.7], first_step=9)
    assert fit.success and fit.nfailed and fit.cost == pytest.approx(1)
