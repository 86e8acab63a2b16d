"""Crossings of a quantity that turns, or whose trend is not clear."""

import numpy as np
import pytest
from scipy import optimize, stats

import jaxrel
from jaxrel import MLE, Arrhenius, At, Crossing, Log, Quantile, Sample

pytestmark = pytest.mark.slow

AGES, NOISE = np.tile(np.arange(1.0, 11), 4), np.random.default_rng(0).normal(size=40)


def fitted(values, **effects):
    return jaxrel.fit_sample("normal", Sample(values, covariates={"age": AGES}), effects=effects)


@pytest.mark.parametrize("method", [MLE(side="lower"), MLE("logit")])
def test_a_value_that_is_reached_twice_is_refused(method):
    fit = fitted(50 + 10 * np.log(AGES) - 3 * AGES + 0.5 * NOISE, mu=["age", Log("age")])
    with pytest.raises(jaxrel.FitError, match="no age at which it is 45, or more than one"):
        fit.estimate(Crossing(Quantile(0.5), 45, "age"), method)


def test_a_spread_that_moves_leaves_a_crossing_unless_it_turns_the_quantile():
    life, spread = Crossing(Quantile(0.1), 45, "age"), np.exp(0.2 * AGES) * NOISE
    fit = fitted(70 - AGES + spread, mu="age", sigma="age")
    start, slope, log_sigma, growth = fit.params.values()
    age = optimize.brentq(lambda x: stats.norm.ppf(0.1, start + slope * x, np.exp(log_sigma + growth * x)) - 45, 0, 50)
    assert fit.estimate(life, MLE("logit")).value == pytest.approx(age)
    with pytest.raises(jaxrel.FitError, match="more than one"):
        fitted(50 + 1.2 * AGES + spread, mu="age", sigma="age").estimate(life, MLE("logit"))


@pytest.mark.parametrize("method", [jaxrel.Bootstrap("percentile", 200), jaxrel.MCMC(), jaxrel.Lindley()])
def test_draws_give_a_crossing_only_if_its_trend_is_clear(method):
    level, life = NOISE - np.polyval(np.polyfit(AGES, NOISE, 1), AGES), Crossing(Quantile(0.5), 60, "age")
    with pytest.raises(jaxrel.FitError, match="do not show clearly which way"):
        fitted(70 - 0.05 * AGES + level, mu="age").estimate(life, method)
    assert fitted(70 - 2 * AGES + level, mu="age").estimate(life, method).value == pytest.approx(5, abs=0.02)


def bounds_at(fit, name, x):
    found = fit.estimate(At(Quantile(0.1), {name: x}))
    return found.lower, found.upper


@pytest.mark.parametrize("growth", [-0.001, 0.001])
def test_a_trend_that_may_be_zero_leaves_one_limit_of_a_crossing(growth):
    """If the values seem to improve with age, the crossing lies in the past."""
    level = NOISE - np.polyval(np.polyfit(AGES, NOISE, 1), AGES)
    sample = Sample(100 * np.exp(growth * AGES + level / 20), covariates={"age": AGES})
    fit = jaxrel.fit_sample("weibull", sample, effects={"scale": "age"})
    found, falls = fit.estimate(Crossing(Quantile(0.1), 70, "age")), fit.params["scale:age"] < 0
    finite, endless = (found.lower, found.upper) if falls else (found.upper, -found.lower)
    assert (falls, finite > 0, endless) == (growth < 0, growth < 0, np.inf)
    assert bounds_at(fit, "age", finite)[0] == pytest.approx(70)


def test_a_quantity_that_may_level_off_short_of_the_value_has_no_upper_limit():
    heat = 60 + 10 * AGES
    sample = Sample(np.exp(-3 + 1500 / (heat + 273.15) + NOISE / 4), covariates={"heat": heat})
    fit = jaxrel.fit_sample("weibull", sample, effects={"scale": Arrhenius("heat")})
    lower, upper = bounds_at(fit, "heat", 1e9)
    found = fit.estimate(Crossing(Quantile(0.1), value := lower**0.2 * upper**0.8, "heat"))
    assert (found.upper, bounds_at(fit, "heat", found.lower)[0]) == (np.inf, pytest.approx(value))


def test_the_covariate_of_a_crossing_takes_no_value():
    with pytest.raises(jaxrel.InputError, match="can have no value"):
        At(Crossing(Quantile(0.1), 40, "age"), {"age": 5})
