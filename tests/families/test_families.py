"""The contract that every family passes."""

import functools
import pickle

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from references import FAMILIES
from scipy import stats

import jaxrel
from jaxrel._runtime.compiling import jitted

LEVELS = np.array([1e-100, 1e-20, 1e-6, 0.01, 0.3, 0.5])
every_family = pytest.mark.parametrize("name", jaxrel.family_names())


def _measure(family, params, x, key):
    lower, upper = (family.quantile(LEVELS, upper=side, **params) for side in (False, True))
    x = jnp.concatenate([lower, upper, x])
    values = {name: getattr(family, name)(x, **params) for name in ("log_cdf", "log_survival", "log_pdf")}
    return x, values, family.sample(key, 2000, **params)


@functools.cache
def measured(name):
    family = jaxrel.family(name)
    outside = np.array([family.support[0] - 1, family.support[1] + 1, np.nan])
    return jax.device_get(jitted(_measure, True, 0)(family, FAMILIES[name][1], outside, jax.random.key(0)))


@every_family
def test_tails_and_density_match_mpmath(name):
    (cdf, params), (x, values, _) = FAMILIES[name], measured(name)
    inside = np.flatnonzero((x > jaxrel.family(name).support[0]) & (x < jaxrel.family(name).support[1]))
    assert inside.size >= 10
    params = {key: mp.mpf(value) for key, value in params.items()}
    with mp.workdps(260):
        for i in inside:
            at = mp.mpf(x[i])
            p, step = cdf(at, **params), abs(at) * mp.mpf(10) ** -40
            density = (cdf(at + step, **params) - p) / step
            assert values["log_cdf"][i] == pytest.approx(float(mp.log(p)), rel=1e-11, abs=0)
            assert values["log_survival"][i] == pytest.approx(float(mp.log(1 - p)), rel=1e-11, abs=0)
            assert values["log_pdf"][i] == pytest.approx(float(mp.log(density)), rel=1e-11, abs=1e-12)


@every_family
def test_quantile_is_right_to_a_few_floats_in_both_tails(name):
    (cdf, params), x = FAMILIES[name], measured(name)[0]
    params = {key: mp.mpf(value) for key, value in params.items()}
    with mp.workdps(260):
        levels = [*map(mp.mpf, LEVELS), *(1 - mp.mpf(level) for level in LEVELS)]
        for level, value in zip(levels, x[:-3], strict=True):
            slack = abs(mp.mpf(value)) * 1e-11
            assert cdf(value - slack, **params) <= level
            assert value + slack >= jaxrel.family(name).support[1] or cdf(value + slack, **params) >= level


@every_family
def test_draws_follow_the_cdf(name):
    (cdf, params), draws = FAMILIES[name], measured(name)[2]
    assert stats.kstest([float(cdf(mp.mpf(x), **params)) for x in draws], "uniform").pvalue > 1e-5


@every_family
def test_outside_the_support(name):
    values = measured(name)[1]
    np.testing.assert_array_equal(values["log_cdf"][-3:], [-np.inf, 0, np.nan])
    np.testing.assert_array_equal(values["log_survival"][-3:], [0, -np.inf, np.nan])
    np.testing.assert_array_equal(values["log_pdf"][-3:], [-np.inf, -np.inf, np.nan])


@every_family
@pytest.mark.long
def test_a_large_sample_recovers_the_parameters(name):
    fit = jaxrel.fit_sample(name, measured(name)[2])
    for parameter, truth in FAMILIES[name][1].items():
        assert abs(fit.params[parameter] - truth) < 4.5 * fit.std_errors[parameter]


@pytest.mark.parametrize(
    ("name", "scipy_law"),
    [
        ("generalized_exponential", lambda alpha, rate: stats.exponweib(alpha, 1, scale=1 / rate)),
        ("inverse_weibull", lambda shape, scale: stats.invweibull(shape, scale=scale)),
        ("rayleigh", lambda scale: stats.rayleigh(scale=scale)),
        ("inverse_rayleigh", lambda scale: stats.invweibull(2, scale=scale)),
        ("burr_xii", lambda alpha, beta: stats.burr12(beta, alpha)),
        ("burr_x", lambda alpha, rate: stats.exponweib(alpha, 2, scale=1 / rate)),
        ("lomax", lambda alpha, scale: stats.lomax(alpha, scale=scale)),
        ("gompertz", lambda alpha, rate: stats.gompertz(alpha, scale=1 / rate)),
        ("gumbel", lambda mu, scale: stats.gumbel_r(mu, scale)),
        ("beta", lambda a, b: stats.beta(a, b)),
        ("birnbaum_saunders", lambda shape, scale: stats.fatiguelife(shape, scale=scale)),
        ("log_logistic", lambda shape, scale: stats.fisk(shape, scale=scale)),
        ("exponentiated_weibull", lambda alpha, shape, scale: stats.exponweib(alpha, shape, scale=scale)),
    ],
)
def test_the_scipy_equivalents_in_the_docs(name, scipy_law):
    np.testing.assert_allclose(measured(name)[0][3:6], scipy_law(**FAMILIES[name][1]).ppf(LEVELS[3:]), rtol=1e-10)


def test_gamma_tails_over_wide_ranges():
    shape = np.repeat([1e-3, 0.5, 1.0, 8.0, 99.0, 150.0, 2e4], 7)
    x = np.maximum(shape, 0.5) * np.tile([1e-9, 0.2, 0.9, 1.0, 1.1, 2.5, 30.0], 7)
    found = jaxrel.family("gamma").log_survival(x, shape=shape, scale=1.0)
    with mp.workdps(40):
        expected = [
            mp.log1p(-mp.gammainc(a, 0, t, regularized=True)) if t < a else mp.log(mp.gammainc(a, t, regularized=True))
            for a, t in zip(shape, x, strict=True)
        ]
    np.testing.assert_allclose(found, np.array(expected, float), rtol=1e-10, atol=1e-300)


def test_an_invalid_parameter_gives_nan_and_a_misspelt_one_an_error():
    assert np.isnan(jaxrel.family("weibull").log_pdf(1.0, shape=-1.0, scale=1.0))
    with pytest.raises(jaxrel.InputError, match="Did you mean 'shape'"):
        jaxrel.family("weibull").log_pdf(1.0, shap=1.0, scale=1.0)


def test_a_shipped_family_unpickles_as_itself():
    assert pickle.loads(pickle.dumps(jaxrel.Model("chen", shared=["beta"]))) == jaxrel.Model("chen", shared=["beta"])
