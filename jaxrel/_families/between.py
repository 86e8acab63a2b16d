"""The probability of an interval, with its digits however narrow it is or however far in a tail."""

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.logspace import epsilon, log1mexp
from .base import AbstractFamily, Params
from .interval import Point

_GAUSS = 0.5 / 3**0.5  # The two-point rule's nodes lie this share of the width from the middle.


def log_between(family: AbstractFamily, lower: Point, upper: Point, params: Params) -> Array:
    """log(F(upper) - F(lower)): a difference in the smaller tail, or where that cancels, the density's integral."""
    support, close = family._support, epsilon() ** 0.2
    fixed = jax.lax.stop_gradient(dict(params))
    (p_lower, q_lower), (p_upper, q_upper) = (family._tails(end, fixed) for end in (lower, upper))
    left = p_upper < q_lower
    gap, width = jnp.where(left, p_lower - p_upper, q_upper - q_lower), upper.x - lower.x
    capacity = jnp.minimum(lower.x - support.low, support.high - upper.x)
    narrow, endless = (gap > -close) & (width < close * capacity), ~(gap > -800)

    def pick(condition: Array, one: Point, other: Point) -> Point:
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), one, other)

    # An end so far out that it takes nothing away may overflow, so the other stands in for it.
    (p_lower, q_lower), (p_upper, q_upper) = (
        family._tails(end, params) for end in (pick(endless & left, upper, lower), pick(endless & ~left, lower, upper))
    )
    gap = jnp.where(narrow | endless, -1.0, jnp.where(left, p_lower - p_upper, q_upper - q_lower))
    wide = jnp.where(left, p_upper, q_lower) + jnp.where(endless, 0.0, log1mexp(gap))

    start, width = jnp.where(narrow | ~left, lower.x, upper.x), jnp.where(narrow, width, 0.0)
    first, second = (family._log_density(support.point(start + (0.5 + s) * width), params) for s in (-_GAUSS, _GAUSS))
    mean = (first + second) / 2 + (first - second) ** 2 / 8  # The log of their mean density; they differ little.
    return jnp.where(narrow, jnp.log(jnp.where(width > 0, width, 1.0)) + mean, wide)
