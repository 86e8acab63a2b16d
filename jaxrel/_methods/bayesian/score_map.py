"""Coordinates in which the posterior of two parameters is close to standard normal, however small the sample.

One parameter, the pivot, is replaced by the normal score of its marginal distribution, and the other by that of its
distribution given the pivot (Rosenblatt's transformation). The quantiles are tabulated roughly and then smoothed. Any
smooth, rising map is exact, since its Jacobian is counted: a poor one only makes a grid fail its checks.

Running sums and interpolation are written as products of small matrices, which compile several times as fast.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._numerics.grids import sinh_grid
from .posterior import Straightened, or_impossible

_SPACING, _HALF = 0.75, 12
_SCORES = _SPACING * np.arange(-_HALF, _HALF + 1)  # Those of the tabulated quantiles. Beyond them the map is straight.
_BELOW = np.array([math.erfc(-score / math.sqrt(2)) / 2 for score in _SCORES])
_NODES = sinh_grid(65, 2.0, 300.0)[0]  # At which a density is read, in its widths from its peak.
_MOST_ZOOMS = 16
_DEEPEST = 100.0  # How far a log density is followed down. Beyond, rounding can feign another peak.
_LARGEST = 700.0  # The log of a parameter.
_LEAST_STEP = 0.1  # Of the middle one. So the map runs on over a prior's hard edge, which the grid then finds.
_MOST_BEYOND = 1e-8  # The share of the mass that may lie at the ends of the nodes.


class _Quantiles(NamedTuple):
    """A density's median, and the logs of the steps between its quantiles at `_SCORES`."""

    median: Array
    log_steps: Array


class _Reading(NamedTuple):
    """A density's quantiles, the log of its integral, and the share of that at the ends of the nodes.

    If it is a marginal density, `given` has the other coordinate's quantiles at each of its own.
    """

    own: _Quantiles
    given: _Quantiles | None
    log_mass: Array
    at_ends: Array


class ScoreMap(NamedTuple):
    """The map from the scores. The pivot is the coordinate on `axis`."""

    axis: Array
    reading: _Reading

    @property
    def has_mass(self) -> Array:
        return jnp.isfinite(self.reading.log_mass)

    @property
    def is_cut_off(self) -> Array:
        """Whether the posterior reaches beyond what was tabulated."""
        return ~(self.reading.at_ends < _MOST_BEYOND)

    def __call__(self, scores: Array) -> tuple[Array, Array]:
        """The point that has these two scores, and the log of the map's Jacobian there."""
        pivot, given, *_ = self.reading
        assert given
        (first, second), (first_slopes, second_slopes) = jax.vmap(_ramps)(scores)
        median, log_steps = (rows[_HALF] + first @ jnp.diff(rows, axis=0) for rows in given)
        steps, other_steps = jnp.exp(pivot.log_steps), jnp.exp(log_steps)
        point = _point(self.axis, pivot.median + steps @ first, median + other_steps @ second)
        return point, jnp.log(steps @ first_slopes) + jnp.log(other_steps @ second_slopes)


def _point(axis: Array, pivot: Array, other: Array) -> Array:
    return jnp.where(np.arange(2) == axis, pivot, other)


def _ramps(score: Array) -> tuple[Array, Array]:
    """How much of each step of a table lies between its middle and `score`, smoothed; and the slopes of that."""
    beyond = (score - _SCORES) / _SPACING
    slopes = (1 + jax.lax.erf(beyond / math.sqrt(2))) / 2
    hinges = beyond * slopes + jnp.exp(-(beyond**2) / 2) / math.sqrt(2 * math.pi)
    is_inner, is_first = np.abs(_SCORES) < _SCORES[-1], np.arange(_SCORES.size) == 0
    hinges, slopes = jnp.where(is_inner, hinges, is_first * beyond), jnp.where(is_inner, slopes, 1.0 * is_first)
    return -jnp.diff(hinges) - (_SCORES[1:] <= 0), -jnp.diff(slopes) / _SPACING


def within_floats(target: Straightened) -> Callable[[Array], tuple[Array, Array]]:
    """`target` with -inf where it overflows, or a parameter leaves the range of floats."""

    def guarded(point: Array) -> tuple[Array, Array]:
        log_density, free = target(point)
        return jnp.where(jnp.any(target.model.is_logarithmic & (jnp.abs(free) > _LARGEST)), -jnp.inf, log_density), free

    return or_impossible(guarded)


def _followed(heights: Array) -> Array:
    """The log densities at the nodes, out from the middle until they have fallen by `_DEEPEST`; and then -inf."""
    is_within = (_NODES * _NODES[:, None] >= -1e-9) & (np.abs(_NODES) < np.abs(_NODES[:, None]) - 1e-9)
    has_fallen = heights < jnp.max(jnp.where(is_within, heights, -jnp.inf), axis=1) - _DEEPEST
    return jnp.where(jnp.any(is_within & has_fallen, axis=1), -jnp.inf, heights)


