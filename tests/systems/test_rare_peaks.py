"""A normal stress with a rare and narrow second peak, against the exact R."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import log_ndtr, ndtr
from scipy import special, stats

import jaxrel
from jaxrel import Family, Model, SOutOfK
from jaxrel._quantities.base import Padding
from jaxrel._quantities.evaluator import Evaluator
from jaxrel._quantities.reliability import Reliability
from jaxrel._runtime.compiling import jitted
from jaxrel._runtime.settings import float64_defaults
from jaxrel._systems.padded import ADAPTIVE, TRAPEZOID, padded_system

ONE, PEAK = SOutOfK(1, 1), {"share": "unit", "at": "real", "width": "positive"}


def log_tail(x, share, at, width):
    return jnp.logaddexp(jnp.log1p(-share) + log_ndtr(x), jnp.log(share) + log_ndtr((x - at) / width))


BOTH_TAILS = Family(
    "both_tails", PEAK, "real",
    log_cdf=log_tail, log_survival=lambda x, share, at, width: log_tail(-x, share, -at, width),
)  # fmt: skip
PLAIN = Family(
    "plain", PEAK, "real", cdf=lambda x, share, at, width: (1 - share) * ndtr(x) + share * ndtr((x - at) / width)
)


def cases(least_share, count=120):
    """Rows of the strength's mean and spread, and of the peak's parameters. The first 20 have no peak to speak of."""
    rng = np.random.default_rng(0)
    share = 10 ** rng.uniform(np.log10(least_share), -4, count)
    mean = np.sqrt(-2 * np.log(share)) * rng.uniform(0.7, 1.6, count)
    at = mean + rng.uniform(-3, 15, count) * rng.uniform(size=count)
    share[:20] = 1e-200
    return np.stack([mean, 10 ** rng.uniform(-0.7, 0.2, count), share, at, 10 ** rng.uniform(-3, -0.5, count)], axis=1)


def exact_failure(mean, spread, share, at, width):
    main, peak = stats.norm.sf(mean / np.hypot(1, spread)), stats.norm.cdf((at - mean) / np.hypot(spread, width))
    return (1 - share) * main + share * peak


def _log_odds(model, system, rows):
    return jax.lax.map(lambda row: model.log_odds(model.values_from_vector(row), system), rows)


def log_odds_by(rule, family, rows):
    model = Model(strength="normal", stress=family)._joint
    return np.asarray(jitted(_log_odds, True)(model, padded_system(ONE, rule), rows))


def assert_right_or_nan(found, expected, rtol):
    np.testing.assert_allclose(found[~np.isnan(found)], expected[~np.isnan(found)], rtol=rtol)


@pytest.mark.parametrize(
    ("family", "least_share"), [(PLAIN, 1e-13), pytest.param(BOTH_TAILS, 1e-30, marks=pytest.mark.slow)]
)
def test_the_cheap_rule_hands_on_a_peak_and_answers_where_there_is_none(family, least_share):
    rows = cases(least_share)
    found = special.expit(-log_odds_by(TRAPEZOID, family, rows))
    assert not np.isnan(found[:20]).any()
    assert_right_or_nan(found, exact_failure(*rows.T), 2e-7)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1], ids=["upper tail", "lower tail"])
def test_the_adaptive_rule_finds_the_peak(sign):
    rows = cases(1e-30)
    mirrored, expected = rows * [sign, 1, 1, sign, 1], exact_failure(*rows.T)
    np.testing.assert_allclose(special.expit(-sign * log_odds_by(ADAPTIVE, BOTH_TAILS, mirrored)), expected, rtol=2e-7)
    assert_right_or_nan(special.expit(-sign * log_odds_by(TRAPEZOID, BOTH_TAILS, mirrored)), expected, 2e-7)


@pytest.mark.slow
def test_it_gives_no_more_than_the_digits_of_a_plain_cdf_allow():
    rows = cases(1e-13)
    found, expected = special.expit(-log_odds_by(ADAPTIVE, PLAIN, rows)), exact_failure(*rows.T)
    assert not np.isnan(found[expected > 1e-9]).any()
    assert_right_or_nan(found, expected, 1e-4)


@pytest.mark.slow
def test_shared_nodes_do_not_miss_it():
    model = Model(strength="normal", stress=PLAIN, known={"strength.sigma": 0.5, "stress.at": 12, "stress.width": 0.01})
    mean, share = np.linspace(7.4, 7.6, 50), np.where(np.arange(50) < 40, 1e-200, 1e-10)
    with float64_defaults():
        evaluator = Reliability(ONE)._evaluator(model._joint, Padding(False, None))
        free = np.stack([mean, special.logit(share)])
        found = np.asarray(jitted(Evaluator.at_each, True)(evaluator, model._joint, free, np.full(50, np.nan)))
    assert not np.isnan(found[:40]).any()
    assert_right_or_nan(special.expit(-found), exact_failure(mean, 0.5, share, 12, 0.01), 2e-7)


@pytest.mark.slow
def test_a_fit_under_such_a_stress_has_the_right_r():
    known = {"strength.sigma": 0.5, "stress.share": 1e-9, "stress.at": 12, "stress.width": 0.01}
    fit = jaxrel.fit(Model(strength="normal", stress=PLAIN, known=known), jaxrel.Data([7.5, 8.0, 8.5]))
    found = fit.estimate(ONE, jaxrel.MLE("logit")).failure_probability
    assert found == pytest.approx(exact_failure(8, 0.5, 1e-9, 12, 0.01), rel=1e-6, abs=0)
