"""Distribution-free limits for a quantile (Wilks, 1941).

The r-th smallest of n values lies below the quantile at p with the chance that a Binomial(n, p) count is at least r.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError
from ..._fitting.solution import Solution
from ..._numerics.order import sample_quantiles, sort
from ..._numerics.pytree import Partial
from ..._quantities.base import Level
from ..._quantities.scales import FreeScale
from ..estimator import Summary
from ..intervals import limits_at, tail_probability
from ..problem import Problem


def _rank_from_the_end(size: int, chance: float, tail: float) -> int:
    """The largest r for which a Binomial(size, chance) count is under r with at most the chance `tail`; or 0."""
    from scipy.special import bdtr

    return int(np.sum(bdtr(np.arange(size), size, chance) <= tail * (1 + 1e-12)))


def by_order_statistics(problem: Problem, level: Level, side: str) -> Partial:
    """The step that gives the sample quantile and its limits, or an error if the sample is too small for those."""
    size, tail = problem.layouts[level.place].size, tail_probability(problem.level, side)
    chances = {"lower": level.below, "upper": level.above}
    ranks = {end: _rank_from_the_end(size, chance, tail) for end, chance in chances.items()}
    lacking = [chances[end] for end in chances if side in (end, "two-sided") and not ranks[end]]
    if lacking and problem.can_retry:  # Within a bootstrap, just the estimate is used.
        least = math.ceil(math.log(tail) / math.log1p(-min(lacking)) - 1e-9)
        bound = "interval" if side == "two-sided" else f"{side} bound"
        fewer = " A one-sided bound needs fewer, as with side='lower'." if side == "two-sided" else ""
        raise InputError(
            f"A distribution-free {100 * problem.level:.10g}% {bound} for the {problem.quantity} needs at least "
            f"{least:,} values, and the sample has {size:,}.{fewer} Add data, or fit a family and use MLE('exact') or "
            "MLE('rstar')."
        )
    places = np.array([ranks["lower"] - 1, size - ranks["upper"]], float)
    scale = FreeScale(*problem.quantity._domain(problem.model), is_plain=True)
    return Partial(_quantile, place=level.place, probability=level.below, places=places, scale=scale, side=side)


def _quantile(
    fit: Solution, key: Array, *, place: int, probability: Array, places: Array, scale: FreeScale, side: str
) -> Summary:
    """`places` are those of the limits among the sorted values. One that lies beyond them leaves that side open."""
    sample = fit.observed[place]
    ordered, count = sort(jnp.where(sample.present, sample.point.x, jnp.nan)), sample.failures.astype(jnp.int32)
    limits = ordered.at[places.astype(jnp.int32)].get(mode="clip")
    limits = jnp.where(places < 0, -jnp.inf, jnp.where(places >= count, jnp.inf, limits))
    value = scale.pair(sample_quantiles(ordered, count, probability))
    return Summary(scale, value, limits=limits_at(scale, limits, side))
