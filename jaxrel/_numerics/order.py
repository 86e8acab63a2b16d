"""Sorting floats, and sample quantiles."""

import jax
import jax.numpy as jnp
from jax import Array


def sort(values: Array) -> Array:
    """A sorted vector, with NaN last. XLA sorts integers several times as fast as floats, so it sorts their bits."""
    integer = jnp.int64 if values.dtype == jnp.float64 else jnp.int32

    def flip(bits: Array) -> Array:
        return jnp.where(bits < 0, bits ^ jnp.iinfo(integer).max, bits)

    bits = jax.lax.bitcast_convert_type(jnp.where(jnp.isnan(values), jnp.nan, values), integer)
    return jax.lax.bitcast_convert_type(flip(jax.lax.sort(flip(bits), is_stable=False)), values.dtype)


def sample_quantiles(ordered: Array, count: Array | int, probabilities: Array) -> Array:
    """Quantiles of the first `count` sorted values, taking the i-th to lie at probability i / (count + 1)."""
    position = jnp.clip(probabilities * (count + 1) - 1, 0, count - 1)
    below = jnp.floor(position).astype(jnp.int32)
    above = jnp.minimum(below + 1, count - 1)
    return ordered[below] + (position - below) * (ordered[above] - ordered[below])
