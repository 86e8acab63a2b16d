"""Following a function's ridge: its maximum over the other coordinates, as one coordinate moves."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .linalg import factorize
from .newton import maximize_value


class Crest(NamedTuple):
    """The maximum at one position. `others` and `curvature` are in the order that `assemble` takes."""

    value: Array
    others: Array
    curvature: Array
    log_volume: Array  # What Laplace's method adds to the value, to integrate the others out.
    found: Array


def assemble(axis: Array, position: Array, others: Array) -> Array:
    """The vector with `position` on `axis`, and `others` on the axes that follow it in a cycle."""
    return jnp.roll(jnp.append(position, others), axis)


def others_of(axis: Array, vector: Array | np.ndarray) -> Array:
    return jnp.roll(vector, -axis)[1:]


def crest(
    function: Callable[[Array], Array], logarithmic: np.ndarray, axis: Array, position: Array, guesses: Array
) -> Crest:
    """The maximum with `position` on `axis`, from the best of the rows of `guesses`."""

    def across(others: Array) -> Array:
        return function(assemble(axis, position, others))

    start = guesses[0]
    if start.size:
        heights = jax.lax.map(across, guesses)
        start = guesses[jnp.argmax(jnp.where(jnp.isfinite(heights), heights, -jnp.inf))]
    top = maximize_value(across, start, others_of(axis, logarithmic))
    log_volume = -sum(map(jnp.log, factorize(top.curvature).pivots), jnp.zeros(())) / 2
    return Crest(top.value, top.point, top.curvature, log_volume, top.status == 0)
