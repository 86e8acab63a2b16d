"""Repeated loads, against integrals of G^n by SciPy."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxrel
from jaxrel import MLE, Conditional, InputError, Model, OrderStatistics, Repeated, SOutOfK
from jaxrel._numerics.derivatives import derivatives
from jaxrel._runtime.settings import numpy_promotion
from jaxrel._systems.padded import ADAPTIVE, TRAPEZOID, padded_system

MODEL = Model(strength="weibull", stress="normal")
PARAMS = {"strength.shape": 9.0, "strength.scale": 80.0, "stress.mu": 25.0, "stress.sigma": 4.0}
WEIBULL, NORMAL, SYSTEM = stats.weibull_min(9, scale=80), stats.norm(25, 4), SOutOfK(4, 6)


def mean_under_the_largest(function, stress, loads, above=-np.inf):
    """Over t, with G^n = exp(-exp(-t)), so that the integrand is alike for every n."""

    def integrand(t):
        load = stress.isf(-math.expm1(-math.exp(-t) / loads) * stress.sf(above))
        return function(load) * math.exp(-t - math.exp(-t))

    return integrate.quad(integrand, -3.6, 150, points=[-2, 0, 3, 10, 30, 60], epsabs=0, epsrel=1e-11, limit=400)[0]


def four_of_six_fail(load, strength=WEIBULL):
    return stats.binom.sf(2, 6, strength.cdf(load))


@pytest.mark.parametrize("rule", [TRAPEZOID, ADAPTIVE])
def test_either_rule_is_right_for_any_count_with_one_program(rule):
    traces = []

    @jax.jit
    @numpy_promotion()
    def log_odds(system):
        traces.append(1)
        return MODEL._joint.log_odds(PARAMS, system)

    for loads in (2, 50, 10**4, 10**8, 10**12):
        found = special.expit(-float(log_odds(padded_system(Repeated(SYSTEM, loads), rule))))
        assert found == pytest.approx(mean_under_the_largest(four_of_six_fail, NORMAL, loads), rel=1e-7, abs=0)
    assert len(traces) == 1


def test_a_power_family_loses_its_closed_form_and_keeps_its_value():
    """Under one load rate, a lone exponential strength outlasts n loads with the chance 1 / (n + 1)."""
    model, params = Model("exponential"), {"strength.rate": 3.0, "stress.rate": 3.0}
    for loads in (1, 7, 10**12):
        assert model.reliability(params, Repeated(SOutOfK(1, 1), loads)) == pytest.approx(
            1 / (loads + 1), rel=1e-7, abs=0
        )
    twice = Repeated(Repeated(SOutOfK(1, 1), 10), 5)
    assert model.reliability(params, twice) == pytest.approx(1 / 51, rel=1e-7, abs=0)


class Cascade(jaxrel.CustomSystem):
    def holds(self, stress, laws):
        law = laws["strength"]
        return law.survival(stress) + law.cdf(stress) * law.survival(stress / 2)

    def fails(self, stress, laws):
        return laws["strength"].cdf(stress) * laws["strength"].cdf(stress / 2)


TYPED_GUMBEL = jaxrel.Family("typed", {"m": "real"}, "real", cdf=lambda x, m: jnp.exp(-jnp.exp(-(x - m) / 1.5)))
STRENGTH = {"strength.shape": 9.0, "strength.scale": 80.0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "params", "system", "fails", "stress", "above"),
    [
        (MODEL, PARAMS, Cascade(), lambda y: WEIBULL.cdf(y) * WEIBULL.cdf(y / 2), NORMAL, -np.inf),
        (
            MODEL,
            PARAMS,
            jaxrel.Coherent(paths=[[1, 2], [1, 3]]),
            lambda y: WEIBULL.cdf(y) + WEIBULL.sf(y) * WEIBULL.cdf(y) ** 2,
            NORMAL,
            -np.inf,
        ),
        (
            MODEL,
            PARAMS,
            Conditional(SYSTEM, 45, 30),
            lambda y: stats.binom.sf(2, 6, max(1 - WEIBULL.sf(y) / WEIBULL.sf(45), 0)),
            NORMAL,
            30,
        ),
        (
            Model(strength="weibull", stress=TYPED_GUMBEL),
            STRENGTH | {"stress.m": 20.0},
            SYSTEM,
            four_of_six_fail,
            stats.gumbel_r(20, 1.5),
            -np.inf,
        ),
        (
            Model(strength="weibull", stress="shifted_weibull"),
            STRENGTH | {"stress.shape": 0.8, "stress.scale": 0.5, "stress.threshold": 20.0},
            SYSTEM,
            four_of_six_fail,
            stats.weibull_min(0.8, 20, 0.5),
            -np.inf,
        ),
    ],
    ids=["own system", "network", "conditional", "typed stress", "threshold"],
)
def test_any_system_and_any_stress(model, params, system, fails, stress, above):
    for loads in (1000, 10**12):
        expected = mean_under_the_largest(fails, stress, loads, above)
        assert model.failure_probability(params, Repeated(system, loads)) == pytest.approx(expected, rel=2e-6, abs=0)


@pytest.mark.slow
def test_it_agrees_with_the_order_statistic_and_so_do_its_derivatives():
    def series(system):
        padded = padded_system(system, TRAPEZOID)
        with numpy_promotion():
            vector = np.array(list(PARAMS.values()))
            return jax.jit(
                lambda at: derivatives(
                    lambda v: MODEL._joint.log_odds(MODEL._joint.values_from_vector(v), padded), at, 2
                )
            )(vector)

    pairs = zip(series(Repeated(SYSTEM, 40)), series(OrderStatistics(stress=(40, 40), strength=(3, 6))), strict=True)
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.slow
def test_r_star_at_a_million_million_loads():
    rng = np.random.default_rng(0)
    fit = jaxrel.fit(MODEL, jaxrel.Data(WEIBULL.rvs(24, random_state=rng), NORMAL.rvs(30, random_state=rng)))
    found = fit.estimate(Repeated(SYSTEM, 1e12), MLE("rstar"))
    strength = stats.weibull_min(fit.params["strength.shape"], scale=fit.params["strength.scale"])
    stress = stats.norm(fit.params["stress.mu"], fit.params["stress.sigma"])
    expected = mean_under_the_largest(lambda y: four_of_six_fail(y, strength), stress, 1e12)
    assert found.failure_probability == pytest.approx(expected, rel=1e-7, abs=0)
    assert 0 < found.failure_lower < found.failure_probability < found.failure_upper < 1


def test_what_is_refused():
    for loads, message in ((0, "at least 1"), (2.5, "whole number"), (1e13, "at most 1,000,000,000,000")):
        with pytest.raises(InputError, match=message):
            Repeated(SYSTEM, loads)
    with pytest.raises(InputError, match="loads in all"):
        Repeated(Repeated(SYSTEM, 10**7), 10**7)
    with pytest.raises(InputError, match="takes a system"):
        Conditional(Repeated(Conditional(SYSTEM, 1), 5), 2)
    fit = jaxrel.fit(Model("chen", known={"beta": 0.25}), jaxrel.datasets.load("musa"))
    for method, message in ((jaxrel.UMVUE(), "a single load"), (jaxrel.Nonparametric(), "OrderStatistics")):
        with pytest.raises(InputError, match=message):
            fit.estimate(Repeated(SYSTEM, 3), method)
