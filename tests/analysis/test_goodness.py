"""Goodness of fit, and the ranking of families."""

import numpy as np
import pytest
from helpers import JUTE, MUSA, SIGMAS, THREE_OF_SIX, assert_share
from scipy import integrate, stats

import jaxrel
from jaxrel import Sample, fit_sample
from jaxrel._analysis import goodness

FIBRES = jaxrel.datasets.load("jute", strength="gauge_10mm").strength.values.reshape(5, 6) / 1000


@pytest.mark.parametrize(
    ("family", "values", "distance", "digits"),
    [
        ("chen", MUSA.strength.values, 0.1442, 4),
        ("chen", MUSA.stress.values, 0.2130, 4),
        ("unit_weibull", FIBRES[:, :5], 0.11066, 5),
        ("unit_weibull", FIBRES[:, 5], 0.30851, 5),
    ],
)
def test_the_distances_in_kayal_s_table_5_and_alotaibi_s_table_10(family, values, distance, digits):
    assert round(fit_sample(family, values).distances()["ks"], digits) == distance


@pytest.mark.slow
def test_statistics_and_p_values_match_scipy():
    values, count = JUTE.stress.values, 4000
    found = fit_sample("normal", values).goodness_of_fit(count)
    law = stats.norm(values.mean(), values.std())
    assert found.classical_ks_p_value == pytest.approx(stats.kstest(values, law.cdf).pvalue, rel=1e-8)

    def statistics(x):
        u = np.sort(stats.norm.cdf(stats.zscore(x, axis=-1)), axis=-1)
        middle = (np.arange(30) + 0.5) / 30
        ad = -30 - 2 * np.sum(middle * (np.log(u) + np.log1p(-u[..., ::-1])), axis=-1)
        return {
            "ks": np.abs(u - middle).max(axis=-1) + 1 / 60,
            "ad": ad,
            "cvm": np.sum((u - middle) ** 2, axis=-1) + 1 / 360,
        }

    assert found.statistics == pytest.approx(statistics(values), rel=1e-9)
    assert found.statistics["cvm"] == pytest.approx(stats.cramervonmises(values, law.cdf).statistic, rel=1e-9)
    for name, null in statistics(np.random.default_rng(0).normal(size=(100_000, 30))).items():
        p = np.mean(null >= found.statistics[name])
        assert abs(found.p_values[name] - p) < SIGMAS * np.sqrt(p * (1 / count + 1e-5)) + 1 / count
    assert "classical_p takes the parameters as known" in str(found)


def test_censored_statistics_integrate_the_product_limit_estimate():
    values, censored = np.array([0.3, 0.7, 0.7, 1.1, 2.0, 2.6]), np.array([0, 1, 0, 0, 0, 1], bool)
    fit = fit_sample("exponential", Sample(values, censored=censored))
    empirical, law = (
        stats.ecdf(stats.CensoredData.right_censored(values, censored)).cdf,
        stats.expon(scale=values.sum() / 4),
    )

    def integral(weight):
        def integrand(x):
            return (empirical.evaluate(x) - law.cdf(x)) ** 2 * weight(law.cdf(x)) * law.pdf(x)

        return 6 * integrate.quad(integrand, 0, 2.6, points=values[:-1])[0]

    x = np.concatenate([values, values - 1e-12])
    expected = (
        np.abs(empirical.evaluate(x) - law.cdf(x)).max(),
        integral(lambda u: 1 / (u - u * u)),
        integral(lambda u: 1),
    )
    assert tuple(fit.distances().values()) == pytest.approx(expected, rel=1e-8)


@pytest.mark.long
@pytest.mark.runs_long
def test_p_values_are_uniform_under_progressive_censoring():
    model, count = jaxrel.Model("weibull", shared=["shape"]), 300
    plan = jaxrel.Plan(2, 8, stress_removed=[3, 0, 0, 2, 0, 0, 0, 6])
    scenario = jaxrel.Scenario(model, dict.fromkeys(model.names, 2.0), THREE_OF_SIX, plan)
    tests = [fit_sample("weibull", scenario.data(i).stress).goodness_of_fit(49, seed=i) for i in range(count)]
    assert np.isnan(tests[0].classical_ks_p_value)
    for name, level in (("ks", 0.1), ("ad", 0.5), ("cvm", 0.2)):
        assert_share(np.mean([test.p_values[name] <= level for test in tests]), level, count)


