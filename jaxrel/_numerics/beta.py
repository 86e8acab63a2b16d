"""Tails of the beta law, in logs, with derivatives of every order in every argument.

On the logit scale t the density is exp(a t - (a + b) softplus(t)) / B(a, b), which is log-concave. The nearer tail is a
series up to where that converges fast, and a fixed-node integral from there on.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from .._runtime.settings import numpy_promotion
from .logspace import LOG_ZERO, epsilon, log1mexp, sigmoid, softplus
from .quadrature import gauss_legendre

_DEPTH = 40.0  # The integrand is followed until it has fallen by exp(-40).
_RATIO = 0.25  # No term of the series is more than this times the last.
_SERIES_TERMS = 27
_NODES = 40
_MOST_LOST = 2e-3  # The terms of the log density cancel, and leave about this error where the result becomes NaN.


def log_density_of_logit(a: Array, b: Array, t: Array) -> Array:
    return gammaln(a + b) - gammaln(a) - gammaln(b) - a * softplus(-t) - b * softplus(t)


def _fall(a: Array, b: Array, t: Array, u: Array) -> Array:
    """The log density at t less that at t - u."""
    return a * u + (a + b) * jnp.log(sigmoid(-t) + sigmoid(t) * jnp.exp(-u))


def _span(a: Array, b: Array, t: Array, most: Array) -> Array:
    """A u up to `most` at which the fall has passed _DEPTH, but not by far. Newton's steps stay beyond the root."""

    def step(_: Any, u: Array) -> Array:
        excess = _fall(a, b, t, u) - _DEPTH
        return u - jnp.where(excess > 0, excess / (a - (a + b) * sigmoid(t - u)), 0.0)

    return jax.lax.fori_loop(0, 16, step, most)


def beta_tails(a: Array, b: Array, t: Array) -> tuple[Array, Array]:
    """log I_x(a, b) and log(1 - I_x(a, b)), the regularised incomplete beta function, at t = logit(x)."""
    a, b, t = jnp.broadcast_arrays(a, b, t)
    lower = t < jnp.log((a + 1) / (b + 1))
    a, b, t = jnp.where(lower, a, b), jnp.where(lower, b, a), jnp.where(lower, t, -t)

    split = jax.lax.stop_gradient(-jnp.log(jnp.maximum((a + b) / (a + 1), 1) / _RATIO - 1))
    gap = jnp.where(t > split, t - split, 0.0)
    n = np.arange(float(_SERIES_TERMS))
    ratios = sigmoid(t - gap)[..., None] * ((a + b)[..., None] + n) / (a[..., None] + 1 + n)
    series = jnp.exp(-_fall(a, b, t, gap)) * (1 + jnp.sum(jnp.cumprod(ratios, axis=-1), axis=-1)) / a

    enough = _span(*jax.lax.stop_gradient((a, b, t, gap)))
    span, (nodes, weights) = jnp.where(enough < gap, enough, gap), gauss_legendre(_NODES)
    falls = _fall(a[..., None], b[..., None], t[..., None], span[..., None] * nodes)
    near = log_density_of_logit(a, b, t) + jnp.log(series + span * jnp.sum(weights * jnp.exp(-falls), axis=-1))
    near *= jnp.where((a + b) * jnp.log(a + b) * epsilon() > _MOST_LOST, jnp.nan, 1.0)
    far = log1mexp(near)
    return jnp.where(lower, near, far), jnp.where(lower, far, near)


@jax.jit
@numpy_promotion()
def beta_tails_anywhere(a: Array, b: Array, t: Array) -> tuple[Array, Array]:
    """The same with their limits at an infinite t, and NaN outside the arguments' domains."""
    is_end, is_valid = jnp.abs(t) > -LOG_ZERO / 2, (a > 0) & (b > 0)
    lower, upper = (
        jnp.where(is_valid, jnp.where(is_end, jnp.where(sign * t > 0, 0.0, -jnp.inf), tail), jnp.nan)
        for tail, sign in zip(beta_tails(a, b, jnp.where(is_end, 0.0, t)), (1, -1), strict=True)
    )
    return lower, upper
