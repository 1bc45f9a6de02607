"""Profile-likelihood intervals, against formulas where there are any."""

import json
import pickle

import numpy as np
import pytest
from parts import complex_step, normal
from scipy import optimize, stats
from support import DECAY, Events

import lazytaylor as lt
from lazytaylor._tracking.files import save
from lazytaylor_experiments.intervals import Counted, agreement, tight_fit

T, Y = DECAY.times, DECAY.data
Z = stats.norm.ppf(0.975)
SAMPLE = np.array([1.2, 3.1, 0.4, 2.2, 5.0])
NOISE = np.random.default_rng(1).standard_normal(T.size)
pytestmark = pytest.mark.filterwarnings("ignore:overflow")


def fit(residuals=DECAY.residuals, x0=DECAY.start, **options):
    return lt.least_squares(residuals, x0, **{"intervals": 0.95} | options)


def normal_nll(p):
    return SAMPLE.size * np.log(p[1]) + np.sum((SAMPLE - p[0]) ** 2) / (2 * p[1] ** 2)


def normal_hessian(p):
    return optimize.approx_fprime(p, complex_step(normal_nll))


def assert_near(result, expected, share=0.01):
    assert result.intervals - result.x[:, None] == pytest.approx(
        expected - result.x[:, None], share
    )


@pytest.mark.parametrize("absolute", [False, True])
def test_a_linear_fit_has_students_intervals_or_with_known_errors_the_normal_ones(absolute):
    design = np.vander(T[:6], 3)
    result = fit(lambda p: design @ p - Y[:6], np.zeros(3), absolute_sigma=absolute)
    half = (Z if absolute else stats.t.ppf(0.975, 3)) * result.stderr
    assert_near(result, np.c_[result.x - half, result.x + half])
    assert (result.interval_status == "found").all()


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"log_scale": [1]},
        {"jac": complex_step(normal_nll)},
        {"jac": complex_step(normal_nll), "hess": normal_hessian},
        {"jac": complex_step(normal_nll), "approx_hess": lambda p: np.diag([5, 10]) / p[1] ** 2},
        {"jac": complex_step(normal_nll), "method": "l-bfgs-b", "tol": 1e-6},
    ],
    ids=lambda given: ",".join(given),
)
def test_the_mean_and_the_deviation_of_a_small_sample(given):
    bounds = [(None, None), (1e-3, None)]
    result = lt.minimize(normal_nll, [1, 1], bounds=bounds, errordef=0.5, intervals=0.95, **given)
    mean, sigma, m = SAMPLE.mean(), SAMPLE.std(), SAMPLE.size
    half = sigma * np.sqrt(np.expm1(Z**2 / m))

    def excess(s):
        return normal_nll([mean, s]) - normal_nll([mean, sigma]) - Z**2 / 2

    ends = [optimize.brentq(excess, *bracket) for bracket in ((0.1, sigma), (sigma, 99))]
    assert_near(result, np.array([[mean - half, mean + half], ends]))
    assert result.stderr == pytest.approx(sigma / np.sqrt([m, 2 * m]), rel=0.01)


def exponentials(p):
    truth = np.exp(-0.3 * T) + np.exp(-T)
    return p[0] * np.exp(-p[1] * T) + p[2] * np.exp(-p[3] * T) - truth - 0.005 * NOISE


@pytest.mark.parametrize("jac", ["2-point", complex_step(exponentials)])
def test_a_curved_valley_is_followed(jac):
    result = fit(exponentials, [1, 0.3, 1, 1], jac=jac)
    assert agreement(tight_fit, exponentials, result) == {"agree": 8}


def test_units_and_offsets_change_nothing():
    units, offsets = np.array([1e9, 1e-7, 1]), np.array([0, 0, 1e6])
    result = fit(
        lambda p: 1e-8 * DECAY.residuals((p - offsets) / units), DECAY.start * units + offsets
    )
    assert_near(result, fit().intervals * units[:, None] + offsets[:, None])


def test_a_parameter_that_is_near_zero_by_chance_still_moves():
    design = np.c_[np.ones(T.size), T]
    y = NOISE - design @ np.linalg.lstsq(design, NOISE)[0] + design @ [2e-3, 1]
    result = fit(lambda p: design @ p - y, [1e-3, 2], absolute_sigma=True)
    assert_near(result, result.x[:, None] + np.outer(result.stderr, [-Z, Z]))


def test_a_likelihood_may_be_0_at_its_minimum():
    def chi2(p):
        return np.expm1(p[0] - 1) ** 2 * 25 + (p[1] - p[0]) ** 2

    result = lt.minimize(chi2, [1.3, 2], errordef=1, intervals=0.95)
    shifted = lt.minimize(lambda p: chi2(p) + 1, [1.3, 2], errordef=1, intervals=0.95)
    assert result.intervals[0] == pytest.approx(1 + np.log1p([-Z / 5, Z / 5]), rel=2e-3)
    assert_near(result, shifted.intervals, 1e-4)


