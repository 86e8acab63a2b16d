"""The scales on which quantities travel, so that intervals stay in their domains and values keep their digits.

A method works with a quantity's *coordinate*, which runs over the whole line: the log odds of R, or the log of a
positive quantity. It ends with a *pair*: the value and its mirror image, along a first axis. The mirror image of R is
1 - R, which has digits where R has none. That of any other value is its negative.
"""

import abc
from typing import final

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .._families.interval import Interval
from .._numerics.logspace import as_float, floored_log, sigmoid, softplus
from .._numerics.pytree import Module


class Scale(Module, abc.ABC):
    """The map from a coordinate to a value. Its methods are elementwise."""

    @abc.abstractmethod
    def pair(self, coordinate: Array) -> Array:
        """The value and its mirror image."""

    def value(self, coordinate: Array) -> Array:
        return self.pair(coordinate)[0]

    def slope(self, coordinate: Array) -> Array:
        """The derivative of the value in the coordinate."""
        return jax.jvp(self.value, (coordinate,), (jnp.ones_like(coordinate),))[1]

    @abc.abstractmethod
    def within_domain(self, pair: Array) -> Array:
        """The pair, with a value outside the domain moved to its nearer end."""

    @abc.abstractmethod
    def references(self, centre: Array) -> Array:
        """Two values from which to measure those around the coordinate `centre`. For R they are 0 and 1."""

    @abc.abstractmethod
    def offsets(self, coordinate: Array, centre: Array) -> Array:
        """The value less each of the two references, along a new first axis."""

    @abc.abstractmethod
    def log_ratio(self, coordinate: Array, centre: Array) -> Array:
        """The log of a positive value over the second reference."""

    @abc.abstractmethod
    def pair_from_offsets(self, offsets: Array, uses_first: Array, centre: Array) -> Array:
        """The inverse of `offsets`, from the first offset or else the second."""

    def offset(self, coordinate: Array, centre: Array) -> Array:
        """The value less the reference that is nearer to `centre`, so that differences keep their digits."""
        return self.offsets(coordinate, centre)[0]

    @abc.abstractmethod
    def width(self, low: Array, high: Array) -> Array:
        """The distance between the values at two coordinates, either of which may be infinite."""

    @abc.abstractmethod
    def for_draws(self, coordinates: Array) -> tuple["Scale", Array]:
        """The scale on which draws are interpolated and shifted, and these coordinates on it."""

    @abc.abstractmethod
    def for_estimates(self, pair: Array) -> Array:
        """The coordinate, on that scale, of an estimate that may lie outside the domain."""

    @abc.abstractmethod
    def unit(self, error: Array) -> ArrayLike:
        """A natural step in the coordinate: 1 if that is a logarithm, and otherwise its standard `error`."""


@final
class LogOdds(Scale):
    """The scale of R."""

    def pair(self, coordinate: Array) -> Array:
        return jnp.stack([sigmoid(coordinate), sigmoid(-coordinate)])

    def value(self, coordinate: Array) -> Array:
        return sigmoid(coordinate)

    def slope(self, coordinate: Array) -> Array:
        return sigmoid(coordinate) * sigmoid(-coordinate)

    def within_domain(self, pair: Array) -> Array:
        return jnp.clip(pair, 0, 1)

    def references(self, centre: Array) -> Array:
        return as_float([0, 1])

    def offsets(self, coordinate: Array, centre: Array) -> Array:
        return jnp.stack([sigmoid(coordinate), -sigmoid(-coordinate)])

    def log_ratio(self, coordinate: Array, centre: Array) -> Array:
        return -softplus(-coordinate)

    def pair_from_offsets(self, offsets: Array, uses_first: Array, centre: Array) -> Array:
        value, complement = offsets[0], -offsets[1]
        return jnp.where(uses_first, jnp.stack([value, 1 - value]), jnp.stack([1 - complement, complement]))

    def offset(self, coordinate: Array, centre: Array) -> Array:
        sign = jnp.where(centre < 0, 1.0, -1.0)
        return sign * sigmoid(sign * coordinate)

    def width(self, low: Array, high: Array) -> Array:
        return self.offset(high, high) - self.offset(low, high)

    def for_draws(self, coordinates: Array) -> tuple[Scale, Array]:
        return self, coordinates

    def for_estimates(self, pair: Array) -> Array:
        value, complement = jnp.maximum(pair, 0.0)
        return jnp.where(jnp.isnan(value), jnp.nan, floored_log(value) - floored_log(complement))

    def unit(self, error: Array) -> float:
        return 1.0


@final
class FreeScale(Scale):
    """The scale of any other quantity. Its coordinate is that of `Interval.free`, unless it `is_plain`: the value.

    The ends of the domain are run-time numbers, so that quantities with different domains share a program. If the
    quantity keeps to a part of that domain, `ends` has the ends of that part.
    """

    low: ArrayLike
    high: ArrayLike
    is_plain: bool = False
    ends: tuple[float, float] | None = None

    def value(self, coordinate: Array) -> Array:
        return coordinate if self.is_plain else _from_free(coordinate, self.low, self.high)

    def pair(self, coordinate: Array) -> Array:
        return mirrored(self.value(coordinate))

    def within_domain(self, pair: Array) -> Array:
        return mirrored(jnp.clip(pair[0], *(self.ends or (self.low, self.high))))

    def references(self, centre: Array) -> Array:
        return jnp.stack([self.value(centre)] * 2)

    def offsets(self, coordinate: Array, centre: Array) -> Array:
        return jnp.stack([self.value(coordinate) - self.value(centre)] * 2)

    def log_ratio(self, coordinate: Array, centre: Array) -> Array:
        return jnp.log(self.value(coordinate)) - jnp.log(self.value(centre))

    def pair_from_offsets(self, offsets: Array, uses_first: Array, centre: Array) -> Array:
        return mirrored(self.value(centre) + jnp.where(uses_first, offsets[0], offsets[1]))

    def width(self, low: Array, high: Array) -> Array:
        return self.value(high) - self.value(low)

    def for_draws(self, coordinates: Array) -> tuple[Scale, Array]:
        return FreeScale(self.low, self.high, True, self.ends), self.value(coordinates)

    def for_estimates(self, pair: Array) -> Array:
        return pair[0]

    def unit(self, error: Array) -> Array:
        return jnp.where((jnp.isfinite(self.low) | jnp.isfinite(self.high)) & (not self.is_plain), 1.0, error)


@jax.jit
def _from_free(coordinate: Array, lowest: ArrayLike, highest: ArrayLike) -> Array:
    has_low, has_high = jnp.isfinite(lowest), jnp.isfinite(highest)
    low, high = jnp.where(has_low, lowest, 0.0), jnp.where(has_high, highest, 0.0)
    sign, width = jnp.where(has_low, 1.0, -1.0), high - low
    beyond_one_end = low + high + sign * jnp.exp(jnp.where(has_low ^ has_high, sign * coordinate, 0.0))
    odds = jnp.where(has_low & has_high, coordinate, 0.0)
    near_an_end = jnp.where(odds < 0, low + width * sigmoid(odds), high - width * sigmoid(-odds))
    between = jnp.where(jnp.abs(odds) < 1, (low + high) / 2 + width / 2 * jnp.tanh(odds / 2), near_an_end)
    return jnp.where(has_low & has_high, between, jnp.where(has_low | has_high, beyond_one_end, coordinate))


def mirrored(value: Array) -> Array:
    """The pair of a value that is not R."""
    return jnp.stack([value, -value])


def free_scale(domain: Interval) -> FreeScale:
    return FreeScale(float(domain.low), float(domain.high))
