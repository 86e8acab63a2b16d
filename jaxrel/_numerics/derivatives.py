"""A function's value together with its derivatives, in one forward-mode pass."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._programs.settings import lenient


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


def from_series(series: Callable[[int, Array, Any], list[Array]]) -> Callable[[Array, Any], Array]:
    """The function of (x, constants) whose `derivatives` to any order are `series(order, x, constants)`.

    However it is differentiated, forward or in reverse, `series` runs once, at the highest order. So it may loop.
    """

    @functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
    def tower(order: int, x: Array, constants: Any) -> list[Array]:
        return series(order, x, constants)

    @tower.defjvp
    @lenient()
    def _(order: int, primals: Any, tangents: Any) -> Any:
        found = tower(order + 1, *primals)
        return found[:-1], [jnp.sum(higher * tangents[0], axis=-1) for higher in found[1:]]

    return lambda x, constants: tower(0, x, constants)[0]


def forward_only(function: Callable[[Array, Any], Array], x: Array, constants: Any) -> Array:
    """function(x, constants), with derivatives in x of either mode, though it has forward ones alone, as a loop has."""
    return from_series(lambda order, at, fixed: derivatives(lambda at: function(at, fixed), at, order))(x, constants)


@jax.custom_batching.custom_vmap
def _anywhere(condition: Array) -> Array:
    """The condition; or under `vmap`, whether it holds for any member of the batch."""
    return condition


@_anywhere.def_vmap
def _in_any_member(size: int, is_batched: Any, condition: Array) -> tuple[Array, bool]:
    return _anywhere(jnp.any(condition)), False


def when(needed: Array, compute: Callable[[], Any], otherwise: Any) -> Any:
    """The result of `compute` if it is `needed`. Unlike `cond`, it does no work under `vmap` if none is."""
    found = jax.lax.cond(_anywhere(needed), compute, lambda: otherwise)
    return jax.tree.map(functools.partial(jnp.where, needed), found, otherwise)


def only_if(needed: Array, function: Callable[[Array, Any], Array], x: Array, constants: Any) -> Array:
    """The number function(x, constants) `when` it is needed, and else 0. It has derivatives in x."""

    @from_series
    def guarded(order: int, x: Array, fixed: Any) -> list[Array]:
        blank = [jnp.zeros((x.size,) * i, x.dtype) for i in range(order + 1)]
        return when(fixed[0], lambda: derivatives(lambda at: function(at, fixed[1]), x, order), blank)

    return guarded(x, (needed, constants))
