"""Families that a user writes as one plain function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import CHEN, CHEN_PARAMS, JUTE, MUSA, THREE_OF_SIX, assert_share, with_one_shape
from scipy import integrate, stats

import jaxrel

POSITIVE = {"alpha": "positive", "beta": "positive"}
OWN_CHEN = jaxrel.PowerFamily("own_chen", POSITIVE, baseline=lambda x, beta: jnp.expm1(x**beta))
PLAIN_WEIBULL = jaxrel.Family(
    "plain_weibull",
    {"shape": "positive", "scale": "positive"},
    log_cdf=lambda t, shape, scale: jnp.log(1 - jnp.exp(-((t / scale) ** shape))),
    shared=["shape"],
)
OPAQUE_WEIBULL = jaxrel.Family(  # Nothing is assumed of `abs`, so this one gets no shortcut.
    "opaque_weibull",
    {"shape": "positive", "scale": "positive"},
    log_cdf=lambda t, shape, scale: jnp.log(1 - jnp.exp(-jnp.abs((t / scale) ** shape))),
    shared=["shape"],
)
GUMBEL = jaxrel.Family(
    "gumbel", {"mu": "real", "beta": "positive"}, "real", log_cdf=lambda x, mu, beta: -jnp.exp((mu - x) / beta)
)


def test_a_baseline_alone_gives_the_closed_forms():
    fit = jaxrel.fit(jaxrel.Model(OWN_CHEN), MUSA)
    assert fit.estimate(THREE_OF_SIX).value == pytest.approx(0.8550533793411838, rel=1e-9)
    known = jaxrel.fit(jaxrel.Model(OWN_CHEN, known={"beta": 0.25}), MUSA)
    assert known.estimate(THREE_OF_SIX, jaxrel.MLE("exact")).lower == pytest.approx(0.6341818049499608, rel=1e-9)


def test_derived_sampling_equals_the_closed_form_under_a_progressive_plan():
    plan = jaxrel.Plan((3, 4), 5, strength_removed=[1, 3, 2, 0])
    own, shipped = (model.sample(CHEN_PARAMS, plan, jax.random.key(1)) for model in (jaxrel.Model(OWN_CHEN), CHEN))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-11), own, shipped)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("family", [PLAIN_WEIBULL, OPAQUE_WEIBULL], ids=["found", "general"])
def test_a_typed_cdf_agrees_with_the_declared_power_family(family, scale):
    assert (family._power is None) == (family is OPAQUE_WEIBULL)
    data = jaxrel.Data(JUTE.strength.values * scale, JUTE.stress.values * scale)
    general, power = (jaxrel.fit(with_one_shape(each), data) for each in (family, "weibull"))
    assert general.params == pytest.approx(power.params, rel=1e-8, abs=0)
    np.testing.assert_allclose(general.covariance, power.covariance, rtol=1e-6)
    mine, theirs = (fit.estimate(THREE_OF_SIX) for fit in (general, power))
    assert (mine.value, mine.lower, mine.upper) == pytest.approx((theirs.value, theirs.lower, theirs.upper), rel=1e-7)


def test_a_location_far_from_zero_needs_no_start_value():
    values = stats.gumbel_r(5e8, 30).rvs(40, random_state=0)
    mu, beta = stats.gumbel_r.fit(values - 5e8)
    found = jaxrel.fit_sample(GUMBEL, values).params
    assert (found["mu"] - 5e8, found["beta"]) == pytest.approx((mu, beta), rel=1e-6)


@pytest.mark.slow
def test_heavy_tails_on_the_whole_line():
    cauchy = jaxrel.Family(
        "cauchy",
        {"mu": "real"},
        "real",
        log_cdf=lambda x, mu: jnp.log(jnp.arctan2(1, mu - x) / jnp.pi),
        log_survival=lambda x, mu: jnp.log(jnp.arctan2(1, x - mu) / jnp.pi),
    )
    found = jaxrel.Model(cauchy).reliability({"strength.mu": 30.0, "stress.mu": 1.0}, jaxrel.SOutOfK(1, 1))
    assert float(found) == pytest.approx(stats.cauchy(29, 2).sf(0), rel=1e-9)


@pytest.mark.slow
def test_digits_that_a_plain_formula_has_lost_give_nan_and_not_a_wrong_number():
    model, system = jaxrel.Model(OPAQUE_WEIBULL), THREE_OF_SIX
    points = [{"strength.scale": 1.0, "stress.scale": 10.0**power, "shape": 4.0} for power in range(7)]
    found, right = (
        np.array([each.reliability(params, system) for params in points])
        for each in (model, jaxrel.Model("weibull", shared=["shape"]))
    )
    answered = ~np.isnan(found)
    assert answered[right > 1e-8].all()  # There the formula's absolute error of 1e-16 leaves enough digits.
    np.testing.assert_allclose(found[answered], right[answered], rtol=1e-6)


@pytest.mark.long
@pytest.mark.optimised
def test_a_study_runs_on_a_family_given_by_its_cdf():
    params = {"strength.mu": 2.0, "strength.beta": 1.0, "stress.mu": 0.0, "stress.beta": 1.5}
    scenario = jaxrel.Scenario(jaxrel.Model(GUMBEL), params, jaxrel.SOutOfK(2, 2), jaxrel.Plan(150, 150))
    (row,) = jaxrel.simulate(scenario, replications=400).summary()
    truth = integrate.quad(lambda y: stats.gumbel_r(2, 1).sf(y) ** 2 * stats.gumbel_r(0, 1.5).pdf(y), -20, 40)[0]
    assert row["truth"] == pytest.approx(truth, rel=1e-7)
    assert row["failures"] == 0
    assert_share(row["coverage"], 0.95, 400)


def lomax(**formulas):
    return jaxrel.Family(
        "f", POSITIVE, **{"log_survival": lambda x, alpha, beta: -alpha * jnp.log1p(x / beta)} | formulas
    )


@pytest.mark.parametrize(
    ("family", "failed"),
    [
        (lomax(), set()),
        (PLAIN_WEIBULL, set()),
        (OWN_CHEN, set()),
        (
            lomax(log_pdf=lambda x, alpha, beta: jnp.log(alpha) - (alpha + 1) * jnp.log1p(x / beta)),
            {"total_probability", "density"},
        ),
        (lomax(log_pdf=lambda x, alpha, beta: jnp.log(alpha / beta) - alpha * x / beta), {"density"}),
        (lomax(quantile=lambda p, alpha, beta: (1 - p) ** (-1 / alpha) - 1), {"quantile", "sampling"}),
        (lomax(sample=lambda key, size, beta: beta * jax.random.exponential(key, size)), {"sampling"}),
    ],
    ids=["right", "plain", "power", "lost constant", "another density", "quantile", "sampler"],
)
@pytest.mark.slow
def test_the_self_check_finds_what_is_wrong_and_nothing_else(family, failed):
    assert {mismatch.quantity for mismatch in jaxrel.check_family(family).mismatches} == failed


def test_the_self_check_finds_a_cdf_that_stops_short_of_one():
    report = jaxrel.check_family(lomax(log_survival=lambda x, alpha, beta: -alpha * x / (beta + x)))
    assert {"cdf", "total_probability"} <= {mismatch.quantity for mismatch in report.mismatches}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jaxrel.Family("f", POSITIVE), "needs log_cdf or log_survival"),
        (lambda: lomax(log_pdf=lambda x, alpah: x), "Did you mean 'alpha'"),
        (lambda: jaxrel.Family("f", {"a": "postive"}, log_cdf=lambda x, a: x), "Did you mean 'positive'"),
        (lambda: jaxrel.PowerFamily("f", POSITIVE, baseline=lambda x, alpha: x), "Unknown argument"),
        (lambda: jaxrel.fit_sample(lomax(log_survival=lambda x: -np.log1p(x)), [1, 2]), "jax.numpy"),
    ],
)
def test_a_faulty_definition_is_explained(make, message):
    with pytest.raises(jaxrel.InputError, match=message):
        make()
