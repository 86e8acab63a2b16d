"""Tests of a quantity, and of one fit against a larger one."""

import numpy as np
import pytest
from helpers import MUSA, THREE_OF_SIX
from scipy import stats

import jaxrel
from jaxrel import MLE, Data, InputError, Model, Parameter, Quantile, Sample

VALUES = np.array([0.4, 1.1, 1.9, 2.2, 3.0, 4.7, 6.5, 9.1])
OTHERS = np.array([2.5, 6.0, 8.8, 12.0, 15.5, 21.0])


@pytest.fixture
def exponential():
    return jaxrel.fit_sample("exponential", VALUES)


@pytest.mark.parametrize("ratio", [1e-6, 0.3, 0.9999, 1.0, 1.2, 3.0, 40.0])
def test_the_statistics_of_an_exponential_rate_have_closed_forms(ratio, exponential):
    """`ratio` is the null value over the estimate."""
    null, n = ratio / VALUES.mean(), VALUES.size
    root = np.sign(1 - ratio) * np.sqrt(2 * n * (ratio - 1 - np.log(ratio)))
    modified = (
        root + np.log(np.sqrt(n) * (1 - ratio) / root) / root if abs(ratio - 1) > 1e-3 else root - 1 / (3 * np.sqrt(n))
    )
    expected = {
        "wald": np.sqrt(n) * (1 - ratio),
        "logit": -np.sqrt(n) * np.log(ratio),
        "profile": root,
        "rstar": modified,
    }
    for interval, statistic in expected.items():
        found = exponential.test(Parameter("rate"), null, "greater", MLE(interval))
        assert found.statistic == pytest.approx(statistic, rel=1e-6, abs=2e-5)
        assert found.p_value == pytest.approx(stats.norm.sf(found.statistic), rel=1e-9, abs=0)
    exact = stats.gamma.cdf(n * ratio, n)  # The chance of so small a total, and so of so high an estimate.
    assert exponential.test(Parameter("rate"), null, "greater").p_value == pytest.approx(exact, rel=0.02)


def test_the_alternatives(exponential):
    greater, less, either = (
        exponential.test(Parameter("rate"), 0.5, each).p_value for each in ("greater", "less", "two-sided")
    )
    assert (greater + less, either) == pytest.approx((1, 2 * less))
    assert less < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quantity", "interval"), [(THREE_OF_SIX, "rstar"), (THREE_OF_SIX, "wald"), (Quantile(0.1), "profile")]
)
def test_a_limit_is_where_the_p_value_is_the_tail(quantity, interval):
    fit = jaxrel.fit(Model("chen", shared=["beta"]), MUSA)
    limits = fit.estimate(quantity, MLE(interval), level=0.8)
    assert fit.test(quantity, limits.lower, "greater", MLE(interval)).p_value == pytest.approx(0.1, rel=1e-5)
    assert fit.test(quantity, limits.upper, "less", MLE(interval)).p_value == pytest.approx(0.1, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.0,), "must be greater than 0"),
        ((1.0, "larger"), "Unknown alternative"),
        ((1.0, "less", jaxrel.Bayes()), "has no test"),
        ((1.0, "less", MLE("exact")), "no exact test"),
    ],
)
def test_bad_tests_are_refused(arguments, message, exponential):
    with pytest.raises(InputError, match=message):
        exponential.test(Parameter("rate"), *arguments)


def log_likelihood(values, law=stats.weibull_min):
    return law.logpdf(values, *law.fit(values, floc=0)).sum()


def test_two_batches_apart_or_as_types():
    pooled = np.append(VALUES, OTHERS)
    statistic = 2 * (log_likelihood(VALUES) + log_likelihood(OTHERS) - log_likelihood(pooled))
    apart = [jaxrel.fit_sample("weibull", each) for each in (VALUES, OTHERS)]
    as_types = jaxrel.fit(Model(strength="weibull", stress=1.0, types=["a", "b"]), Data({"a": VALUES, "b": OTHERS}))
    for larger in (apart, as_types):
        found = jaxrel.fit_sample("weibull", pooled).test_against(larger)
        assert (found.statistic, found.degrees_of_freedom) == (pytest.approx(statistic, abs=1e-6), 2)
        assert found.p_value == pytest.approx(stats.chi2.sf(statistic, 2), rel=1e-5)


def test_a_family_within_another(exponential):
    found = exponential.test_against(jaxrel.fit_sample("weibull", VALUES))
    assert found.statistic == pytest.approx(
        2 * (log_likelihood(VALUES) - log_likelihood(VALUES, stats.expon)), abs=1e-6
    )


def test_fits_that_are_not_nested_are_refused(exponential):
    weibull = jaxrel.fit_sample("weibull", VALUES)
    with pytest.raises(InputError, match="on the fit with fewer"):
        weibull.test_against(exponential)
    for other in (OTHERS, VALUES[1:], Sample(VALUES, censored=VALUES > 9)):
        with pytest.raises(InputError, match="not of the same data"):
            exponential.test_against(jaxrel.fit_sample("weibull", other))
    for family in ("lognormal", "gompertz"):  # The second only tends to the exponential, at an edge.
        with pytest.raises(InputError, match="does not hold the smaller"):
            exponential.test_against(jaxrel.fit_sample(family, VALUES))
