"""What a family of copulas must give, and what Archimedean families have in common."""

import abc
import functools
import math
from collections.abc import Callable, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._families.interval import Interval
from .._numerics.blocks import total
from .._numerics.logspace import as_float, epsilon
from .._numerics.roots import increasing_root
from .._numerics.types import Numbers
from .._numerics.variates import exponential
from .latent import Lattice
from .levels import Level, level_at_log_depth, level_at_log_odds, uniform_levels

_MOST_TERMS, _TERMS_AT_ONCE = 256, 4  # Of a censored row's signed sum.
_MOST_LOST = 1e-8  # By that sum, as its bound has it. The error itself is some thirty times less, or smaller still.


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
    def log_density(self, groups: Sequence[Level], theta: Array) -> Array:
        """The log density of all the values that run along the groups' first axes."""

    def draw(self, key: Array, theta: Array, rows: int, size: int) -> Level:
        """Rows of `size` values. This serves for pairs."""
        first_key, second_key = jax.random.split(key)
        first = uniform_levels(first_key, (rows, 1))
        second = self.quantile_given_other(uniform_levels(second_key, (rows, 1)), first, theta)
        return Level(*(jnp.concatenate(pair, axis=1)[:, :size] for pair in zip(first, second, strict=True)))

    def quantile_given_other(self, chance: Level, other: Level, theta: Array) -> Level:
        """The u at which `given_other` is this chance. This searches for it."""
        target = chance.below - chance.above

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

    def log_density(self, groups: Sequence[Level], theta: Array) -> Array:
        logs, size = [self.log_generator(u, theta) for u in groups], sum(len(u.below) for u in groups)
        peak = jax.lax.stop_gradient(functools.reduce(jnp.maximum, (jnp.max(each, axis=0) for each in logs)))
        log_total = peak + jnp.log(sum(total(jnp.exp(each - peak)) for each in logs))
        slopes = sum(total(self.log_slope(u, theta)) for u in groups)
        return slopes + self.log_derivative(np.array(size), size, log_total, theta)

    def log_partial(
        self, u: Level, exact: Array, below: Array, above: Array | None, units: int | None, theta: Array
    ) -> Array:
        """The log-likelihood of rows in which `exact` values lie at each u, `below` values under it and `above` over.

        Those above make it a difference of psi's derivatives. It is NaN where that has too many terms, or may have lost
        too many digits. A row has so many `units`, if that is known.
        """
        log_t, order = self.log_generator(u, theta), jnp.sum(exact, axis=0)
        slopes = jnp.sum(jnp.where(exact > 0, self.log_slope(u, theta), 0.0), axis=0)
        if above is None:
            return slopes + self.log_derivative(order, len(exact), _log_sum(log_t, exact + below), theta)

        def terms(moved: Array) -> tuple[Array, Array]:
            """The logs of the terms in which so many are `moved` below, and the sizes of the logs that make them up."""
            counts = (exact + below)[:, None] + moved
            is_empty = jnp.sum(counts, axis=0) == 0
            log_total = _log_sum(log_t[:, None], jnp.where(is_empty, 1.0, counts))
            logs = jnp.where(is_empty, 0.0, self.log_derivative(order, len(exact), log_total, theta))
            return logs, jnp.abs(logs) + (2 + order) * (1 + jnp.abs(log_total))

        log_total, rounding = _inclusion_and_exclusion(terms, above, min(units or _MOST_TERMS, _MOST_TERMS))
        # Near independence, the derivatives in theta lose further digits.
        is_accurate = rounding < _MOST_LOST * jnp.minimum(theta - self.independence, 1.0) ** 0.75
        return jnp.where(is_accurate, slopes + log_total, jnp.nan)

    def draw(self, key: Array, theta: Array, rows: int, size: int) -> Level:
        latent_key, own_key = jax.random.split(key)
        log_t = jnp.log(exponential(own_key, (rows, size))) - self.draw_latent(latent_key, theta, rows)[:, None]
        return self.transform(log_t, theta)


def _inclusion_and_exclusion(
    terms: Callable[[Array], tuple[Array, Array]], counts: Array, most: int
) -> tuple[Array, Array]:
    """For each row, the log of a signed sum over the subsets of its `counts`, and its relative rounding error.

    The subsets are numbered with a digit for each slot, which says how many they have of it. The first is empty, and
    its term is the largest.
    """
    ways = range(most + 1)
    signed = as_float([[(-1.0) ** chosen * math.comb(count, chosen) for chosen in ways] for count in ways])
    counts = jax.lax.stop_gradient(counts)[:, None]
    ends = jnp.cumprod(counts + 1, axis=0)
    length = jnp.where(jnp.max(ends[-1]) <= _MOST_TERMS, jnp.max(ends[-1]), 0.0)

    def add(sums: tuple[Array, ...]) -> tuple[Array, ...]:
        first, peak, found, error = sums
        numbers = first + np.arange(_TERMS_AT_ONCE)[:, None]
        digits = jnp.floor((numbers + 0.5 - ends * jnp.floor((numbers + 0.5) / ends)) * (counts + 1) / ends)
        logs, sizes = terms(digits)
        peak = jnp.where(first == 0, jax.lax.stop_gradient(logs[0]), peak)
        weights = jnp.prod(signed[counts.astype(jnp.int32), digits.astype(jnp.int32)], axis=0)
        own = jnp.where(numbers < ends[-1], weights * jnp.exp(logs - peak), 0.0)
        error += jax.lax.stop_gradient(sum(jnp.abs(own) * sizes))
        return first + _TERMS_AT_ONCE, peak, found + sum(own), error

    start = jnp.zeros(()), *[jnp.zeros(counts.shape[-1])] * 3
    _, peak, found, error = jax.lax.while_loop(lambda sums: sums[0] < length, add, start)
    return peak + jnp.log(found), epsilon() * error / jnp.abs(found)


def _log_sum(logs: Array, weights: Array) -> Array:
    """The log of the weighted sum along the first axis."""
    peak = jax.lax.stop_gradient(jnp.max(jnp.where(weights > 0, logs, -jnp.inf), axis=0))
    return peak + jnp.log(total(weights * jnp.exp(jnp.where(weights > 0, logs - peak, 0.0))))


def log_polynomial(coefficients: Array, order: Numbers, log_x: Array) -> Array:
    """The log of sum_j coefficients[order, j] x^j, whose terms run from j = min(1, order) to order.

    It is summed by Horner's rule, in the smaller of x and 1 / x.
    """
    own, is_large = coefficients.T[:, order.astype(np.int32)], log_x > 0
    ratio, rising, falling = jnp.exp(jnp.where(is_large, -log_x, log_x)), jnp.zeros(()), jnp.zeros(())
    for power in range(1, len(own)):
        rising = jnp.where(power <= order, rising * ratio + own[power], rising)
        falling = falling * ratio + own[-power]
    value = jnp.where(order > 0, jnp.where(is_large, rising, falling), 1.0)
    return jnp.where(is_large, order, jnp.minimum(order, 1)) * log_x + jnp.log(value)
