"""The first two steps of `Bayes` for two independent pairs of parameters, such as a strength's and a stress's.

It is a product rule in each pair's normal scores, where far fewer nodes to an axis serve than in the parameters.

One parameter, the pivot, is replaced by the normal score of its marginal distribution, and the other by that of its
distribution given the pivot (Rosenblatt's transformation). The quantiles are tabulated roughly and then smoothed. Any
smooth, rising map is exact, since its Jacobian is counted: a poor one only makes the grid fail its checks.

Running sums and interpolation are written as products of small matrices, which compile several times as fast.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..._fitting.solution import Solution
from ..._model.joint import JointModel
from ..._numerics.grids import sinh_grid
from ..._numerics.pytree import replace
from ..._quantities.evaluator import Evaluator
from ..._quantities.scales import LogOdds
from .posterior import DecorrelatedPosterior, Names, fit_of_part, or_impossible
from .posterior_cdf import FARTHEST, Lines
from .posterior_grid import PosteriorGrid, is_cut_off, normalised, rests_on_lightest
from .priors import Priors
from .propriety import ProprietyTest, Tails

FIRST_SHARES = 1e-11, 1e-20  # Nodes with more of the mass are surely evaluated: at first, and if that was too few.
_MOST_ON_RIM = 1e-4  # Of a mean. The nodes that are left out then give about a hundredth of that, or less.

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


class Pairs(NamedTuple):
    """Each pair's map from its normal scores."""

    maps: list[ScoreMap]
    has_mode: Array
    tails: Tails


def pairs_shape(refine: int, thorough: bool) -> tuple[int, ...]:
    """Nodes along each axis. The first step of refinement adds half as many again, which is five times the work."""
    halves = 1 + refine + thorough
    return (12 * halves + 1,) * 3 + (28 * halves + 1,)


def pairs(fit: Solution, key: Array, *, prior: Priors, test: ProprietyTest, names: tuple[Names, Names]) -> Pairs:
    fits = [fit_of_part(fit, key, names=pair) for pair in names]
    maps = [_score_map(DecorrelatedPosterior(each, prior)) for each in fits]
    tails = jax.tree.map(jnp.logical_or, *(test.tails(each, prior) for each in fits))
    return Pairs(maps, maps[0].has_mass & maps[1].has_mass, tails)


def _turned(angle: Array, along: ArrayLike, across: ArrayLike) -> tuple[Array, Array]:
    """The coordinates of points that lie so far along the direction at `angle`, and so far across it."""
    return jnp.cos(angle) * along - jnp.sin(angle) * across, jnp.sin(angle) * along + jnp.cos(angle) * across


def pairs_grid(
    fit: Solution,
    key: Array,
    found: Pairs,
    *,
    quantity: Evaluator,
    prior: Priors,
    names: tuple[Names, Names],
    refine: int,
    thorough: bool,
    least_share: Array,
) -> PosteriorGrid:
    """The rule, on lines that run in the direction in which the quantity rises.

    Each pair has one of the first two axes to itself. So its density is needed on three axes only.
    """
    targets = [_within_floats(DecorrelatedPosterior(fit_of_part(fit, key, names=pair), prior)) for pair in names]

    def of_pair(place: int, scores: Array) -> tuple[Array, Array]:
        point, log_slope = found.maps[place](scores)
        log_density, free = targets[place](point)
        return jnp.where(jnp.isnan(log_density + log_slope), -jnp.inf, log_density + log_slope), free

    def joined(*frees: Array) -> Array:
        """Free vectors with their entries along the first axis, from the pairs' with theirs along the last."""
        entries = [each[..., i] for each in jnp.broadcast_arrays(*frees) for i in range(2)]
        return jnp.stack([entries[(*names[0], *names[1]).index(name)] for name in fit.model.names])

    trials = jnp.concatenate([jnp.eye(4), -jnp.eye(4)]).reshape(8, 2, 2)
    around = joined(*(jax.vmap(functools.partial(of_pair, place))(trials[:, place])[1] for place in range(2)))
    tried = _clipped(quantity, jax.vmap(lambda free: quantity.at(fit.model, free), 1)(around))
    rises = jnp.nan_to_num(tried[:4] - tried[4:], posinf=0.0, neginf=0.0).reshape(2, 2).T
    within_pairs, between_pairs = jnp.arctan2(rises[1], rises[0]), jnp.arctan2(*jnp.hypot(*rises)[::-1])

    shape = pairs_shape(refine, thorough)
    (across, widths), (along, lengths) = sinh_grid(shape[0], 5.0, 11.0), sinh_grid(shape[-1], 5.0, 20.0)
    log_masses: Any = np.log(widths[:, None] * lengths)
    frees = []
    for place, rising in enumerate(_turned(between_pairs, along, across[:, None])):
        scores = jnp.stack(_turned(within_pairs[place], rising, across[:, None, None]), axis=-1)
        log_density, free = jax.lax.map(jax.vmap(functools.partial(of_pair, place)), scores.reshape(-1, along.size, 2))
        log_masses += jnp.expand_dims(log_density.reshape(shape[1:]) + np.log(widths)[:, None, None], 1 - place)
        frees.append(jnp.expand_dims(free.reshape(*shape[1:], 2), 1 - place))
    masses = normalised(log_masses)
    is_unsound = is_cut_off(masses) | found.maps[0].is_cut_off | found.maps[1].is_cut_off

    centre = jnp.nan_to_num(jnp.nanmean(tried), posinf=0.0, neginf=0.0)
    grid = _where_it_matters(quantity, fit.model, joined(*frees), masses, centre, least_share)
    table, cdf = Lines(grid.values, grid.masses, isinstance(quantity.scale, LogOdds)).table(64 * refine + 1)
    return grid._replace(table=table, cdf=cdf, is_unsound=is_unsound)


