"""`least_squares` and `curve_fit` as SciPy's users call them. SciPy's own give the answers."""

import json

import numpy as np
import pytest
from scipy import optimize, sparse
from support import DECAY, run, store, tracked

import lazytaylor as lt

TIGHT = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
JACS = pytest.mark.parametrize("jac", [DECAY.jacobian, "2-point"], ids=["jacobian", "values"])


def model(t, a, k, c):
    return a * np.exp(-k * t) + c


@JACS
@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan"])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, [np.inf, 0.6, np.inf])])
def test_the_result_is_scipys(jac, loss, bounds):
    arguments = {"bounds": bounds, "loss": loss, "f_scale": 0.1}
    ours = lt.least_squares(DECAY.residuals, DECAY.start, jac, **arguments)
    theirs = optimize.least_squares(DECAY.residuals, ours.x, DECAY.jacobian, **arguments, **TIGHT)
    assert ours.success and ours.cost == pytest.approx(theirs.cost, rel=1e-9)
    for field in ("x", "fun", "jac", "grad"):
        np.testing.assert_allclose(ours[field], theirs[field], rtol=1e-3, atol=1e-4)
    np.testing.assert_array_equal(ours.active_mask, theirs.active_mask)
    assert ours.optimality < 1e-4


def test_args_kwargs_and_a_sparse_jacobian():
    def residuals(x, shift, *, factor):
        return factor * (x - shift)

    def jacobian(x, shift, *, factor):
        return factor * sparse.eye(2)

    fit = lt.least_squares(residuals, [0, 0], jacobian, args=([1, 2],), kwargs={"factor": 3})
    assert fit.x == pytest.approx([1, 2])


@JACS
@pytest.mark.parametrize("workers", [1, 2, 5])
def test_every_call_is_counted_once_and_inside_the_box(jac, workers):
    points = []

    def residuals(x):
        points.append(tuple(x))
        return DECAY.residuals(x)

    lower, upper = [0, 0, 1], [2.9, 2, 1]
    fit = lt.least_squares(residuals, [1, 1, 1], jac, (lower, upper), workers=workers)
    assert fit.success and len(points) == len(set(points)) == fit.ncalls
    assert (np.array(points) >= lower).all() and (np.array(points) <= upper).all()
    assert fit.active_mask[0] == 1 and fit.stderr[2] == 0 and fit.jac.shape == (40, 3)


def test_processes_and_batches_find_the_same_fit():
    expected = lt.least_squares(DECAY.residuals, DECAY.start).x
    forked = lt.least_squares(DECAY.residuals, DECAY.start, workers=2, processes=True)
    batched = lt.least_squares(
        lambda xs: np.array([DECAY.residuals(x) for x in xs]), DECAY.start, vectorized=True
    )
    assert forked.x.tolist() == batched.x.tolist() == expected.tolist()


@JACS
def test_a_journal_resumes_a_fit(tmp_path, jac):
    def fit(**options):
        return lt.least_squares(DECAY.residuals, DECAY.start, jac, **options)

    first, whole = fit(journal=tmp_path / "j", max_calls=5), fit()
    again = fit(journal=tmp_path / "j")
    assert first.status is lt.Status.MAX_CALLS and again.nreplayed == first.ncalls
    assert (again.ncalls, again.stderr.tolist()) == (whole.ncalls, whole.stderr.tolist())
    assert fit(journal=tmp_path / "j", loss="cauchy").cost == fit(loss="cauchy").cost


def test_budgets_tol_and_the_callback():
    def fit(**options):
        return lt.least_squares(DECAY.residuals, DECAY.start, **options)

    def stop(intermediate_result):
        assert intermediate_result.cost == pytest.approx(sum(intermediate_result.fun**2) / 2)
        raise StopIteration

    assert fit(max_nfev=2).nfev == 2 and fit(max_iter=1).status is lt.Status.MAX_ITER
    assert fit(callback=stop).status is lt.Status.CALLBACK
    loose = fit(jac=DECAY.jacobian, tol=0.1)
    assert loose.grad_norm <= 0.1 and loose.ncalls < fit(jac=DECAY.jacobian).ncalls


