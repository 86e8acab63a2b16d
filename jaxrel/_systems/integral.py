"""The careful rule for R: an adaptive integral, over the deciding stress, of the chance that the system holds.

R and 1 - R are integrated separately, in logs. Panels end at the thresholds and at quantiles of both order statistics,
out to probabilities of 1e-300, so neither can hide between nodes. A result whose estimated error is too large is NaN.
A user's stress may have a narrow peak between two of those quantiles, so its CDF is asked what the nodes miss.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.logspace import LOG_ZERO, epsilon, floored_log, log_depth
from .._numerics.quadrature import gauss_legendre, log_integral
from .._numerics.rounding import most_rounding, nudged
from .ranks import DEPTHS
from .sides import OrderStatistic, Strength

_SETTLED = 1e-10


def _where_they_meet(edges: Array, tails: Callable[[Array], tuple[Array, ...]], monotone: bool) -> tuple[Array, Array]:
    """The narrowest pair of sorted `edges` beyond which the outcome is all but settled.

    A user's formula may have no digits left in a far tail, so it is not asked there unless R depends on it.
    """
    below, above, weak, strong = jax.lax.stop_gradient(tails(edges))
    least = jnp.minimum(jnp.nanmax(below + strong), jnp.nanmax(above + weak))  # R and 1 - R are no smaller.
    if not monotone:
        near = jnp.minimum(below, above)
        least, weak, strong = jnp.minimum(jnp.nanmax(near + strong), jnp.nanmax(near + weak)), 0 * near, 0 * near

    def settled(open_end: Array) -> Array:
        return open_end <= jnp.maximum(least + math.log(_SETTLED), jnp.nanmin(open_end))

    start = jnp.max(jnp.where(settled(below + weak), edges, edges[0]))
    end = jnp.min(jnp.where(settled(above + strong), edges, edges[-1]))
    return jnp.where(start < end, start, edges[0]), jnp.where(start < end, end, edges[-1])


def _rounding(function: Callable[[Array], Array], x: Array) -> Array:
    return jnp.abs(nudged(function, x) - function(x))


def _log_unseen_mass(
    stress: OrderStatistic, coordinate: Callable[[Array], Array], low: Array, high: Array, log_densities: Array
) -> Array:
    """The log of the stress's probability on each panel that its CDF has, beyond rounding, and the nodes miss."""

    def tails(t: Array) -> Array:
        return jnp.exp(jnp.stack(stress.tails(coordinate(t))))

    ends = jnp.stack([low, high])
    below, above = chances = tails(ends)
    rounding = jnp.sum(4 * _rounding(tails, ends) + 1e3 * epsilon() * chances, axis=1)
    mass = jnp.where(below[1] < above[0], below[1] - below[0] - rounding[0], above[0] - above[1] - rounding[1])
    found = (high - low) * (jnp.exp(log_densities) @ gauss_legendre(log_densities.shape[1])[1])
    return floored_log(jnp.where(mass > found, mass - found, 0.0))