def _clipped(quantity: Evaluator, values: Array) -> Array:
    return jnp.clip(values, -FARTHEST, FARTHEST) if isinstance(quantity.scale, LogOdds) else values


def _where_it_matters(
    quantity: Evaluator, model: JointModel, free: Array, masses: Array, centre: Array, least_share: Array
) -> PosteriorGrid:
    """The grid with no table. The quantity is found at ever lighter nodes, until they leave its two moments alone.

    A node under `least_share` at which it cannot be found ends the search. If the moments needed that node, it stays,
    and its NaN fails the method.
    """
    scale, is_r, count = quantity.scale, isinstance(quantity.scale, LogOdds), masses.shape[-1]
    stand_ins = np.where(np.arange(count) < count // 2, -FARTHEST, FARTHEST) if is_r else centre
    # The distributions are too unlike each other to share the nodes for R.
    quantity = replace(quantity, sides=None, is_elementwise=False)

    def down_to(least: Array, values: Array) -> tuple[PosteriorGrid, Array]:
        """The grid of the heavier nodes, and for each moment whether it rests on the lightest of them."""
        kept, values = jnp.where(masses <= least, 0.0, masses), jnp.where(masses <= least, stand_ins, values)
        grid = PosteriorGrid(scale, values, kept, centre, centre, jnp.bool_(False), least, _MOST_ON_RIM)
        offsets = jnp.abs(scale.offset(values, centre))[None]
        is_open = jnp.stack([rests_on_lightest(grid, terms, _MOST_ON_RIM / 2) for terms in (offsets, offsets**2)])
        return grid, is_open | (is_r and jnp.sum(kept * offsets[0]) < 1e-290)

    def advance(carry: Any) -> Any:
        values, least, _, _ = carry
        values = _clipped(quantity, quantity.at_each(model, free, jnp.where(masses > least, values, 0.0)))
        values = jnp.where((masses > least) & jnp.isfinite(values), values, jnp.nan)
        lost = jnp.max(jnp.where(jnp.isnan(values), masses, 0.0))  # The heaviest node with no value.
        is_open = down_to(lost, values)[1]
        goes_on = jnp.any(is_open) & (lost <= least) & (lost > (1e-100 if is_r else FIRST_SHARES[1]))
        has_failed = (lost > least) & ((lost > least_share) | is_open[0] | (is_r & is_open[1]))
        return values, lost / 100, jnp.where(has_failed, least, lost), goes_on

    start = jnp.full(masses.shape, jnp.nan), least_share, least_share, jnp.bool_(True)
    values, _, least, _ = jax.lax.while_loop(lambda carry: carry[3], advance, start)
    return down_to(least, values)[0]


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


def _within_floats(target: DecorrelatedPosterior) -> Callable[[Array], tuple[Array, Array]]:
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


def _score_map(target: DecorrelatedPosterior) -> ScoreMap:
    """The pivot is a positive parameter that is no power or threshold. Of two, it is the one with the shorter tails."""
    density, is_plain = _within_floats(target), np.isin(target.model.names, target.rest) & ~target.thresholds.is_open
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
