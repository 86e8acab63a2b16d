"""Logarithms, powers and expm1 in plain arithmetic, which a CPU takes eight at a time.

JAX 0.10 calls the C library for each float64 logarithm or power, and that keeps everything fused with it scalar too.
Its expm1 takes a tanh and an exponential. Later versions have faster logarithms of their own. All but the power are
within two units in the last place. They replace JAX's in a study's programs alone, users' formulas included.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .jax_internals import lowering_rule

_LOG_2 = float.fromhex("0x1.62e42fee00000p-1"), float.fromhex("0x1.a39ef35793c76p-33")  # The first has room to spare.
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64)
_TERMS = 10
_EXP_TERMS = 13
_LEAST_SIZE = 1024  # Only a matrix of replicates by values repays the longer compilation.


def _log(x: Array, correction: Any = 0.0) -> Array:
    """With x = 2^e (1 + f) and s = f / (2 + f), log(1 + f) is 2 atanh(s), arranged so that f enters exactly."""
    bits = lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    f, e = (
        lax.bitcast_convert_type(bits - (exponent << 52), np.float64) - 1,
        exponent.astype(np.int32).astype(np.float64),
    )
    s, half_square = f / (2 + f), f * f / 2
    square, series = s * s, lax.full_like(s, 2 / (2 * _TERMS + 1))
    for term in range(_TERMS - 1, 0, -1):
        series = series * square + 2 / (2 * term + 1)
    value = e * _LOG_2[0] + (f - (half_square - (s * (half_square + square * series) + (e * _LOG_2[1] + correction))))
    # Ending in a division also keeps XLA from repeating all of this in each of the result's users.
    one, plain = lax.full_like(x, 1), (x > 0) & (x < np.inf)
    return lax.select(plain, value, lax.select(x == 0, -one, lax.max(x, 0 * one))) / lax.select(x > 0, one, 0 * one)


def _log1p(x: Array) -> Array:
    rounded = 1 + x
    return _log(rounded, (x - (lax.abs(rounded) - 1)) / rounded)  # Without abs, XLA would cancel the ones.


def _expm1(x: Array) -> Array:
    """With x = n log 2 + r, it is 2^n expm1(r) + 2^n - 1. Half of that is formed first, since 2^n may overflow."""
    within = lax.clamp(-40.0, x, 710.0)
    n = lax.round(within / math.log(2), lax.RoundingMethod.TO_NEAREST_EVEN)
    r, series = within - n * _LOG_2[0] - n * _LOG_2[1], lax.full_like(x, 1 / math.factorial(_EXP_TERMS))
    for term in range(_EXP_TERMS - 1, 1, -1):
        series = series * r + 1 / math.factorial(term)
    half = lax.bitcast_convert_type((n.astype(np.int32).astype(np.int64) + 1022) << 52, np.float64)
    is_tiny, one = lax.abs(x) < 1e-100, lax.full_like(x, 1)
    return lax.select(is_tiny, x, half * (r + r * r * series) + (half - 0.5)) / lax.select(is_tiny, one, one / 2)


def _power(x: Array, y: Array) -> Array:
    """exp(y log |x|), with the sign that a whole exponent gives. Its relative error grows with its logarithm."""
    sign = jnp.where(x >= 0, 1.0, jnp.where(y == lax.floor(y), 1 - 2 * (y - 2 * lax.floor(y / 2)), np.nan))
    return jnp.where((y == 0) | (x == 1), 1.0, sign * lax.exp(y * _log(lax.abs(x))))


def _has_many_exponents(x: Any, y: Any) -> bool:
    """A single exponent may be a constant, for which XLA has better ways."""
    return _is_worth_it(x) and y.dtype == np.float64 and y.size > 1


def _is_worth_it(array: Any) -> bool:
    return array.dtype == np.float64 and array.ndim >= 2 and array.size >= _LEAST_SIZE


@functools.cache
def lowering_rules() -> Any:
    """Pairs of a primitive and its rule, or None where JAX's own serve."""
    if jax.__version_info__[:2] != (0, 10):
        return None
    return (
        lowering_rule(lax.log_p, _log, _is_worth_it),
        lowering_rule(lax.log1p_p, _log1p, _is_worth_it),
        lowering_rule(lax.expm1_p, _expm1, _is_worth_it),
        lowering_rule(lax.pow_p, _power, _has_many_exponents),
    )
