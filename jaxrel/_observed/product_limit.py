"""The product-limit estimate of a survival function (Kaplan and Meier, 1958)."""

import jax
import jax.numpy as jnp
from jax import Array


def product_limit(values: Array, failed: Array, units: Array) -> tuple[Array, Array]:
    """The order that sorts `values`, and the estimate just after each sorted value.

    `units` leave the test at each value, of which `failed` fail. Among equal values, failures come first.
    """
    order = jnp.lexsort((units - failed, -failed, values))
    at_risk = jax.lax.cumsum(units[order], reverse=True)
    return order, jnp.cumprod(1 - failed[order] / jnp.maximum(at_risk, 1))
