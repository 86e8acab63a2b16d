"""Which of two sums of independent exponential stages ends first."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def race(first: Array, second: Array) -> tuple[Array, Array]:
    """P(first ends first) and P(second ends first), from each one's stage means along axis 0.

    The race is a walk on the lattice of completed stages, swept one anti-diagonal at a time. All terms are positive,
    so both probabilities keep their relative accuracy. Further axes hold separate races, and a mean may be zero.
    """
    if first.shape[0] > second.shape[0]:
        return race(second, first)[::-1]
    size, length = first.shape[0], second.shape[0]
    batch = jnp.broadcast_shapes(first.shape[1:], second.shape[1:])
    filler = jnp.ones((size - 1, *second.shape[1:]), second.dtype)
    backward = jnp.concatenate([filler, second[::-1], filler])
    stage = jnp.arange(size).reshape((size,) + (1,) * len(batch))

    def sweep(carry: Any, diagonal: Array) -> tuple[Any, None]:
        mass, first_won, second_won = carry
        rival = jax.lax.dynamic_slice_in_dim(backward, size + length - 2 - diagonal, size)
        tie = first + rival == 0
        share = mass / jnp.where(tie, 1.0, first + rival)
        first_steps, second_steps = share * jnp.where(tie, 1.0, rival), share * first
        last = diagonal - stage == length - 1
        mass = jnp.where(last, 0.0, second_steps) + jnp.concatenate([jnp.zeros((1, *batch)), first_steps[:-1]])
        return (mass, first_won + first_steps[-1], second_won + jnp.where(last, second_steps, 0.0)), None

    empty = jnp.zeros((size, *batch))
    (_, first_won, second_won), _ = jax.lax.scan(
        sweep, (empty.at[0].set(1.0), jnp.zeros(batch), empty), jnp.arange(size + length - 1)
    )
    return first_won, jnp.sum(second_won, axis=0)
