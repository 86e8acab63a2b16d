"""Counted values, values at zero, and arrays that hold something other than lifetimes."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import EXPONENTIAL, JUTE, MUSA
from scipy import stats

import jaxrel
from jaxrel import MLE, Data, EstimateWarning, InputError, Model, Sample, SOutOfK

TIMES, COUNTS, FLAGS = [1.0, 2, 3, 4, 5], [3, 5, 9, 4, 2], [0, 0, 0, 0, 1]
STRESS, SYSTEM = [0.5, 1.2, 2.2, 1.7], SOutOfK(1, 3)
X = np.array([1.3, 2.9, 4.4, 7.1, 9.6, 12.2])


def numbers(result):
    return result.value, result.std_error, result.lower, result.upper


def test_counts_give_scipy_s_fit_of_the_repeated_values():
    fit = jaxrel.fit_sample("weibull", Sample([*TIMES, 9], counts=[3, 5, 9, 4, 1, 0]))
    assert tuple(fit.params.values()) == pytest.approx((2.943965, 3.110092), rel=1e-6)
    repeated = jaxrel.fit_sample("weibull", np.repeat(TIMES, [3, 5, 9, 4, 1]))
    assert (fit.bic, *fit.distances().values()) == pytest.approx((repeated.bic, *repeated.distances().values()))
    assert "22 values" in str(fit)


@pytest.mark.parametrize(
    ("method", "flags"),
    [
        (MLE(information="expected"), None),
        (jaxrel.UMVUE(), None),
        (jaxrel.Nonparametric(), None),
        (lambda fit, system, level, key: jaxrel.Estimate(fit.data.strength.values.mean() / 10), FLAGS),
        pytest.param(MLE("rstar"), FLAGS, marks=pytest.mark.slow),
        pytest.param(jaxrel.Bayes(), FLAGS, marks=pytest.mark.slow),
        pytest.param(jaxrel.Bootstrap(resamples=50), FLAGS, marks=pytest.mark.slow),
        pytest.param(jaxrel.Bootstrap(resamples=50, parametric=False), None, marks=pytest.mark.slow),
    ],
)
def test_every_method_sees_counts_as_repeated_values(method, flags):
    counted = Sample(TIMES, counts=COUNTS, censored=flags)
    repeated = Sample(np.repeat(TIMES, COUNTS), censored=flags and np.repeat(flags, COUNTS))
    one, other = (jaxrel.fit(EXPONENTIAL, Data(x, STRESS)).estimate(SYSTEM, method) for x in (counted, repeated))
    assert numbers(one) == pytest.approx(numbers(other), rel=1e-7, nan_ok=True)


def test_a_billion_survivors_take_one_slot():
    fit = jaxrel.fit(EXPONENTIAL, Data(Sample([2, 10], counts=[4, 10**9], censored=[0, 1]), STRESS))
    assert fit.params["strength.rate"] == pytest.approx(4 / (8 + 1e10), rel=1e-12)
    assert "1,000,000,004 values, 1,000,000,000 right-censored" in str(fit)
    with pytest.raises(InputError, match="at most 10,000,000"):
        fit.estimate(SYSTEM, jaxrel.Bootstrap())


@pytest.mark.parametrize("family", ["weibull", pytest.param("inverse_weibull", marks=pytest.mark.slow)])
def test_a_unit_censored_at_zero_changes_nothing(family):
    model, data = Model(family), Data(Sample([0, *X], censored=[1] + [0] * 6), STRESS)
    fit, plain = jaxrel.fit(model, data), jaxrel.fit(model, Data(X, STRESS))
    assert fit.params == pytest.approx(plain.params, rel=1e-12)
    assert float(model.log_likelihood(fit.params, data)) == pytest.approx(plain.log_likelihood, rel=1e-12)


def test_a_failure_at_zero_counts_where_the_density_is_positive_there():
    data = Data([0, *X], STRESS)
    fit = jaxrel.fit(EXPONENTIAL, data)
    assert fit.params["strength.rate"] == pytest.approx(7 / X.sum(), rel=1e-12)
    assert float(EXPONENTIAL.log_likelihood(fit.params, data)) == pytest.approx(fit.log_likelihood, rel=1e-12)
    distances = jaxrel.fit_sample("exponential", data.strength).distances()
    assert distances["ks"] == pytest.approx(stats.kstest([0, *X], stats.expon(scale=X.sum() / 7).cdf).statistic)
    assert np.isnan(distances["ad"])
    with pytest.raises(InputError, match="is 0, outside the support of weibull"):
        jaxrel.fit(Model("weibull"), data)


@pytest.mark.slow
def test_a_gompertz_zero_matches_scipy():
    fit = jaxrel.fit_sample("gompertz", [0, *X])
    alpha, _, scale = stats.gompertz.fit([0, *X], floc=0)
    assert fit.params == pytest.approx({"alpha": alpha, "rate": 1 / scale}, rel=1e-3)
    assert fit.log_likelihood == pytest.approx(stats.gompertz(alpha, scale=scale).logpdf([0, *X]).sum(), abs=1e-6)


@pytest.mark.parametrize("stress", [[50] * 10, [50]])
def test_equal_values_draw_a_warning(stress):
    with pytest.warns(EstimateWarning, match="All stress values are equal.*shared shape.*stress=50") as caught:
        fit = jaxrel.fit(Model("weibull"), Data(10 * X, stress))
    assert caught[0].filename == __file__
    assert fit.warnings[0] in str(fit)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.column_stack([X, [1, 1, 0, 1, 0, 1]]), "Column 2 .* flags"),
        (np.column_stack([[2, 2, 1, 2, 1, 2], X]), "Column 1 .* flags"),
        (np.column_stack([X, np.ones(6)]), "Column 2 .* flags"),
        ([X, [1, 1, 0, 1, 0, 1]], "Row 2 .* flags"),
        (pd.DataFrame({"T": X, "E": X < 8}), "Column 2 .* flags"),
        (pd.DataFrame({"hours": [3, 5], "event": [1, 1]}), "Column 2 .* flags"),
        (np.column_stack([X, [3, 5, 9, 4, 1, 7]]), "Column 2 .* counts"),
        (np.column_stack([TIMES, COUNTS]), "Column 2 .* counts"),
        ([[100, 3], [200, 5], [400, 9]], "Column 2 .* counts"),
        ([[1, 10], [10, 100], [100, 1000]], "Column 2 .* ends of intervals"),
        (np.column_stack([np.floor(X), np.ceil(X)]), "Column 2 .* ends of intervals"),
        (pd.DataFrame({"lower": X, "upper": 3 * X}), "Column 2 .* ends of intervals"),
    ],
)
def test_a_column_that_is_no_lifetime_draws_a_warning(values, message):
    for make in (Sample, lambda given: Data(given, STRESS)):
        with pytest.warns(EstimateWarning, match=message):
            make(values)


def test_true_matrices_draw_none():
    generator = np.random.default_rng(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(200):
            shape = generator.integers(10, 40), generator.integers(2, 5)
            values = 500 * generator.weibull(generator.uniform(0.8, 8), shape)
            Data(values, np.round(values))
        Data(MUSA.strength.values[:, :2], JUTE.stress.values.reshape(-1, 2))
        Data(Sample(np.sort(values), removed=[1] * shape[1]), np.sort(JUTE.stress.values.reshape(-1, 2)))
    assert [str(entry.message) for entry in caught] == []


def test_flags_in_the_place_of_removals_draw_a_warning():
    with pytest.warns(EstimateWarning, match="looks like flags"):
        sample = Sample(X, [1, 1, 0, 1, 0, 0])
    assert "3 units removed (progressively right-censored)" in str(Data(sample, STRESS))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert Sample(X, removed=[1, 1, 0, 1, 0, 0]) == sample != Sample(X, [2, 1, 0, 0, 0, 0])


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (lambda: Sample([1, 2], counts=[1, 0.5]), r"counts\[1\].*whole number"),
        (lambda: Sample([1, 2], counts=[1]), "one count for each"),
        (lambda: Sample([1, 2], counts=[0, 0]), "Every count"),
        (lambda: Sample([1, 2], removed=[1, 0], counts=[1, 2]), "both counts= and removed="),
        (lambda: Sample([0, 0], censored=[1, 1]), "says nothing"),
        (lambda: [0, 0], "outside the support"),
    ],
)
def test_refused(sample, message):
    with pytest.raises(InputError, match=message):
        jaxrel.fit(EXPONENTIAL, Data(sample(), STRESS))
