"""Warm starts, and evaluations that the user already has."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from support import DECAY, X0

import lazytaylor as lt
from lazytaylor._tracking.files import save

SHIFT = 0.005 * np.random.default_rng(1).standard_normal(DECAY.data.size)
NAMES = dict(zip("akc", DECAY.start, strict=True))


def misfit(p, shift=0.0):
    return np.sum((DECAY.residuals(p) + shift) ** 2)


def by_name(p, shift=SHIFT):
    return misfit([p["a"], p["k"], p.get("c", 1.0)], shift)


@pytest.mark.parametrize(
    "options", [{}, {"log_scale": [1]}, {"bounds": [(0, 9), (0, 0.6), (0, 9)]}]
)
def test_after_a_small_change_it_halves_the_calls(options):
    old = lt.minimize(misfit, DECAY.start, **options)
    cold = lt.minimize(misfit, old.x, (SHIFT,), **options)
    warm = lt.minimize(misfit, args=(SHIFT,), warm_start=old, **options)
    assert warm.success and warm.fun == pytest.approx(cold.fun, rel=1e-10)
    assert warm.ncalls <= cold.ncalls * (0.6 if "bounds" in options else 0.5)


def test_a_file_serves_as_the_result_does(tmp_path):
    save(old := lt.minimize(lambda p: by_name(p, 0), NAMES), tmp_path)
    first, second = (lt.minimize(by_name, warm_start=given) for given in (old, tmp_path))
    assert second.success and second.params == first.params and second.ncalls == first.ncalls


def test_parameters_are_matched_by_name():
    old = lt.minimize(by_name, {"k": 0.5, "a": 2.0})
    seen = []
    grown = lt.minimize(lambda p: seen.append(dict(p)) or by_name(p), NAMES, warm_start=old)
    assert seen[0] == old.params | {"c": 0.5}
    assert grown.fun == pytest.approx(lt.minimize(by_name, NAMES).fun)
    held = lt.minimize(by_name, NAMES | {"c": 1.0}, fixed="c", warm_start=grown)
    assert held.success and held.fun == pytest.approx(old.fun) and held.params["c"] == 1
    with pytest.raises(lt.UsageError, match="other parameters"):
        lt.minimize(rosen, X0, warm_start=grown)


@pytest.mark.parametrize("jac", [False, True])
@pytest.mark.parametrize("factor", [1e-9, 1.0, 1e9])
def test_no_status_rests_on_the_old_curvature(factor, jac):
    old = lt.minimize(lambda x: 1 + factor * (x @ x), [1e-3, 1e-3], jac=lambda x: 2 * factor * x)
    old.x = np.zeros(2)

    def saddle(x):
        value = 2 + x[0] ** 2 + (x[1] ** 2 - 1) ** 2
        return (value, np.array([2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)])) if jac else value

    result = lt.minimize(saddle, jac=jac, warm_start=old)
    assert result.success and result.fun == pytest.approx(2)
    far = lt.minimize(rosen, jac=rosen_der if jac else None, warm_start=old)
    assert far.success and far.x == pytest.approx(1, abs=1e-5)


def test_fits_and_baselines_begin_at_the_old_point():
    def model(t, a, k, c):
        return a * np.exp(-k * t) + c

    plain = lt.least_squares(DECAY.residuals, DECAY.start)
    *_, old, _, _ = lt.curve_fit(model, DECAY.times, DECAY.data, DECAY.start, full_output=True)
    *_, new, _, _ = lt.curve_fit(
        model, DECAY.times, DECAY.data - SHIFT, warm_start=old, full_output=True
    )
    fit = lt.least_squares(lambda p: DECAY.residuals(p) + SHIFT, bounds=(0, 9), warm_start=plain)
    assert new.ncalls < old.ncalls and fit.x == pytest.approx(new.x, rel=1e-4)
    assert lt.minimize(misfit, method="bfgs", warm_start=plain).history["f"][0] == misfit(plain.x)


def design(count=30, seed=0):
    return [3, 0.7, 1] * (1 + 0.1 * np.random.default_rng(seed).uniform(-1, 1, (count, 3)))


@pytest.mark.parametrize(
    ("solve", "fun"), [(lt.minimize, misfit), (lt.least_squares, DECAY.residuals)]
)
def test_a_table_seeds_the_model(solve, fun):
    points = design()
    plain = solve(fun, min(points, key=misfit))
    seeded = solve(fun, DECAY.start, evaluations=(points, [fun(x) for x in points]))
    assert seeded.success and seeded.x == pytest.approx(plain.x, rel=1e-4)
    assert seeded.history["f"][2] < plain.history["f"][0] and seeded.ncalls < plain.ncalls


def test_a_table_of_rounded_values_does_no_harm(tmp_path):
    rows = [f"{a:.3f};{k:.3f};{c:.3f};{misfit([a, k, c]):.2f}" for a, k, c in design()]
    (path := tmp_path / "old.csv").write_text(
        "\n".join(["a;k;c;f", *rows, "1;1;1;failed"]).replace(".", ",")
    )
    result = lt.minimize(lambda p: by_name(p, 0), NAMES, evaluations=path)
    assert result.fun == pytest.approx(lt.minimize(misfit, DECAY.start).fun, rel=1e-10)
    assert result.success and not result.nreplayed


@pytest.mark.parametrize("check", [True, False])
def test_a_journal_seeds_the_cache_for_another_start_and_loss(tmp_path, check):
    old = lt.least_squares(DECAY.residuals, DECAY.start, journal=tmp_path / "calls")
    known, seen = {tuple(row["x"]) for row in lt.read_journal(tmp_path / "calls")}, []

    def residuals(p):
        seen.append(tuple(p))
        return DECAY.residuals(p)

    options = {"loss": "soft_l1", "f_scale": 0.1, "check_journal": check}
    fit = lt.least_squares(residuals, DECAY.start, evaluations=tmp_path / "calls", **options)
    assert fit.success and fit.nreplayed and fit.ncalls == len(seen) + fit.nreplayed
    assert len(known.intersection(seen)) == check and fit.x == pytest.approx(old.x, rel=0.05)


def simulation(seed, shift=0.0):
    random = np.random.default_rng(seed)
    return lambda p: DECAY.residuals(p) + shift + 0.02 * random.standard_normal(DECAY.data.size)


@pytest.mark.parametrize("noise", [True, None])
def test_a_noisy_fit_uses_them_and_refuses_those_of_another_function(noise):
    points, old = design(60), simulation(0)
    table = points, [old(x) for x in points]
    seeded = lt.least_squares(simulation(1), DECAY.start, noise=noise, evaluations=table)
    plain = lt.least_squares(simulation(1), DECAY.start, noise=noise)
    assert seeded.success and seeded.ncalls < 0.7 * plain.ncalls
    assert (np.abs(seeded.x - plain.x) < plain.stderr).all()
    with pytest.raises(lt.UsageError, match="another function"):
        lt.least_squares(simulation(1, 0.5), DECAY.start, noise=noise, evaluations=table)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"x[0]": [1], "f": [1]}, r"no column 'x\[1\]'"),
        (([[1, 2, 3]], [1]), "3 entries"),
        (([[1, 2]], [1, 2]), "1 points, but 2"),
        (([[1, 2]], [[1, 2]]), "one number"),
        ("nowhere.csv", "cannot be read"),
        (3, "give a file"),
    ],
)
def test_a_wrong_table_is_refused_before_any_call(given, words):
    with pytest.raises(lt.UsageError, match=f"evaluations: .*{words}"):
        lt.minimize(pytest.fail, X0, evaluations=given)
