"""R for any two families by a cheap rule that checks itself, and gives NaN where the check fails.

Only the smaller of R and 1 - R is integrated, by the trapezoid rule. The nodes are even in u, with z = centre +
width sinh(u): close together where the two laws meet, and spreading out to beyond the stress's range.

The rule's error is the integrand's Fourier transform at the frequency of the nodes. The check measures the transform
at nearly half of that frequency, where it is about the square root of the error for a smooth integrand, and several
times the error for one with a kink. Comparing with every second node would see the real part alone, which can vanish
by chance. Besides, the end nodes must carry nothing, and the nodes must find all of the stress's probability. A
user's stress may have a narrow peak that is too rare to show in that sum, so its tail is compared with its CDF too.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.derivatives import derivatives, from_series, when
from .._numerics.logspace import epsilon, softplus, wide_log
from .._numerics.rounding import nudged
from .base import AbstractSystem
from .sides import OrderStatistic, Strength

NODES = 80  # In one block. Where the check fails, the rule is tried with more blocks.
_MOST_BLOCKS = 8
_MOST_COMPONENTS = 600  # Beyond, the terms of a binomial tail leave the range of floats.
_BEND = 3.3  # The width of the nodes' even stretch, in standard deviations of where the laws meet.
_SMOOTH_TOLERANCE = 1e-6
_ROUGH_TOLERANCE = 3e-8  # For a user's family, which may have a kink or lose digits.
_EDGE_TOLERANCE = 3e-9  # Where the end of a support may lie in the range, the error can be as large as the check.
_END_TOLERANCE = 1e-11
_ROUNDING_TOLERANCE = 3e-8  # For a bound on what a chance with signed terms has lost.
_MASS_TOLERANCE = 1e-8
_TAIL_TOLERANCE = 1e-7  # For the share of the integral that a peak between the nodes could hold.
_PHASES = np.arange(NODES) * 2 * np.pi * (NODES // 2 - 3) / NODES  # Whole turns in a block, so that blocks add up.

Sides = tuple[Strength, OrderStatistic]


def serves(system: AbstractSystem) -> bool:
    """Whether to try the rule. A threshold per component puts kinks in the integrand, and float32 is too coarse."""
    thresholds = system._thresholds
    alike = thresholds is None or (jnp.ndim(thresholds[0]) == 0 and not system._is_custom)
    return alike and system._capacities[0].size <= _MOST_COMPONENTS and epsilon() < 1e-10


def _variables(sides: Sides) -> Any:
    return [side.variables for side in sides]


def varying(sides: Sides) -> tuple[Array, Sides]:
    """All that R is differentiated in, as one vector; and the sides as constants."""
    return jnp.stack(jax.tree.leaves(_variables(sides))), jax.lax.stop_gradient(sides)


def with_vector(sides: Sides, vector: Any) -> Sides:
    variables = jax.tree.unflatten(jax.tree.structure(_variables(sides)), list(vector))
    return sides[0].with_variables(variables[0]), sides[1].with_variables(variables[1])


class Grid(NamedTuple):
    """Nodes y = centre + width sinh(u), for u from `first` to `last`. Above a finite `cut`, y is log(z - cut)."""

    centre: Array
    width: Array
    first: Array
    last: Array
    cut: Any
    failing: Array  # Whether it is 1 - R that is integrated.
    mass: Array  # The chance that the stress lies in the range of integration,
    outside: Array  # and its chances to lie below and above that.


def _landmarks(sides: Sides, ends: tuple[Array, Array] | None, cut: Array | None) -> tuple[Array, Array]:
    """Quantiles in y: three of the strength, and seven of the stress within the range of integration."""
    strength, stress = sides
    x = strength.landmarks(rough=cut is None)
    steps, depths = np.array([-7.0, -5, -1, 0, 1, 5, 7]), np.array([24.0, 12, 0, 0, 0, 12, 24])
    levels = stress.rank.rough_levels(steps, depths, ends is not None)
    log_p, log_q = stress.levels_of_one_load(-softplus(-levels), -softplus(levels))
    if ends is not None:
        (below, above), mass = _chances_at(ends, stress.plain_tails(ends[0]))
        p, q = below + jnp.exp(log_p) * mass, above + jnp.exp(log_q) * mass
        log_p, log_q = jnp.where(p < q, jnp.log(p), jnp.log1p(-q)), jnp.where(p < q, jnp.log1p(-p), jnp.log(q))
    y = stress.quantiles(log_p, log_q, rough=ends is None)
    if cut is None:
        return x, y
    x, y = (jnp.where(cut > -jnp.inf, jnp.log(jnp.maximum(z - cut, 0.0)), z) for z in (x, y))
    return x, y


@functools.partial(jax.jit, inline=True)  # So that it is traced once for all the programs of a model.
def _place(sides: Sides, ends: tuple[Array, Array] | None, cut: Array | None, outside: Array, mass: Array) -> Grid:
    """Nodes from normal approximations to the two laws, each matched on the side that faces the other."""
    x, y = _landmarks(sides, ends, cut)
    stronger = x[1] > y[3]
    own, other = jnp.where(stronger, y[4] - y[3], y[3] - y[2]), jnp.where(stronger, x[1] - x[0], x[2] - x[1])
    ratio, gap = own / other, (x[1] - y[3]) / other
    known = (ratio > 1e-12) & (ratio < 1e12)  # Not so where the strength's quantiles lie outside the range.
    ratio, gap = jnp.where(known, ratio, 0.0), jnp.where(known, gap, 0.0)
    shrink = jax.lax.rsqrt(1 + ratio**2)
    centre, width, index = y[3] + own * gap * ratio * shrink**2, _BEND * own * shrink, jnp.abs(gap) * shrink
    # The tails are carried on in a straight line, which overshoots those that fall faster than an exponential.
    failing = (outside[0] > 0.5) | ((outside[1] < 0.5) & stronger)
    further = jnp.where(known, jnp.minimum(index * (2 + index / 2), 700.0), 48.0) / 12
    further = jnp.where(failing, further * np.array([0.0, 1.0]), further * np.array([1.0, 0.0]))
    if not sides[0].monotone:  # Its strengths say nothing of where its chance lies, nor which of the two is small.
        failing, further = jnp.mean(jnp.exp(sides[0].tails(y[2:5])[0])) < 0.5, jnp.full(2, 2.0)
    low, high = y[0] - (y[1] - y[0]) * (0.4 + further[0]), y[6] + (y[6] - y[5]) * (0.4 + further[1])
    first, last = jnp.arcsinh((jnp.stack([low, high]) - centre) / width)
    return Grid(centre, width, first, last, cut, failing, mass, outside)


def _nodes(grid: Grid, block: Array, blocks: Array) -> tuple[Array, Array, Array]:
    """One block's coordinates, their weights, and the logs of the weights' units."""
    step = (grid.last - grid.first) / (NODES * blocks - 1)
    growth = jnp.exp(grid.first + step * (NODES * block + np.arange(float(NODES))))
    z = grid.centre + grid.width / 2 * (growth - 1 / growth)
    weights, log_unit = step / 2 * (growth + 1 / growth), jnp.log(grid.width) + jnp.zeros(NODES)
    if grid.cut is not None:
        finite = grid.cut > -jnp.inf
        z, log_unit = jnp.where(finite, grid.cut + jnp.exp(z), z), log_unit + jnp.where(finite, z, 0.0)
    return z, weights, log_unit


def _block(order: int, vector: Array, sides: Sides, grid: Grid, block: Array, blocks: Array) -> list[Any]:
    """One block's part of the integral and of its derivatives, and of what the check needs."""
    z, weights, log_unit = _nodes(grid, block, blocks)

    def integrand(entries: Any, z: Array, weight: Array, log_unit: Array) -> tuple[Array, Any]:
        strength, stress = with_vector(sides, entries)
        mass = weight * jnp.exp(stress.log_density(z) + log_unit)
        chance, least, *rounding = strength.chance(z, grid.failing)
        term = mass * chance
        return term, (term, mass, jnp.minimum(term, least), [mass * error for error in rounding])

    def at_nodes(at: Array) -> Any:
        """The gradient is a list, since XLA would compute every entry of a stack for each of them."""
        gradient = jax.grad if sides[0].has_reverse_derivatives else jax.jacfwd
        function = gradient(integrand, has_aux=True) if order else integrand
        return jax.vmap(function, (None, 0, 0, 0))(list(at), z, weights, log_unit)

    # Derivatives are taken outside the nodes, which so stay the last axis: the one that a core takes in vectors.
    found = derivatives(at_nodes, vector, max(order - 1, 0))
    terms, mass, least, rounding = found[0][1]
    terms, mass = jnp.where(terms > 0, terms, 0.0), jnp.where(mass > 0, mass, 0.0)

    def summed(entry: Array) -> Array:
        """A formula overflows only far out. Were there weight there, the jump to zero would fail the check."""
        entry = jnp.moveaxis(entry, 0, -1)
        return jnp.sum(jnp.where((least > 1e-290) | jnp.isfinite(entry), entry, 0.0), axis=-1)

    ends = terms[0] * (block == 0) + terms[-1] * (block == blocks - 1)
    if rounding:
        ends += _END_TOLERANCE / _ROUNDING_TOLERANCE * jnp.sum(jnp.where(mass > 0, rounding[0], 0.0))
    waves = [jnp.sum(terms * wave(_PHASES)) for wave in (np.cos, np.sin)]
    slopes = [jnp.stack(list(map(summed, entries))) for entries, _ in found[:order]]
    return [[jnp.sum(terms), *slopes], [*waves, ends, jnp.sum(mass)]]


