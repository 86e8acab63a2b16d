"""Calling plain Python from a program."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def on_host(function: Callable[..., np.ndarray], size: int, *arguments: Any) -> Array:
    """The `size` floats that a NumPy function gives for these trees of arrays. They have no derivative.

    JAX would narrow float64 on its way to and from the callback's thread, so the bits travel as bytes. Under `vmap` the
    whole batch goes in one call, which takes far less time than a call for each member.
    """
    leaves, structure = jax.tree.flatten(jax.lax.stop_gradient(arguments))
    leaves, kind = list(map(jnp.asarray, leaves)), jnp.result_type(float)
    forms = [(leaf.dtype, leaf.shape) for leaf in leaves]

    def call(*packed: Any) -> np.ndarray:
        batch = np.broadcast_shapes(*(own.shape[:-1] for own in packed))
        given = [
            np.broadcast_to(np.ascontiguousarray(own).view(dtype).reshape(own.shape[:-1] + shape), batch + shape)
            for own, (dtype, shape) in zip(packed, forms, strict=True)
        ]
        members = (jax.tree.unflatten(structure, [np.array(leaf[at]) for leaf in given]) for at in np.ndindex(batch))
        return np.array([function(*member) for member in members], kind).view(np.uint8).reshape(*batch, size, -1)

    packed = (
        (leaf if leaf.dtype == bool else jax.lax.bitcast_convert_type(leaf, jnp.uint8)).ravel() for leaf in leaves
    )
    result = jax.ShapeDtypeStruct((size, kind.itemsize), jnp.uint8)
    return jax.lax.bitcast_convert_type(jax.pure_callback(call, result, *packed, vmap_method="expand_dims"), kind)
