"""Exact and distribution-free limits for quantiles."""

import numpy as np
import pytest
from helpers import assert_share
from scipy import integrate, optimize, special, stats

import jaxrel
from jaxrel import MLE, Data, InputError, Model, Nonparametric, Plan, Quantile, RatedLoad, Sample, Scenario, SOutOfK

EXACT = MLE("exact")


@pytest.mark.parametrize("family", ["normal", "lognormal"])
def test_normal_limits_are_those_of_the_noncentral_t(family):
    random, back = np.random.default_rng(0), np.exp if family == "lognormal" else np.asarray
    for size, probability, level in [
        (2, 0.01, 0.9),
        (3, 0.1, 0.999),
        (18, 0.5, 0.95),
        (60, 1e-9, 0.9),
        (120, 0.99, 0.5),
    ]:
        values = random.normal(5, 0.3, size)
        found = jaxrel.fit_sample(family, back(values)).estimate(Quantile(probability), EXACT, level)
        factors = stats.nct.ppf([(1 - level) / 2, (1 + level) / 2], size - 1, stats.norm.ppf(probability) * size**0.5)
        expected = back(values.mean() + values.std(ddof=1) * factors / size**0.5)
        assert [found.lower, found.upper] == pytest.approx(expected, rel=1e-7)


def posterior_limit(values, removed, probability, tail):
    """Under the priors 1 / shape and 1 / scale, given the shape, scale^-shape times the total is gamma."""
    x, r = values / values.max(), len(values)

    def total(shape):
        return np.sum((1 + removed) * x**shape)

    def mean(function):
        def integrand(t):
            return np.exp((r - 1) * t + np.exp(t) * np.log(x).sum() - r * np.log(total(np.exp(t)) / r)) * function(
                np.exp(t)
            )

        return integrate.quad(integrand, -30, 7, points=np.arange(-4, 6), epsabs=0, epsrel=1e-11, limit=300)[0]

    def below(log_limit):
        return mean(
            lambda k: special.gammaincc(r, -np.log1p(-probability) * total(k) * np.exp(min(-k * log_limit, 600)))
        )

    return values.max() * np.exp(
        optimize.brentq(lambda at: below(at) / mean(np.ones_like) - tail, -300, 300, xtol=1e-12)
    )


@pytest.mark.parametrize("removed", [[0, 0], [0] * 12, [0, 0, 0, 96], [2, 0, 3, 0, 1]], ids=str)
def test_weibull_limits_are_the_posterior_ones(removed):
    values, removed = np.sort(50 * np.random.default_rng(0).weibull(8, len(removed))), np.array(removed)
    fit = jaxrel.fit_sample("weibull", Sample(values, removed=removed))
    for probability in (0.01, 0.1, 0.9):
        found = fit.estimate(Quantile(probability), EXACT, level=0.9)
        expected = [posterior_limit(values, removed, probability, tail) for tail in (0.05, 0.95)]
        assert [found.lower, found.upper] == pytest.approx(expected, rel=1e-7)


def test_a_type_ii_test_may_be_given_by_its_flags():
    values = np.sort(50 * np.random.default_rng(0).weibull(8, 9))
    flagged = Sample(np.minimum(values, values[5]), censored=np.arange(9) > 5)
    found = jaxrel.fit_sample("weibull", flagged).estimate(Quantile(0.1), MLE("exact", side="lower"))
    assert found.lower == pytest.approx(posterior_limit(values[:6], np.array([0] * 5 + [3]), 0.1, 0.05), rel=1e-7)


def test_an_exponential_rated_load_has_chi_squared_limits():
    found = jaxrel.fit_sample("exponential", [1.0, 2.0, 6.0]).estimate(RatedLoad(SOutOfK(3, 3), 0.9), EXACT)
    assert [found.lower, found.upper] == pytest.approx(
        -np.log(0.9) / 3 * 18 / stats.chi2.isf([0.025, 0.975], 6), rel=1e-9
    )


@pytest.mark.parametrize(
    ("model", "data", "reason"),
    [
        (Model("weibull", shared=["shape"]), Data([1.0, 2, 4], [1.0, 3, 5]), "fit_sample"),
        (Model("gamma", stress=1.0), Data([1.0, 2, 4]), "or for gamma, power families"),
        (Model("normal", stress=1.0), Data(Sample([1.0, 2, 4], censored=[0, 0, 1])), "a complete sample"),
        (Model("weibull", stress=1.0), Data(Sample([1.0, 2, 4, 5], censored=[0, 0, 0, 1])), "complete or progressive"),
    ],
)
def test_what_has_no_exact_limit_is_refused(model, data, reason):
    with pytest.raises(InputError, match=f"{reason}.*rstar"):
        jaxrel.estimate(model, data, Quantile(0.1), EXACT)


def test_the_distribution_free_bound_is_the_order_statistic_of_the_handbooks():
    """The ranks for the B-basis change at 29, 46 and 61 values (CMH-17)."""
    for size, rank in [(29, 1), (45, 1), (46, 2), (60, 2), (61, 3), (100, 5)]:
        values = np.random.default_rng(size).permutation(size) + 1.0
        found = jaxrel.nonparametric(Data(values), Quantile(0.1), side="lower")
        assert (found.lower, found.upper) == (rank, np.inf)
        assert found.value == pytest.approx(np.quantile(values, 0.1, method="weibull"))
    both = jaxrel.nonparametric(Data(values), Quantile(0.5))
    assert (both.lower, both.upper) == (40, 61)


@pytest.mark.parametrize(
    ("quantity", "side", "least"),
    [
        (Quantile(0.1), "lower", 29),
        (Quantile(0.01), "lower", 299),
        (Quantile(0.9), "two-sided", 36),
        (RatedLoad(SOutOfK(2, 2), 0.81), "lower", 29),
    ],
)
def test_its_refusal_names_the_least_sample(quantity, side, least):
    with pytest.raises(InputError, match=f"at least {least} values, and the sample has 28"):
        jaxrel.nonparametric(Data(np.arange(28.0)), quantity, side=side)


@pytest.mark.long
@pytest.mark.runs_long
def test_the_bounds_cover_as_they_state():
    model, count = Model("weibull", stress=1.0), 20_000
    params = dict(zip(model.names, (3.0, 2.0), strict=True))
    cells = [
        Scenario(model, params, Quantile(0.1), plan)
        for plan in (Plan(29), Plan(46), Plan(4, strength_removed=[0, 0, 0, 6]))
    ]
    for row in jaxrel.simulate(cells, {"exact": MLE("exact", side="lower")}, count).summary():
        assert row["failures"] == 0
        assert_share(row["coverage"], 0.95, count)
    rows = jaxrel.simulate(cells[:2], {"free": Nonparametric(side="lower")}, count).summary()
    for row, expected in zip(rows, (stats.binom.sf(0, 29, 0.1), stats.binom.sf(1, 46, 0.1)), strict=True):
        assert_share(row["coverage"], expected, count)
