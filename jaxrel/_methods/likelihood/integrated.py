"""Limits for a model with batches, from its likelihood integrated over all the parameters.

Maximum likelihood understates the spread between a few batches, and so a profile's limits are too short. Here each
free coordinate has a flat weight, but for a standard deviation s between batches. Its log has the weight
sqrt(sum(B)), with B = s^2 / (s^2 + v) for a batch whose own data give its effect the variance v. So it is flat in s
near zero, and flat in log s far out. Where the batches differ much, that gives the exact limits of their means, and
otherwise it errs toward caution. Jeffreys's prior, with B^2, is more cautious still, and a lower power of B too bold.

The integral is by importance sampling at fixed Sobol points. Each s is drawn from Laplace's approximation to its
margin, and the rest from a t distribution about their maximum given s. No seed plays a part.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._fitting.solution import Solution
from ..._numerics.blocks import in_blocks
from ..._numerics.derivatives import without_derivative
from ..._numerics.linalg import factorize
from ..._numerics.logspace import as_float
from ..._numerics.newton import maximize
from ..._numerics.pytree import replace
from ..._numerics.status import Status, first_status
from ..._quantities.evaluator import BLOCK, Evaluator

POINTS = 4096
_BLOCK = 32  # The points at which the likelihood is found at once.
_FREEDOM = 6  # Of the t distribution.
_NODES, _CELLS = 22, 256  # Along log s: where the rest is maximised, and within which the margin is taken as level.
_AT_NODES = np.linspace(0, _CELLS, _NODES).round().astype(int)
_REACH = np.array([-8.0, 7.0])  # How far log s is followed from its estimate.
_FLATTENING = 0.5
_MOST_STEPS = 25
_LEAST_IN_A_TAIL = 2.0  # The effective number of points beyond a limit.
_MOST_UNKNOWN = (
    0.1  # The weight that may lack a value, as a share of the tail. It is counted as lying beyond the limit.
)

_NO_DERIVATIVE = (
    "The default limits of a model with batches have no derivative. Use MLE('profile') or MLE('logit'), or finite "
    "differences."
)


class Weighted(NamedTuple):
    """Free vectors along the second axis, weights that add up to 1, and the weight that may lie beyond their reach."""

    free: Array
    weights: Array
    missed: Array


@functools.lru_cache(maxsize=16)
def _points(deviations: int, others: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows of uniform numbers, rows of a t distribution, and the log densities of those up to a constant.

    The t is spherical, for a product of single ones is too thin where several parameters lie far out together. The
    digits of the Sobol points are shifted, since the first lies in a corner of their cube.
    """
    from scipy import special
    from scipy.stats import qmc

    cells = (qmc.Sobol(deviations + others, scramble=False).random(POINTS) * POINTS).astype(int)
    cells ^= (np.arange(1, deviations + others + 1) * (np.sqrt(5) - 1) / 2 % 1 * POINTS).astype(int)
    # In this order the largest deviations share their blocks, and hold up no others.
    uniform, rest = np.hsplit((cells[np.argsort(cells[:, 0])] + 0.5) / POINTS, [deviations])
    if not others:
        return uniform, rest, np.zeros(POINTS)
    squares = np.sum(special.ndtri(rest) ** 2, axis=1)
    kernels = special.betaincinv(_FREEDOM / 2, others / 2, special.chdtrc(others, squares))
    scores = special.ndtri(rest) * np.sqrt(_FREEDOM * (1 / kernels - 1) / squares)[:, None]
    return uniform, scores, (_FREEDOM + others) / 2 * np.log(kernels)


class _Given(NamedTuple):
    """The maximum of the rest at some deviations, a root of its covariance, and Laplace's log integral or -inf."""

    mode: Array
    root: Array
    height: Array


def _given(fit: Solution, others: np.ndarray, free: Array) -> _Given:
    """The rest are the entries of `free` at the places `others`."""

    def height(rest: Array) -> tuple[Array, Array]:
        return fit.log_likelihood_at(free.at[others].set(rest)), jnp.zeros(0)

    top = maximize(height, free[others], fit.model.is_logarithmic[others], halley=False, most_steps=_MOST_STEPS)
    root = factorize(factorize(top.curvature).inverse()).root() if others.size else jnp.zeros((0, 0))
    return _Given(top.point, root, jnp.where(top.status == 0, top.value + jnp.sum(jnp.log(jnp.diag(root))), -jnp.inf))


