"""`intervals` of a fit, against textbook intervals and brute force."""

import numpy as np
import pytest
from helpers import CHEN, JUTE, MUSA, SIGMAS, THREE_OF_SIX, assert_share
from scipy import optimize, stats

import jaxrel
from jaxrel import MCMC, MLE, UMVUE, Bayes, Bootstrap, Gamma, Linex

X = JUTE.strength.values[:12]
RATE = stats.gamma(X.size, scale=1 / X.sum())  # The exact confidence law of a rate, and its default posterior.
slow = pytest.mark.slow


def limits(row):
    return [row["lower"], row["upper"]]


@pytest.fixture(scope="module")
def exponential():
    return jaxrel.fit_sample("exponential", X)


def test_the_logit_interval_is_normal_in_the_logs():
    fit = jaxrel.fit(CHEN, MUSA)
    for row, wald in zip(fit.intervals(MLE("logit"), 0.9).rows, fit.intervals(MLE("wald"), 0.9).rows, strict=True):
        value, error = fit.params[row["parameter"]], fit.std_errors[row["parameter"]]
        assert (row["estimate"], row["std_error"]) == pytest.approx((value, error))
        np.testing.assert_allclose(limits(row), np.exp(stats.norm(np.log(value), error / value).interval(0.9)))
        np.testing.assert_allclose(limits(wald), np.maximum(stats.norm(value, error).interval(0.9), 0))


def test_exact_limits_and_an_unbiased_estimate_of_a_rate(exponential):
    np.testing.assert_allclose(limits(exponential.intervals(MLE("exact")).rows[0]), RATE.interval(0.95), rtol=1e-10)
    assert exponential.intervals(UMVUE()).rows[0]["estimate"] == pytest.approx((X.size - 1) / X.sum())


@slow
def test_the_same_for_a_scale_that_falls_as_the_power_rises():
    fit, law = jaxrel.fit_sample("weibull", X, known={"shape": 2.0}), stats.gamma(X.size)
    row = fit.intervals(MLE("exact", side="lower")).rows[0]
    assert limits(row) == pytest.approx([np.sqrt(np.sum(X**2) / law.ppf(0.95)), np.inf])
    assert fit.intervals(UMVUE()).rows[0]["estimate"] == pytest.approx(np.sqrt(np.sum(X**2)) / law.expect(np.sqrt))


@slow
def test_profile_limits_of_a_weibull_law():
    fit = jaxrel.fit_sample("weibull", X)
    for i, row in enumerate(fit.intervals(MLE("profile")).rows):
        for limit in limits(row):

            def loss(log, i=i, limit=limit):
                shape, scale = (limit, np.exp(log)) if i == 0 else (np.exp(log), limit)
                return -stats.weibull_min.logpdf(X, shape, scale=scale).sum()

            least = optimize.minimize_scalar(loss, bounds=(-2, 8) if i == 0 else (-2, 2), options={"xatol": 1e-9}).fun
            assert 2 * (fit.log_likelihood + least) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-6)


@slow
def test_a_normal_posterior_gives_the_t_and_chi_square_intervals():
    mu, sigma = jaxrel.fit_sample("normal", X).intervals(Bayes()).rows
    law = stats.t(X.size - 1, X.mean(), stats.sem(X))
    np.testing.assert_allclose(
        [mu["estimate"], mu["std_error"], *limits(mu)], [X.mean(), law.std(), *law.interval(0.95)], rtol=1e-4
    )
    np.testing.assert_allclose(
        limits(sigma), np.sqrt(X.size * X.var() / stats.chi2.ppf([0.975, 0.025], X.size - 1)), rtol=1e-4
    )


@slow
def test_a_gamma_posterior_under_linex_loss_with_its_shortest_interval(exponential):
    law, c = stats.gamma(X.size + 2, scale=1 / (X.sum() + 100)), 300.0
    estimate = (X.size + 2) / c * np.log1p(c / (X.sum() + 100))
    row = exponential.intervals(Bayes({"rate": Gamma(2, 100)}, "hpd", loss=Linex(c))).rows[0]
    assert (row["estimate"], row["std_error"]) == pytest.approx((estimate, law.std()), rel=1e-6)
    assert np.diff(law.cdf(limits(row)))[0] == pytest.approx(0.95, abs=1e-5)
    assert law.pdf(row["lower"]) == pytest.approx(law.pdf(row["upper"]), rel=1e-3)
    drawn = exponential.intervals(MCMC({"rate": Gamma(2, 100)}, interval="equal-tailed", loss=Linex(c))).rows[0]
    assert abs(drawn["estimate"] - estimate) < SIGMAS * law.std() / 100
    assert_share(law.cdf(drawn["lower"]), 0.025, 10_000)
    assert exponential.intervals(jaxrel.Lindley()).rows[0]["estimate"] == pytest.approx(RATE.mean())


