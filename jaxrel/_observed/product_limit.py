"""The product-limit estimate of a survival function (Kaplan and Meier, 1958)."""

import jax
import jax.numpy as jnp
from jax import Array


def risk_sets(values: Array, failed: Array, units: Array, entries: Array | None = None) -> tuple[Array, Array]:
    """The order that sorts `values`, and the units at risk at each sorted value.

    `units` leave the test at each value, of which `failed` fail. Among equal values, failures come first. With
    `entries`, a unit is at risk only above its own.
    """
    order = jnp.lexsort((units - failed, -failed, values))
    at_risk = jax.lax.cumsum(units[order], reverse=True)
    if entries is None:
        return order, at_risk
    by_entry = jnp.argsort(entries)
    waiting = jnp.append(jax.lax.cumsum(units[by_entry], reverse=True), 0.0)
    return order, at_risk - waiting[jnp.searchsorted(entries[by_entry], values[order])]


def product_limit(values: Array, failed: Array, units: Array) -> tuple[Array, Array]:
    """The order of `risk_sets`, and the estimate just after each sorted value."""
    order, at_risk = risk_sets(values, failed, units)
    return order, jnp.cumprod(1 - failed[order] / jnp.maximum(at_risk, 1))
