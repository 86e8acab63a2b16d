"""The strength of a system of any types, from its survival signature. Every term of its chances is positive."""

import functools
import math
from collections.abc import Sequence
from typing import Any, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.logspace import LOG_ZERO, floored_log, host_log_sigmoid, log_depth
from .._numerics.pytree import Module, fresh, replace
from .._numerics.roots import bisect
from .._numerics.types import Numbers
from .ranks import DEPTHS
from .sides import OrderStatistic, Strength
from .signature import Signature, binomial_masses, expected, log_choices

_UNROLLED = 64  # Entries of a table.
_SCORES = np.array([-1.668, 0.0, 1.668])  # The log odds at the normal scores -1, 0 and 1.
_TINY = 1e-290
_LOG_ODDS = np.linspace(-18, 18, 361)  # Of one component, among which the levels are interpolated.


@final
class SignatureTables(Module):
    """A signature as a program takes it. `places` says which of the model's types each axis counts.

    `levels` are a component's log odds of failing at which the system's are -6, `_SCORES` and 6, were all types alike.
    """

    places: tuple[int, ...]
    holds: Numbers
    fails: Any
    levels: Any
    weights: Any  # For one type.

    @property
    def size(self) -> int:
        return sum(self.holds.shape) - self.holds.ndim

    def table(self, failing: Array) -> Array:
        return jnp.where(failing, self.fails, self.holds)

    def chance(self, p: Array, q: Array, failing: Array) -> Array:
        """The chance that it fails, or else holds, from each type's to fail and to hold along the first axes."""
        return self.mean(self.table(failing), list(zip(p, q, strict=True)))

    def masses(self, tails: Sequence[tuple[Array, Array]]) -> list[Array]:
        choices = (log_choices(size - 1).copy() for size in self.holds.shape)
        return [binomial_masses(own, *pair, jnp) for own, pair in zip(choices, tails, strict=True)]

    def mean(self, table: Array, chances: Sequence[tuple[Array, Array]]) -> Array:
        if table.size > _UNROLLED:
            return expected(table, self.masses([(floored_log(p), floored_log(q)) for p, q in chances]), jnp)

        def polynomial(index: tuple[int, ...]) -> Array:
            """By Horner's rule in each type's two chances."""
            if len(index) == table.ndim:
                return table[index] * math.prod(map(math.comb, np.subtract(table.shape, 1), index))
            (p, q), total, power = chances[len(index)], polynomial((*index, 0)), jnp.ones(())
            for working in range(1, table.shape[len(index)]):
                power = power * q
                total = total * p + polynomial((*index, working)) * power
            return total

        return polynomial(())


def tables_of(signature: Signature, types: Sequence[str]) -> SignatureTables:
    places = tuple(map(types.index, signature.types)) if signature.types else (0,)
    weights = signature.weights if len(places) == 1 else None
    return SignatureTables(places, signature.holds.copy(), signature.fails.copy(), _levels(signature), weights)


def _levels(signature: Signature) -> np.ndarray:
    return _cached_levels(signature.holds.shape, signature.holds.tobytes(), signature.fails.tobytes()).copy()


@functools.lru_cache(maxsize=256)
def _cached_levels(shape: tuple[int, ...], *tables: bytes) -> np.ndarray:
    masses = _masses_along_the_log_odds(shape)
    holds, fails = (np.log(expected(np.frombuffer(table).reshape(shape), masses) + 1e-300) for table in tables)
    return np.interp([-6, *_SCORES, 6], fails - holds, _LOG_ODDS)


@functools.lru_cache(maxsize=1)  # `importance` asks for many signatures of one shape in a row.
def _masses_along_the_log_odds(shape: tuple[int, ...]) -> list[np.ndarray]:
    tails = host_log_sigmoid(_LOG_ODDS), host_log_sigmoid(-_LOG_ODDS)
    return [binomial_masses(log_choices(size - 1), *tails) for size in shape]


def settled(p: Array, q: Array) -> tuple[Array, Array]:
    """Two chances, as constants once they have settled, so that an overflow spoils no derivative of other types."""
    between = (p > _TINY) & (q > _TINY)
    return jnp.where(between, p, jnp.round(p)), jnp.where(between, q, jnp.round(q))


