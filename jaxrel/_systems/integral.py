"""R for any two families: one integral, over the deciding stress, of the chance that enough strengths exceed it.

R and 1 - R are integrated separately, in logs, over the free coordinate of the support that the two families have in
common. Panels end at the thresholds and at quantiles of both order statistics, out to probabilities of 1e-300, so
neither can hide between nodes. A result whose estimated error is too large is NaN.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError
from .._families.base import safe_point
from .._families.interval import Interval, Point
from .._numerics.counts import binomial_tails, poisson_binomial_tails
from .._numerics.logspace import LOG_ZERO, as_float, epsilon, floored_log1mexp, log1mexp, log_depth, log_sum_exp
from .._numerics.pytree import fresh
from .._numerics.quadrature import log_integral
from .._numerics.roots import bisect
from .base import Law, Rank

_DEPTHS = np.array([690.0, 300, 130, 60, 32, 18, 10, 5, 2])  # Minus the logs of the tail probabilities at panel ends.


@functools.cache
def rank_levels(rank: Rank, depth: float) -> tuple[np.ndarray, np.ndarray]:
    """log F and log S of one component, at rising quantiles of the order statistic."""
    from scipy.special import betainccinv, betaincinv

    tails = np.append(np.exp(-np.minimum(_DEPTHS, depth)), 0.5)
    a, b = rank.order, rank.size - rank.order + 1
    p = np.concatenate([betaincinv(a, b, tails), betainccinv(a, b, tails[-2::-1])])
    q = np.concatenate([betainccinv(b, a, tails), betaincinv(b, a, tails[-2::-1])])
    # SciPy gives up on a few of the deepest levels; any deeper point serves as the end of a panel.
    rising = np.arange(p.size) < _DEPTHS.size
    lost = ~((p > 0) & (q > 0))
    p, q = np.where(lost, ~rising, p), np.where(lost, rising, q)
    small = np.maximum(np.minimum(p, q), math.exp(-depth))
    return np.where(p < q, np.log(small), np.log1p(-small)), np.where(p < q, np.log1p(-small), np.log(small))


def log_survival_at(law: Law, x: Array) -> Array:
    """log S at a threshold, which may lie below the support."""
    point, inside = safe_point(law.family, x, law.params)
    return jnp.where(inside, law.family._tails(point, law.params)[1], 0.0)


@jax.custom_jvp
def _no_derivative(thresholds: Any) -> Any:
    return thresholds


@_no_derivative.defjvp
def _refuse_derivative(primals: Any, tangents: Any) -> Any:
    raise InputError("This conditional reliability has no derivative in its thresholds. Use finite differences.")


class _Side:
    """One side's law seen from the common coordinate, given that its values exceed thresholds."""

    def __init__(self, law: Law, rank: Rank, common: Interval, above: Array | None) -> None:
        self.family, self.rank, self.common = law.family, rank, common
        self.cut = None if above is None else self._coordinate(self.family._support.point(self._clipped(above)))
        self.args: Any = law.params, None if above is None else log_survival_at(law, above), self.cut

    def _clipped(self, x: Array) -> Array:
        return jnp.clip(x, *self.family.support)

    def _coordinate(self, point: Point) -> Array:
        return self.common.free(self.common.adopt(point, self.family._support))

    def _quantiles(self, log_p: Any, log_q: Any) -> Array:
        params = jax.lax.stop_gradient(dict(self.args[0]))
        z = self._coordinate(self.family._locate(as_float(log_p), as_float(log_q), params))
        return jnp.clip(z, *self.common.free_bounds)

    def edges(self) -> tuple[Array, Array, Array]:
        """Where this side's order statistic begins and ends, and its quantiles in between."""
        log_p, log_q = fresh(rank_levels(self.rank, log_depth()))
        if self.cut is None:
            z = self._quantiles(log_p, log_q)
            return jnp.min(z), jnp.max(z), z
        log_s, cut = jax.lax.stop_gradient(self.args[1:])
        if cut.ndim:  # The quantiles are near where the expected share of survivors is that of like components.
            lowest, highest = log_q + jnp.min(log_s), log_q + jnp.max(log_s)

            def excess(level: Array) -> Array:
                return log_sum_exp(jnp.minimum(level[:, None] - log_s, 0), axis=1) - math.log(cut.size) - log_q

            shifted = bisect(excess, lowest, highest, steps=40)
            deciding = jnp.argsort(cut)[self.rank.order - 1]
            shifted, cut = jnp.concatenate([shifted, log_q + log_s[deciding], lowest[-1:]]), cut[deciding]
        else:
            shifted = log_q + log_s
        shifted = jnp.minimum(shifted, log_q[0])
        z = self._quantiles(jnp.append(log_p[0], log1mexp(shifted)), jnp.append(log_q[0], shifted))
        return jnp.maximum(z[0], cut), jnp.max(z), jnp.concatenate([z[1:], self.cut.ravel()])

    def point(self, z: Array) -> Point:
        return self.family._support.adopt(self.common.point_from_free(z), self.common)

    def component_tails(self, z: Array, args: Any) -> tuple[Array, Array]:
        """log F and log S of one component given its threshold."""
        params, log_s, cut = args
        log_p, log_q = (jnp.maximum(tail, LOG_ZERO) for tail in self.family._tails(self.point(z), params))
        return (log_p, log_q) if cut is None else _truncate(log_q, z, log_s, cut)

    def tails(self, z: Array, args: Any) -> tuple[Array, Array]:
        """log P(order statistic <= z) and log P(order statistic > z)."""
        params, log_s, cut = args
        if cut is None or cut.ndim == 0:
            return binomial_tails(*self.rank, *self.component_tails(z, args))
        log_q = self.component_tails(z, (params, None, None))[1]
        return poisson_binomial_tails(self.rank.order, lambda one: _truncate(log_q, z, *one), (log_s, cut), z.shape)

    def log_density(self, z: Array, args: Any) -> Array:
        """The log density of the order statistic in z, for like components."""
        params, log_s, _ = args
        value = self.family._log_density(self.point(z), params) + self.common.log_slope(self.common.point_from_free(z))
        value = value if log_s is None else value - log_s
        order, size = self.rank
        if size == 1:
            return value
        log_p, log_q = self.component_tails(z, args)
        return value + math.log(order * math.comb(size, order)) + (order - 1) * log_p + (size - order) * log_q


