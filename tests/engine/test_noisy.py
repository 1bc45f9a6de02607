"""The method for noisy values and residuals."""

import numpy as np
import pytest
from scipy.optimize import rosen
from support import DECAY, X0

import lazytaylor as lt
from lazytaylor import Status

T, Y = DECAY.times, DECAY.data
EXACT = lt.least_squares(DECAY.residuals, DECAY.start)


def simulation(level=0.01, seed=0, residuals=DECAY.residuals):
    """The model's output is off by this share, anew at each call."""
    random = np.random.default_rng(seed)
    return lambda p: (residuals(p) + Y) * (1 + level * random.standard_normal(Y.size)) - Y


def bowl(seed=0, level=0.01):
    random = np.random.default_rng(seed)
    return lambda x: (
        5 + np.sum([1, 10, 3] * (x - [1, 2, -1]) ** 2) + level * random.standard_normal()
    )


@pytest.mark.parametrize("noise", [True, 0.02, None])
def test_a_fit_ends_near_the_minimum_with_its_errors(noise):
    fits = [lt.least_squares(simulation(seed=seed), DECAY.start, noise=noise) for seed in range(6)]
    distances = np.array([(fit.x - EXACT.x) / EXACT.stderr for fit in fits])
    assert np.sqrt(np.mean(distances**2)) < 0.3
    for fit in fits:
        assert fit.success and fit.ncalls < 150 and ("found noise" in fit.message) == (not noise)
        assert fit.stderr == pytest.approx(EXACT.stderr, rel=0.2)
        assert (fit.x_noise < fit.stderr).all() and "noise adds up to" in fit.message


def test_the_value_is_an_estimate_and_not_the_luckiest_draw():
    results = [lt.minimize(bowl(seed), [3, 3, 3], noise=True) for seed in range(5)]
    assert all(r.success and r.edm <= r.edm_goal and 0.003 < r.noise < 0.02 for r in results)
    assert np.mean([r.fun for r in results]) == pytest.approx(5, abs=0.004)
    assert max(bowl(level=0)(r.x) for r in results) < 5.003


def test_a_lucky_draw_does_not_hold_the_run():
    x = np.linspace(0.1, 10, 30)
    y = 2 * x + 1 + 0.1 * np.random.default_rng(0).standard_normal(30)
    least = np.polyfit(x, y, 1, full=True)[1][0]
    for random in map(np.random.default_rng, range(8)):

        def residuals(p, random=random):
            return np.polyval(p, x) * (1 + 0.01 * random.standard_normal(30)) - y

        fit = lt.least_squares(residuals, [2.4, 0.8], noise=True, max_calls=90)
        assert np.sum((np.polyval(fit.x, x) - y) ** 2) - least < 3 * 0.1**2


def test_errors_are_there_when_the_budget_ends():
    fit = lt.least_squares(simulation(), DECAY.start, noise=True, max_calls=18)
    assert fit.status is Status.MAX_CALLS and fit.stderr == pytest.approx(EXACT.stderr, rel=0.5)


def test_too_noisy_to_tell_is_not_the_same_as_undetermined():
    ignored = lt.least_squares(
        simulation(1e-3, residuals=lambda p: DECAY.residuals(p[:3])),
        [*DECAY.start, 1],
        noise=True,
        max_calls=150,
    )
    assert "do not determine x[3]" in ignored.message and ignored.stderr[3] == np.inf
    faint = simulation(0.2, residuals=lambda p: DECAY.residuals([*p[:2], 1 + 0.1 * p[2]]))
    drowned = lt.least_squares(faint, DECAY.start, noise=True, max_calls=30)
    assert "too noisy to tell" in drowned.message and "do not determine" not in drowned.message
    assert np.isnan(drowned.stderr[2])


def test_a_slope_without_an_end_is_no_success():
    random = np.random.default_rng(0)
    result = lt.minimize(lambda x: x[0] + x[1] ** 2 + random.normal(0, 0.01), X0, noise=True)
    assert not result.success