def _rough_scores(below: Any, above: Any) -> Array:
    """Nearly in proportion to the normal scores of the points with these shares below and above them."""
    return jnp.sign(below - above) * jnp.sqrt(-jnp.log(jnp.clip(4 * below * above, 1e-300, 1.0)))


def _read(density: Callable[[Array], tuple[Array, Any, Any]], centre: Array, width: Array) -> _Reading:
    """From nodes that are moved to the density's peak and fitted to its width, beginning with these guesses.

    `density` gives the log density. If that is a marginal one, it adds the other coordinate's quantiles and `at_ends`.
    """

    def zoom(carry: Any) -> Any:
        _, centre, width, count, _ = carry
        nodes = centre + width * _NODES
        heights, given, at_ends = jax.vmap(density)(nodes)
        best, peak = jnp.argmax(heights := _followed(heights)), jnp.max(heights)
        logs = jnp.maximum(heights - peak, -1e6)
        falls = jnp.abs(jnp.diff(logs)) + 1e-9  # Within a cell the log density is taken to be straight.
        cells = np.diff(_NODES) * jnp.exp(jnp.maximum(logs[1:], logs[:-1])) * -jnp.expm1(-falls) / falls
        shares, is_before = cells / jnp.sum(cells), np.tri(_NODES.size, cells.size, -1)
        scores = _rough_scores(is_before @ shares, (1 - is_before) @ shares)
        passed = _rough_scores(_BELOW, _BELOW[::-1])[:, None] - scores[:-1]
        passed = jnp.clip(passed / jnp.maximum(jnp.diff(scores), 1e-9), 0, 1)  # Each quantile's part of each cell.
        found = _NODES[0] + passed @ np.diff(_NODES)
        unit = (found[_HALF + 1] - found[_HALF - 1]) / 2
        own = _Quantiles(
            centre + width * found[_HALF], jnp.log(width * jnp.maximum(jnp.diff(found), _LEAST_STEP * unit))
        )
        if given is not None:  # Each quantile takes the rows of the nodes beside it, if they have any density.
            weights = -jnp.diff(passed, prepend=1.0, append=0.0) * (heights > -jnp.inf)
            weights /= jnp.sum(weights, axis=1, keepdims=True)
            given = jax.tree.map(lambda rows: weights @ jnp.where(heights > -jnp.inf, rows.T, 0.0).T, given)
        at_ends = shares[0] + shares[-1] + jnp.sum(jnp.where(heights > -jnp.inf, jnp.exp(logs) * at_ends, 0.0))
        log_mass = jnp.where(peak > -jnp.inf, peak + jnp.log(width * jnp.sum(cells)), -jnp.inf)
        factor = jnp.maximum(unit / _SPACING, jnp.asarray(np.gradient(_NODES))[best] / 2)
        is_off = (jnp.abs(jnp.log(factor)) > 0.7) | (jnp.abs(nodes[best] - centre) > 2 * width)
        return (
            _Reading(own, given, log_mass, at_ends),
            nodes[best],
            width * factor,
            count + 1,
            is_off & (peak > -jnp.inf),
        )

    rows = jax.eval_shape(density, centre)[1]
    given = jax.tree.map(lambda leaf: np.zeros((_SCORES.size, *leaf.shape)), rows)
    start = _Reading(_Quantiles(centre, jnp.zeros(2 * _HALF)), given, centre, centre), centre, width, 0, jnp.bool_(True)
    return jax.lax.while_loop(lambda carry: carry[4] & (carry[3] < _MOST_ZOOMS), zoom, start)[0]


def score_map(target: Straightened) -> ScoreMap:
    """The pivot is a positive parameter that is no power or threshold. Of two, it is the one with the shorter tails."""
    density, is_plain = within_floats(target), np.isin(target.model.names, target.rest) & ~target.thresholds.is_open
    errors = jnp.sqrt(jnp.diag(target.fit.free_covariance))
    widths = jnp.where(is_plain & (errors > 0) & (errors < np.where(target.logarithmic, 1.0, np.inf)), errors, 1.0)

    def with_pivot(axis: Array) -> ScoreMap:
        @jax.jit
        def marginal(pivot: Array) -> tuple[Array, _Quantiles, Array]:
            def across(other: Array) -> tuple[Array, None, float]:
                return density(_point(axis, pivot, other))[0], None, 0.0

            found = _read(across, target.start[1 - axis], widths[1 - axis])
            return found.log_mass, found.own, found.at_ends

        return ScoreMap(axis, _read(marginal, target.start[axis], widths[axis]))

    axes = np.flatnonzero(suits) if (suits := is_plain & target.logarithmic).any() else np.arange(2)
    if axes.size == 1:
        return with_pivot(axes[0])
    maps = jax.lax.map(with_pivot, axes)
    log_steps = maps.reading.own.log_steps
    shortest = jnp.nanargmin(jnp.max(log_steps, axis=1) - log_steps[:, _HALF])
    return jax.tree.map(lambda leaf: leaf[shortest], maps)
