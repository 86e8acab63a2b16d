"""The strengths and the stress as the integrals see them: on the free coordinate of the range where they meet."""

import abc
import math
from typing import Any, ClassVar, NamedTuple, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._families.base import AbstractFamily, safe_point
from .._families.interval import POSITIVE, REAL, Interval, Point
from .._numerics.counts import binomial_tail, binomial_tails, poisson_binomial_tails
from .._numerics.logspace import (
    LOG_ZERO,
    as_float,
    epsilon,
    floored_log1mexp,
    log1mexp,
    log_depth,
    log_sum_exp,
    power_of_cdf,
    softplus,
)
from .._numerics.pytree import Module, replace
from .._numerics.roots import bisect
from .._numerics.types import Real
from .base import Distribution
from .ranks import PaddedRank


def log_survival_at(law: Distribution, x: Array) -> Array:
    """log S at a threshold, which may lie below the support."""
    point, inside = safe_point(law.family, x, law.params)
    return jnp.where(inside, law.family._tails(point, law.params)[1], 0.0)


class Overlap(NamedTuple):
    """The families that set the range of integration. A user's system may do anything anywhere, so has no strengths."""

    strengths: tuple[AbstractFamily, ...]
    stress: AbstractFamily | None
    moved: bool = False  # Whether values are measured from where that range begins.

    @property
    def may_hold_an_end(self) -> bool:
        """Whether the end of some support may lie within the range, and put a kink in the integrand."""
        families = [*self.strengths, *([self.stress] if self.stress else [])]
        lower, upper = (any(family._moving_ends[end].moves_with for family in families) for end in (0, 1))
        return upper or (lower and not (self.moved and len(self.strengths) == 1))

    @property
    def common(self) -> Interval:
        """Where the stress may lie, and the outcome is not certain."""
        if self.moved:
            return POSITIVE
        supports, stress = [family._support for family in self.strengths] or [REAL], self.stress
        low, high = REAL if stress is None else stress._support
        return Interval(max(low, min(each.low for each in supports)), min(high, max(each.high for each in supports)))


class Drift(NamedTuple):
    """The change of variable from x to x + shift + stretch x. Both numbers are zero, and carry only derivatives.

    The range of an integral has no derivative, so an end at which the integrand jumps is carried along in this way.
    """

    shift: Array
    stretch: Array

    def moved(self, point: Point) -> Point:
        change = self.shift + self.stretch * jnp.where(jnp.isfinite(point.x), point.x, 0.0)

        def distance(log: Any, sign: int) -> Any:
            return None if log is None else log + jnp.log1p(sign * change * jnp.exp(-jnp.maximum(log, -300.0)))

        return Point(point.x + change, distance(point.log_above, 1), distance(point.log_below, -1))


class Strength(Module, abc.ABC):
    """The strength of a whole system."""

    has_reverse_derivatives: ClassVar[bool] = True

    @property
    def monotone(self) -> bool:
        """Whether it holds under any stress below one that it bears."""
        return True

    def escapes(self, z: Array) -> tuple[Array, Array]:
        """If it is not monotone: the logs of bounds on the chances that it fails below `z`, and that it holds above."""
        return jnp.zeros_like(z), jnp.zeros_like(z)

    @property
    @abc.abstractmethod
    def floor(self) -> Any:
        """The coordinate below which thresholds make it hold, or None if there are none."""

    @property
    @abc.abstractmethod
    def shipped(self) -> bool:
        """Whether no formula in it is a user's."""

    @property
    @abc.abstractmethod
    def components(self) -> int:
        """How many chances are multiplied, with no logarithm, in `chance`."""

    @property
    @abc.abstractmethod
    def variables(self) -> Any:
        """All that R is differentiated in, as a tree of scalars."""

    @abc.abstractmethod
    def with_variables(self, variables: Any) -> Self: ...

    @abc.abstractmethod
    def chance(self, z: Array, failing: Array) -> tuple[Array, ...]:
        """The chance that it fails, or else holds, at one `z`; and the least of the chances that this is made of.

        If the chance may lose its digits, a bound on its error comes third.
        """

    @abc.abstractmethod
    def tails(self, z: Array) -> tuple[Array, Array]:
        """The logs of the chances that it fails at `z`, and that it holds."""

    @abc.abstractmethod
    def landmarks(self, rough: bool) -> Array:
        """Roughly its quantiles at the normal scores -1, 0 and 1."""

    @abc.abstractmethod
    def edges(self) -> tuple[Array, Array, Array]:
        """Where it begins and ends, and its quantiles in between."""

    @abc.abstractmethod
    def stop_gradient_unless(self, condition: Array) -> Self:
        """Itself, with no derivative unless `condition`: NaNs where it overflows must not reach a gradient."""


