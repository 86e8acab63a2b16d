"""L-BFGS ascent with optax."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

_MOST_STEPS = 200


def climb(function: Callable[[Array], Array], start: Array, units: Array) -> Array:
    """The best point that L-BFGS reaches from `start`, measuring each coordinate in its own `units`."""
    import optax

    def loss(offset: Array) -> Array:
        value = -function(start + units * offset)
        return jnp.where(jnp.isfinite(value), value, jnp.inf)

    solver = optax.lbfgs()
    value_and_gradient = optax.value_and_grad_from_state(loss)

    def advance(carry: Any) -> Any:
        offset, state, best, least, count, _ = carry
        value, gradient = value_and_gradient(offset, state=state)
        update, state = solver.update(gradient, state, offset, value=value, grad=gradient, value_fn=loss)
        better = value < least
        best, least = jnp.where(better, offset, best), jnp.where(better, value, least)
        return offset + update, state, best, least, count + 1, better

    zero = jnp.zeros_like(start)
    initial = (zero, solver.init(zero), zero, jnp.full((), jnp.inf, start.dtype), 0, True)
    end = jax.lax.while_loop(lambda carry: carry[5] & (carry[4] < _MOST_STEPS), advance, initial)
    return start + units * end[2]
