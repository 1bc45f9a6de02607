"""Errors of likelihoods, fits of counts and of several sets of data, and the summary."""

import lmfit
import numpy as np
import pytest
import statsmodels.api as sm
from parts import complex_step, normal
from scipy.optimize import rosen, rosen_der
from support import DECAY

import lazytaylor as lt

T, Y = DECAY.times, DECAY.data
COUNTS = np.random.default_rng(0).poisson(np.exp(2 - 0.4 * T))
DESIGN = np.c_[np.ones(T.size), -T]
GLM = sm.GLM(COUNTS, DESIGN, sm.families.Poisson()).fit()


def rate(t, level, k):
    return np.exp(level - k * t)


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def nll(p):
    return np.sum(rate(T, *p) - COUNTS * (DESIGN @ p))


@pytest.mark.parametrize(
    "given",
    [
        {"fun": nll},
        {"fun": lambda p: 2 * nll(p) + 1e6, "errordef": 1},
        {"fun": lambda p: nll(p) + 1e-6 * normal(p)},
        {"fun": lambda p: nll(p) + 1e-7 * np.sin(1e4 * p).sum()},
        {"fun": nll, "tol": 1e-3},
        {"fun": nll, "log_scale": True},
        {"fun": nll, "jac": complex_step(nll)},
        {"fun": nll, "jac": lambda p: complex_step(nll)(p) + 1e-5 * normal(p, 2)},
        {"fun": nll, "jac": complex_step(nll), "approx_hess": lambda p: 5 * DESIGN.T @ DESIGN},
    ],
)
def test_the_covariance_is_the_inverse_hessian_to_one_percent(given):
    result = lt.minimize(x0=[1, 1], **{"errordef": 0.5} | given)
    assert result.success and (np.abs(result.x - GLM.params) < 0.01 * GLM.bse).all()
    assert result.cov == pytest.approx(GLM.cov_params(), rel=0.01)


def test_errors_cost_less_than_a_run_without_them():
    assert lt.minimize(nll, [1, 1], errordef=0.5).ncalls < lt.minimize(nll, [1, 1]).ncalls


def test_many_variables_get_the_whole_hessian():
    result = lt.minimize(rosen, np.full(45, 1.1), jac=rosen_der, errordef=0.5)
    hessian = complex_step(rosen_der)(result.x)
    assert result.stderr == pytest.approx(np.sqrt(np.diag(np.linalg.inv(hessian))), rel=0.01)


def test_an_oracle_declares_its_errordef_but_a_comparison_spends_nothing_on_it():
    class Likelihood(lt.FunctionOracle):
        problem_errordef = 0.5

    assert lt.minimize(Likelihood(nll), [1, 1]).stderr == pytest.approx(GLM.bse, rel=0.01)
    compared = lt.minimize(Likelihood(nll), [1, 1], tol=1e-3)
    assert compared.ncalls == lt.minimize(nll, [1, 1], tol=1e-3).ncalls


def test_ignored_fixed_and_bounded_variables():
    bounds = [(None, None)] * 3 + [(0, 1), (2, 2)]
    result = lt.minimize(lambda p: nll(p[:2]) + p[3], [1, 1, 1, 1, 2], bounds=bounds, errordef=0.5)
    assert result.stderr == pytest.approx([*GLM.bse, np.inf, np.nan, 0], rel=0.01, nan_ok=True)
    assert "do not determine x[2]" in result.message


def test_separated_classes_have_no_estimate():
    signs = np.sign(T - 5)
    result = lt.minimize(
        lambda p: np.logaddexp(0, -signs * (DESIGN @ p)).sum(), [0, 0], errordef=0.5
    )
    assert not result.success or (result.stderr > 10 * np.abs(result.x)).all()


@pytest.mark.parametrize("jac", [None, lambda t, *p: rate(t, *p)[:, None] * DESIGN])
def test_a_fit_of_counts_is_poisson_regression(jac):
    assert (COUNTS == 0).any()
    options = {"loss": "poisson", "jac": jac, "full_output": True}
    best, cov, fit, *_ = lt.curve_fit(rate, T, COUNTS, **options)
    assert (np.abs(best - GLM.params) < 0.01 * GLM.bse).all()
    assert cov == pytest.approx(GLM.cov_params(), rel=0.01)
    assert (fit.chi2, fit.dof) == pytest.approx((GLM.deviance, GLM.df_resid), rel=1e-5)
    assert fit.fun == pytest.approx(-GLM.resid_deviance, abs=0.01)