def test_a_shoulder_of_the_profile_is_not_taken_for_an_open_end():
    def residuals(p):
        return np.array([np.tanh(p[0] - 1), max(abs(p[0] - 1) - 12, 0) ** 2])

    result = fit(residuals, [1.2], absolute_sigma=True)
    assert_near(result, 1 + (12 + (Z**2 - 1) ** 0.25) * np.array([[-1, 1]]))


def test_an_end_is_not_extrapolated_along_a_straight_profile():
    def nll(p):
        return np.hypot(0.1, p[0]) + max(abs(p[0]) - 1.5, 0) ** 3

    def gradient(p):
        return p / np.hypot(0.1, p) + 3 * np.sign(p) * np.maximum(abs(p) - 1.5, 0) ** 2

    result = lt.minimize(nll, [0.3], jac=gradient, errordef=0.5, intervals=0.95)
    end = optimize.brentq(lambda p: nll([p]) - 0.1 - Z**2 / 2, 0, 9)
    assert_near(result, np.array([[-end, end]]))


def product(p):
    return (p[0] * p[1] * np.exp(-p[2] * T) + 1 - Y) / 0.05


@pytest.mark.parametrize("log_scale", [None, True])
@pytest.mark.parametrize("is_scalar", [False, True])
def test_a_product_leaves_its_factors_open_but_is_itself_determined(is_scalar, log_scale):
    options = {"derived": {"ab": lambda p: p[0] * p[1], "a²": lambda p: p[0] ** 2}}
    options |= {"intervals_of": [0, 1, 2, "ab"], "log_scale": log_scale}
    if is_scalar:
        result = lt.minimize(lambda p: product(p) @ product(p), [1, 2, 1], errordef=1, **options)
    else:
        result = fit(product, [1, 2, 1], absolute_sigma=True, **options)
    plain = fit(lambda p: product([1, *p]), [2, 1], absolute_sigma=True)
    assert result.intervals[:2].tolist() == [[0 if log_scale else -np.inf, np.inf]] * 2
    assert (result.interval_status[:2] == "open").all() and np.isinf(result.stderr[:2]).all()
    assert result.intervals[2] == pytest.approx(plain.intervals[1], abs=0.03 * plain.stderr[1])
    ab = result.derived["ab"]
    assert ab.interval == pytest.approx(plain.intervals[0], abs=0.03 * plain.stderr[0])
    assert ab.stderr == pytest.approx(plain.stderr[0], rel=0.03)
    assert result.derived["a²"].stderr == np.inf


def saturation(p):
    return (p[0] * T / (p[1] + T) - 30 * T / (60 + T) - 0.4 * NOISE) / 0.4


def test_a_profile_that_levels_off_is_open_or_ends_at_its_bound():
    result = fit(saturation, [20, 30], absolute_sigma=True, profiles=True)
    assert result.interval_status.tolist() == [["found", "open"]] * 2
    assert agreement(tight_fit, saturation, result) == {"agree": 4}
    assert result.profiles["x[1]"][-1, 1] < result.interval_threshold
    bounded = fit(saturation, [20, 30], absolute_sigma=True, bounds=(0, [np.inf, 1e4]))
    assert bounded.interval_status.tolist() == [["found", "found"], ["found", "bound"]]
    assert bounded.intervals[1, 1] == 1e4


@pytest.mark.parametrize("is_scalar", [False, True])
def test_a_parameter_on_its_bound(is_scalar):
    def residuals(p):
        assert p[0] >= 0
        return np.array([p[0] + 0.5, p[1] - p[0]])

    if is_scalar:
        options = {"bounds": [(0, None), (None, None)], "errordef": 1, "intervals": 0.95}
        result = lt.minimize(lambda p: residuals(p) @ residuals(p), [1, 1], **options)
    else:
        result = fit(residuals, [1, 1], bounds=([0, -np.inf], np.inf), absolute_sigma=True)
    radius = np.hypot(Z, 0.5)
    expected = [[0, radius - 0.5], [-Z, np.sqrt(2) * radius - 0.5]]
    assert result.intervals == pytest.approx(np.array(expected), abs=0.02)
    assert result.interval_status.tolist() == [["bound", "found"], ["found", "found"]]


def test_a_parameter_that_has_vanished_on_a_log_scale_still_widens_the_others():
    y = 5 * np.exp(-0.3 * T[::5]) - 0.2 + 0.15 * NOISE[::5]

    def residuals(p):
        return p[0] * np.exp(-p[1] * T[::5]) + p[2] - y

    linear = fit(residuals, [4, 0.5, 0.3], bounds=(0, np.inf))
    result = fit(residuals, [4, 0.5, 0.3], log_scale=True, intervals_of=[1], profiles=True)
    assert linear.x[2] == 0 and result.intervals[1] == pytest.approx(linear.intervals[1], rel=2e-3)
    values, levels = result.profiles["x[1]"].T
    assert (np.diff(levels[values > result.x[1]]) > 0).all()


