"""`jaxrel.estimate` where the likelihood has no maximum."""

import numpy as np
import pytest
from helpers import CHEN, MUSA, SIGMAS, THREE_OF_SIX
from scipy import integrate, stats

import jaxrel
from jaxrel import MCMC, Bayes, Data, Gamma, LifeTest, Model, Sample, SOutOfK

ONE = SOutOfK(1, 1)
SURVIVORS = Data(Sample([100.0] * 10, censored=[True] * 10))
MODEL, PRIOR = Model("exponential", stress=50.0), {"strength.rate": Gamma(0.5, 200)}


def test_with_a_maximum_it_is_the_fit_s_estimate():
    fit = jaxrel.fit(CHEN, MUSA)
    found = jaxrel.estimate(CHEN, MUSA, THREE_OF_SIX, level=0.9)
    assert found.to_json() == fit.estimate(THREE_OF_SIX, level=0.9).to_json()
    assert found.params == fit.params


@pytest.mark.slow
def test_a_test_with_no_failure_has_a_posterior():
    found = jaxrel.estimate(MODEL, SURVIVORS, ONE, Bayes(PRIOR, side="lower"))
    assert found.value == pytest.approx((1200 / 1250) ** 0.5, abs=1e-5)
    assert found.lower == pytest.approx(np.exp(-50 * stats.gamma.ppf(0.95, 0.5) / 1200), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [0.1, 0.01])
def test_a_vague_prior_too(shape):
    found = jaxrel.estimate(
        MODEL, SURVIVORS, ONE, Bayes({"strength.rate": Gamma(shape, 200)}, side="lower"), level=0.99
    )
    assert found.failure_probability == pytest.approx(1 - (1200 / 1250) ** shape, rel=1e-5)
    assert found.lower == pytest.approx(np.exp(-50 * stats.gamma.ppf(0.99, shape) / 1200), abs=1e-5)


@pytest.mark.slow
def test_gibbs_draws_a_power_whose_shape_is_under_one():
    draws = jaxrel.estimate(MODEL, SURVIVORS, ONE, MCMC(PRIOR)).draws["strength.rate"].ravel()
    assert stats.kstest(draws, stats.gamma(0.5, scale=1 / 1200).cdf).pvalue > 1e-5


@pytest.mark.long
@pytest.mark.parametrize("method", [Bayes, MCMC])
@pytest.mark.parametrize("family", ["weibull", "generalized_exponential"])
def test_two_parameters_and_no_failure(family, method):
    model = Model(family, stress=0.8)
    prior = dict(zip(model.names, (Gamma(6, 3), Gamma(4, 4)), strict=True))
    a, b = np.meshgrid(*[np.linspace(1e-3, 12, 1500)] * 2, indexing="ij")

    def survival(x):
        return np.exp(-((x / b) ** a)) if family == "weibull" else 1 - (1 - np.exp(-b * x)) ** a

    weights = stats.gamma.pdf(a, 6, scale=1 / 3) * stats.gamma.pdf(b, 4, scale=1 / 4) * survival(0.5) ** 6
    expected = integrate.trapezoid(integrate.trapezoid(weights * survival(0.8))) / integrate.trapezoid(
        integrate.trapezoid(weights)
    )
    found = jaxrel.estimate(model, Data(Sample([0.5] * 6, censored=[True] * 6)), ONE, method(prior))
    assert found.value == pytest.approx(expected, abs=1e-5 + SIGMAS * found.monte_carlo_errors.get("value", 0))


def test_a_method_that_needs_the_maximum_says_so_and_names_one_that_does_not():
    for method in (None, Bayes(), jaxrel.Lindley(PRIOR), jaxrel.Bootstrap("percentile")):
        with pytest.raises(jaxrel.FitError, match=r"no failure.*proper priors"):
            jaxrel.estimate(MODEL, SURVIVORS, ONE, method)


@pytest.mark.slow
@pytest.mark.parametrize("method", [Bayes, MCMC])
def test_a_prior_that_leaves_the_posterior_improper_is_refused(method):
    with pytest.raises(jaxrel.FitError, match="proper"):
        jaxrel.estimate(Model("weibull", stress=50.0), SURVIVORS, ONE, method({"strength.shape": Gamma(4, 2)}))


def test_nonparametric_takes_data_outside_the_family_s_support():
    data = Data([-1.0, 2.0, 3.0], [0.0, 2.5])
    assert jaxrel.estimate(
        Model("weibull", shared=["shape"]), data, ONE, jaxrel.Nonparametric()
    ).value == pytest.approx(3 / 6)


@pytest.mark.long
def test_a_study_keeps_the_replicates_with_no_failure_for_a_method_with_a_prior():
    scenario = jaxrel.Scenario(MODEL, {"strength.rate": 1e-3}, ONE, jaxrel.Plan(LifeTest([0] * 10, stop_by=100)))
    with pytest.warns(jaxrel.EstimateWarning, match="mle: .* no failure"):
        study = jaxrel.simulate(scenario, {"mle": jaxrel.MLE("logit"), "bayes": Bayes(PRIOR)}, 200, parameters=True)
    empty = study.replicates("mle")["status"] == "no_failure"
    assert empty.any()
    assert not study.replicates("bayes")["failed"].any()
    np.testing.assert_allclose(study.replicates("bayes")["value"][empty], (1200 / 1250) ** 0.5, atol=1e-5)
    np.testing.assert_allclose(
        study.replicates("bayes", quantity="strength.rate")["value"][empty], 0.5 / 1200, rtol=1e-5
    )
