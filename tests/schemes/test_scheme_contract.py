"""What every scheme must satisfy."""

import functools

import experiments
import jax
import numpy as np
import pytest
from helpers import SIGMAS, assert_mean
from scipy import special, stats

import jaxrel
from jaxrel import Data, Inspections, LifeTest, Model, Plan, RandomCensoring, RankedSets, Records
from jaxrel._runtime.settings import numpy_promotion

R = [1, 0, 2, 0, 3]
SCHEMES = {
    "Type-II": [LifeTest([0, 0, 0, 0, 6])] * 2,
    "complete": [LifeTest([0] * 5)] * 2,
    "first-failure": [LifeTest(R, group_size=3)] * 2,
    "Type-I": [LifeTest([0] * 5, stop_by=1.9)] * 2,
    "Type-I progressive hybrid": [LifeTest(R, stop_by=1.5)] * 2,
    "generalized progressive hybrid": [LifeTest(R, stop_by=1.2, at_least=3)] * 2,
    "adaptive": [LifeTest(R, no_removals_after=0.9)] * 2,
    "improved adaptive": [LifeTest(R, no_removals_after=0.9, stop_by=1.5)] * 2,
    "Type-II progressive hybrid": [LifeTest(R, run_until=1.9)] * 2,
    "generalized Type-II hybrid": [LifeTest([0, 0, 0, 0, 6], run_until=1.5, stop_by=1.8)] * 2,
    "every rule": [LifeTest(R, 2, stop_by=1.2, run_until=1.0, at_least=4, no_removals_after=0.6)] * 2,
    "removals outlast the run": [LifeTest(R, run_until=1.3, no_removals_after=1.4)] * 2,
    "block": [LifeTest([2, 0, 1], stop_by=1.4), LifeTest([0, 1, 1, 2], 2)],
    "block with no clock": [LifeTest([2, 0, 1]), LifeTest([0, 1, 1, 2], 2)],
    "upper records": [Records(5), Records(3, k=3)],
    "lower records": [Records(5, lower=True), Records(3, k=2, lower=True)],
    "ordinary ranked sets": [RankedSets.ordinary(4)] * 2,
    "median and extreme ranked sets": [RankedSets.median(5), RankedSets.extreme(3)],
    "unequal ranked sets": [RankedSets([1, 2, 3, 7], [1, 2, 3, 20])] * 2,
    "inspections": [Inspections([0.5, 1, 2.5], 12), Inspections([1.5, 4], 300)],
    "uniform censoring": [RandomCensoring(5, "uniform", {"low": 0, "high": 3})] * 2,
    "lognormal censoring": [RandomCensoring(5, "lognormal", {"mu": 0.3, "sigma": 0.05})] * 2,
}
QUICK = "every rule", "block", "upper records", "uniform censoring"


def each_of(names):
    return pytest.mark.parametrize(
        "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in names]
    )


every_scheme = each_of(SCHEMES)
WEIBULL, TRUTH, OTHER = Model("weibull", stress=1.0), (1.8, 1.9), (1.3, 2.4)
COUNT = 40_000


def named(model, vector):
    return dict(zip(model.names, vector, strict=True))


@functools.cache
def simulated(name, model, truth, other):
    """Of each drawn sample: the log-likelihood at the truth and at `other`, the score and the observed information."""

    def one(key):
        data = model.sample(named(model, truth), Plan(SCHEMES[name]), key)

        def at(vector):
            return model.log_likelihood(named(model, vector), data)

        vector = np.array(truth)
        return (
            at(vector),
            at(np.array(other)),
            jax.jacfwd(at)(vector),
            model.observed_information(named(model, truth), data),
        )

    return jax.device_get(jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(1), COUNT)))


@every_scheme
def test_the_likelihood_and_the_draws_are_those_of_the_literal_experiment(name):
    generator, laws = np.random.default_rng(2), [experiments.Weibull(*each) for each in (TRUTH, OTHER)]
    runs = [experiments.run(SCHEMES[name], laws[0], generator) for _ in range(3000)]
    literal = np.array([[experiments.log_likelihood(terms, law) for law in laws] for _, terms in runs])
    for (sample, _), expected in zip(runs[:100], literal[:, 1], strict=False):
        assert float(WEIBULL.log_likelihood(named(WEIBULL, OTHER), Data(sample))) == pytest.approx(expected, rel=1e-11)
    at_truth, at_other = simulated(name, WEIBULL, TRUTH, OTHER)[:2]
    for ours, theirs in ((at_truth, literal[:, 0]), (at_other - at_truth, literal[:, 1] - literal[:, 0])):
        assert stats.ks_2samp(ours.round(8), theirs.round(8), method="asymp").pvalue > 2 * special.ndtr(-SIGMAS)


def assert_information(name, model, truth, other):
    scores, observed = simulated(name, model, truth, other)[2:]
    expected = np.asarray(model.expected_information(named(model, truth), Plan(SCHEMES[name])))
    assert_mean(scores, 0)
    assert_mean(scores[:, :, None] * scores[:, None], expected)
    slack = SIGMAS * observed.std(axis=0) / np.sqrt(COUNT) + 1e-8 * np.abs(expected)  # An entry may be constant.
    assert np.all(np.abs(observed.mean(axis=0) - expected) <= slack)


@every_scheme
def test_the_score_has_mean_zero_and_the_information_as_its_variance(name):
    assert_information(name, WEIBULL, TRUTH, OTHER)


@pytest.mark.long
@pytest.mark.parametrize("name", ["every rule", "upper records", "lower records", "inspections", "uniform censoring"])
@pytest.mark.parametrize(("family", "truth"), [("inverse_weibull", (1.1, 2.0)), ("normal", (1.5, 0.8))])
def test_so_it_has_in_other_families(name, family, truth):
    assert_information(name, Model(family, stress=1.0), truth, truth)


@each_of(["every rule", "Type-I", "block", "inspections", "uniform censoring"])
@numpy_promotion()
def test_the_canonical_parameter_is_the_covariance_of_the_score_and_the_log_likelihood(name):
    (layout,), (side,) = WEIBULL._joint.layouts_of(Plan(SCHEMES[name])), WEIBULL._joint.sides

    @jax.jit
    def change(rule, truth, other):
        phi = rule.phi(None, side.family, WEIBULL._joint.side_params_at(side, WEIBULL._joint.values_from_vector), truth)
        return phi(other) - phi(truth)

    at_truth, at_other, scores, _ = simulated(name, WEIBULL, TRUTH, OTHER)
    ratios = at_other - at_truth
    expected = change(layout.sampler.canonical(layout), np.array(TRUTH), np.array(OTHER))
    assert_mean(scores * (ratios - ratios.mean())[:, None], np.asarray(expected))


@every_scheme
def test_a_drawn_sample_is_one_that_a_user_could_give(name):
    scenario = jaxrel.Scenario(WEIBULL, named(WEIBULL, TRUTH), jaxrel.SOutOfK(1, 2), Plan(SCHEMES[name]))
    for replicate in range(20):
        drawn = scenario.data(replicate).strength
        given = Data(jaxrel.Sample(drawn.rows, censored=drawn.censored, scheme=SCHEMES[name])).strength
        np.testing.assert_array_equal(given.values, drawn.values)
        assert given.scheme == drawn.scheme == tuple(SCHEMES[name])
