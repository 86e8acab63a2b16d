"""What a result from resamples or draws says of its own error."""

import numpy as np
import pytest
from helpers import CHEN, JUTE, MUSA, SIGMAS, THREE_OF_SIX
from scipy import stats

import jaxrel
from jaxrel import MCMC, Bootstrap
from jaxrel._methods.bayesian.chains import mixing

FIELDS = ("value", "lower", "upper")


@pytest.mark.long
@pytest.mark.parametrize(
    "method",
    [
        Bootstrap("percentile"),
        Bootstrap("t"),
        Bootstrap("bca"),
        MCMC(),
        MCMC(interval="equal-tailed", loss=jaxrel.Linex(3)),
    ],
    ids=lambda method: method._label(),
)
@pytest.mark.runs_long
def test_the_stated_error_is_the_spread_from_seed_to_seed(method):
    fit, seeds = jaxrel.fit(jaxrel.Model("weibull", shared=["shape"]), JUTE), 150
    results = [fit.estimate(jaxrel.SOutOfK(3, 5), method, seed=seed) for seed in range(seeds)]
    for name in FIELDS:
        stated = np.sqrt(np.mean([result.monte_carlo_errors[name] ** 2 for result in results]))
        spread = np.std([getattr(result, name) for result in results], ddof=1)
        assert spread == pytest.approx(stated, rel=SIGMAS / np.sqrt(2 * seeds), abs=1e-12)


def test_the_error_is_printed_and_exported():
    methods = {"boot": Bootstrap("percentile", resamples=500), "mle": jaxrel.MLE("logit")}
    found = jaxrel.fit(CHEN, MUSA).estimates(THREE_OF_SIX, methods)
    errors = found.results["boot"].monte_carlo_errors
    assert errors["value"] == 0 < errors["upper"] < errors["lower"] < 0.05
    assert f"boot: Monte Carlo error of lower {errors['lower']:.2g}" in str(found)
    assert found.table().rows[0]["lower_mc_error"] == errors["lower"]
    assert not found.results["mle"].monte_carlo_errors


def test_r_hat_shows_chains_that_differ_in_spread_alone():
    draws = np.random.default_rng(0).normal(size=(4, 1000))
    wider = draws * np.array([[1], [1], [1], [3]])
    halves = np.abs(wider - np.median(wider)).reshape(8, 500)
    scores = stats.norm.ppf((stats.rankdata(halves).reshape(8, 500) - 3 / 8) / (4000 + 1 / 4))
    expected = np.sqrt(499 / 500 + scores.mean(axis=1).var(ddof=1) / scores.var(axis=1, ddof=1).mean())
    alike, unlike = mixing({"alike": draws, "unlike": wider})["r_hat"].values()
    assert alike < 1.01 < 1.1 < unlike == pytest.approx(expected, rel=1e-9)
