"""Further families of the literature. `compare` tries them when asked to. docs/families.md gives each one's CDF."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from .._numerics.beta import beta_tails
from .._numerics.logspace import log1mexp, log1mexp_exp, log_expm1_exp, log_neg_log1mexp_exp, log_softplus, softplus
from .._numerics.special import lindley_tails, normal_chances, normal_quantile, normal_tails
from .base import HAS_A_LIMITING_FAMILY, REGULAR
from .extreme import log_depth_of
from .general import Family, family_of_tails
from .power import PowerFamily
from .standard import positive


def _fatigue_score(log_x: Array, shape: Array, scale: Array) -> Array:
    return 2 * jnp.sinh((log_x - jnp.log(scale)) / 2) / shape


def _log_fatigue_density(log_x: Array, shape: Array, scale: Array) -> Array:
    t = log_x - jnp.log(scale)
    log_slope = softplus(t) - t / 2 - jnp.log(2 * shape) - log_x
    return log_slope - (_fatigue_score(log_x, shape, scale) ** 2 + math.log(2 * math.pi)) / 2


def _fatigue_quantile(z: Array, shape: Array, scale: Array) -> dict[str, Array]:
    return {"log_x": jnp.log(scale) + 2 * jnp.arcsinh(shape * z / 2)}


def _lindley_tails(log_x: Array, rate: Array) -> tuple[Array, Array]:
    return lindley_tails(rate * jnp.exp(jnp.minimum(log_x, 600)), rate)


def _log_lindley_density(log_x: Array, rate: Array) -> Array:
    return 2 * jnp.log(rate) - jnp.log1p(rate) + softplus(log_x) - rate * jnp.exp(log_x)


def _topp_leone_baseline(log_x: Array, log1m_x: Array) -> Array:
    """-log(x (2 - x)), which is -log(1 - (1 - x)^2)."""
    low = log_x < log1m_x
    return jnp.where(low, -log_x - softplus(log1m_x), -log1mexp(2 * jnp.where(low, -1.0, log1m_x)))


def _topp_leone_inverse(h: Array) -> dict[str, Array]:
    log1m_x = log1mexp(-h) / 2
    return {"log_x": jnp.where(h > 1, -h - softplus(log1m_x), log1mexp(jnp.minimum(log1m_x, -0.1)))}


def _log_pareto_hazard(log_x: Array, shape: Array) -> Array:
    return jnp.log(shape) + log_softplus(log_x)


FAMILIES = (
    Family(
        "gumbel",
        {"mu": "real", "scale": "positive"},
        support="real",
        log_cdf=lambda x, mu, scale: -jnp.exp((mu - x) / scale),
        log_survival=lambda x, mu, scale: log1mexp_exp((mu - x) / scale),
        log_pdf=lambda x, mu, scale: (mu - x) / scale - jnp.exp((mu - x) / scale) - jnp.log(scale),
        quantile=lambda log_p, log_q, mu, scale: mu - scale * log_depth_of(log_p, log_q),
    ),
    family_of_tails(
        "beta",
        positive("a", "b"),
        support="unit",
        tails=lambda log_x, log1m_x, a, b: beta_tails(a, b, log_x - log1m_x),
        log_pdf=lambda log_x, log1m_x, a, b: (
            (a - 1) * log_x + (b - 1) * log1m_x + gammaln(a + b) - gammaln(a) - gammaln(b)
        ),
    ),
    family_of_tails(
        "birnbaum_saunders",
        positive("shape", "scale"),
        tails=lambda log_x, shape, scale: normal_tails(_fatigue_score(log_x, shape, scale)),
        log_pdf=_log_fatigue_density,
        quantile=lambda log_p, log_q, shape, scale: _fatigue_quantile(normal_quantile(log_p, log_q), shape, scale),
    )
    ._known_as(HAS_A_LIMITING_FAMILY)
    ._with_shortcuts(
        _fatigue_quantile, lambda log_x, shape, scale: normal_chances(_fatigue_score(log_x, shape, scale))
    ),
    family_of_tails(
        "lindley",
        positive("rate"),
        tails=lambda log_x, rate: _lindley_tails(log_x, rate),
        log_pdf=_log_lindley_density,
    )._known_as(REGULAR._replace(has_density_at_zero=True)),
    family_of_tails(
        "power_lindley",
        positive("shape", "rate"),
        shared=["shape"],
        tails=lambda log_x, shape, rate: _lindley_tails(shape * log_x, rate),
        log_pdf=lambda log_x, shape, rate: (
            _log_lindley_density(shape * log_x, rate) + jnp.log(shape) + (shape - 1) * log_x
        ),
    ),
    PowerFamily(
        "topp_leone",
        positive("alpha"),
        support="unit",
        kind="reversed_hazards",
        baseline=_topp_leone_baseline,
        log_derivative=lambda log_x, log1m_x: math.log(2) + log1m_x - log_x - softplus(log1m_x),
        inverse=_topp_leone_inverse,
    ),
    PowerFamily(
        "exponentiated_pareto",
        positive("alpha", "shape"),
        kind="reversed_hazards",
        baseline=lambda log_x, shape: -log1mexp_exp(_log_pareto_hazard(log_x, shape)),
        log_baseline=lambda log_x, shape: log_neg_log1mexp_exp(_log_pareto_hazard(log_x, shape)),
        log_derivative=lambda log_x, shape: (
            jnp.log(shape) - softplus(log_x) - log_expm1_exp(_log_pareto_hazard(log_x, shape))
        ),
        inverse=lambda log_h, shape: {"log_x": log_expm1_exp(log_neg_log1mexp_exp(log_h) - jnp.log(shape))},
    ),
    PowerFamily(
        "inverted_exponentiated_rayleigh",
        positive("alpha", "lam"),
        baseline=lambda log_x, lam: -log1mexp_exp(jnp.log(lam) - 2 * log_x),
        log_baseline=lambda log_x, lam: log_neg_log1mexp_exp(jnp.log(lam) - 2 * log_x),
        log_derivative=lambda log_x, lam: jnp.log(2 * lam) - 3 * log_x - log_expm1_exp(jnp.log(lam) - 2 * log_x),
        inverse=lambda log_h, lam: {"log_x": (jnp.log(lam) - log_neg_log1mexp_exp(log_h)) / 2},
    ),
    PowerFamily(
        "modified_weibull",
        positive("alpha", "shape", "rate"),
        log_baseline=lambda x, log_x, shape, rate: shape * log_x + rate * x,
        log_derivative=lambda x, log_x, shape, rate: jnp.log(shape + rate * x) + (shape - 1) * log_x + rate * x,
    )._known_as(HAS_A_LIMITING_FAMILY),
)
