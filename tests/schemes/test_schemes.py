"""Schemes in one data set: what they refuse, and methods against the same likelihood written another way."""

import contextlib

import experiments
import jax
import mpmath
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import EXPONENTIAL, SIGMAS, assert_mean, assert_share, compilations
from scipy import integrate, stats

import jaxrel
from jaxrel import (
    MCMC,
    MLE,
    Bayes,
    Bootstrap,
    Data,
    EstimateWarning,
    FitError,
    InputError,
    Inspections,
    LifeTest,
    Model,
    Plan,
    RandomCensoring,
    RankedSets,
    Records,
    Sample,
    SOutOfK,
)
from jaxrel._runtime.settings import numpy_promotion

WEIBULL, ONE, SLOW = Model("weibull", shared=["shape"]), SOutOfK(1, 1), pytest.mark.slow
X, Y = np.array([0.41, 0.62, 0.9, 1.13, 1.37, 1.44]), np.array([0.3, 1.2, 0.55, 0.8, 1.7, 0.95, 0.21])
HYBRID = LifeTest([2, 0, 0, 3], stop_by=1.5)
TYPE_ONE = Sample(X, scheme=LifeTest([0] * 10, stop_by=1.5))
FLAGGED = Sample([*X, *[1.5] * 4], censored=[0] * 6 + [1] * 4)
COUNTED = Sample([4, 6, 5, 7], scheme=Inspections([1, 1.5, 2, 3], 25))
GROUPED = Sample.between([0, 1, 1.5, 2, 3], [1, 1.5, 2, 3, None], counts=[4, 6, 5, 7, 3])
OVERLAPPING = Sample.between([None, 0.5, 1, 1.2, 2, 1.7], [1, 1.5, 2, 3, None, 1.7])


def numbers(result):
    return np.array([result.value, result.lower, result.upper])


def estimate(strength, method, model=WEIBULL, stress=Y):
    return jaxrel.fit(model, Data(strength, stress)).estimate(ONE, method)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LifeTest(5), r"write \[0\] \* 20"),
        (lambda: LifeTest([1, -1]), r"removed\[1\]"),
        (lambda: LifeTest([1, 1], at_least=3), "only 2 failures"),
        (lambda: LifeTest([1], stop_by=1, run_until=2), "after stop_by"),
        (lambda: LifeTest([1], stop_by=np.nan), "finite"),
        (lambda: Records(0), "at least 1"),
        (lambda: RankedSets([1, 4], 3), "at most 3"),
        (lambda: Inspections([1, 1], 5), r"times\[1\].*must rise"),
        (lambda: RandomCensoring(5, "weibull", {"shape": 1}), "shape, scale"),
        (lambda: RandomCensoring(5, "uniform", {"low": 2, "high": 2}), "stop_by"),
        (lambda: Plan([HYBRID, Records(2)]), "one kind"),
        (lambda: Plan([Records(2), Records(2, lower=True)]), "one kind"),
        (lambda: Plan(HYBRID, 5, [1, 0, 0, 0]), "LifeTest alone"),
        (lambda: Plan((10**8, HYBRID)), "the limit"),
        (lambda: Sample([0.4, 1.6], scheme=HYBRID), r"\[1\] \(value 2\) is 1.6.*stop_by=1.5"),
        (lambda: Sample([[0.4], [0.2, 0.3, 1.7]], scheme=HYBRID), r"row 2, column 3\) is 1.7"),
        (lambda: Sample([0.4, 0.3], scheme=HYBRID), "0.3, below the 0.4"),
        (lambda: Sample(X, scheme=HYBRID), "6 values.*gives at most 4"),
        (lambda: Sample([0.4], scheme=LifeTest([1, 1, 1], stop_by=1, at_least=2)), "1 value.*at least 2"),
        (lambda: Sample([0.4], scheme=LifeTest([1, 1], no_removals_after=1)), "1 value.*gives 2"),
        (lambda: Sample([0.4, 0.5, 1.2], scheme=LifeTest([1, 3], run_until=1)), "1.2.*run_until=1"),
        (lambda: Sample([0.4, 0.5, 0.6], scheme=LifeTest([3, 0], run_until=1)), "0.6.*no unit was left"),
        (lambda: Sample([0.4, np.nan, 0.6], scheme=HYBRID), "only the end of a row"),
        (lambda: Sample([0.4, 0.5], censored=[0, 1], scheme=HYBRID), "both censored and a LifeTest"),
        (lambda: Sample([[0.4], [0.5], [0.6]], scheme=[HYBRID, HYBRID]), "2 schemes for 3 rows"),
        (lambda: Sample([[0.4], 0.5], scheme=HYBRID), "mixes numbers and lists"),
        (lambda: Sample([1, 3, 2], scheme=Records(3)), r"value 3\) is 2.*rise at every step"),
        (lambda: Sample([3, 3], scheme=Records(2, lower=True)), "fall at every step"),
        (lambda: Sample([1, 2], scheme=RankedSets.ordinary(3)), "gives 3"),
        (lambda: Sample([4, 3], scheme=Inspections([1, 2], 6)), r"value 2\) is 3.*more failures than"),
        (lambda: Sample([1, 1.5], scheme=Inspections([1, 1.5], 6)), "counts of failures"),
        (lambda: Sample([1.2], counts=[2], scheme=Inspections([1, 1.5], 6)), "1.2.*no time of an inspection"),
        (lambda: Sample([1, 2], scheme=RandomCensoring(2, "exponential", {"rate": 1})), "needs its flags"),
        (lambda: Sample.between([1, 3], [2, 2.5]), r"value 2\) runs from 3 to 2.5"),
        (lambda: Sample.between([1, None], [2, None]), "says nothing"),
        (lambda: Sample.between([1, -2], [2, 0]), r"upper\[1\].*none lies in that interval"),
        (lambda: Sample([], scheme=LifeTest([3], stop_by=0)), "stop_by is 0"),
    ],
)
def test_what_could_not_have_happened_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        jaxrel.fit(WEIBULL, Data(make(), Y))


