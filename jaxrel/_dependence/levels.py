"""Probabilities that keep the digits of both tails."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._numerics.logspace import epsilon, log1mexp, log1mexp_exp, softplus, wide_log
from .._numerics.variates import open_uniform


def least_chance() -> float:
    """How near to 0 or 1 a copula's arguments are followed. Nearer, their derivatives would overflow."""
    return 1e-90 if epsilon() < 1e-10 else 1e-36


class Level(NamedTuple):
    """The logs of a probability u and of 1 - u."""

    below: Array
    above: Array

    @property
    def flipped(self) -> "Level":
        return Level(self.above, self.below)

    def flipped_if(self, condition: Array) -> "Level":
        return Level(jnp.where(condition, self.above, self.below), jnp.where(condition, self.below, self.above))

    def at(self, *index: object) -> "Level":
        return Level(self.below[index], self.above[index])

    @property
    def chances(self) -> tuple[Array, Array]:
        return jnp.exp(self.below), jnp.exp(self.above)

    @property
    def kept_inside(self) -> "Level":
        """The same, with neither log nearer to zero than the least chance."""
        return Level(*(jnp.where(log > -least_chance(), -least_chance(), log) for log in self))


def level_of(p: Array, q: Array) -> Level:
    """The level of two chances that add up to one, from the smaller of them."""
    smaller = jnp.where(p < q, p, q)
    smaller = jnp.where(smaller < least_chance(), least_chance(), smaller)
    return Level(wide_log(smaller), jnp.log1p(-smaller)).flipped_if(p >= q)


def level_at_log_odds(log_odds: Array) -> Level:
    return Level(-softplus(-log_odds), -softplus(log_odds))


def level_at_log_depth(log_depth: Array) -> Level:
    """The level whose log is -exp(log_depth)."""
    log_depth = jnp.where(log_depth > 50, 50.0, log_depth)
    return Level(-jnp.exp(log_depth), log1mexp_exp(log_depth))


def uniform_levels(key: Array, shape: tuple[int, ...]) -> Level:
    return Level(log_u := jnp.log(open_uniform(key, shape)), log1mexp(log_u))