def _log_weight(fit: Solution, name: str, near: Array) -> Callable[[Array], Array]:
    """That of a vector of logs of the standard deviation `name`. Each batch's v is found at the free vector `near`."""
    values = fit.model.values_at(near)
    ratios = jnp.concatenate(
        [
            sample.sampler.precision_of_batches(sample, side.family, side.params(values))  # type: ignore[attr-defined]
            for side, sample in fit.model.paired(fit.observed)
            if name in side.names
        ]
    )

    def log_weight(logs: Array) -> Array:
        own = jnp.maximum(ratios, 0.0) * (jnp.exp(logs)[:, None] / values[name]) ** 2
        return jnp.log(jnp.sum(own / (1 + own), axis=1)) / 2

    return log_weight


def _edges(deviation: Array, error: Array) -> Array:
    """Those of the cells along log s. They crowd about the estimate as closely as its standard error asks."""
    width = error / deviation
    first, last = jnp.arcsinh(_REACH / width)
    return jnp.log(deviation) + width * jnp.sinh(jnp.linspace(first, last, _CELLS + 1))


class _Deviations(NamedTuple):
    """Draws of the log of one s, their log weights, and the weight that may lie beyond the last node with a maximum."""

    logs: Array
    log_weights: Array
    missed: Array


def _deviations(log_weight: Callable[[Array], Array], edges: Array, heights: Array, uniform: Array) -> _Deviations:
    """`heights` are Laplace's at the nodes. Beyond the last, the margin falls at least as fast as 1 / s does."""
    nodes, middles, is_found = edges[_AT_NODES], (edges[1:] + edges[:-1]) / 2, jnp.isfinite(heights)
    heights = jnp.where(is_found, heights - jnp.max(heights), -1e4)
    log_density = jnp.interp(middles, nodes, heights) + log_weight(middles)
    total, peak = jnp.exp(log_density) @ jnp.diff(edges), jnp.argmax(log_density)
    # A limit lies among the large deviations, so they are drawn more often than they are due.
    log_density += jnp.where(np.arange(_CELLS) > peak, _FLATTENING * (log_density[peak] - log_density), 0.0)
    below = jnp.append(0.0, jnp.cumsum(jnp.exp(log_density) * jnp.diff(edges)))
    drawn = jnp.interp(uniform, below / below[-1], edges)
    cells = jnp.clip(jnp.searchsorted(edges, drawn) - 1, 0, _CELLS - 1)
    is_last = is_found & ~jnp.append(is_found[1:], False)
    missed = jnp.sum(jnp.where(is_last, jnp.exp(heights + log_weight(nodes)), 0.0)) / total
    return _Deviations(drawn, log_weight(drawn) - log_density[cells], missed)


def _changes(drawn: Array, nodes: Array, is_found: Array, table: Array, usual: Array) -> Array:
    """How far the rows of `table`, interpolated between the nodes, lie from `usual` at each draw."""
    rows = jnp.where(is_found[:, None], (table - usual).reshape(len(nodes), -1), 0.0)
    return jax.vmap(functools.partial(jnp.interp, drawn, nodes), 1, 1)(rows).reshape(POINTS, *usual.shape)


def weighted_points(fit: Solution, key: Array) -> Weighted:
    """Several standard deviations are drawn each on its own, as if they were of sides that share nothing."""
    fit, names = without_derivative(fit, _NO_DERIVATIVE), fit.model.names
    is_deviation, errors = np.isin(names, fit.model.between_batches), fit.errors_of_deviations
    places, others = np.flatnonzero(is_deviation), np.flatnonzero(~is_deviation)
    near = jnp.where(is_deviation, jnp.hypot(fit.free, errors), fit.free) * jnp.where(fit.status == 0, 1.0, jnp.nan)
    edges = [_edges(near[place], errors[place]) for place in places]
    starts = (
        jnp.tile(near, (_NODES, 1)).at[:, i].set(jnp.exp(own[_AT_NODES])) for i, own in zip(places, edges, strict=True)
    )
    found: _Given = jax.lax.map(functools.partial(_given, fit, others), jnp.concatenate([*starts, near[None]]))

    uniform, scores, log_densities = map(jnp.array, _points(len(places), len(others)))
    free, logs, missed = jnp.tile(near, (POINTS, 1)), -log_densities, as_float(0)
    modes, roots = found.mode[-1], found.root[-1][None]
    for i, place in enumerate(places):
        own = _Given(*(each[i * _NODES : (i + 1) * _NODES] for each in found))
        drawn = _deviations(_log_weight(fit, names[place], near), edges[i], own.height, uniform[:, i])
        changes = functools.partial(_changes, drawn.logs, edges[i][_AT_NODES], jnp.isfinite(own.height))
        modes, roots = modes + changes(own.mode, found.mode[-1]), roots + changes(own.root, found.root[-1])
        free, logs, missed = free.at[:, place].set(jnp.exp(drawn.logs)), logs + drawn.log_weights, missed + drawn.missed
    free = free.at[:, others].set(modes + jnp.sum(roots * scores[:, None], axis=2))
    logs += in_blocks(fit.log_likelihood_at, free, _BLOCK) + jnp.log(jnp.abs(jnp.diagonal(roots, 0, 1, 2))).sum(axis=1)
    weights = jnp.nan_to_num(jnp.exp(logs - jnp.nanmax(logs)))
    return Weighted(free.T, weights / jnp.sum(weights), missed + jnp.mean(as_float(jnp.isnan(logs))))


