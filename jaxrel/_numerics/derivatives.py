"""A function's value together with its derivatives, in one forward-mode pass."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def _once_more(function: Callable[[Array], list[Any]]) -> Callable[[Array], list[Any]]:
    def extended(x: Array) -> list[Any]:
        def along(direction: Array) -> tuple[list[Any], Any]:
            known, tangents = jax.jvp(function, (x,), (direction,))
            return known, tangents[-1]

        if x.size == 1:  # Without a direction axis, XLA shares the work of all orders.
            known, highest = along(jnp.ones_like(x))
            return [*known, jax.tree.map(lambda leaf: leaf[..., None], highest)]
        known, highest = jax.vmap(along, out_axes=(None, -1))(jnp.eye(x.size, dtype=x.dtype))
        return [*known, highest]

    return extended


def derivatives(function: Callable[[Array], Any], x: Array, order: int) -> list[Any]:
    """[f, f', ..., f^(order)] at the vector `x`. Each order appends one axis to every output."""

    def series(point: Array) -> list[Any]:
        return [function(point)]

    extended: Callable[[Array], list[Any]] = series
    for _ in range(order):
        extended = _once_more(extended)
    return extended(x)