def test_bounds_failures_names_and_logarithms():
    noisy = simulation(1e-3)

    def residuals(p):
        assert 0 < p["k"] <= 0.6
        return noisy([p["a"], p["k"], p["c"]]) if p["a"] < 3.1 else np.nan

    options = {"bounds": {"k": (1e-3, 0.6)}, "log_scale": "k"}
    x0 = {"a": 3.0, "k": 0.4, "c": 0.5}
    fit = lt.least_squares(residuals, x0, noise=True, **options)
    exact = lt.least_squares(lambda p: DECAY.residuals(list(p.values())), x0, **options)
    assert fit.success and fit.nfailed and fit.x == pytest.approx(exact.x, rel=0.01)
    assert fit.x[1] == 0.6


def test_every_round_uses_the_workers():
    alone, many = (lt.minimize(bowl(), [3, 3, 3], noise=True, workers=w) for w in (1, 4))
    assert many.success and many.ncalls > 3.5 * many.nrounds and many.nrounds < alone.nrounds / 2


def test_a_noisy_run_resumes_from_its_journal_and_refuses_another_problem(tmp_path):
    options = {"x0": DECAY.start, "journal": tmp_path / "calls"}
    first = lt.least_squares(simulation(), max_calls=15, **options)
    again = lt.least_squares(simulation(seed=1), **options)
    assert again.success and again.nreplayed == first.ncalls
    with pytest.raises(lt.UsageError, match="another problem"):
        lt.least_squares(simulation(residuals=lambda p: DECAY.residuals(p) + 1), **options)


def test_a_noisy_likelihood_has_errors():
    result = lt.minimize(bowl(), [3, 3, 3], noise=True, errordef=1)
    assert result.stderr == pytest.approx(np.array([1, 10, 3]) ** -0.5, rel=0.1)


def test_without_noise_it_still_converges():
    result = lt.minimize(rosen, X0, noise=True)
    assert result.success and result.x == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("choice", [{"noise": False}, {"method": "paper"}, {"approximator": "sr1"}])
def test_a_choice_of_the_users_is_not_overruled(choice):
    assert "found noise" not in lt.minimize(bowl(), [3, 3, 3], max_calls=60, **choice).message


@pytest.mark.parametrize(
    "fun", [lambda x: 1e9 * rosen(x * 1e6), lambda x: rosen(x) + 1e4 * (x[0] > -1.2)]
)
def test_a_steep_function_or_a_jump_is_not_noise(fun):
    assert "found noise" not in lt.minimize(fun, X0, max_calls=60).message


@pytest.mark.parametrize("options", [{"noise": -1}, {"noise": "yes"}, {"noise": True, "order": 3}])
def test_a_mistake_is_named(options):
    with pytest.raises(lt.UsageError, match="noise"):
        lt.minimize(rosen, X0, **options)


def noisy(fun, level, seed):
    random = np.random.default_rng(seed)
    return lambda x: fun(x) + level * random.standard_normal()


@pytest.mark.parametrize(
    ("start", "bounds"), [(1e-3, None), (0.0, [(0, 500)])], ids=["tiny", "on a bound"]
)
def test_a_start_around_which_f_hardly_changes_is_no_minimum(start, bounds):
    for seed in range(8):
        fun = noisy(lambda x: (x[0] / 100 - 1) ** 2, 0.02, seed)
        result = lt.minimize(fun, [start], bounds=bounds, noise=True)
        assert result.success and result.x[0] == pytest.approx(100, abs=20)


@pytest.mark.parametrize("seed", range(4))
def test_a_parameter_that_starts_far_too_small_is_fitted(seed):
    t, random = np.linspace(0.5, 10, 20), np.random.default_rng(seed)

    def residuals(p):
        return p[0] * np.exp(-p[1] * t) + p[2] - 5 * np.exp(-t / 2) - 1 + random.normal(0, 0.03, 20)

    fit = lt.least_squares(residuals, [3, 1, 1e-4], noise=True)
    assert fit.x == pytest.approx([5, 0.5, 1], rel=0.05)


def test_pure_noise_has_no_minimum():
    results = [lt.minimize(noisy(lambda x: 1, 0.1, s), [1, 2], noise=True) for s in range(5)]
    assert {result.status for result in results} == {Status.NOISE}


