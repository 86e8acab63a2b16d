"""Means over the latent variable that makes dependent components independent.

Each is a trapezoid sum on a lattice. Its step resolves both the latent density and the way in which a system's chance
changes with it, to about 1e-11, and it reaches into both tails until their probability is exp(-depth). The stronger
the dependence, the more nodes that takes, so they are summed in blocks. Such a sum has forward derivatives alone.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.derivatives import forward_only
from .._numerics.logspace import LOG_ZERO, as_float, log_neg_log1mexp, log_sum_exp, softplus
from .._numerics.types import Real

_BLOCK = 40


class Lattice(NamedTuple):
    """How many nodes there are; and a function from their numbers to their values and the logs of their weights.

    The weights need not add up to one, but none is much above it.
    """

    length: Array
    nodes: Callable[[Array], tuple[Array, Array]]


LatticeAt = Callable[[Array, int, Array], Lattice]
"""Gives the lattice for a parameter, a number of components and a depth."""


def log_step(shape: Real) -> Array:
    """The step in the log of a gamma variable of this shape."""
    return 2 * math.pi / jnp.sqrt(300 + 58 * as_float(shape))


def gamma_lattice(theta: Array, size: int, depth: Array) -> Lattice:
    """The log of a gamma frailty of shape 1 / theta."""

    def reach(depth: Array) -> Array:
        return depth * theta + jnp.sqrt(2 * depth * theta)

    step, top = log_step(size + 1 / theta), jnp.log1p(reach(depth + 2 * size))

    def nodes(number: Array) -> tuple[Array, Array]:
        from_mode = top - step * number
        return from_mode - jnp.log(theta), (from_mode - jnp.expm1(from_mode)) / theta

    return Lattice((top + reach(depth)) / step, nodes)


def logarithmic_lattice(theta: Array, size: int, depth: Array) -> Lattice:
    """The log of a frailty with the chance (1 - exp(-theta))^v / (v theta) at v = 1, 2, ...

    The first nodes are those whole numbers. They then spread out smoothly, since the sum becomes an integral.
    """
    step, onset, log_rate = log_step(size), 16 + 2 * math.sqrt(size), log_neg_log1mexp(-theta)
    log_last = jnp.log(depth + 2 * size) - log_rate

    def nodes(number: Array) -> tuple[Array, Array]:
        delay = jnp.exp((onset - number) / 4)
        growth = step * (number - onset) - delay
        log_v = jnp.logaddexp(jnp.log1p(number), growth)
        return log_v, softplus(growth + jnp.log(step + delay / 4)) - jnp.exp(log_v + log_rate) - log_v

    return Lattice(jnp.minimum(jnp.exp(jnp.minimum(log_last, 50.0)), onset + 8 + log_last / step), nodes)


def normal_lattice(theta: Array, size: int, depth: Array) -> Lattice:
    """A standard normal factor, of scores with the correlation theta."""
    step, top = 0.8 * jax.lax.rsqrt(1 + size * theta / (1 - theta)), jnp.sqrt(2 * depth)
    step = jax.lax.stop_gradient(step)
    return Lattice(2 * top / step, lambda number: (top - step * number, -((top - step * number) ** 2) / 2))


def sign_lattice(theta: Array, size: int, depth: Array) -> Lattice:
    """The values 1 and -1, with even chances."""
    return Lattice(as_float(2), lambda number: (1 - 2 * number, jnp.zeros_like(number)))


class Latent(NamedTuple):
    """A lattice with its arguments. With more than `most_nodes`, a mean is NaN."""

    lattice: LatticeAt
    theta: Array
    size: int
    depth: Array
    most_nodes: float

    def _block(self, first: Array, count: Array) -> tuple[Array, Array]:
        lattice, size = self.lattice, self.size
        number = first + np.arange(2.0 if lattice is sign_lattice else _BLOCK)

        def nodes(theta: Array, constants: tuple[Array, Array]) -> Array:
            return jnp.stack(lattice(theta[0], size, constants[0]).nodes(constants[1]))

        # The nodes depend on theta alone, so their derivatives are found once for all directions.
        values, log_weights = forward_only(nodes, self.theta[None], (self.depth, jnp.minimum(number, count - 1)))
        return values, jnp.where(number < count, log_weights, LOG_ZERO)

    def _fold(self, add: Callable[[Any, Array, Array], Any], start: Any) -> Any:
        count = jnp.ceil(jax.lax.stop_gradient(self.lattice(self.theta, self.size, self.depth).length))
        count = jnp.where(count <= self.most_nodes, count, 0.0)

        def advance(carry: tuple[Array, Any]) -> tuple[Array, Any]:
            return carry[0] + _BLOCK, add(carry[1], *self._block(carry[0], count))

        return jax.lax.while_loop(lambda carry: carry[0] < count, advance, (jnp.zeros(()), start))[1]

    def mean(self, function: Callable[[Array], Array]) -> Array:
        """The mean of a function that gives a number for each node."""

        def add(sums: tuple[Array, Array], values: Array, log_weights: Array) -> tuple[Array, Array]:
            weights = jnp.exp(log_weights)
            return sums[0] + jnp.sum(weights * function(values)), sums[1] + jnp.sum(weights)

        total, mass = self._fold(add, (jnp.zeros(()), jnp.zeros(())))
        return total / mass

    def log_means(self, log_function: Callable[[Array], Array], rows: int) -> Array:
        """The logs of the means of positive functions, which are given as logs with a row for each."""

        def add(sums: tuple[Array, Array], values: Array, log_weights: Array) -> tuple[Array, Array]:
            terms = jnp.concatenate([sums[0][:, None], log_weights + log_function(values)], axis=1)
            return log_sum_exp(terms, axis=1), sums[1] + jnp.sum(jnp.exp(log_weights))

        totals, mass = self._fold(add, (jnp.full(rows, LOG_ZERO, float), jnp.zeros(())))
        return jnp.where(mass > 0, totals - jnp.log(mass), jnp.nan)
