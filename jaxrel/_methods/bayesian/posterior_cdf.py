"""The posterior CDF of a quantity whose values are known on a product grid, and its quantiles.

The CDF at a level is the mass below that level, summed over the grid's lines. Nothing is assumed of its shape: the
values may turn back along a line, have a long tail, or pile up at an end. Quantiles are found by solving for them.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from ..._numerics.grids import POINTS, moments, polynomial_at, running_sum_matrix, sinh_grid

FARTHEST = 700.0  # Log odds at which R counts as 0 or 1.
LEAST_TAIL = 1e-9

_BEND = 10.0  # Log odds beyond which they are followed on the log scale.
_MOST_TABLES = 8
_MOST_STEPS = 60
_SOLVED = 1e-8  # In normal scores.


def normal_scores(cdf: Array) -> Array:
    return ndtri(jnp.clip(cdf, LEAST_TAIL / 2, 1 - LEAST_TAIL / 2))


@functools.cache
def _half_cells_matrix(count: int) -> np.ndarray:
    """`running_sum_matrix`, with the integral up to the middle of each cell too."""
    from scipy.special import sici

    return 0.5 + sici(np.pi * (np.arange(2 * count - 1) / 2 - np.arange(count)[:, None]))[0] / np.pi


class Lines(NamedTuple):
    """Values and masses whose last axis runs along the lines. If `of_log_odds`, the values may pile up at FARTHEST."""

    values: Array
    masses: Array
    of_log_odds: bool

    def _squashed(self, values: Array) -> Array:
        return jnp.arcsinh(values / _BEND) if self.of_log_odds else values

    def _restored(self, squashed: Array) -> Array:
        return _BEND * jnp.sinh(squashed) if self.of_log_odds else squashed

    def _cdf(self, levels: Array, stride: int = 1) -> Array:
        """At squashed levels. With a `stride` of 2, it knows the values at just every second node on each axis."""
        across, size = (slice(None, None, stride),) * (self.masses.ndim - 1), self.masses.shape[-1]
        masses, values = self.masses[across], self.values[across][..., ::stride]
        parts = 2 if masses.ndim > 3 else 1  # The lines of so large a grid have long cells.
        running = (masses / jnp.sum(masses)) @ (running_sum_matrix(size) if parts == 1 else _half_cells_matrix(size))
        is_cut = (jnp.abs(values) >= FARTHEST) & self.of_log_odds
        lines = [each.reshape(-1, each.shape[-1]) for each in (self._squashed(values), is_cut, running)]
        at_once = masses.shape[0] if masses.ndim > 1 else 1
        below = functools.partial(_mass_below, levels, stride=stride * parts)
        return jnp.sum(jax.lax.map(lambda line: below(*line), lines, batch_size=at_once), axis=0)

    def table(self, size: int) -> tuple[Array, Array]:
        """Rising levels that span the values, and the CDF there. They are moved until it takes no large step."""
        ends = jnp.stack([jnp.min(self.values), jnp.max(self.values)])
        ends = self._squashed(jnp.array([1 - FARTHEST, FARTHEST - 1]) if self.of_log_odds else ends)
        centre, spread = moments(self._squashed(self.values), self.masses)
        inner = jnp.clip(centre + spread * sinh_grid(size, 2.0, 20.0)[0][1:-1], *ends)

        def advance(carry: Any) -> Any:
            levels = jnp.concatenate([ends[:1], carry[0], ends[1:]])
            cdf = jax.lax.cummax(self._cdf(levels))
            scores = normal_scores(cdf)
            evenly = jnp.interp(jnp.linspace(scores[0], scores[-1], size)[1:-1], scores, levels)
            is_uneven = jnp.max(jnp.diff(jnp.clip(scores, -3.5, 3.5))) > 40 / size
            return evenly, levels, cdf, carry[3] + 1, is_uneven

        first = inner, jnp.zeros(size), jnp.zeros(size), 0, jnp.bool_(True)
        _, levels, cdf, *_ = jax.lax.while_loop(lambda carry: carry[4] & (carry[3] < _MOST_TABLES), advance, first)
        return self._restored(levels), cdf

    def quantiles(self, probabilities: Array, table: Array, cdf: Array) -> Array:
        """By the Illinois method on normal scores, from the table's cells. Beyond the table they are infinite."""
        wanted, levels, scores = normal_scores(probabilities), self._squashed(table), normal_scores(cdf)
        cell = jnp.clip(jnp.sum(scores <= wanted[:, None], axis=1) - 1, 0, table.size - 2)
        is_below, is_above = probabilities <= cdf[0], (probabilities >= cdf[-1]) | (wanted >= scores[-1])

        def advance(carry: Any) -> Any:
            (far, far_gap), (near, near_gap), steps, is_open = carry
            level = jnp.where(is_open, near - near_gap * (near - far) / (near_gap - far_gap), near)
            gap = normal_scores(self._cdf(level)) - wanted
            crossed = gap * near_gap < 0
            far, far_gap = jnp.where(crossed, near, far), jnp.where(crossed, near_gap, far_gap / 2)
            return (far, far_gap), (level, gap), steps + 1, is_open & (jnp.abs(gap) > _SOLVED) & (level != near)

        far, near = ((levels[end], scores[end] - wanted) for end in (cell, cell + 1))
        first = far, near, 0, ~(is_below | is_above) & (far[1] != near[1])
        found = jax.lax.while_loop(lambda carry: jnp.any(carry[3]) & (carry[2] < _MOST_STEPS), advance, first)[1][0]
        return jnp.where(is_below, -jnp.inf, jnp.where(is_above, jnp.inf, self._restored(found)))

    def confirms(self, probabilities: Array, limits: Array, tolerance: float, slack: float) -> Array:
        """Whether a grid of half the nodes finds these limits too.

        It may miss each tail's probability by the share `tolerance`, or the log odds by `slack`.
        """
        levels = limits + np.array([[-slack], [slack]]) * self.of_log_odds
        levels = jnp.clip(levels, 1 - FARTHEST, FARTHEST - 1) if self.of_log_odds else levels
        before, after = self._cdf(self._squashed(levels).ravel(), stride=2).reshape(levels.shape)
        allowed = tolerance * jnp.minimum(probabilities, 1 - probabilities) + LEAST_TAIL
        is_low_enough = (before <= probabilities + allowed) | (limits == -jnp.inf)
        return jnp.all(is_low_enough & ((after >= probabilities - allowed) | (limits == jnp.inf)))


