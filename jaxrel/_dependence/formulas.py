"""What a family of copulas must give, and what Archimedean families have in common."""

import abc
import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._families.interval import Interval
from .._numerics.roots import increasing_root
from .._numerics.types import Numbers
from .._numerics.variates import exponential
from .latent import Lattice
from .levels import Level, level_at_log_depth, level_at_log_odds, uniform_levels


class CopulaFormulas(abc.ABC):
    """An exchangeable copula, as a mixture of independent uniform variables over a latent one.

    All but `kendalls_tau` get a theta above `independence`. A family that has negative dependence is such that
    (U, 1 - V) has its copula at -theta.

    Attributes:
        values: The ends of theta's range.
        chart: An interval around that range, whose free coordinate theta travels on.
        most_members: The largest number of variables that it can join.
    """

    values: ClassVar[Interval]
    chart: ClassVar[Interval]
    independence: ClassVar[float] = 0.0
    most_members: ClassVar[float] = math.inf

    @abc.abstractmethod
    def kendalls_tau(self, theta: Array) -> Array: ...

    @staticmethod
    @abc.abstractmethod
    def lattice(theta: Array, size: int, depth: Array) -> Lattice: ...

    @abc.abstractmethod
    def given_latent(self, u: Level, latent: Array, theta: Array) -> tuple[Level, Array]:
        """Given the latent variable: the chance of lying below u, and the log density there."""

    def chances_given_latent(self, u: Level, latent: Array, theta: Array) -> tuple[Array, Array]:
        return self.given_latent(u, latent, theta)[0].chances

    @abc.abstractmethod
    def given_other(self, u: Level, other: Level, theta: Array) -> Level:
        """The chance of lying below u, given the other member of a pair."""

    @abc.abstractmethod
    def log_density(self, u: Level, theta: Array) -> Array:
        """The log density of values that run along the first axis."""

    def draw(self, key: Array, theta: Array, rows: int, size: int) -> Level:
        """Rows of `size` values. This serves for pairs."""
        first_key, second_key = jax.random.split(key)
        first = uniform_levels(first_key, (rows, 1))
        second = self.draw_given_other(second_key, first, theta, (rows, 1))
        return Level(*(jnp.concatenate(pair, axis=1)[:, :size] for pair in zip(first, second, strict=True)))

    def draw_given_other(self, key: Array, other: Level, theta: Array, shape: tuple[int, ...]) -> Level:
        target = jnp.subtract(*uniform_levels(key, shape))

        def excess(log_odds: Array) -> Array:
            return jnp.arcsinh(jnp.subtract(*self.given_other(level_at_log_odds(log_odds), other, theta)) - target)

        return level_at_log_odds(increasing_root(excess, target, (-80.0, 80.0)))


class Archimedean(CopulaFormulas):
    """C(u) = psi(t_1 + t_2 + ...) with t = psi^-1(u), where psi is the Laplace transform of a frailty V.

    The latent variable is log V. Given it, a value lies below u with the chance exp(-V t).
    """

    @abc.abstractmethod
    def log_generator(self, u: Level, theta: Array) -> Array:
        """log t."""

    @abc.abstractmethod
    def log_slope(self, u: Level, theta: Array) -> Array:
        """log(-dt / du)."""

    @abc.abstractmethod
    def transform(self, log_t: Array, theta: Array) -> Level:
        """psi(t)."""

    @abc.abstractmethod
    def log_derivative(self, order: Numbers, most: int, log_t: Array, theta: Array) -> Array:
        """The log of the size of psi's derivative of each order, which is a whole number from 0 to `most`."""

    @abc.abstractmethod
    def draw_latent(self, key: Array, theta: Array, rows: int) -> Array: ...

    def given_latent(self, u: Level, latent: Array, theta: Array) -> tuple[Level, Array]:
        given = level_at_log_depth(latent + self.log_generator(u, theta))
        return given, latent + given.below + self.log_slope(u, theta)

    def chances_given_latent(self, u: Level, latent: Array, theta: Array) -> tuple[Array, Array]:
        log_depth = latent + self.log_generator(u, theta)
        depth = jnp.exp(jnp.where(log_depth > 7, 7.0, log_depth))
        return jnp.exp(-depth), -jnp.expm1(-depth)

    def log_density(self, u: Level, theta: Array) -> Array:
        log_total = _log_sum(self.log_generator(u, theta), np.ones(u.below.shape))
        size = len(u.below)
        return jnp.sum(self.log_slope(u, theta), axis=0) + self.log_derivative(np.array(size), size, log_total, theta)

    def log_partial(self, u: Level, exact: Array, below: Array, theta: Array) -> Array:
        """The log-likelihood of rows in which `exact` values lie at each u, and `below` values under it."""
        log_total = _log_sum(self.log_generator(u, theta), exact + below)
        slopes = jnp.sum(jnp.where(exact > 0, self.log_slope(u, theta), 0.0), axis=0)
        return slopes + self.log_derivative(jnp.sum(exact, axis=0), len(exact), log_total, theta)

    def draw(self, key: Array, theta: Array, rows: int, size: int) -> Level:
        latent_key, own_key = jax.random.split(key)
        log_t = jnp.log(exponential(own_key, (rows, size))) - self.draw_latent(latent_key, theta, rows)[:, None]
        return self.transform(log_t, theta)


def _log_sum(logs: Array, weights: Numbers) -> Array:
    """The log of the weighted sum along the first axis."""
    peak = jax.lax.stop_gradient(jnp.max(jnp.where(weights > 0, logs, -jnp.inf), axis=0))
    return peak + jnp.log(jnp.sum(weights * jnp.exp(jnp.where(weights > 0, logs - peak, 0.0)), axis=0))


def log_polynomial(coefficients: Array, order: Numbers, log_x: Array) -> Array:
    """The log of sum_j coefficients[order, j] x^j, whose terms run from j = min(1, order) to order.

    It is summed by Horner's rule, in the smaller of x and 1 / x.
    """
    own, is_large = coefficients.T[:, order.astype(np.int32)], log_x > 0
    ratio, rising, falling = jnp.exp(jnp.where(is_large, -log_x, log_x)), jnp.zeros(()), jnp.zeros(())
    for power in range(1, len(own)):
        rising = jnp.where(power <= order, rising * ratio + own[power], rising)
        falling = falling * ratio + own[-power]
    total = jnp.where(order > 0, jnp.where(is_large, rising, falling), 1.0)
    return jnp.where(is_large, order, jnp.minimum(order, 1)) * log_x + jnp.log(total)
