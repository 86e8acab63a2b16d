"""Ranked set sampling, with perfect ranking."""

from typing import Any, ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import betainc

from ..._errors import InputError, whole
from ..._families.base import AbstractFamily, Params
from ..._numerics.logspace import floored_log, log1mexp
from ..._numerics.pytree import replace
from ..._numerics.variates import exponential
from ..arrays import to_array
from ..distances import Tails, from_product_limit
from ..information import FailureRule, log_rank_density, nodes_for
from ..observed import Expectation, Observed, Sampler, SlotValues
from ..steps import Steps, steps_at
from .base import Block, Scheme

_MOST_SET = 1000


@final
class RankedSets(Scheme):
    """One cycle: for each of `ranks`, a new set of `set_size` units is ranked and the one of that rank measured.

    A sample has a row for each cycle, in the order of `ranks`. Rank 1 is the smallest. `set_size` may be a list with
    a size for each rank.

    >>> import jaxrel
    >>> jaxrel.RankedSets.median(4)
    RankedSets(ranks=(2, 2, 3, 3), set_size=4)
    """

    ranks: tuple[int, ...]
    set_size: Any

    def __init__(self, ranks: Any, set_size: Any) -> None:
        given, sizes = to_array("ranks", ranks), to_array("set_size", set_size)
        if given.ndim != 1 or not given.size or sizes.shape not in ((), given.shape):
            raise InputError(
                "Give a list of ranks and the size of their sets, as in RankedSets([1, 2, 3], 3), or a size for each "
                f"rank; got {ranks!r:.60} and {set_size!r:.60}."
            )
        each = tuple(whole("set_size", size, most=_MOST_SET) for size in np.broadcast_to(sizes, given.shape))
        checked = (whole(f"A rank in a set of {size}", rank, most=size) for rank, size in zip(given, each, strict=True))
        self._fix(ranks=tuple(checked), set_size=each if sizes.ndim else each[0])

    @classmethod
    def ordinary(cls, set_size: int) -> "RankedSets":
        """Each rank once (McIntyre, 1952)."""
        return cls(range(1, whole("set_size", set_size, most=_MOST_SET) + 1), set_size)

    @classmethod
    def median(cls, set_size: int) -> "RankedSets":
        """The median of each set. With an even size, half take each middle rank (Muttlak, 1997)."""
        size = whole("set_size", set_size, most=_MOST_SET)
        return cls([(size + 1) // 2] * (size // 2) + [size // 2 + 1] * (size - size // 2), size)

    @classmethod
    def extreme(cls, set_size: int) -> "RankedSets":
        """The least of half the sets, the greatest of half, and the median of an odd one (Samawi et al., 1996)."""
        size = whole("set_size", set_size, most=_MOST_SET)
        return cls([1] * (size // 2) + [size] * (size // 2) + [size // 2 + 1] * (size % 2), size)

    @property
    def _name(self) -> str:
        return "ranked sets"

    @property
    def _width(self) -> int:
        return len(self.ranks)

    @classmethod
    def _layout(cls, block: Block) -> Observed:
        ranks, sizes = block.tiled(lambda cycle: cycle.ranks), block.tiled(lambda cycle: cycle.set_size)
        return Observed(ranks.shape, Ranked(), below=ranks - 1, survivors=sizes - ranks)


@final
class Ranked(Sampler):
    """Each value is an order statistic of a set of its own. Its weights count the units below and above it."""

    name: ClassVar[str] = "ranked-set"

    def has_gamma_likelihood(self, reverse: bool) -> bool:
        return False

    def draw(self, like: Observed, family: AbstractFamily, params: Params, key: Array) -> Observed:
        # From the nearer end, the log of that tail is a sum of exponential gaps (Renyi, 1953).
        size, passed = 1 + like.below + like.survivors, jnp.minimum(like.below, like.survivors)

        def add(i: Array, own: Array) -> Array:
            gaps, step = exponential(jax.random.fold_in(key, i), like.shape), i.astype(own.dtype)
            return own - jnp.where(step <= passed, gaps / (size - step), 0.0)

        own = jax.lax.fori_loop(0, 1 + jnp.max(passed).astype(jnp.int32), add, jnp.zeros(like.shape))
        other, low = log1mexp(own), like.below <= like.survivors
        point = family._transform(jnp.where(low, other, own), jnp.where(low, own, other), params)
        return replace(like, point=point).filled()

    def expectation(self, layout: Observed) -> Expectation:
        (below, above), repeats = _kinds(layout)
        log_odds, weights = nodes_for(int((1 + below + above).max()))
        density = np.exp(log_rank_density(log_odds, below[:, None] + 1, (1 + below + above)[:, None]))
        marks = (np.repeat(each, log_odds.size) for each in (above, below))
        return FailureRule(np.tile(log_odds, below.size), (repeats[:, None] * weights * density).ravel(), *marks)

    def distances(self, sample: Observed, tails: Tails) -> Array:
        """Each value's own CDF, that of its order statistic, makes it uniform."""
        p, q = map(jnp.exp, tails(sample.point))
        first, second, real = 1 + sample.below, 1 + sample.survivors, sample.full(sample.failed)
        return from_product_limit(
            floored_log(betainc(first, second, p)), floored_log(betainc(second, first, q)), real, real
        )

    def steps(self, layout: Observed, values: SlotValues) -> Steps:
        """The pooled values' CDF is the mean of their order statistics', which is solved for F (Chen, 2001)."""
        from scipy import special

        (below, above), repeats = _kinds(layout)
        p = np.sin(np.linspace(0, np.pi / 2, 4001)) ** 2
        pooled = repeats @ special.betainc(below[:, None] + 1, above[:, None] + 1, p) / layout.size
        shares = np.arange(1, layout.size + 1) / layout.size
        steps = steps_at("ranked-set estimate", np.sort(values), np.interp(shares, pooled, p))
        return steps._replace(levels=np.interp(shares - 0.5 / layout.size, pooled, p))

    def recorded(self, sample: Observed) -> dict[str, Any]:
        return {"values": sample.point.x}


def _kinds(layout: Observed) -> Any:
    """The distinct pairs of weights, and how often each occurs."""
    return np.unique([layout.below, layout.survivors], axis=1, return_counts=True)
