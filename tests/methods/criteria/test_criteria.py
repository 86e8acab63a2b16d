"""MPS and the four distances, against the criteria written out for SciPy's optimiser."""

import numpy as np
import pytest
from helpers import EXPONENTIAL, JUTE, RATES
from scipy import optimize, stats

import jaxrel
from jaxrel import MPS, Data, LifeTest, MinimumDistance, Model, Plan, Sample, SOutOfK

SYSTEM = SOutOfK(3, 5)
WEIBULL = Model("weibull", shared=["shape"])
REMOVED = np.array([2, 0, 1, 0, 0, 3, 0, 1])
CENSORED = Data(*(Sample(np.sort(side.values)[1:24:3], removed=REMOVED) for side in (JUTE.strength, JUTE.stress)))


def spacings(x, law, removed=0):
    return -np.sum(np.log(np.diff(law.cdf(x), prepend=0, append=1))) - np.sum(removed * law.logsf(x))


def best(criterion, data):
    """Two Weibull laws of one shape, in the order of the model's names."""
    samples = [np.sort(side.values) for side in (data.strength, data.stress)]

    def total(logs):
        laws = (stats.weibull_min(np.exp(logs[2]), scale=np.exp(scale)) for scale in logs[:2])
        return sum(map(criterion, samples, laws))

    options = {"xatol": 1e-9, "fatol": 1e-14, "maxiter": 5000}
    return np.exp(optimize.minimize(total, np.log([400, 400, 1.3]), method="Nelder-Mead", options=options).x)


def assert_params(method, criterion, data):
    found = jaxrel.estimate(WEIBULL, data, SYSTEM, method)
    np.testing.assert_allclose(list(found.params.values()), best(criterion, data), rtol=1e-6)
    assert found.value == pytest.approx(float(WEIBULL.reliability(found.params, SYSTEM)), rel=1e-12)
    assert f"shape = {found.params['shape']:.6g}" in str(found)


def test_spacings_under_progressive_censoring():
    assert_params(MPS(), lambda x, law: spacings(x, law, REMOVED), CENSORED)


@pytest.mark.slow
@pytest.mark.parametrize("distance", ["least-squares", "weighted-least-squares", "cramer-von-mises"])
def test_distances_under_progressive_censoring(distance):
    at_risk = np.cumsum((REMOVED + 1)[::-1])[::-1]
    mean, square = np.cumprod(at_risk / (at_risk + 1)), np.cumprod(at_risk / (at_risk + 2))
    steps = np.cumprod(1 - 1 / at_risk)
    levels = 1 - ((steps + np.append(1, steps[:-1])) / 2 if distance == "cramer-von-mises" else mean)
    weights = 1 / (square - mean**2) if distance.startswith("weighted") else 1
    assert_params(MinimumDistance(distance), lambda x, law: np.sum(weights * (law.cdf(x) - levels) ** 2), CENSORED)


@pytest.mark.parametrize("factor", [1e-9, 1e7])
def test_the_unit_of_the_data_does_not_matter(factor):
    scaled = Data(JUTE.strength.values * factor, JUTE.stress.values * factor)
    for method in (MPS(), MinimumDistance("anderson-darling")):
        one, other = (jaxrel.estimate(WEIBULL, data, SYSTEM, method) for data in (JUTE, scaled))
        assert other.value == pytest.approx(one.value, rel=1e-8)
        assert other.params["stress.scale"] == pytest.approx(factor * one.params["stress.scale"], rel=1e-7)


@pytest.mark.sweep
@pytest.mark.parametrize(
    "method", [MPS(), MinimumDistance("weighted-least-squares"), jaxrel.Pivotal(), jaxrel.TierneyKadane()], ids=repr
)
def test_a_padded_study_gives_what_each_data_set_gives_alone(method):
    plans = [Plan(7, 9), Plan((3, 4), 5, [1, 0, 2, 0], [0, 0, 1, 0, 0])]
    if not isinstance(method, jaxrel.Pivotal):
        plans.append(Plan(LifeTest([1, 0] * 5, stop_by=1.2), LifeTest([0] * 8, stop_by=1.0)))
    scenarios = [jaxrel.Scenario(EXPONENTIAL, RATES, SYSTEM, plan) for plan in plans]
    study = jaxrel.simulate(scenarios, {"m": method}, 4)
    field = "lower" if isinstance(method, jaxrel.Pivotal) else "value"  # Its limits here need no draws.
    for i, scenario in enumerate(scenarios):
        alone = [getattr(jaxrel.estimate(EXPONENTIAL, scenario.data(r), SYSTEM, method), field) for r in range(4)]
        np.testing.assert_allclose(study.replicates("m", i)[field], alone, rtol=1e-7)


