"""A family with a threshold has the exponential form only if its formula has that form exactly."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxrel
from jaxrel import Family, PowerFamily

RATE_AND_MU, ABOVE = {"rate": "positive", "mu": "real"}, ("mu", math.inf)
SHAPE_AND_MU = {"shape": "positive", "mu": "positive"}
CUT_OFF = Family(
    "cut_off", RATE_AND_MU, ("mu", 100.0),
    cdf=lambda x, rate, mu: (1 - jnp.exp(-rate * (x - mu))) / (1 - jnp.exp(-rate * (100 - mu))),
)  # fmt: skip


def with_hazard(name, cumulative):
    return Family(name, RATE_AND_MU, ABOVE, cdf=lambda x, rate, mu: 1 - jnp.exp(-cumulative(x - mu, rate, mu)))


def test_an_exponential_that_is_cut_off_far_out_is_fitted_by_its_own_likelihood():
    x = stats.truncexpon(1.6, 20, 50).ppf((np.arange(60) + 0.5) / 60)
    expected = optimize.minimize_scalar(
        lambda rate: -stats.truncexpon(80 * rate, 20, 1 / rate).logpdf(x).sum(),
        bounds=(1e-4, 1),
        options={"xatol": 1e-10},
    ).x
    assert jaxrel.fit_sample(CUT_OFF, x, known={"mu": 20}).params["rate"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "family",
    [
        with_hazard("wear far out", lambda t, rate, mu: rate * t + (t / 1e4) ** 4),
        with_hazard("a later step", lambda t, rate, mu: rate * (t + jnp.maximum(t - 500, 0))),
        with_hazard("a capped rate", lambda t, rate, mu: jnp.minimum(rate, 50) * t),
        with_hazard("a slight extra rate", lambda t, rate, mu: (rate + 1e-9) * t),
        with_hazard("a rate that feels the threshold", lambda t, rate, mu: rate * (1 + (mu / 1e4) ** 2) * t),
        Family(
            "tapered", SHAPE_AND_MU, ABOVE, survival=lambda x, shape, mu: (mu / x) ** shape * jnp.exp((mu - x) / 1e15)
        ),
        jaxrel.shifted(
            Family("worn", {"rate": "positive"}, cdf=lambda x, rate: 1 - jnp.exp(-rate * x - (x / 1e4) ** 4))
        ),
    ],
    ids=lambda family: family.name,
)
def test_a_near_miss_has_no_form(family):
    assert family._jumps == (True, False)
    assert (family._exponential_form, family._power) == (None, None)


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        (with_hazard("by its mean", lambda t, rate, mu: t / rate), (False, False, "rate", -1)),
        (
            Family("pareto", SHAPE_AND_MU, ABOVE, cdf=lambda x, shape, mu: 1 - mu**shape / x**shape),
            (False, True, "shape", 1),
        ),
        (
            Family("power", SHAPE_AND_MU, (0, "mu"), cdf=lambda x, shape, mu: (x / mu) ** shape),
            (True, True, "shape", 1),
        ),
        (PowerFamily("declared", RATE_AND_MU, ABOVE, baseline=lambda x, mu: x - mu), (False, False, "rate", 1)),
        (jaxrel.shifted(Family("own", {"a": "positive"}, cdf=lambda x, a: -jnp.expm1(-a * x))), (False, False, "a", 1)),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_the_true_form_is_found_however_it_is_typed(family, expected):
    assert family._exponential_form[1:5] == expected


def test_an_end_that_only_nearly_is_a_parameter_or_a_constant_is_neither():
    def support(mu, rate):
        return jnp.maximum(mu, -50), jnp.minimum(100, 1e6 / rate)

    lower, upper = Family("f", RATE_AND_MU, support, cdf=lambda x, rate, mu: x)._moving_ends
    assert (lower.moves_with, lower.is_parameter, upper.moves_with) == (("mu",), False, ("rate",))


@pytest.mark.parametrize("power", [2, 4, 8])
def test_a_quantile_is_found_across_many_decades(power):
    family = with_hazard("wearing", lambda t, rate, mu: rate * t + (t / 1e4) ** power)
    expected = 0.3 + optimize.brentq(lambda t: t + (t / 1e4) ** power - math.log(2), 0, 1, xtol=1e-14)
    assert float(family.quantile(0.5, rate=1.0, mu=0.3)) == pytest.approx(expected, rel=1e-9)
