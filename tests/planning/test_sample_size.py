"""Sample sizes, against the exact distributions of exponential samples."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import EXPONENTIAL, SIGMAS, assert_share, compilations
from matplotlib.figure import Figure
from scipy import stats

import jaxrel
from jaxrel import MLE, EstimateWarning, InputError, LifeTest, Model, Parameter, Plan, SOutOfK

RATE = "exponential", {"rate": 2.0}, Parameter("rate")
ONE, SIZES = SOutOfK(1, 1), np.arange(1, 2000)


def assert_is_least(found, chances, wanted=0.8):
    """`chances` are the exact ones at each of the sizes."""
    assert_share(found.assurance, chances[found.n - 1], found.replications)
    assert abs(found.n - SIZES[np.argmax(chances >= wanted)]) <= 1 + SIGMAS * found.monte_carlo_errors["n"]
    assert all((row["assurance"] >= wanted) == (row["n"] >= found.n) for row in found.table().rows)


def chances_of_a_ratio(n, m, margin):
    """That the exact 90% bound on R(1, 1) clears odds that are 1 / margin of the true ones."""
    return stats.f.sf(stats.f.ppf(0.9, 2 * n, 2 * m) / margin, 2 * n, 2 * m)


@pytest.mark.parametrize("odds", [9.0, 1e13])
def test_a_bound_on_r_beside_a_fixed_sample_of_stresses(odds):
    params, target = {"strength.rate": 1.0, "stress.rate": odds}, 1 - 1 / (1 + odds / 2)
    found = jaxrel.sample_size(
        EXPONENTIAL, params, ONE, lambda n: Plan(n, 15), target, method=MLE("exact", side="lower"), level=0.9
    )
    assert_is_least(found, chances_of_a_ratio(SIZES, 15, odds * (1 - target) / target))
    assert found.plan == Plan(found.n, 15)


def test_an_extreme_assurance_gets_the_replications_that_it_needs():
    found = jaxrel.sample_size(*RATE, Plan, upper_below=6, assurance=0.9998, method=MLE("exact"))
    assert found.replications == 50_000
    assert_is_least(found, stats.gamma.sf(2 * stats.gamma.ppf(0.975, SIZES) / 6, SIZES), 0.9998)
    for assurance in (0.999, 0.001):
        with pytest.raises(InputError, match=r"at least 10,000 replications.*Raise replications="):
            jaxrel.sample_size(*RATE, Plan, upper_below=6, assurance=assurance, replications=100)
    with pytest.raises(InputError, match="Ask for less"):
        jaxrel.sample_size(*RATE, Plan, upper_below=6, assurance=1 - 1e-9)


def test_a_width_and_an_upper_bound():
    spread = stats.gamma.ppf(0.975, SIZES) - stats.gamma.ppf(0.025, SIZES)
    found = jaxrel.sample_size(*RATE, Plan, width=1.5, assurance=0.9, method=MLE("exact"))
    assert_is_least(found, stats.gamma.sf(2 * spread / 1.5, SIZES), 0.9)
    with compilations() as compiled:
        found = jaxrel.sample_size(*RATE, Plan, width=1.5, assurance=0.9, method=MLE("exact"), seed=1)
    assert not compiled
    found = jaxrel.sample_size(*RATE, Plan, upper_below=3, method=MLE("exact"))
    assert_is_least(found, stats.gamma.sf(2 * stats.gamma.ppf(0.975, SIZES) / 3, SIZES))
    assert json.loads(found.to_json())["n"] == found.n
    curve = jaxrel.plots.assurance(found, Figure().subplots()).lines[0]
    assert np.interp(found.n, *curve.get_data()) == pytest.approx(found.assurance)


def test_a_replicate_with_no_failure_does_not_clear_the_target():
    with pytest.warns(EstimateWarning, match="fails in"), pytest.warns(EstimateWarning, match="hold the truth in only"):
        found = jaxrel.sample_size(
            *RATE, lambda n: Plan(LifeTest([0] * n, stop_by=0.05)), 1e-9, method=MLE("logit", side="lower")
        )
    assert_is_least(found, -np.expm1(-0.1 * SIZES))


@pytest.mark.slow
def test_a_plan_that_needs_some_units_and_a_goal_that_any_size_meets():
    exact = MLE("exact", side="lower")
    assert jaxrel.sample_size(*RATE, Plan, 1e-3, method=exact).n == 1
    assert jaxrel.sample_size(*RATE, lambda n: Plan(LifeTest([0] * (n - 31) + [n - 30])), 1e-3, method=exact).n == 30


@pytest.mark.sweep
def test_by_r_star_in_a_typed_family_a_study_has_that_assurance():
    typed = jaxrel.Family("typed", {"a": "positive"}, cdf=lambda x, a: 1 - jnp.exp(-a * x) / (1 + x))
    model, params, load = Model(typed, stress=1.0), {"strength.a": 0.5}, jaxrel.RatedLoad(SOutOfK(2, 3), 0.9)
    found = jaxrel.sample_size(model, params, load, lambda n: Plan(LifeTest([1] * n)), 0.13, replications=4000)
    study = jaxrel.simulate(jaxrel.Scenario(model, params, load, found.plan), {"r": MLE("rstar", side="lower")}, 4000)
    assert_share(np.mean(study.replicates("r")["lower"] > 0.13), found.assurance, 2000)


def test_where_no_size_will_do_it_says_why():
    question = EXPONENTIAL, {"strength.rate": 1.0, "stress.rate": 9.0}, ONE
    for plan, options, message in [
        (lambda n: Plan(n, n), {"lower_above": 0.95}, "R of 1-out-of-1 is 0.900000, which is not above"),
        (lambda n: Plan(n, 5), {"lower_above": 0.89}, "the stress sample does not grow with n.* only about"),
        (lambda n: Plan(5, n), {"width": 0.01}, "the strength sample does not grow with n.* still about 0.16 wide"),
        (lambda n: Plan(n, n), {"lower_above": 0.8999}, "would have to be about 10,000,000"),
        (lambda n: Plan(*[LifeTest([0, n])] * 2), {"lower_above": 0.88}, "does not grow in step with n"),
        (lambda n: Plan(5, 5), {"lower_above": 0.8}, "does not change with n"),
        (lambda n: Plan(n, n), {}, "Give one goal"),
        (lambda n: Plan(n, n), {"lower_above": 80}, "strictly between 0 and 1"),
        (lambda n: Plan(n, n), {"width": 0.1, "method": MLE("logit", side="lower")}, "needs an interval"),
        (lambda n: Plan(n, n), {"lower_above": 0.8, "method": MLE("logit", side="upper")}, "upper bound alone"),
        (lambda n: Plan(n, n), {"lower_above": 0.8, "assurance": 80}, "assurance must lie"),
        (Plan(5, 5), {"lower_above": 0.8}, "must be a function"),
    ]:
        with pytest.raises(InputError, match=message):
            jaxrel.sample_size(*question, plan, **options)


@pytest.mark.slow
def test_a_near_miss_is_settled_by_simulation():
    question = EXPONENTIAL, {"strength.rate": 1.0, "stress.rate": 9.0}, ONE, lambda n: Plan(n, 8), 4.5 / 5.5
    assert chances_of_a_ratio(1e6, 8, 2) < 0.79
    with pytest.raises(InputError, match=r"does not grow with n.*the simulated chance"):
        jaxrel.sample_size(*question, method=MLE("exact", side="lower"), level=0.9, replications=10_000)
    with pytest.raises(InputError, match="gives no interval"):
        jaxrel.sample_size(*question[:-1], 0.5, method=lambda fit, system, level, key: jaxrel.Estimate(0.5))