def _finds_the_tail(stress: OrderStatistic, grid: Grid, blocks: Array, total: Array) -> Array:
    """Whether the nodes find the stress's probability in the tail that decides, as closely as the `total` needs.

    Where that tail has the probability T, the system's chance is at most about total / T. So the density is weighted
    with 1 / (T + total), whose integral is known.
    """

    def tail(z: Array) -> Array:
        return jnp.exp(jnp.where(grid.failing, *stress.tails(z)[::-1]))

    def add(block: Array, found: Array) -> Array:
        z, weights, log_unit = _nodes(grid, block.astype(float), blocks)
        terms = weights * jnp.exp(stress.log_density(z) + log_unit) / (tail(z) + least)
        return found + jnp.sum(jnp.where(terms > 0, terms, 0.0))

    # A tail that is 1 less the other shows nothing under its rounding error.
    tails = tail(z := _nodes(grid, jnp.zeros(()), jnp.ones(()))[0][::8])
    rounding = jnp.abs(nudged(tail, z) - tails) - _TAIL_TOLERANCE / 100 * tails
    least = total + jnp.max(jnp.where(rounding > 0, rounding, 0.0)) / _TAIL_TOLERANCE
    found = jax.lax.fori_loop(0, blocks.astype(jnp.int32), add, jnp.zeros(()))
    expected = jnp.log1p(grid.mass / (jnp.where(grid.failing, grid.outside[1], grid.outside[0]) + least))
    return jnp.abs(found - expected) < _TAIL_TOLERANCE


