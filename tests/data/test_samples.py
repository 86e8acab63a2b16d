"""Counted values, values at zero, and arrays that hold something other than lifetimes."""

import numpy as np
import pandas as pd
import polars
import pytest
from helpers import EXPONENTIAL, JUTE, MUSA, with_one_shape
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
        (MLE("logit", information="expected"), None),
        (jaxrel.UMVUE(), None),
        (jaxrel.Nonparametric(), None),
        (lambda fit, system, level, key: jaxrel.Estimate(fit.data.strength.values.mean() / 10), FLAGS),
        pytest.param(MLE("rstar"), FLAGS, marks=pytest.mark.slow),
        pytest.param(jaxrel.Bayes(), FLAGS, marks=pytest.mark.slow),
        pytest.param(jaxrel.Bootstrap("percentile", resamples=50), FLAGS, marks=pytest.mark.slow),
        pytest.param(jaxrel.Bootstrap("percentile", resamples=50, parametric=False), None, marks=pytest.mark.slow),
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
        fit.estimate(SYSTEM, jaxrel.Bootstrap("percentile"))


@pytest.mark.parametrize("family", ["weibull", pytest.param("inverse_weibull", marks=pytest.mark.slow)])
def test_a_unit_censored_at_zero_changes_nothing(family):
    model, data = with_one_shape(family), Data(Sample([0, *X], censored=[1] + [0] * 6), STRESS)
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
        jaxrel.fit(Model("weibull", shared=["shape"]), data)


@pytest.mark.slow
def test_a_gompertz_zero_matches_scipy():
    fit = jaxrel.fit_sample("gompertz", [0, *X])
    alpha, _, scale = stats.gompertz.fit([0, *X], floc=0)
    assert fit.params == pytest.approx({"alpha": alpha, "rate": 1 / scale}, rel=1e-3)
    assert fit.log_likelihood == pytest.approx(stats.gompertz(alpha, scale=scale).logpdf([0, *X]).sum(), abs=1e-6)


@pytest.mark.parametrize("model", [Model("weibull", shared=["shape"]), Model("exponential")])
def test_equal_stresses_are_refused(model):
    with pytest.raises(InputError, match=r"All stress values are equal.*stress=50"):
        jaxrel.fit(model, Data(10 * X, [50] * 10))


def test_equal_strengths_are_not_taken_for_stresses_by_the_test_of_sharing():
    with pytest.warns(EstimateWarning, match="All strength values are equal"):
        fit = jaxrel.fit(Model("exponential", shared=["rate"]), Data([4.0, 4.0], [1.0, 3.0]))
    assert fit.params["rate"] == pytest.approx(1 / 3)


def test_a_single_stress_draws_a_warning():
    with pytest.warns(EstimateWarning, match="All stress values are equal.*shared shape.*stress=50") as caught:
        fit = jaxrel.fit(Model("weibull", shared=["shape"]), Data(10 * X, [50]))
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
def test_a_column_that_is_no_lifetime_is_refused(values, message):
    for make in (Sample, lambda given: Data(given, STRESS)):
        with pytest.raises(InputError, match=message):
            make(values)
    assert Sample(values, censored=False).values.shape == np.shape(values)


def test_true_matrices_are_taken():
    generator = np.random.default_rng(0)
    for _ in range(200):
        shape = generator.integers(10, 40), generator.integers(2, 5)
        values = 500 * generator.weibull(generator.uniform(0.8, 8), shape)
        assert Data(values, np.round(values)).stress.values.shape == shape
    Data(MUSA.strength.values[:, :2], JUTE.stress.values.reshape(-1, 2))
    Data(Sample(np.sort(values), removed=[1] * shape[1]), np.sort(JUTE.stress.values.reshape(-1, 2)))


@pytest.mark.parametrize("others", [([1, 1, 0, 1, 0, 0],), (None, [1, 1, 0, 1, 0, 0])])
def test_flags_and_removals_must_be_named(others):
    with pytest.raises(InputError, match=r"censored= for flags.*removed= for the units"):
        Sample(X, *others)


@pytest.mark.parametrize("kind", [pd.DataFrame, polars.DataFrame])
def test_the_sides_of_a_frame_are_read_as_such(kind):
    short = [*X[:4], np.nan, np.nan]
    assert Data(kind({"Stress (MPa)": short, "Strength (MPa)": 3 * X})) == Data(3 * X, X[:4])
    rows = np.column_stack([3 * X, 4 * X[::-1]])
    assert Data(kind({"strength_1": rows[:, 0], "strength_2": rows[:, 1], "stress": X})) == Data(rows, X)
    assert Data(kind({"bolt 1": rows[:, 0], "bolt 2": rows[:, 1]})) == Data(rows)


@pytest.mark.parametrize(
    "headings", [("capacity", "load"), ("Festigkeit", "Spannung"), ("strength_MPa", "stress_ksi"), ("x", "y")]
)
def test_a_frame_that_may_hold_both_sides_is_refused(headings):
    with pytest.raises(InputError, match="Give each side its own"):
        Data(pd.DataFrame(dict(zip(headings, (3 * X, X[::-1]), strict=True))))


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