def _truncate(log_q: Array, z: Array, log_s: Array, cut: Array) -> tuple[Array, Array]:
    given = jnp.where(z > cut, log_q - log_s, 0.0)
    return floored_log1mexp(given), given


def log_odds_by_quadrature(
    strength_law: Law, stress_law: Law, ranks: tuple[Rank, Rank], thresholds: tuple[Array, Array] | None
) -> Array:
    """log(R / (1 - R)), or NaN where it cannot be had to about seven digits."""
    supports = strength_law.family._support, stress_law.family._support
    common = Interval(max(support.low for support in supports), min(support.high for support in supports))
    if common.low >= common.high:
        return as_float(-LOG_ZERO if supports[0].low >= supports[1].high else LOG_ZERO)
    a, b = (None, None) if thresholds is None else _no_derivative(thresholds)
    strength, stress = _Side(strength_law, ranks[0], common, a), _Side(stress_law, ranks[1], common, b)

    strength_start, strength_end, strength_edges = strength.edges()
    stress_start, stress_end, stress_edges = stress.edges()
    start, end = jnp.maximum(strength_start, stress_start), jnp.minimum(strength_end, stress_end)
    # With no overlap the laws are evaluated where they overflow. Those NaNs must not flow back into a gradient.
    strength.args, stress.args = jax.tree.map(
        lambda leaf: jnp.where(start < end, leaf, jax.lax.stop_gradient(leaf)), (strength.args, stress.args)
    )
    edges = jnp.sort(jnp.clip(jnp.concatenate([strength_edges, stress_edges]), start, end))
    edges = jnp.concatenate([start[None], edges, end[None]])
    # A heavy tail spans decades of the free coordinate, so the variable is its asinh. On the whole line, which has no
    # unit of its own, the stress is standardised first.
    middle = _DEPTHS.size
    scale = (
        (0.0, 4.0)
        if common.logarithmic
        else (stress_edges[middle], stress_edges[middle + 1] - stress_edges[middle - 1])
    )

    def log_integrand(t: Array, args: Any) -> Array:
        strength_args, stress_args, (centre, spread) = args
        z = centre + spread * jnp.sinh(t)
        fails, holds = strength.tails(z, strength_args)
        return stress.log_density(z, stress_args) + jnp.log(spread * jnp.cosh(t)) + jnp.stack([holds, fails])

    edges = jnp.clip(jnp.arcsinh((edges - scale[0]) / scale[1]), -log_depth(), log_depth())
    inside, log_error = log_integral(log_integrand, (strength.args, stress.args, scale), edges)
    # Below the start the system holds, and above the end it fails; what the strengths leave open there is error.
    ends = jnp.stack([start, end])
    below, above = stress.tails(jnp.clip(ends, stress_start, stress_end), stress.args)
    weak, strong = jax.lax.stop_gradient(strength.tails(jnp.clip(ends, strength_start, strength_end), strength.args))
    log_r, log_q = jnp.logaddexp(inside[0], below[0]), jnp.logaddexp(inside[1], above[1])
    open_ends = jnp.logaddexp(below[0] + weak[0], above[1] + strong[1])

    tolerance, floor = epsilon() ** 0.43, -0.91 * log_depth()
    accurate = (
        (jnp.abs(jnp.logaddexp(log_r, log_q)) < tolerance)
        & (jnp.logaddexp(log_error[0], open_ends) < jnp.maximum(log_r + math.log(tolerance), floor))
        & (jnp.logaddexp(log_error[1], open_ends) < jnp.maximum(log_q + math.log(tolerance), floor))
    )
    # With no overlap the outcome is certain, provided that the two tails which face each other have truly run out.
    holds = stress_end <= strength_start
    certain = jnp.where(holds, jnp.maximum(above[1], weak[0]), jnp.maximum(below[0], strong[1])) < floor
    log_odds = jnp.where(start < end, log_r - log_q, jnp.where(holds, -LOG_ZERO, LOG_ZERO))
    log_odds = jnp.where(jnp.abs(log_odds) > -floor, jnp.sign(log_odds) * -LOG_ZERO, log_odds)  # No digits are sure.
    return log_odds * jnp.where(jnp.where(start < end, accurate, certain), 1.0, jnp.nan)