@pytest.mark.parametrize(
    ("sample", "method", "message"),
    [
        (TYPE_ONE, MLE("exact"), "number of failures is random.*rstar"),
        (Sample(X[::-1], scheme=Records(6, lower=True)), jaxrel.UMVUE(), "upper records"),
        (Sample(X, scheme=RankedSets.ordinary(6)), jaxrel.Nonparametric(), "ranked-set sample.*MLE"),
        (Sample(X[:3], scheme=HYBRID), Bootstrap("percentile", parametric=False), "not exchangeable.*parametric=True"),
        (OVERLAPPING, Bootstrap("percentile"), "overlap.*parametric=False"),
        (GROUPED, MLE("logit", information="expected"), "Inspections"),
    ],
)
def test_a_method_that_does_not_apply_names_one_that_does(sample, method, message):
    with pytest.raises(InputError, match=message):
        estimate(sample, method, EXPONENTIAL)


@pytest.mark.parametrize("family", ["weibull", pytest.param("normal", marks=SLOW)])
@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (Sample([[], []], scheme=HYBRID), "no failure"),
        (Sample([0, 0], scheme=Inspections([1, 2], 9)), "no failure"),
        (Sample([9, 0], scheme=Inspections([1, 2], 9)), "too few intervals"),
        (Sample([0, 9], scheme=Inspections([1, 2], 9)), "too few intervals"),
        (Sample([4, 5], scheme=Inspections([1, 2], 9)), "too few intervals"),
        (Sample([4], scheme=Inspections([1], 9)), "too few intervals"),
    ],
)
def test_data_that_cannot_place_the_parameters_have_no_fit(family, sample, message):
    with pytest.raises(FitError, match=message):
        jaxrel.fit_sample(family, sample)


@pytest.mark.long
@SLOW
@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma"])
@pytest.mark.runs_long
def test_counts_have_a_fit_just_where_they_show_a_spread(family):
    generator, times = np.random.default_rng(0), np.arange(1, 5)
    for _ in range(150):
        counts = generator.integers(1, 30, 5) * (generator.random(5) < 0.45)
        cells = np.flatnonzero(counts).tolist()
        if cells:
            sample = Sample(counts[:4], scheme=Inspections(times * generator.uniform(0.5, 2), counts.sum()))
            exists = np.ptp(cells) > 1 and cells != [0, 4]
            with contextlib.nullcontext() if exists else pytest.raises(FitError):
                assert np.isfinite(jaxrel.fit_sample(family, sample).log_likelihood)


def test_rows_come_as_lists_or_with_gaps_and_show_their_withdrawals():
    rows = [[0.4, 0.9, 1.3], [], [0.2, 0.5, 0.6, 1.1]]
    for given in (rows, pd.DataFrame(map(pd.Series, rows), dtype=float), pd.Series(rows), tuple(map(np.array, rows))):
        sample = Data(Sample(given, scheme=HYBRID)).strength
        assert [row.tolist() for row in sample.rows] == rows
        np.testing.assert_array_equal(sample.withdrawals, [[0.4, 1.5, 1.5, 0.2, 1.1], [2, 4, 9, 2, 3]])
    assert str(Data(sample)) == "strength: 7 values in 3 rows, 20 units withdrawn (life test with stop_by)"
    with pytest.raises(InputError, match="right censoring"):
        _ = COUNTED.withdrawals


