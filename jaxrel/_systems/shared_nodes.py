"""R at very many parameters that lie near each other, as a posterior's draws do, on nodes that they share.

Then the nodes are not placed for each draw, and whatever depends on the nodes alone is computed once for many. Each
value still passes the cheap rule's own check. The draws wait in a queue, and those that fail stay at its head. When
they are many, the nodes are placed anew for the first of them, and then made finer as that one needs.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .trapezoid import Grid, Sides, grid_for, log_odds_on

_WINDOW = 40  # The draws that are worked on at once.
_MOST_FAILING = 0.25  # The share of them that may fail without a change of the nodes.
_WIDER = 0.3  # How much further than for one draw the nodes reach at each end, in their even coordinate.


class _State(NamedTuple):
    """`queue` has the places of the draws. The nodes are placed, or are about to be, for the draw `leader`."""

    found: Array
    queue: Array
    head: Array
    leader: Array
    is_placed: Array
    grid: Grid
    blocks: Array


def log_odds_at_each(sides_at: Callable[[Array], Sides], points: Array, found: Array) -> Array:
    """`found`, with the log odds at the rows of `points` in place of its NaNs.

    It stops at a point that fails on its own nodes, since its caller must then turn to the careful rule anyway.
    """
    is_missing = jnp.isnan(found)
    count, queue = jnp.sum(is_missing), jnp.nonzero(is_missing, size=found.size + _WINDOW, fill_value=found.size)[0]

    @jax.jit
    def placed(leader: Array) -> Grid:
        grid = grid_for(sides_at(points[leader]))
        return grid._replace(first=grid.first - _WIDER, last=grid.last + _WIDER)

    def advance(state: _State) -> _State:
        grid = jax.lax.cond(state.is_placed, lambda: state.grid, lambda: placed(state.leader))
        places = jax.lax.dynamic_slice_in_dim(state.queue, state.head, _WINDOW)
        is_real = places < found.size
        at = points[jnp.where(is_real, places, places[0])]
        values, more_blocks = jax.vmap(lambda point: log_odds_on(grid, state.blocks, sides_at(point)))(at)
        has_failed = is_real & jnp.isnan(values)
        done, first = jnp.sum(is_real & ~has_failed), jnp.argmax(has_failed)
        is_stuck = jnp.sum(has_failed) > _MOST_FAILING * jnp.sum(is_real)
        moves, refines = is_stuck & (places[first] != state.leader), is_stuck & (places[first] == state.leader)
        slots = jnp.where(has_failed, state.head + done + jnp.cumsum(has_failed) - 1, queue.size)
        return _State(
            state.found.at[places].set(values, mode="drop"),
            state.queue.at[slots].set(places, mode="drop"),
            state.head + done,
            jnp.where(moves, places[first], state.leader),
            ~moves,
            grid,
            jnp.where(moves, 1.0, jnp.where(refines, more_blocks[first], state.blocks)),
        )

    blank = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), jax.eval_shape(placed, queue[0]))
    start = _State(found, queue, jnp.zeros_like(count), queue[0], jnp.bool_(False), blank, jnp.ones(()))
    return jax.lax.while_loop(lambda state: (state.head < count) & (state.blocks > 0), advance, start).found