def test_a_rate_that_is_too_fast_for_the_data_still_widens_the_others():
    t = np.arange(11.0)
    y = 3 * np.exp(-9 * t) + 1
    result = fit(lambda p: p[0] * np.exp(-p[1] * t) + p[2] - y, [3, 9, 1], absolute_sigma=True)
    decays = np.exp(-np.outer(np.geomspace(0.05, 9, 200), t))

    def excess(offset):
        explained = (decays @ (y - offset)) ** 2 / (decays**2).sum(axis=1)
        return np.sum((y - offset) ** 2) - explained.max() - Z**2

    assert result.intervals[2, 0] == pytest.approx(optimize.brentq(excess, 0, 1), abs=0.015)


def test_no_end_is_claimed_where_rounding_hides_the_threshold():
    result = fit(lambda p: np.append(DECAY.residuals(p) / 0.05, 3e7), absolute_sigma=True)
    assert (result.interval_status == "not_found").all() and "too noisy" in result.message


def test_a_steep_step_leaves_its_slope_open_before_it_overflows():
    dose = np.array([0.1, 0.3, 1, 3, 10, 30])
    y = np.array([0.1, -0.1, 0.6, 4.6, 5.3, 4.9])
    result = fit(
        lambda p: p[0] / (1 + (p[1] / dose) ** p[2]) - y,
        [5, 2, 2],
        log_scale=True,
        absolute_sigma=True,
    )
    assert result.interval_status[2].tolist() == ["found", "open"]


def test_a_function_ends_at_its_own_least_value():
    result = fit(derived={"square": lambda p: (p[1] - 0.7) ** 2}, intervals_of="square").derived
    assert result["square"].interval[0] == pytest.approx(0, abs=1e-6)
    assert result["square"].interval_status.tolist() == ["bound", "found"]


def test_a_fit_that_fails_has_no_ends():
    result = fit(max_calls=5)
    assert np.isnan(result.intervals).all() and "no intervals" in result.summary()


def test_the_run_goes_on_from_a_lower_minimum():
    def wells(p):
        return (p[0] ** 2 - 1) ** 2 + 0.3 * p[0] + (p[1] - p[0]) ** 2

    events = Events()
    assert lt.minimize(wells, [1.1, 1], errordef=0.5).x[0] > 0
    result = lt.minimize(wells, [1.1, 1], errordef=0.5, intervals=0.95, listeners=[events])
    assert result.success and result.x[0] < 0 and "found a lower point" in result.message
    assert result.intervals[0, 0] < -1.4 and result.intervals[0, 1] > 1.3
    assert result.history["f"][-1] == events.result.fun == result.fun


def test_a_spent_budget_keeps_the_fit_and_says_what_is_missing():
    calls = fit(intervals=None).ncalls
    result = fit(max_calls=calls + 8)
    assert result.success and np.isfinite(result.stderr).all() and result.ncalls <= calls + 8
    assert np.isnan(result.intervals).all() and (result.interval_status == "not_found").all()
    assert "found for x[0] below" in result.message and "The budget" in result.message


def test_an_edge_of_the_domain_is_not_taken_for_an_end():
    def residuals(p):
        if p[1] > 0.73:
            raise ArithmeticError
        return DECAY.residuals(p)

    result, whole = fit(residuals, catch=ArithmeticError), fit()
    assert whole.x[1] < 0.73 < whole.intervals[1, 1]
    assert result.interval_status[1].tolist() == ["found", "not_found"] and result.nfailed


def test_noise_in_the_simulation():
    result = fit(lambda p: DECAY.residuals(p) + 1e-6 * normal(p, T.size))
    assert_near(result, fit().intervals, 0.02)


def test_names_fixed_variables_and_a_choice():
    def named(p):
        return DECAY.residuals([p["a"], p["k"], p["c"]])

    x0, two = {"a": 2, "k": 0.4, "c": 1}, fit(lambda p: DECAY.residuals([*p, 1]), [2, 0.4])
    derived = {"half-life": lambda p: np.log(2) / p["k"]}
    options = {"fixed": "c", "log_scale": "k", "derived": derived}
    result = fit(named, x0, intervals_of=["k", "half-life"], **options)
    assert result.interval_status.tolist() == [["", ""], ["found", "found"], ["fixed", "fixed"]]
    assert result.intervals[1] == pytest.approx(two.intervals[1], rel=1e-3)
    assert np.isnan(result.intervals[0]).all() and result.intervals[2].tolist() == [1, 1]
    half_life = result.derived["half-life"]
    assert half_life.interval == pytest.approx(np.log(2) / two.intervals[1, ::-1], rel=1e-3)
    assert half_life.stderr == pytest.approx(np.log(2) * two.stderr[1] / two.x[1] ** 2, rel=1e-3)


