"""Generalized pivotal inference, against exact intervals and against its equations solved by NumPy."""

import numpy as np
import pytest
from helpers import JUTE, MUSA, SIGMAS, THREE_OF_SIX, assert_share, with_one_shape
from scipy import optimize, stats

import jaxrel
from jaxrel import MLE, Data, LifeTest, Model, Pivotal, Plan, Sample, SOutOfK
from jaxrel._methods.problem import Problem
from jaxrel._quantities.reliability import Reliability

DRAWS = 20_000
ONE = SOutOfK(1, 1)


def assert_like(result, values):
    """`result` sums up other draws from the law of `values`."""
    assert abs(result.value - values.mean()) < SIGMAS * values.std() * np.sqrt(2 / DRAWS)
    for limit, share in ((result.lower, 0.025), (result.upper, 0.975)):
        assert_share(np.mean(values < limit), share, DRAWS / 2)


@pytest.mark.parametrize("side", ["two-sided", "lower"])
def test_with_a_known_baseline_it_is_the_exact_interval(side):
    fit = jaxrel.fit(Model("chen", known={"beta": 0.25}), MUSA)
    found, exact = (fit.estimate(THREE_OF_SIX, method) for method in (Pivotal(side=side), MLE("exact", side=side)))
    assert (found.lower, found.upper) == pytest.approx((exact.lower, exact.upper), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "baseline", "removed"),
    [
        ("chen", lambda x, b: np.expm1(x**b), np.array([2, 0, 1, 0, 0, 3])),
        ("inverse_weibull", lambda x, b: x[::-1] ** -b, np.zeros(6, int)),
    ],
)
def test_an_unknown_baseline(family, baseline, removed):
    samples = [np.sort(side.values)[1:24:4] / 400 for side in (JUTE.strength, JUTE.stress)]
    generator, later = np.random.default_rng(0), np.sum(removed + 1) - np.cumsum(removed + 1)

    def totals(x, b):
        h = baseline(x, b[:, None])
        return np.cumsum((removed + 1) * h, axis=1) + later * h

    target, low, high = generator.chisquare(20, DRAWS), np.full(DRAWS, 0.01), np.full(DRAWS, 10.0)
    for _ in range(40):
        b = (low + high) / 2
        under = sum(2 * np.log(t[:, -1:] / t).sum(axis=1) for t in (totals(x, b) for x in samples)) < target
        low, high = np.where(under, b, low), np.where(under, high, b)
    strength, stress = (generator.chisquare(12, DRAWS) / (2 * totals(x, b)[:, -1]) for x in samples)
    data = Data(*(Sample(x, removed=removed) for x in samples))
    result = jaxrel.estimate(with_one_shape(family), data, ONE, Pivotal(DRAWS))
    assert_like(result, (stress if family == "chen" else strength) / (strength + stress))
    assert_share(np.mean(b < list(result.params.values())[-1]), 0.5, DRAWS / 2)


@pytest.mark.slow
def test_a_lognormal_pair_with_two_spreads():
    generator, laws = np.random.default_rng(0), []
    data = Data(JUTE.strength.values[:7], JUTE.stress.values[:12] / 2)
    for logs in (np.log(data.strength.values), np.log(data.stress.values)):
        variance = logs.size * logs.var() / generator.chisquare(logs.size - 1, DRAWS)
        laws.append((generator.normal(logs.mean(), np.sqrt(variance / logs.size)), variance))
    values = stats.norm.cdf((laws[0][0] - laws[1][0]) / np.sqrt(laws[0][1] + laws[1][1]))
    assert_like(jaxrel.estimate(Model("lognormal"), data, ONE, Pivotal(DRAWS)), values)


@pytest.mark.slow
def test_normal_strengths_under_a_constant_stress_get_the_noncentral_t_bound():
    x, stress = JUTE.strength.values[:10], 20.0
    result = jaxrel.estimate(Model("normal", stress=stress), Data(x), ONE, Pivotal(DRAWS, "lower"))
    t = (x.mean() - stress) / x.std(ddof=1) * x.size**0.5
    assert_share(stats.nct.sf(t, x.size - 1, stats.norm.ppf(result.lower) * x.size**0.5), 0.05, DRAWS)
    exact = optimize.brentq(lambda z: stats.nct.sf(t, x.size - 1, z * x.size**0.5) - 0.05, -3, 3)
    assert abs(result.lower - stats.norm.cdf(exact)) < SIGMAS * result.monte_carlo_errors["lower"]
    assert result.upper == 1


@pytest.mark.long
@pytest.mark.parametrize(
    "side", [LifeTest([2, 0, 1, 0]), LifeTest([2, 1, 1, 0], no_removals_after=0.4), jaxrel.Records(4, k=2)], ids=repr
)
@pytest.mark.runs_long
def test_the_interval_of_a_baseline_is_exact_in_the_smallest_samples(side):
    params = {"strength.scale": 1.5, "stress.scale": 1.0, "shape": 2.0}
    scenario = jaxrel.Scenario(Model("weibull", shared=["shape"]), params, ONE, Plan((2, side), side))
    row = jaxrel.simulate(scenario, {"p": Pivotal(399)}, 20_000, parameters=True).summary()[-1]
    assert (row["quantity"], row["failures"]) == ("shape", 0)
    for tail in ("too_high", "too_low"):
        assert_share(row[tail], 0.025, 20_000)


@pytest.mark.parametrize(
    ("model", "plan", "reason"),
    [
        (Model("gamma"), Plan(5, 5), "gamma is none of these"),
        (Model("exponentiated_weibull", shared=["shape", "scale"]), Plan(5, 5), "fix shape or scale with known="),
        (Model("normal"), Plan(3, 3, [1, 0, 0]), "complete samples for normal"),
        (Model("unit_weibull", shared=["beta"]), Plan(3, 3, [1, 0, 0]), "no gamma statistic"),
        (Model("weibull", shared=["shape"]), Plan(LifeTest([0] * 5, stop_by=1), 5), "complete or progressive samples"),
    ],
)
def test_what_has_no_pivot_is_refused(model, plan, reason):
    with pytest.raises(jaxrel.InputError, match=reason):
        Pivotal()._check(Problem(model._joint, Reliability(ONE), model._joint.layouts_of(plan)))