def _mass_below(levels: Array, values: Array, is_cut: Array, running: Array, stride: int) -> Array:
    """One line's mass below each level. `running` is its mass up to even steps, and `values` are at every `stride`-th.

    Each cell first counts by the straight line between its ends. Then the upward and the downward crossing that are
    nearest to the middle are placed by a polynomial.
    """
    cell_masses, cells = jnp.diff(running[::stride]), values.size - 1
    low, high = jnp.minimum(values[1:], values[:-1]), jnp.maximum(values[1:], values[:-1])
    straight = jnp.clip((levels[:, None] - low) / jnp.maximum(high - low, 1e-200), 0, 1) @ cell_masses

    inward = np.argsort(-np.abs(np.arange(cells) - cells / 2), kind="stable").astype(np.int32)
    is_below = values <= levels[:, None]
    crossings = jnp.stack([is_below[:, :-1] & ~is_below[:, 1:], ~is_below[:, :-1] & is_below[:, 1:]])
    nearest = jnp.max(jnp.where(crossings, np.argsort(inward).astype(np.int32), -1), axis=-1)
    cell = jnp.asarray(inward)[nearest]
    first = jnp.clip(cell - POINTS // 2 + 1, 0, values.size - POINTS)
    stencil, rise = [values[first + i] for i in range(POINTS)], values[cell + 1] - values[cell]
    share = plain_share = (levels - values[cell]) / rise
    for _ in range(3):
        height, slope = jax.jvp(lambda at: polynomial_at(cell - first + at, stencil), (share,), (jnp.ones_like(share),))
        share = jnp.clip(share - (height - levels) / jnp.where(slope * rise > 0, slope, rise), 0, 1)
    cuts = jnp.cumsum(is_cut.astype(np.int32))
    share = jnp.where((cuts[first + POINTS - 1] > cuts[first]) | is_cut[first], plain_share, share)

    place = stride * (cell + share)
    start = jnp.clip(jnp.floor(place).astype(np.int32) - POINTS // 2 + 1, 0, running.size - POINTS)
    up_to_crossing = polynomial_at(place - start, [running[start + i] for i in range(POINTS)]) - running[stride * cell]
    upward, downward = jnp.where(nearest >= 0, up_to_crossing - plain_share * cell_masses[cell], 0.0)
    return straight + upward - downward
