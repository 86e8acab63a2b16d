"""Upper and lower k-records."""

import collections
import heapq
from typing import Any, ClassVar, final

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError, whole
from ..._families.base import AbstractFamily, Params
from ..._numerics.logspace import floored_log, log1mexp
from ..._numerics.pytree import replace
from ..._numerics.quadrature import panels
from ..._numerics.variates import exponential
from ..arrays import refuse_first, to_array
from ..distances import Tails, from_product_limit
from ..information import ORDER, FailureRule
from ..observed import Expectation, Observed, Sampler
from ..sample import Sample
from ..steps import Steps, steps_at
from .base import MOST_SLOTS, Block, SampleFields, SampleT, Scheme


@final
class Records(Scheme):
    """The first `count` values that the k-th largest of a series takes; or with `lower`, the k-th smallest.

    The times between records are not used.
    """

    count: int
    k: int
    lower: bool

    def __init__(self, count: int, k: int = 1, lower: bool = False) -> None:
        if not isinstance(lower, bool | np.bool_):
            raise InputError(f"lower must be True or False; got {lower!r}.")
        self._fix(count=whole("count", count, most=MOST_SLOTS), k=whole("k", k, most=10**12), lower=bool(lower))

    @classmethod
    def extract(cls, series: Any, k: int = 1, lower: bool = False) -> Sample:
        """The records of a series, which is in order of time, as a sample with their scheme. A tie is no record.

        >>> import jaxrel
        >>> jaxrel.Records.extract([3, 1, 4, 1, 5, 9, 2, 6], k=2).values.tolist()
        [1.0, 3.0, 4.0, 5.0, 6.0]
        """
        values, k, sign = to_array("series", series), cls(1, k, lower).k, -1.0 if lower else 1.0
        if values.ndim != 1 or values.size < k:
            raise InputError(f"series must be a vector of at least k = {k} values; got shape {values.shape}.")
        refuse_first("series", values, ~np.isfinite(values), "but values must be finite. Correct or remove it.")
        best = sorted((sign * values[:k]).tolist())
        records = [best[0]]
        for value in (sign * values[k:]).tolist():
            heapq.heappushpop(best, value)
            records += [best[0]] if best[0] > records[-1] else []
        return Sample(sign * np.array(records), scheme=cls(len(records), k, lower))

    @property
    def _name(self) -> str:
        return f"{'lower' if self.lower else 'upper'} {f'{self.k}-' * (self.k > 1)}records"

    @property
    def _width(self) -> int:
        return self.count

    @property
    def _batching_key(self) -> bool:
        return self.lower

    @classmethod
    def _layout(cls, block: Block) -> Observed:
        lower, ahead = block.schemes[0].lower, block.tiled(lambda run: np.arange(run.count)[::-1])
        k = block.tiled(lambda run: run.k)
        weights = {"below" if lower else "survivors": k * (ahead == 0) - 1}
        return block.flat(Runs(k, ahead, lower), **weights)

    @classmethod
    def _checked(cls, block: Block, role: str, sample: SampleT) -> SampleT:
        values, lower = sample.values, block.schemes[0].lower
        stalls = np.diff(-values if lower else values, axis=-1, prepend=-np.inf) <= 0
        reason = (
            f"but {block.schemes[0]._name} {'fall' if lower else 'rise'} at every step. Correct it, or set "
            f"lower={not lower}. To take the records of a whole series, use Records.extract."
        )
        refuse_first(role, values, stalls, reason)
        return super()._checked(block, role, sample)

    @classmethod
    def _is_possible(cls, block: Block, sample: SampleFields, layout: Observed) -> Any:
        rises = jnp.diff(-sample.values if block.schemes[0].lower else sample.values)
        return ~jnp.any(rises <= 0) & super()._is_possible(block, sample, layout)


@final
class Runs(Sampler):
    """At upper k-records, -log S is a Poisson process of rate k; at lower ones, -log F is."""

    k: Any
    ahead: Any  # The records still to come in the row.
    lower: bool

    name: ClassVar[str] = "record"
    of_units: ClassVar[bool] = False

    def _ordered(self, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        return pair[::-1] if self.lower else pair

    def has_gamma_likelihood(self, reverse: bool) -> bool:
        return reverse == self.lower

    def draw(self, like: Observed, family: AbstractFamily, params: Params, key: Array) -> Observed:
        own = -like.running(exponential(key, like.shape) / jnp.maximum(self.k, 1))
        return replace(like, point=family._transform(*self._ordered((log1mexp(own), own)), params)).filled()

    def why_no_pivot(self, layout: Observed) -> None:
        return None

    def expectation(self, layout: Observed) -> Expectation:
        runs = collections.Counter(layout.block.schemes)
        hazards, failures = map(np.concatenate, zip(*(_rule(run, n) for run, n in runs.items()), strict=True))
        log_odds, failures = hazards + np.log(-np.expm1(-hazards)), failures * layout.block.repeats
        if self.lower:
            return FailureRule(-log_odds, failures, below=-1.0)
        return FailureRule(log_odds, failures, survivors=-1.0)

    def distances(self, sample: Observed, tails: Tails) -> Array:
        """Given the last record of a row, the others' cumulative hazards are uniform below its own."""
        hazards = -self._ordered(tails(sample.point))[1]
        shares = hazards / hazards[jnp.arange(sample.size) + self.ahead.astype(int)]
        earlier = jnp.where(self.ahead > 0, 1.0, 0.0)
        return from_product_limit(floored_log(shares), floored_log(1 - shares), earlier, earlier)

    def steps(self, layout: Observed, values: Any) -> Steps:
        sign = -1 if self.lower else 1
        order = np.argsort(sign * values)
        rises = 1 / np.cumsum(layout.units[order][::-1])[::-1]
        hazards = np.cumsum(rises)
        cdf = np.exp(rises - hazards)[::-1] if self.lower else -np.expm1(-hazards)
        middles = np.exp(rises / 2 - hazards)
        steps = steps_at("Nelson-Aalen", values[order][::sign], cdf)
        return steps._replace(
            levels=middles[::-1] if self.lower else 1 - middles, first=self.lower * np.exp(-hazards[-1])
        )

    def recorded(self, sample: Observed) -> dict[str, Any]:
        return {"values": sample.point.x}


def _rule(run: Records, repeats: int) -> tuple[np.ndarray, np.ndarray]:
    """Cumulative hazards, and the expected records at each: they come at rate k until there are `count`."""
    from scipy.special import gammaincc

    fall = np.linspace(max(run.count**0.5 - 5, 1), run.count**0.5 + 6, 14) ** 2
    edges = np.concatenate([[-34, -27, -21, -16, -12, -8.5, -6, -4, -2.5, -1], np.linspace(0, np.log(fall[0]), 6)[:-1]])
    logs, widths = panels(np.append(edges, np.log(fall)), ORDER)
    return np.exp(logs) / run.k, repeats * widths * np.exp(logs) * gammaincc(run.count, np.exp(logs))