@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize("k", [1, 2, 5])
def test_records_are_the_values_that_the_k_th_extreme_takes(k, lower):
    series = np.random.default_rng(k).integers(0, 60, 200)
    extremes = [np.sort(series[:n])[k - 1 if lower else -k] for n in range(k, 201)]
    sample = Data(Records.extract(series, k, lower)).strength
    assert sample.values.tolist() == list(dict.fromkeys(extremes))
    assert sample.scheme == Records(sample.values.size, k, lower)


@pytest.mark.parametrize(
    "method",
    [
        MLE("logit"),
        *(pytest.param(each, marks=SLOW) for each in (MLE("profile"), MLE("rstar"), Bayes(), jaxrel.Lindley())),
    ],
    ids=lambda method: method._label(),
)
@pytest.mark.long
def test_one_likelihood_gives_one_result_however_it_is_written(method):
    first, *others = (
        numbers(estimate(sample, method))
        for sample in (TYPE_ONE, FLAGGED, Sample.between([*X, 1.5], [*X, None], counts=[1] * 6 + [4]))
    )
    np.testing.assert_allclose(others, [first] * 2, rtol=1e-6)
    # The reciprocals of Weibull values are inverse Weibull, with R and 1 - R exchanged.
    left = Sample.between([*1 / X, None], [*1 / X, 1 / 1.5], counts=[1] * 6 + [4])
    pairs = (left, FLAGGED), (Sample(1 / X, scheme=Records(6, 2, lower=True)), Sample(X, scheme=Records(6, 2)))
    for mirrored, plain in pairs if not isinstance(method, jaxrel.Lindley) else ():
        found = numbers(estimate(mirrored, method, Model("inverse_weibull", shared=["shape"]), 1 / Y))
        np.testing.assert_allclose(1 - found[[0, 2, 1]], numbers(estimate(plain, method)), atol=2e-5)


@SLOW
def test_type_ii_censoring_has_one_r_star_as_flags_or_as_a_test():
    flagged = Sample([*X, *[X[-1]] * 4], censored=[0] * 6 + [1] * 4)
    test = Sample(X, scheme=LifeTest([0] * 5 + [4]))
    np.testing.assert_allclose(*(numbers(estimate(sample, MLE("rstar"))) for sample in (flagged, test)), rtol=1e-6)


@SLOW
def test_r_star_falls_back_on_the_profile_for_intervals_and_says_so():
    with pytest.warns(EstimateWarning, match="that of MLE.interval='profile'"):
        found = estimate(OVERLAPPING, MLE("rstar"))
    np.testing.assert_allclose(numbers(found), numbers(estimate(OVERLAPPING, MLE("profile"))), rtol=1e-9)


def test_inspections_are_intervals_and_match_scipy():
    by_time = Sample([3, 1, 1.5, 2], counts=[7, 4, 6, 5], scheme=COUNTED.scheme)
    assert Data(by_time) == Data(COUNTED)
    ends = np.repeat([[0, 1], [1, 1.5], [1.5, 2], [2, 3], [3, np.inf]], [4, 6, 5, 7, 3], axis=0)
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.interval_censored(*ends.T), floc=0)
    for sample in (COUNTED, GROUPED):
        assert jaxrel.fit_sample("weibull", sample).params == pytest.approx({"shape": shape, "scale": scale}, rel=1e-4)


def exact_log_chance(family, lower, upper, first, second):
    if family == "normal":
        z = [(mpmath.mpf(x) - first) / second for x in (lower, upper)]
        return mpmath.log(
            mpmath.ncdf(z[1]) - mpmath.ncdf(z[0]) if z[0] < 0 else mpmath.ncdf(-z[0]) - mpmath.ncdf(-z[1])
        )
    start, end = ((mpmath.mpf(x) / second) ** first for x in (lower, upper))
    return mpmath.log(-mpmath.expm1(start - end)) - start


