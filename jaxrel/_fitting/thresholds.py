"""Start values where a threshold is unknown.

The likelihood can rise without bound as a threshold nears the smallest failure, and a climb that strays there does not
come back. So the profile of each threshold is followed over a ladder of distances, to find where it turns.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._joint import JointModel
from .._numerics.logspace import as_float
from .._numerics.pytree import replace
from .._observed.observed import Observed
from .room import room_of, rooms_at_jumps
from .solution import solve

Search = Callable[[JointModel, Sequence[Observed], Array], Array]

# Distances below the smallest failure, in standard deviations of the values.
_LADDER = np.geomspace(50, 1e-5, 32)
_USUAL = 0.3


def held_at(model: JointModel, observed: Sequence[Observed], distances: Array, search: Search) -> tuple[Array, Array]:
    """The free vector that is best with each threshold at its distance, and whether that is a maximum."""
    pairs = zip(model.unknown_thresholds, jnp.broadcast_to(distances, len(model.unknown_thresholds)), strict=True)
    fixed = {name: room_of(model, observed, name).at_distance(distance) for name, distance in pairs}
    known = model.known | model.params_at(jnp.stack(list(fixed.values())), list(fixed))
    held = replace(model, names=tuple(name for name in model.names if name not in fixed), known=known)
    start = search(held, observed, jnp.full(len(held.names), jnp.nan))
    fit = solve(held, observed, start, halley=False)
    rows = fixed | dict(zip(held.names, jnp.where(fit.status == 0, fit.free, start), strict=True))
    return jnp.stack([rows[name] for name in model.names]), fit.status == 0


def near_a_peak(model: JointModel, observed: Sequence[Observed], search: Search) -> Array:
    """A free vector beside the highest maximum, if there is one. `search` starts the other parameters.

    Only where the density jumps does the nearest value count as a maximum.
    """
    signs = as_float([-1 if each.is_upper else 1 for each in model.unknown_thresholds.values()])
    rooms = rooms_at_jumps(model, observed)
    may_reach = jnp.stack([rooms[name].is_reached if name in rooms else False for name in model.unknown_thresholds])
    places = jnp.array([model.names.index(name) for name in model.unknown_thresholds])

    def follow(which: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        def rung(distance: Array) -> tuple[Array, Array, Array]:
            free, found = held_at(model, observed, carry[0].at[which].set(distance), search)
            along = as_float(np.arange(free.size) == places[which])
            value, slope = jax.jvp(lambda at: model.log_likelihood(model.values_at(at), observed), (free,), (along,))
            return free, jnp.where(found, value, jnp.nan), slope * signs[which]

        frees, values, slopes = jax.lax.map(rung, as_float(_LADDER))
        turns = (slopes[:-1] > 0) & (slopes[1:] <= 0) & jnp.isfinite(values[:-1] + values[1:])
        is_reached = may_reach[which] & (slopes[-1] > 0) & jnp.isfinite(values[-1])
        beside = jnp.append(turns, is_reached) | jnp.append(False, turns)
        best = jnp.where(jnp.any(beside), jnp.argmax(jnp.where(beside, values, -jnp.inf)), np.argmax(_LADDER < _USUAL))
        return carry[0].at[which].set(as_float(_LADDER)[best]), frees[best]

    first = jnp.full(places.size, _USUAL, float), jnp.zeros(len(model.names))
    return jax.lax.fori_loop(0, places.size, follow, first)[1]
