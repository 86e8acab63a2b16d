"""Likelihoods, free or constrained, with more than one peak."""

import numpy as np
import pytest
from helpers import LOGIT
from scipy import optimize, special, stats

import jaxrel
from jaxrel import MLE, Data, Model, SOutOfK

ONE, EXPONENTIATED = SOutOfK(1, 1), Model("exponentiated_weibull", shared=["shape", "scale"])
TWO_BRANCHES = Data([3.71, 5.02, 4.96, 4.7, 3.95], [-0.4, -1.09, -1.36, 0.22, -1.11])


def normal_profile(x, y, index):
    """The highest log-likelihood with (mu1 - mu2) / sqrt(sigma1^2 + sigma2^2) = index, from a grid of the sigmas."""

    def height(logs):
        a, b = np.exp(logs)
        gap = x.mean() - y.mean() - index * np.hypot(a, b)
        spreads = sum(v.size * (np.log(s * (2 * np.pi) ** 0.5) + v.var() / (2 * s**2)) for v, s in ((x, a), (y, b)))
        return -spreads - gap**2 / (2 * (a**2 / x.size + b**2 / y.size))

    grid = np.reshape(np.meshgrid(*[np.linspace(-4, 3, 400)] * 2), (2, -1))
    return -optimize.minimize(lambda logs: -height(logs), grid[:, np.argmax(height(grid))], tol=1e-10).fun


@pytest.mark.slow
def test_profile_limits_follow_the_highest_branch():
    result = jaxrel.fit(Model("normal"), TWO_BRANCHES).estimate(ONE, MLE("profile"))
    assert result.failure_upper == pytest.approx(0.0001320369491040378, rel=1e-5)
    generator = np.random.default_rng(0)
    for _ in range(60):
        x, y = generator.normal(4, 1, 5), generator.normal(0, 1, 5)
        fit = jaxrel.fit(Model("normal"), Data(x, y))
        index = -special.ndtri(fit.estimate(ONE, MLE("profile")).failure_upper)
        assert 2 * (fit.log_likelihood - normal_profile(x, y, index)) == pytest.approx(
            stats.chi2.ppf(0.95, 1), abs=1e-5
        )


@pytest.mark.sweep
def test_rstar_and_the_figure_follow_it_too():
    fit = jaxrel.fit(Model("normal"), TWO_BRANCHES)
    assert fit.estimate(ONE, MLE("rstar")).lower == pytest.approx(0.99585, abs=5e-6)
    failure, drop = jaxrel.plots.profile(fit, ONE).lines[0].get_data()
    x, y = TWO_BRANCHES.strength.values, TWO_BRANCHES.stress.values
    expected = [normal_profile(x, y, -special.ndtri(each)) - fit.log_likelihood for each in failure[:20]]
    np.testing.assert_allclose(drop[:20], expected, atol=1e-5)


@pytest.mark.slow
def test_a_profile_may_run_along_the_edge_of_the_domain():
    x, y = np.array([0.9, 2.4, 4.1, 7.7, 13.0]), np.array([0.3, 0.8, 1.1, 2.6, 3.9])
    fit = jaxrel.fit(Model("gompertz", shared=["rate"]), Data(x, y))
    ratio = np.exp(special.logit(fit.estimate(ONE, MLE("profile")).lower))

    def height(rate):
        total = np.expm1(rate * x).sum() + ratio * np.expm1(rate * y).sum()
        return 10 * np.log(10 * rate / total) + rate * (x.sum() + y.sum()) + 5 * np.log(ratio) - 10

    heights = [height(rate) for rate in np.geomspace(1e-12, 1, 5000)]
    assert np.argmax(heights) < 500
    assert 2 * (fit.log_likelihood - max(heights)) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-5)


def edge(data):
    """What the exponentiated Weibull likelihood reaches as its shape grows: that of two power-function laws."""
    sides = data.strength.values, data.stress.values
    shares = [v / max(map(np.max, sides)) for v in sides]
    powers = [-1 / np.log(u).mean() for u in shares]
    return sum(np.sum(np.log(c * u**c / v)) for c, u, v in zip(powers, shares, sides, strict=True))


def test_a_maximum_below_an_edge_draws_a_warning():
    data = Data([4.01, 2.22, 8.78, 549, 2.12, 12.7, 0.167, 470], [2580, 1970, 2440, 207, 1730, 15.4, 152, 102])
    with pytest.warns(jaxrel.EstimateWarning, match="only a local maximum"):
        fit = jaxrel.fit(EXPONENTIATED, data)
    assert (fit.log_likelihood, edge(data)) == pytest.approx((-101.909, -101.188), abs=1e-3)
    with pytest.warns(jaxrel.EstimateWarning):
        assert "local maximum" in jaxrel.compare(data, families=[EXPONENTIATED]).rows[0]["note"]


def test_a_maximum_above_the_edge_is_found():
    fit = jaxrel.fit(EXPONENTIATED, Data([236, 275, 347, 327, 282], [176, 272, 228, 260, 288]))
    assert (fit.log_likelihood, fit.params["shape"]) == pytest.approx((-51.2183, 3.728), abs=5e-4)
    assert not fit.warnings


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxrel.EstimateWarning")
@pytest.mark.runs_long
def test_a_study_flags_just_the_maxima_below_an_edge():
    params = dict(zip(EXPONENTIATED.names, (3, 1.5, 1, 1), strict=True))
    study = jaxrel.simulate(jaxrel.Scenario(EXPONENTIATED, params, ONE, jaxrel.Plan(8, 8)), LOGIT, 100)
    replicates = study.replicates("mle")
    assert "local_maximum" in replicates["status"]
    for i in np.flatnonzero(~replicates["failed"]):
        try:
            fit = jaxrel.fit(EXPONENTIATED, study.data(i))
        except jaxrel.FitError:  # Its climb went straight to the higher edge.
            assert replicates["status"][i] == "local_maximum"
            continue
        assert (replicates["status"][i] == "local_maximum") == (edge(fit.data) > fit.log_likelihood + 1e-3)
        assert replicates["value"][i] == pytest.approx(fit.estimate(ONE, LOGIT["mle"]).value, rel=1e-6)
