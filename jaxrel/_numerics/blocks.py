"""Work cut to suit a core: random repetitions a block at a time, and short sums."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._runtime.jaxprs import BATCH_FLOATS, mean_size

BLOCK_FLOATS = 80_000  # About what stays in a core's cache while it is worked on.
_FUSED_SUM = 32


def block_size(count: int, floats_each: int) -> int:
    """How many of `count` repetitions to run at once, in blocks of equal size."""
    return math.ceil(count / math.ceil(count / max(BLOCK_FLOATS // floats_each, 1)))


def in_blocks(function: Callable[[Any], Any], rows: Any, size: int) -> Any:
    """`function` of each row of a tree of arrays, `size` at a time. Unlike `lax.map`, it traces the function once."""
    count = len(jax.tree.leaves(rows)[0])
    places = np.minimum(np.arange(math.ceil(count / size) * size), count - 1).reshape(-1, size)
    results = jax.lax.map(jax.vmap(function), jax.tree.map(lambda leaf: leaf[places], rows))
    return jax.tree.map(lambda leaf: leaf.reshape(places.size, *leaf.shape[2:])[:count], results)


def repeat(function: Callable[[Array, Any], Any], key: Array, count: int, rows: Any = None) -> Any:
    """`function` of each of `count` keys and its row of `rows`, stacked. The size of the blocks changes no result."""
    once = jax.jit(lambda row: function(jax.random.fold_in(key, row[0]), row[1]))
    numbered = np.arange(count, dtype=np.uint32), rows
    row = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), numbered)
    blocks = math.ceil(count * mean_size(once.trace(row).jaxpr) / BATCH_FLOATS)
    return in_blocks(once, numbered, math.ceil(count / blocks))


def total(terms: Array) -> Array:
    """The sum along the first axis. XLA would fuse a short one with the making of its terms, and vectorise neither."""
    if terms.size < 4 or not 2 <= len(terms) <= _FUSED_SUM:
        return jnp.sum(terms, axis=0)
    others, half = terms.ndim - 1, max((len(terms) + 1) // 2, 2)
    window, padding = (half, *[1] * others), [(0, 2 * half - len(terms)), *[(0, 0)] * others]
    return jnp.sum(jax.lax.reduce_window(terms, 0.0, jax.lax.add, window, window, padding), axis=0)