def test_lack_of_fit_does_not_pass_for_noise():
    t, random = np.linspace(0.5, 10, 20), np.random.default_rng(0)
    y = 5 * np.exp(-t / 2) + 1 + 0.1 * np.random.default_rng(99).normal(size=20)

    def residuals(p):
        with np.errstate(over="ignore"):
            return p[0] * np.exp(-p[1] * t) + p[2] + 0.03 * random.normal(size=20) - y

    fit = lt.least_squares(residuals, [3, 20, 1])  # negative rates nearby give huge values
    assert not fit.success or fit.x == pytest.approx([5, 0.5, 1], rel=0.1)


def test_rounding_is_noise_though_replicates_agree():
    result = lt.minimize(lambda x: round(bowl(level=0)(x), 1), [3, 3, 3], noise=True)
    assert result.success and bowl(level=0)(result.x) < 5.1


def test_starts_that_differ_by_the_noise_have_found_one_minimum():
    result = lt.minimize(bowl(), bounds=[(-3, 3)] * 3, starts=4, noise=True)
    assert len(result.minima) == 1


def ellipse(x):
    return (x[0] - 1) ** 2 + 2 * (x[1] - 2) ** 2


def test_starts_are_one_minimum_if_they_lie_within_what_the_noise_leaves_open():
    result = lt.minimize(noisy(ellipse, 0.05, 0), bounds=[(0, 5)] * 2, starts=6, noise=True)
    assert len(result.minima) == 1


def test_a_small_budget_keeps_calls_to_confirm_a_success():
    assert lt.minimize(noisy(ellipse, 0.05, 0), [3, 3], noise=True, max_calls=40).success


def at_a_corner(seed):
    return noisy(lambda x: x[0] + x[1], 0.01, seed)


CORNER = {"x0": [1, 1], "bounds": [(0, 2)] * 2, "noise": True}


def test_each_repeat_counts_and_is_journalled(tmp_path):
    fun, seen = at_a_corner(0), []
    first = lt.minimize(lambda x: seen.append(tuple(x)) or fun(x), journal=tmp_path / "a", **CORNER)
    rows = lt.read_journal(tmp_path / "a")
    assert first.success and first.ncalls == len(seen) == len(rows) > len(set(seen))
    assert sum("repeat" in row for row in rows) == len(seen) - len(set(seen))
    again = lt.minimize(at_a_corner(1), journal=tmp_path / "a", **CORNER)
    assert again.nreplayed == again.ncalls == first.ncalls and again.fun == first.fun


def test_ask_gives_a_point_again_for_a_repeat(tmp_path):
    fun, plain = at_a_corner(0), lt.minimize(at_a_corner(0), **CORNER)
    while points := (run := lt.AskTell(journal=tmp_path / "a", **CORNER)).ask():
        run.tell(points[0], fun(points[0]))
    assert (run.result.fun, run.result.ncalls) == (plain.fun, plain.ncalls)


def test_a_simulation_with_a_fixed_seed_is_repeated_only_once():
    seen = []
    result = lt.minimize(
        lambda x: seen.append(tuple(x)) or x.sum() + 0.01 * np.sin(1e7 * x @ [1, 2]), **CORNER
    )
    assert result.success and len(seen) == len(set(seen)) + 1


def test_replicates_take_over_when_a_narrow_well_has_passed_for_noise():
    def well(x):
        return 1 - np.exp(-ellipse(x))

    results = [lt.minimize(noisy(well, 0.01, seed), [3, 3], noise=True) for seed in range(10)]
    heights = [well(result.x) for result in results if result.success]
    assert len(heights) >= 6 and max(heights) < 0.1


@pytest.mark.parametrize("seed", range(6))
def test_noise_is_noticed_though_calls_fail_at_random(seed):
    fun, random = simulation(seed=seed), np.random.default_rng(seed)

    def residuals(p):
        return np.nan if random.random() < 0.25 and (p != DECAY.start).any() else fun(p)

    fit = lt.least_squares(residuals, DECAY.start)
    assert fit.success and (np.abs(fit.x - EXACT.x) < EXACT.stderr).all()
