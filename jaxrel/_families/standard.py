"""The families of the five papers, and the everyday ones."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.logspace import log1mexp, log1mexp_exp, log_expm1_exp, log_neg_log1mexp_exp
from .._numerics.special import (
    gamma_tails,
    log_gamma_kernel,
    normal_chances,
    normal_quantile,
    normal_tails,
    rough_log_gamma_quantile,
)
from .._numerics.variates import log_gamma_as_in_jax
from .base import REGULAR
from .general import family_of_tails
from .power import PowerFamily

_NORMAL = REGULAR._replace(location_and_scale="normal")


def positive(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "positive")


def _log_normal_density(x: Array, mu: Array, sigma: Array) -> Array:
    return -(((x - mu) / sigma) ** 2) / 2 - jnp.log(sigma) - math.log(2 * math.pi) / 2


def _sample_gamma(key: Array, size: tuple[int, ...], shape: Array, scale: Array) -> dict[str, Any]:
    return {"log_x": log_gamma_as_in_jax(key, shape, size) + jnp.log(scale)}


FAMILIES = (
    PowerFamily(
        "exponential",
        positive("rate"),
        baseline=lambda x: x,
        log_baseline=lambda log_x: log_x,
        log_derivative=lambda x: 0.0,
        inverse=lambda h: h,
    )._known_as(REGULAR._replace(has_density_at_zero=True)),
    PowerFamily(
        "chen",
        positive("alpha", "beta"),
        baseline=lambda log_x, beta: jnp.expm1(jnp.exp(beta * log_x)),
        log_baseline=lambda log_x, beta: log_expm1_exp(beta * log_x),
        log_derivative=lambda log_x, beta: jnp.log(beta) + (beta - 1) * log_x + jnp.exp(beta * log_x),
        inverse=lambda h, beta: {"log_x": jnp.log(jnp.log1p(h)) / beta},
    ),
    PowerFamily(
        "generalized_exponential",
        positive("alpha", "rate"),
        kind="reversed_hazards",
        baseline=lambda log_x, rate: -log1mexp_exp(jnp.log(rate) + log_x),
        log_baseline=lambda log_x, rate: log_neg_log1mexp_exp(jnp.log(rate) + log_x),
        log_derivative=lambda log_x, rate: jnp.log(rate) - log_expm1_exp(jnp.log(rate) + log_x),
        inverse=lambda h, rate: {
            "log_x": jnp.where(h > 36, -h, jnp.log(-log1mexp(-jnp.minimum(h, 37)))) - jnp.log(rate)
        },
    ),
    PowerFamily(
        "unit_weibull",
        positive("alpha", "beta"),
        support="unit",
        kind="reversed_hazards",
        log_baseline=lambda log_x, beta: beta * jnp.log(-log_x),
        log_derivative=lambda log_x, beta: jnp.log(beta) + (beta - 1) * jnp.log(-log_x) - log_x,
        inverse=lambda log_h, beta: {"log_x": -jnp.exp(log_h / beta)},
    ),
    PowerFamily(
        "weibull",
        positive("shape", "scale"),
        power="scale",
        exponent=lambda baseline: -baseline["shape"],
        log_baseline=lambda log_x, shape: shape * log_x,
        log_derivative=lambda log_x, shape: jnp.log(shape) + (shape - 1) * log_x,
        inverse=lambda log_h, shape: {"log_x": log_h / shape},
    )._known_as(REGULAR._replace(location_and_scale="extreme value")),
    family_of_tails(
        "normal",
        {"mu": "real", "sigma": "positive"},
        support="real",
        tails=lambda x, mu, sigma: normal_tails((x - mu) / sigma),
        log_pdf=_log_normal_density,
        quantile=lambda log_p, log_q, mu, sigma: mu + sigma * normal_quantile(log_p, log_q),
        sample=lambda key, size, mu, sigma: mu + sigma * jax.random.normal(key, size),
    )
    ._known_as(_NORMAL)
    ._with_shortcuts(lambda z, mu, sigma: mu + sigma * z, lambda x, mu, sigma: normal_chances((x - mu) / sigma)),
    family_of_tails(
        "lognormal",
        {"mu": "real", "sigma": "positive"},
        tails=lambda log_x, mu, sigma: normal_tails((log_x - mu) / sigma),
        log_pdf=lambda log_x, mu, sigma: _log_normal_density(log_x, mu, sigma) - log_x,
        quantile=lambda log_p, log_q, mu, sigma: {"log_x": mu + sigma * normal_quantile(log_p, log_q)},
        sample=lambda key, size, mu, sigma: {"log_x": mu + sigma * jax.random.normal(key, size)},
    )
    ._known_as(_NORMAL)
    ._with_shortcuts(
        lambda z, mu, sigma: {"log_x": mu + sigma * z}, lambda log_x, mu, sigma: normal_chances((log_x - mu) / sigma)
    ),
    family_of_tails(
        "gamma",
        positive("shape", "scale"),
        tails=lambda log_x, shape, scale: gamma_tails(shape, log_x - jnp.log(scale)),
        log_pdf=lambda log_x, shape, scale: log_gamma_kernel(shape, log_x - jnp.log(scale)) - log_x,
        sample=_sample_gamma,
    )._with_shortcuts(
        lambda z, log_p, shape, scale: {"log_x": rough_log_gamma_quantile(shape, z, log_p) + jnp.log(scale)}
    ),
)
