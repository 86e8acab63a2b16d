"""Tails of the gamma, Lindley and normal laws, in logs, with derivatives of every order in every argument.

JAX's `gammainc` has one derivative in its shape, so the gamma tails are fixed-node integrals instead.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, ndtri

from .logspace import log1mexp, log_depth
from .quadrature import gauss_legendre

_DEPTH = 40.0  # Integrands are followed until they have fallen by exp(-40).
_SERIES_TERMS = 18
_NODES = 40
_SHIFT = 10
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)


def _log_kernel_at_its_peak(shape: Array) -> Array:
    """log(shape^shape exp(-shape) / Gamma(shape)), by Stirling's series at a larger shape and the recurrence.

    Its three terms would cancel, and JAX's derivatives of `gammaln` take longer than all else in a fit.
    """
    larger = shape + _SHIFT
    inverse = 1 / larger
    correction = sum(term * inverse ** (2 * i + 1) for i, term in enumerate(_STIRLING))
    ratio = math.prod(1 - i * inverse for i in range(1, _SHIFT))
    logs = jnp.log(shape) - jnp.log(2 * math.pi * larger) / 2 + jnp.log(ratio)
    return logs + (_SHIFT - shape * jnp.log1p(_SHIFT / shape)) - correction


def log_gamma_kernel(shape: Array, log_x: Array) -> Array:
    """log(x^shape exp(-x) / Gamma(shape))."""
    u = log_x - jnp.log(shape)
    return shape * (u - jnp.expm1(u)) + _log_kernel_at_its_peak(shape)


def _span(shape: Array, x: Array, sign: Array) -> Array:
    """A u at which x expm1(sign u) - sign shape u has passed _DEPTH, but not by far."""
    linear = _DEPTH / jnp.abs(x - shape)
    quadratic = jnp.sqrt(2 * _DEPTH / x)
    upward = jnp.minimum(quadratic, jnp.log1p((_DEPTH + shape * quadratic) / x))
    u = jnp.minimum(linear, jnp.where(sign > 0, upward, quadratic + _DEPTH / x))
    for _ in range(2):  # The function is convex, so Newton's steps stay beyond the root.
        growth = jnp.expm1(sign * u)
        u -= (x * growth - sign * shape * u - _DEPTH) / (sign * (x * growth + x - shape))
    return u


def gamma_tails(shape: Array, log_x: Array) -> tuple[Array, Array]:
    """log P(shape, x) and log Q(shape, x), the regularised incomplete gamma functions."""
    shape, log_x = jnp.broadcast_arrays(shape, jnp.minimum(log_x, log_depth()))
    x = jnp.exp(log_x)
    small = x < 1
    lower = small | (x < shape)

    near_zero, series = jnp.where(small, x, 0.0), jnp.ones_like(x)
    for term in range(_SERIES_TERMS, 0, -1):
        series = 1 + series * near_zero * (1 / (shape + term))

    # Substituting t = x exp(+-u) leaves an integrand that falls from 1 at u = 0.
    x, sign = jnp.where(small, 1.0, x), jnp.where(x < shape, -1.0, 1.0)
    a = jnp.where(small, 2.0, shape)
    sign = jnp.where(small, -1.0, sign)
    span = _span(*jax.lax.stop_gradient((a, x)), sign)
    nodes, weights = gauss_legendre(_NODES)
    u = (sign * span)[..., None] * nodes
    integral = span * jnp.sum(weights * jnp.exp(a[..., None] * u - x[..., None] * jnp.expm1(u)), axis=-1)

    near = log_gamma_kernel(shape, log_x) + jnp.log(jnp.where(small, series / shape, integral))
    far = log1mexp(near)
    return jnp.where(lower, near, far), jnp.where(lower, far, near)


def lindley_tails(t: Array, odds: Array) -> tuple[Array, Array]:
    """log F and log S of a mixture of the gamma laws of shapes 1 and 2, with these `odds` on the first."""
    upper = jnp.log1p(t / (1 + odds)) - t
    near = t < 1
    small = jnp.where(near, t, 0.5)
    series = jnp.polyval(jnp.array([1 / math.factorial(n) for n in range(19, 1, -1)]), small)
    lower = jnp.log((small**2 * series * jnp.exp(-small) - odds * jnp.expm1(-small)) / (1 + odds))
    return jnp.where(near, lower, log1mexp(jnp.where(near, -1.0, upper))), jnp.where(near, log1mexp(lower), upper)


def normal_tails(z: Array) -> tuple[Array, Array]:
    """The logs of the standard normal CDF and survival function."""
    lower = z < 0
    near = log_ndtr(jnp.where(lower, z, -z), series_order=8)
    far = log1mexp(near)
    return jnp.where(lower, near, far), jnp.where(lower, far, near)


def normal_quantile(log_p: Array, log_q: Array) -> Array:
    """The z whose lower and upper tail probabilities have these logs."""
    lower = log_p < log_q
    near = jnp.where(lower, log_p, log_q)
    deep = near < -log_depth() - 10
    twice = -2 * jnp.where(deep, near, -log_depth())
    square = twice
    for _ in range(4):  # Fixed-point steps on the asymptotic series of Mills' ratio.
        square = twice - jnp.log(2 * math.pi * square) + 2 * jnp.log1p((-1 + (3 - 15 / square) / square) / square)
    z = jnp.where(deep, -jnp.sqrt(square), ndtri(jnp.exp(jnp.where(deep, -1.0, near))))
    return jnp.where(lower, z, -z)


def normal_chances(z: Array) -> tuple[Array, Array]:
    """The standard normal CDF and survival function."""
    lower = z < 0
    near = jax.lax.erfc(jnp.where(lower, -z, z) * 0.5**0.5) / 2
    return jnp.where(lower, near, 1 - near), jnp.where(lower, 1 - near, near)


def rough_score(log_p: Array, log_q: Array) -> Array:
    """`normal_quantile` to within 0.003 (Abramowitz and Stegun, 1964, 26.2.22), from a far smaller program."""
    t = jnp.sqrt(-2 * jnp.minimum(log_p, log_q))
    return jnp.sign(log_p - log_q) * (t - (2.30753 + 0.27061 * t) / (1 + (0.99229 + 0.04481 * t) * t))


def rough_log_gamma_quantile(shape: Array, z: Array, log_p: Array) -> Array:
    """Wilson and Hilferty's (1931) cube at the normal score `z`, or where that is too low the series' first term."""
    cube_root = jnp.maximum(1 - 1 / (9 * shape) + z / (3 * jnp.sqrt(shape)), 0.0)
    log_factorial = (shape + 0.5) * jnp.log1p(shape) - shape - 0.081 * shape / (1 + shape)
    return jnp.maximum(jnp.log(shape) + 3 * jnp.log(cube_root), (log_p + log_factorial) / shape)
