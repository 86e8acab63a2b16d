"""Arithmetic on logarithms that keeps its digits, and finite derivatives, in both tails."""

import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .types import Real

LOG_ZERO = -1e30
"""Stands for log(0) where -inf would turn a product or a derivative into NaN."""

_FAR = 36.0  # Beyond this, 1 + exp(-x) is 1 in float64.


def as_float(value: Any) -> Array:
    """`value` as an array of the caller's default float type."""
    return jnp.asarray(value, dtype=float)


def log_depth() -> float:
    """How far below 1 a probability can be followed at the caller's precision, as a logarithm."""
    return 690.0 if jnp.result_type(float) == np.float64 else 75.0


def epsilon() -> float:
    """The relative spacing of floats at the caller's precision."""
    return float(jnp.finfo(jnp.result_type(float)).eps)


@jax.custom_jvp
def _odds(log_p: Array) -> Array:
    return 1 / jnp.expm1(jnp.abs(log_p))


@_odds.defjvp
def _odds_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    odds = _odds(*primals)
    return odds, odds * tangents[0] * (1 + odds)


@jax.custom_jvp
def log1mexp(log_p: Array) -> Array:
    """log(1 - p) from log(p), with one logarithm: -log1p(p / (1 - p))."""
    return -jnp.log1p(_odds(log_p))


@log1mexp.defjvp
def _log1mexp_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    return log1mexp(*primals), -_odds(*primals) * tangents[0]


def floored_log1mexp(log_p: Array) -> Array:
    """`log1mexp`, giving LOG_ZERO where p has reached 1."""
    below_one = log_p < 0
    return jnp.where(below_one, log1mexp(jnp.where(below_one, log_p, -1.0)), LOG_ZERO)


def wide_log(x: Array) -> Array:
    """log(x) for x of any size. The plain logarithm's third derivative overflows beyond 1e+-77."""
    unit = jax.lax.stop_gradient(x)
    return jnp.log(unit) + jnp.log1p((x - unit) / unit)


def floored_log(p: Array) -> Array:
    """log(p), giving LOG_ZERO where p is 0."""
    zero = p < jnp.finfo(jnp.result_type(float)).tiny  # XLA takes a subnormal number for 0, but not in a constant.
    return jnp.where(zero, LOG_ZERO, wide_log(jnp.where(zero, 1.0, p)))


@jax.custom_jvp
def softplus(x: Array) -> Array:
    """log(1 + exp(x)). It and all its derivatives take one exponential."""
    return jnp.maximum(x, 0.0) + jnp.log1p(jnp.exp(-jnp.abs(x)))


@softplus.defjvp
def _softplus_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    return softplus(*primals), sigmoid(*primals) * tangents[0]


@jax.custom_jvp
def sigmoid(x: Array) -> Array:
    """1 / (1 + exp(-x)), whose derivatives keep their relative accuracy near 1 too."""
    small = jnp.exp(-jnp.abs(x))
    return jnp.where(x > 0, 1.0, small) / (1 + small)


@sigmoid.defjvp
def _sigmoid_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    value = sigmoid(primals[0])
    return value, value * sigmoid(-primals[0]) * tangents[0]


def log_softplus(x: Array) -> Array:
    """log(log(1 + exp(x)))."""
    small = x < -_FAR
    return jnp.where(small, x, jnp.log(softplus(jnp.where(small, 0.0, x))))


def log_expm1_exp(x: Array) -> Array:
    """log(exp(exp(x)) - 1), the inverse of `log_softplus`."""
    return jnp.exp(x) + log1mexp_exp(x)


def log1mexp_exp(x: Array) -> Array:
    """log(1 - exp(-exp(x)))."""
    small = x < -_FAR
    return jnp.where(small, x, log1mexp(-jnp.exp(jnp.where(small, 0.0, x))))


def log_neg_log1mexp(log_p: Array) -> Array:
    """log(-log(1 - p)) from log(p)."""
    small = log_p < -_FAR
    return jnp.where(small, log_p, jnp.log(-log1mexp(jnp.where(small, -1.0, log_p))))


def log_neg_log1mexp_exp(x: Array) -> Array:
    """log(-log(1 - exp(-exp(x)))), which is its own inverse."""
    large = x > math.log(_FAR)
    return jnp.where(large, -jnp.exp(x), jnp.log(-log1mexp_exp(jnp.where(large, 0.0, x))))


def power_of_cdf(log_p: Array, log_q: Array, log_power: Array) -> tuple[Array, Array]:
    """The logs of p^power and of 1 - p^power, from those of p and 1 - p. Only the smaller of these need have digits."""
    is_high, is_far = log_q < log_p, log_q < -_FAR
    from_q = log1mexp(jnp.where(is_high & ~is_far, log_q, -1.0))
    log_minus_log = jnp.where(is_far, log_q, jnp.log(-jnp.where(is_high, from_q, log_p))) + log_power
    log_minus_log = jnp.minimum(log_minus_log, math.log(-LOG_ZERO))
    return -jnp.exp(log_minus_log), log1mexp_exp(log_minus_log)


def log_sum_exp(terms: Array, axis: int | None = None) -> Array:
    """log(sum(exp(terms))) for finite terms."""
    peak = jax.lax.stop_gradient(jnp.max(terms, axis=axis, keepdims=True))
    return jnp.log(jnp.sum(jnp.exp(terms - peak), axis=axis)) + jnp.squeeze(peak, axis)


def log_binomials(n: int) -> np.ndarray:
    """log C(n, i) for i = 0..n. The whole numbers are held one at a time, since each may have n bits."""
    row = itertools.accumulate(range(n), lambda last, i: last * (n - i) // (i + 1), initial=1)
    return np.array([math.log(entry) for entry in row])


def host_log_sigmoid(log_odds: Real) -> np.ndarray:
    """The logarithm of the probability with these log odds, in NumPy. SciPy has it too, but is slow to import."""
    return -np.logaddexp(0, -np.asarray(log_odds))


def host_sigmoid(log_odds: Real) -> np.ndarray:
    return np.exp(host_log_sigmoid(log_odds))