def test_one_family_s_failure_does_not_stop_the_table():
    table = jaxrel.compare(MUSA, THREE_OF_SIX, ["unit_weibull", "chen", "lomax", "exponential"], share=True, by="bic")
    assert [row["family"] for row in table.rows] == ["exponential", "chen", "unit_weibull", "lomax"]
    exponential, chen, unit, lomax = table.rows
    log_likelihood = sum(
        stats.expon(scale=x.mean()).logpdf(x).sum() for x in (MUSA.strength.values, MUSA.stress.values)
    )
    assert (exponential["aic"], exponential["bic"]) == pytest.approx(np.array([4, 2 * np.log(35)]) - 2 * log_likelihood)
    assert chen["reliability"] == pytest.approx(0.8550533793411838)
    assert chen["delta_aic"] == pytest.approx(chen["aic"] - exponential["aic"])
    assert "outside the support" in unit["note"]
    assert f"lomax: {lomax['note']}" in str(table)


def test_by_default_the_families_that_hold_the_data_are_tried():
    assert [row["family"] for row in jaxrel.compare([-1.0, 0.5, 2.0]).rows] == ["normal"]


def test_with_every_parameter_known_the_bootstrap_gives_the_classical_p_value():
    found = fit_sample("exponential", JUTE.stress.values, known={"rate": 0.0035}).goodness_of_fit(4000)
    assert_share(found.p_values["ks"], found.classical_ks_p_value, 4000)


def test_the_tests_of_a_model_are_of_what_it_shares():
    """Each sample is normal, but they have no common sigma. NumPy repeats the whole bootstrap."""
    rng, count = np.random.default_rng(0), 1000
    x, y = (mu + sigma * stats.norm.ppf((np.arange(n) + 0.5) / n) for mu, sigma, n in ((20, 1, 25), (10, 2, 30)))

    def distances(x, y):
        sigma = np.sqrt((x.size * x.var() + y.size * y.var()) / (x.size + y.size))
        return [stats.cramervonmises((each - each.mean()) / sigma, "norm").statistic for each in (x, y)]

    seen = distances(x, y)
    drawn = np.array([distances(rng.normal(size=x.size), rng.normal(size=y.size)) for _ in range(count)])
    tests = goodness.tests_by_side(jaxrel.fit(jaxrel.Model("normal", shared=["sigma"]), jaxrel.Data(x, y)), count, 0)
    for test, statistic, p in zip(tests.values(), seen, (1 + np.sum(drawn >= seen, axis=0)) / (1 + count), strict=True):
        assert test.statistics["cvm"] == pytest.approx(statistic)
        assert test.p_values["cvm"] == pytest.approx(p, abs=SIGMAS * np.sqrt(2 * p * (1 - p) / count))
    assert tests["strength"].p_values["cvm"] < 0.05 < fit_sample("normal", x).goodness_of_fit(count).p_values["cvm"]


@pytest.mark.long
def test_the_tests_of_a_model_with_dependent_rows_hold_their_level():
    model = jaxrel.Model("exponential", dependence=jaxrel.Copula("clayton"))
    params = {"strength.rate": 1, "stress.rate": 2, "copula.theta": 5}
    scenario = jaxrel.Scenario(model, params, THREE_OF_SIX, jaxrel.Plan((15, 4), 15))
    fits = (jaxrel.fit(model, scenario.data(i)) for i in range(150))
    p_values = np.array([goodness.tests_by_side(fit, 99, i)["strength"].p_values["cvm"] for i, fit in enumerate(fits)])
    assert_share(np.mean(p_values <= 0.2), 0.2, 150)
