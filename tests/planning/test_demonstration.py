"""Demonstration tests, and the bound from a test in which nothing failed."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_share
from scipy import stats

import jaxrel
from jaxrel import MLE, Data, EstimateWarning, FitError, InputError, Model, Parameter, Sample, SOutOfK

SURVIVORS = Sample([500.0] * 10, censored=[True] * 10)
no_estimate = pytest.mark.filterwarnings("ignore:No-failure bound")


def test_it_is_the_fewest_units_whose_binomial_chance_is_small_enough():
    generator = np.random.default_rng(0)
    for _ in range(200):
        risk, level, failures = 10 ** generator.uniform(-7, -0.2), generator.uniform(0.5, 0.999), generator.integers(6)
        test = jaxrel.demonstration(1 - risk, level, failures)
        enough, too_few = stats.binom.cdf(failures, [test.units, test.units - 1], 1 - (1 - risk))
        assert enough <= 1 - level < too_few
        assert test.chance_of_passing(1 - risk / 3) == pytest.approx(stats.binom.cdf(failures, test.units, risk / 3))
    assert jaxrel.demonstration(0.5, 0.75).units == 2
    assert jaxrel.demonstration(0.999, 0.9, 3, overload=1e9, shape=100).units == 4


def test_a_system_needs_less_of_its_components():
    test = jaxrel.demonstration(0.999, 0.9, 1, SOutOfK(4, 6), overload=1.2, shape=5)
    assert stats.binom.sf(3, 6, test.component_reliability) == pytest.approx(0.999, abs=1e-13)
    enough, too_few = stats.binom.cdf(1, [test.units, test.units - 1], 1 - test.component_reliability ** (1.2**5))
    assert enough <= 0.1 < too_few
    assert test.chance_of_passing(0.999) == pytest.approx(enough)
    p = jaxrel.demonstration(0.99, system=jaxrel.Coherent(paths=[[1, 2], [1, 3]])).component_reliability
    assert p * (1 - (1 - p) ** 2) == pytest.approx(0.99, abs=1e-12)


def test_a_shared_load_needs_the_shape():
    with pytest.raises(InputError, match="shape="):
        jaxrel.demonstration(0.9, system=jaxrel.LoadSharing(1, 2))
    p = jaxrel.demonstration(0.9, system=jaxrel.LoadSharing(1, 2), shape=3).component_reliability
    strengths = (np.random.default_rng(0).exponential(size=(200_000, 2)) / -math.log(p)) ** (1 / 3)
    assert_share(np.mean((strengths.min(axis=1) > 1) | (strengths.max(axis=1) > 2)), 0.9, len(strengths))


@pytest.mark.parametrize(
    ("options", "dangerous"),
    [
        ({"system": jaxrel.LoadSharing(1, 2)}, "higher"),
        ({"system": jaxrel.LoadSharing(1, 2), "overload": 3}, "lower"),
        ({"overload": 1.5}, "lower"),
        ({"overload": 0.9}, "higher"),
    ],
)
def test_the_plan_says_which_way_a_wrong_shape_errs(options, dangerous):
    low, test, high = (jaxrel.demonstration(0.9999, shape=shape, **options) for shape in (3.2, 4, 5))
    assert (low if dangerous == "lower" else high).units > test.units
    assert f"3.2 needs {low.units:,} units, and 5 needs {high.units:,}. If the true shape is {dangerous}," in str(test)


def test_a_shape_that_plays_no_part_is_not_mentioned():
    assert "shape" not in str(jaxrel.demonstration(system=SOutOfK(4, 6), shape=4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reliability": 1}, "strictly between"),
        ({"level": 90}, "strictly between"),
        ({"failures": -1}, "whole number"),
        ({"overload": 2}, "shape="),
        ({"overload": 0, "shape": 2}, "positive"),
        ({"overload": 1e-9, "shape": 9}, "would take over"),
        ({"system": SOutOfK(1, {"a": 1, "b": 1})}, "like components"),
    ],
)
def test_impossible_demonstrations(options, message):
    with pytest.raises(InputError, match=message):
        jaxrel.demonstration(**options)


def test_ten_survivors_bound_a_weibull_scale():
    fit = jaxrel.fit_sample("weibull", SURVIVORS, known={"shape": 2})
    with pytest.warns(EstimateWarning, match="rests on shape = 2"):
        found = fit.estimate(Parameter("scale"), MLE("exact", side="lower"))
    assert found.lower == pytest.approx(math.sqrt(10 * 500**2 / -math.log(0.05)), rel=1e-12)
    assert (round(found.lower, 3), found.upper, math.isnan(found.value)) == (913.521, math.inf, True)
    for ask in (lambda: fit.params, lambda: fit.estimate(Parameter("scale"))):
        with pytest.raises(FitError, match="There is a bound all the same") as error:
            ask()
        assert "known=" not in str(error.value)
    with pytest.raises(FitError, match="no upper bound"):
        fit.estimate(Parameter("scale"), MLE("logit", side="upper"))
    with pytest.raises(FitError, match="just one unknown parameter"):
        jaxrel.fit_sample("weibull", SURVIVORS)


@no_estimate
@pytest.mark.parametrize("stress", [300.0, 1e-6])
def test_they_bound_r_as_a_demonstration_does(stress):
    model, test = Model("weibull", stress=stress, known={"strength.shape": 2}), jaxrel.LifeTest([0] * 10, stop_by=500)
    risk = -math.expm1(math.log(0.1) / 10 * (stress / 500) ** 2)
    for sample in (SURVIVORS, Sample([], scheme=test), Sample([0, 0], scheme=jaxrel.Inspections([100, 500], 10))):
        found = jaxrel.fit(model, Data(sample)).estimate(SOutOfK(2, 3), MLE("rstar", side="lower"), level=0.9)
        assert [found.failure_upper, found.upper] == pytest.approx([stats.binom.sf(1, 3, risk), 1], rel=1e-9, abs=0)


@no_estimate
def test_any_family_with_one_unknown_has_the_bound():
    times = np.array([1.0, 2.0, 2.0, 5.0])
    sample, exact = Sample(times, censored=[True] * 4), MLE("exact")
    mu = jaxrel.fit_sample("normal", sample, known={"sigma": 3}).estimate(Parameter("mu"), exact).lower
    assert stats.norm.sf(times, mu, 3).prod() == pytest.approx(0.025, rel=1e-9)
    typed = jaxrel.Family("typed", {"a": "positive"}, cdf=lambda x, a: 1 - jnp.exp(-a * x) / (1 + x / 10))
    found = jaxrel.estimate(Model(typed, stress=1.0), Data(sample), Parameter("strength.a"), exact)
    assert (found.lower, np.prod(np.exp(-found.upper * times) / (1 + times / 10))) == (0, pytest.approx(0.025))
    with pytest.raises(FitError, match="sets no bound"):
        jaxrel.fit_sample("normal", sample, known={"mu": 50}).estimate(Parameter("sigma"), exact)