def test_the_ends_share_the_workers_the_journal_and_the_count(tmp_path):
    counted, plain = Counted(DECAY.residuals), fit(intervals=None, workers=3)
    result = fit(counted, workers=3, journal=tmp_path / "calls")
    calls = result.calls_by_purpose["interval"]
    assert result.ncalls == counted.calls == plain.ncalls + calls
    assert result.nrounds - plain.nrounds <= calls / 2.5
    again = fit(workers=3, journal=tmp_path / "calls")
    assert again.nreplayed == result.ncalls and (again.intervals == result.intervals).all()


def test_large_jacobians_are_not_computed_twice():
    t = np.linspace(0, 5, 40_000)
    y, counted = np.exp(-t) + normal(t, t.size), Counted(lambda p: p[0] * np.exp(-p[1] * t) - y)
    result = fit(counted, [2, 2], jac=complex_step(counted.function))
    assert (result.interval_status == "found").all() and result.ncalls == counted.calls


@pytest.mark.parametrize("workers", [1, 2])
def test_of_many_starts_only_the_best_gets_intervals_and_listeners_hear_of_them(workers):
    class Finishes(list):
        @lt.hookimpl
        def lazytaylor_finish(self, result):
            self.append(result)

    heard = Finishes()
    result = fit(bounds=(0, 5), starts=4, workers=workers, listeners=[heard])
    assert_near(result, fit().intervals)
    assert "at the minimum" in result.summary()
    assert len(heard) == 4 and [one.start for one in heard if "intervals" in one] == [result.start]
    assert result.ncalls == sum(one.ncalls for one in heard)


def test_intervals_are_added_later_to_a_finished_or_a_stored_result(tmp_path):
    events, together = Events(), fit()
    first = fit(intervals=None, listeners=[events])
    save(events.result, tmp_path)
    for earlier in (first, pickle.loads(pickle.dumps(first)), tmp_path, tmp_path / "result.json"):
        result = fit(from_result=earlier)
        assert_near(result, together.intervals)
        assert (result.x == first.x).all() and result.calls_by_purpose["step"] == 1
    with pytest.raises(lt.UsageError, match="for another problem"):
        fit(lambda p: DECAY.residuals(p) + 0.01, from_result=first)


def test_a_likelihood_is_taken_up_later_too():
    options = {"log_scale": [1], "errordef": 0.5}
    first = lt.minimize(normal_nll, [1, 1], log_scale=[1])
    result = lt.minimize(normal_nll, [1, 1], from_result=first, intervals=0.95, **options)
    assert_near(result, lt.minimize(normal_nll, [1, 1], intervals=0.95, **options).intervals)


def test_whole_profiles_are_profiles_and_reach_the_file(tmp_path):
    events = Events()
    result = fit(profiles=True, derived={"sum": np.sum}, listeners=[events])
    values, levels = result.profiles["x[1]"].T
    assert len(values) > 10 and levels[0] > result.interval_threshold < levels[-1]
    for k, level in zip(values, levels, strict=True):
        basis = np.c_[np.exp(-k * T), np.ones(T.size)]
        rise = np.linalg.lstsq(basis, Y)[1][0] / 2 - result.cost
        assert level - result.cost == pytest.approx(rise, rel=0.02, abs=1e-8)
    save(events.result, tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text())
    assert stored["intervals"] == result.intervals.tolist() and len(stored["profiles"]) == 3
    assert stored["derived"]["sum"]["stderr"] == pytest.approx(np.sqrt(result.cov.sum()))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"intervals": 95}, "between 0 and 1"),
        ({"intervals": True}, "such as 0.95"),
        ({"intervals": 0.95}, "need errordef"),
        ({"errordef": -1}, "errordef"),
        ({"errordef": 1, "intervals_of": [7]}, "intervals_of"),
        ({"errordef": 1, "derived": [sum]}, "dict from names"),
        ({"errordef": 1, "derived": {"a": 3}}, "derived 'a'"),
        ({"errordef": 1, "from_result": "nowhere.json"}, "cannot read"),
        ({"errordef": 1, "from_result": {"x": [1], "fun": 1, "success": True}}, "other parameters"),
        ({"sigma_groups": [0, 1]}, "needs residuals"),
    ],
)
def test_a_mistake_is_named_before_any_call(options, words):
    with pytest.raises(lt.UsageError, match=words):
        lt.minimize(counted := Counted(normal_nll), [1, 1], **options)
    assert not counted.calls