@pytest.mark.parametrize("method", ["paper", "bfgs", "least_squares", "dfo-ls"])
def test_other_methods_take_the_residuals(method):
    expected = lt.least_squares(DECAY.residuals, DECAY.start)
    fit = lt.least_squares(DECAY.residuals, DECAY.start, DECAY.jacobian, method=method, tol=1e-4)
    assert fit.success and fit.stderr == pytest.approx(expected.stderr, rel=1e-2)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"fun": lambda x: np.ones((2, 2))}, "must be a vector"),
        ({"fun": lambda x: [np.nan, 1]}, "not finite at x0"),
        ({"fun": lambda x: np.ones(3 + (x[0] != 1))}, "3 residuals at first"),
        ({"fun": "rosenbrock", "x0": None}, "has no residuals"),
        ({"jac": lambda x: np.ones((3, 40))}, r"shape \(40, 3\)"),
        ({"bounds": [(0, 1)] * 3}, r"\(lower, upper\)"),
        ({"bounds": (1, 0)}, "bounds"),
        ({"loss": "hubber"}, "huber"),
        ({"f_scale": 0}, "f_scale"),
        ({"loss": "huber", "method": "least_squares"}, "plain sums of squares"),
    ],
)
def test_bad_input_is_named(arguments, named):
    with pytest.raises(lt.UsageError, match=named):
        lt.least_squares(**{"fun": DECAY.residuals, "x0": [1, 1, 1]} | arguments)


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize(
    "sigma", [None, np.linspace(0.02, 0.1, 40), 0.01 * np.eye(40) + 0.002 * np.ones((40, 40))]
)
def test_curve_fit_gives_scipys_covariance(sigma, absolute_sigma):
    arguments = model, DECAY.times, DECAY.data, None, sigma, absolute_sigma
    expected = optimize.curve_fit(*arguments)
    for ours, theirs in zip(lt.curve_fit(*arguments, ftol=1e-12), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3)
    # By default the Jacobian is from one step earlier, which shows in a correlation near 0.
    (x, cov), errors = lt.curve_fit(*arguments), np.sqrt(np.diag(expected[1]))
    np.testing.assert_allclose(x, expected[0], rtol=1e-3)
    assert (np.abs(cov - expected[1]) <= 1e-3 * np.outer(errors, errors)).all()


def test_curve_fit_takes_minpacks_keywords_and_names_a_misspelt_one():
    def by_columns(t, *p):
        return DECAY.jacobian(p).T

    arguments = model, DECAY.times, DECAY.data
    found = lt.curve_fit(*arguments, jac=by_columns, col_deriv=True, factor=10)[0]
    assert found == pytest.approx(lt.curve_fit(*arguments)[0], rel=1e-5)
    with pytest.raises(TypeError, match="did you mean 'max_calls'"):
        lt.curve_fit(*arguments, maxcalls=9)


def test_curve_fit_omits_nan_only_when_asked():
    data, sigma = DECAY.data.copy(), np.linspace(0.02, 0.1, 40)
    data[3] = np.nan
    with pytest.raises(ValueError, match="ydata contains NaN"):
        lt.curve_fit(model, DECAY.times, data)
    found = lt.curve_fit(model, DECAY.times, data, sigma=sigma, nan_policy="omit")[0]
    times, data, sigma = (np.delete(column, 3) for column in (DECAY.times, data, sigma))
    assert found.tolist() == lt.curve_fit(model, times, data, sigma=sigma)[0].tolist()


def test_curve_fit_raises_or_warns_as_scipy_does():
    with pytest.raises(RuntimeError, match="Optimal parameters not found") as caught:
        lt.curve_fit(model, DECAY.times, DECAY.data, maxfev=2)
    assert caught.value.result.nfev == 2
    with pytest.warns(optimize.OptimizeWarning, match=r"do not determine x\[1\]"):
        lt.curve_fit(lambda t, a, b: a * t, DECAY.times, DECAY.data)


def test_the_command_fits_a_users_residuals(folder):
    (folder / "line.py").write_text("def r(p):\n    return [p[0] - 1, p[0] - 3, p[1] + 1]\n")
    fit = "oracle=python", "oracle.residuals=line.py:r", "x0=[0,1]", "bounds=[[null,9],[0,null]]"
    shown = run(*fit, cwd=folder).stdout
    assert "stderr" in shown and "x[1] (lower)" in shown
    saved = json.loads(next(folder.glob("outputs/*/*/result.json")).read_text())
    assert saved["x"] == pytest.approx([2, 0])
    assert saved["stderr"] == pytest.approx([1.5**0.5, 3**0.5])
    assert tracked(store(folder))[0].data.params["approximator"] == "lazy_jacobian"
