"""The two order statistics as the integrals see them: on the free coordinate of their families' common support."""

from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from .._families.base import AbstractFamily, safe_point
from .._families.interval import Interval, Point
from .._numerics.counts import binomial_tails, poisson_binomial_tails
from .._numerics.logspace import LOG_ZERO, as_float, floored_log1mexp
from .._numerics.pytree import Module, replace
from .base import Law
from .ranks import SizedRank


def log_survival_at(law: Law, x: Array) -> Array:
    """log S at a threshold, which may lie below the support."""
    point, inside = safe_point(law.family, x, law.params)
    return jnp.where(inside, law.family._tails(point, law.params)[1], 0.0)


def common_support(one: AbstractFamily, other: AbstractFamily) -> Interval:
    return Interval(max(one._support.low, other._support.low), min(one._support.high, other._support.high))


@final
class Seen(Module):
    """One side, given that its values exceed thresholds: at the coordinates `cut`, where log S is `log_s`."""

    family: AbstractFamily
    other: AbstractFamily
    rank: SizedRank
    params: dict[str, Array]
    log_s: Any = None
    cut: Any = None

    @property
    def common(self) -> Interval:
        return common_support(self.family, self.other)

    def coordinate(self, point: Point) -> Array:
        return self.common.free(self.common.adopt(point, self.family._support))

    def point(self, z: Array) -> Point:
        return self.family._support.adopt(self.common.point_from_free(z), self.common)

    def quantiles(self, log_p: Any, log_q: Any, rough: bool = False) -> Array:
        """The coordinates of one component's quantiles, thresholds aside."""
        located = self.family._locate(as_float(log_p), as_float(log_q), jax.lax.stop_gradient(self.params), rough)
        return jnp.clip(self.coordinate(located), *self.common.free_bounds)

    def plain_tails(self, z: Array) -> tuple[Array, Array]:
        """log F and log S of one component, thresholds aside."""
        log_p, log_q = self.family._tails(self.point(z), self.params)
        return jnp.maximum(log_p, LOG_ZERO), jnp.maximum(log_q, LOG_ZERO)

    def component_tails(self, z: Array) -> tuple[Array, Array]:
        """log F and log S of one component given its threshold."""
        log_p, log_q = self.plain_tails(z)
        return (log_p, log_q) if self.cut is None else _truncate(log_q, z, self.log_s, self.cut)

    def chances(self, z: Array) -> tuple[Array, Array]:
        """F and S of one component, above its threshold."""
        if self.cut is None:
            return self.family._chances(self.point(z), self.params)
        log_q = jnp.minimum(self.plain_tails(z)[1] - self.log_s, 0.0)
        return -jnp.expm1(log_q), jnp.exp(log_q)

    def tails(self, z: Array) -> tuple[Array, Array]:
        """log P(order statistic <= z) and log P(order statistic > z)."""
        rank = jax.lax.stop_gradient(self.rank)
        if self.cut is None or self.cut.ndim == 0:
            return binomial_tails(rank.order, rank.size, rank.log_binomials, *self.component_tails(z))
        log_q, trials = self.plain_tails(z)[1], (self.log_s, self.cut)
        # With a threshold per component the room is that of this rank alone.
        return poisson_binomial_tails(rank.room.ahead, lambda one: _truncate(log_q, z, *one), trials, z.shape)

    def log_density(self, z: Array) -> Array:
        """The log density of the order statistic in z, for like components."""
        common, rank = self.common, jax.lax.stop_gradient(self.rank)
        value = self.family._log_density(self.point(z), self.params) + common.log_slope(common.point_from_free(z))
        value = value if self.log_s is None else value - self.log_s
        if rank.room.size == 1:
            return value
        log_p, log_q = self.component_tails(z)
        return value + rank.log_density_constant + (rank.order - 1) * log_p + (rank.size - rank.order) * log_q

    def felt_if(self, condition: Array) -> "Seen":
        """This side, with no derivative unless `condition`: NaNs where it overflows must not reach a gradient."""
        params, log_s = jax.tree.map(
            lambda leaf: jnp.where(condition, leaf, jax.lax.stop_gradient(leaf)), (self.params, self.log_s)
        )
        return replace(self, params=params, log_s=log_s)


def _truncate(log_q: Array, z: Array, log_s: Array, cut: Array) -> tuple[Array, Array]:
    given = jnp.where(z > cut, log_q - log_s, 0.0)
    return floored_log1mexp(given), given


def seen(law: Law, other: Law, rank: SizedRank, above: Array | None) -> Seen:
    side = Seen(law.family, other.family, rank, {name: as_float(value) for name, value in law.params.items()})
    if above is None:
        return side
    cut = side.coordinate(law.family._support.point(jnp.clip(above, *law.family.support)))
    return replace(side, log_s=log_survival_at(law, above), cut=cut)