@pytest.mark.parametrize("family", ["weibull", "normal"])
def test_narrow_and_far_intervals_keep_their_digits(family):
    model = Model(family, stress=1.0)
    both = jax.jit(
        jax.value_and_grad(lambda v, data: model.log_likelihood(dict(zip(model.names, v, strict=True)), data))
    )
    starts = [1e-60, 1e-9, 0.3, 1.1, 2.0, 9.0, 40.0] if family == "weibull" else [-60.0, -8.0, 0.1, 2.5, 9.0, 60.0]
    with mpmath.workdps(80):
        for lower in starts:
            for share in (3e-16, 1e-12, 1e-8, 1e-5, 3e-4, 1e-3, 0.01, 0.5, 1e150):
                upper = lower + share * abs(lower)
                value, gradient = both(np.array([2.5, 1.2]), Data(Sample.between([lower], [upper])))
                upper = min(upper, 1e3)

                def exact(*params, lower=lower, upper=upper):
                    return exact_log_chance(family, lower, upper, *params)

                slopes = [float(mpmath.diff(exact, (2.5, 1.2), order)) for order in ((1, 0), (0, 1))]
                assert float(value) == pytest.approx(float(exact(2.5, 1.2)), rel=1e-11, abs=1e-11), (lower, share)
                assert np.asarray(gradient) == pytest.approx(slopes, rel=1e-8, abs=1e-9), (lower, share)


def test_the_information_of_a_large_type_i_test_is_the_expected_number_of_failures():
    model = Model("exponential", stress=1.0)

    def information(rate):
        return model.expected_information({"strength.rate": rate}, Plan(LifeTest([0] * 50_000, 3, stop_by=0.01)))[0, 0]

    def exact(rate):
        return -50_000 * jax.numpy.expm1(-0.03 * rate) / rate**2

    np.testing.assert_allclose(jax.value_and_grad(information)(2.0), jax.value_and_grad(exact)(2.0), rtol=1e-9)


@SLOW
def test_the_information_of_an_adaptive_test_counts_its_fixed_failures():
    test = LifeTest([2] * 100, no_removals_after=0.3)
    found = Model("exponential", stress=1.0).expected_information({"strength.rate": 2.0}, Plan(test))
    assert float(found[0, 0]) == pytest.approx(100 / 4, rel=1e-9)


def test_new_times_and_removals_compile_nothing():
    params, key = dict(zip(WEIBULL.names, (2.0, 1.0, 2.0), strict=True)), jax.random.key(0)

    def use(test):
        drawn = WEIBULL.sample(params, Plan((6, test), 7), key)
        WEIBULL.expected_information(params, Plan((6, test), 7))
        return jaxrel.fit(WEIBULL, Data(drawn.strength, Y)).estimate(ONE).value

    first = use(HYBRID)
    with compilations() as compiled:
        assert use(LifeTest([0, 4, 1, 2], group_size=2, stop_by=0.9, at_least=1)) != first
    assert not compiled


@numpy_promotion()
def redrawn(sample, parametric=True):
    """Of 4000 samples drawn anew from the exponential law of rate 1: the units by kind, and the slots' values."""
    (observed,) = jaxrel.fit_sample("exponential", sample._expanded())._solution.observed
    observed, family = jax.device_put(observed), jaxrel.family("exponential")

    def once(key):
        design = observed.sampler
        return design.draw(observed, family, {"rate": 1.0}, key) if parametric else design.resample(observed, key)

    return jax.device_get(jax.jit(jax.vmap(once))(jax.random.split(jax.random.key(0), 4000)))


def test_intervals_on_one_grid_are_redrawn_as_its_inspections():
    drawn = redrawn(GROUPED)
    assert not drawn.failed.any()
    cells = [drawn.below, *(drawn.between * np.isclose(drawn.point.x, start) for start in (1, 1.5, 2)), drawn.survivors]
    assert_mean(np.sum(cells, axis=2).T, 25 * np.diff(stats.expon.cdf([0, 1, 1.5, 2, 3, np.inf])))


def test_a_detection_limit_is_redrawn_as_that_limit():
    drawn = redrawn(Sample.between([None, None, *X[1:]], [0.5, 0.5, *X[1:]]))
    np.testing.assert_allclose(drawn.point.x[drawn.below > 0], 0.5)
    assert_share(drawn.below.sum() / 28_000, stats.expon.cdf(0.5), 28_000)


def test_a_unit_that_was_inspected_once_keeps_its_time():
    drawn = redrawn(Sample.between([None, 1, None], [0.5, None, 2]))
    np.testing.assert_allclose(drawn.point.x[:, :3], np.broadcast_to([0.5, 1, 2], (4000, 3)))
    assert_mean(drawn.below[:, :3], stats.expon.cdf([0.5, 1, 2]))


