"""Bootstrap intervals, against laws that are known exactly and against SciPy."""

import jax
import numpy as np
import pytest
from helpers import EXPONENTIAL, JUTE, JUTE_PROGRESSIVE, SIGMAS, assert_mean, assert_share
from scipy import stats

import jaxrel
from jaxrel import Bootstrap, Data, Sample, SOutOfK
from jaxrel._runtime.settings import numpy_promotion

ONE, COUNT = SOutOfK(1, 1), 40_000
X, Y = np.array([[0.4, 1.7, 2.1], [0.9, 3.3, 5.0]]), np.array([0.2, 0.3, 0.9, 1.1])
PROGRESSIVE = Data(Sample(X, removed=[2, 0, 1]), Sample(Y, removed=[0, 3, 0, 0]))


@pytest.fixture
def fit():
    return jaxrel.fit(EXPONENTIAL, PROGRESSIVE)


def resampled_ratio(fit):
    """Under any progressive scheme, the refitted ratio of the rates is the fitted one times F(12, 8)."""
    return stats.f(12, 8, scale=fit.params["stress.rate"] / fit.params["strength.rate"])


def test_percentile_limits_are_quantiles_of_the_f_law(fit):
    result = fit.estimate(ONE, Bootstrap("percentile", resamples=COUNT))
    for limit, tail in ((result.lower, 0.025), (result.upper, 0.975)):
        assert_share(resampled_ratio(fit).cdf(limit / (1 - limit)), tail, COUNT)
    assert result.value == pytest.approx(fit.estimate(ONE).value, rel=1e-12)


def test_t_limits_come_from_the_opposite_quantiles_of_the_pivot(fit):
    result, plain = fit.estimate(ONE, Bootstrap("t", COUNT), level=0.8), fit.estimate(ONE)
    ratio = resampled_ratio(fit).ppf((np.arange(200_000) + 0.5) / 200_000)
    r = ratio / (1 + ratio)
    pivots = (r - plain.value) / (r * (1 - r) * np.sqrt(1 / 6 + 1 / 4))
    for limit, tail in ((result.lower, 0.9), (result.upper, 0.1)):
        assert_share(np.mean(pivots < (plain.value - limit) / plain.std_error), tail, COUNT)


def test_parametric_bca_follows_efron_s_formula(fit):
    result, law = fit.estimate(ONE, Bootstrap("bca", COUNT), level=0.8), resampled_ratio(fit)
    # The least favourable score is G(6) / 6 - G(4) / 4, for two gamma variables.
    acceleration = (2 / 36 - 2 / 16) / (1 / 6 + 1 / 4) ** 1.5 / 6
    bias = stats.norm.ppf(stats.f.cdf(1, 12, 8))
    z = bias + stats.norm.ppf([0.1, 0.9])
    found = stats.norm.ppf(law.cdf([limit / (1 - limit) for limit in (result.lower, result.upper)]))
    # On the normal scale: the quantile's error, twice that of the bias, and z^2 times that of the acceleration.
    error = np.sqrt((1.8**2 + 2.5**2 + (1.7 * 0.6) ** 2) / COUNT)
    np.testing.assert_allclose(found, bias + z / (1 - acceleration * z), atol=SIGMAS * error)


def test_resampling_matches_scipy_s_bca():
    x, y = JUTE.strength.values, JUTE.stress.values[:12]
    result = jaxrel.fit(EXPONENTIAL, Data(x, y)).estimate(ONE, Bootstrap("bca", COUNT, parametric=False))

    def statistic(x, y, axis):
        return x.mean(axis) / (x.mean(axis) + y.mean(axis))

    theirs = stats.bootstrap((x, y), statistic, n_resamples=COUNT, random_state=0)
    error = theirs.standard_error * np.sqrt(2 * (2.7**2 + 2.5**2 + 1.6**2) / COUNT)
    np.testing.assert_allclose([result.lower, result.upper], theirs.confidence_interval, atol=SIGMAS * error)
    assert result.std_error == pytest.approx(theirs.standard_error, rel=SIGMAS / np.sqrt(COUNT))


@numpy_promotion()
def redraw(sample, count):
    (observed,) = jaxrel.fit_sample("exponential", sample)._solution.observed
    observed, keys = jax.device_put(observed), jax.random.split(jax.random.key(0), count)
    family = jaxrel.family("exponential")
    drawn = jax.jit(jax.vmap(lambda key: observed.sampler.draw(observed, family, {"rate": 0.5}, key)))(keys)
    size = sample.values.size
    assert not np.any(drawn.failed[:, size:] + drawn.survivors[:, size:])
    return np.asarray(drawn.point.x[:, :size]), np.asarray(drawn.survivors[:, :size])


@pytest.mark.parametrize("time", [2.0, 1.0])
def test_one_censoring_time_is_redrawn_as_type_i_censoring(time):
    values, censored = redraw(Sample([0.3, time, 0.9, time, time], censored=[0, 1, 0, 0, 1]), 20_000)
    np.testing.assert_allclose(values[censored > 0], time)
    assert_mean(censored, np.exp(-time / 2))


def test_a_failed_unit_draws_its_censoring_time_from_the_product_limit_estimate():
    _, censored = redraw(Sample([0.5, 1.0, 2.0, 3.0, 4.0], censored=[0, 1, 0, 1, 0]), 20_000)
    # The censoring law puts 1/4 on time 1, 3/8 on time 3, and the rest beyond the data.
    early, late = np.exp(-0.5), np.exp(-1.5)
    assert_mean(censored, [early / 4 + 3 * late / 8, early, late / 2, late, 0])


def test_resamples_without_a_fit_are_counted():
    few = Data(Sample([1.0, 2, 3, *[9] * 20], censored=[0] * 3 + [1] * 20), Y)
    with pytest.warns(jaxrel.EstimateWarning, match="left out"):
        result = jaxrel.fit(EXPONENTIAL, few).estimate(ONE, Bootstrap("percentile", parametric=False))
    assert_share(result.diagnostics["failed_resamples"] / 2000, (20 / 23) ** 23, 2000)
    with pytest.raises(jaxrel.FitError, match="More than a tenth"):
        one = Data(Sample([1.0, *[9] * 20], censored=[0] + [1] * 20), Y)
        jaxrel.fit(EXPONENTIAL, one).estimate(ONE, Bootstrap("percentile", parametric=False))


def test_the_seed_decides_the_resamples(fit):
    first, again, other = (
        fit.estimate(ONE, Bootstrap("percentile", resamples=COUNT), seed=seed).lower for seed in (1, 1, 2)
    )
    assert first == again != other


def test_a_progressive_sample_cannot_be_resampled():
    with pytest.raises(jaxrel.InputError, match="parametric=True"):
        jaxrel.fit(EXPONENTIAL, JUTE_PROGRESSIVE).estimate(ONE, Bootstrap("percentile", parametric=False))
