"""Random variates, drawn a whole array at a time."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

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
