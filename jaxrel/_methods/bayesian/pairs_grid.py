"""The first two steps of `Bayes` for two independent pairs of parameters, such as a strength's and a stress's.

It is a product rule in each pair's normal scores, where far fewer nodes to an axis serve than in the parameters.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..._fitting.solution import Solution
from ..._joint import JointModel
from ..._numerics.grids import sinh_grid
from ..._numerics.pytree import replace
from ..._quantities.evaluator import Evaluator
from ..._quantities.scales import LogOdds
from .independent_parts import Names, fit_of_part
from .posterior import Straightened
from .posterior_cdf import FARTHEST, Lines
from .posterior_grid import Grid, is_cut_off, normalised, rests_on_lightest
from .priors import Priors
from .propriety import ProprietyTest, Tails
from .score_map import ScoreMap, score_map, within_floats

FIRST_SHARES = 1e-11, 1e-20  # Nodes with more of the mass are surely evaluated: at first, and if that was too few.
_MOST_ON_RIM = 1e-4  # Of a mean. The nodes that are left out then give about a hundredth of that, or less.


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
    maps = [score_map(Straightened(each, prior)) for each in fits]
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
) -> Grid:
    """The rule, on lines that run in the direction in which the quantity rises.

    Each pair has one of the first two axes to itself. So its density is needed on three axes only.
    """
    targets = [within_floats(Straightened(fit_of_part(fit, key, names=pair), prior)) for pair in names]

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
) -> Grid:
    """The grid with no table. The quantity is found at ever lighter nodes, until they leave its two moments alone.

    A node under `least_share` at which it cannot be found ends the search. If the moments needed that node, it stays,
    and its NaN fails the method.
    """
    scale, is_r, count = quantity.scale, isinstance(quantity.scale, LogOdds), masses.shape[-1]
    stand_ins = np.where(np.arange(count) < count // 2, -FARTHEST, FARTHEST) if is_r else centre
    # The distributions are too unlike each other to share the nodes for R.
    quantity = replace(quantity, sides=None, is_elementwise=False)

    def down_to(least: Array, values: Array) -> tuple[Grid, Array]:
        """The grid of the heavier nodes, and for each moment whether it rests on the lightest of them."""
        kept, values = jnp.where(masses <= least, 0.0, masses), jnp.where(masses <= least, stand_ins, values)
        grid = Grid(scale, values, kept, centre, centre, jnp.bool_(False), least, _MOST_ON_RIM)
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
