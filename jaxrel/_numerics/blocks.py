"""Work cut to suit a core: random repetitions a block at a time, and short sums."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

BLOCK_FLOATS = 80_000  # About what stays in a core's cache while it is worked on.
_FUSED_SUM = 32


def block_size(count: int, floats_each: int) -> int:
    """How many of `count` repetitions to run at once, in blocks of equal size."""
    return math.ceil(count / math.ceil(count / max(BLOCK_FLOATS // floats_each, 1)))


def repeat(function: Callable[[Array], Any], key: Array, count: int, floats_each: int) -> Any:
    """`function` of `count` keys, stacked. The i-th result does not depend on the size of the blocks."""
    size = block_size(count, floats_each)
    indices = np.arange(math.ceil(count / size) * size, dtype=np.uint32).reshape(-1, size)
    results = jax.lax.map(jax.vmap(lambda index: function(jax.random.fold_in(key, index))), indices)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], results)


def total(terms: Array) -> Array:
    """The sum of a vector. XLA would fuse a short one with the making of its terms, and then vectorise neither."""
    if not 4 <= terms.size <= _FUSED_SUM:
        return jnp.sum(terms)
    half = (terms.size + 1) // 2
    return jnp.sum(jax.lax.reduce_window(terms, 0.0, jax.lax.add, (half,), (half,), [(0, terms.size % 2)]))
