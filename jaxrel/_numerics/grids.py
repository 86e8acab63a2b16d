"""Integrals and interpolation on even grids, for smooth functions that die out at both ends."""

import functools
import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

POINTS = 6  # Through which a local polynomial passes.


def sinh_grid(count: int, bend: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes on [-reach, reach], even within `bend` of zero and geometric beyond, with their trapezoid weights."""
    s = np.linspace(-1, 1, count) * np.arcsinh(reach / bend)
    return bend * np.sinh(s), bend * np.cosh(s) * (s[1] - s[0])


@functools.cache
def running_sum_matrix(count: int) -> np.ndarray:
    """The matrix that turns a row of trapezoid terms into the integral up to each node, by sinc interpolation."""
    from scipy.special import sici

    index = np.arange(count)
    return 0.5 + sici(np.pi * (index[None, :] - index[:, None]))[0] / np.pi


def lagrange_weights(nodes: Any, at: Array) -> list[Any]:
    """The weight of each of `nodes`, a list of arrays, in the value at `at` of the polynomial through them."""
    weights = []
    for i, node in enumerate(nodes):
        top = bottom = 1.0
        for other in nodes[:i] + nodes[i + 1 :]:
            top, bottom = top * (at - other), bottom * (node - other)
        weights.append(top / bottom)
    return weights


def interpolate(at: Array, xs: Array, ys: Array) -> Array:
    """y at each of `at`, from a local polynomial through rising `xs`. Beyond them, y stays at its end value.

    Where the polynomial leaves the range of the two nearest values, the straight line between them serves.
    """
    cell = jnp.clip(jnp.sum(xs <= at[..., None], axis=-1) - 1, 0, xs.size - 2)
    first = jnp.clip(cell - POINTS // 2 + 1, 0, xs.size - POINTS)
    weights = lagrange_weights([xs[first + i] for i in range(POINTS)], at)
    smooth = sum(weight * ys[first + i] for i, weight in enumerate(weights))
    left, right, width = ys[cell], ys[cell + 1], xs[cell + 1] - xs[cell]
    straight = left + (right - left) * jnp.where(width > 0, jnp.clip((at - xs[cell]) / width, 0, 1), at >= xs[cell])
    return jnp.where(((smooth - left) * (smooth - right) <= 0) & (at >= xs[0]) & (at <= xs[-1]), smooth, straight)


def polynomial_at(position: Array, values: list[Array]) -> Array:
    """The polynomial that has these values at 0, 1, 2 and so on, by Newton's forward differences."""
    differences = []
    while values:
        differences.append(values[0])
        values = [after - before for before, after in itertools.pairwise(values)]
    total = differences[-1]
    for order in reversed(range(len(differences) - 1)):
        total = differences[order] + total * (position - order) / (order + 1)
    return total


def cubic_at(position: Array, table: Array) -> Array:
    """The cubic through the four entries of `table` nearest to each fractional index."""
    first = jnp.clip(jnp.floor(position) - 1, 0, table.size - 4)
    return polynomial_at(position - first, [table[first.astype(jnp.int32) + i] for i in range(4)])


def moments(values: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted mean and standard deviation."""
    mean = jnp.sum(weights * values) / jnp.sum(weights)
    return mean, jnp.sqrt(jnp.sum(weights * (values - mean) ** 2) / jnp.sum(weights))
