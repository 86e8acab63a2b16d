"""The Pareto and extreme-value families. docs/families.md gives each one's CDF."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.logspace import log1mexp, log1mexp_exp
from .base import HAS_A_LIMITING_FAMILY, End
from .general import Family, family_of_tails
from .moving import MovingSupport
from .power_form import ExponentialForm
from .standard import positive

_SMALL = 0.05  # Below this the ratios are summed as series, since their derivatives would cancel.
_POWERS = np.arange(16, -1, -1)
_OF_THREE = {"mu": "real", "scale": "positive", "shape": "real"}
_BY_ALL = End(tuple(_OF_THREE))


def _ratio(function: Array, u: Array, coefficients: np.ndarray) -> Array:
    """function / u, where `function` vanishes with u, and that ratio has this series."""
    is_small = jnp.abs(u) < _SMALL
    small, series = jnp.where(is_small, u, 0.0), coefficients[0]
    for coefficient in coefficients[1:]:
        series = series * small + coefficient
    return jnp.where(is_small, series, function / jnp.where(is_small, 1.0, u))


def _reduced(x: Array, mu: Array, scale: Array, shape: Array) -> Array:
    """log(1 + shape z) / shape for the standardised value z, which is z itself at a shape of 0."""
    z = (x - mu) / scale
    u = jnp.maximum(shape * z, jnp.finfo(z.dtype).eps - 1)
    return z * _ratio(jnp.log1p(u), u, (-1.0) ** _POWERS / (_POWERS + 1))


def _from_reduced(t: Array, mu: Array, scale: Array, shape: Array) -> Array:
    factorials = np.array([float(math.factorial(power + 1)) for power in _POWERS])
    return mu + scale * t * _ratio(jnp.expm1(shape * t), shape * t, 1 / factorials)


def _end(is_there: Array, mu: Array, scale: Array, shape: Array, otherwise: float) -> Array:
    return jnp.where(is_there, mu - scale / jnp.where(is_there, shape, 1.0), otherwise)


def log_depth_of(log_p: Array, log_q: Array) -> Array:
    """log(-log p). Where q is tiny that is log q, and -log p may have underflowed."""
    far = log_q < -36
    return jnp.where(far, log_q, jnp.log(-jnp.where(far, -1.0, log_p)))


def _gev_tails(x: Array, mu: Array, scale: Array, shape: Array) -> tuple[Array, Array]:
    t = _reduced(x, mu, scale, shape)
    return -jnp.exp(-t), log1mexp_exp(-t)


def _log_gev_density(x: Array, mu: Array, scale: Array, shape: Array) -> Array:
    t = _reduced(x, mu, scale, shape)
    return -(1 + shape) * t - jnp.exp(-t) - jnp.log(scale)


def _exponential_tails(t: Array) -> tuple[Array, Array]:
    return log1mexp(-t), -t


FAMILIES = (
    Family(
        "gumbel_min",
        {"mu": "real", "scale": "positive"},
        support="real",
        log_cdf=lambda x, mu, scale: log1mexp_exp((x - mu) / scale),
        log_survival=lambda x, mu, scale: -jnp.exp((x - mu) / scale),
        log_pdf=lambda x, mu, scale: (x - mu) / scale - jnp.exp((x - mu) / scale) - jnp.log(scale),
        quantile=lambda log_p, log_q, mu, scale: mu + scale * log_depth_of(log_q, log_p),
    ),
    MovingSupport(
        family_of_tails(
            "gev",
            _OF_THREE,
            support="real",
            tails=_gev_tails,
            log_pdf=_log_gev_density,
            quantile=lambda log_p, log_q, mu, scale, shape: _from_reduced(
                -log_depth_of(log_p, log_q), mu, scale, shape
            ),
        ),
        lambda own: (_end(own["shape"] > 0, **own, otherwise=-np.inf), _end(own["shape"] < 0, **own, otherwise=np.inf)),
        (_BY_ALL, _BY_ALL),
    )
    ._with_ends_known((False, False))
    ._known_as(HAS_A_LIMITING_FAMILY),
    MovingSupport(
        family_of_tails(
            "pareto",
            positive("shape", "scale"),
            tails=lambda x, shape, scale: _exponential_tails(shape * jnp.log1p((x - scale) / scale)),
            log_pdf=lambda log_x, shape, scale: jnp.log(shape) + shape * (jnp.log(scale) - log_x) - log_x,
            quantile=lambda log_q, shape, scale: scale * jnp.exp(-log_q / shape),
        ),
        lambda own: (own["scale"], np.inf),
        (End(("scale",), is_parameter=True, is_finite=True), End()),
    )
    ._with_ends_known((True, False), ExponentialForm("scale", is_upper=False, is_log=True, power="shape"))
    ._known_as(HAS_A_LIMITING_FAMILY),
    MovingSupport(
        family_of_tails(
            "generalized_pareto",
            _OF_THREE,
            support="real",
            tails=lambda x, mu, scale, shape: _exponential_tails(_reduced(x, mu, scale, shape)),
            log_pdf=lambda x, mu, scale, shape: -(1 + shape) * _reduced(x, mu, scale, shape) - jnp.log(scale),
            quantile=lambda log_q, mu, scale, shape: _from_reduced(-log_q, mu, scale, shape),
        ),
        lambda own: (own["mu"], _end(own["shape"] < 0, **own, otherwise=np.inf)),
        (End(("mu",), is_parameter=True, is_finite=True), _BY_ALL),
    )
    ._with_ends_known((True, False))
    ._known_as(HAS_A_LIMITING_FAMILY),
)