def log_odds_by_quadrature(strength: Strength, stress: OrderStatistic) -> Array:
    """log(R / (1 - R)), or NaN where it cannot be had to about seven digits."""
    strength_start, strength_end, strength_edges = strength.edges()
    stress_start, stress_end, stress_edges = stress.edges()
    start, end = jnp.maximum(strength_start, stress_start), jnp.minimum(strength_end, stress_end)
    strength, stress = strength.stop_gradient_unless(start < end), stress.stop_gradient_unless(start < end)

    def tails(z: Array) -> tuple[Array, ...]:
        return *stress.tails(jnp.clip(z, stress_start, stress_end)), *jax.lax.stop_gradient(
            strength.tails(jnp.clip(z, strength_start, strength_end))
        )

    edges = jnp.sort(jnp.clip(jnp.concatenate([strength_edges, stress_edges]), start, end))
    edges = jnp.concatenate([start[None], edges, end[None]])
    if not (strength.shipped and stress.shipped):
        start, end = _where_they_meet(edges, tails, strength.monotone)
        edges = jnp.clip(edges, start, end)
    # A heavy tail spans decades of the free coordinate, so the variable is its asinh. On the whole line, which has no
    # unit of its own, the stress is standardised first.
    middle = DEPTHS.size
    scale = (
        (0.0, 4.0)
        if stress.common.logarithmic
        else (stress_edges[middle], stress_edges[middle + 1] - stress_edges[middle - 1])
    )

    def log_integrand(t: Array, args: Any) -> Array:
        strength, stress, (centre, spread) = args
        z = centre + spread * jnp.sinh(t)
        fails, holds = strength.tails(z)
        return stress.log_density(z) + jnp.log(spread * jnp.cosh(t)) + jnp.stack([holds, fails])

    def log_missed(low: Array, high: Array, nodes: Array) -> Array:
        (own, other), (centre, spread) = jax.lax.stop_gradient(((strength, stress), scale))

        def coordinate(t: Array) -> Array:
            return centre + spread * jnp.sinh(t)

        log_densities = other.log_density(coordinate(nodes)) + jnp.log(spread * jnp.cosh(nodes))
        chances = jnp.max(jnp.stack(own.tails(coordinate(jnp.stack([low, high])))[::-1]), axis=1)
        return _log_unseen_mass(other, coordinate, low, high, log_densities) + chances

    edges = jnp.clip(jnp.arcsinh((edges - scale[0]) / scale[1]), -log_depth(), log_depth())
    check = None if stress.family._is_well_behaved else log_missed
    inside, log_error = log_integral(log_integrand, (strength, stress, scale), edges, check)
    # Below the start the system holds, and above the end it fails; what the strengths leave open there is error.
    below, above, weak, strong = tails(jnp.stack([start, end]))
    log_r, log_q = jnp.logaddexp(inside[0], below[0]), jnp.logaddexp(inside[1], above[1])
    if not strength.monotone:
        escapes = jax.lax.stop_gradient(strength.escapes(jnp.stack([start, end])))
        weak, strong = (jnp.minimum(bound - mass, 0.0) for bound, mass in zip(escapes, (below, above), strict=True))
    open_ends = jnp.logaddexp(below[0] + weak[0], above[1] + strong[1])

    tolerance, floor = epsilon() ** 0.43, -0.91 * log_depth()
    accurate = (
        (jnp.abs(jnp.logaddexp(log_r, log_q)) < tolerance)
        & (jnp.logaddexp(log_error[0], open_ends) < jnp.maximum(log_r + math.log(tolerance), floor))
        & (jnp.logaddexp(log_error[1], open_ends) < jnp.maximum(log_q + math.log(tolerance), floor))
    )
    if not stress.family._is_well_behaved:  # What lies beyond the two ends has only the digits of the user's CDF.
        fixed, ends = jax.lax.stop_gradient((stress, jnp.stack([start, end])))
        lost = floored_log(jnp.diag(_rounding(lambda z: jnp.exp(jnp.stack(fixed.tails(z))), ends)))
        lost += jnp.stack([strong[0], weak[1]]) - math.log(most_rounding())
        accurate &= jnp.all(lost < jnp.maximum(jnp.stack([log_r, log_q]), floor))
    # With no overlap the outcome is certain, provided that the two tails which face each other have truly run out.
    holds = stress_end <= strength_start
    certain = jnp.where(holds, jnp.maximum(above[1], weak[0]), jnp.maximum(below[0], strong[1])) < floor
    log_odds = jnp.where(start < end, log_r - log_q, jnp.where(holds, -LOG_ZERO, LOG_ZERO))
    log_odds = jnp.where(jnp.abs(log_odds) > -floor, jnp.sign(log_odds) * -LOG_ZERO, log_odds)  # No digits are sure.
    return log_odds * jnp.where(jnp.where(start < end, accurate, certain), 1.0, jnp.nan)
