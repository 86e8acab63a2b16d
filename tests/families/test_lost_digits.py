"""A typed CDF that loses its digits gives the right value, or NaN and a refusal."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_share
from jax.scipy.special import erf, ndtr
from scipy import special, stats

import jaxrel
from jaxrel import Family, Model, SOutOfK

ONE, A = SOutOfK(1, 1), {"a": "positive"}
BETA_WEIBULL = Family("beta_weibull", A, cdf=lambda x, a: jaxrel.special.betainc(2, a, 1 - jnp.exp(-(x**2))))
POWER_NORMAL = Family("power_normal", A, "real", cdf=lambda x, a: (0.5 * (1 + erf(x / 2**0.5))) ** a)
# F = expit(2 x) ** a. Below x = -19 it is 0 as typed, and for a = 0.1 over 2% of the probability lies there.
POWER_LOGISTIC = Family("power_logistic", A, "real", cdf=lambda x, a: ((1 + jnp.tanh(x)) / 2) ** a)


def test_a_beta_generated_family_keeps_its_upper_tail():
    levels = np.array([0.5, 1e-3, 1e-12])
    expected = np.sqrt(-np.log(special.betaincinv(0.1, 2, levels)))
    np.testing.assert_allclose(BETA_WEIBULL.quantile(levels, upper=True, a=0.1), expected, rtol=1e-9)
    draws = np.asarray(BETA_WEIBULL.sample(jax.random.key(0), 20_000, a=0.1))
    assert_share(np.mean(draws > 6.2), special.betainc(0.1, 2, np.exp(-(6.2**2))), draws.size)


def failure_at(family, stresses, a, system=ONE):
    def at(stress):
        return Model(family, stress=stress).failure_probability({"strength.a": a}, system)

    return np.asarray(jax.jit(jax.vmap(at))(np.asarray(stresses, float)))


def test_a_power_of_the_error_function_keeps_its_lower_tail():
    stresses = np.array([-30, -8.5, 0, 3])
    expected = np.exp(0.2 * stats.norm.logcdf(stresses))
    np.testing.assert_allclose(failure_at(POWER_NORMAL, stresses, 0.2), expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("family", "log_cdf", "a", "sure_above"),
    [
        (POWER_LOGISTIC, lambda x: special.log_expit(2 * x), 0.1, -10),
        (Family("underflowing", A, "real", cdf=lambda x, a: ndtr(x) ** a), stats.norm.logcdf, 0.01, -35),
    ],
    ids=["cancellation", "underflow"],
)
def test_r_under_a_constant_stress_is_right_or_nan(family, log_cdf, a, sure_above):
    stresses = np.linspace(-50, 2, 500)
    found, expected = failure_at(family, stresses, a, SOutOfK(2, 2)), 1 - (1 - np.exp(a * log_cdf(stresses))) ** 2
    is_given = ~np.isnan(found)
    assert is_given[stresses > sure_above].all()
    np.testing.assert_allclose(found[is_given], expected[is_given], rtol=1e-4)


@pytest.mark.parametrize("is_double", [True, False])
def test_a_quantile_is_right_or_nan(is_double):
    levels = np.geomspace(1e-4, 0.9, 200)
    with jax.enable_x64(is_double):
        found = np.asarray(POWER_LOGISTIC.quantile(levels, a=0.1), float)
    is_given = ~np.isnan(found)
    assert is_given[levels > 0.5].all()
    np.testing.assert_allclose(special.expit(2 * found[is_given]) ** 0.1, levels[is_given], rtol=2e-3)


def test_draws_are_nan_unless_nearly_all_have_their_digits():
    assert np.isnan(POWER_LOGISTIC.sample(jax.random.key(0), 2000, a=0.1)).all()
    draws = np.asarray(POWER_LOGISTIC.sample(jax.random.key(0), 2000, a=1.0))
    assert stats.kstest(draws, stats.logistic(scale=0.5).cdf).pvalue > 1e-5


@pytest.mark.slow
def test_values_within_rounding_of_an_end_are_that_end():
    family = Family("steep", A | {"mu": "real"}, ("mu", np.inf), cdf=lambda x, a, mu: jnp.tanh(x - mu) ** a)
    levels = np.geomspace(1e-30, 0.9, 100)
    np.testing.assert_allclose(family.quantile(levels, a=0.1, mu=5), 5 + np.arctanh(levels**10), rtol=1e-11)
    draws = np.asarray(family.sample(jax.random.key(0), 2000, a=0.1, mu=5))
    assert np.isfinite(draws).all()
    assert_share(np.mean(draws < 5 + 1e-10), 0.1, draws.size)


@pytest.mark.slow
def test_a_type_with_no_digits_is_not_hidden_by_another_type():
    model = Model(strength={"lost": POWER_LOGISTIC, "sound": "normal"}, stress="normal", shared=[])
    params = {"lost.a": 0.1, "sound.mu": -27, "sound.sigma": 1, "stress.mu": -30, "stress.sigma": 0.5}
    series = SOutOfK(2, {"lost": 1, "sound": 1})
    assert np.isnan(model.failure_probability(params, series))
    stresses = stats.norm(-3, 0.5)
    expected = stresses.expect(lambda x: 1 - (1 - special.expit(2 * x) ** 0.1) * stats.norm.sf(x))
    assert model.failure_probability(params | {"sound.mu": 0, "stress.mu": -3}, series) == pytest.approx(expected)


@pytest.mark.slow
def test_the_front_refuses_such_an_r_and_a_study_gives_no_biased_figure():
    model = Model(POWER_LOGISTIC, stress=-25.0)
    with pytest.raises(jaxrel.FitError, match="give it both log_cdf and log_survival"):
        jaxrel.fit(model, jaxrel.Data([-8.0, -5.0, -2.0])).estimate(ONE, jaxrel.MLE("logit"))
    scenario = jaxrel.Scenario(Model(POWER_LOGISTIC, stress=-1.0), {"strength.a": 0.1}, ONE, jaxrel.Plan(10))
    with pytest.warns(jaxrel.EstimateWarning, match="check_family"):
        assert jaxrel.simulate(scenario, {"m": jaxrel.MLE("logit")}, 50).summary()[0]["failures"] == 50