def test_each_set_of_data_gets_its_own_noise_level():
    labels = np.resize(["fine", "coarse"], T.size)
    y = decay(T, 3, 0.7, 1) + np.where(labels == "fine", 0.01, 0.3) * normal(T, T.size)
    y[3] = np.nan

    def joint(p):
        sigma = np.where(labels == "fine", p[3], p[4])
        return np.nansum(((decay(T, *p[:3]) - y) / sigma) ** 2 / 2 + np.log(sigma))

    full = lt.minimize(joint, [3, 0.7, 1, 0.02, 0.2], log_scale=[3, 4], errordef=0.5)
    options = {"sigma_groups": labels, "nan_policy": "omit", "full_output": True}
    best, _, fit, *_ = lt.curve_fit(decay, T, y, DECAY.start, **options)
    assert (np.abs(best - full.x[:3]) < 0.01 * fit.stderr).all()
    unbiased = np.sqrt(39 / 36)
    assert fit.stderr == pytest.approx(unbiased * full.stderr[:3], rel=0.03)
    assert [fit.sigmas["fine"], fit.sigmas["coarse"]] == pytest.approx(unbiased * full.x[3:], 1e-3)


def test_the_summary_of_a_curve():
    grid = np.linspace(0, 10, 50)
    derived = {"<b>time</b>": lambda a, k, c: 1 / k, "curve": lambda *p: decay(grid, *p)}
    options = {"derived": derived, "intervals_of": ["k", "<b>time</b>"], "profiles": True}
    fit = lt.curve_fit(decay, T, Y, DECAY.start, full_output=True, **options)[2]
    peer = lmfit.Model(decay).fit(Y, t=T, a=2, k=0.4, c=0.5)
    assert [fit.chi2, fit.dof, fit.aic, fit.bic] == pytest.approx(
        [peer.chisqr, peer.nfree, peer.aic, peer.bic]
    )
    curve = fit.derived["curve"]
    half = peer.eval_uncertainty(t=grid, sigma=0.95)
    assert curve.band[:, 1] - curve.value == pytest.approx(half, rel=2e-3)
    assert list(fit.profiles) == ["k", "<b>time</b>"] and "derived" in repr(fit)

    summary, interval = fit.summary(), "[{:.6g}, {:.6g}]".format(*fit.intervals[1])
    for shown in (repr(summary), summary._repr_html_()):
        assert all(part in shown for part in (interval, "37 degrees of freedom", "BIC", "95%"))
    assert "<b>" not in summary._repr_html_() and "<b>time</b> = " in summary


def test_a_precise_value_keeps_its_digits_and_a_fit_reports_its_gradient():
    fit = lt.least_squares(lambda p: p["at"] - 1000 - 1e-5 * Y, {"at": 999})
    assert f"at = {fit.x[0]:.7f} ±" in fit.summary()
    assert np.isfinite(lt.least_squares(DECAY.residuals, DECAY.start).grad_norm)


def test_the_summary_names_strong_correlations():
    fit = lt.least_squares(lambda p: DESIGN @ p - Y, [0, 0])
    assert f"x[0], x[1]: {fit.cov[0, 1] / fit.stderr.prod():+.4f}" in fit.summary()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"intervals": 0.95}, "full_output=True"),
        ({"intervals_of": ["lvel"], "full_output": True}, "level"),
        ({"loss": "poisson", "sigma": 1}, "no sigma"),
        ({"sigma_groups": [0, 1]}, "2 labels"),
        ({"sigma_groups": T > 5, "absolute_sigma": True}, "leave out absolute_sigma"),
        ({"sigma_groups": T > 5, "loss": "huber"}, "robust"),
    ],
)
def test_a_mistake_is_named(options, words):
    with pytest.raises(lt.UsageError, match=words):
        lt.curve_fit(rate, T, COUNTS, **options)


def test_negative_counts_are_refused():
    with pytest.raises(lt.UsageError, match="at least 0"):
        lt.least_squares(lambda p: lt.poisson_residuals(p, [-1]), [1])
