"""Work that few members of a batch need, done for those members alone."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from .._runtime.settings import numpy_promotion

T = TypeVar("T")


def gathered(needed: Array, function: Callable[..., T], arguments: tuple[Any, ...], otherwise: T, one_in: int) -> T:
    """`function(*arguments)` if it is `needed`, and else `otherwise`. It has no derivative.

    Under `vmap`, the members that need it are gathered into blocks, and the others cost nothing. A block holds one
    member in `one_in` of the batch. `function` must get all that is traced through its arguments.
    """
    leaves, structure = jax.tree.flatten(arguments)

    @jax.jit  # It is traced once, for one member and for a block.
    def of_leaves(leaves: list[Any]) -> T:
        return function(*jax.tree.unflatten(structure, leaves))

    @jax.custom_batching.custom_vmap
    def run(needed: Array, leaves: list[Any], otherwise: T) -> T:
        return jax.lax.cond(needed, of_leaves, lambda _: otherwise, leaves)

    @run.def_vmap
    @numpy_promotion()
    def _(size: int, is_batched: Any, needed: Array, leaves: list[Any], otherwise: T) -> tuple[T, Any]:
        if size == 1:  # Each turn of the loop would be the same, and XLA would do its work even if there were none.
            given = jax.tree.map(lambda leaf, has: leaf[0] if has else leaf, [needed, leaves, otherwise], [*is_batched])
            return jax.tree.map(lambda leaf: leaf[None], one := run(*given)), jax.tree.map(lambda _: True, one)
        block, axes = math.ceil(size / one_in), [0 if each else None for each in is_batched[1]]
        needed = jnp.broadcast_to(needed, size)
        places = jnp.nonzero(needed, size=size + block, fill_value=size)[0]

        def fill(turn: Array, found: T) -> T:
            some = jax.lax.dynamic_slice_in_dim(places, turn * block, block)
            picks = jnp.where(some < size, some, some[0])
            members = [leaf if axis is None else leaf[picks] for leaf, axis in zip(leaves, axes, strict=True)]
            results = jax.vmap(of_leaves, (axes,), axis_size=block)(members)
            return jax.tree.map(lambda old, new: old.at[some].set(new, mode="drop"), found, results)

        first = jax.tree.map(
            lambda leaf, has_axis: leaf if has_axis else jnp.broadcast_to(leaf, (size, *leaf.shape)),
            otherwise,
            is_batched[2],
        )
        found = jax.lax.fori_loop(0, (jnp.sum(needed) + block - 1) // block, fill, first)
        return found, jax.tree.map(lambda _: True, found)

    return run(*jax.lax.stop_gradient((needed, leaves, jax.tree.map(jnp.asarray, otherwise))))
