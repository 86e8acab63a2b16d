"""The families that the five papers compare with or cite. docs/families.md gives each one's CDF."""

import math

import jax.numpy as jnp
from jax import Array

from .._numerics.logspace import log1mexp_exp, log_expm1_exp, log_neg_log1mexp_exp, log_softplus, softplus
from .._numerics.special import gamma_tails, lindley_tails, log_gamma_kernel
from .base import HAS_A_LIMITING_FAMILY, HAS_SEVERAL_PEAKS
from .general import Family, family_of_tails
from .power import PowerFamily
from .standard import positive


def _log_logistic_density(log_x: Array, shape: Array, scale: Array) -> Array:
    t = shape * (log_x - jnp.log(scale))
    return jnp.log(shape) - log_x - softplus(t) - softplus(-t)


def _weibull_log_slope(log_x: Array, shape: Array | float, log_scale: Array) -> Array:
    """log |dH/dx| for H = -log(1 - exp(-(x / scale)^shape))."""
    log_t = shape * (log_x - log_scale)
    return jnp.log(jnp.abs(shape)) + log_t - log_x - log_expm1_exp(log_t)


FAMILIES = (
    PowerFamily(
        "inverse_weibull",
        positive("shape", "scale"),
        kind="reversed_hazards",
        power="scale",
        exponent=lambda baseline: baseline["shape"],
        log_baseline=lambda log_x, shape: -shape * log_x,
        log_derivative=lambda log_x, shape: jnp.log(shape) - (shape + 1) * log_x,
        inverse=lambda log_h, shape: {"log_x": -log_h / shape},
    ),
    PowerFamily(
        "rayleigh",
        positive("scale"),
        exponent=-2,
        log_baseline=lambda log_x: 2 * log_x - math.log(2),
        log_derivative=lambda log_x: log_x,
        inverse=lambda log_h: {"log_x": (log_h + math.log(2)) / 2},
    ),
    PowerFamily(
        "inverse_rayleigh",
        positive("scale"),
        kind="reversed_hazards",
        exponent=2,
        log_baseline=lambda log_x: -2 * log_x,
        log_derivative=lambda log_x: math.log(2) - 3 * log_x,
        inverse=lambda log_h: {"log_x": -log_h / 2},
    ),
    PowerFamily(
        "burr_xii",
        positive("alpha", "beta"),
        baseline=lambda log_x, beta: softplus(beta * log_x),
        log_baseline=lambda log_x, beta: log_softplus(beta * log_x),
        log_derivative=lambda log_x, beta: jnp.log(beta) - log_x - softplus(-beta * log_x),
        inverse=lambda log_h, beta: {"log_x": log_expm1_exp(log_h) / beta},
    )._known_as(HAS_SEVERAL_PEAKS),
    PowerFamily(
        "burr_x",
        positive("alpha", "rate"),
        kind="reversed_hazards",
        baseline=lambda log_x, rate: -log1mexp_exp(2 * (log_x + jnp.log(rate))),
        log_baseline=lambda log_x, rate: log_neg_log1mexp_exp(2 * (log_x + jnp.log(rate))),
        log_derivative=lambda log_x, rate: _weibull_log_slope(log_x, 2.0, -jnp.log(rate)),
        inverse=lambda log_h, rate: {"log_x": log_neg_log1mexp_exp(log_h) / 2 - jnp.log(rate)},
    ),
    PowerFamily(
        "lomax",
        positive("alpha", "scale"),
        baseline=lambda log_x, scale: softplus(log_x - jnp.log(scale)),
        log_baseline=lambda log_x, scale: log_softplus(log_x - jnp.log(scale)),
        log_derivative=lambda log_x, scale: -jnp.log(scale) - softplus(log_x - jnp.log(scale)),
        inverse=lambda log_h, scale: {"log_x": log_expm1_exp(log_h) + jnp.log(scale)},
    )._known_as(HAS_SEVERAL_PEAKS._replace(has_density_at_zero=True)),
    PowerFamily(
        "gompertz",
        positive("alpha", "rate"),
        baseline=lambda x, rate: jnp.expm1(rate * x),
        log_baseline=lambda log_x, rate: log_expm1_exp(jnp.log(rate) + log_x),
        log_derivative=lambda x, rate: jnp.log(rate) + rate * x,
        inverse=lambda h, rate: jnp.log1p(h) / rate,
    )._known_as(HAS_A_LIMITING_FAMILY._replace(has_density_at_zero=True)),
    PowerFamily(
        "kumaraswamy",
        positive("alpha", "beta"),
        support="unit",
        baseline=lambda log_x, beta: -log1mexp_exp(jnp.log(beta) + jnp.log(-log_x)),
        log_baseline=lambda log_x, beta: log_neg_log1mexp_exp(jnp.log(beta) + jnp.log(-log_x)),
        log_derivative=lambda log_x, beta: jnp.log(beta) - log_x - log_expm1_exp(jnp.log(beta) + jnp.log(-log_x)),
        inverse=lambda log_h, beta: {"log_x": -jnp.exp(log_neg_log1mexp_exp(log_h)) / beta},
    ),
    PowerFamily(
        "unit_gompertz",
        positive("alpha", "beta"),
        support="unit",
        kind="reversed_hazards",
        baseline=lambda log_x, beta: jnp.expm1(-beta * log_x),
        log_derivative=lambda log_x, beta: jnp.log(beta) - (beta + 1) * log_x,
        inverse=lambda h, beta: {"log_x": -jnp.log1p(h) / beta},
    )._known_as(HAS_A_LIMITING_FAMILY),
    Family(
        "log_logistic",
        positive("shape", "scale"),
        shared=["shape"],
        log_cdf=lambda log_x, shape, scale: -softplus(shape * (jnp.log(scale) - log_x)),
        log_survival=lambda log_x, shape, scale: -softplus(shape * (log_x - jnp.log(scale))),
        log_pdf=_log_logistic_density,
        quantile=lambda log_p, log_q, shape, scale: {"log_x": jnp.log(scale) + (log_p - log_q) / shape},
    ),
    PowerFamily(
        "exponentiated_weibull",
        positive("alpha", "shape", "scale"),
        kind="reversed_hazards",
        baseline=lambda log_x, shape, scale: -log1mexp_exp(shape * (log_x - jnp.log(scale))),
        log_baseline=lambda log_x, shape, scale: log_neg_log1mexp_exp(shape * (log_x - jnp.log(scale))),
        log_derivative=lambda log_x, shape, scale: _weibull_log_slope(log_x, shape, jnp.log(scale)),
        inverse=lambda log_h, shape, scale: {"log_x": log_neg_log1mexp_exp(log_h) / shape + jnp.log(scale)},
    )._known_as(HAS_SEVERAL_PEAKS),
    PowerFamily(
        "generalized_inverted_exponential",
        positive("alpha", "scale"),
        baseline=lambda log_x, scale: -log1mexp_exp(jnp.log(scale) - log_x),
        log_baseline=lambda log_x, scale: log_neg_log1mexp_exp(jnp.log(scale) - log_x),
        log_derivative=lambda log_x, scale: jnp.log(scale) - 2 * log_x - log_expm1_exp(jnp.log(scale) - log_x),
        inverse=lambda log_h, scale: {"log_x": jnp.log(scale) - log_neg_log1mexp_exp(log_h)},
    ),
    family_of_tails(
        "unit_gamma",
        positive("shape", "rate"),
        support="unit",
        tails=lambda log_x, shape, rate: gamma_tails(shape, jnp.log(-rate * log_x))[::-1],
        log_pdf=lambda log_x, shape, rate: log_gamma_kernel(shape, jnp.log(-rate * log_x)) - jnp.log(-log_x) - log_x,
    ),
    family_of_tails(
        "log_lindley",
        positive("sigma", "lam"),
        support="unit",
        tails=lambda log_x, sigma, lam: lindley_tails(-sigma * log_x, lam * sigma)[::-1],
        log_pdf=lambda log_x, sigma, lam: (
            2 * jnp.log(sigma) - jnp.log1p(lam * sigma) + jnp.log(lam - log_x) + (sigma - 1) * log_x
        ),
    )._known_as(HAS_SEVERAL_PEAKS),
)
