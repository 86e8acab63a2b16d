"""Drawing a sample under the censoring scheme of a layout, or of an observed sample."""

import jax
import jax.numpy as jnp
from jax import Array

from .._families.base import AbstractFamily, Params
from .._numerics.logspace import log1mexp
from .._numerics.pytree import replace
from .._numerics.variates import exponential, open_uniform
from .observed import Observed
from .product_limit import product_limit


def draw(family: AbstractFamily, params: Params, like: Observed, key: Array) -> Observed:
    """A new sample from `family`, of the same shape and under the same scheme as `like`."""
    if like.kind == "censored":
        return _draw_censored(family, params, like, key)
    if like.kind == "complete":
        point = family._draw(key, (like.size,), params)
    else:
        log_q = -_progressive_hazards(like, key)
        point = family._transform(log1mexp(log_q), log_q, params)
    if like.failed is not None:  # Padding repeats a real value, so that it cannot overflow where no real one does.
        point = jax.tree.map(lambda field: jnp.where(like.failed > 0, field, field[0]), point)
    return replace(like, point=point)


def _progressive_hazards(like: Observed, key: Array) -> Array:
    """-log S at each failure. Its gaps are exponential, at the rate of the units still on test."""
    if like.rows is None:
        at_risk = jax.lax.cumsum(like.full(like.units).reshape(like.shape), axis=len(like.shape) - 1, reverse=True)
        return jnp.cumsum(exponential(key, like.shape) / jnp.where(at_risk > 0, at_risk, 1e3), axis=-1).ravel()
    totals = exponential(key, like.shape) / like.rows.at_risk
    for reach in (2**i for i in range((like.rows.longest - 1).bit_length())):  # Running sums within rows, by doubling.
        totals += jnp.where(like.rows.place >= reach, jnp.pad(totals[:-reach], (reach, 0)), 0.0)
    return totals


def _draw_censored(family: AbstractFamily, params: Params, like: Observed, key: Array) -> Observed:
    """The conditional bootstrap of Davison and Hinkley (1997, algorithm 3.1).

    A censored unit keeps its censoring time. A failed one draws its own from the Kaplan-Meier estimate of the
    censoring law beyond its failure. With one common censoring time this is Type-I censoring.
    """
    value_key, time_key = jax.random.split(key)
    z, censored, units = family._support.free(like.point), like.survivors, like.units
    # A unit censored at the time of a failure outlived it, so it sorts just after.
    order, uncensored = product_limit(jnp.where(censored > 0, jnp.nextafter(z, jnp.inf), z), censored, units)
    level = uncensored[jnp.argsort(order)] * open_uniform(time_key, z.shape)
    drawn = jnp.append(z[order], jnp.inf)[jnp.searchsorted(-uncensored, -level)]
    limit = jnp.where(censored > 0, z, drawn)
    lifetime = family._support.free(family._draw(value_key, z.shape, params))
    point = family._support.point_from_free(jnp.minimum(lifetime, limit))
    return replace(
        like, point=point, failed=like.units * (lifetime <= limit), survivors=like.units * (lifetime > limit)
    )


def resample(sample: Observed, key: Array) -> Observed:
    """Values drawn with replacement from a complete or right-censored sample, each with its flag."""
    count = jnp.sum(sample.full(sample.units))
    picks = jnp.floor(open_uniform(key, (sample.size,)) * count).astype(jnp.int32)
    point = jax.tree.map(lambda field: field[picks], sample.point)
    if sample.survivors is None:
        return replace(sample, point=point)
    failed = sample.units * sample.failed[picks]
    return replace(sample, point=point, failed=failed, survivors=sample.units - failed)