class _Verdict(NamedTuple):
    """Whether the sums of some blocks stand; and if more blocks could make them, how many, or else 0."""

    stands: Array
    more_blocks: Array


def _judged(sums: list[Any], sides: Sides, grid: Grid, blocks: Array, has_ended: Any = True) -> _Verdict:
    tolerance = _SMOOTH_TOLERANCE if all(side.shipped for side in sides) else _ROUGH_TOLERANCE
    if sides[1].overlap.may_hold_an_end:
        tolerance = _EDGE_TOLERANCE
    least = math.exp(-600 + 0.7 * sides[0].components)
    total, (cosine, sine, ends, mass) = sums[0][0], sums[1]
    rough = (jnp.abs(cosine) + jnp.abs(sine)) / total
    has_converged = (rough < tolerance) & (jnp.abs(mass - grid.mass) < _MASS_TOLERANCE * grid.mass)
    if not sides[1].family._is_well_behaved:
        is_in_doubt = has_ended & has_converged & (jnp.abs(mass - grid.mass) + 1e-13 > _TAIL_TOLERANCE * total)
        has_converged = when(is_in_doubt, lambda: _finds_the_tail(sides[1], grid, blocks, total), has_converged)
    is_sound = (ends < _END_TOLERANCE * total) & (total > least) & jnp.isfinite(sum(map(jnp.sum, sums[0])))
    is_hopeful = ~has_converged & jnp.isfinite(grid.last - grid.first) & (blocks < _MOST_BLOCKS)
    # The log of the transform falls about in proportion to the number of nodes.
    wanted = jnp.ceil(1.1 * blocks * math.log(tolerance) / jnp.log(jnp.where(rough < 0.02, rough, 0.02)))
    return _Verdict(has_converged & is_sound, jnp.where(is_hopeful, jnp.clip(wanted, blocks + 1, _MOST_BLOCKS), 0.0))


def _no_sums(size: int, order: int) -> list[Any]:
    return [[jnp.zeros((size,) * i) for i in range(order + 1)], [jnp.zeros(())] * 4]