@pytest.mark.slow
def test_a_power_s_posterior_is_a_mixture_over_the_baseline():
    betas, samples = np.linspace(0.1, 0.35, 4001), [MUSA.strength.values.ravel(), MUSA.stress.values]
    powers = [x[:, None] ** betas for x in samples]
    totals = [np.expm1(each).sum(axis=0) for each in powers]
    logs = -np.log(betas) + sum(
        x.size * np.log(betas / total) + (betas - 1) * np.log(x).sum() + each.sum(axis=0)
        for x, each, total in zip(samples, powers, totals, strict=True)
    )
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    *alphas, beta = jaxrel.fit(CHEN, MUSA).intervals(Bayes()).rows
    assert beta["estimate"] == pytest.approx(weights @ betas, rel=1e-7)
    for row, x, total in zip(alphas, samples, totals, strict=True):
        assert row["estimate"] == pytest.approx(weights @ (x.size / total), rel=1e-5)
        shares = [weights @ stats.gamma.cdf(limit * total, x.size) for limit in limits(row)]
        assert shares == pytest.approx([0.025, 0.975], abs=1e-5)


@slow
def test_a_posterior_mean_that_is_infinite_is_refused():
    """With one value, the posterior of a Weibull scale has the tail 1 / scale^2."""
    with pytest.raises(jaxrel.FitError, match="infinite expected loss"):
        jaxrel.fit_sample("weibull", [3.0], known={"shape": 1.0}).intervals(Bayes())


@slow
def test_bootstrap_limits_of_a_rate(exponential):
    """Boot-t is exact here, and a percentile is a quantile of n^2 / (total x gamma)."""
    t, percentile = (exponential.intervals(Bootstrap(kind, 20_000)).rows[0] for kind in ("t", "percentile"))
    assert_share(RATE.cdf(t["lower"]), 0.025, 20_000)
    assert_share(stats.gamma.sf(X.size**2 / X.sum() / percentile["lower"], X.size), 0.025, 20_000)


def test_a_user_s_method_may_give_some_parameters():
    def own(fit, system, level, key):
        beta = fit.params["beta"]
        return jaxrel.Estimate(0.5, params={"beta": jaxrel.Estimate(beta, lower=beta / 2, upper=2 * beta)})

    fit = jaxrel.fit(CHEN, MUSA)
    assert fit.estimate(THREE_OF_SIX, own).params == pytest.approx({"beta": fit.params["beta"]})
    alpha, _, beta = fit.intervals(own).rows
    assert np.isnan(alpha["estimate"])
    assert beta["upper"] == pytest.approx(2 * fit.params["beta"])
    with pytest.raises(jaxrel.InputError, match="estimates no parameters"):
        fit.intervals(lambda *_: jaxrel.Estimate(0.5))
    with pytest.raises(jaxrel.InputError, match="'bta'"):
        fit.intervals(lambda *_: jaxrel.Estimate(0.5, params={"bta": 1.0}))


@pytest.mark.long
@slow
@pytest.mark.parametrize("inner", [UMVUE(), jaxrel.Nonparametric(), jaxrel.Lindley()], ids=repr)
def test_a_bootstrap_keeps_its_estimator_s_value_and_has_its_spread(inner):
    model, system = jaxrel.Model("exponential"), jaxrel.SOutOfK(1, 2)
    fit = jaxrel.fit(model, jaxrel.Data(X, JUTE.stress.values[:12]))
    found = fit.estimate(system, Bootstrap("percentile", resamples=4000, estimator=inner))
    assert found.value == pytest.approx(fit.estimate(system, inner).value, rel=1e-10)
    study = jaxrel.simulate(jaxrel.Scenario(model, fit.params, system, jaxrel.Plan(12, 12)), {"m": inner}, 4000)
    assert_share(np.mean(study.replicates("m")["value"] < found.lower), 0.025, 2000)
