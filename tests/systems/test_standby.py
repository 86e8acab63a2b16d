"""A system of the user's that integrates over a law's density or quantiles."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel
from jaxrel import Model

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
SHARES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


class ByDensity(jaxrel.CustomSystem):
    def holds(self, stress, laws):
        law, first = laws["strength"], stress * SHARES
        return law.survival(stress) + stress * WEIGHTS @ (law.pdf(first) * law.survival(stress - first))


class ByQuantile(jaxrel.CustomSystem):
    def holds(self, stress, laws):
        law = laws["strength"]
        first = law.quantile(law.cdf(stress) * SHARES)
        return law.survival(stress) + law.cdf(stress) * WEIGHTS @ law.survival(stress - first)


@pytest.mark.slow
def test_two_exponential_strengths_in_cold_standby_add_up_to_a_gamma():
    model = Model("exponential")
    value, slope = jax.value_and_grad(
        lambda a: model.reliability({"strength.rate": a, "stress.rate": 3.0}, ByDensity())
    )(2.0)
    assert [value, slope] == pytest.approx([1 - (2 / 5) ** 2, -2 * 2 * 3 / 5**3], rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("system", [ByDensity(), ByQuantile()], ids=["pdf", "quantile"])
def test_so_it_is_estimated_in_a_typed_family(system):
    typed = jaxrel.Family("typed", {"a": "positive"}, cdf=lambda x, a: 1 - jnp.exp(-a * x) / (1 + x))
    fit = jaxrel.fit(Model(typed, stress=0.7), jaxrel.Data([0.2, 0.5, 0.9, 1.4, 2.2]))

    def reliability(a):
        def joint(x):
            return np.exp(-0.7 * a) * (a + 1 / (1 + x)) / (1 + x) / (1.7 - x)

        return np.exp(-0.7 * a) / 1.7 + integrate.quad(joint, 0, 0.7)[0]

    a, found = fit.params["strength.a"], fit.estimate(system, jaxrel.MLE("logit"))
    slope = (reliability(a + 1e-5) - reliability(a - 1e-5)) / 2e-5
    assert [found.value, found.std_error] == pytest.approx(
        [reliability(a), -slope * fit.std_errors["strength.a"]], rel=1e-7
    )


def test_beyond_the_support_at_the_ends_and_above_a_threshold():
    x, p, law = np.array([-1.0, 0, 0.3, 0.9, 1e300]), np.array([0.0, 0.4, 1]), stats.weibull_min(2.5, scale=2)

    class Reads(jaxrel.CustomSystem):
        def holds(self, stress, laws):
            return jnp.sum(laws["strength"].pdf(x)) + jnp.sum(laws["strength"].cdf(laws["strength"].quantile(p))) / 10

    model, params = Model("weibull", stress=1.0), {"strength.shape": 2.5, "strength.scale": 2.0}
    assert model.reliability(params, Reads()) == pytest.approx(law.pdf([0.3, 0.9]).sum() + 0.14)
    value, slopes = jax.value_and_grad(model.reliability)(params, jaxrel.Conditional(Reads(), 0.5))
    assert value == pytest.approx(law.pdf(0.9) / law.sf(0.5) + 0.14)
    assert np.isfinite(list(slopes.values())).all()
