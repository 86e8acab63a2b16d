"""Order statistics: as a system states them, and as numbers that a compiled program takes at run time."""

import functools
import math
from typing import Any, NamedTuple, final

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.logspace import log_depth
from .._numerics.pytree import Module, fresh
from .._numerics.types import Real
from .signature import log_choices

DEPTHS = np.array([690.0, 300, 130, 60, 32, 18, 10, 5, 2])  # Minus the logs of the tail probabilities in `rank_levels`.


class RankCapacity(NamedTuple):
    """The most values that a program holds: in all, up to the deciding one, and from it on."""

    size: int
    ahead: int
    behind: int

    def stage_count(self, reverse: bool) -> int:
        return self.behind if reverse else self.ahead


class Rank(NamedTuple):
    """The `order`-th smallest of `size` independent values."""

    order: int
    size: int

    @property
    def capacity(self) -> RankCapacity:
        return RankCapacity(self.size, self.order, self.size - self.order + 1)

    def stages(self, reverse: bool) -> np.ndarray:
        """The rates of the exponential gaps that add up to this order statistic of H."""
        return np.arange(self.size, self.size - self.capacity.stage_count(reverse), -1.0)


@final
class PaddedRank(Module):
    """A rank whose order and size are numbers, so that one program serves all that fit its `capacity`.

    Attributes:
        log_binomials: log C(size, i) for i up to the capacity, and 0 beyond `size`.
        levels: `rank_levels`, where they are wanted.
    """

    order: Any
    size: Any
    capacity: RankCapacity
    log_binomials: Any
    levels: Any

    def stage_count(self, reverse: bool) -> Array:
        return self.size - self.order + 1 if reverse else self.order

    def stage_means(self, reverse: bool) -> Array:
        """The means of the gaps of `Rank.stages`, then zeros."""
        step = np.arange(float(self.capacity.stage_count(reverse)))
        return jnp.where(step < self.stage_count(reverse), 1 / jnp.maximum(self.size - step, 1), 0.0)

    def rough_levels(self, steps: np.ndarray, depths: Real = 0.0, cut_off: bool = False) -> Array:
        """One component's log odds at rough quantiles of this one: at normal scores, or in tails exp(-depth).

        Where the range cuts a law off, its tail thins no faster than one component's.
        """
        a, b = self.order, self.size - self.order + 1
        spread = jnp.sqrt(1 / (a - 0.35) + 1 / (b - 0.35))
        offsets = jnp.sqrt((steps * spread) ** 2 + (depths / (1 if cut_off else jnp.where(steps < 0, a, b))) ** 2)
        return jnp.log((a - 1 / 3) / (b - 1 / 3)) + np.sign(steps) * offsets

    @property
    def log_density_constant(self) -> Array:
        """log(order C(size, order))."""
        return jnp.log(self.order) + jnp.sum(self.log_binomials * (np.arange(self.capacity.size + 1.0) == self.order))


def padded_rank(rank: Rank, capacity: RankCapacity, binomials: bool, levels: bool) -> PaddedRank:
    """`rank` within `capacity`, with the tables that are asked for."""
    table = np.append(log_choices(rank.size), np.zeros(capacity.size - rank.size)) if binomials else None
    return PaddedRank(
        float(rank.order), float(rank.size), capacity, table, fresh(rank_levels(rank, log_depth())) if levels else None
    )


@functools.cache
def rank_levels(rank: Rank, depth: float) -> tuple[np.ndarray, np.ndarray]:
    """log F and log S of one component, at rising quantiles of the order statistic."""
    from scipy.special import betainccinv, betaincinv

    tails = np.append(np.exp(-np.minimum(DEPTHS, depth)), 0.5)
    a, b = rank.order, rank.size - rank.order + 1
    p = np.concatenate([betaincinv(a, b, tails), betainccinv(a, b, tails[-2::-1])])
    q = np.concatenate([betainccinv(b, a, tails), betaincinv(b, a, tails[-2::-1])])
    # SciPy gives up on a few of the deepest levels; any deeper point serves as the end of a panel.
    rising = np.arange(p.size) < DEPTHS.size
    lost = ~((p > 0) & (q > 0))
    p, q = np.where(lost, ~rising, p), np.where(lost, rising, q)
    small = np.maximum(np.minimum(p, q), math.exp(-depth))
    return np.where(p < q, np.log(small), np.log1p(-small)), np.where(p < q, np.log1p(-small), np.log(small))