class _Distribution(NamedTuple):
    """A quantity's coordinates in rising order, the weight below each, and the weight whose coordinate is unknown."""

    coordinates: Array
    below: Array
    unknown: Array

    def status(self, points: Weighted, quantity: Evaluator, tail: Array) -> Array:
        """A want of values asks for the careful rule for R, where that has not been tried."""
        is_resolved = tail / jnp.sum(points.weights**2) > _LEAST_IN_A_TAIL
        lacks_values = ~(self.unknown < _MOST_UNKNOWN * tail / (10 if quantity.uses_cheap_rule else 1))
        return first_status((lacks_values | ~is_resolved | ~(points.missed < _MOST_UNKNOWN * tail), Status.NO_LIMIT))


def _distribution(fit: Solution, points: Weighted, quantity: Evaluator, centre: Array) -> _Distribution:
    """`centre` is the estimate's coordinate. Each further use of the quantity would take seconds to compile."""
    is_felt = points.weights > 1e-4 / POINTS
    # The points lie too far apart for one set of nodes to serve them.
    found = replace(quantity, sides=None).at_each(fit.model, points.free, jnp.where(is_felt, jnp.nan, 0.0))
    weights = jnp.where(is_felt & ~jnp.isnan(found), points.weights, 0.0)
    unknown, found = 1 - jnp.sum(weights), jnp.where(weights > 0, found, jnp.nanmax(found))
    if quantity.trend:  # Where the trend runs against the fit's, it is before the crossing that the value is passed.
        trends = in_blocks(functools.partial(quantity.trend, fit.model), jnp.vstack([fit.free, points.free.T]), BLOCK)
        weights *= jnp.where(trends[1:] * trends[0] < 0, -1.0, 1.0)
    found, weights = jax.lax.sort((found, weights), num_keys=1)
    below = jnp.cumsum(weights) - weights / 2 - jnp.sum(jnp.minimum(weights, 0.0))
    if quantity.trend:
        is_early = found < centre
        early = jax.lax.cummin(jnp.where(is_early, below, 1.0), reverse=True)
        below = jnp.where(is_early, early, jax.lax.cummax(jnp.where(is_early, 0.0, below)))
    return _Distribution(found, below, unknown)


def integrated_limits(
    fit: Solution, quantity: Evaluator, tail: Array, points: Weighted, centre: Array
) -> tuple[Array, Array]:
    """The coordinates of the lower and the upper limit, and a status."""
    found = _distribution(fit, points, quantity, centre)
    limits = jnp.interp(jnp.stack([tail - found.unknown, 1 - tail]), found.below, found.coordinates, -jnp.inf, jnp.inf)
    # An estimate of no spread lies below every point.
    limits = limits.at[0].min(jnp.where(fit.has_equal_batches & (centre < found.coordinates[0]), centre, jnp.inf))
    return limits, found.status(points, quantity, tail)


def integrated_score(
    fit: Solution, quantity: Evaluator, null: Array, points: Weighted, centre: Array
) -> tuple[Array, Array]:
    """The normal score of the weight above the coordinate `null`, and a status. It goes no further than is resolved."""
    found, least = _distribution(fit, points, quantity, centre), _LEAST_IN_A_TAIL * jnp.sum(points.weights**2)
    below = jnp.interp(null, found.coordinates, found.below)
    below = jnp.clip(jnp.where(below < 0.5, below + found.unknown, below), least, 1 - least)
    return -jax.scipy.special.ndtri(below), found.status(points, quantity, as_float(0.025))
