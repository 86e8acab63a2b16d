"""Random variates, drawn a whole array at a time."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .keys import folded, is_unrolled
from .logspace import epsilon


def open_uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Uniform draws that are never 0 or 1."""
    return jax.random.uniform(key, shape) + epsilon() / 2


def exponential(key: Array, shape: tuple[int, ...]) -> Array:
    """Standard exponential draws that are never 0."""
    return -jnp.log(open_uniform(key, shape))


def logistic(key: Array, shape: tuple[int, ...]) -> Array:
    """Logistic draws of unit variance."""
    u = open_uniform(key, shape)
    return jnp.log(u / (1 - u)) * (3**0.5 / np.pi)


def log_gamma(key: Array, a: Array, shape: tuple[int, ...]) -> Array:
    """Logs of gamma draws with a >= 1 (Cheng, 1977, algorithm GB).

    `jax.random.gamma` runs one rejection loop per element. Here each round proposes a whole array and packs the
    accepted draws to the front, so that one round nearly always suffices.
    """
    count = int(np.prod(shape))
    proposals = int(1.2 * count) + 8 * int(count**0.5) + 8
    spread = jnp.sqrt(2 * a - 1)

    def fill(carry: Any) -> Any:
        draws, filled, round_ = carry
        u, w = open_uniform(jax.random.fold_in(key, round_), (2, proposals))
        v = jnp.log(u / (1 - u)) / spread
        accept = a * (v - jnp.expm1(v)) + spread * v >= jnp.log(4 * u * u * w)
        slot = filled + jnp.cumsum(accept, dtype=jnp.int32)
        return draws.at[jnp.where(accept, slot - 1, count)].set(v, mode="drop"), slot[-1], round_ + 1

    initial = (jnp.full(count, jnp.nan, float), jnp.int32(0), 0)
    draws = jax.lax.while_loop(lambda carry: (carry[1] < count) & (carry[2] < 100), fill, initial)[0]
    return (jnp.log(a) + draws).reshape(shape)


def any_log_gamma(key: Array, a: Array, shape: tuple[int, ...]) -> Array:
    """`log_gamma` for any positive a: a draw of shape a + 1, times a uniform one to the power 1 / a."""
    whole_key, part_key = jax.random.split(key)
    return log_gamma(whole_key, a + 1, shape) - exponential(part_key, shape) / a


def log_gamma_as_in_jax(key: Array, a: Array, shape: tuple[int, ...]) -> Array:
    """The draws of `jax.random.loggamma`, which a seed must keep giving. With our keys, JAX makes them one at a time.

    Each draw has keys of its own, and follows Marsaglia and Tsang (2000). Here all of them take each try together.
    """
    if not (is_unrolled(key) and epsilon() < 1e-10):
        return jax.random.loggamma(key, a, shape)
    d = jnp.where(a < 1, a + 1, a) - 1 / 3
    c, pending = 1 / 3 / jnp.sqrt(d), -1.0

    def uniform(keys: Array) -> Array:
        return (folded(keys, 0) >> np.uint64(12)).astype(float) * epsilon()

    def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        keys, normal_keys, cubes = carry
        x = 2**0.5 * jax.lax.erf_inv(2 * uniform(folded(normal_keys, 1)) + np.nextafter(-1.0, 0.0))
        u, root = uniform(folded(keys, 2)), 1 + c * x
        cube, is_negative = root**3, root <= 0
        is_rejected = (u >= 1 - 0.0331 * x**4) & (jnp.log(u) >= x * x / 2 + d * (1 - cube + jnp.log(cube)))
        cubes = jnp.where((cubes == pending) & ~(is_negative | is_rejected), cube, cubes)
        # After a negative root, the normal value alone is drawn again.
        keys = jnp.where(is_negative, keys, folded(keys, 0))
        return keys, folded(jnp.where(is_negative, normal_keys, keys), ~is_negative), cubes

    own_keys = jax.random.bits(key, shape, jnp.uint64)
    first = (keys := folded(own_keys, 0)), folded(keys, 1), jnp.full(shape, pending, float)
    cubes = jax.lax.while_loop(lambda carry: jnp.any(carry[2] == pending), attempt, first)[2]
    return jnp.log(d * cubes) + jnp.where(a < 1, jnp.log1p(-uniform(folded(own_keys, 1))) / a, 0.0)
