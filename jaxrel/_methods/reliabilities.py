"""R at the many points of a posterior."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._model import Model
from .._numerics.pytree import replace
from .._programs.devices import on_cpu
from .._systems.base import AbstractSystem
from .._systems.padded import ADAPTIVE, CAREFUL, CHEAP, CLOSED, PaddedSystem

BLOCK = 50  # Points at which the cheap rule works at once.
ADAPTIVE_BLOCK = 8


def _where_missing(model: Model, system: PaddedSystem, points: Array, found: Array, block: int) -> Array:
    """`found`, with the log odds at `points` in place of its NaNs."""
    missing = jnp.isnan(found)
    places = jnp.nonzero(missing, size=found.size + block, fill_value=found.size)[0]

    def fill(turn: Array, found: Array) -> Array:
        some = jax.lax.dynamic_slice_in_dim(places, turn * block, block)
        at = points[jnp.where(some < found.size, some, some[0])]
        return found.at[some].set(jax.vmap(lambda free: model._log_odds(model._values(free), system))(at), mode="drop")

    return jax.lax.fori_loop(0, (jnp.sum(missing) + block - 1) // block, fill, found)


def _integrated(model: Model, system: PaddedSystem, points: Array, found: Array) -> Array:
    for rule in (CHEAP, ADAPTIVE) if system.rule == CAREFUL else (system.rule,):
        block = ADAPTIVE_BLOCK if rule == ADAPTIVE else BLOCK
        found = _where_missing(model, replace(system, rule=rule), points, found, block)
    return found


def log_odds_at_each(model: Model, system: AbstractSystem, free: Array, given: Any = jnp.nan) -> Array:
    """The log odds at free vectors that run along the first axis. Where `given` is not NaN, it may stand instead."""
    system = model._padded(system)
    if system.rule == CLOSED:
        return model._log_odds(model._values(free), system)
    # One data set at a time keeps the nodes in the cache, and lets none wait for another's hard points.
    each = jax.custom_batching.sequential_vmap(_integrated) if on_cpu() else _integrated
    found = jnp.broadcast_to(given, free.shape[1:]).astype(free.dtype)
    return each(model, system, free.reshape(free.shape[0], -1).T, found.ravel()).reshape(found.shape)