def test_what_has_no_such_criterion_is_refused():
    def prepare(method, plan):
        jaxrel.simulate(jaxrel.Scenario(EXPONENTIAL, RATES, SYSTEM, plan), {"m": method})

    with pytest.raises(jaxrel.InputError, match="needs complete samples"):
        prepare(MinimumDistance("anderson-darling"), Plan(3, 3, [1, 0, 0]))
    with pytest.raises(jaxrel.InputError, match="not those of its law"):
        prepare(MPS(), Plan(jaxrel.Records(4), 5))
    with pytest.raises(jaxrel.InputError, match="cramer-von-mises"):
        MinimumDistance("cramer")


@pytest.mark.long
@pytest.mark.parametrize("interval", ["percentile", "t", "bca"])
@pytest.mark.runs_long
def test_the_bootstrap_of_spacings_follows_their_law(interval):
    """Under the exponential law the estimate of a rate is the true rate times a pivot, which NumPy draws here."""
    n, draws, stress = 8, 40_000, 100.0
    x = np.sort(np.random.default_rng(0).exponential(size=(draws, n)), axis=1)
    gaps, low, high = np.diff(x, axis=1, prepend=0), np.full(draws, 1e-3), np.full(draws, 50.0)
    for _ in range(60):
        rate = np.sqrt(low * high)
        rising = np.sum(gaps / np.expm1(np.minimum(rate[:, None] * gaps, 700)), axis=1) > x.sum(axis=1)
        low, high = np.where(rising, rate, low), np.where(rising, high, rate)
    model, data = Model("exponential", stress=stress), Data(JUTE.strength.values[:n])
    fit, method = jaxrel.fit(model, data), jaxrel.Bootstrap(interval, draws, estimator=MPS())
    result, row = fit.estimate(SOutOfK(1, 1), method), fit.intervals(method).rows[0]
    centre = result.params["strength.rate"]
    assert (
        row["estimate"]
        == pytest.approx(centre)
        == jaxrel.estimate(model, data, SOutOfK(1, 1), MPS()).params["strength.rate"]
    )

    def assert_tails(values, limits, shares=(0.025, 0.975)):
        spread = np.sqrt(2 * np.prod([shares, np.subtract(1, shares)], axis=0) / draws)
        assert np.all(np.abs([np.mean(values < limit) for limit in limits] - np.array(shares)) < 4.5 * spread)

    if interval == "percentile":
        assert_tails(centre * low, [row["lower"], row["upper"]])
        assert_tails(np.exp(-stress * centre * low), [result.lower, result.upper])
    elif interval == "t":
        error = fit.std_errors["strength.rate"]
        assert_tails((low - 1) * x.mean(axis=1) * n**0.5, [(centre - row[end]) / error for end in ("upper", "lower")])
    else:  # BCa respects a change of scale, and its error against the exact limits is of the order of n^-1.5.
        np.testing.assert_allclose(
            np.exp(-stress * np.array([row["upper"], row["lower"]])), [result.lower, result.upper], rtol=1e-6
        )
        np.testing.assert_allclose(
            [row["lower"], row["upper"]], centre / np.quantile(low, [0.975, 0.025]), rtol=n**-1.5
        )


@pytest.mark.long
@pytest.mark.parametrize("method", [MPS(), MinimumDistance(), jaxrel.Pivotal()], ids=repr)
def test_values_that_cannot_settle_the_parameters_give_no_estimate(method):
    cases = [(WEIBULL, Data([1.0] * 3, [2.0] * 2)), (Model("weibull", shared=()), Data([1.0, 2.0, 4.0], [2.0] * 2))]
    for model, data in cases + [(Model("weibull", stress=1.0), Data([2.0]))] * isinstance(method, MPS):
        with pytest.raises(jaxrel.FitError):
            jaxrel.estimate(model, data, SYSTEM, method)