class Assembly(Strength):
    """A strength made of the laws of some types, each as one component."""

    parts: tuple[OrderStatistic, ...]

    @property
    def variables(self) -> Any:
        return [part.variables for part in self.parts]

    def with_variables(self, variables: Any) -> Any:
        return replace(self, parts=tuple(map(OrderStatistic.with_variables, self.parts, variables)))

    def stop_gradient_unless(self, condition: Array) -> Self:
        return replace(self, parts=tuple(part.stop_gradient_unless(condition) for part in self.parts))


@final
class BySignature(Assembly):
    tables: SignatureTables

    @property
    def floor(self) -> Any:
        return None if self.parts[0].cut is None else functools.reduce(jnp.minimum, (part.cut for part in self.parts))

    @property
    def shipped(self) -> bool:
        """Where one type's support ends within another's, the chance may have a kink."""
        return all(part.shipped and part.family.support == self.parts[0].family.support for part in self.parts)

    @property
    def components(self) -> int:
        return sum(self.tables.holds.shape) if self.tables.holds.size <= _UNROLLED else 1

    def _chances(self, z: Array) -> list[tuple[Array, Array]]:
        return [settled(*part.chances(z)) for part in self.parts]

    def chance(self, z: Array, failing: Array) -> tuple[Array, Array]:
        chances, table = self._chances(z), self.tables.table(failing)
        return self.tables.mean(table, chances), functools.reduce(
            jnp.minimum, (each for pair in chances for each in pair)
        )

    def masses(self, z: Array) -> list[Array]:
        """For each type, the chances that 0, 1, ... of its components hold, along a first axis."""

        def of(part: OrderStatistic) -> tuple[Array, Array]:
            fixed = jax.lax.stop_gradient(part).component_tails(z)
            felt = jnp.minimum(*fixed) > -log_depth()
            log_p, log_q = (
                jnp.where(felt, *pair)
                for pair in zip(part.stop_gradient_unless(felt).component_tails(z), fixed, strict=True)
            )
            return log_p, log_q

        return self.tables.masses(list(map(of, self.parts)))

    def tails(self, z: Array) -> tuple[Array, Array]:
        return self.tails_from(self.masses(z))

    def tails_from(self, masses: Sequence[Array]) -> tuple[Array, Array]:
        least = math.exp(-log_depth())
        fails, holds = (expected(table, masses, jnp) for table in (self.tables.fails, self.tables.holds))
        return floored_log(jnp.where(fails < least, 0.0, fails)), floored_log(jnp.where(holds < least, 0.0, holds))

    def landmarks(self, rough: bool) -> Array:
        if len(self.parts) == 1:
            return self.parts[0].at_levels(self.tables.levels[1:4], rough)
        # Each quantile lies between the types' own at that level, and is interpolated between the nearest of them.
        z = jnp.concatenate([part.at_levels(self.tables.levels, rough) for part in self.parts])
        fails = jnp.clip(self.tables.mean(self.tables.fails, self._chances(z)), 1e-9, 1 - 1e-9)
        odds = jnp.log(fails / (1 - fails))
        under = odds <= _SCORES[:, None]
        low, odds_low = (jnp.max(jnp.where(under, each, jnp.min(each)), axis=1) for each in (z, odds))
        high, odds_high = (jnp.min(jnp.where(under, jnp.max(each), each), axis=1) for each in (z, odds))
        share = (fresh(_SCORES) - odds_low) / jnp.maximum(odds_high - odds_low, 1e-9)
        return low + (high - low) * jnp.clip(share, 0, 1)

    def edges(self) -> tuple[Array, Array, Array]:
        fixed = jax.lax.stop_gradient(self)
        starts, ends, own = zip(*(part.edges() for part in fixed.parts), strict=True)
        start, end = jnp.min(jnp.stack(starts)), jnp.max(jnp.stack(ends))
        depths = np.minimum(DEPTHS[1:], 0.9 * log_depth())
        targets = np.concatenate([-depths, [0.0], depths[::-1]])

        def excess(t: Array) -> Array:
            fails, holds = fixed.tails(jnp.sinh(t))
            return jnp.where(jnp.isnan(fails - holds), targets * -LOG_ZERO, fails - holds) - targets

        low, high = (jnp.full(targets.size, jnp.arcsinh(z)) for z in (start, end))
        quantiles = jnp.sinh(bisect(excess, low, high, steps=48))
        return start, end, jnp.concatenate([quantiles, *own])