@final
class OrderStatistic(Strength):
    """An order statistic of one law, given that its values exceed the coordinates `cut`, where log S is `log_s`.

    With `loads`, each of the values that are ranked is itself the largest of so many.
    """

    family: AbstractFamily
    overlap: Overlap
    rank: PaddedRank
    params: dict[str, Array]
    log_s: Any = None
    cut: Any = None
    loads: Any = None
    drift: Any = None

    @property
    def common(self) -> Interval:
        return self.overlap.common

    @property
    def floor(self) -> Any:
        return self.cut

    @property
    def shipped(self) -> bool:
        return bool(self.family._shipped_as)

    @property
    def components(self) -> int:
        return self.rank.capacity.size

    @property
    def variables(self) -> Any:
        return self.params, self.log_s, self.drift

    def with_variables(self, variables: Any) -> "OrderStatistic":
        return replace(self, params=variables[0], log_s=variables[1], drift=variables[2])

    def coordinate(self, point: Point) -> Array:
        return self.common.free(self.common.adopt(point, self.family._support))

    def point(self, z: Array) -> Point:
        point = self.family._support.adopt(self.common.point_from_free(z), self.common)
        return point if self.drift is None else self.drift.moved(point)

    def quantiles(self, log_p: Any, log_q: Any, rough: bool = False) -> Array:
        """The coordinates of one component's quantiles, thresholds aside."""
        located = self.family._locate(as_float(log_p), as_float(log_q), jax.lax.stop_gradient(self.params), rough)
        return jnp.clip(self.coordinate(located), *self.common.free_bounds)

    def _anywhere(self, formula: Any, z: Array, no: float, yes: float) -> tuple[Array, Array]:
        """The two tails by `formula`. Among types of unlike supports, `z` may lie outside this one's."""
        support, common = self.family._support, self.common
        if support.low <= common.low and support.high >= common.high:
            return formula(self.point(z), self.params)
        x, nowhere = common.point_from_free(z).x, jnp.zeros(jnp.shape(z), bool)
        early = x <= support.low if support.low > common.low else nowhere
        late = x >= support.high if support.high < common.high else nowhere
        outside, stand_in = early | late, support.point_from_free(as_float(0.0))
        point = jax.tree.map(lambda own, other: jnp.where(outside, other, own), self.point(z), stand_in)
        p, q = formula(point, self.stop_gradient_unless(~outside).params)
        return jnp.where(early, no, jnp.where(late, yes, p)), jnp.where(early, yes, jnp.where(late, no, q))

    def plain_tails(self, z: Array) -> tuple[Array, Array]:
        """log F and log S of one component, thresholds aside."""
        log_p, log_q = self._anywhere(self.family._tails, z, LOG_ZERO, 0.0)
        return jnp.maximum(log_p, LOG_ZERO), jnp.maximum(log_q, LOG_ZERO)

    def component_tails(self, z: Array) -> tuple[Array, Array]:
        """log F and log S of one component given its threshold."""
        log_p, log_q = self.plain_tails(z)
        return (log_p, log_q) if self.cut is None else _truncate(log_q, z, self.log_s, self.cut)

    def _ranked_tails(self, z: Array) -> tuple[Array, Array]:
        """log F and log S of one of the values that are ranked."""
        tails = self.component_tails(z)
        return tails if self.loads is None else power_of_cdf(*tails, jnp.log(self.loads))

    def levels_of_one_load(self, log_p: Array, log_q: Array) -> tuple[Array, Array]:
        """log F and log S of a single load, where the largest of `loads` has these."""
        return (log_p, log_q) if self.loads is None else power_of_cdf(log_p, log_q, -jnp.log(self.loads))

    def chances(self, z: Array) -> tuple[Array, Array]:
        """F and S of one component, above its threshold."""
        if self.cut is None:
            return self._anywhere(self.family._chances, z, 0.0, 1.0)
        log_q = jnp.minimum(self.plain_tails(z)[1] - self.log_s, 0.0)
        return -jnp.expm1(log_q), jnp.exp(log_q)

    def chances_at(self, x: Real) -> tuple[Array, Array]:
        """The same at any values, within the support or not."""
        support, x = self.family._support, as_float(x)
        inside, stand_in = support.contains(x), support.point_from_free(as_float(0.0)).x
        fixed = jax.lax.stop_gradient(self.family._tails(support.point(jnp.where(inside, x, stand_in)), self.params))
        felt = inside & (jnp.minimum(*fixed) > -log_depth())  # Elsewhere an overflow would spoil the derivatives.
        tails = self.family._tails(support.point(jnp.where(felt, x, stand_in)), self.stop_gradient_unless(felt).params)
        late = jnp.where(inside, fixed[1] < math.log(0.5), x >= support.high) | (inside & (fixed[0] > math.log(0.5)))
        p, q = (jnp.where(felt, jnp.exp(log), as_float(sure)) for log, sure in zip(tails, (late, ~late), strict=True))
        if self.log_s is None:
            return p, q
        log_q = jnp.where(felt, tails[1], jnp.where(late, -jnp.inf, 0.0))
        log_q = jnp.where(log_q < self.log_s, log_q - self.log_s, 0.0)
        return -jnp.expm1(log_q), jnp.exp(log_q)

    def density_at(self, x: Real) -> Array:
        """The density of one component above its threshold, at any values."""
        support, x = self.family._support, as_float(x)
        inside, stand_in = support.contains(x), support.point_from_free(as_float(0.0)).x
        point, fixed = support.point(jnp.where(inside, x, stand_in)), jax.lax.stop_gradient(self.params)
        felt = inside & (jax.lax.stop_gradient(self.family._log_density(point, fixed)) > -log_depth())
        felt &= True if self.log_s is None else self.family._tails(point, fixed)[1] < self.log_s
        log_density = self.family._log_density(
            support.point(jnp.where(felt, x, stand_in)), self.stop_gradient_unless(felt).params
        )
        return jnp.where(
            felt, jnp.exp(jnp.where(felt, log_density - (0 if self.log_s is None else self.log_s), 0.0)), 0.0
        )

    def quantile_at(self, p: Real) -> Array:
        """The inverse of the CDF in `chances_at`. It stays finite at 0 and 1, by taking the nearest chances inside."""
        p = as_float(p)
        least, most = math.exp(-log_depth() / 3), 1 - epsilon() / 2
        inner = jnp.where(p < least, least, jnp.where(p > most, most, p))
        log_p, log_q = jnp.log(inner), jnp.log1p(-inner)
        if self.log_s is not None:
            log_p = log1mexp(log_q := log_q + self.log_s)
        x = self.family._confirmed_quantile(log_p, log_q, self.params).x
        return jnp.where((p < 0) | (p > 1), jnp.nan, x)

    def chance(self, z: Array, failing: Array) -> tuple[Array, Array]:
        (p, q), rank = self.chances(z), self.rank
        return binomial_tail(failing, rank.order, rank.size, rank.log_binomials, p, q), jnp.minimum(p, q)

    def at_levels(self, log_odds: Array, rough: bool = False) -> Array:
        """The coordinates at which one component has these log odds of failing, given its threshold."""
        log_p, log_q = -softplus(-log_odds), -softplus(log_odds)
        if self.cut is not None:
            log_p, log_q = log1mexp(log_q + self.log_s), log_q + self.log_s
        return self.quantiles(log_p, log_q, rough)

    def landmarks(self, rough: bool) -> Array:
        return self.at_levels(self.rank.rough_levels(np.array([-1.0, 0, 1])), rough)

    def edges(self) -> tuple[Array, Array, Array]:
        side = jax.lax.stop_gradient(self)
        (log_p, log_q), log_s, cut = side.levels_of_one_load(*side.rank.levels), side.log_s, side.cut
        if cut is None:
            z = side.quantiles(log_p, log_q)
            return jnp.min(z), jnp.max(z), z
        if cut.ndim:  # The quantiles are near where the expected share of survivors is that of like components.
            lowest, highest = log_q + jnp.min(log_s), log_q + jnp.max(log_s)

            def excess(level: Array) -> Array:
                return log_sum_exp(jnp.minimum(level[:, None] - log_s, 0), axis=1) - math.log(log_s.size) - log_q

            shifted = bisect(excess, lowest, highest, steps=40)
            deciding = jnp.argsort(cut)[side.rank.capacity.ahead - 1]
            shifted, cut = jnp.concatenate([shifted, log_q + log_s[deciding], lowest[-1:]]), cut[deciding]
        else:
            shifted = log_q + log_s
        shifted = jnp.minimum(shifted, log_q[0])
        z = side.quantiles(jnp.append(log_p[0], log1mexp(shifted)), jnp.append(log_q[0], shifted))
        return jnp.maximum(z[0], cut), jnp.max(z), jnp.concatenate([z[1:], side.cut.ravel()])

    def tails(self, z: Array) -> tuple[Array, Array]:
        rank = jax.lax.stop_gradient(self.rank)
        if self.cut is None or self.cut.ndim == 0:
            return binomial_tails(rank.order, rank.size, rank.log_binomials, *self._ranked_tails(z))
        log_q, trials = self.plain_tails(z)[1], (self.log_s, self.cut)
        # With a threshold per component the capacity is that of this rank alone.
        return poisson_binomial_tails(rank.capacity.ahead, lambda one: _truncate(log_q, z, *one), trials, z.shape)

    def log_density(self, z: Array) -> Array:
        """The log density of the order statistic in z, for like components."""
        common, rank = self.common, jax.lax.stop_gradient(self.rank)
        value = self.family._log_density(self.point(z), self.params) + common.log_slope(common.point_from_free(z))
        value = value if self.log_s is None else value - self.log_s
        value = value if self.drift is None else value + jnp.log1p(self.drift.stretch)
        if self.loads is not None:
            value += jnp.log(self.loads) + power_of_cdf(*self.component_tails(z), jnp.log(self.loads - 1))[0]
        if rank.capacity.size == 1:
            return value
        log_p, log_q = self._ranked_tails(z)
        return value + rank.log_density_constant + (rank.order - 1) * log_p + (rank.size - rank.order) * log_q

    def stop_gradient_unless(self, condition: Array) -> "OrderStatistic":
        felt = jax.tree.map(lambda leaf: jnp.where(condition, leaf, jax.lax.stop_gradient(leaf)), self.variables)
        return self.with_variables(felt)


def _truncate(log_q: Array, z: Array, log_s: Array, cut: Array) -> tuple[Array, Array]:
    given = jnp.where(z > cut, log_q - log_s, 0.0)
    return floored_log1mexp(given), given


def order_statistic(
    law: Distribution, overlap: Overlap, rank: PaddedRank, above: Array | None, loads: Array | None = None
) -> OrderStatistic:
    side = OrderStatistic(
        law.family, overlap, rank, {name: as_float(value) for name, value in law.params.items()}, loads=loads
    )
    if above is None:
        return side
    cut = side.coordinate(law.family._support.point(jnp.clip(above, *law.family.support)))
    return replace(side, log_s=log_survival_at(law, above), cut=cut)
