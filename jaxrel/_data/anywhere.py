"""Values that may lie outside the support, or at its start, within a pure function. `usable` does this on the host."""

import jax
import jax.numpy as jnp
from jax import Array

from .._families.base import NEAR_ZERO, AbstractFamily, Params
from .._families.truncated import ENTRY
from .._numerics.logspace import as_float
from .._numerics.pytree import replace
from .observed import WEIGHTS, Ends, Observed, SlotValues, with_values


def _ends(values: SlotValues) -> tuple[Array, Array]:
    lower, upper = (as_float(end).ravel() for end in (values if isinstance(values, Ends) else (values, values)))
    return lower, upper


def within_support(
    family: AbstractFamily, params: Params, layout: Observed, values: SlotValues
) -> tuple[Observed, Array]:
    """The sample, in which units that say nothing have no weight; and whether it has a value that cannot occur.

    A failure at zero can, if the density at `params` is positive there. It is then moved just inside the support.
    """
    if layout.sampler.is_a_tree:
        return with_values(layout, values, family._support), jnp.bool_(False)
    support, (lower, upper) = family._support, _ends(values)
    failed, largest = layout.full(layout.failed) > 0, jnp.max(jnp.where(support.contains(lower), lower, support.low))
    if support.low == 0:
        near = NEAR_ZERO * jax.lax.stop_gradient(largest)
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
    return sample, jnp.any(impossible & ~idle)


def log_likelihood_anywhere(family: AbstractFamily, params: Params, layout: Observed, values: SlotValues) -> Array:
    sample, is_impossible = within_support(family, params, layout, values)
    return jnp.where(is_impossible, -jnp.inf, sample.log_likelihood(family, params))


def are_valid(layout: Observed, values: SlotValues) -> Array:
    """Whether each unit has a finite value or an interval, which lies above any entry."""
    lower, upper = _ends(values)
    is_valid = jnp.isfinite(lower) | jnp.isfinite(upper) | layout.sampler.is_a_tree
    if layout.sampler.is_truncated:
        entry = layout.conditioned_params({})[ENTRY]
        is_valid &= (upper > entry) & ((lower >= entry) | (lower == -jnp.inf))
    return jnp.all(is_valid | ~layout.present)


def with_idle_slots_last(sample: Observed) -> Observed:
    """A sample of single units, with those that say nothing after the others, as padding is."""
    slots = jnp.argsort(~sample.present, stable=True)
    fields = {name: getattr(sample, name) for name in ("point", "upper", *WEIGHTS)}
    fields = jax.tree.map(lambda field: jnp.asarray(field)[slots], fields)
    return replace(sample, sampler=sample.sampler.at_slots(slots), **fields)