@from_series
@functools.partial(jax.jit, static_argnums=0, inline=True)
def _integral(order: int, vector: Array, fixed: tuple[Sides, Grid]) -> list[Array]:
    """The integral and its derivatives; or NaN and zeros."""
    sides, grid = fixed

    def advance(carry: Any) -> Any:
        sums, block, blocks, _ = carry
        part = _block(order, vector, sides, grid, block, blocks)
        sums = jax.tree.map(lambda old, new: jnp.where(block > 0, old, 0.0) + new, sums, part)
        verdict = _judged(sums, sides, grid, blocks, has_ended := block + 1 == blocks)
        return (
            sums,
            jnp.where(has_ended, 0.0, block + 1),
            jnp.where(has_ended, verdict.more_blocks, blocks),
            verdict.stands,
        )

    start = _no_sums(vector.size, order), jnp.zeros(()), jnp.ones(()), jnp.bool_(False)
    sums, _, _, stands = jax.lax.while_loop(lambda carry: carry[2] > 0, advance, start)
    return [jnp.where(stands, entry, 0.0 if i else jnp.nan) for i, entry in enumerate(sums[0])]


def _ends(stress: OrderStatistic, cut: Array | None) -> tuple[Array, Array] | None:
    """The ends of the range of integration, and whether the stress may lie beyond each; None if it cannot."""
    support, common = stress.family._support, stress.common
    z, wider = jnp.asarray(common.free_bounds, float), [support.low < common.low, support.high > common.high]
    if cut is not None:
        return z.at[0].max(cut), jnp.array([wider[0] | (cut > -jnp.inf), wider[1]])
    return (z, jnp.array(wider)) if any(wider) else None


def _chances_at(ends: tuple[Array, Array], tails: tuple[Array, Array]) -> tuple[Array, Array]:
    """From log tails at the two ends: the chances of lying below and above the range, and that of lying in it."""
    p, q = (jnp.where(ends[1], jnp.exp(tail), closed) for tail, closed in zip(tails, 1 - np.eye(2), strict=True))
    return jnp.stack([p[0], q[1]]), jnp.where(p[0] < 0.5, p[1] - p[0], q[0] - q[1])


class _Range(NamedTuple):
    """The range of integration: its `_ends`, its threshold, and the stress's chances of lying beside it and in it."""

    ends: tuple[Array, Array] | None
    cut: Array | None
    outside: Array
    mass: Array


def _range_of(sides: Sides) -> _Range:
    cut = None if sides[0].floor is None else jnp.maximum(sides[0].floor, sides[1].cut)
    ends = _ends(sides[1], cut)
    outside, mass = (jnp.zeros(2), jnp.ones(())) if ends is None else _chances_at(ends, sides[1].tails(ends[0]))
    return _Range(ends, cut, outside, mass)


def _from_integral(smaller: Array, stress: OrderStatistic, span: _Range, failing: Array) -> Array:
    """The log odds, from the integral for 1 - R if `failing`, and else from that for R."""
    if span.ends is not None:  # Below the range the system holds, and above it the system fails.
        z, beyond = (jnp.where(failing, pair[1], pair[0]) for pair in (span.ends[0], span.outside))
        felt = (beyond > 0) & (smaller < 1)
        smaller += jnp.where(felt, jnp.exp(jnp.where(failing, *stress.stop_gradient_unless(felt).tails(z)[::-1])), 0.0)
        smaller = jnp.where(jnp.isnan(beyond), jnp.nan, smaller)
    stands = smaller < 0.95
    smaller = jnp.where(stands, smaller, 0.5)
    return jnp.where(stands, jnp.where(failing, -1.0, 1.0) * (wide_log(smaller) - jnp.log1p(-smaller)), jnp.nan)


def log_odds(strength: Strength, stress: OrderStatistic) -> Array:
    """log(R / (1 - R)), or NaN."""
    vector, fixed = varying((strength, stress))
    grid = _place(fixed, *(span := _range_of(fixed)))
    return _from_integral(_integral(vector, (fixed, grid)), stress, span, grid.failing)


def grid_for(sides: Sides) -> Grid:
    return _place(sides, *_range_of(sides))._replace(cut=None)


def log_odds_on(grid: Grid, blocks: Array, sides: Sides) -> tuple[Array, Array]:
    """The same with no derivative, on nodes that may have been placed for other parameters; and `more_blocks`."""
    span, vector = _range_of(sides), varying(sides)[0]
    grid = grid._replace(cut=span.cut, mass=span.mass, outside=span.outside)

    def add(block: Array, sums: Any) -> Any:
        return jax.tree.map(jnp.add, sums, _block(0, vector, sides, grid, block.astype(float), blocks))

    sums = jax.lax.fori_loop(0, blocks.astype(jnp.int32), add, _no_sums(vector.size, 0))
    stands, more_blocks = _judged(sums, sides, grid, blocks)
    return _from_integral(jnp.where(stands, sums[0][0], jnp.nan), sides[1], span, grid.failing), more_blocks