@SLOW
@pytest.mark.parametrize("sample", [TYPE_ONE, COUNTED, GROUPED], ids=["Type-I", "inspections", "intervals"])
def test_resampling_keeps_the_units_and_their_shares(sample):
    drawn, units, left = redrawn(sample, parametric=False), *((10, 4) if sample is TYPE_ONE else (25, 3))
    assert set(drawn.units.sum(axis=1)) == {units}
    survivors = drawn.survivors.sum(axis=1)
    assert_mean(np.column_stack([survivors, (survivors - left) ** 2]), [left, left * (1 - left / units)])


@pytest.mark.long
@SLOW
@pytest.mark.parametrize(
    "schemes",
    [[HYBRID] * 4, [Records(8)], [Records(8, lower=True)], [RankedSets.ordinary(3)] * 3, [COUNTED.scheme]],
    ids=["hybrid", "upper records", "lower records", "ranked sets", "inspections"],
)
def test_the_posterior_mean_is_that_of_the_literal_likelihood(schemes):
    sample, terms = experiments.run(schemes, stats.expon(), np.random.default_rng(0))
    fit, prior = jaxrel.fit(Model("exponential", stress=0.5), Data(sample)), {"strength.rate": jaxrel.Gamma(2, 1)}
    rates = np.linspace(0.01, 15, 1500)
    masses = rates * np.exp(
        np.array([experiments.log_likelihood(terms, experiments.Weibull(1, 1 / r)) for r in rates]) - rates
    )
    expected = np.average(np.exp(-0.5 * rates), weights=masses)
    assert fit.estimate(ONE, Bayes(prior)).value == pytest.approx(expected, abs=2e-5)
    sampled = fit.estimate(ONE, MCMC(prior))
    assert sampled.value == pytest.approx(expected, abs=SIGMAS * sampled.monte_carlo_errors["value"])


def test_the_distances_of_intervals_are_the_integrals_that_define_them():
    fit = jaxrel.fit_sample("weibull", OVERLAPPING)
    law = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"])
    lower, upper = law.cdf(OVERLAPPING.lower), law.cdf(OVERLAPPING.upper)

    def gap(u):
        return np.mean(np.clip((u - lower) / np.maximum(upper - lower, 1e-300), 0, 1)) - u

    knots = np.unique([lower, upper])[1:-1]
    expected = {
        "ks": max(abs(gap(u + shift)) for u in knots for shift in (0, 1e-15)),
        "ad": 6 * integrate.quad(lambda u: gap(u) ** 2 / (u * (1 - u)), 0, 1, points=knots)[0],
        "cvm": 6 * integrate.quad(lambda u: gap(u) ** 2, 0, 1, points=knots)[0],
    }
    assert fit.distances() == pytest.approx(expected, rel=1e-8)
    with pytest.raises(InputError, match="no p-value"):
        fit.goodness_of_fit()


@pytest.mark.long
@SLOW
@pytest.mark.parametrize(
    "schemes",
    [
        [LifeTest([1] * 12, stop_by=1.5, no_removals_after=0.5)] * 3,
        [Records(15, 2)] * 2,
        [Records(30, 3, lower=True)],
        [RankedSets.extreme(3)] * 10,
        [Inspections(np.arange(1, 7) / 3, 80)],
        [RandomCensoring(30, "uniform", {"low": 0, "high": 3})],
    ],
    ids=["life test", "upper records", "lower records", "ranked sets", "inspections", "random censoring"],
)
@pytest.mark.runs_long
def test_tests_of_fit_keep_their_level_and_see_a_wrong_shape(schemes):
    generator = np.random.default_rng(0)

    def p_values(shape, count):
        samples = (experiments.run(schemes, experiments.Weibull(shape, 1), generator)[0] for _ in range(count))
        fits = (jaxrel.fit_sample("exponential", sample) for sample in samples)
        return np.array([list(fit.goodness_of_fit(99, seed).p_values.values()) for seed, fit in enumerate(fits)])

    true = p_values(1, 300)
    for share in np.mean(true <= 0.2, axis=0):
        assert_share(share, 0.2, 300)
    assert np.mean(p_values(3, 40) <= 0.2) > 0.2 + SIGMAS * np.sqrt(0.2 * 0.8 / 40)


@pytest.mark.parametrize(
    "rows", [[[1.0, 2.0], [3.0, 4.0]], [[1.0, 2.0, 5.0], [3.0, 4.0, None]]], ids=["square", "short"]
)
def test_a_polars_frame_is_read_by_rows(rows):
    scheme = jaxrel.LifeTest([0] * len(rows[0]), stop_by=6)
    expected = [[value for value in row if value] for row in rows]
    for given in (pl.DataFrame(rows, orient="row"), pl.Series(expected)):
        assert [row.tolist() for row in jaxrel.Sample(given, scheme=scheme).rows] == expected
