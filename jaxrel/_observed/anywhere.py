"""The log-likelihood of values that may lie outside the support, or at its start. `usable` does this on the host."""

import jax
import jax.numpy as jnp
from jax import Array

from .._families.base import NEAR_ZERO, AbstractFamily, Params
from .._numerics.logspace import as_float
from .._numerics.pytree import replace
from .observed import Ends, Observed, SlotValues, with_values


def log_likelihood_anywhere(family: AbstractFamily, params: Params, layout: Observed, values: SlotValues) -> Array:
    support = family._support
    lower, upper = (as_float(end).ravel() for end in (values if isinstance(values, Ends) else (values, values)))
    failed, largest = layout.full(layout.failed) > 0, jnp.max(jnp.where(support.contains(lower), lower, support.low))
    if support.low == 0:
        near = NEAR_ZERO * largest
        inward = failed & (lower == 0) & family._is_level_at(near, jax.lax.stop_gradient(dict(params)))
        lower, upper = jnp.where(inward, near, lower), jnp.where(inward, near, upper)
    impossible = (upper <= support.low) | (lower >= support.high)
    if isinstance(values, Ends):
        sample, idle = with_values(layout, Ends(lower, upper), support), ~layout.present
    else:  # A unit says nothing if it outlived the start of the support, or failed before its end.
        certain = {"survivors": ~failed & (lower <= support.low), "below": ~failed & (lower >= support.high)}
        given = {name: mask for name, mask in certain.items() if getattr(layout, name) is not None}
        layout = replace(layout, **{name: jnp.where(mask, 0.0, getattr(layout, name)) for name, mask in given.items()})
        idle = ~layout.present
        sample = with_values(layout, jnp.where(idle, largest, lower), support)
    return jnp.where(jnp.any(impossible & ~idle), -jnp.inf, sample.log_likelihood(family, params))
